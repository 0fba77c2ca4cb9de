"""Where a mechanism does well or badly: by group, by slice and by single auction."""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import polars as pl

from richads.analysis import groups
from richads.analysis.groups import Grouping
from richads.analysis.scorecard import FEW_AUCTIONS, score_groups, summarise
from richads.analysis.stats.counting import SAME
from richads.analysis.stats.tally import Tally, baselines_of, merge, ratio_of, tally
from richads.logs.log import ADVERTISER_COUNT, Log
from richads.logs.slicing import Filter, columns_of
from richads.replay.engine import Replay
from richads.replay.pieces import Piece, Selection
from richads.replay.scenario import Scenario
from richads.tasks import Run

MOST_RANKED_COLUMNS = 12
OVERLAP_CAVEAT = (
    "Each group holds the whole auctions in which it has a row, so the groups overlap. To see what one advertiser or "
    "format itself gains or pays, use Winners and losers on the What-if page."
)
RANKING_CAVEAT = (
    f"Slices of {FEW_AUCTIONS} auctions or more. They were picked for being low, so new data may look better."
)


class Breakdown(NamedTuple):
    """An auction is in every group in which it has a row, so the groups of an ad's column overlap."""

    table: pl.DataFrame  # a scorecard for each group, with its `number`, `label`, `small` and least cell `start`
    filters: tuple[Filter | None, ...]  # by number


def break_down(
    selection: Selection, scenario: Scenario, column: str, run: Run, welfare_baseline: str | None = None
) -> Breakdown:
    grouping, extents = groups.choose_grouping(selection, column, run), []

    def tallies() -> Iterator[Tally]:
        for each, extent in run(
            functools.partial(_tally_groups, scenario, grouping, welfare_baseline), selection.pieces()
        ):
            extents.append(extent)
            yield each

    cards = score_groups(scenario, merge(tallies()))
    found = pl.concat(extents).group_by("group").agg(pl.min("start"), pl.max("end")).sort("group")
    filters = tuple(grouping.filter_for(*row) for row in found.iter_rows())
    found = found.with_row_index("number").with_columns(label=pl.Series(map(groups.label_of, filters)))
    table = found.join(cards, on="group", maintain_order="right").drop("group", "end")
    return Breakdown(table.with_columns(small=pl.col("auctions") < FEW_AUCTIONS), filters)


def _tally_groups(
    scenario: Scenario, grouping: Grouping, welfare_baseline: str | None, piece: Piece
) -> tuple[Tally, pl.DataFrame]:
    cells = groups.cells(piece, grouping.column, grouping.kind).with_columns(group=grouping.group_of(pl.col("cell")))
    members = cells.select("position", "group").unique().sort(pl.all())
    extents = cells.group_by("group").agg(start=pl.min("cell"), end=pl.max("cell"))
    return tally(Replay(piece, scenario), welfare_baseline, members), extents


def sliceable_columns(log: Log) -> list[str]:
    """The auction's own columns first."""
    columns = [column for column in columns_of(log).values() if column.name not in ("auction_id", "synthetic")]
    fixed = ("space_limit", "max_ads", "reserve")
    return [column.name for column in sorted(columns, key=lambda each: (not each.per_auction, each.name in fixed))]


def worst_slices(
    selection: Selection, scenario: Scenario, measure: str, run: Run
) -> tuple[pl.DataFrame, tuple[Filter, ...]]:
    """For the scenario's one mechanism, the groups of the auction-level columns that fall furthest below its average.

    Small groups are left out, since they would top the list by chance. Welfare is measured against VCG's, here and
    in `worst_auctions`: against the optimum, a reserve's cost would be blamed on the rule.
    """
    overall = summarise(selection, scenario, run, "vcg").scorecard[measure][0]
    columns = columns_of(selection.log)
    names = [
        name for name in sliceable_columns(selection.log) if columns[name].per_auction and name != ADVERTISER_COUNT
    ]
    found: list[tuple[dict[str, Any], Filter]] = []
    for name in [*names[:MOST_RANKED_COLUMNS], ADVERTISER_COUNT] if overall is not None else []:
        table, filters = break_down(selection, scenario, name, run, "vcg")
        for row in table.filter(~pl.col("small"), pl.col(measure) < overall - SAME).iter_rows(named=True):
            if chosen := filters[row["number"]]:
                found.append((row, chosen))
    found = sorted(found, key=lambda each: each[0][measure])[:10]
    rows = [
        (
            str(chosen),
            row["auctions"],
            row[measure],
            row[f"{measure}_low"],
            row[f"{measure}_high"],
            row[measure] - overall,
        )
        for row, chosen in found
    ]
    schema = {"slice": pl.String, "auctions": pl.Int64} | dict.fromkeys(["ratio", "low", "high", "gap"], pl.Float64)
    return pl.DataFrame(rows, schema=schema, orient="row"), tuple(chosen for _, chosen in found)


def worst_auctions(selection: Selection, scenario: Scenario, measure: str, run: Run, most: int = 10) -> pl.DataFrame:
    """For the scenario's one mechanism; among equal ratios, the larger loss first."""
    found = pl.concat(run(functools.partial(_worst_in_piece, scenario, measure, most), selection.pieces()))
    return _worst(found, most)


def _worst_in_piece(scenario: Scenario, measure: str, most: int, piece: Piece) -> pl.DataFrame:
    replay = Replay(piece, scenario)
    name = measure.removesuffix("_ratio")
    amount, baseline = replay.expected(scenario.parsed[0], name), baselines_of(replay, "vcg")[name]
    rows = replay.auctions.select("auction_id", advertisers=ADVERTISER_COUNT).hstack(
        pl.DataFrame({"ratio": ratio_of(amount, baseline), "amount": amount, "baseline": baseline}, nan_to_null=True)
    )
    return _worst(rows.filter(pl.col("ratio") < 1 - SAME), most)


def _worst(rows: pl.DataFrame, most: int) -> pl.DataFrame:
    return rows.sort("ratio", pl.col("amount") - pl.col("baseline"), "auction_id").head(most)
