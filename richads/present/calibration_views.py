"""The tables that set a replay beside production, and the histogram of the gaps between their prices."""

import altair as alt
import polars as pl

from richads.analysis.calibration.diagnosis import BINS_A_SIDE
from richads.formatting import amount, count, percent
from richads.mechanisms import catalog
from richads.present.chart_style import Chart
from richads.present.table import ACCENT, GREY, Cell, Column, Row, Table, field, label, table_of

_SAME_ADS = "The share of auctions in which exactly the logged ads are shown, in any order."
_SAME_PRICES = (
    "The share of auctions in which the ads match and every price is within 1% of the logged one, or within one unit "
    "of its last decimal."
)
_FULL_MATCH = "The share of auctions with the logged ads, at the logged prices if the log has any."
_REVENUE = "Total replayed revenue, after any fee, ÷ total logged revenue."


def matches(mechanisms: pl.DataFrame, with_names: bool = False) -> Table:
    """Those are the names that a command takes."""

    def named(row: Row) -> Cell:
        mechanism = catalog.parse(row["mechanism"])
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


def slices(table: pl.DataFrame) -> Table:
    facts = (label("Slice"), field("slice")), ("Auctions", field("auctions", count))
    misses = "Share of all disagreements", field("share_of_misses", percent)
    return table_of(table, *facts, (Column("Full match", _FULL_MATCH), field("reproduced", percent)), misses)


def auctions(table: pl.DataFrame) -> Table:
    differs = label("What differs"), field("same_ads", lambda same: "a price" if same else "the ads shown")
    revenues = ("Logged revenue", field("logged", amount)), ("Replayed revenue", field("replayed", amount))
    return table_of(table, (label("Auction"), field("auction_id")), differs, *revenues)


_SHARES = [0.01, 0.1, 0.25, 0.5, 1]


def gap_histogram(gaps: pl.DataFrame, kind: str, title: str) -> Chart:
    """The square-root scale keeps small bars visible beside the one at zero."""
    half_bar = 0.45 * pl.col("width")
    rows = gaps.filter(kind=kind).with_columns(start=pl.col("gap") - half_bar, end=pl.col("gap") + half_bar, zero=0.0)
    reach, number = (BINS_A_SIDE + 0.5) * rows["width"][0], "+.0%" if kind == "share" else "+,~f"
    axis = alt.Axis(format=number, tickCount=7, grid=False)
    x = alt.X("start:Q", title=title, axis=axis).scale(domain=[-reach, reach], nice=False)
    y = alt.Y("share:Q", title="Ads (square-root scale)").scale(type="sqrt").axis(format="%", values=_SHARES)
    colour = alt.when("datum.beyond").then(alt.value(GREY)).otherwise(alt.value(ACCENT))
    tips = [alt.Tooltip("gap:Q", title="Gap", format=number), alt.Tooltip("share:Q", title="Ads", format=".2%")]
    return alt.Chart(rows, height=220).mark_rect().encode(x, y, x2="end:Q", y2="zero:Q", color=colour, tooltip=tips)
