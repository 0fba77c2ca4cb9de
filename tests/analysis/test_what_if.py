from dataclasses import replace

import polars as pl
import pytest

import richads
from richads.analysis.metrics import LEDGER
from richads.analysis.what_if.forecast import ledgers
from richads.analysis.what_if.wording import summary
from richads.logs.slicing import Filter
from richads.replay.scenario import Edit, Scenario
from tests.selections import forecast, selected, studied

BASELINE = Scenario(("randomized-greedy",))
IMAGES, IS_IMAGE = (Filter("format", ("image",)),), pl.col("format") == "image"


def compared(log, variant):
    result = forecast(selected(log), BASELINE, variant)
    return result, {row["metric"]: row for row in result.changes.to_dicts()}


@pytest.mark.parametrize("edits", [(), (Edit("space", 1.0),), (Edit("remove", where="bid < 0"),)])
def test_an_empty_what_if_changes_exactly_nothing(log, edits):
    result, _ = compared(log, replace(BASELINE, edits=edits))
    for table in result.changes, result.advertisers, result.formats:
        assert set(table.select("^.*change.*$").to_numpy().ravel()) == {0}
    assert "revenue stays the same" in summary.finding(result)


def test_winners_and_losers_add_up_to_the_total_change(log):
    result, rows = compared(log, Scenario(("three-approx:gsp",), 400, 3, 0.5, (Edit("ctr", 1.5, IMAGES),)))
    total = {metric: row["change"] * result.auctions for metric, row in rows.items()}
    expected = [total["ads_shown"], total["clicks"], total["revenue"], total["welfare"] - total["revenue"]]
    for ledger in result.advertisers, result.formats:
        assert [ledger[f"{name}_change"].sum() for name in LEDGER] == pytest.approx(expected)


def scaled(name, factor, rows):
    return lambda log: log.with_columns(pl.when(rows).then(pl.col(name) * factor).otherwise(name).alias(name))


@pytest.mark.parametrize(
    ("edit", "by_hand"),
    [
        (Edit("remove", filters=IMAGES), lambda log: log.filter(~IS_IMAGE)),
        (Edit("space", 0.25, IMAGES), scaled("space", 0.25, IS_IMAGE)),
        (Edit("bid", 2, IMAGES), scaled("bid", 2, IS_IMAGE.any().over("auction_id", "advertiser_id"))),
        (Edit("ctr", 20), lambda log: log.with_columns((pl.col("ctr") * 20).clip(0, 1))),
    ],
    ids=["remove", "space", "bid", "ctr"],
)
def test_an_edit_equals_editing_the_file(log, small_log, edit, by_hand):
    _, rows = compared(log, replace(BASELINE, edits=(edit,)))
    expected = richads.replay_log(by_hand(pl.read_parquet(small_log)), "randomized-greedy")
    for metric in "welfare", "revenue", "clicks", "space_used":
        assert rows[metric]["variant"] == pytest.approx(expected[metric].mean())
    assert rows["price_per_click"]["variant"] == pytest.approx(expected["revenue"].sum() / expected["clicks"].sum())


def test_who_is_hurt_is_counted_and_the_largest_losers_come_first(log, small_log):
    result, _ = compared(log, replace(BASELINE, edits=(Edit("remove", filters=(Filter("vertical", ("travel",)),)),)))
    ledger = result.advertisers
    travel = ledger.filter(pl.col("name").str.starts_with("travel"), pl.col("clicks_baseline") > 0)
    share = travel["spend_baseline"].sum() / ledger["spend_baseline"].sum()
    largest = travel.sort("clicks_change")["name"]
    assert summary.who_is_hurt(result, log.bids) == (
        f"On day one, {travel.height} advertisers, with {share:.0%} of spend, lose over 10% of their "
        + "clicks, led by “{}” (-100%), “{}” (-100%) and “{}” (-100%).".format(*largest)
    )
    assert ledgers.extremes(ledger, "clicks")["name"].equals(travel.sort("clicks_change")["name"].head(6))


def test_edits_come_with_what_a_reader_must_know(log):
    variant = replace(BASELINE, edits=(Edit("bid", 2, (Filter("format", ("Image",)),)),))
    notes = " ".join(studied(log, variant, BASELINE, reaction="none").what_if().notes)
    assert "“bid × 2 where format is Image” matches no row" in notes and "scales values too" in notes
