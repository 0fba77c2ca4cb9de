"""A forecast against what then happened: simulated launches, experiments, and slices that cannot be compared."""

import numpy as np
import polars as pl
import pytest

import richads
from benchmarks import launches
from benchmarks.launches import AFTER, BEFORE
from richads import RichadsError
from richads.analysis.what_if.wording import backtest as wording

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

TODAY, ARMS = {"mechanism": "rank-score:next", "max_ads": 1}, ("arm = 'control'", "arm = 'test'")


def experiment(auctions=4000, seed=0, floor=1.0, mobile=(0.5, 0.5), raised=1.0):
    """Second prices between two bidders, with a floor in the test arm. Desktop bids are three times as high."""
    rng, arm = np.random.default_rng(seed), np.arange(auctions).repeat(2) % 2
    is_mobile = rng.random(auctions).repeat(2) < np.take(mobile, arm)
    who, day = rng.random((auctions, 6)).argsort()[:, :2].ravel(), np.arange(auctions).repeat(2) * 10 // auctions
    swing = np.random.default_rng([seed, 1]).lognormal(0, 0.3, 10)[day]
    bids = (
        rng.lognormal(0, 0.5, 2 * auctions) * np.where(is_mobile, 1, 3) * swing * np.where(arm & (who < 3), raised, 1)
    )
    rows = {"auction_id": np.arange(auctions).repeat(2), "advertiser_id": who, "bid": bids, "floor": arm * floor}
    rows |= {"arm": np.take(["control", "test"], arm), "device": np.where(is_mobile, "mobile", "desktop")}
    rows |= {"day": np.datetime64("2026-03-02") + day, "strategy": np.where(who < 3, "target ROAS", "manual")}
    bid = pl.col("bid")
    wins = (bid == bid.max().over("auction_id")) & (bid >= pl.col("floor"))
    price = pl.max_horizontal(bid.min().over("auction_id"), "floor")
    outcomes = {"logged_position": pl.when(wins).then(1), "logged_price": pl.when(wins).then(price)}
    return pl.DataFrame(rows).with_columns(**outcomes, ctr=0.1, space=1).drop("floor")


def checked(rows, **more):
    return richads.backtest(rows, *ARMS, **{"baseline": TODAY, "change": {"reserve": 1.0}} | more)


def test_actual_is_the_logged_revenue_per_auction_and_an_experiment_matches_day_one():
    found = checked(rows := experiment(), bidding="unsure")
    before, after = rows.group_by("arm").agg(pl.sum("logged_price") * 0.1 / 2000).sort("arm")["logged_price"]
    row = found.actual.filter(metric="revenue").row(0, named=True)
    assert (row["baseline"], row["variant"]) == pytest.approx((before, after)) and found.auctions == (2000, 2000)
    assert found.actual.columns == found.changes.columns and found.happened("welfare").value is None
    assert "none" in found.close and not found.missed("none")
    assert found.bidding != "fixed"  # a traffic split cannot show that bids never move


def test_days_that_both_arms_have_are_paired():
    """They swing by 30%, which would otherwise make the confidence interval three times as wide."""
    value, low, high = checked(experiment(20_000)).happened("revenue")
    assert high - low < 0.12 and low < value < high


def test_each_strategys_bids_are_compared_within_advertisers():
    bids = checked(experiment(20_000, raised=1.2)).bids.sort("strategy")
    assert bids["strategy", "advertisers"].rows() == [("manual", 3), ("return", 3)]
    assert bids["actual"].to_list() == pytest.approx([0, 0.2], abs=0.04) and bids["none"].to_list() == [0, 0]
    truth = pl.Series([0.0, 0.2])
    assert (bids["actual_low"] < truth).all() and (bids["actual_high"] > truth).all()


def test_a_new_mix_of_traffic_is_named_with_what_it_alone_would_bring():
    found = checked(experiment(20_000, floor=0, mobile=(0.5, 0.75)), change={"reserve": 0.001})
    assert found.mix["effect"][0] == pytest.approx(1.5 / 2 - 1, abs=0.02)
    assert "The mix of traffic moved: auctions where device is" in wording.of_the_mix(found)
    assert found.missed(found.closest) == ["revenue"] and not found.bidding
    apart = richads.backtest(
        experiment(), *(f"{arm} AND device = '{each}'" for arm, each in zip(ARMS, ("mobile", "desktop"), strict=True))
    )
    assert "no arm or device in common" in wording.of_the_mix(apart)
    assert "did not move significantly" in wording.of_the_mix(checked(experiment()))


def test_without_a_change_it_is_fitted_and_a_wrong_one_is_doubted():
    assert richads.backtest(experiment(), *ARMS).change.startswith("reserve 1 in place of")
    for rows, reserve in (
        (experiment(), 2.5),
        (experiment(floor=0), 0.7),
    ):  # the second is a good match, yet the old one is better
        with pytest.warns(UserWarning, match="something else was launched"):
            assert not checked(rows, change={"reserve": reserve}).ran_the_change


