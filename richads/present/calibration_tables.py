"""The tables that set a replay beside production."""

import polars as pl

from richads.formatting import amount, count, percent, span
from richads.mechanisms import catalog
from richads.mechanisms.catalog import PRODUCTION
from richads.present.table import Cell, Column, Row, Table, field, label, table_of

_SAME_ADS = "The share of auctions in which exactly the logged ads are shown, in any order."
_SAME_PRICES = (
    "The share of auctions in which the ads match and every price is within 1% of the logged one, or within one unit "
    "of its last decimal."
)
_FULL_MATCH = "The share of auctions with the logged ads, at the logged prices if the log has any."
_REVENUE = "Total replayed revenue, after any fee, ÷ total logged revenue."


def matches(mechanisms: pl.DataFrame, with_names: bool = False, fitted: bool = False) -> Table:
    """Those are the names that a command takes. If it is `fitted`, the first row is Production."""

    def named(row: Row) -> Cell:
        mechanism = catalog.parse(row["mechanism"])
        if fitted and mechanism.name == mechanisms["mechanism"][0]:
            return Cell(PRODUCTION.label, mechanism.name if with_names else mechanism.label, PRODUCTION.colour)
        return Cell(mechanism.label, mechanism.name * with_names, mechanism.colour)

    return table_of(
        mechanisms,
        (label("Mechanism"), named),
        (Column("Same ads", _SAME_ADS), field("same_ads", percent)),
        (
            Column("Revenue vs production", _REVENUE),
            field("revenue_ratio", lambda ratio: percent(ratio and round(ratio, 3))),
        ),
        (Column("Same ads and prices", _SAME_PRICES), field("same_prices", percent)),
    )


def position_factors(table: pl.DataFrame) -> Table:
    def interval(row: Row) -> Cell:
        return Cell(span(f"{row['low']:.2f}", f"{row['high']:.2f}") if row["position"] > 1 else "")

    facts = (
        ("Position", field("position", count)),
        ("Clicks", field("clicks", count)),
        ("Factor", field("factor", "{:.2f}".format)),
    )
    return table_of(table, *facts, ("95% confidence interval", interval))


def slices(table: pl.DataFrame) -> Table:
    facts = (label("Slice"), field("slice")), ("Auctions", field("auctions", count))
    misses = "Share of all disagreements", field("share_of_misses", percent)
    return table_of(table, *facts, (Column("Full match", _FULL_MATCH), field("reproduced", percent)), misses)


def auctions(table: pl.DataFrame) -> Table:
    differs = label("What differs"), field("same_ads", lambda same: "a price" if same else "the ads shown")
    revenues = ("Logged revenue", field("logged", amount)), ("Replayed revenue", field("replayed", amount))
    return table_of(table, (label("Auction"), field("auction_id")), differs, *revenues)
