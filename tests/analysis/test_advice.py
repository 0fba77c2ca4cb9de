"""The advice on every pattern of signs and warnings; and that a what-if hands it the right ones."""

import itertools
import math
import re
import warnings
from statistics import NormalDist

import numpy as np
import polars as pl
import pytest

import richads
from richads import synthetic
from richads.analysis.result import Units
from richads.analysis.what_if.bidders.reaction import Reaction
from richads.analysis.what_if.wording import advice, summary
from richads.analysis.what_if.wording.advice import Change, Evidence, advise
from richads.settings import LONG_RUN

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

# Clear or not, and on each side of the size that stands in a verdict's way.
KINDS = {
    "gain": Change(0.08, 1),
    "slight gain": Change(0.004, 1),
    "hint of a gain": Change(0.02, 0),
    "nothing": Change(0.0, 0),
    "trace of a gain": Change(0.004, 0),
    "trace of a loss": Change(-0.004, 0),
    "hint of a loss": Change(-0.02, 0),
    "slight loss": Change(-0.004, -1),
    "loss": Change(-0.08, -1),
}
PATTERNS = [kinds for count in (1, 2, 3) for kinds in itertools.product(KINDS, repeat=count)]
OBSTACLES = advice.TOO_FEW, advice.NO_VALUES, advice.NOT_PRODUCTION, advice.LACKS_BIDS


def changes(*kinds):
    return {name: KINDS[kind] for name, kind in zip(LONG_RUN, kinds, strict=False)}


def expected(kinds):
    kinds = set(kinds)
    if not kinds & {"gain", "slight gain", "loss", "slight loss"}:
        return "neutral"
    launch = bool(kinds & {"gain", "slight gain"}) and not kinds & {"loss", "hint of a loss"}
    keep = bool(kinds & {"loss", "slight loss"}) and not kinds & {"gain", "hint of a gain"}
    return "depends" if launch == keep else "launch" if launch else "keep"


def test_every_pattern_of_signs():
    for kinds in PATTERNS:
        given = advise(Evidence(changes(*kinds), test="It takes a week."))
        assert given.verdict == expected(kinds), kinds
        depends = given.verdict == "depends"
        assert ("split by market" in given.text, given.text.endswith("It takes a week.")) == (depends, depends)
        assert given.next_step
        assert ("rises" in given.text) == bool({"gain", "slight gain"} & set(kinds))
        assert ("falls" in given.text) == bool({"loss", "slight loss"} & set(kinds))


def test_any_obstacle_withholds_every_verdict():
    for count in range(1, len(OBSTACLES) + 1):
        for obstacles, kinds in itertools.product(itertools.combinations(OBSTACLES, count), PATTERNS):
            given = advise(Evidence(changes(*kinds), obstacles))
            assert (given.verdict, given.obstacles) == ("unknown", obstacles) and given.next_step
            assert [each for each in OBSTACLES if each in given.text] == list(obstacles)
            assert not re.search("Launch|Keep|raise|rises|falls", given.text)


def test_a_launch_or_a_keep_must_hold_with_the_example_positions_too():
    pairs = list(itertools.product(KINDS, repeat=2))
    for flat, curved in itertools.product(pairs, pairs):
        given, alone = advise(Evidence(changes(*flat), with_curve=changes(*curved))), expected(flat)
        overturned = alone in ("launch", "keep") and expected(curved) != alone
        assert (given.verdict, "position factors" in given.text) == ("depends" if overturned else alone, overturned)
    unrevealed = changes("gain", "gain") | {"profit": Change(None, 0)}
    assert advise(Evidence(unrevealed)).verdict == "unknown"
    assert advise(Evidence(changes("gain", "gain"), with_curve=unrevealed)).verdict == "depends"


@pytest.mark.parametrize(
    ("profit", "target", "sentence"),
    [
        (
            0.08,
            -0.16,
            "If some advertisers maximize profit and the rest bid to a target ROAS, the variant raises revenue when "
            "the first group has more than about two thirds of the spend, and lowers it otherwise.",
        ),
        (
            -0.05,
            0.05,
            "bid to a target ROAS and the rest maximize profit, the variant raises revenue when the first group has "
            "more than about half of the spend, and lowers it otherwise.",
        ),
        (
            0.01,
            -0.5,
            "the rest bid to a target ROAS, the variant raises revenue when the first group has nearly all of",
        ),
        (
            0.5,
            -0.01,
            "the rest bid to a target ROAS, the variant raises revenue when the first group has even a small share",
        ),
        (math.inf, -0.1, "Revenue rises from zero if advertisers maximize profit, and falls by 10.0%"),
    ],
)
def test_where_it_depends_it_says_what_would_tip_it(profit, target, sentence):
    both = {name: Change(size, int(np.sign(size))) for name, size in (("profit", profit), ("return", target))}
    assert sentence in advise(Evidence(both)).text


