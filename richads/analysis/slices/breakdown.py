"""Where a mechanism does well or badly: by the groups of one column, and by single auction."""

import functools
from typing import NamedTuple

import polars as pl

from richads.analysis.scorecard.scoring import FEW_AUCTIONS, score_groups
from richads.analysis.scorecard.tally import Tally, baselines_of, merge_with, ratio_of, tally
from richads.analysis.stats import groups
from richads.analysis.stats.counting import SAME
from richads.analysis.stats.groups import Grouping, GroupTotals
from richads.analysis.stats.totals import blocks_of
from richads.logs.model import ADVERTISER_COUNT
from richads.logs.slicing import Filter
from richads.replay.engine import Replay
from richads.replay.scenario import Scenario
from richads.replay.selection import Piece, Selection
from richads.util.threads import Run

OVERLAP_CAVEAT = (
    "Each group holds the whole auctions in which it has a row, so the groups overlap. To see what one advertiser or "
    "format itself gains or pays, use Winners and losers on the What-if page."
)


class Breakdown(NamedTuple):
    """An auction is in every group in which it has a row, so the groups of an ad's column overlap."""

    table: pl.DataFrame  # a scorecard for each group, with its `number`, `label`, `small` and least cell `start`
    filters: tuple[Filter | None, ...]  # by number


def break_down(selection: Selection, scenario: Scenario, column: str, run: Run) -> Breakdown:
    (grouping,) = groups.choose_groupings(selection, [column], run)
    merged, totals = merge_with(run(functools.partial(_tally_groups, scenario, grouping), selection.pieces()))
    found = totals.groups()
    named = pl.DataFrame(
        [(each.number, each.start) for each in found], totals.extents["group", "start"].schema, orient="row"
    )
    named = named.with_row_index("number").with_columns(label=pl.Series(groups.label_of(each.filter) for each in found))
    table = named.join(score_groups(scenario, merged), on="group", maintain_order="right").drop("group")
    return Breakdown(table.with_columns(small=pl.col("auctions") < FEW_AUCTIONS), tuple(each.filter for each in found))


def _tally_groups(scenario: Scenario, grouping: Grouping, piece: Piece) -> tuple[Tally, GroupTotals]:
    replay, members = Replay(piece, scenario), grouping.members(piece)
    pairs = members.select("position", "group").unique().sort(pl.all())
    return tally(replay, groups=pairs), GroupTotals.of(grouping, members, blocks_of(replay), [])


def worst_auctions(selection: Selection, scenario: Scenario, name: str, run: Run, most: int = 10) -> pl.DataFrame:
    """For the scenario's one mechanism, by welfare or revenue; among equal ratios, the larger loss first.

    Welfare is measured against VCG's: against the optimum, a reserve's cost would be blamed on the rule.
    """
    found = pl.concat(run(functools.partial(_worst_in_piece, scenario, name, most), selection.pieces()))
    return _worst(found, most)


def _worst_in_piece(scenario: Scenario, name: str, most: int, piece: Piece) -> pl.DataFrame:
    replay = Replay(piece, scenario)
    amount, baseline = replay.expected(scenario.parsed[0], name), baselines_of(replay, "vcg")[name]
    rows = replay.auctions.select("auction_id", advertisers=ADVERTISER_COUNT).hstack(
        pl.DataFrame({"ratio": ratio_of(amount, baseline), "amount": amount, "baseline": baseline}, nan_to_null=True)
    )
    return _worst(rows.filter(pl.col("ratio") < 1 - SAME), most)


def _worst(rows: pl.DataFrame, most: int) -> pl.DataFrame:
    return rows.sort("ratio", pl.col("amount") - pl.col("baseline"), "auction_id").head(most)
