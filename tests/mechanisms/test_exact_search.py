from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from benchmarks.peers import highs_optimum, vcg_by
from richads.mechanisms import catalog, runner
from tests import reference
from tests.cases import CURVES, placed, random_cases, to_batch, welfare_and_revenue
from tests.reference import Ad, Case


def knapsack(rng, advertisers, ads, largest, whole=True, correlated=False, cap=None):
    made = []
    for advertiser in range(advertisers):
        for ad in range(ads):
            space = int(rng.integers(1, largest)) if whole else rng.uniform(1, largest)
            worth = space + largest / 10 if correlated else rng.uniform(1, largest)
            made.append(Ad(f"a{advertiser}", space, f"f{ad}", 2 * largest, worth / (2 * largest)))
    return Case(tuple(made), limit=advertisers * largest // 7, cap=cap)


def as_arrays(case):
    batch = to_batch([case])
    return batch.advertiser, batch.bid * batch.ctr, batch.space, float(case.limit), case.cap


@pytest.mark.parametrize("whole", [True, False])
@pytest.mark.parametrize("cap", [None, 4])
@pytest.mark.slow
def test_vcg_matches_highs(whole, cap):
    rng = np.random.default_rng(5)
    for _ in range(3):
        case = knapsack(rng, 16, 4, 200, whole=whole, cap=cap)
        expected = vcg_by(highs_optimum, *as_arrays(case))
        assert welfare_and_revenue(catalog.parse("vcg"), [case])[0] == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("cap", [None, 2])
@pytest.mark.parametrize(("money", "size"), [(1, 1), (1e-200, 1e-305), (1e12, 1e9)])
def test_vcg_matches_brute_force_when_bids_and_spaces_span_many_orders(money, size, cap):
    rng = np.random.default_rng(8)
    cases = [
        Case(
            tuple(
                Ad(f"a{advertiser}", rng.lognormal(0, 2) * size, f"f{ad}", bid * money, rng.random())
                for advertiser, bid in enumerate(rng.lognormal(0, 4, 6))
                for ad in range(3)
            ),
            limit=5 * size,
            cap=cap,
        )
        for _ in range(300)
    ]
    got, expected = (welfare_and_revenue(catalog.parse(name), cases) for name in ("vcg", "vcg-brute-force"))
    assert (np.abs(got - expected) <= 1e-11 * expected[:, :1]).all()


@pytest.mark.parametrize(("leader", "expected"), [((), (10, 10)), ((Ad("leader", 10, "f", 100, 0.5),), (50, 10))])
def test_vcg_copes_with_a_million_equally_good_pages(leader, expected):
    """With a leader, the ties appear only once it is left out."""
    case = Case((*(Ad(f"a{number}", 1, "f", 2, 0.5) for number in range(25)), *leader), limit=10)
    assert welfare_and_revenue(catalog.parse("vcg"), [case])[0] == pytest.approx(expected)


@pytest.mark.parametrize(("correlated", "cap"), [(False, None), (False, 40), (True, None)])
def test_large_optimum_matches_a_plain_table(correlated, cap):
    case = knapsack(np.random.default_rng(6), 300 if cap is None else 120, 3, 500, correlated=correlated, cap=cap)
    best = np.zeros(((cap or 0) + 1, case.limit + 1))
    for first in range(0, len(case.ads), 3):
        before = best.copy() if cap is None else best[:-1].copy()
        for ad in case.ads[first : first + 3]:
            target = best[bool(cap) :, ad.space :]
            np.maximum(target, before[:, : -ad.space] + ad.value, out=target)
    assert welfare_and_revenue(catalog.parse("int-opt"), [case])[0, 0] == pytest.approx(best[-1, -1], rel=1e-11)


@pytest.mark.parametrize("name", ["vcg", "int-opt", "vcg-brute-force"])
@pytest.mark.slow
def test_an_auction_beyond_the_budget_has_no_result_and_spares_the_next(name):
    spaces = np.random.default_rng(7).uniform(1, 2, 80)
    subset_sum = Case(tuple(Ad(f"a{i}", space, "f", 2, space / 2) for i, space in enumerate(spaces)), limit=60)
    easy = Case((Ad("a", Fraction(1), "f", Fraction(2), Fraction(1, 2)),), limit=Fraction(1))
    outcomes = runner.run(to_batch([subset_sum, easy]), catalog.parse(name))
    assert np.isnan([outcomes.welfare[0], outcomes.revenue[0], outcomes.latency_ns[0]]).all()
    assert outcomes.welfare[1] == 1


@pytest.mark.parametrize("curve", list(CURVES)[1:])
@pytest.mark.parametrize("cap", [None, 3])
def test_vcg_with_positions_matches_brute_force_on_larger_auctions(curve, cap):
    rng = np.random.default_rng(9)
    cases = [replace(knapsack(rng, 12, 3, 200, whole=False, cap=cap), limit=250) for _ in range(40)]
    got, expected = (welfare_and_revenue(catalog.parse(n), placed(cases, curve)) for n in ("vcg", "vcg-brute-force"))
    assert got == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("name", ["vcg", "core"])
@pytest.mark.parametrize("reserve", [0, 2])
def test_positions_cope_with_millions_of_equally_good_pages(name, reserve):
    case = Case(tuple(Ad(f"a{number}", 1, "f", 2, 0.5) for number in range(40)), limit=10, reserve=reserve)
    result = welfare_and_revenue(catalog.parse(name), placed([case], "1,0.5,0.3,0.2"))[0]
    assert result == pytest.approx([1.8 + 7 * 0.2] * 2)


def test_vcg_on_equal_slots_has_the_textbook_prices():
    """The k-th bidder pays for each step down the page at the bid of the one that it pushes down that step."""
    bids = np.sort(np.random.default_rng(10).lognormal(0, 1, 300))[::-1]
    factors = np.linspace(1, 0.1, 10)
    case = Case(tuple(Ad(f"a{i}", 1, "f", bid, 1) for i, bid in enumerate(bids)), 500, 10, factors=tuple(factors))
    revenue = np.arange(1, 11) * -np.diff(factors, append=0) @ bids[1:11]
    assert welfare_and_revenue(catalog.parse("vcg"), [case])[0] == pytest.approx([factors @ bids[:10], revenue])


def test_core_prices_are_the_same_through_the_sparse_search():
    """Hundreds of hopeless bidders take the auction beyond the guided search, and change nothing else."""
    for case in random_cases(20, seed=4, capped=False, reserved=False):
        hopeless = tuple(Ad(f"z{number}", case.limit, "f", 1e-9, 0.01) for number in range(520))
        got = welfare_and_revenue(catalog.parse("core"), [replace(case, ads=case.ads + hopeless)])[0]
        assert got == pytest.approx([float(each) for each in reference.vcg(case, core=True)], abs=1e-9)
