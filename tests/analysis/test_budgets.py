"""Allowances, and that paced advertisers end up where their budgets say."""

import datetime

import polars as pl
import pytest

import richads
from richads import synthetic

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

RESERVE = "greedy-value", {"mechanism": "greedy-value", "reserve": 0.5}
FIRST_PRICES = "greedy-value", "greedy-value:first"
NUMBER = pl.col("advertiser_id").str.slice(-2).cast(pl.Int64)


@pytest.fixture(scope="module")
def rows():
    """Without dates. By their number, advertisers have spent all of a budget, or 80% of it, or have none."""
    rows = next(synthetic.generate("sample", 8000, seed=2)).filter(vertical="retail").drop("day", "strategy")
    spent = richads.what_if(rows, *RESERVE, reaction="none").advertisers.select(
        advertiser_id="name", spent="spend_baseline"
    )
    budget = pl.col("spent") * (NUMBER % 3).replace_strict({0: 1.0, 1: 1.25, 2: None}, return_dtype=pl.Float64)
    return rows.join(spent, on="advertiser_id").with_columns(daily_budget=budget).drop("spent")


def paced(rows, sides=RESERVE, **settings):
    return richads.what_if(rows, *sides, reaction="budget", budget="daily_budget", **settings)


def by_kind(result):
    books = result.advertisers.rename({"name": "advertiser_id"}).with_columns(kind=NUMBER % 3)
    spend = pl.sum("spend_variant") / pl.sum("spend_baseline")
    kinds = books.group_by("kind").agg(spend=spend, low=pl.min("multiplier"), high=pl.max("multiplier"))
    return kinds.sort("kind").to_dicts()


def test_the_limited_keep_their_spend_and_may_bid_more(rows):
    result = paced(rows, ("greedy-value", {"mechanism": "greedy-value", "reserve": 1.5}))
    limited, within, unlimited = by_kind(result)
    assert limited["spend"] == pytest.approx(1, abs=0.02) and limited["high"] > 1.1
    assert (within["high"], unlimited["low"], unlimited["high"]) == (1, 1, 1)
    books = result.advertisers.rename({"name": "advertiser_id"})
    share = books.filter(NUMBER % 3 == 0)["spend_baseline"].sum() / books["spend_baseline"].sum()
    assert result.how.limited_share == pytest.approx(share)


@pytest.mark.parametrize("settings", [{}, {"where": "device = 'mobile'"}, {"sample": 1500}], ids=str)
def test_the_others_stay_within_their_share_of_the_allowance(rows, settings):
    limited, within, unlimited = by_kind(paced(rows, FIRST_PRICES, **settings))
    assert (limited["spend"], within["spend"]) == pytest.approx((1, 1.25), rel=0.02)
    assert unlimited["spend"] > 1.5 and unlimited["low"] == 1


def test_an_allowance_adds_up_each_days_largest_figure(rows):
    later = pl.col("auction_id") > "q04000"
    day = pl.when(later).then(datetime.date(2026, 3, 3)).otherwise(datetime.date(2026, 3, 2))
    falling = pl.when(device="tablet").then(0.1).otherwise(1) * pl.when(later).then(0.75).otherwise(0.25)
    daily, whole = rows.with_columns(pl.col("daily_budget") * falling, day=day), paced(rows, FIRST_PRICES)
    assert paced(daily, FIRST_PRICES).row("revenue") == pytest.approx(whole.row("revenue"))
    assert "one day (the column day has 2 days)" in " ".join(paced(daily).notes)
    assert "the whole log, as it has no dates" in " ".join(whole.notes)
    by_row = daily.with_columns(bid_time=pl.col("day").cast(pl.Datetime) + pl.duration(seconds=NUMBER)).drop("day")
    assert paced(by_row, FIRST_PRICES).row("revenue") == pytest.approx(whole.row("revenue"))
    free_for_a_day = daily.with_columns(pl.when(later).then("daily_budget"))
    assert set(paced(free_for_a_day, FIRST_PRICES).advertisers["multiplier"]) == {1}


