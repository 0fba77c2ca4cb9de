"""The display tables of a what-if: its reactions, its changes, who gains and loses, and the best reserves."""

import functools

import polars as pl

from richads.analysis.metrics import HEADLINE, LEDGER, METRICS, Metric, for_unit
from richads.analysis.result import Units
from richads.analysis.stats.intervals import Estimate
from richads.analysis.what_if.advice import Advice
from richads.analysis.what_if.forecast import Results, WhatIf
from richads.formatting import MISSING, amount, percent, span
from richads.present.scorecard_tables import mechanism_cell
from richads.present.table import Cell, Column, Row, Scale, Shown, Table, field, label, signed_span, table_of
from richads.settings import REACTIONS

MEANINGS = {
    "none": "bids as logged",
    "profit": "each bids what earns it most",
    "return": "the same spend ÷ value",
    "spend": "bids fall, but never rise",
    "budget": "",
}
# The column that a reaction adds to the advertisers' ledger.
_OWN_NUMBERS = {
    "multiplier": Column("Multiplier", "What the advertiser multiplies all its bids by, under this reaction."),
    "value_ratio": Column("Value ÷ bid", "The advertiser's inferred values ÷ its logged bids."),
}
_HELD_OUT = "Against the variant's present reserve, on the half of the auctions that took no part in the choice."


def _metric_cell(metric: Metric, units: Units) -> Cell:
    return Cell(units.bids.say(metric.label), "" if metric.unit == "price" else units.period)


def _relative_cell(result: WhatIf, metric: str, scale: Scale, detail: str = "") -> Cell:
    relative = result.relative(metric)
    lean = result.sign(metric) if METRICS[metric].more_is_better else None
    details = "\n".join(each for each in (signed_span(relative), detail) if each not in ("", MISSING))
    return Cell(percent(relative.value, signed=True), details, bar=scale.interval(relative, lean))


def reactions(results: Results, advice: Advice, units: Units) -> Table:
    """A column for each reaction: first those that the advice weighs, and last the first hours."""
    first_hours, groups = results["none"], dict.fromkeys(advice.weighed, "Once advertisers adapt")
    groups |= {name: "Not in the verdict" for name in results if name not in (*groups, "none")}
    keeps_bids = results["profit"].changes.equals(first_hours.changes)
    groups |= {} if keeps_bids else {"none": "Before they adapt"}
    shown, rows = [results[name] for name in groups], []
    for name in HEADLINE:
        scale = Scale.around_zero(end for each in shown for end in each.relative(name))  # which a row's bars share
        write = functools.partial(units.write, METRICS[name])
        cells = (_relative_cell(each, name, scale, write(each.change(name).value, True)) for each in shown)
        at_values = results["profit"].row(name)["baseline"] if name == "welfare" else None
        logged = write(first_hours.row(name)["baseline"])
        other = "" if write(at_values) in (MISSING, logged) else f"{write(at_values)} at\ninferred values"
        rows.append([_metric_cell(METRICS[name], units), Cell(logged, other), *cells])
    columns = [_reaction_column(each, groups[each.reaction], keeps_bids) for each in shown]
    return Table([label("Measure"), Column("Baseline"), *columns], rows)


def _reaction_column(result: WhatIf, group: str, keeps_bids: bool) -> Column:
    name, limited = result.reaction, result.how.limited_share
    meaning = (
        "bids stay as logged, so this is the first hours too" if keeps_bids and name == "profit" else MEANINGS[name]
    )
    meaning = meaning if limited is None else f"{limited:.0%} of spend is limited by budgets"
    title = REACTIONS[name] + ("" if result.settled else " (unsettled)")
    return Column(title, detail=meaning if result.how.has_figures else "the bids do not reveal values", group=group)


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
    scale, rows = Scale.of(moved[f"{what}_change"]), []
    own = [each for each in _OWN_NUMBERS if each in moved.columns and result.reaction != "none"]
    for row in moved.iter_rows(named=True):
        change, baseline = row[f"{what}_change"], row[f"{what}_baseline"]
        relative = percent(change / baseline, signed=True) if baseline > 0 else MISSING
        cells = [Cell(row["name"]), Cell(write(change / result.weight, True), bar=scale.bar(change)), Cell(relative)]
        rows.append([*cells, *(Cell(MISSING if row[each] is None else f"× {row[each]:.2f}") for each in own)])
    columns = [label(name), Column(f"Change in {what}", detail=units.period), Column("Relative")]
    return Table([*columns, *map(_OWN_NUMBERS.__getitem__, own)], rows)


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
