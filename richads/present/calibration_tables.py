"""The tables that set a replay beside production."""

import polars as pl

from richads.formatting import amount, percent
from richads.present.scorecard_tables import label_of, mechanism_cell
from richads.present.table import Cell, Column, Table, label

_SAME_ADS = "The share of auctions in which just the logged ads are shown, in any order."
_SAME_PRICES = "The share in which, besides, every price is within 1% of the logged one, or within its last decimal."


def matches(mechanisms: pl.DataFrame) -> Table:
    columns = [
        label("Mechanism"),
        Column("Same ads", _SAME_ADS),
        Column("Same ads and prices", _SAME_PRICES),
        Column("Revenue vs production", "Total replayed revenue ÷ total logged revenue."),
    ]
    rows = mechanisms.select("mechanism", "same_ads", "same_prices", "revenue_ratio").rows()
    return Table(
        columns,
        [[mechanism_cell(name, name, label_of), *(Cell(percent(each)) for each in shares)] for name, *shares in rows],
    )


def slices(table: pl.DataFrame) -> Table:
    return Table(
        [label("Slice"), Column("Auctions"), Column("Reproduced"), Column("Share of all disagreements")],
        [
            [Cell(name), Cell(f"{count:,}"), *(Cell(percent(each)) for each in shares)]
            for name, count, *shares in table.rows()
        ],
    )


def auctions(table: pl.DataFrame) -> Table:
    return Table(
        [label("Auction"), label("What differs"), Column("Logged revenue"), Column("Replayed revenue")],
        [
            [Cell(name), Cell("a price" if same_ads else "the ads shown"), Cell(amount(theirs)), Cell(amount(ours))]
            for name, same_ads, theirs, ours in table.rows()
        ],
    )
