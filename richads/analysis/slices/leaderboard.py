"""Where a change gains or loses: the groups of all the auctions' own columns at once, from one replay."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from richads.analysis.result import Money
from richads.analysis.scorecard.scoring import FEW_AUCTIONS, Summary, pieces_for, summary_of
from richads.analysis.scorecard.tally import Tally, merge, tally
from richads.analysis.stats import groups, intervals
from richads.analysis.stats.groups import Grouping
from richads.analysis.stats.intervals import Floats
from richads.analysis.stats.totals import blocks_of, layout_of, whole
from richads.analysis.what_if import advertiser_totals, forecast, reaction
from richads.analysis.what_if.advertiser_totals import Multipliers
from richads.logs.model import ADVERTISER_COUNT
from richads.logs.slicing import Filter, columns_of
from richads.mechanisms.catalog import Mechanism
from richads.replay.engine import VCG, Replay
from richads.replay.scenario import Proposal, Scenario
from richads.replay.selection import Piece, Selection
from richads.util.threads import Run

MOST_DIMENSIONS = 24
CAVEAT = (
    "Slices of different columns overlap, so their amounts do not add up. They were picked for being extreme, so new "
    "data may look milder."
)
_AMOUNTS = ("welfare", "revenue")
_SCHEMA = {"dimension": pl.String, "group": pl.String, "slice": pl.String, "number": pl.Int64, "auctions": pl.Int64} | {
    name: pl.Float64
    for amount in _AMOUNTS
    for name in ("share", f"{amount}_change", *intervals.Estimate().named(f"{amount}_relative_change"))
}


class Leaderboard(NamedTuple):
    """A change is the slice's part of the change per auction of the whole, so those of one dimension add up to it."""

    rows: pl.DataFrame  # as _SCHEMA
    filters: tuple[Filter, ...]  # by number
    notes: tuple[str, ...]

    def ranked(self, amount: str, gains: bool = False) -> pl.DataFrame:
        return self.rows.sort(f"{amount}_change", "number", descending=[gains, False])


class _Counted(NamedTuple):
    """For one dimension."""

    totals: Floats  # [group, the weight and then each side's _AMOUNTS, cell]
    extents: pl.DataFrame  # each group's auctions, and its least and greatest cell


def dimensions(selection: Selection) -> list[str]:
    """All that could be ranked; the first MOST_DIMENSIONS are."""
    columns, unranked = columns_of(selection.log), (ADVERTISER_COUNT, selection.weighting.weight)
    names = [name for name in groups.sliceable_columns(selection.log) if columns[name].per_auction]
    return [ADVERTISER_COUNT, *(name for name in names if name not in unranked)]


def leaderboard(selection: Selection, proposal: Proposal, reaction_name: str, run: Run) -> Leaderboard:
    forecast.check_proposal(selection.log, proposal)
    how = reaction.settle(selection, proposal, [reaction_name], run)[reaction_name]
    return of_settled(selection, proposal, reaction_name, how, run)


def of_settled(
    selection: Selection, proposal: Proposal, reaction_name: str, how: reaction.Settled, run: Run
) -> Leaderboard:
    groupings = _groupings(selection, run)
    found = run(functools.partial(_count_change, proposal, how.multipliers, groupings), selection.pieces())
    board = _board(selection, groupings, functools.reduce(_merge, found), side=1)
    return board._replace(notes=(*board.notes, *forecast.reaction_notes(reaction_name, how, proposal)))


def summarise_with_boards(selection: Selection, scenario: Scenario, run: Run) -> tuple[Summary, dict[str, Leaderboard]]:
    """The scorecard, and each simple mechanism against VCG, all from one replay."""
    simple = [mechanism for mechanism in scenario.parsed if mechanism.rule.family == "monotone"]
    groupings, counted = _groupings(selection, run) if simple else [], list[_Counted]()

    def tallies() -> Iterator[Tally]:
        task = functools.partial(_tally_and_count, scenario, simple, groupings)
        for each, more in run(task, pieces_for(selection, scenario)):
            counted[:] = _merge(counted, more) if counted else more
            yield each

    summary = summary_of(scenario, merge(tallies()))
    return summary, {each.name: _board(selection, groupings, counted, side) for side, each in enumerate(simple, 1)}


