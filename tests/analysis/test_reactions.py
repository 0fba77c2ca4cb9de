"""Each reaction's condition, checked by plainly replaying the multiplied bids."""

from dataclasses import replace

import polars as pl
import pytest

import richads
from richads import synthetic
from richads.analysis.result import Units
from richads.analysis.what_if.bidders import multipliers
from richads.analysis.what_if.bidders.steering import FEWEST_WINS
from richads.analysis.what_if.findings import Pooled
from richads.logs.opening import open_log
from richads.logs.slicing import Filter
from richads.replay import selection
from richads.replay.engine import Replay
from richads.replay.scenario import Edit, Scenario
from tests.selections import forecast, selected

REACTIONS = "none", "profit", "return", "spend"
VCG = Scenario(("vcg",))
VARIANTS = {
    "rule": Scenario(("greedy-bpb",)),
    "reserve": Scenario(("vcg",), reserve=0.8),
    "mix under GSP": Scenario(("randomized-greedy:gsp",), max_ads=4),
    "positions and first prices": Scenario(("rank-score:first",), positions=(1, 0.9, 0.8)),
}


@pytest.fixture(scope="module")
def rows():
    """Forty advertisers, so that each wins often."""
    return next(synthetic.generate("sample", 6000, seed=2)).filter(vertical="retail").drop("strategy")


@pytest.fixture(scope="module")
def market(rows):
    with open_log(rows) as opened:
        yield selected(opened)


