"""A baseline beside a variant, on the same auctions. Each is a scenario with one mechanism."""

import functools
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from richads.analysis.scorecard import pricing_caveats
from richads.analysis.stats import intervals
from richads.analysis.stats.intervals import BUCKETS, Floats
from richads.analysis.stats.tally import buckets
from richads.errors import RichadsError
from richads.logs.log import Log
from richads.logs.problems import counted
from richads.logs.slicing import columns_of
from richads.replay.engine import AMOUNTS, Replay, check_scenario
from richads.replay.pieces import Piece, Selection
from richads.replay.scenario import Scenario
from richads.tasks import Run

ASSUMPTIONS = (
    "A replay reads logged bids as true values, and nobody reacts to a change. An ad's ctr does not depend on its "
    "position or its neighbours."
)
SCALED_BIDS = "A scaled bid counts as a scaled value: clicks are then worth more or less, not merely bid for otherwise."
LEDGERS = ("By advertiser", "By format")
LEDGER_AMOUNTS = ("impressions", "clicks", "spend", "surplus")
METRICS = {
    "welfare": "Welfare",
    "revenue": "Revenue",
    "clicks": "Clicks",
    "price_per_click": "Price per click",
    "ads_shown": "Ads shown",
    "space_used": "Space used",
}


class WhatIf(NamedTuple):
    changes: pl.DataFrame  # a row for each of METRICS, as means per auction (the price: per click)
    ledgers: tuple[pl.DataFrame, ...]  # totals, for each of LEDGERS
    auctions: int
    notes: tuple[str, ...]


def format_column(log: Log) -> str:
    """The column that names an ad's format; failing one, its id."""
    usual = {"format", "adformat", "adtype", "creativetype", "creativeformat"}
    return next((name for name in columns_of(log) if "".join(filter(str.isalpha, name.lower())) in usual), "ad_id")


def totals_by_bucket(replays: list[Replay]) -> tuple[Floats, Any]:
    """[replay, the count and each of AMOUNTS, bucket], over the auctions that all replays solved; and their mask."""
    amounts = np.array([[each.expected(each.scenario.parsed[0], name) for name in AMOUNTS] for each in replays])
    solved = ~np.isnan(amounts).any(axis=(0, 1))
    bucket, ones = buckets(replays[0])[solved], np.ones(len(solved))
    totals = [[np.bincount(bucket, row[solved], BUCKETS) for row in (ones, *rows)] for rows in amounts]
    return np.array(totals, float), solved


def compare(selection: Selection, baseline: Scenario, variant: Scenario, run: Run) -> WhatIf:
    for scenario in baseline, variant:
        check_scenario(selection.log, scenario)
        if not scenario.parsed[0].priced:
            raise RichadsError(f"A what-if needs a mechanism with prices, and {scenario.mechanisms[0]} has none.")
    columns = "advertiser_id", format_column(selection.log)
    totals, ledgers, capped = np.zeros((2, 1 + len(AMOUNTS), BUCKETS)), [pl.DataFrame()] * 2, np.zeros(2, bool)
    edits = (*baseline.edits, *variant.edits)
    matched = np.zeros(len(edits), int)
    for more, entries, caps, rows in run(
        functools.partial(_compare_piece, baseline, variant, columns), selection.pieces()
    ):
        totals, capped, matched = totals + more, capped | caps, matched + np.array(rows, int)
        ledgers = [
            pl.concat([ledger, entry], how="diagonal").group_by("name").sum()
            for ledger, entry in zip(ledgers, entries, strict=True)
        ]
    auctions = int(totals[0, 0].sum())
    notes = [
        note
        for each, cap in zip((baseline, variant), capped, strict=True)
        for note in pricing_caveats(each.parsed, cap)
    ]
    notes += [f"The edit “{edit}” matches no row." for edit, rows in zip(edits, matched, strict=True) if not rows]
    notes += [SCALED_BIDS for edit in edits if edit.action == "bid"]
    if auctions < selection.count:
        notes.append(f"Left out, as beyond the work budget on either side: {counted(selection.count - auctions)}.")
    ordered = tuple(ledger.sort("surplus_change", "name") for ledger in ledgers)
    return WhatIf(_changes(totals), ordered, auctions, tuple(dict.fromkeys(notes)))


