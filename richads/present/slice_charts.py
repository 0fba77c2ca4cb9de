"""The chart of a scorecard by group."""

import textwrap

import altair as alt
import polars as pl

from richads.analysis.metrics import MEASURES
from richads.present.chart_style import Chart, by_mechanism

PICK = "group"  # the name of a breakdown's selection
_LABEL_LETTERS = 30
_CHARTED = ("number", "mechanism", "auctions", "small", "label", "value", "low", "high", "start", "title")


def by_group(table: pl.DataFrame, measure: str, column: str, as_time: bool) -> Chart:
    """Points with their intervals (for latency, p50 with a line to p99), or lines over time."""
    timed = measure == "latency_p50_us"
    low, high = (measure, "latency_p99_us") if timed else (f"{measure}_low", f"{measure}_high")
    titles = [_title(*group) for group in table["label", "auctions", "small"].rows()]
    rows = table.with_columns(
        title=pl.Series(titles), value=measure, low=low, high=high, start=pl.col("start").cast(str)
    )
    rows = rows.select(_CHARTED).drop_nulls("value")
    number_format, names = ".3~r" if timed else ".1%", list(table["mechanism"].unique(maintain_order=True))
    title, axis = MEASURES[measure][1], alt.Axis(format="~r" if timed else "~%")
    pick = alt.selection_point(PICK, fields=["number"])
    tips = [alt.Tooltip("label:N", title="group"), alt.Tooltip("mechanism:N"), alt.Tooltip("auctions:Q", format=",")]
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
    y = alt.Y("title:N", title=f"{column} (auctions)", sort=groups).scale(paddingInner=0.25)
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
