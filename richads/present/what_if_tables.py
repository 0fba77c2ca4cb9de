"""The display tables of a what-if: its reactions, its changes, and who gains and loses."""

import functools
from collections.abc import Sequence

import polars as pl

from richads.analysis.metrics import LEDGER, METRICS, SIDE_EFFECTS, Metric, for_unit, paid_for
from richads.analysis.result import Units
from richads.analysis.what_if.forecast.figures import Results, WhatIf
from richads.analysis.what_if.forecast.ledgers import extremes, with_prices
from richads.formatting import MISSING, percent
from richads.logs.model import BidUnit
from richads.present.table import Bar, Cell, Column, Row, Scale, Shown, Table, field, label, signed_span, table_of
from richads.settings import REACTIONS, STRATEGIES

# The columns that a reaction adds to the advertisers' ledger.
_OWN_NUMBERS = {
    "multiplier": Column("Bids", "What all the bids are multiplied by, in this forecast."),
    "value_ratio": Column("Value ÷ bid", "The advertiser's inferred values ÷ its logged bids."),
}
ABOUT_BARS = (
    "Each bar is a change's range: its 95% confidence interval or the model's own error, whichever reaches further. It "
    "is green for better, red for worse, blue for neither, and grey if the change is not significant."
)
_ABOUT_WELFARE = "Welfare takes bids as values, except those of advertisers who seek profit, whose values are inferred."
_SIDES = {"baseline": "today", "variant": "after", "change": "change"}


def _metric_cell(metric: Metric, units: Units) -> Cell:
    return Cell(units.bids.say(metric.label), "" if metric.unit == "price" else units.period)


def relative_cell(result: WhatIf, metric: str, scale: Scale | None, detail: str = "") -> Cell:
    relative = result.finite_range(metric)
    lean = None if relative.sign and not METRICS[metric].more_is_better else result.sign(metric)
    remark = ""
    if scale and lean == 0 and relative.value:
        remark = "too few auctions to tell" if relative.low is None else "not significant"
    details = "\n".join(each for each in (signed_span(relative), detail, remark) if each not in ("", MISSING))
    return Cell(percent(relative.value, signed=True), details, bar=scale.interval(relative, lean) if scale else None)


def reactions(results: Results, units: Units) -> Table:
    """A column for each forecast."""
    rows = []
    for name, metric in for_unit(METRICS, units.bids).items():
        scale = Scale.around_zero(
            end for each in results.values() for end in each.finite_range(name)
        )  # for the whole row
        write = functools.partial(units.write, metric)
        cells = (relative_cell(each, name, scale, write(each.change(name).value, True)) for each in results.values())
        rows.append([_metric_cell(metric, units), *cells])
    return Table([label("Change in", _ABOUT_WELFARE), *map(_reaction_column, results.values())], rows)


def _reaction_column(result: WhatIf) -> Column:
    details = [] if result.how.has_figures else ["values cannot be inferred"]
    details += [] if result.how.converged else ["not converged"]
    if result.how.limited_share is not None:
        details.append(f"{result.how.limited_share:.0%} of spend is budget-constrained")
    return Column(REACTIONS[result.reaction], detail="; ".join(details))


def changes(result: WhatIf, units: Units, metrics: Sequence[str] = SIDE_EFFECTS) -> Table:
    scale, rows = Scale.around_zero(end for name in metrics for end in result.finite_range(name)), []
    for name in metrics:
        write, row = functools.partial(units.write, METRICS[name]), result.row(name)
        amounts = write(row["baseline"]), write(row["variant"]), write(row["change"], True)
        rows.append([_metric_cell(METRICS[name], units), *map(Cell, amounts), relative_cell(result, name, scale)])
    titles = (
        Column("Today"),
        Column("After"),
        Column("Change"),
        Column("Relative change", ABOUT_BARS, detail="with its range"),
    )
    return Table([label("Measure", _ABOUT_WELFARE), *titles], rows)


def winners_and_losers(
    ledger: pl.DataFrame, name: str, ranked_by: str, result: WhatIf, units: Units, **most: int
) -> Table:
    """Of one of the result's ledgers: those who lose most by one of `rankings`, and then those who gain most.

    `most` are the limits of `extremes`.
    """
    clicks = paid_for(units.bids)
    ledger = with_prices(ledger, clicks)
    if ranked_by == clicks and extremes(ledger, clicks, **most).is_empty():
        ranked_by = "price"
    return _ledger(extremes(ledger, ranked_by, **most), ledger, name, ranked_by, result, units)


def by_strategy(result: WhatIf, units: Units) -> Table | None:
    """Nothing, unless there are several."""
    if result.strategies.height < 2:
        return None
    ledger = with_prices(result.strategies, paid_for(units.bids)).with_columns(pl.col("name").replace(STRATEGIES))
    return _ledger(ledger, ledger, "Strategy", "spend", result, units)


def _ledger(shown: pl.DataFrame, whole: pl.DataFrame, name: str, ranked_by: str, result: WhatIf, units: Units) -> Table:
    amounts = {
        each: metric for each, metric in LEDGER.items() if each in (paid_for(units.bids), "spend", "surplus", ranked_by)
    }
    scale, all_spend = Scale.of(shown[f"{ranked_by}_change"]), whole["spend_baseline"].sum()

    def bar(row: Row, what: str) -> Bar | None:
        return scale.bar(row[f"{what}_change"]) if what == ranked_by else None

    def change(what: str) -> Shown:
        def show(row: Row) -> Cell:
            change, baseline = row[f"{what}_change"], row[f"{what}_baseline"]
            change *= abs(change) > 1e-9 * abs(baseline)  # or it is rounding alone
            share = change / baseline if baseline > 0 else 0
            relative = f" ({percent(share, signed=True, decimals=int(abs(share) < 0.105))})" if share else ""
            return Cell(units.write(LEDGER[what], change / result.weight, True) + relative, bar=bar(row, what))

        return Column(amounts[what].label, group=f"Change {units.period}"), show

    def price(row: Row) -> Cell:
        return Cell(percent(row["price_rise"], signed=True), bar=bar(row, "price"))

    who = label(name), lambda row: Cell(row["name"], STRATEGIES.get(row.get("strategy", ""), ""))
    share = "Share of spend", lambda row: percent(row["spend_baseline"] / all_spend if all_spend else None)
    own = [
        (column, field(each, lambda number: MISSING if number is None else f"× {number:.2f}"))
        for each, column in [item for item in _OWN_NUMBERS.items() if item[0] in shown.columns][:1]
        if result.how.market
    ]
    changes = *map(change, amounts), (Column(units.bids.say("{Price}"), detail="change"), price)
    return table_of(shown, who, share, *changes, *own)


def rankings(bids: BidUnit) -> dict[str, str]:
    """The usual one first."""
    return {each: f"By {each}" for each in (paid_for(bids), "price", *for_unit(LEDGER, bids))}


def plain_ledger(ledger: pl.DataFrame, name: str) -> pl.DataFrame:
    """With titles in place of its columns' names."""
    titles = {"name": name, "strategy": "Strategy"} | {each: column.title for each, column in _OWN_NUMBERS.items()}
    for side, word in _SIDES.items():
        titles |= {f"{what}_{side}": f"{each.label}, {word}" for what, each in LEDGER.items()}
    return ledger.rename(titles, strict=False)
