"""The display tables of a tuning: the proposal beside its runners-up, and its floors beside today's."""

import functools

import polars as pl

from richads.analysis.result import Units
from richads.analysis.what_if.tuning.by_segment import NO_CLEAR_GAIN, OVER_THE_LIMIT, TOO_SMALL
from richads.analysis.what_if.tuning.goal import TODAY
from richads.analysis.what_if.tuning.proposal import Option, Tuning
from richads.analysis.what_if.wording.advice import CONDITIONS, OBSTACLES
from richads.formatting import amount, count, counted, percent, written
from richads.logs.model import BidUnit
from richads.present.table import Cell, Column, Row, Scale, Table, field, label, table_of
from richads.present.what_if_tables import relative_cell

# The values of the column `kept` are public, so only their display is reworded.
_WHY_KEPT = {TOO_SMALL: "too few auctions", NO_CLEAR_GAIN: "no significant gain", OVER_THE_LIMIT: "over the loss limit"}
_VERDICTS = {
    "unknown": "No verdict",
    "neutral": "No significant change",
    "launch": "Launch",
    "keep": "Keep today's",
    "depends": "It depends",
}


def listed_options(tuned: Tuning) -> tuple[Option, ...]:
    """Changing nothing has a row only beside other mechanisms."""
    return (tuned.proposal, *tuned.runners_up) if tuned.change or tuned.goal.others else tuned.runners_up


def options(tuned: Tuning, bids: BidUnit) -> Table:
    shown, rows = listed_options(tuned), []
    scale = Scale.around_zero(end for each in shown for end in each.result.finite_range("revenue"))
    for each in shown:
        assert each.result.advice
        name = "Proposal" if each is tuned.proposal else "Runner-up"
        name += f": {each.candidate.name}" if each.candidate.name != TODAY.name or tuned.goal.others else ""
        worst = each.measured.worst
        cells = [
            relative_cell(
                one,
                metric,
                scale if metric == "revenue" else None,
                "" if one.reaction == "adapted" else CONDITIONS[one.reaction],
            )
            for metric, one in ((metric, each.result.forecasts[worst[metric]]) for metric in worst)  # type: ignore[index]
        ]
        why = [OBSTACLES[obstacle][0] for obstacle in each.result.advice.decision.obstacles]
        why += [] if each.measured.holds(tuned.goal, 0) else ["breaks a limit"]
        why += (
            ["no significant gain in the search"]
            if each.measured.is_significant and not each.tried.is_significant
            else []
        )
        why += [counted(len(each.warnings), "warning")] if each.warnings else []
        verdict = Cell(_VERDICTS[each.result.advice.verdict], "; ".join(why))
        rows.append(
            [Cell(name, "as it is" if each.words == "none" else each.words.replace("; ", "\n")), *cells, verdict]
        )
    columns = map(Column, ("Revenue", bids.say("{Clicks}"), "Welfare"))
    return Table([label("Auction"), *columns, label("Verdict")], rows)


def segments(tuned: Tuning, units: Units, most: int) -> Table:
    """Those that gain or lose most first."""
    rows = tuned.segments.sort(pl.col("contribution").abs(), descending=True, maintain_order=True).head(most)
    scale, baseline = Scale.of(rows["contribution"]), tuned.assumed.row("revenue")["baseline"] or 0
    signed = functools.partial(percent, signed=True)

    def proposed(row: Row) -> Cell:
        if row["kept"]:
            return Cell("unchanged", _WHY_KEPT[row["kept"]])
        if row["factor"] is not None:
            return Cell(f"× {written(row['factor'])}")
        return Cell("at least " * row["at_least"] + units.with_currency(amount(row["proposed"])))

    def gain(row: Row) -> Cell | str:
        if not row["contribution"]:
            return ""
        return Cell(units.total(row["contribution"] * baseline, signed=True), bar=scale.bar(row["contribution"]))

    def change(name: str) -> Column:
        return Column(
            units.bids.say(name), "What the whole proposal changes in this segment, measured on its held-out auctions."
        )

    about_gain = "This segment's contribution to the overall change in revenue."
    return table_of(
        rows,
        (label(" · ".join(tuned.goal.by) or "Segment"), field("segment")),
        (Column("Auctions", detail="in both halves"), field("auctions", count)),
        (Column("Today's reserve"), lambda row: units.reserves(row["today_low"], row["today_high"])),
        (Column("Proposed"), proposed),
        (change("Revenue"), field("revenue_change", signed)),
        (change("{Clicks}"), field("clicks_change", signed)),
        (Column("Gain", about_gain, detail=units.period_of_all), gain),
    )