@pytest.fixture(scope="module")
def dated(rows):
    number = pl.col("advertiser_id").str.slice(-2).cast(pl.Int64)
    with open_log(rows.with_columns(signed_up=pl.date(2020, 1, 1) + pl.duration(days=number // 2 + 1))) as opened:
        yield opened


def books(rows, scenario, factors=None):
    """Each advertiser's spend and true value, from the winners of an ordinary replay."""
    factor = pl.col("advertiser_id").replace_strict(factors or {}, default=1.0, return_dtype=pl.Float64)
    with open_log(rows.with_columns(pl.col("bid") * factor)) as log:
        winners = pl.concat(Replay(piece, scenario).winners() for piece in selected(log).pieces())
    clicks = pl.col("probability") * pl.col("clicks")
    amounts = {"spend": pl.col("probability") * pl.col("payment"), "value": clicks * pl.col("bid") / factor}
    return winners.with_columns(**amounts).group_by("advertiser_id").agg(pl.sum(*amounts)).sort("advertiser_id")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["return", "spend"])
@pytest.mark.parametrize("variant", VARIANTS.values(), ids=VARIANTS)
def test_replaying_the_multiplied_bids_meets_the_condition(rows, market, variant, name):
    result = forecast(market, VCG, variant, name)
    factors = dict(result.advertisers["name", "multiplier"].rows())
    before, after = books(rows, VCG), books(rows, variant, factors)
    if name == "return":
        excess = (after["spend"] / after["value"]) / (before["spend"] / before["value"]) - 1
    else:
        paced = before["advertiser_id"].replace_strict(factors) < 1
        excess = after["spend"] / before["spend"] - 1
        excess = excess * (paced | (excess > 0))
        assert max(factors.values()) <= 1
    assert result.miss <= (excess.abs() * before["spend"]).sum() / before["spend"].sum() < 0.015
    assert result.settled
    assert min(factors.values()) < 0.95
    assert result.row("revenue")["variant"] * result.auctions == pytest.approx(after["spend"].sum())
    assert result.row("welfare")["variant"] * result.auctions == pytest.approx(after["value"].sum())
    surplus = result.advertisers.sort("name")["surplus_variant"]
    assert surplus.to_list() == pytest.approx((after["value"] - after["spend"]).to_list())


@pytest.mark.parametrize("side", [VCG, Scenario(("half-half:gsp",), reserve=1.0, edits=(Edit("bid", 1.3),))])
def test_no_change_moves_no_multiplier(market, side):
    for result in (forecast(market, side, side, name) for name in REACTIONS):
        assert set(result.advertisers["multiplier"]) == {1.0}
        assert (result.rounds, result.miss) == (0, 0)
        assert set(result.changes.select("^.*change.*$").to_numpy().ravel()) == {0}


def test_a_small_change_is_reacted_to_as_well(market):
    results = {name: forecast(market, VCG, replace(VCG, reserve=0.01), name) for name in REACTIONS}
    gain = results["none"].relative("revenue").value
    assert 0 < gain < 0.005
    assert max(results[name].relative("revenue").value for name in ("return", "spend")) < gain / 3


def test_only_those_who_match_react(rows):
    result = richads.what_if(rows, "vcg", "greedy-bpb:gsp", reaction="return", reacting="advertiser_id < 'retail-11'")
    moved = result.advertisers.filter(pl.col("multiplier") != 1)["name"]
    assert sorted(moved) == [f"retail-{number:02}" for number in range(1, 11)]
    assert "Of 40 advertisers, only 10 may react" in " ".join(result.notes)
    with pytest.raises(richads.RichadsError, match="No advertiser would react"):
        richads.what_if(rows, "vcg", "greedy-bpb", reaction="spend", reacting="bid < 0")


@pytest.mark.slow
def test_bids_for_an_impression_are_counted_in_impressions_and_cpm(rows, cli, tmp_path, what_if_file):
    rows = rows.with_columns(bid=1000 * pl.col("bid") * pl.col("ctr")).drop("ctr")
    read = richads.ReadOptions(units={"bid": "cpm"})
    result = richads.what_if(rows, "vcg", "greedy-bpb:first", reaction="return", read=read)
    plain = richads.replay_log(rows, "vcg", read=read)
    assert result.row("clicks")["baseline"] == pytest.approx(plain["ads_shown"].mean())
    cpm = 1000 * plain["revenue"].sum() / plain["ads_shown"].sum()
    assert result.row("price_per_click")["baseline"] == pytest.approx(cpm)
    books = result.advertisers  # under first prices, spend ÷ value is the multiplier itself
    kept = books["spend_baseline"] / (books["spend_baseline"] + books["surplus_baseline"])
    misses = (books["multiplier"] / kept - 1).abs() * books["spend_baseline"]
    assert result.miss <= misses.sum() / books["spend_baseline"].sum() <= 0.005

    rows.write_parquet(log := tmp_path / "log.parquet")
    sides = {"baseline": {"mechanisms": ["vcg"]}, "scenario": {"mechanisms": ["greedy-bpb"]}}
    file = what_if_file(**sides)
    assert cli("report", log, "--unit", "bid=cpm", "--scenario", file, "--out", tmp_path / "review.html")[0] == 0
    page = (tmp_path / "review.html").read_text()
    assert ">CPM<" in page
    assert [line for line in page.splitlines() if "click" in line.lower() and "<dt>ctr" not in line] == []


def test_those_with_few_wins_move_together(log):
    result = forecast(selected(log, sample=100), VCG, replace(VCG, reserve=1.0), "return")
    rare = result.advertisers.filter(pl.col("impressions_baseline") < FEWEST_WINS)
    assert rare.height > 100 and rare["multiplier"].n_unique() <= 4
    assert Pooled(rare.height, FEWEST_WINS) in result.findings


def test_a_search_that_falls_short_is_told_and_widens_the_range(rows, monkeypatch):
    def asked():
        return richads.what_if(rows, "greedy-value:first", "greedy-value", reaction="return", max_ads=2)

    done = asked()
    monkeypatch.setattr(multipliers, "POWERS", [0.05])
    with pytest.warns(UserWarning, match="did not converge"):
        short = asked()
    assert done.settled and not short.settled and short.range("revenue").high > done.relative("revenue").value - 0.03


@pytest.mark.parametrize("reserve", [1.5, 3, 6])
def test_a_target_roas_never_reports_unchanged_bids_as_adapted(market, reserve):
    """Under so high a floor many can meet their target only by withdrawing, and that is an outcome."""
    result = forecast(market, VCG, replace(VCG, reserve=reserve), "return")
    books = result.advertisers.filter(pl.col("spend_variant") > 0, pl.col("impressions_baseline") >= FEWEST_WINS)
    cost = [
        books[f"spend_{side}"] / (books[f"spend_{side}"] + books[f"surplus_{side}"]) for side in ("baseline", "variant")
    ]
    assert result.rounds and 1.0 not in result.advertisers["multiplier"] and result.settled
    assert (cost[1] < 1.1 * cost[0]).all()
    assert (
        result.relative("revenue").value
        < forecast(market, VCG, replace(VCG, reserve=reserve)).relative("revenue").value
    )


@pytest.mark.slow
def test_the_pieces_do_not_change_a_reaction(market, monkeypatch):
    def factors():
        return forecast(market, VCG, VARIANTS["rule"], "return").how.numbers["multiplier"]

    whole = factors()
    monkeypatch.setattr(selection, "PIECE_AUCTIONS", 300)
    assert factors() == pytest.approx(whole)


def test_a_reaction_weighs_auctions_as_copies(rows):
    rows = rows.with_columns(w=pl.when(device="mobile").then(1).otherwise(3))
    copies = rows.with_columns(copy=pl.int_ranges("w")).explode("copy")
    copies = copies.with_columns(auction_id=pl.format("{}-{}", "auction_id", "copy"))
    weighted = richads.what_if(rows, "vcg", "greedy-bpb", reaction="return", weight="w")
    copied = richads.what_if(copies, "vcg", "greedy-bpb", reaction="return")
    assert weighted.changes["change"].to_list() == pytest.approx(copied.changes["change"].to_list())


@pytest.mark.slow
def test_the_command_the_file_and_the_function_agree(rows, cli, cli_json, tmp_path, what_if_file):
    rows.write_parquet(log := tmp_path / "log.parquet")
    sides = {"baseline": {"mechanisms": ["vcg"]}, "scenario": {"mechanisms": ["vcg"], "reserve": 0.8}}
    plain = what_if_file(**sides)
    more = {"reaction": "return", "reacting": {"where": "bid > 3"}, "currency": "€", "monthly_auctions": 2e9}
    full = what_if_file(**sides, **more)
    flags = "--reaction", "return", "--reacting", "bid > 3", "--currency", "€", "--monthly-auctions", "2e9"
    printed = cli_json("replay", log, "--scenario", plain, *flags)
    assert printed["what_if"] == cli_json("replay", log, "--scenario", full)["what_if"]
    called = richads.what_if(
        log, sides["baseline"], sides["scenario"], reaction="return", reacting="bid > 3", monthly_auctions=2e9
    )
    assert printed["what_if"] == called.changes.to_dicts()
    assert printed["reaction"]["multipliers"] == dict(called.advertisers["name", "multiplier"].rows())
    revenue = printed["what_if"][1]
    assert revenue["monthly_change"] == pytest.approx(2e9 * revenue["change"])
    assert f"-€{-revenue['monthly_change'] / 1e6:#.3g} million" in cli("replay", log, "--scenario", full)[1]
    code, _, said = cli("replay", log, "--reaction", "return")
    assert (code, "needs a what-if" in said) == (2, True)


def test_a_slice_earns_its_share_of_the_month(rows):
    with open_log(rows.with_columns(w=pl.when(device="mobile").then(9).otherwise(0))) as log:
        assert selected(log, where="device = 'mobile'", weight="w", sample=50).share == 1
        mobile = selected(log, where="device = 'mobile'")
    assert Units("$", 1e6, mobile.share).auctions == pytest.approx(1e6 * mobile.count / log.auction_count)


@pytest.mark.parametrize(
    ("filters", "where", "among"),
    [
        ((Filter("day", low="2026-03-16"),), "", "day >= '2026-03-16'"),
        ((Filter("day", high="2026-03-08"),), "device = 'mobile'", "day <= '2026-03-08'"),
        ((), "DAY BETWEEN '2026-03-09' AND '2026-03-22' AND (device = 'mobile')", "week(day) IN (11, 12)"),
        ((), "day <> DATE '2026-03-10' -- an outage", "day <> '2026-03-10'"),
        ((), "dayofweek(day) IN (0, 6) AND day > '2026-03-15'", "day > '2026-03-15'"),
        ((), "extract(isodow FROM day) > 5", "true"),
        ((), "day > '2026-03-15' OR device = 'tablet'", "true"),
        ((), "signed_up > '2020-01-20'", "true"),
    ],
)
@pytest.mark.parametrize("weight", ["", "n_advertisers"])
def test_a_slice_of_time_takes_no_share_of_the_month(dated, filters, where, among, weight):
    chosen, period = selected(dated, *filters, where=where, weight=weight), selected(dated, where=among, weight=weight)
    assert chosen.share < 0.99 and chosen.share_of_traffic == pytest.approx(chosen.share / period.share)


@pytest.mark.parametrize(
    ("money", "per_auction", "shown"),
    [
        (Units(), -2.443e-08, "-0.0000244"),
        (Units("$"), 0.003997, "+$4.00"),
        (Units("EUR", 1e9), 0.003997, "+4.00 million EUR"),
        (Units("R$", 1e6), -0.012345, "-R$12,300"),
        (Units("£", 1e6), 0.9999, "+£1.00 million"),
        (Units("£"), -0.0, "£0"),
    ],
)
def test_money_reads_plainly(money, per_auction, shown):
    assert money.total(per_auction, signed=True) == shown
