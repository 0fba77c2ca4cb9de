"""The advice on every pattern of signs and warnings; and that a what-if hands it the right ones."""

import itertools
import math
import re
import warnings
from statistics import NormalDist

import polars as pl
import pytest

import richads
from richads import synthetic
from richads.analysis.result import Units
from richads.analysis.stats.intervals import Estimate
from richads.analysis.what_if.bidders.reaction import Reaction
from richads.analysis.what_if.bidders.strategies import Strategies
from richads.analysis.what_if.findings import Obstacle
from richads.analysis.what_if.forecast import verdict
from richads.analysis.what_if.forecast.verdict import Evidence, decide, model_error
from richads.analysis.what_if.wording import advice, summary

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def change(size, significant=True):
    reach = abs(size) * (0.5 if significant else 1.5)
    return Estimate(size, size - reach, size + reach) if math.isfinite(size) else Estimate(size, size, size)


# Significant or not, and on each side of the size that stands in a verdict's way.
KINDS = {
    "gain": change(0.08),
    "slight gain": change(0.004),
    "hint of a gain": change(0.02, False),
    "nothing": change(0.0),
    "trace of a gain": change(0.004, False),
    "trace of a loss": change(-0.004, False),
    "hint of a loss": change(-0.02, False),
    "slight loss": change(-0.004),
    "loss": change(-0.08),
}
PATTERNS = [kinds for count in (1, 2, 3) for kinds in itertools.product(KINDS, repeat=count)]
KNOWN = Strategies(everybody="manual")


def changes(*kinds):
    return Evidence({name: KINDS[kind] for name, kind in zip(("profit", "return", "budget"), kinds, strict=False)})


def advise(evidence, obstacles=(), with_curve=None, strategies=Strategies()):  # noqa: B008
    return advice.advise(decide(evidence, obstacles, with_curve), strategies)


def expected(kinds):
    kinds = set(kinds)
    if not kinds & {"gain", "slight gain", "loss", "slight loss"}:
        return "neutral"
    launch = bool(kinds & {"gain", "slight gain"}) and not kinds & {"loss", "hint of a loss"}
    keep = bool(kinds & {"loss", "slight loss"}) and not kinds & {"gain", "hint of a gain"}
    return "depends" if launch == keep else "launch" if launch else "keep"


def test_every_pattern_of_signs():
    for kinds in PATTERNS:
        given = advise(changes(*kinds))
        assert given.verdict == expected(kinds), kinds
        assert ("split by market" in given.text) == (given.verdict == "depends")
        assert "column with each advertiser's bidding strategy" in given.next_step
        assert ("rises" in given.text) == bool({"gain", "slight gain"} & set(kinds))
        assert ("falls" in given.text) == bool({"loss", "slight loss"} & set(kinds))


def test_any_obstacle_withholds_every_verdict():
    for count in 1, 2, len(Obstacle):
        for obstacles, kinds in itertools.product(itertools.combinations(Obstacle, count), PATTERNS):
            given = advise(changes(*kinds), obstacles)
            assert (given.verdict, given.decision.obstacles) == ("unknown", obstacles) and given.next_step
            assert [each for each in Obstacle if advice.OBSTACLES[each][0] in given.text] == list(obstacles)
            assert not re.search("Launch|Keep|raise|rises|falls", given.text)


def test_a_launch_or_a_keep_must_hold_with_the_example_positions_too():
    pairs = list(itertools.product(KINDS, repeat=2))
    for flat, curved in itertools.product(pairs, pairs):
        given, alone = advise(changes(*flat), with_curve=changes(*curved)), expected(flat)
        overturned = alone in ("launch", "keep") and expected(curved) != alone
        assert (given.verdict, "position factors" in given.text) == ("depends" if overturned else alone, overturned)
    unrevealed = Evidence({"profit": Estimate(), "return": KINDS["gain"]})
    assert advise(unrevealed).verdict == "unknown"
    assert advise(changes("gain", "gain"), with_curve=unrevealed).verdict == "depends"


@pytest.mark.parametrize(
    ("automated", "adapted", "given", "words"),
    [
        (-0.02, 0.08, "launch", "rises by 8.0% in the long run, and shows no significant change (+3.0%) if only half"),
        (-0.16, 0.08, "depends", "manual bidders: the change pays once about two thirds of manual spend has adapted."),
        (0.12, -0.04, "depends", "the change pays only until about three quarters of manual spend has adapted."),
        (-0.2, 0.004, "keep", "falls by 9.8% if only half of manual spend adapts."),
    ],
)
def test_the_verdict_also_rests_on_half_of_manual_spend_adapting(automated, adapted, given, words):
    before, after = (Estimate(each, each - 0.035, each + 0.035) for each in (automated, adapted))
    found = advise(evidence := Evidence({"adapted": after}, before), strategies=KNOWN)
    assert found.verdict == given and words in found.text and "column" not in found.text
    assert evidence.range == after


