"""The display tables of a what-if: its reactions, its changes, who gains and loses, and the best reserves."""

import functools

import polars as pl

from richads.analysis.metrics import HEADLINE, LEDGER, METRICS, Metric, for_unit
from richads.analysis.result import Units
from richads.analysis.stats.intervals import Estimate
from richads.analysis.what_if import advice
from richads.analysis.what_if.advice import Results
from richads.analysis.what_if.forecast import WhatIf
from richads.formatting import MISSING, amount, percent, span
from richads.present.scorecard_tables import mechanism_cell
from richads.present.table import Cell, Column, Row, Scale, Shown, Table, field, label, signed_span, table_of
from richads.settings import REACTIONS

_HELD_OUT = "Against the variant's present reserve, on the half of the auctions that took no part in the choice."


def _metric_cell(metric: Metric, units: Units, remark: str = "") -> Cell:
    period = "" if metric.unit == "price" else units.period
    return Cell(units.bids.say(metric.label), "\n".join(filter(None, [period, remark])))


def _relative_cell(result: WhatIf, metric: str, scale: Scale, detail: str = "") -> Cell:
    relative = result.relative(metric)
    lean = advice.sign(result, metric) if METRICS[metric].more_is_better else None
    details = "\n".join(filter(None, [signed_span(relative), detail]))
    return Cell(percent(relative.value, signed=True), details, bar=scale.interval(relative, lean))


def reactions(results: Results, units: Units) -> Table:
    """A column for each reaction. The bars of a row share a scale."""
    rows = []
    for name in HEADLINE:
        scale = Scale.around_zero(end for each in results.values() for end in each.relative(name))
        write, baseline = functools.partial(units.write, METRICS[name]), results["none"].row(name)["baseline"]
        title = _metric_cell(METRICS[name], units, "signs disagree" if advice.signs_differ(results, name) else "")
        cells = (_relative_cell(each, name, scale, write(each.change(name).value, True)) for each in results.values())
        rows.append([title, Cell(write(baseline)), *cells])
    titles = [REACTIONS[name] + ("" if each.settled else " (unsettled)") for name, each in results.items()]
    columns = [Column(title, detail=advice.MEANINGS[name]) for title, name in zip(titles, results, strict=True)]
    return Table([label("Measure"), Column("Baseline"), *columns], rows)


def changes(result: WhatIf, units: Units) -> Table:
    scale, rows = Scale.around_zero(end for name in METRICS for end in result.relative(name)), []
    for name, metric in for_unit(METRICS, units.bids).items():
        write, row = functools.partial(units.write, metric), result.row(name)
        change, low, high = (write(each, True) for each in result.change(name))
        amounts = Cell(write(row["baseline"])), Cell(write(row["variant"])), Cell(change, span(low, high))
        rows.append([_metric_cell(metric, units), *amounts, _relative_cell(result, name, scale)])
    paired = "Beneath it, its 95% interval. Both sides see the same auctions."
    titles = [Column("Baseline"), Column("Variant"), Column("Change", paired), Column("Relative change", paired)]
    return Table([label("Measure"), *titles], rows)


def winners_and_losers(moved: pl.DataFrame, name: str, what: str, result: WhatIf, units: Units) -> Table:
    """`moved` has rows of one of the result's ledgers, and `what` is one of its amounts."""
    write = functools.partial(units.write, LEDGER[what])
    scale, multiplied = Scale.of(moved[f"{what}_change"]), "multiplier" in moved.columns and result.reaction != "none"
    rows = []
    for row in moved.iter_rows(named=True):
        change, baseline = row[f"{what}_change"], row[f"{what}_baseline"]
        relative = percent(change / baseline, signed=True) if baseline > 0 else MISSING
        cells = [Cell(row["name"]), Cell(write(change / result.weight, True), bar=scale.bar(change)), Cell(relative)]
        rows.append([*cells, Cell(f"× {row['multiplier']:.2f}")] if multiplied else cells)
    columns = [label(name), Column(f"Change in {what}", detail=units.period), Column("Relative")]
    multiplier = Column("Multiplier", "What the advertiser multiplies all its bids by, under this reaction.")
    return Table([*columns, multiplier] if multiplied else columns, rows)


def best_reserves(table: pl.DataFrame) -> Table:
    def changes(reaction: str, prefix: str) -> list[Shown]:
        def revenue(row: Row) -> Cell:
            change = Estimate.from_row(row, f"{prefix}revenue_change")
            unsettled = "" if row.get(f"{prefix}settled", True) else "\nunsettled"
            return Cell(percent(change.value, signed=True), signed_span(change) + unsettled)

        welfare = field(f"{prefix}welfare_change", functools.partial(percent, signed=True))
        column = functools.partial(Column, meaning=_HELD_OUT, group=REACTIONS[reaction])
        return [(column("Revenue"), revenue), (column("Welfare"), welfare)]

    def mechanism(row: Row) -> Cell:
        return mechanism_cell(row["mechanism"], f"measured on {row['held_out_auctions']:,} other auctions")

    def reserve(row: Row) -> Cell:
        value = "as it is" if row["reserve"] is None else amount(row["reserve"])
        return Cell(value, "end of the range" * row["at_range_end"])

    best = Column("Best reserve", "For revenue, if nobody reacts."), reserve
    return table_of(table, (label("Mechanism"), mechanism), best, *changes("none", ""), *changes("return", "return_"))
