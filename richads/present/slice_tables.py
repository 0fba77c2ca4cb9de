"""The display tables of slices: the leaderboard, and the worst auctions."""

from typing import Any

import polars as pl

from richads.analysis.result import Units
from richads.analysis.scorecard.scoring import FEW_AUCTIONS
from richads.analysis.slices.leaderboard import Leaderboard
from richads.analysis.stats.intervals import Estimate
from richads.formatting import amount, count, percent
from richads.logs.slicing import Filter
from richads.present.table import Cell, Column, Scale, Table, field, label, signed_span, table_of

ROWS = 5


def _row(title: str, row: dict[str, Any], what: str, scale: Scale, units: Units) -> list[Cell]:
    change, relative = row[f"{what}_change"], Estimate.from_row(row, f"{what}_relative_change")
    few = f", only {row['auctions']:,}" if row["auctions"] < FEW_AUCTIONS else ""
    return [
        Cell(title, f"{percent(row['share'])} of auctions{few}"),
        Cell(units.total(change, signed=True), bar=scale.bar(change)),
        Cell(percent(relative.value, signed=True), signed_span(relative)),
    ]


def _columns(title: str, what: str, units: Units) -> list[Column]:
    relative = Column("Relative", f"The change in the slice's own total {what}, with its 95% interval.")
    part = f"The slice's part of the whole change in {what}."
    return [label(title), Column(what.capitalize(), part, detail=units.period_of_all), relative]


def by_dimension(board: Leaderboard, what: str, gains: bool, units: Units) -> list[tuple[Table, list[Filter]]]:
    """A table of each dimension's leading groups, with their filters. The dimension with the leader comes first."""
    ranked = board.ranked(what, gains)
    scale, tables = Scale.of(ranked.group_by("dimension").head(ROWS)[f"{what}_change"]), []
    for (dimension,), rows in ranked.group_by("dimension", maintain_order=True):
        columns, leading = _columns(str(dimension), what, units), rows.head(ROWS).to_dicts()
        columns[0] = columns[0]._replace(detail=f"{ROWS} of {rows.height}" if rows.height > ROWS else "")
        table = Table(columns, [_row(row["group"], row, what, scale, units) for row in leading])
        tables.append((table, [board.filters[row["number"]] for row in leading]))
    return tables


def largest_losses(board: Leaderboard, what: str, units: Units) -> Table:
    """Across all dimensions."""
    rows = board.ranked(what).filter(pl.col(f"{what}_change") < 0).head(ROWS)
    scale = Scale.of(rows[f"{what}_change"])
    shown = [_row(row["slice"], row, what, scale, units) for row in rows.to_dicts()]
    return Table(_columns("Slice", what, units), shown)


def worst_auctions(auctions: pl.DataFrame, what: str) -> Table:
    facts = (label("Auction"), field("auction_id")), ("Advertisers", field("advertisers", count))
    amounts = (what.capitalize(), field("amount", amount)), (f"VCG's {what}", field("baseline", amount))
    return table_of(auctions, *facts, ("Ratio", field("ratio", percent)), *amounts)
