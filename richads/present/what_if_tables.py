"""The display tables of a what-if: its reactions, its changes, who gains and loses, and the best reserves."""

from collections.abc import Callable
from typing import Any

import polars as pl

from richads.analysis.result import Money
from richads.analysis.stats.intervals import Estimate
from richads.analysis.what_if import advice
from richads.analysis.what_if.advice import Results
from richads.analysis.what_if.forecast import METRICS, WhatIf
from richads.formatting import MISSING, amount, percent, span
from richads.logs.model import BidUnit
from richads.present.scorecard_tables import mechanism_cell
from richads.present.table import Cell, Column, Scale, Table, label, signed_span
from richads.replay.scenario import REACTIONS

HEADLINE_METRICS = ("revenue", "welfare", "clicks", "price_per_click")
_PRICE = "price_per_click"


def _writer(metric: str, money: Money) -> Callable[..., str]:
    """How a metric's mean per auction is shown."""
    write = money.named if metric == _PRICE else money.total if metric in ("revenue", "welfare") else money.count
    return lambda value, signed=False: MISSING if value is None else write(value, signed)


def _metric_cell(metric: str, money: Money, bids: BidUnit, remark: str = "") -> Cell:
    return Cell(bids.say(METRICS[metric]), "\n".join(filter(None, ["" if metric == _PRICE else money.period, remark])))


def _relative_cell(result: WhatIf, metric: str, scale: Scale, detail: str = "") -> Cell:
    relative = result.relative(metric)
    lean = None if metric in (_PRICE, "space_used") else advice.sign(result, metric)  # neither good nor bad
    details = "\n".join(filter(None, [signed_span(relative), detail]))
    return Cell(percent(relative.value, signed=True), details, bar=scale.interval(relative, lean))


def reactions(results: Results, money: Money, bids: BidUnit) -> Table:
    """A column for each reaction. The bars of a row share a scale."""
    rows = []
    for metric in HEADLINE_METRICS:
        scale = Scale.around_zero(end for each in results.values() for end in each.relative(metric))
        write, baseline = _writer(metric, money), next(iter(results.values())).row(metric)["baseline"]
        rows.append(
            [
                _metric_cell(metric, money, bids, "signs disagree" if advice.signs_differ(results, metric) else ""),
                Cell(write(baseline)),
                *(
                    _relative_cell(each, metric, scale, write(each.change(metric).value, True))
                    for each in results.values()
                ),
            ]
        )
    titles = [REACTIONS[name] + ("" if each.settled else " (unsettled)") for name, each in results.items()]
    columns = [Column(title, detail=advice.MEANINGS[name]) for title, name in zip(titles, results, strict=True)]
    return Table([label("Measure"), Column("Baseline"), *columns], rows)


def changes(result: WhatIf, money: Money, bids: BidUnit) -> Table:
    scale = Scale.around_zero(end for metric in METRICS for end in result.relative(metric))
    rows = []
    for metric in (name for name in METRICS if name != "ads_shown" or not bids.per_impression):
        write, row, change = _writer(metric, money), result.row(metric), result.change(metric)
        rows.append(
            [
                _metric_cell(metric, money, bids),
                Cell(write(row["baseline"])),
                Cell(write(row["variant"])),
                Cell(write(change.value, True), span(write(change.low, True), write(change.high, True))),
                _relative_cell(result, metric, scale),
            ]
        )
    paired = "Beneath it, its 95% interval. Both sides see the same auctions."
    titles = [Column("Baseline"), Column("Variant"), Column("Change", paired), Column("Relative change", paired)]
    return Table([label("Measure"), *titles], rows)


def winners_and_losers(moved: pl.DataFrame, name: str, what: str, result: WhatIf, money: Money) -> Table:
    """`moved` has rows of one of the result's ledgers, and `what` is one of its amounts."""
    write = money.total if what in ("spend", "surplus") else money.count
    scale, multiplied = Scale.of(moved[f"{what}_change"]), "multiplier" in moved.columns and result.reaction != "none"
    rows = []
    for row in moved.iter_rows(named=True):
        change, baseline = row[f"{what}_change"], row[f"{what}_baseline"]
        relative = percent(change / baseline, signed=True) if baseline > 0 else MISSING
        cells = [Cell(row["name"]), Cell(write(change / result.weight, True), bar=scale.bar(change)), Cell(relative)]
        rows.append([*cells, Cell(f"× {row['multiplier']:.2f}")] if multiplied else cells)
    columns = [label(name), Column(f"Change in {what}", detail=money.period), Column("Relative")]
    multiplier = Column("Multiplier", "What the advertiser multiplies all its bids by, under this reaction.")
    return Table([*columns, multiplier] if multiplied else columns, rows)


def best_reserves(table: pl.DataFrame) -> Table:
    def cells(row: dict[str, Any], prefix: str) -> list[Cell]:
        revenue = Estimate.from_row(row, f"{prefix}revenue_change")
        detail = signed_span(revenue) + ("" if row.get(f"{prefix}settled", True) else "\nunsettled")
        welfare = percent(row[f"{prefix}welfare_change"], signed=True)
        return [Cell(percent(revenue.value, signed=True), detail), Cell(welfare)]

    against = "Against the variant's present reserve, on the half of the auctions that took no part in the choice."
    groups = REACTIONS["none"], REACTIONS["return"]
    return Table(
        [
            label("Mechanism"),
            Column("Best reserve", "For revenue, if nobody reacts."),
            *(Column(title, against, group=group) for group in groups for title in ("Revenue", "Welfare")),
        ],
        [
            [
                mechanism_cell(row["mechanism"], f"measured on {row['held_out_auctions']:,} other auctions"),
                Cell(
                    "as it is" if row["reserve"] is None else amount(row["reserve"]),
                    "end of the range" if row["at_range_end"] else "",
                ),
                *cells(row, ""),
                *cells(row, "return_"),
            ]
            for row in table.iter_rows(named=True)
        ],
    )
