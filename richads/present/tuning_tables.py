"""The display table of tuned reserves beside today's, by segment."""

import functools

import polars as pl

from richads.analysis.result import Units
from richads.analysis.what_if.tuning_findings import Tuning
from richads.formatting import amount, count, percent, span
from richads.present.table import Cell, Column, Row, Scale, Table, field, label, table_of


def segments(tuned: Tuning, units: Units, most: int) -> Table:
    """Those that gain or lose most first."""
    rows = tuned.segments.sort(pl.col("contribution").abs(), descending=True, maintain_order=True).head(most)
    scale, baseline = Scale.of(rows["contribution"]), tuned.assumed.row("revenue")["baseline"] or 0
    signed = functools.partial(percent, signed=True)

    def proposed(row: Row) -> Cell:
        if row["kept"]:
            return Cell("as today", row["kept"])
        return Cell("at least " * row["at_least"] + amount(row["proposed"]))

    def gain(row: Row) -> Cell | str:
        if row["kept"] or row["contribution"] is None:
            return ""
        return Cell(units.total(row["contribution"] * baseline, signed=True), bar=scale.bar(row["contribution"]))

    def change(name: str) -> Column:
        return Column(units.bids.say(name), "In this segment, on its held-out auctions.")

    return table_of(
        rows,
        (label(" · ".join(tuned.goal.by) or "Segment"), field("segment")),
        ("Auctions", field("auctions", count)),
        (Column("Today", "The reserve."), lambda row: span(amount(row["today_low"]), amount(row["today_high"]))),
        (Column("Proposed", "The reserve."), proposed),
        (change("Revenue"), lambda row: "" if row["kept"] else signed(row["revenue_change"])),
        (change("{Clicks}"), lambda row: "" if row["kept"] else signed(row["clicks_change"])),
        (Column("Gain", "This segment's part of the whole change in revenue.", detail=units.period_of_all), gain),
    )
