"""Inferred values and the forecast on them, against first-price auctions whose equilibrium is known."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import richads
from benchmarks import backtest, markets
from richads import synthetic
from richads.analysis.what_if.bidders import values
from richads.analysis.what_if.bidders.accounts import accounts_of
from richads.analysis.what_if.bidders.strategies import Strategies
from richads.logs.opening import open_log
from richads.replay import selection
from richads.replay.scenario import Edit, Proposal, Scenario
from richads.util import cache
from tests.selections import RUN, forecast, selected, studied

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

FIRST = Scenario(("max-value:first",))
FLOOR, FLOORS_GAIN = replace(FIRST, reserve=0.5), 0.25  # Myerson's best for two uniform values: 5/12 against 1/3
GSP = Scenario(("greedy-bpb:gsp",))


def first_price(auctions, bidders=2, seed=0):
    """Values are uniform from 0 to 1, and so each bids (bidders − 1) ÷ bidders of its own."""
    rng = np.random.default_rng(seed)
    ids = {
        "auction_id": np.arange(auctions).repeat(bidders),
        "advertiser_id": rng.random((auctions, 8)).argsort()[:, :bidders].ravel(),
    }
    return pl.DataFrame(ids).with_columns(bid=rng.random(auctions * bidders) * (1 - 1 / bidders), ctr=0.1, space=1)


def inferred(selection, baseline):
    market = accounts_of(selection, Proposal(baseline, baseline), Strategies(), RUN).market
    sample = values.sample_of(selection, market, RUN)
    return values.infer(sample, market, np.ones(len(market.keys), bool), (), RUN), sample.held


def median_ratio(selection):
    return inferred(selection, FIRST)[0].findings[0].median_ratio


def under_profit(log, baseline, variant, **options):
    return forecast(selected(log, **options), baseline, variant, "profit")


@pytest.fixture(scope="module")
def duels():
    with open_log(first_price(20_000)) as opened:
        yield opened


@pytest.fixture(scope="module")
def rows():
    return next(synthetic.generate("sample", 2500, seed=2)).filter(vertical="retail").drop("day", "strategy")


@pytest.fixture(scope="module")
def pages(rows):
    with open_log(rows) as opened:
        yield opened


def test_values_and_the_gain_of_a_floor_are_those_of_theory(duels):
    result = under_profit(duels, FIRST, FLOOR)
    assert result.advertisers["value_ratio"].to_list() == pytest.approx([2] * 8, rel=0.06)
    curve = result.how.value_curve
    assert (curve["value"] / curve["bid"]).to_list() == pytest.approx([2] * 20, rel=0.1)
    assert result.relative("revenue").value == pytest.approx(FLOORS_GAIN, abs=0.03)
    assert result.row("revenue")["baseline"] == pytest.approx(0.1 / 3, rel=0.01)
    assert result.row("welfare")["baseline"] == pytest.approx(0.2 / 3, rel=0.04)  # in values, not in bids


def test_bids_in_whole_cents_still_reveal_values():
    with open_log(first_price(8000).with_columns((pl.col("bid") * 2).round(2))) as log:
        assert median_ratio(selected(log)) == pytest.approx(2, rel=0.1)


def test_first_and_second_prices_earn_the_same(duels):
    result = under_profit(duels, FIRST, Scenario(("vcg",), max_ads=1))
    assert (result.relative("revenue").value, result.sign("revenue")) == (pytest.approx(0, abs=0.03), 0)
    assert result.relative("welfare").value == pytest.approx(0, abs=0.002)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["randomized-greedy:gsp", "rank-score:next", "core", "half-half:gsp"])
def test_a_margin_is_what_replaying_one_changed_bid_gives(rows, name):
    rows, settings = rows.filter(pl.col("auction_id").rank("dense") <= 4), {"reserve": 0.3, "positions": (1, 0.7, 0.5)}
    with open_log(rows) as log:
        side = Scenario((name,), **settings)
        market = accounts_of(chosen := selected(log), Proposal(side, side), Strategies(), RUN).market
        held, everyone = map(market.auctions_in, chosen.pieces()), np.ones(len(market.keys), bool)
        found = pl.concat(values.nudged(each, each.baseline, everyone) for each in held)
    spend = worth = 0
    for (_, who, bid), own in rows.filter(pl.col("bid") >= 0.3).group_by("auction_id", "advertiser_id", "bid"):
        ads = rows.filter(auction_id=own["auction_id"][0])
        for direction in 1, -1:
            nudged = bid * np.exp(direction * min(0.1, np.log(bid / 0.3)))
            bids = pl.when(advertiser_id=who).then(nudged).otherwise("bid")
            won = richads.run_auction(ads.with_columns(bid=bids), name, **settings).filter(advertiser_id=who)
            spend += direction * won["probability"].dot(won["payment"]) if won.height else 0
            worth += direction * won["probability"].dot(won["clicks"]) * bid if won.height else 0
    assert worth > 0 and found.select(pl.sum("spend", "worth")).row(0) == pytest.approx((spend, worth))


def test_under_truthful_prices_it_is_day_one(pages):
    sides = Scenario(("vcg",)), Scenario(("greedy-bpb",), reserve=0.5)
    day_one = forecast(selected(pages), *sides).changes["change"]
    assert under_profit(pages, *sides).changes["change"].to_list() == pytest.approx(day_one.to_list(), rel=1e-12)


def test_first_prices_in_place_of_truthful_ones_are_shaded_away(duels):
    """With uniform values, the equilibrium is to bid half of each."""
    result = under_profit(duels, Scenario(("vcg",), max_ads=1), FIRST)
    assert result.advertisers["multiplier"].to_list() == pytest.approx([0.5] * 8, rel=0.08)
    assert result.relative("revenue").value == pytest.approx(0, abs=0.04)


@pytest.mark.parametrize("name", ["greedy-value:gsp", "greedy-value:next"])
def test_from_first_prices_other_untruthful_ones_for_the_same_pages_change_exactly_nothing(pages, name):
    result = under_profit(pages, *(Scenario((each,), max_ads=2) for each in ("greedy-value:first", name)))
    assert set(result.changes.select("^.*change.*$").to_numpy().ravel()) == {0}


@pytest.mark.parametrize("follow_values", [True, False])
def test_floors_that_vary_by_auction_are_not_raised_on_a_false_promise(follow_values):
    """The floors follow each auction's worth, or vary by themselves. Only the bids that passed are logged."""
    today = backtest.FIRST
    market = markets.make_market(("theory",), today, 12_000, seats=3, floors=True)
    if not follow_values:
        scale = market.scale[:, None]
        market = replace(market, value=market.value / scale, floor=market.floor / scale, scale=market.scale**0)
    log = markets.log_of(market, today, market.habit).filter(pl.col("bid") >= pl.col("reserve"))
    raised = today | {"reserves": [{"factor": 1.25}]}
    truth = markets.revenue(market, raised, market.habit) / markets.revenue(market, today, market.habit) - 1
    result = richads.what_if(log, today, raised)
    assert result.relative("revenue").value == pytest.approx(truth, abs=0.025) and result.advice.verdict == "keep"