def test_floors_that_the_log_holds_or_that_hide_bids_are_doubted():
    floor = pl.when(arm="test").then(1.0).otherwise(0.01)
    assert richads.backtest(experiment().with_columns(reserve=floor), *ARMS).change.startswith("reserve 1 in place of")
    varying = floor * (1 - pl.col("auction_id") % 7 / 1e4)
    with pytest.warns(UserWarning, match="The log's own reserve averages 0.00999. before and 0.999. after"):
        richads.backtest(experiment().with_columns(reserve=varying), *ARMS)
    with pytest.warns(UserWarning, match="seems to leave such bids out"):
        checked(experiment().filter(pl.col("bid") >= floor))


@pytest.mark.parametrize(
    ("edit", "slices", "cause"),
    [
        (None, ("arm = 'control'", "device = 'mobile'"), r"overlap in [\d,]+ auctions"),
        (None, ("bid > 3", "bid <= 3"), "overlap"),  # since an auction has several rows
        (None, ("arm = 'control'", "arm = 'test' AND length(auction_id) < 3"), "after .* 50 auctions .* too few"),
        (None, ("arm = 'contorl'", "arm = 'test'"), "before .* matches no auction"),
        (None, ("arm = 'control'", ""), "Give both slices"),
        (None, ("", ""), "No day was found"),
        (
            lambda rows: rows.with_columns(pl.when(pl.col("day").dt.day() < 10).then("^logged_.*$").name.keep()),
            ARMS,
            "on 2 days, from 2026-03-10",
        ),
        (None, (pl.col("arm") == "control", "arm = 'test'"), "must be text"),
        (lambda rows: rows.drop("logged_price"), ARMS, "no logged_price"),
        (lambda rows: rows.drop("logged_price", "logged_position"), ARMS, "does not say which ads were shown"),
        (
            lambda rows: rows.with_columns(pl.when(arm="control").then("^logged_.*$").name.keep()),
            ARMS,
            "lacks outcomes",
        ),
    ],
)
def test_slices_that_cannot_be_compared_are_refused(edit, slices, cause):
    with pytest.raises(RichadsError, match=cause):
        richads.backtest(edit(experiment()) if edit else experiment(), *slices)


def test_the_command_gives_a_what_ifs_json_with_what_happened(cli_json, what_if_file, tmp_path):
    experiment().write_parquet(log := tmp_path / "log.parquet")
    today = {"mechanisms": ["rank-score:next"], "max_ads": 1}
    file = what_if_file(today, today | {"reserve": 1.0})
    printed = cli_json("backtest", log, "--before", ARMS[0], "--after", ARMS[1], "--scenario", file)
    forecast, found = cli_json("replay", log, "--where", ARMS[0], "--scenario", file), checked(experiment())
    assert all(printed[key] == forecast[key] for key in ("what_if", "forecasts", "advice", "baseline", "scenario"))
    assert (printed["actual"], printed["closest"]) == (found.actual.to_dicts(), found.closest)


def test_budgets_go_by_the_period_before_whatever_ran_afterwards():
    case = launches.CASES["budgets, GSP to Myerson prices"]
    log = launches.launch_log(case, 0, 1500)
    alone = log.filter(pl.col("day") < pl.date(2026, 3, 5))
    expected = richads.what_if(alone, case.baseline, change=case.change, budget="daily_budget", bidding="unsure")
    found = launches.checked(case, log).forecasts["budget"]
    assert found.relative("revenue").value == pytest.approx(expected.forecasts["budget"].relative("revenue").value)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "profit, ranked: cap 2",
        "target return: reserve 0.7",
        "budgets, GSP to Myerson prices",
        "fixed bids: reserve 0.7",
    ],
)
def test_a_launch_in_a_pure_market_names_its_bidders(name):
    case = launches.CASES[name]
    found = launches.checked(case, launches.launch_log(case, 0))
    assert found.closest == case.closest and found.slices == (BEFORE, AFTER)
    assert found.happened("revenue").low < launches.truth(case, 6000) < found.happened("revenue").high


def test_a_slice_of_some_hours_has_the_budgets_of_its_whole_days():
    case = launches.CASES["budgets, GSP to Myerson prices"]
    log = launches.launch_log(case, 0, 1500).filter(pl.col("day") < pl.date(2026, 3, 5))
    log = log.with_columns(day=pl.col("day").cast(pl.Datetime) + pl.duration(hours=pl.col("auction_id") % 24))
    given = {"change": case.change, "budget": "daily_budget", "reaction": "budget"}
    morning, all_day = (
        richads.what_if(log, case.baseline, where=f"day < '{end}'", **given).how.constrained
        for end in ("2026-03-02 08:00", "2026-03-03")
    )
    assert morning.any() and (morning == all_day).all()
