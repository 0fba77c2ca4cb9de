"""The display tables of a what-if: its reactions, its changes, who gains and loses, and candidates."""

import functools
from collections.abc import Sequence

import polars as pl

from richads.analysis.metrics import HEADLINE, LEDGER, METRICS, Metric, for_unit, paid_for
from richads.analysis.result import Units, describe_settings
from richads.analysis.what_if.forecast.candidates import Contest, Judged
from richads.analysis.what_if.forecast.figures import Results, WhatIf, extremes
from richads.analysis.what_if.wording import summary
from richads.analysis.what_if.wording.advice import CONDITIONS, Advice
from richads.formatting import MISSING, capitalised, counted, listed, percent, span
from richads.logs.model import BidUnit, Log
from richads.present.table import Bar, Cell, Column, Row, Scale, Shown, Table, field, label, signed_span, table_of
from richads.present.what_if_sides import describe_side
from richads.replay.scenario import Scenario
from richads.settings import REACTIONS

MEANINGS = {
    "none": "first hours after launch",
    "profit": "each bids what earns it the most",
    "return": "each keeps its return on ad spend",
    "spend": "bids fall if spend would rise",
}
# The column that a reaction adds to the advertisers' ledger.
_OWN_NUMBERS = {
    "multiplier": Column("Multiplier", "What the advertiser multiplies all its bids by, under this reaction."),
    "value_ratio": Column("Value ÷ bid", "The advertiser's inferred values ÷ its logged bids."),
}
VERDICTS = {
    "unknown": "No verdict",
    "neutral": "No significant change",
    "launch": "Launch",
    "keep": "Keep the baseline",
    "depends": "It depends",
}
ABOUT_BARS = (
    "Each bar is the 95% confidence interval of a change: green for better, red for worse, blue for neither, and grey "
    "if it is not significant. To be significant, a change must also exceed the model's own error."
)
_ABOUT_THE_BASELINE = (
    f"The baseline, replayed on the logged bids. Its welfare takes bids as values. Where “{REACTIONS['profit']}” "
    "infers values from the bids, that column's change in welfare is measured from a second baseline, at those values."
)
_SIDES = "baseline", "variant", "change"


def _metric_cell(metric: Metric, units: Units) -> Cell:
    return Cell(units.bids.say(metric.label), "" if metric.unit == "price" else units.period)


def _relative_cell(result: WhatIf, metric: str, scale: Scale | None, detail: str = "") -> Cell:
    relative = result.relative(metric)
    lean = result.sign(metric) if METRICS[metric].more_is_better else None
    remark = _why_not_significant(result, metric) if scale and lean == 0 else ""
    details = "\n".join(each for each in (signed_span(relative), detail, remark) if each not in ("", MISSING))
    return Cell(percent(relative.value, signed=True), details, bar=scale.interval(relative, lean) if scale else None)


def _why_not_significant(result: WhatIf, metric: str) -> str:
    """Of a change that is not significant."""
    relative = result.relative(metric)
    if not relative.value:
        return "" if relative.value is None else "no change"
    if relative.low is None:
        return "too few auctions to tell"
    if relative.sign:
        return f"too small to trust: within\nthe model's error of {percent(result.how.least_change)}"
    return "not significant"


def reactions(results: Results, advice: Advice, units: Units) -> Table:
    """A column for each reaction: first those that the advice weighs, and last that with bids unchanged."""
    same_bids, groups = results["none"], dict.fromkeys(advice.weighed, "Once advertisers adapt")
    groups |= {name: "For reference" for name in results if name not in (*groups, "none")}
    keeps_bids = results["profit"].changes.equals(same_bids.changes)
    groups |= {} if keeps_bids else {"none": "Before they adapt"}
    shown, rows = [results[name] for name in groups], []
    for name in HEADLINE:
        scale = Scale.around_zero(end for each in shown for end in each.relative(name))  # which a row's bars share
        write = functools.partial(units.write, METRICS[name])
        cells = (_relative_cell(each, name, scale, write(each.change(name).value, True)) for each in shown)
        at_values = results["profit"].row(name)["baseline"] if name == "welfare" else None
        logged = write(same_bids.row(name)["baseline"])
        inferred = f"with bids as values;\n{write(at_values)}\nwith values inferred\nfor “{REACTIONS['profit']}”"
        other = "" if write(at_values) in (MISSING, logged) else inferred
        rows.append([_metric_cell(METRICS[name], units), Cell(logged, other), *cells])
    columns = [_reaction_column(each, groups[each.reaction], keeps_bids) for each in shown]
    return Table([label("Measure"), Column("Baseline", _ABOUT_THE_BASELINE), *columns], rows)


def _reaction_column(result: WhatIf, group: str, keeps_bids: bool) -> Column:
    name, constrained = result.reaction, result.how.limited_share
    if not result.how.has_figures:
        meaning = "values cannot be inferred"
    elif constrained is not None:
        meaning = f"{constrained:.0%} of spend is budget-constrained"
    else:
        meaning = "the same as with bids unchanged" if keeps_bids and name == "profit" else MEANINGS[name]
    return Column(REACTIONS[name] + " (not converged)" * (not result.how.converged), detail=meaning, group=group)


def changes(result: WhatIf, units: Units) -> Table:
    scale, rows = Scale.around_zero(end for name in METRICS for end in result.relative(name)), []
    for name, metric in for_unit(METRICS, units.bids).items():
        write, row = functools.partial(units.write, metric), result.row(name)
        change, low, high = (write(each, True) for each in result.change(name))
        amounts = Cell(write(row["baseline"])), Cell(write(row["variant"])), Cell(change, span(low, high))
        rows.append([_metric_cell(metric, units), *amounts, _relative_cell(result, name, scale)])
    paired = "Its 95% confidence interval is below it. The baseline and the variant are replayed on the same auctions."
    titles = [Column("Baseline"), Column("Variant"), Column("Change", paired), Column("Relative change", paired)]
    return Table([label("Measure"), *titles], rows)


