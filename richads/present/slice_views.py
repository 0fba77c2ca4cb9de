"""The leaderboard's tables, the worst auctions, and the chart of a scorecard by group."""

import textwrap
from typing import Any

import altair as alt
import polars as pl

from richads.analysis.metrics import MEASURES
from richads.analysis.result import Units
from richads.analysis.scorecard.scoring import FEW_AUCTIONS
from richads.analysis.slices import Leaderboard
from richads.analysis.stats.groups import title_of
from richads.analysis.stats.intervals import Estimate
from richads.formatting import amount, count, listed, percent
from richads.logs.model import Log
from richads.logs.slicing import Filter, columns_of
from richads.present.chart_style import MECHANISM_TIP, Chart, by_mechanism, labelled
from richads.present.table import Cell, Column, Scale, Table, field, label, signed_span, table_of

ROWS = 5
PICK = "group"  # the name of a breakdown's selection
_LABEL_LETTERS = 30
_CHARTED = ("number", "mechanism", "auctions", "small", "label", "value", "low", "high", "start", "title")


def _row(title: str, row: dict[str, Any], what: str, scale: Scale, units: Units) -> list[Cell]:
    change, relative = row[f"{what}_change"], Estimate.from_row(row, f"{what}_relative_change")
    few = f", only {row['auctions']:,}" if row["auctions"] < FEW_AUCTIONS else ""
    return [
        Cell(title, f"{percent(row['share'])} of auctions{few}"),
        Cell(units.total(change, signed=True), bar=scale.bar(change)),
        Cell(percent(relative.value, signed=True), signed_span(relative)),
    ]


def _columns(title: str, what: str, units: Units) -> list[Column]:
    relative = Column("Relative", f"The change in the slice's own total {what}, with its 95% confidence interval.")
    part = f"The slice's contribution to the overall change in {what}."
    return [label(title), Column(what.capitalize(), part, detail=units.period_of_all), relative]


def by_dimension(board: Leaderboard, what: str, gains: bool, units: Units) -> list[tuple[Table, list[Filter]]]:
    """A table of each dimension's leading groups, with their filters. The dimension with the leader comes first."""
    ranked = board.ranked(what, gains)
    scale, tables = Scale.of(ranked.group_by("dimension").head(ROWS)[f"{what}_change"]), []
    for (dimension,), rows in ranked.group_by("dimension", maintain_order=True):
        columns, leading = _columns(title_of(str(dimension)), what, units), rows.head(ROWS).to_dicts()
        columns[0] = columns[0]._replace(detail=f"{ROWS} of {rows.height}" if rows.height > ROWS else "")
        table = Table(columns, [_row(row["group"], row, what, scale, units) for row in leading])
        tables.append((table, [board.filters[row["number"]] for row in leading]))
    return tables


def largest_losses(board: Leaderboard, what: str, units: Units) -> Table:
    """Across all dimensions."""
    rows = board.distinct_losses(what).head(ROWS)
    scale = Scale.of(rows[f"{what}_change"])
    shown = [_row(row["slice"], row, what, scale, units) for row in rows.to_dicts()]
    return Table(_columns("Slice", what, units), shown)


def describe_losses(board: Leaderboard, log: Log, what: str, units: Units, most: int) -> str:
    """As in: where device is mobile (-$5 per month, or -1.2% there). Empty if there is none.

    A sentence shows no interval, so it has only significant losses; and no past day, which says nothing of a launch.
    """
    days = [name for name, column in columns_of(log).items() if column.kind == "date"]
    clear = pl.col(f"{what}_relative_change_high") < 0, pl.col("auctions") >= FEW_AUCTIONS
    losses = board.distinct_losses(what).filter(*clear, ~pl.col("dimension").is_in(days))
    places = [
        f"where {row['slice']} ({units.total(row[f'{what}_change'], signed=True)} {units.period_of_all}, or "
        f"{percent(row[f'{what}_relative_change'], signed=True)} there)"
        for row in losses.head(most).to_dicts()
    ]
    return listed(places) if places else ""


def worst_auctions(auctions: pl.DataFrame, what: str) -> Table:
    facts = (label("Auction"), field("auction_id")), ("Advertisers", field("advertisers", count))
    amounts = (what.capitalize(), field("amount", amount)), (f"VCG's {what}", field("baseline", amount))
    return table_of(auctions, *facts, ("Ratio", field("ratio", percent)), *amounts)


def by_group(table: pl.DataFrame, measure: str, column: str, as_time: bool) -> Chart:
    """Points with their intervals (for latency, p50 with a line to p99), or lines over time."""
    timed = measure == "latency_p50_us"
    low, high = (measure, "latency_p99_us") if timed else (f"{measure}_low", f"{measure}_high")
    titles = [_title(*group) for group in table["label", "auctions", "small"].rows()]
    rows = table.cast({"start": pl.String}).with_columns(title=pl.Series(titles), value=measure, low=low, high=high)
    rows = labelled(rows.select(_CHARTED).drop_nulls("value"))
    number_format, names = ".3~r" if timed else ".1%", list(table["mechanism"].unique(maintain_order=True))
    title, axis = MEASURES[measure][1], alt.Axis(format="~r" if timed else "~%")
    pick = alt.selection_point(PICK, fields=["number"])
    tips = [alt.Tooltip("label:N", title="group"), MECHANISM_TIP, alt.Tooltip("auctions:Q", format=",")]
    tips += [alt.Tooltip(f"{name}:Q", format=number_format) for name in ("value", "low", "high")]
    base = alt.Chart(rows).encode(tooltip=tips)
    colour, pale = by_mechanism(names, columns=4), alt.when("datum.small").then(alt.value(0.35)).otherwise(alt.value(1))
    if as_time:
        time = alt.X("start:T", title=column).scale(type="utc").axis(format="%d %b %y", tickCount=8)
        base = base.transform_filter("isValid(datum.start)").encode(x=time, color=colour)
        y = alt.Y("value:Q", title=title, axis=axis).scale(zero=False)
        return alt.layer(
            base.mark_area(opacity=0.15).encode(y=alt.Y("low:Q", title=title), y2="high:Q"),
            base.mark_line().encode(y=y),
            base.mark_circle(size=70, cursor="pointer").encode(y=y, opacity=pale).add_params(pick),
        ).properties(height=380)
    groups = list(rows["title"].unique(maintain_order=True))
    y = alt.Y("title:N", title=f"{title_of(column)} (auctions)", sort=groups).scale(paddingInner=0.25)
    y = y.axis(labelLimit=0, labelExpr="split(datum.label, '\\n')", grid=True, tickBand="extent")
    base = base.encode(y=y, yOffset=alt.YOffset("mechanism:N", sort=names))
    axis.orient = "top" if len(groups) > 8 else "bottom"  # where a long chart is first seen
    x = alt.X("value:Q", title=title, axis=axis, scale=alt.Scale(zero=timed))
    whiskers = base.mark_rule(strokeWidth=2).encode(x="low:Q", x2="high:Q", color=colour, opacity=pale)
    dots = base.mark_circle(size=90, cursor="pointer").encode(x=x, color=colour, opacity=pale)
    step = 14 + 13 * max([len(names), *(title.count("\n") + 1 for title in groups)])
    return (whiskers + dots.add_params(pick)).properties(height=120 + len(groups) * step)


def _title(label: str, auctions: int, small: bool) -> str:
    """In lines, since names that an axis cuts short can look alike."""
    return "\n".join(textwrap.wrap(f"{label} ({auctions}{', small' if small else ''})", _LABEL_LETTERS))
