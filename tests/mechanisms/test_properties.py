"""The paper's theorems, on every mechanism in the catalog."""

from dataclasses import replace
from fractions import Fraction
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from richads.mechanisms import catalog
from tests.cases import cases, utility, welfare_and_revenue, winners, with_one_cpm_floor
from tests.reference import Ad, Case

PRICED = [mechanism for mechanism in catalog.all_mechanisms() if mechanism.priced]
PLAIN = [mechanism for mechanism in PRICED if not mechanism.rule.mix]
NOISE = 1e-12
some = settings(max_examples=60)


def each(mechanisms):
    """All but the first are marked slow."""
    marked = [pytest.param(one, marks=[pytest.mark.slow] * (one is not mechanisms[0])) for one in mechanisms]
    return pytest.mark.parametrize("mechanism", marked, ids=lambda mechanism: mechanism.name)


def where_truthful(mechanism):
    capped, by_ad = None if mechanism.truthful({"max_ads"}) else False, mechanism.truthful({"floors_by_ad"})
    return st.one_of(cases(capped=capped, by_ad=by_ad), cases(capped=capped).map(with_one_cpm_floor))


def where_monotone(mechanism):
    return cases(capped=None if mechanism.truthful({"max_ads"}) else False, by_ad=True)


def misreport(data, case, highest):
    ad = data.draw(st.sampled_from(case.ads))
    bid = ad.bid * Fraction(data.draw(st.integers(0, 10 * highest)), 10)
    return ad, case.reported(ad.advertiser, bid, data.draw(st.sets(st.sampled_from(["f0", "f1", "f2"]))))


@each(PLAIN)
@some
@given(case=cases(by_ad=True))
def test_pages_are_feasible_and_nobody_pays_more_than_their_value(mechanism, case):
    shown = winners(mechanism, case)
    totals = sum(float(ad.bid) * clicks for ad, (clicks, _) in shown.items()), sum(paid for _, paid in shown.values())
    assert totals == pytest.approx(welfare_and_revenue(mechanism, [case])[0])  # or an empty page would pass them all
    assert sum(ad.space for ad in shown) <= case.limit
    assert len({ad.advertiser for ad in shown}) == len(shown) <= (case.cap or len(shown))
    for ad, (clicks, paid) in shown.items():
        assert case.floor(ad, mechanism.rule.name) * clicks - NOISE <= paid <= ad.bid * clicks + NOISE


@each([mechanism for mechanism in PLAIN if mechanism.payment and mechanism.truthful()])
@some
@given(data=st.data())
def test_a_lower_bid_or_fewer_ads_never_get_more_clicks(mechanism, data):
    case = data.draw(where_monotone(mechanism))
    ad, lowered = misreport(data, case, highest=1)

    def clicks(case):
        return sum(won for shown, (won, _) in winners(mechanism, case).items() if shown.advertiser == ad.advertiser)

    assert clicks(lowered) <= clicks(case) * (1 + NOISE)


@each([mechanism for mechanism in PRICED if mechanism.truthful()])
@some
@given(data=st.data())
def test_no_misreport_pays(mechanism, data):
    case = data.draw(where_truthful(mechanism))
    ad, lie = misreport(data, case, highest=3)
    assert utility(mechanism, lie, ad.advertiser, ad.bid) <= utility(mechanism, case, ad.advertiser, ad.bid) + NOISE


@each([mechanism for mechanism in PRICED if mechanism.payment and mechanism.truthful()])
def test_with_floors_by_ad_hiding_an_ad_can_pay_and_no_simple_rule_is_called_truthful(mechanism):
    plain = Ad("A", Fraction(1), "plain", Fraction(10), Fraction(9, 100))
    rich = plain._replace(space=Fraction(2), ad_id="rich", ctr=Fraction(10, 100), floor=Fraction(9))
    case = Case((plain, rich), limit=Fraction(2))
    assert utility(mechanism, case, "A", 10) == pytest.approx(0.1)
    assert utility(mechanism, case.reported("A", Fraction(10), ["rich"]), "A", 10) == pytest.approx(0.9)
    assert mechanism.truthfulness({"floors_by_ad"}) == "not truthful with floors by ad"


@settings(max_examples=300)
@given(case=cases(["1"], capped=False, reserved=False))
@pytest.mark.slow
def test_approximation_factors(case):
    names = ["three-approx", "two-approx", "int-opt", "fractional-opt"]
    three, two, optimum, fractional = (welfare_and_revenue(catalog.parse(name), [case])[0, 0] for name in names)
    assert max(three, two) - NOISE <= optimum <= fractional + NOISE
    assert min(3 * three, 2 * two) >= fractional - NOISE


@settings(max_examples=300)
@given(case=cases(by_ad=True))
@pytest.mark.slow
def test_core_prices_lie_between_vcg_and_first_prices(case):
    vcg, core = (winners(catalog.parse(name), case) for name in ("vcg", "core"))
    assert core.keys() == vcg.keys()
    for ad, (clicks, paid) in core.items():
        assert vcg[ad][1] - NOISE <= paid <= ad.bid * clicks + NOISE


@pytest.mark.parametrize("rule", [mechanism.rule.name for mechanism in PLAIN if mechanism.payment == "gsp"])
@some
@given(case=cases(capped=False))
@pytest.mark.slow
def test_the_payments_rise_from_myerson_to_first_prices(rule, case):
    revenues = [welfare_and_revenue(catalog.parse(f"{rule}:{payment}"), [case])[0, 1] for payment in catalog.PAYMENTS]
    assert all(low <= high + NOISE for low, high in pairwise(revenues))


@each(PLAIN)
@some
@given(case=cases(), unit=st.sampled_from([Fraction(1, 10**9), Fraction(1, 3), 10**6]))
def test_the_currency_unit_changes_nothing(mechanism, case, unit):
    converted = replace(case, ads=tuple(ad._replace(bid=ad.bid * unit) for ad in case.ads), reserve=case.reserve * unit)
    expected = welfare_and_revenue(mechanism, [case])[0] * float(unit)
    assert welfare_and_revenue(mechanism, [converted])[0] == pytest.approx(expected, rel=1e-10, abs=0)