def first_price_market(kinds, seats, change, floors=False):
    """The true change in revenue, and the what-if."""
    today, variant = backtest.FIRST, backtest.FIRST | change
    market = markets.make_market(kinds, today, 8000, seats, floors=floors)
    before = markets.settle(market, today)
    truth = markets.revenue(market, variant, markets.settle(market, variant, before)) / markets.revenue(
        market, today, before
    )
    return truth - 1, richads.what_if(markets.log_of(market, today, before), today, variant)


def test_among_other_strategies_first_price_shading_is_known_only_roughly():
    truth, result = first_price_market(("theory",) * 17 + ("stubborn",), 2, {"reserve": 0.9})
    assert truth > 0.03 and result.range("revenue").high > truth and result.advice.verdict != "keep"


@pytest.mark.slow
def test_first_price_bids_that_pile_up_on_the_floor_give_no_verdict():
    with pytest.warns(UserWarning, match="bid just the reserve"):
        _, result = first_price_market(("profit", "return", "profit"), 3, {"reserves": [{"factor": 1.7}]}, floors=True)
    assert result.advice.verdict == "unknown"


def test_amounts_start_from_the_replayed_baseline_and_add_up(pages):
    study = studied(pages, replace(GSP, reserve=0.6), GSP, reaction="profit")
    result, logged = study.what_if().value, studied(pages, GSP, GSP, reaction="none").what_if().value
    for metric in "revenue", "clicks", "price_per_click", "ads_shown":
        assert result.row(metric)["baseline"] == pytest.approx(logged.row(metric)["baseline"])
    assert result.row("welfare")["baseline"] > 1.1 * logged.row("welfare")["baseline"]
    revenue, welfare = (result.change(metric).value for metric in ("revenue", "welfare"))
    for ledger in result.advertisers, result.formats:
        totals = ledger.select(pl.sum("spend_change", "surplus_change") / result.weight).row(0)
        assert totals == pytest.approx((revenue, welfare - revenue))
    assert study.what_if_slices().value.rows.filter(dimension="device")["revenue_change"].sum() == pytest.approx(
        revenue
    )


def test_edited_bids_carry_their_values_along(pages):
    result = under_profit(pages, GSP, replace(GSP, edits=(Edit("bid", 1.25),)))
    assert [result.relative(metric).value for metric in ("revenue", "welfare")] == pytest.approx([0.25, 0.25])


def test_bids_that_miss_the_reserve_are_taken_as_they_are(pages):
    found, held = inferred(selected(pages), replace(GSP, reserve=0.5))
    for auctions in held:
        beneath, ratios = auctions.bids_and_reserves(auctions.baseline)[0] < 0.5, found.values.ratios(auctions)
        assert set(ratios[beneath]) == {1} and ratios[~beneath].mean() > 1.1