def findings(board: Leaderboard, amount: str, gains: bool, subject: str, money: Money) -> Iterator[str]:
    """`subject` is who gains or loses, and against what."""
    change, relative = pl.col(f"{amount}_change"), f"{amount}_relative_change"
    verb, rows = "gains" if gains else "loses", board.ranked(amount, gains).filter(change > 0 if gains else change < 0)
    if rows.is_empty():
        yield f"{subject} {verb} {amount} in none of these slices."
        return
    top = rows.row(0, named=True)
    size = f"{money.total(abs(top[f'{amount}_change']))} {money.period_of_all}"
    yield f"{subject} {verb} most {amount} where {top['slice']}: {size}."
    large = rows.filter(pl.col("auctions") >= FEW_AUCTIONS).drop_nulls(relative).sort(relative, descending=gains)
    for row in large.head(1).to_dicts():
        yield (
            f"For its size, among slices of {FEW_AUCTIONS} auctions or more, it {verb} most where {row['slice']}: "
            f"{abs(row[relative]):.1%} of the {amount} there."
        )


def _groupings(selection: Selection, run: Run) -> list[Grouping]:
    return groups.choose_groupings(selection, dimensions(selection)[:MOST_DIMENSIONS], run)


def _count_change(
    proposal: Proposal, multipliers: Multipliers | None, groupings: Sequence[Grouping], piece: Piece
) -> list[_Counted]:
    baseline, variant = Replay(piece, proposal.baseline), Replay(piece, proposal.variant)
    sides = [
        advertiser_totals.welfare_and_revenue(baseline),
        advertiser_totals.welfare_and_revenue(variant, multipliers=multipliers),
    ]
    return _count(baseline, groupings, sides)


def _tally_and_count(
    scenario: Scenario, simple: list[Mechanism], groupings: Sequence[Grouping], piece: Piece
) -> tuple[Tally, list[_Counted]]:
    replay = Replay(piece, scenario)
    if not simple:
        return tally(replay), []
    sides = [advertiser_totals.welfare_and_revenue(replay, each) for each in (VCG, *simple)]
    return tally(replay), _count(replay, groupings, sides)


def _count(replay: Replay, groupings: Sequence[Grouping], sides: list[Floats]) -> list[_Counted]:
    cells, solved, counted = blocks_of(replay), advertiser_totals.solved_by_all(sides), []
    amounts = np.concatenate([np.ones((1, len(solved))), *sides])
    extents = {"auctions": pl.len().cast(pl.Int64), "start": pl.min("cell"), "end": pl.max("cell")}
    for grouping in groupings:
        members = groups.cells(replay.piece, grouping.column).with_columns(group=grouping.group_of(pl.col("cell")))
        apart = cells.split(members["group"].to_numpy(), grouping.count)
        totals = np.array([apart.totals(row, solved).reshape(grouping.count, -1) for row in amounts])
        counted.append(_Counted(totals.swapaxes(0, 1), members.filter(solved).group_by("group").agg(**extents)))
    return counted


def _merge(first: list[_Counted], second: list[_Counted]) -> list[_Counted]:
    extents = pl.sum("auctions"), pl.min("start"), pl.max("end")
    return [
        _Counted(one.totals + other.totals, pl.concat([one.extents, other.extents]).group_by("group").agg(extents))
        for one, other in zip(first, second, strict=True)
    ]


def _board(selection: Selection, groupings: Sequence[Grouping], counted: list[_Counted], side: int) -> Leaderboard:
    layout, rows, filters = layout_of(selection.weighting), list[dict[str, Any]](), list[Filter]()
    for grouping, (totals, extents) in zip(groupings, counted, strict=True):
        weight = whole(totals[:, 0]).sum()
        named = extents.filter(pl.col("group") != grouping.other).sort("group")
        # A column with one value tells nothing apart, and one with a value for each auction is an id.
        if not weight or extents.height < 2 or (named.height < extents.height and named["auctions"].max() == 1):
            continue
        for group, auctions, start, end in named.iter_rows():
            chosen = grouping.filter_for(group, start, end)
            assert chosen
            row: dict[str, Any] = {"dimension": chosen.column, "group": groups.label_of(chosen), "slice": str(chosen)}
            row |= {"number": len(filters), "auctions": auctions, "share": whole(totals[group, 0]) / weight}
            for number, amount in enumerate(_AMOUNTS, 1):
                count, before, after = totals[group, [0, number, number + side * len(_AMOUNTS)]]
                change, relative = intervals.change_of_ratio(before, count, after, count, layout)
                row[f"{amount}_change"] = (change.value or 0.0) * row["share"]
                row |= relative.named(f"{amount}_relative_change")
            rows.append(row)
            filters.append(chosen)
    notes = [CAVEAT]
    if left_out := dimensions(selection)[MOST_DIMENSIONS:]:
        notes.append(f"Only {MOST_DIMENSIONS} columns are ranked: {len(left_out):,} are not, from {left_out[0]} on.")
    return Leaderboard(pl.DataFrame(rows, _SCHEMA), tuple(filters), tuple(notes))
