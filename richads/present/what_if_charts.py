"""The charts of a what-if: its stages, inferred values, the frontier of tuned reserves, and a sweep."""

from collections.abc import Mapping
from typing import Any

import altair as alt
import polars as pl

from richads.analysis.result import Units
from richads.analysis.what_if.forecast.figures import WhatIf
from richads.analysis.what_if.tuning.sweep import SWEEPS, Sweep
from richads.analysis.what_if.wording.advice import CONDITIONS
from richads.analysis.what_if.wording.tuned_reserves import Tuning
from richads.formatting import percent
from richads.logs.model import BidUnit
from richads.present.chart_style import MECHANISM_TIP, Chart, by_mechanism, labelled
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


def about_frontier(tuned: Tuning, bids: BidUnit) -> str:
    return bids.say(
        "Each point on the line is a quick estimate, on the held-out auctions, for the reserves chosen under another "
        f"limit on lost {{clicks}}, {CONDITIONS[tuned.goal.reaction]}. The proposal has the full forecast, so it need "
        "not lie on the line."
    )


def frontier(tuned: Tuning, bids: BidUnit) -> Chart:
    points, axis = tuned.frontier.with_row_index("order"), alt.Axis(format="+.1~%", tickCount=5, labelOverlap=True)
    x = alt.X("clicks_change:Q", title=bids.say("Change in {clicks}"), axis=axis, scale=alt.Scale(padding=48))
    y = alt.Y("revenue_change:Q", title="Change in revenue", axis=axis, scale=alt.Scale(padding=20))
    tips = [alt.Tooltip(each.shorthand, title=each["title"], format="+.1%") for each in (x, y)]
    today = pl.DataFrame({"clicks_change": [0.0], "revenue_change": [0.0], "name": ["Today"]})
    marked = pl.concat(
        [today, points.filter("proposed").select(today.columns[:2]).with_columns(name=pl.lit("Proposed"))]
    )
    colour = alt.Color("name:N", legend=None, scale=alt.Scale(domain=["Today", "Proposed"], range=[GREY, ACCENT]))
    named = alt.Chart(marked).encode(x, y, color=colour, tooltip=tips)
    layers = [
        alt.Chart(points.filter(~pl.col("proposed")))
        .mark_line(color=ACCENT, opacity=0.5, point=alt.OverlayMarkDef(color=ACCENT, size=14))
        .encode(x, y, order="order:Q", tooltip=tips),
        named.mark_point(size=130, filled=True, opacity=1),
        named.mark_text(dx=8, dy=-12, align="left", fontWeight="bold").encode(text="name:N"),
    ]
    if (limit := tuned.goal.max_click_loss) is not None:
        line = alt.Chart(pl.DataFrame({"clicks_change": [-limit]})).encode(x)
        layers += [line.mark_rule(color=GREY, strokeDash=[4, 3])]
        layers += [line.mark_text(text="Limit", color=GREY, align="left", dx=4, y="height", dy=-8)]
    return alt.layer(*layers, height=280)


def sweep(swept: Sweep, setting: str, units: Units) -> dict[str, Chart]:
    """By their descriptions. A diamond marks a mechanism with the setting as it is."""
    points = labelled(swept.points).with_columns(pl.col("welfare", "revenue") * units.auctions)
    tips = [MECHANISM_TIP, alt.Tooltip("value:Q", title=SWEEPS[setting])]
    tips += [alt.Tooltip(f"{name}:Q", format=",.4~r") for name in ("welfare", "revenue")]
    colour = by_mechanism(points["mechanism"], columns=None)
    base = alt.Chart(points.drop_nulls("value"), height=300).encode(color=colour, tooltip=tips)
    lines = base.mark_line(point=alt.OverlayMarkDef(size=22))

    axis = alt.Axis(tickMinStep=1, format="d") if setting == "max_ads" else alt.Axis(tickCount=5, format="~r")
    value = alt.X("value:Q", title=SWEEPS[setting], scale=alt.Scale(zero=False, nice=False), axis=axis)
    y = _money_axis(alt.Y, "revenue", units)
    edge, present = points.filter("on_frontier"), points.filter(pl.col("value").is_null())
    frontier = alt.layer(
        alt.Chart(edge).mark_line(color=GREY, strokeWidth=9, opacity=0.3, strokeCap="round"),
        base.mark_line(point=alt.OverlayMarkDef(size=22), strokeWidth=1).encode(order="value:Q"),
        base.properties(data=present).mark_point(shape="diamond", size=130, filled=True, opacity=1),
    )
    return {
        "revenue at each value": lines.encode(value, y),
        "welfare at each value": lines.encode(value, _money_axis(alt.Y, "welfare", units)),
        "Revenue against welfare": frontier.encode(_money_axis(alt.X, "welfare", units), y),
    }


def _money_axis(channel: Any, amount: str, units: Units) -> Any:
    title = f"{amount.capitalize()} {units.period}" + (f" ({units.currency})" if units.currency else "")
    labels = "abs(datum.value) < 1e4 ? format(datum.value, ',~r') : replace(format(datum.value, '~s'), 'G', 'B')"
    return channel(f"{amount}:Q", title=title).scale(zero=False).axis(labelExpr=labels)