def test_a_cpm_or_the_pieces_change_nothing(monkeypatch):
    def forecast_of(log, reserve, **options):
        sides = "max-value:first", {"mechanism": "max-value:first", "reserve": reserve}
        return richads.what_if(log, *sides, reaction="profit", max_ads=1, **options)

    by_click = forecast_of(rows := first_price(2000), 0.5)
    by_view = forecast_of(rows.select(pl.exclude("bid", "ctr"), cpm=100 * pl.col("bid")), 50)
    assert by_view.row("revenue") == pytest.approx(by_click.row("revenue"))
    monkeypatch.setattr(selection, "PIECE_AUCTIONS", 300)
    assert forecast_of(rows, 0.5).row("revenue") == pytest.approx(by_click.row("revenue"))


def test_auctions_count_by_their_weights():
    """Where four bid, a value is 4/3 of its bid; where two do, twice."""
    crowds = first_price(4000, bidders=4).with_columns(pl.col("auction_id") + 4000)
    rows = pl.concat([first_price(4000), crowds]).with_columns(duel=(pl.col("auction_id") < 4000).cast(pl.Int64))
    with open_log(rows.with_columns(crowd=1 - pl.col("duel"))) as log:
        medians = [median_ratio(selected(log, weight=name)) for name in ("duel", "crowd")]
    assert medians == pytest.approx([2, 4 / 3], rel=0.06)


@pytest.mark.parametrize(
    ("log", "baseline", "why"),
    [
        (first_price(40), "max-value:first", "needs at least 30"),
        (first_price(3000), "greedy-value:first", "only 0 times in 3,000 auctions"),  # everyone is shown
        (first_price(3000).with_columns(space=pl.col("auction_id") // 2700 * 400 + 1), "greedy-value:first", "3 times"),
        (first_price(3000).with_columns(pl.col("bid").round(1)), "max-value:first", "tie with a competitor's"),
    ],
    ids=["few auctions", "no rivalry", "hardly any rivalry", "price buckets"],
)
def test_bids_that_do_not_reveal_values_give_a_reason_and_no_figure(
    log, baseline, why, cli, cli_json, tmp_path, what_if_file
):
    log.with_columns(space_limit=500).write_parquet(file := tmp_path / "log.parquet")
    sides = {"baseline": {"mechanisms": [baseline]}, "scenario": {"mechanisms": [baseline], "reserve": 0.2}}
    scenario = what_if_file(**sides)
    printed = cli_json("replay", file, "--scenario", scenario, "--reaction", "all")
    assert {each for row in printed["forecasts"]["profit"] for name, each in row.items() if name != "metric"} == {None}
    assert printed["advice"] == {
        "verdict": "unknown",
        "text": (
            "No verdict: advertisers' values cannot be inferred from their bids. Set the position factors, or say how "
            "your advertisers bid, if you know either."
        ),
    }
    code, out, err = cli("replay", file, "--scenario", scenario, "--reaction", "profit")
    assert (code, "cannot be forecast" in out) == (0, True)
    assert "Values cannot be inferred from these bids" in err and why in err


@pytest.mark.slow
def test_the_intervals_cover_the_truth_and_need_the_error_of_the_ratios_for_that():
    logs, covered, by_chance_alone = 60, 0, 0
    rows = first_price(logs * 1000).with_columns(draw=pl.col("auction_id") % logs)
    with open_log(rows) as log, cache.meanwhile(200):
        for draw in range(logs):
            result = under_profit(log, FIRST, FLOOR, where=f"draw = {draw}")
            value, low, high = result.relative("revenue")
            covered += low <= FLOORS_GAIN <= high
            by_chance_alone += (value - FLOORS_GAIN) ** 2 <= (high - value) ** 2 - result.how.errors["revenue"] ** 2
    assert covered >= 0.9 * logs > by_chance_alone


@pytest.mark.slow
def test_the_range_allows_for_the_luck_in_marginal_costs_on_a_small_log_with_heavy_tails():
    today, number = {"mechanism": synthetic.MECHANISM, "max_ads": 4}, pl.col("auction_id").str.slice(1).cast(pl.Int64)

    def forecast_on(some):
        return richads.what_if(some, today, change={"max_ads": 3}, bidding="profit", reaction="adapted")

    held = []
    for seed in range(6):  # ten ranges are too few to tell 95% from 80%
        rows = pl.concat(synthetic.generate("sample", 15_000, seed))
        overall = forecast_on(rows).relative("revenue").value
        for _, low, high in (forecast_on(rows.filter(number % 10 == each)).range("revenue") for each in range(10)):
            held.append(low <= overall <= high)
            assert high - low < 0.25
    assert sum(held) >= 0.9 * len(held)