@pytest.mark.parametrize(
    ("profit", "target", "sentence"),
    [
        (
            0.08,
            -0.16,
            "It pays if those who maximize profit have at least about two thirds of the spend, and the rest bid to a",
        ),
        (
            -0.05,
            0.05,
            "those who bid to a target ROAS have at least about half of the spend, and the rest maximize profit.",
        ),
        (0.01, -0.5, "those who maximize profit have nearly all of"),
        (0.5, -0.01, "those who maximize profit have even a small share"),
        (math.inf, -0.1, "Revenue rises from zero if advertisers maximize profit, and falls by 10.0%"),
    ],
)
def test_where_it_depends_it_says_what_would_tip_it(profit, target, sentence):
    assert sentence in advise(Evidence({"profit": change(profit), "return": change(target)})).text


def test_an_unclear_side_is_not_promised():
    assert "It may pay if" in advise(changes("hint of a gain", "loss")).text
    assert "may pay once" in advise(Evidence({"adapted": KINDS["hint of a gain"]}, change(-0.2)), strategies=KNOWN).text


def test_the_models_error_grows_with_the_move_and_with_thin_spend_but_never_hides_a_large_loss():
    plain, thin = Reaction(), Reaction(thin_share=1)
    assert model_error(0, plain) == 0 and model_error(0.005, plain) < 0.001
    assert 0.03 < model_error(0.3, plain) == model_error(-0.3, plain) < model_error(0.3, thin) < 0.05
    assert model_error(5, Reaction(thin_share=1, rough_share=1, changes=30, unexplained=1)) < 0.4
    noisy = advise(Evidence({"adapted": Estimate(-0.4, -1, 0.3)}), strategies=KNOWN)
    assert noisy.decision.obstacles == (Obstacle.TOO_FEW,)


@pytest.fixture(scope="module")
def rows():
    return next(synthetic.generate("sample", 6000, seed=2)).filter(vertical="retail").drop("day", "strategy")


RESERVE = "vcg", {"mechanism": "vcg", "reserve": 0.8}


@pytest.mark.slow
def test_a_gain_that_a_target_roas_turns_into_a_loss_depends_on_how_advertisers_bid(rows):
    unsure = richads.what_if(rows, *RESERVE, monthly_auctions=1e9)
    assert "A 10% traffic split needs 7 days" in unsure.advice.text
    assert (unsure.advice.verdict, list(unsure.forecasts)) == ("depends", ["none", "profit", "return"])
    assert unsure.changes.equals(richads.what_if(rows, *RESERVE, reaction="return", monthly_auctions=1e9).changes)
    assert unsure.row("revenue")["monthly_change"] == pytest.approx(1e9 * unsure.change("revenue").value)
    assert [
        richads.what_if(rows, *RESERVE, bidding=each, positions="1,0.9").advice.verdict for each in ("return", "profit")
    ] == [
        "keep",
        "launch",
    ]


@pytest.mark.slow
def test_real_what_ifs_get_their_verdicts_and_their_range_in_money(rows):
    def asked(*sides):
        return richads.what_if(rows, *sides)

    result, units = asked(*RESERVE), Units("$", 1e9)
    baseline, (value, low, _) = result.row("revenue")["baseline"], result.range("revenue")
    high = result.forecasts["profit"].range("revenue").high
    day_one = units.total(result.forecasts["none"].change("revenue").value, signed=True)
    amount, low, high = (units.total(each * baseline, signed=True) for each in (value, low, high))
    assert str(summary.amount(result.forecasts, result.advice, units)) == (
        f"Long-run change in revenue per month: {amount} ({value:+.1%}). Range: {low} to {high}. The amount is the "
        f"least favourable forecast's: if advertisers bid to a target ROAS. Today's auction earns "
        f"{units.total(baseline)}, and day one changes that by {day_one}."
    )
    assert {each.sign("welfare") for each in result.forecasts.values()} == {-1}
    assert asked({"mechanism": "vcg", "max_ads": 1}, "vcg").advice.verdict == "launch"
    assert asked("vcg", "max-value").advice.verdict == "keep"
    assert "Today's auction is not truthful" in " ".join(asked("greedy-bpb:gsp", "greedy-bpb").notes)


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
        assert result.settled and result.sign("revenue") == -1