def _compare_piece(
    baseline: Scenario, variant: Scenario, columns: tuple[str, ...], piece: Piece
) -> tuple[Floats, list[pl.DataFrame], list[bool], list[int]]:
    replays = [Replay(piece, baseline), Replay(piece, variant)]
    shown = [replay.winners(replay.scenario.parsed[0], columns) for replay in replays]
    totals, solved = totals_by_bucket(replays)
    sides = [winners.filter(solved[positions]) for winners, positions in shown]
    capped, matched = (
        [bool(each.capped.any()) for each in replays],
        [rows for each in replays for rows in each.prepared.matched],
    )
    return totals, [_ledger(sides, column) for column in columns], capped, matched


def _ledger(sides: list[pl.DataFrame], column: str) -> pl.DataFrame:
    """Summed in row order, so that equal sides differ by exactly nothing."""
    labels = [side[f"log.{column}"].cast(pl.String).fill_null("(empty)") for side in sides]
    names = pl.concat(labels).unique().sort()
    ledger: dict[str, Any] = {"name": names}
    amounts = pl.lit(1.0), pl.col("ctr"), pl.col("payment"), pl.col("bid") * pl.col("ctr") - pl.col("payment")
    places = [names.search_sorted(label).to_numpy() for label in labels]
    for name, amount in zip(LEDGER_AMOUNTS, amounts, strict=True):
        before, after = (
            np.bincount(place, side.select(pl.col("probability") * amount).to_series(), len(names)).astype(float)
            for side, place in zip(sides, places, strict=True)
        )
        ledger |= {f"{name}_baseline": before, f"{name}_variant": after, f"{name}_change": after - before}
    return pl.DataFrame(ledger)


def _changes(totals: Floats) -> pl.DataFrame:
    filled = totals[:, :, totals[0, 0] > 0]
    before, after = (dict(zip(("auctions", *AMOUNTS), side, strict=True)) for side in filled)
    rows = []
    for metric in METRICS:
        top, bottom = ("revenue", "clicks") if metric == "price_per_click" else (metric, "auctions")
        old, new = (intervals.ratio(side[top], side[bottom]).value for side in (before, after))
        change = intervals.change_of_ratio(before[top], before[bottom], after[top], after[bottom])
        relative = change.value / old if old and change.value is not None else None
        rows.append(
            {"metric": metric, "baseline": old, "variant": new, **change.named("change"), "relative_change": relative}
        )
    return pl.DataFrame(rows).cast({name: pl.Float64 for name in rows[0] if name != "metric"})


def finding(result: WhatIf) -> str:
    def verdict(metric: str) -> str:
        row = result.changes.filter(metric=metric).row(0, named=True)
        if row["change"] is None or abs(row["change"]) <= 1e-12 * abs(row["baseline"]):
            return f"leaves {metric} unchanged" if result.auctions else f"has no {metric} to compare"
        unsure = row["change_low"] is None or row["change_low"] <= 0 <= row["change_high"]
        size = "from nothing" if row["relative_change"] is None else f"by {abs(row['relative_change']):.1%}"
        doubt = " (which may be chance)" if unsure else ""
        return f"{'raises' if row['change'] > 0 else 'lowers'} {metric} {size}{doubt}"

    return f"On {counted(result.auctions)}, the variant {verdict('revenue')} and {verdict('welfare')}."


def extremes(ledger: pl.DataFrame, amount: str, each_way: int = 8) -> pl.DataFrame:
    """Those who gain most and those who lose most."""
    change = pl.col(f"{amount}_change")
    moved = ledger.filter(change.abs() > 1e-9 * pl.col(f"{amount}_baseline").abs()).sort(
        change, "name", descending=True
    )
    return pl.concat([moved.filter(change > 0).head(each_way), moved.filter(change < 0).tail(each_way)])
