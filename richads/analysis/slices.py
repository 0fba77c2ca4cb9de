"""Where a mechanism or a change gains and loses: a leaderboard of all columns, one column in detail, and auctions."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from richads.analysis.metrics import RATED
from richads.analysis.result import Units
from richads.analysis.scorecard.scoring import FEW_AUCTIONS, Summary, score_groups, summary_of
from richads.analysis.scorecard.tally import SAME, Tally, ratio_of, tally
from richads.analysis.stats import groups, intervals
from richads.analysis.stats.groups import Grouping, GroupTotals
from richads.analysis.stats.intervals import Floats
from richads.analysis.stats.totals import blocks_of, layout_of, whole
from richads.analysis.what_if.bidders import advertiser_totals
from richads.analysis.what_if.bidders.reaction import NOBODY, Reaction
from richads.logs.model import ADVERTISER_COUNT, SETTING_COLUMNS
from richads.logs.slicing import Filter, columns_of
from richads.mechanisms.catalog import Mechanism
from richads.replay.engine import VCG, Replay, each_replay
from richads.replay.scenario import Proposal, Scenario
from richads.replay.selection import Piece, Selection
from richads.util.threads import Run, add_up

MOST_DIMENSIONS, WORST_AUCTIONS = 24, 10
CAVEAT = (
    "Slices of different columns overlap, so their amounts do not add up. The slices shown were picked for being "
    "extreme, so their effects may be smaller on new data."
)
_SCHEMA = {"dimension": pl.String, "group": pl.String, "slice": pl.String, "number": pl.Int64, "auctions": pl.Int64} | {
    name: pl.Float64
    for amount in RATED
    for name in ("share", f"{amount}_change", *intervals.Estimate().named(f"{amount}_relative_change"))
}
OVERLAP_CAVEAT = (
    "An auction counts in full in every group that one of its rows belongs to, so the groups overlap. To see what one "
    "advertiser or format itself gains or pays, see Who is hurt on the What-if page."
)


class Leaderboard(NamedTuple):
    """A change is the slice's part of the change per auction of the whole, so those of one dimension add up to it."""

    rows: pl.DataFrame  # as _SCHEMA
    filters: tuple[Filter, ...]  # by number
    notes: tuple[str, ...]
    reaction: str = "none"

    def ranked(self, amount: str, gains: bool = False) -> pl.DataFrame:
        return self.rows.sort(f"{amount}_change", "number", descending=[gains, False])

    def distinct_losses(self, amount: str) -> pl.DataFrame:
        """The largest first. Where slices of several columns have the very same loss, only one stays.

        That is the narrowest, but a column of the user's own, such as the country, goes before a setting.
        """
        change = pl.col(f"{amount}_change")
        same, is_setting = change.round_sig_figs(9), pl.col("dimension").is_in(SETTING_COLUMNS)
        losses = self.rows.filter(change < 0).sort(same, is_setting, "auctions", "number")
        return losses.filter(pl.col("dimension") == pl.col("dimension").first().over(same))


def dimensions(selection: Selection) -> list[str]:
    """All that could be ranked; the first MOST_DIMENSIONS are."""
    columns, unranked = columns_of(selection.log), (ADVERTISER_COUNT, selection.weighting.weight)
    names = [name for name in groups.sliceable_columns(selection.log) if columns[name].per_auction]
    return [ADVERTISER_COUNT, *(name for name in names if name not in unranked)]


def leaderboard(selection: Selection, proposal: Proposal, how: Reaction, run: Run) -> Leaderboard:
    return _board(selection, selection.total(run, _count_change, proposal, how, _groupings(selection, run)), 1, how)


def summarise_with_boards(selection: Selection, scenario: Scenario, run: Run) -> tuple[Summary, dict[str, Leaderboard]]:
    """The scorecard, and each simple mechanism against VCG, all from one replay."""
    simple = [mechanism for mechanism in scenario.parsed if mechanism.rule.family == "monotone"]
    groupings = _groupings(selection, run) if simple else []
    tallied, counted = add_up(each_replay(selection, scenario, run, _tally_and_count, simple, groupings))
    boards = {each.name: _board(selection, counted, side) for side, each in enumerate(simple, 1)}
    return summary_of(scenario, tallied), boards


def findings(board: Leaderboard, amount: str, gains: bool, subject: str, units: Units) -> Iterator[str]:
    """`subject` is who gains or loses, and against what."""
    change, relative = pl.col(f"{amount}_change"), f"{amount}_relative_change"
    verb, rows = "gains" if gains else "loses", board.ranked(amount, gains).filter(change > 0 if gains else change < 0)
    if rows.is_empty():
        yield f"{subject} {verb} {amount} in none of these slices."
        return
    top = rows.row(0, named=True)
    size = units.total(abs(top[f"{amount}_change"])) + " in the bids' currency" * (not units.currency)
    yield f"{subject} {verb} the most {amount} where {top['slice']}: {size} {units.period_of_all}."
    large = rows.filter(pl.col("auctions") >= FEW_AUCTIONS).drop_nulls(relative).sort(relative, descending=gains)
    for row in large.head(1).to_dicts():
        yield (
            f"In relative terms, among slices of at least {FEW_AUCTIONS} auctions, it {verb} the most where "
            f"{row['slice']}: {abs(row[relative]):.1%} of the {amount} there."
        )


