"""The display table of tuned reserves beside today's, by segment."""

import functools

import polars as pl

from richads.analysis.result import Units
from richads.analysis.what_if.tuning.reserves import NO_CLEAR_GAIN, OVER_THE_LIMIT, TOO_SMALL
from richads.analysis.what_if.wording.tuned_reserves import Tuning
from richads.formatting import amount, count, percent
from richads.present.table import Cell, Column, Row, Scale, Table, field, label, table_of

# The values of the column `kept` are public, so only their display is reworded.
_WHY_KEPT = {TOO_SMALL: "too few auctions", NO_CLEAR_GAIN: "no significant gain", OVER_THE_LIMIT: "over the loss limit"}


def segments(tuned: Tuning, units: Units, most: int) -> Table:
    """Those that gain or lose most first."""
    rows = tuned.segments.sort(pl.col("contribution").abs(), descending=True, maintain_order=True).head(most)
    scale, baseline = Scale.of(rows["contribution"]), tuned.assumed.row("revenue")["baseline"] or 0
    signed = functools.partial(percent, signed=True)

    def proposed(row: Row) -> Cell:
        if row["kept"]:
            return Cell("unchanged", _WHY_KEPT[row["kept"]])
        return Cell("at least " * row["at_least"] + units.with_currency(amount(row["proposed"])))

    def gain(row: Row) -> Cell | str:
        if row["kept"] or row["contribution"] is None:
            return ""
        return Cell(units.total(row["contribution"] * baseline, signed=True), bar=scale.bar(row["contribution"]))

    def change(name: str) -> Column:
        return Column(units.bids.say(name), "The change in this segment, measured on its held-out auctions.")

    about_gain = "This segment's contribution to the overall change in revenue."
    return table_of(
        rows,
        (label(" · ".join(tuned.goal.by) or "Segment"), field("segment")),
        (Column("Auctions", detail="in both halves"), field("auctions", count)),
        (Column("Today's reserve"), lambda row: units.reserves(row["today_low"], row["today_high"])),
        (Column("Proposed"), proposed),
        (change("Revenue"), lambda row: "" if row["kept"] else signed(row["revenue_change"])),
        (change("{Clicks}"), lambda row: "" if row["kept"] else signed(row["clicks_change"])),
        (Column("Gain", about_gain, detail=units.period_of_all), gain),
    )
