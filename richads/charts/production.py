"""The tables and the histogram that set a replay beside production."""

import altair as alt
import polars as pl

from richads.analysis.production.price_gaps import BINS_A_SIDE
from richads.charts.style import Chart
from richads.charts.table import ACCENT, GREY, Cell, Column, Table, amount, label, percent
from richads.charts.tables import label_of, mechanism_cell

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


def price_gaps(gaps: pl.DataFrame, kind: str, title: str) -> Chart:
    """The square-root scale keeps small bars visible beside the one at zero."""
    rows = gaps.filter(kind=kind).with_columns(
        start=pl.col("gap") - 0.45 * pl.col("width"), end=pl.col("gap") + 0.45 * pl.col("width"), zero=0.0
    )
    reach, number = (BINS_A_SIDE + 0.5) * rows["width"][0], "+.0%" if kind == "share" else "+,~f"
    axis = alt.Axis(format=number, tickCount=7, grid=False)
    return (
        alt.Chart(rows)
        .mark_rect()
        .encode(
            x=alt.X("start:Q", title=title, axis=axis, scale=alt.Scale(domain=[-reach, reach], nice=False)),
            x2="end:Q",
            y=alt.Y(
                "share:Q",
                title="Ads (square-root scale)",
                scale=alt.Scale(type="sqrt"),
                axis=alt.Axis(format="%", values=[0.01, 0.1, 0.25, 0.5, 1]),
            ),
            y2="zero:Q",
            color=alt.when("datum.beyond").then(alt.value(GREY)).otherwise(alt.value(ACCENT)),
            tooltip=[
                alt.Tooltip("gap:Q", title="Gap", format=number),
                alt.Tooltip("share:Q", title="Ads", format=".2%"),
            ],
        )
        .properties(height=220)
    )