def test_a_sampled_log_needs_its_weight(rows):
    sampled = rows.with_columns(pl.col("daily_budget") * 50, w=50)
    assert paced(sampled, weight="w").relative("revenue") == pytest.approx(paced(rows).relative("revenue"))
    with pytest.warns(UserWarning, match="No advertiser comes near its budget.*--weight"):
        assert paced(sampled).how.limited_share == 0
    with pytest.warns(UserWarning, match="more than twice their budgets"):
        paced(rows.with_columns(w=50), weight="w")


@pytest.mark.parametrize("budget", [1e9, pl.lit(None, pl.String)], ids=["ample", "empty"])
def test_budgets_that_limit_nobody_do_not_let_the_first_hours_decide(rows, budget):
    rows = rows.with_columns(daily_budget=budget)
    result = richads.what_if(rows, *FIRST_PRICES, reaction="all", budget="daily_budget", sample=400)
    assert result.forecasts["budget"].sign("revenue") == 1
    assert list(result.advice.decision.evidence.long_run) == ["profit", "return"] and result.reaction != "budget"


def test_a_likely_column_is_suggested_and_never_used_unasked(rows):
    result = richads.what_if(rows, *RESERVE, reaction="all", sample=200)
    assert "budget" not in result.forecasts and "daily_budget looks like a budget" in " ".join(result.notes)
    with pytest.raises(richads.RichadsError, match=r"--budget.*daily_budget looks like one"):
        richads.what_if(rows, *RESERVE, reaction="budget")


@pytest.mark.parametrize("bidding", ["manual", "return", "fixed"])
def test_a_budget_holds_whatever_the_strategy(rows, bidding):
    """With clicks worth twice as much, each of these strategies would spend more."""
    doubled = {"mechanism": "greedy-value:gsp", "edits": [{"action": "bid", "factor": 2}]}
    result = richads.what_if(rows, "greedy-value", doubled, bidding=bidding, budget="daily_budget")
    limited, within, unlimited = by_kind(result)
    assert (limited["spend"], within["spend"]) == pytest.approx((1, 1.25), rel=0.03) and unlimited["spend"] > 1.5


def test_all_pace_to_the_budgets_that_are_known_or_else_keep_their_spend(rows):
    known = richads.what_if(rows, *RESERVE, bidding="budget", budget="daily_budget")
    assert known.changes.equals(paced(rows).changes)
    assert richads.what_if(rows, *RESERVE, bidding="budget").relative("revenue").value == pytest.approx(0, abs=0.002)


@pytest.mark.parametrize(
    ("column", "said"),
    [
        ("nope", "no column 'nope' for the budget"),
        ("device", "numbers, but it has cells such as “mobile”"),
        ("owed", "owed is -3 for the adv"),
    ],
)
def test_a_column_that_cannot_serve_is_refused_by_name(rows, column, said):
    with pytest.raises(richads.RichadsError, match=said):
        richads.what_if(rows.with_columns(owed=-3), *RESERVE, reaction="budget", budget=column)


@pytest.mark.slow
def test_the_flag_the_file_and_the_report_agree(rows, cli, cli_json, tmp_path, what_if_file):
    rows.write_csv(log := tmp_path / "log.csv")
    sides = {"baseline": {"mechanisms": ["greedy-value"]}, "scenario": {"mechanisms": ["greedy-value"], "reserve": 0.5}}
    plain = what_if_file(**sides)
    full = what_if_file(**sides, reaction="budget", budget="daily_budget")
    one = cli_json("replay", log, "--scenario", full)
    every = cli_json("replay", log, "--scenario", plain, "--reaction", "all", "--budget", "DAILY_budget")
    assert (
        one["what_if"] == every["forecasts"]["budget"] == [pytest.approx(row) for row in paced(rows).changes.to_dicts()]
    )
    assert cli("report", log, "--scenario", full, "--appendix", "--out", tmp_path / "review.html")[0] == 0
    page = (tmp_path / "review.html").read_text()
    assert f"{one['reaction']['limited_share']:.0%} of spend is budget-constrained" in page
    assert "If none spends more" not in page
