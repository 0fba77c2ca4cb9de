"""Where a replay departs from the log: by slice and by auction."""

import functools
from typing import NamedTuple

import numpy as np
import polars as pl

from richads.analysis.calibration.matching import match_of, price_step
from richads.analysis.stats import groups
from richads.analysis.stats.groups import Grouping
from richads.logs.model import SETTINGS
from richads.logs.slicing import Filter, columns_of
from richads.mechanisms.machinery.records import Floats
from richads.replay import logged
from richads.replay.engine import LOGGED, Replay
from richads.replay.scenario import Scenario
from richads.replay.selection import Piece, Selection, weights_of
from richads.util.threads import Run

MOST_COLUMNS, FEWEST_IN_SLICE, MOST_SLICES, MOST_AUCTIONS = 12, 30, 5, 1000


class Diagnosis(NamedTuple):
    slices: pl.DataFrame  # slice, auctions, reproduced, share_of_misses
    filters: tuple[Filter, ...]  # of those slices
    auctions: pl.DataFrame  # the largest differences in revenue: auction_id, same_ads, logged, replayed
    disagreeing: int


def diagnose(selection: Selection, scenario: Scenario, run: Run) -> Diagnosis:
    """For the scenario's one mechanism, without edits."""
    skipped = "auction_id", "synthetic", *SETTINGS
    names = [name for name, column in columns_of(selection.log).items() if column.per_auction and name not in skipped]
    groupings = tuple(groups.choose_groupings(selection, names[:MOST_COLUMNS], run))
    task = functools.partial(_diagnose_piece, scenario, price_step(selection.log, run), groupings)
    misses, weighed, worst, tables = 0, np.zeros(2), pl.DataFrame(), [pl.DataFrame()] * len(groupings)
    for found in run(task, selection.pieces()):
        misses, weighed = misses + found.misses, weighed + found.weighed
        worst = _largest(pl.concat([worst, found.worst], how="diagonal"))
        tables = [_by_group(pl.concat(pair, how="diagonal")) for pair in zip(tables, found.tables, strict=True)]
    return Diagnosis(*_worst_slices(groupings, tables, *weighed), worst, misses)


class _Found(NamedTuple):
    misses: int
    weighed: Floats  # all auctions, and those missed
    worst: pl.DataFrame
    tables: list[pl.DataFrame]


def _diagnose_piece(scenario: Scenario, step: float, groupings: tuple[Grouping, ...], piece: Piece) -> _Found:
    replay, record, mechanism = Replay(piece, scenario), logged.record_of(piece), scenario.parsed[0]
    same, sound, weights = match_of(replay, mechanism, step), record.fault == 0, weights_of(piece)
    auctions = pl.DataFrame(
        {
            "auction_id": replay.auctions["auction_id"],
            "position": np.arange(len(sound), dtype=np.uint32),
            "same_ads": same.ads,
            "logged": replay.outcomes(LOGGED).revenue,
            "replayed": replay.expected(mechanism, "revenue"),
            "weight": weights,
            "is_missed": ~(same.prices if record.priced else same.ads),
        },
        nan_to_null=True,
    ).filter(sound)
    auctions = auctions.with_columns(auctions=1, missed=pl.col("weight") * pl.col("is_missed"))
    tables = [
        _by_group(
            groups.cells(piece, each.column)
            .with_columns(group=each.group_of(pl.col("cell")), start="cell", end="cell")
            .join(auctions, on="position")
        )
        for each in groupings
    ]
    missed = auctions.filter("is_missed").select("auction_id", "same_ads", "logged", "replayed")
    weighed = np.array(auctions.select(pl.sum("weight", "missed")).row(0))
    return _Found(missed.height, weighed, _largest(missed), tables)


def _by_group(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.group_by("group").agg(pl.min("start"), pl.max("end"), pl.sum("auctions", "weight", "missed"))


def _largest(auctions: pl.DataFrame) -> pl.DataFrame:
    return auctions.sort(-(pl.col("logged") - pl.col("replayed")).abs(), "auction_id").head(MOST_AUCTIONS)


def _worst_slices(
    groupings: tuple[Grouping, ...], tables: list[pl.DataFrame], weight: float, missed: float
) -> tuple[pl.DataFrame, tuple[Filter, ...]]:
    """Ranked by how far their misses exceed the average, in standard errors. Within three, it may well be chance."""
    rate, found = missed / weight, []
    for grouping, table in zip(groupings, tables, strict=True):
        for row in table.filter(pl.col("auctions") >= FEWEST_IN_SLICE, pl.col("weight") > 0).iter_rows(named=True):
            excess = row["missed"] / row["weight"] - rate
            chosen = grouping.filter_for(row["group"], row["start"], row["end"])
            if chosen and 0 < rate < 1 and (errors := excess / (rate * (1 - rate) / row["auctions"]) ** 0.5) > 3:
                found.append((errors, chosen, row))
    found = sorted(found, key=lambda each: (-each[0], str(each[1])))[:MOST_SLICES]
    rows = [
        (str(chosen), row["auctions"], 1 - row["missed"] / row["weight"], row["missed"] / missed)
        for _, chosen, row in found
    ]
    schema = {"slice": pl.String, "auctions": pl.Int64, "reproduced": pl.Float64, "share_of_misses": pl.Float64}
    return pl.DataFrame(rows, schema, orient="row"), tuple(chosen for _, chosen, _ in found)
