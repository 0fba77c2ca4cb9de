"""The charts of a what-if: its stages, inferred values, and all that a tuning tried."""

from collections.abc import Mapping

import altair as alt
import polars as pl

from richads.analysis.what_if.forecast.figures import WhatIf
from richads.analysis.what_if.tuning.proposal import Tuning
from richads.formatting import percent
from richads.logs.model import BidUnit
from richads.present.chart_style import Chart
from richads.present.table import ACCENT, GAIN, GREY, LOSS

ABOUT_VALUES = (
    "The line is the median winner's inferred value, and the band covers the middle 80% of winners. On the dashed "
    "line, value equals bid."
)


def stages(results: Mapping[str, WhatIf]) -> Chart:
    """A bar for each one's change in revenue, by its title, with a line for its range."""
    rows = []
    for title, result in results.items():
        change = result.finite_range("revenue")
        facts = {
            "title": title,
            "text": percent(change.value, signed=True),
            "end": max(change.high or 0, change.value or 0, 0),
        }
        rows.append(change.named("change") | facts | {"colour": {1: GAIN, -1: LOSS, 0: GREY}[change.sign]})
    frame = pl.DataFrame(
        rows, schema_overrides=dict.fromkeys(["change", "change_low", "change_high", "end"], pl.Float64)
    )
    y = alt.Y(
        "title:N", title=None, sort=list(results), axis=alt.Axis(labelLimit=0, minExtent=150, ticks=False, domain=False)
    )
    axis = alt.Axis(format="+~%", tickCount=4, labelOverlap=True)
    x = alt.X("change:Q", title="Change in revenue, with its range", axis=axis, scale=alt.Scale(padding=52, nice=False))
    ends = {"change_low": "from", "change_high": "to"}
    base = alt.Chart(frame).encode(
        y, tooltip=[alt.Tooltip(f"{name}:Q", title=word, format="+.1%") for name, word in ends.items()]
    )
    return alt.layer(
        base.mark_bar(size=14).encode(x, color=alt.Color("colour:N", scale=None)),
        base.mark_rule(color="#56606e", strokeWidth=1.5).encode(x="change_low:Q", x2="change_high:Q"),
        base.mark_text(align="left", dx=5, fontWeight="bold", color=GREY).encode(x="end:Q", text="text:N"),
        height=alt.Step(26),
    )


def values(curve: pl.DataFrame, bids: BidUnit) -> Chart:
    """Of `Values.curve`, with the line on which a value equals its bid."""
    axis = alt.Axis(tickCount=5, format="~r")
    base = alt.Chart(curve, height=220).encode(alt.X("bid:Q", title=f"Winning bid {bids.per}", axis=axis))
    tips = [alt.Tooltip(f"{name}:Q", format=".3~r") for name in ("bid", "value")]
    value = alt.Y("value:Q", title="Inferred value", axis=axis)
    return alt.layer(
        base.mark_line(color=ACCENT, point=alt.OverlayMarkDef(color=ACCENT, size=22)).encode(value, tooltip=tips),
        base.mark_area(color=ACCENT, opacity=0.15).encode(alt.Y("low:Q", title="Inferred value"), y2="high:Q"),
        base.mark_line(color=GREY, strokeDash=[4, 3]).encode(alt.Y("bid:Q", title="Inferred value")),
    )


def about_frontier(tuned: Tuning) -> str:
    if not tuned.change:
        return "Each dot is an auction that was tried, as forecast during the search."
    return (
        "Each dot is an auction that was tried, as forecast during the search, which flatters the best of "
        "them. The proposal has its held-out figures."
    )


def frontier(tuned: Tuning, bids: BidUnit) -> Chart:
    points, axis = tuned.frontier, alt.Axis(format="+.1~%", tickCount=6, labelOverlap=True)
    x = alt.X("clicks_change:Q", title=bids.say("Change in {clicks}"), axis=axis, scale=alt.Scale(padding=48))
    y = alt.Y("revenue_change:Q", title="Change in revenue", axis=axis, scale=alt.Scale(padding=20))
    tips = [alt.Tooltip("change:N", title="Change")]
    tips += [alt.Tooltip(each.shorthand, title=each["title"], format="+.1%") for each in (x, y)]
    name = pl.when(pl.col("change") == "none").then(pl.lit("Today")).when("proposed").then(pl.lit("Proposal"))
    points = points.with_columns(name=name)
    colour = alt.Color("name:N", legend=None, scale=alt.Scale(domain=["Today", "Proposal"], range=[GREY, GAIN]))
    named = alt.Chart(points.drop_nulls("name")).encode(x, y, color=colour, tooltip=tips)
    dots = alt.Chart(points.filter(pl.col("name").is_null())).mark_circle(color=ACCENT, size=45, opacity=0.6)
    if points["candidate"].n_unique() > 1:
        dots = dots.encode(alt.Color("candidate:N", title=None, legend=alt.Legend(orient="top", labelLimit=0)))
    layers = [
        dots.encode(x, y, tooltip=tips),
        named.mark_point(size=150, filled=True, opacity=1, shape="diamond"),
        named.mark_text(dx=8, dy=-12, align="left", fontWeight="bold").encode(text="name:N"),
    ]
    if (limit := tuned.goal.max_click_loss) is not None:
        line = alt.Chart(pl.DataFrame({"clicks_change": [-limit]})).encode(x)
        layers += [line.mark_rule(color=GREY, strokeDash=[4, 3])]
        layers += [line.mark_text(text="Limit", color=GREY, align="right", dx=-4, y="height", dy=-8)]
    return alt.layer(*layers, height=320).resolve_scale(color="independent")