def test_an_unclear_side_is_not_promised():
    assert "may raise revenue when" in advise(Evidence(changes("hint of a gain", "loss"))).text
    assert "and may lower it otherwise" in advise(Evidence(changes("gain", "hint of a loss"))).text
    assert "did not converge" in advise(Evidence(changes("gain"), converged=False)).text


@pytest.fixture(scope="module")
def rows():
    return next(synthetic.generate("sample", 6000, seed=2)).filter(vertical="retail").drop("day")


RESERVE = "vcg", {"mechanism": "vcg", "reserve": 0.8}


@pytest.mark.slow
def test_a_gain_that_a_target_roas_turns_into_a_loss_depends_on_how_advertisers_bid(rows):
    unsure = richads.what_if(rows, *RESERVE, reaction="all", monthly_auctions=1e9)
    assert "A 10% traffic split needs 7 days" in unsure.advice.text
    assert (unsure.advice.verdict, list(unsure.forecasts)) == ("depends", ["none", "profit", "return", "spend"])
    assert unsure.changes.equals(richads.what_if(rows, *RESERVE).changes)
    assert unsure.forecasts["return"].changes.equals(richads.what_if(rows, *RESERVE, reaction="return").changes)
    sure = richads.what_if(rows, *RESERVE, bidding="return").advice
    assert sure.verdict == "keep" and "as you specified, that advertisers bid to a target ROAS" in sure.text
    assert re.search("If some advertisers .* otherwise.$", unsure.advice.reasons)[0] in sure.text  # what overturns it


@pytest.mark.slow
def test_real_what_ifs_get_their_verdicts_and_their_range_in_money(rows):
    def asked(*sides):
        return richads.what_if(rows, *sides, reaction="all")

    result, units = asked(*RESERVE), Units("$", 1e9)
    low, high = (units.total(abs(result.forecasts[name].change("revenue").value)) for name in ("return", "profit"))
    assert summary.earnings(result.forecasts, result.advice, units) == (
        f"The baseline's revenue is {units.total(result.row('revenue')['baseline'])} per month. The change is +{high} "
        f"before advertisers adapt, and -{low} to +{high} once they have."
    )
    assert {each.sign("welfare") for each in result.forecasts.values()} == {-1}
    assert asked({"mechanism": "vcg", "max_ads": 1}, "vcg").advice.verdict == "launch"
    assert asked("vcg", "max-value").advice.verdict == "keep"
    assert "baseline is not truthful" in asked("greedy-bpb:gsp", "greedy-bpb").forecasts["none"].notes[0]


@pytest.mark.slow
def test_unknown_positions_are_tried_only_where_pages_hold_several_ads(rows):
    """Fuller pages earn more only while the lower places are as good as the top."""
    sides = {"mechanism": "greedy-value", "max_ads": 4}, {"mechanism": "greedy-bpb-keep", "max_ads": 4}
    flat, steep = (
        richads.what_if(rows, *sides, bidding="return", positions=each) for each in ("1,0.99", "1,0.6,0.45,0.35")
    )
    assert flat.advice.verdict in ("launch", "keep") and steep.advice.verdict != flat.advice.verdict
    assert "depends on the position factors" in richads.what_if(rows, *sides, bidding="return").advice.text


def test_those_who_cannot_win_at_any_bid_do_not_hide_a_loss(rows):
    removed = {"mechanism": "vcg", "edits": [{"action": "remove", "where": "advertiser_id < 'retail-06'"}]}
    for variant in removed, {"mechanism": "vcg", "reserve": 1000}:
        result = richads.what_if(rows, "vcg", variant, reaction="return", sample=600)
        assert result.miss + 1e-9 > abs(result.relative("revenue").value) and result.sign("revenue") == -1
    all_of_it_is_miss = result._replace(how=Reaction(least_change=1 - 1e-15))
    assert all_of_it_is_miss.sign("revenue") == 0