def winners_and_losers(
    ledger: pl.DataFrame, name: str, ranked_by: str, result: WhatIf, units: Units, **most: int
) -> Table:
    """Of one of the result's ledgers: those who lose most by one of `rankings`, and then those who gain most.

    `most` are the limits of `extremes`.
    """
    clicks, amounts = paid_for(units.bids), for_unit(LEDGER, units.bids)
    ledger = summary.with_prices(ledger, clicks)
    if ranked_by == clicks and extremes(ledger, clicks, **most).is_empty():
        ranked_by = "price"
    moved = extremes(ledger, ranked_by, **most)
    scale, all_spend = Scale.of(moved[f"{ranked_by}_change"]), ledger["spend_baseline"].sum()

    def bar(row: Row, what: str) -> Bar | None:
        return scale.bar(row[f"{what}_change"]) if what == ranked_by else None

    def change(what: str) -> Shown:
        def show(row: Row) -> Cell:
            change, baseline = row[f"{what}_change"], row[f"{what}_baseline"]
            change *= abs(change) > 1e-9 * abs(baseline)  # or it is rounding alone
            relative = f" ({percent(change / baseline, signed=True, decimals=0)})" if baseline > 0 and change else ""
            return Cell(units.write(LEDGER[what], change / result.weight, True) + relative, bar=bar(row, what))

        return Column(amounts[what].label, group=f"Change {units.period}"), show

    def price(row: Row) -> Cell:
        return Cell(percent(row["price_rise"], signed=True), bar=bar(row, "price"))

    share = "Share of spend", lambda row: percent(row["spend_baseline"] / all_spend if all_spend else None)
    own = [
        (column, field(each, lambda number: MISSING if number is None else f"× {number:.2f}"))
        for each, column in _OWN_NUMBERS.items()
        if each in moved.columns and result.reaction != "none"
    ]
    changes = *map(change, amounts), (Column(units.bids.say("{Price}"), detail="change"), price)
    return table_of(moved, (label(name), field("name")), share, *changes, *own)


def rankings(bids: BidUnit) -> dict[str, str]:
    """The usual one first."""
    return {each: f"By {each}" for each in (paid_for(bids), "price", *for_unit(LEDGER, bids))}


def plain_ledger(ledger: pl.DataFrame, name: str) -> pl.DataFrame:
    """With titles in place of its columns' names."""
    titles = {"name": name} | {each: column.title for each, column in _OWN_NUMBERS.items()}
    titles |= {f"{what}_{side}": f"{each.label}, {side}" for what, each in LEDGER.items() for side in _SIDES}
    return ledger.rename(titles, strict=False)


def candidates(judged: Sequence[Judged], reactions: Sequence[str], reaction: str, log: Log) -> Table:
    """Revenue under each of the reactions; welfare and clicks under the one."""
    known = [each.result.forecasts for each in judged if each.result and each.result.forecasts]
    scale = Scale.around_zero(end for each in known for name in reactions for end in each[name].relative("revenue"))
    order, rows = [*reactions[1:], reactions[0]], []  # bids unchanged last, as for one variant
    for (name, variant, remark), result, held_out, warnings in judged:
        mechanism = variant.parsed[0]
        about = "; ".join([*[mechanism.label] * (mechanism.label not in name), describe_settings(log, variant)])
        details = "\n".join(filter(None, [about, remark, "on the held-out half" * held_out]))
        cells = [Cell(name, details, mechanism.colour)]
        if not result or not result.forecasts or not result.advice:
            rows.append([*cells, *[Cell(MISSING)] * (len(order) + 2), Cell("No result", " ".join(warnings))])
            continue
        cells += [_relative_cell(result.forecasts[each], "revenue", scale) for each in order]
        cells += [_relative_cell(result.forecasts[reaction], each, None) for each in ("welfare", "clicks")]
        why = [*result.advice.obstacles, *[counted(len(warnings), "warning")] * bool(warnings)]
        rows.append([*cells, Cell(VERDICTS[result.advice.verdict], "; ".join(why))])
    columns = [Column(REACTIONS[each], group="Revenue") for each in order]
    columns += [Column(log.bids.say(each), group=capitalised(CONDITIONS[reaction])) for each in ("Welfare", "{Clicks}")]
    return Table([label("Candidate"), *columns, label("Verdict")], rows)


def about_candidates(contest: Contest, baseline: Scenario, log: Log) -> str:
    against = f"Changes against the baseline ({describe_side(log, baseline)})"
    if not (goal := contest.goal):
        return f"{against}, with 95% confidence intervals."
    by = f" by {listed(goal.by)}" if goal.by else ""
    limit = (
        ""
        if goal.max_click_loss is None
        else log.bids.say(f", with a limit of {percent(goal.max_click_loss)} on lost {{clicks}}")
    )
    return (
        f"{against}, with 95% confidence intervals. Each candidate's reserves are tuned{by} for the most revenue "
        f"{CONDITIONS[goal.reaction]}{limit}. The first row is the baseline, tuned in the same way."
    )


def candidate_rows(judged: Sequence[Judged]) -> pl.DataFrame:
    rows = [
        summary.all_changes(result.forecasts).select(
            pl.lit(candidate.name).alias("candidate"), pl.lit(result.advice.verdict).alias("verdict"), pl.all()
        )
        for candidate, result, *_ in judged
        if result and result.forecasts and result.advice
    ]
    return pl.concat(rows) if rows else pl.DataFrame(schema={"candidate": pl.String})
