"""Where a replay departs from the log: by slice and by auction."""

import functools
from typing import NamedTuple

import numpy as np
import polars as pl

from richads.analysis.calibration.matching import match_of, price_step
from richads.analysis.stats import groups
from richads.analysis.stats.groups import Grouping, GroupTotals
from richads.analysis.stats.totals import whole
from richads.logs.model import SETTING_COLUMNS
from richads.logs.slicing import Filter, columns_of
from richads.replay import logged
from richads.replay.engine import LOGGED, Replay
from richads.replay.scenario import Scenario
from richads.replay.selection import Piece, Selection
from richads.util.threads import Run, add_up

MOST_COLUMNS, FEWEST_IN_SLICE, MOST_SLICES, MOST_AUCTIONS = 12, 30, 5, 1000


class Diagnosis(NamedTuple):
    slices: pl.DataFrame  # slice, auctions, reproduced, share_of_misses
    filters: tuple[Filter, ...]  # of those slices
    auctions: pl.DataFrame  # the largest differences in revenue: auction_id, same_ads, logged, replayed
    disagreeing: int


def diagnose(selection: Selection, scenario: Scenario, run: Run) -> Diagnosis:
    """For the scenario's one mechanism, without edits."""
    skipped = "auction_id", "synthetic", *SETTING_COLUMNS
    names = [name for name, column in columns_of(selection.log).items() if column.per_auction and name not in skipped]
    groupings = groups.choose_groupings(selection, names[:MOST_COLUMNS], run)
    task = functools.partial(_diagnose_piece, scenario, price_step(selection.log, run), groupings)
    worst, totals = pl.DataFrame(), list[tuple[int, list[GroupTotals]]]()
    for largest, *more in run(task, selection.pieces()):
        worst, totals = _largest(pl.concat([worst, largest], how="diagonal")), [add_up([*totals, tuple(more)])]
    misses, by_group = totals[0]
    return Diagnosis(*_worst_slices(by_group), worst, misses)


def _diagnose_piece(
    scenario: Scenario, step: float, groupings: list[Grouping], piece: Piece
) -> tuple[pl.DataFrame, int, list[GroupTotals]]:
    """The largest misses, the number of all, and by group the weight of all auctions and of those missed."""
    replay, record, mechanism = Replay(piece, scenario), logged.record_of(piece), scenario.parsed[0]
    same, sound = match_of(replay, mechanism, step), record.fault == 0
    missed = sound & ~(same.prices if record.priced else same.ads)
    revenues = {"logged": replay.outcomes(LOGGED).revenue, "replayed": replay.expected(mechanism, "revenue")}
    auctions = pl.DataFrame(
        {"auction_id": replay.auctions["auction_id"], "same_ads": same.ads} | revenues, nan_to_null=True
    )
    by_group = groups.totals_by_group(replay, groupings, [np.ones(len(sound)), missed], sound)
    return _largest(auctions.filter(missed)), int(missed.sum()), by_group


def _largest(auctions: pl.DataFrame) -> pl.DataFrame:
    return auctions.sort(-(pl.col("logged") - pl.col("replayed")).abs(), "auction_id").head(MOST_AUCTIONS)


def _worst_slices(dimensions: list[GroupTotals]) -> tuple[pl.DataFrame, tuple[Filter, ...]]:
    """Ranked by how far their misses exceed the average, in standard errors. Within three, it may well be chance."""
    (all_weight, all_missed), found = whole(dimensions[0].totals).sum(axis=0), []
    rate = all_missed / all_weight
    for group in (group for dimension in dimensions for group in dimension.groups()):
        weight, missed = whole(group.totals)
        if group.filter and group.auctions >= FEWEST_IN_SLICE and weight and 0 < rate < 1:
            errors = (missed / weight - rate) / (rate * (1 - rate) / group.auctions) ** 0.5
            row = str(group.filter), group.auctions, 1 - missed / weight, missed / all_missed
            found += [(-errors, row, group.filter)] * int(errors > 3)
    found = sorted(found, key=lambda each: each[:2])[:MOST_SLICES]
    schema = {"slice": pl.String, "auctions": pl.Int64, "reproduced": pl.Float64, "share_of_misses": pl.Float64}
    return pl.DataFrame([row for _, row, _ in found], schema, orient="row"), tuple(chosen for *_, chosen in found)