def test_the_verdict_is_withheld_when_the_log_cannot_carry_it(rows):
    def withheld(log, baseline, variant, **settings):
        given = richads.what_if(log, baseline, variant, reaction="all", **{"sample": 300} | settings).advice
        return [each for each in OBSTACLES if each in given.text]

    today = {"mechanism": synthetic.MECHANISM, "max_ads": synthetic.CAP, "reserve": synthetic.RESERVE}
    served = synthetic.with_outcomes(rows, seed=0)
    assert withheld(rows, *RESERVE, sample=5) == [advice.TOO_FEW]
    assert withheld(served, *RESERVE) == [advice.NOT_PRODUCTION]
    assert withheld(served, today, today | {"reserve": 0.4}) == []
    a_cent_more = served.with_columns(pl.col("logged_price") + 0.01)  # the same ads, and nearly the same revenue
    assert withheld(a_cent_more, today, today | {"reserve": 0.4}) == []
    assert withheld(rows.filter(pl.col("bid") >= 0.8), *reversed(RESERVE)) == [advice.LACKS_BIDS]
    assert withheld(rows, *reversed(RESERVE)) == []


def test_the_weeks_are_those_in_which_a_split_has_its_power():
    change, variances, a_month = 0.002, (1.0, 1.5), 2e7
    weeks = advice.weeks_to_test(change, variances, a_month)

    def power(weeks):
        auctions = a_month * weeks * 7 / 30.4375
        return NormalDist().cdf(change / math.sqrt(1 / (0.9 * auctions) + 1.5 / (0.1 * auctions)) - 1.96)

    assert power(weeks - 1) < 0.8 <= power(weeks)
    assert f"needs {7 * weeks} days" in advice.describe_test(change, variances, a_month)
    assert "over a year" in advice.describe_test(change, variances, 1000)


def test_the_variance_for_that_has_the_luck_of_the_click():
    """Each auction's one winner pays 2 for a click that comes one time in ten, or a CPM of 2 for sure."""
    ads = pl.DataFrame({"auction_id": [1, 1, 2, 2], "advertiser_id": ["A", "B"] * 2, "bid": [3.0, 2.0] * 2})
    by_click = richads.what_if(ads.with_columns(ctr=0.1, space=500), "vcg", "vcg")
    assert by_click.variances == pytest.approx((4 * 0.1 * 0.9,) * 2)
    by_view = richads.what_if(ads.rename({"bid": "cpm"}).with_columns(space=500), "vcg", "vcg")
    assert by_view.variances == pytest.approx((0, 0))


@pytest.mark.parametrize(("device", "warned"), [("tablet", True), ("mobile", False)])
def test_a_good_match_overall_does_not_hide_a_poor_one_where_the_reserve_changes(rows, device, warned):
    today = {"mechanism": synthetic.MECHANISM, "max_ads": synthetic.CAP, "reserve": synthetic.RESERVE}
    kept = (pl.col("device") != "tablet") | (pl.col("logged_position") != 2)
    served = synthetic.with_outcomes(rows, seed=0).with_columns(pl.when(kept).then(pl.col("^logged_.*$")).name.keep())
    served = served.drop("logged_price")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        richads.what_if(served, today, today | {"reserves": [{"device": device, "factor": 1.2}]})
    said = " ".join(str(each.message) for each in caught)
    assert ("Where the variant changes the reserve" in said) == warned and "poor match" not in said


@pytest.mark.parametrize(
    ("device", "discount", "fee", "said_as"),
    [("tablet", 0.03, 0, "note"), ("tablet", 0.2, 0, "warning"), ("mobile", 0.2, 0, None), ("mobile", 0, 0.3, None)],
)
def test_nor_does_it_hide_other_prices_there(rows, device, discount, fee, said_as):
    today = {"mechanism": synthetic.MECHANISM, "max_ads": synthetic.CAP, "reserve": synthetic.RESERVE}
    share = pl.when(device="tablet").then(1 - discount).otherwise(1) * (1 - fee)
    served = synthetic.with_outcomes(rows, seed=0).with_columns((pl.col("logged_price") * share).round(6))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = richads.what_if(served, today, today | {"reserves": [{"device": device, "factor": 1.2}]})
    said = {"warning": [str(each.message) for each in caught], "note": result.notes}
    found = (kind for kind, texts in said.items() if any("Where the variant changes" in each for each in texts))
    assert next(found, None) == said_as


@pytest.mark.parametrize(("factor", "idle"), [(1, True), (1.2, False)])
def test_a_variant_that_changes_nothing_is_told_so(rows, factor, idle):
    today = {"mechanism": "greedy-value", "reserve": 0.2}
    variant = today | {"reserves": [{"device": "mobile", "factor": factor}]}
    given = richads.what_if(rows, today, variant, reaction="all").advice
    assert ("makes no difference" in given.headline) == idle and (given.verdict == "neutral" or not idle)
