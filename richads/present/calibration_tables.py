"""The tables that set a replay beside production."""

import polars as pl

from richads.formatting import amount, count, percent
from richads.present.scorecard_tables import label_of, mechanism_cell
from richads.present.table import Column, Table, field, label, table_of

_SAME_ADS = "The share of auctions in which just the logged ads are shown, in any order."
_SAME_PRICES = "The share in which, besides, every price is within 1% of the logged one, or within its last decimal."
_REVENUE = "Total replayed revenue ÷ total logged revenue."


def matches(mechanisms: pl.DataFrame) -> Table:
    return table_of(
        mechanisms,
        (label("Mechanism"), lambda row: mechanism_cell(row["mechanism"], row["mechanism"], label_of)),
        (Column("Same ads", _SAME_ADS), field("same_ads", percent)),
        (Column("Same ads and prices", _SAME_PRICES), field("same_prices", percent)),
        (Column("Revenue vs production", _REVENUE), field("revenue_ratio", percent)),
    )


def slices(table: pl.DataFrame) -> Table:
    facts = (label("Slice"), field("slice")), ("Auctions", field("auctions", count))
    misses = "Share of all disagreements", field("share_of_misses", percent)
    return table_of(table, *facts, ("Reproduced", field("reproduced", percent)), misses)


def auctions(table: pl.DataFrame) -> Table:
    differs = label("What differs"), field("same_ads", lambda same: "a price" if same else "the ads shown")
    revenues = ("Logged revenue", field("logged", amount)), ("Replayed revenue", field("replayed", amount))
    return table_of(table, (label("Auction"), field("auction_id")), differs, *revenues)