@pytest.mark.parametrize(("bid", "withheld"), [(3000, True), (150, False)])
def test_single_auctions_that_make_much_of_the_revenue_are_named(rows, bid, withheld):
    """A reserve that nearly all bids miss. Only the mistyped one pays it, in full under first prices."""
    first = rows.row(0, named=True)
    typo = (pl.col("auction_id") == first["auction_id"]) & (pl.col("advertiser_id") == first["advertiser_id"])
    mistyped = rows.with_columns(
        bid=pl.when(typo).then(bid).otherwise("bid"), ctr=pl.when(typo).then(0.5).otherwise("ctr")
    )
    mistyped = mistyped.with_columns(pl.col("auction_id").replace(first["auction_id"], "it's"))
    sides = "greedy-value:first", {"mechanism": "greedy-value:first", "reserve": 2.5}
    with pytest.warns(UserWarning, match=f"Auction it's .{first['advertiser_id']} bids {bid:,}. makes") as caught:
        result = richads.what_if(mistyped, *sides, bidding="fixed")
    assert result.advice.decision.obstacles == ((Obstacle.OUTLIERS,) if withheld else ())
    where = next(str(each.message).partition("filter by: ")[2] for each in caught if "filter by" in str(each.message))
    without = richads.what_if(mistyped, *sides, bidding="fixed", where=where)
    assert (without.advice.verdict, without.auctions) == ("keep", result.auctions - 1)


def test_nor_does_a_verdict_stand_that_only_such_an_auction_makes(rows):
    typo = (pl.col("auction_id") == rows["auction_id"][0]) & (pl.col("advertiser_id") == rows["advertiser_id"][0])
    mistyped = rows.with_columns(
        bid=pl.when(typo).then(400).otherwise("bid"), ctr=pl.when(typo).then(0.5).otherwise("ctr")
    )
    sides = (
        "greedy-value:first",
        {"mechanism": "greedy-value:first", "edits": [{"action": "remove", "where": "bid > 300 OR bid < 0.3"}]},
    )
    given = richads.what_if(mistyped, *sides, bidding="fixed", positions="1,0.9").advice
    assert given.decision.obstacles == (Obstacle.OUTLIERS,)


def test_the_verdict_is_withheld_when_the_log_cannot_carry_it(rows):
    def withheld(log, baseline, variant, **settings):
        given = richads.what_if(log, baseline, variant, reaction="all", **{"sample": 300} | settings).advice
        return list(given.decision.obstacles)

    today = {"mechanism": synthetic.MECHANISM, "max_ads": synthetic.CAP, "reserve": synthetic.RESERVE}
    served = synthetic.with_outcomes(rows, seed=0)
    assert withheld(rows, *RESERVE, sample=5) == [Obstacle.TOO_FEW]
    assert withheld(served, *RESERVE) == [Obstacle.NOT_PRODUCTION]
    assert withheld(served, today, today | {"reserve": 0.4}) == []
    a_cent_more = served.with_columns(pl.col("logged_price") + 0.01)  # the same ads, and nearly the same revenue
    assert withheld(a_cent_more, today, today | {"reserve": 0.4}) == []
    assert withheld(rows.filter(pl.col("bid") >= 0.8), *reversed(RESERVE)) == [Obstacle.LACKS_BIDS]
    assert withheld(rows, *reversed(RESERVE)) == []


def test_the_weeks_are_those_in_which_a_split_has_its_power():
    change, variances, a_month = 0.002, (1.0, 1.5), 2e7
    weeks = verdict.weeks_to_test(change, variances, a_month)

    def power(weeks):
        auctions = a_month * weeks * 7 / 30.4375
        return NormalDist().cdf(change / math.sqrt(1 / (0.9 * auctions) + 1.5 / (0.1 * auctions)) - 1.96)

    assert power(weeks - 1) < 0.8 <= power(weeks)
    assert f"needs {7 * weeks} days" in advice.describe_test(change, variances, a_month)
    assert "over a year" in advice.describe_test(change, variances, 1000)


def test_the_variance_for_that_has_the_luck_of_the_click():
    """Each auction's one winner pays 2 for a click that comes one time in ten, or a CPM of 2 for sure."""
    ads = pl.DataFrame({"auction_id": [1, 1, 2, 2], "advertiser_id": ["A", "B"] * 2, "bid": [3.0, 2.0] * 2})
    by_click = richads.what_if(ads.with_columns(ctr=0.1, space=500), "vcg", "vcg", max_ads=1)
    assert by_click.variances == pytest.approx((4 * 0.1 * 0.9,) * 2)
    by_view = richads.what_if(ads.rename({"bid": "cpm"}).with_columns(space=500), "vcg", "vcg", max_ads=1)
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
    assert ("Where the reserve changes" in said) == warned and "poor match" not in said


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
    found = (kind for kind, texts in said.items() if any("Where the reserve changes" in each for each in texts))
    assert next(found, None) == said_as


@pytest.mark.parametrize(("factor", "idle"), [(1, True), (1.2, False)])
def test_a_variant_that_changes_nothing_is_told_so(rows, factor, idle):
    today = {"mechanism": "greedy-value", "reserve": 0.2}
    variant = today | {"reserves": [{"device": "mobile", "factor": factor}]}
    given = richads.what_if(rows, today, variant, reaction="all").advice
    assert ("makes no difference" in given.headline) == idle and (given.verdict == "neutral" or not idle)
