"""Inferred values and the forecast on them, against first-price auctions whose equilibrium is known."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import richads
from richads import synthetic
from richads.analysis.what_if.bidders import values
from richads.analysis.what_if.forecast import figures
from richads.logs.opening import open_log
from richads.replay import selection
from richads.replay.engine import Replay
from richads.replay.scenario import Edit, Proposal, Scenario
from richads.util import cache
from tests.selections import RUN, selected, studied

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


def under_profit(log, baseline, variant, **options):
    return figures.compare(selected(log, **options), Proposal(baseline, variant), ["profit"], RUN)["profit"]


@pytest.fixture(scope="module")
def duels():
    with open_log(first_price(20_000)) as opened:
        yield opened


@pytest.fixture(scope="module")
def rows():
    return next(synthetic.generate("sample", 2500, seed=2)).filter(vertical="retail").drop("day")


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
        assert values.infer(selected(log), FIRST, RUN).median_ratio == pytest.approx(2, rel=0.1)


def test_first_and_second_prices_earn_the_same(duels):
    result = under_profit(duels, FIRST, Scenario(("vcg",), max_ads=1))
    assert (result.relative("revenue").value, result.sign("revenue")) == (pytest.approx(0, abs=0.03), 0)
    assert result.relative("welfare").value == pytest.approx(0, abs=0.002)
    assert f"truthful prices would change revenue by {result.relative('revenue').value:+.1%}" in result.how.notes[-1]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["randomized-greedy:gsp", "rank-score:next", "core"])
def test_a_margin_is_what_replaying_one_changed_bid_gives(rows, name):
    rows, settings = rows.filter(pl.col("auction_id").rank("dense") <= 4), {"reserve": 0.3, "positions": (1, 0.7, 0.5)}
    with open_log(rows) as log:
        found = pl.concat(
            values._margins(Replay(each, Scenario((name,), **settings)), (), ()) for each in selected(log).pieces()
        )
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


def test_under_truthful_prices_it_is_the_first_hours(pages):
    proposal = Proposal(Scenario(("vcg",)), Scenario(("greedy-bpb",), reserve=0.5))
    results = figures.compare(selected(pages), proposal, ["none", "profit"], RUN)
    assert results["profit"].changes.equals(results["none"].changes)
    untruthful = under_profit(pages, proposal.baseline, replace(GSP, reserve=0.5))
    assert untruthful.changes.equals(results["none"].changes)


@pytest.mark.parametrize(
    "sides", [("greedy-value:gsp", "greedy-value:first"), ("half-half:next", "half-half:gsp"), ("vcg", "core")]
)
def test_other_untruthful_prices_for_the_same_pages_change_exactly_nothing(pages, sides):
    result = under_profit(pages, *(Scenario((name,), max_ads=2) for name in sides))
    assert set(result.changes.select("^.*change.*$").to_numpy().ravel()) == {0}


def test_amounts_start_from_the_replayed_baseline_and_add_up(pages):
    study = studied(pages, replace(GSP, reserve=0.6), GSP, reaction="profit")
    result, logged = study.what_if().value, studied(pages, GSP, GSP).what_if().value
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
    ratios = values.infer(chosen := selected(pages), baseline := replace(GSP, reserve=0.5), RUN).ratios
    for piece in chosen.pieces():
        beneath, found = values.bidders_in(piece, baseline).bid < 0.5, ratios.by_bidder(piece)
        assert set(found[beneath]) == {1} and found[~beneath].mean() > 1.1


def test_a_cpm_or_the_pieces_or_who_reacts_change_nothing(monkeypatch):
    def forecast_of(log, reserve, **options):
        sides = "max-value:first", {"mechanism": "max-value:first", "reserve": reserve}
        return richads.what_if(log, *sides, reaction="profit", **options)

    by_click = forecast_of(rows := first_price(2000), 0.5)
    by_view = forecast_of(rows.select(pl.exclude("bid", "ctr"), cpm=100 * pl.col("bid")), 50)
    assert by_view.row("revenue") == pytest.approx(by_click.row("revenue"))
    monkeypatch.setattr(selection, "PIECE_AUCTIONS", 300)
    some = forecast_of(rows, 0.5, reacting="bid > 0.4")
    assert some.row("revenue") == pytest.approx(by_click.row("revenue"))
    assert "all advertisers react, whichever you have selected" in " ".join(some.notes)


def test_auctions_count_by_their_weights():
    """Where four bid, a value is 4/3 of its bid; where two do, twice."""
    crowds = first_price(4000, bidders=4).with_columns(pl.col("auction_id") + 4000)
    rows = pl.concat([first_price(4000), crowds]).with_columns(duel=(pl.col("auction_id") < 4000).cast(pl.Int64))
    with open_log(rows.with_columns(crowd=1 - pl.col("duel"))) as log:
        medians = [values.infer(selected(log, weight=name), FIRST, RUN).median_ratio for name in ("duel", "crowd")]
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
    assert (code, "no forecast" in out) == (0, True)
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