def _groupings(selection: Selection, run: Run) -> list[Grouping]:
    return groups.choose_groupings(selection, dimensions(selection)[:MOST_DIMENSIONS], run)


def _count_change(proposal: Proposal, how: Reaction, groupings: Sequence[Grouping], piece: Piece) -> list[GroupTotals]:
    return _count_groups(Replay(piece, proposal.baseline), how.welfare_and_revenue(proposal, piece), groupings)


def _tally_and_count(
    replay: Replay, simple: list[Mechanism], groupings: list[Grouping]
) -> tuple[Tally, list[GroupTotals]]:
    sides = (advertiser_totals.welfare_and_revenue(replay, each) for each in (VCG, *simple))
    return tally(replay), _count_groups(replay, list(sides), groupings) if simple else []


def _count_groups(replay: Replay, sides: list[Floats], groupings: Sequence[Grouping]) -> list[GroupTotals]:
    """The amounts are the weight, and then each side's RATED."""
    solved = advertiser_totals.solved_by_all(sides)
    return groups.totals_by_group(replay, groupings, [np.ones(len(solved)), *np.concatenate(sides)], solved)


def _board(selection: Selection, counted: list[GroupTotals], side: int, how: Reaction = NOBODY) -> Leaderboard:
    layout, rows, filters = layout_of(selection.weighting), list[dict[str, Any]](), list[Filter]()
    for dimension in counted:
        weight, found = whole(dimension.totals[:, 0]).sum(), dimension.groups()
        named = [(group.filter, group) for group in found if group.filter]
        # A column with one value tells nothing apart, and one with a value for each auction is an id.
        if not weight or len(found) < 2 or (len(named) < len(found) and all(each.auctions == 1 for _, each in named)):
            continue
        for chosen, group in named:
            row: dict[str, Any] = {"dimension": chosen.column, "group": groups.label_of(chosen)}
            row |= {"slice": groups.describe(chosen), "number": len(filters), "auctions": group.auctions}
            row["share"] = whole(group.totals[0]) / weight
            for number, amount in enumerate(RATED, 1):
                count, before, after = group.totals[[0, number, number + side * len(RATED)]]
                change, relative = intervals.change_of_ratio(before, count, after, count, layout)
                row[f"{amount}_change"] = (change.value or 0.0) * row["share"]
                row |= relative.widened(how.errors.get(amount, 0), least=-1.0).named(f"{amount}_relative_change")
            rows.append(row)
            filters.append(chosen)
    notes = [CAVEAT]
    if left_out := dimensions(selection)[MOST_DIMENSIONS:]:
        notes.append(
            f"Only {MOST_DIMENSIONS} columns are ranked. That leaves out {len(left_out):,}, starting with "
            f"{left_out[0]}."
        )
    return Leaderboard(pl.DataFrame(rows, _SCHEMA), tuple(filters), tuple(notes))


class Breakdown(NamedTuple):
    """An auction is in every group in which it has a row, so the groups of an ad's column overlap."""

    table: pl.DataFrame  # a scorecard for each group, with its `number`, `label`, `small` and least cell `start`
    filters: tuple[Filter | None, ...]  # by number


def break_down(selection: Selection, scenario: Scenario, column: str, run: Run) -> Breakdown:
    (grouping,) = groups.choose_groupings(selection, [column], run)
    tallied, totals = add_up(each_replay(selection, scenario, run, _tally_groups, grouping))
    found = totals.groups()
    named = totals.extents["group", "start"].sort("group").with_row_index("number")
    named = named.with_columns(label=pl.Series(groups.label_of(each.filter) for each in found))
    table = named.join(score_groups(scenario, tallied.merged()), on="group", maintain_order="right").drop("group")
    return Breakdown(table.with_columns(small=pl.col("auctions") < FEW_AUCTIONS), tuple(each.filter for each in found))


def _tally_groups(replay: Replay, grouping: Grouping) -> tuple[Tally, GroupTotals]:
    members = grouping.members(replay.piece)
    pairs = members.select("position", "group").unique().sort(pl.all())
    return tally(replay, groups=pairs), GroupTotals.of(grouping, members, blocks_of(replay), [])


def worst_auctions(selection: Selection, scenario: Scenario, name: str, run: Run) -> pl.DataFrame:
    """For the scenario's one mechanism, by welfare or revenue; among equal ratios, the larger loss first.

    Welfare is measured against VCG's: against the optimum, a reserve's cost would be blamed on the rule.
    """
    return _worst(pl.concat(each_replay(selection, scenario, run, _worst_in_piece, name)))


def _worst_in_piece(replay: Replay, name: str) -> pl.DataFrame:
    amount, baseline = replay.expected(replay.mechanism, name), replay.expected(VCG, name)
    rows = replay.auctions.select("auction_id", advertisers=ADVERTISER_COUNT)
    rows = rows.with_columns(ratio=ratio_of(amount, baseline), amount=amount, baseline=baseline)
    return _worst(rows.filter(pl.col("ratio") < 1 - SAME))


def _worst(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.sort("ratio", pl.col("amount") - pl.col("baseline"), "auction_id").head(WORST_AUCTIONS)
