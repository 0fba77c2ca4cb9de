"""The charts of the Slices and What-if pages."""

from typing import Any

import altair as alt
import polars as pl

from richads.analysis.sweep import SETTINGS, Sweep
from richads.charts.style import GAIN, GREY, INK, LOSS, MEASURES, Chart, by_mechanism

PICK = "group"  # the name of a breakdown's selection


def breakdown(table: pl.DataFrame, measure: str, column: str, as_time: bool) -> Chart:
    """Bars from 100% with their intervals (for latency, p50 with a line to p99), or lines over time."""
    timed = measure == "latency_p50_us"
    low, high = (measure, "latency_p99_us") if timed else (f"{measure}_low", f"{measure}_high")
    rows = table.select(
        "number",
        "mechanism",
        "auctions",
        "small",
        "label",
        value=measure,
        low=low,
        high=high,
        start=pl.col("start").cast(pl.String),
        title=pl.format(
            "{} ({}{})", "label", pl.col("auctions"), pl.when("small").then(pl.lit(", small")).otherwise(pl.lit(""))
        ),
    ).drop_nulls("value")
    number_format, names = ".3~r" if timed else ".1%", list(table["mechanism"].unique(maintain_order=True))
    title = "Latency in µs: p50, with a line to p99" if timed else MEASURES[measure]
    axis = alt.Axis(format="~r" if timed else "~%")
    pick = alt.selection_point(PICK, fields=["number"])
    base = alt.Chart(rows).encode(
        tooltip=[
            alt.Tooltip("label:N", title="group"),
            "mechanism:N",
            alt.Tooltip("auctions:Q", format=","),
            *(alt.Tooltip(f"{name}:Q", format=number_format) for name in ("value", "low", "high")),
        ]
    )
    colour, pale = by_mechanism(names, columns=4), alt.when("datum.small").then(alt.value(0.35)).otherwise(alt.value(1))
    if as_time:
        base = base.transform_filter("isValid(datum.start)").encode(
            x=alt.X(
                "start:T", title=column, scale=alt.Scale(type="utc"), axis=alt.Axis(format="%d %b %y", tickCount=8)
            ),
            color=colour,
        )
        y = alt.Y("value:Q", title=title, axis=axis, scale=alt.Scale(zero=False))
        return alt.layer(
            base.mark_area(opacity=0.15).encode(y=alt.Y("low:Q", title=title), y2="high:Q"),
            base.mark_line().encode(y=y),
            base.mark_circle(size=70, cursor="pointer").encode(y=y, opacity=pale).add_params(pick),
        ).properties(height=380)
    groups = list(rows["title"].unique(maintain_order=True))
    base = base.encode(
        y=alt.Y(
            "title:N",
            title=f"{column} (auctions)",
            sort=groups,
            axis=alt.Axis(labelLimit=260),
            scale=alt.Scale(paddingInner=0.25),
        ),
        yOffset=alt.YOffset("mechanism:N", sort=names),
    )
    axis.orient = "top" if len(groups) > 8 else "bottom"  # where a long chart is first seen
    x = alt.X("value:Q", title=title, axis=axis, scale=alt.Scale(zero=timed))
    bars = base.mark_bar(cursor="pointer").encode(x=x, x2=alt.datum(0 if timed else 1), color=colour, opacity=pale)
    whiskers = base.mark_rule(color=INK, strokeWidth=1.5).encode(x="low:Q", x2="high:Q")
    dots = base.mark_point(filled=True, size=45, cursor="pointer").encode(x=x, color=colour, opacity=pale)
    chart = alt.layer(bars, whiskers, dots).add_params(pick)
    return chart.properties(height=120 + len(groups) * (14 + 13 * len(names)))


def winners_and_losers(ledger: pl.DataFrame, amount: str) -> Chart:
    rows = ledger.select("name", **{side: f"{amount}_{side}" for side in ("baseline", "variant", "change")})
    return (
        alt.Chart(rows, height=70 + 22 * rows.height)
        .mark_bar()
        .encode(
            x=alt.X("change:Q", title=f"Change in total {amount}", axis=alt.Axis(tickCount=5)),
            y=alt.Y("name:N", title=None, sort=None, axis=alt.Axis(labelLimit=200, labelOverlap=False)),
            color=alt.when("datum.change > 0").then(alt.value(GAIN)).otherwise(alt.value(LOSS)),
            tooltip=[
                "name:N",
                *(alt.Tooltip(f"{side}:Q", format=",.4~r") for side in ("baseline", "variant", "change")),
            ],
        )
    )


def _sweep_base(swept: Sweep, setting: str) -> Chart:
    tips = [
        alt.Tooltip("value:Q", title=SETTINGS[setting]),
        *(alt.Tooltip(f"{name}:Q", format=".4~r") for name in ("welfare", "revenue")),
    ]
    colour = by_mechanism(swept.points["mechanism"], columns=None)
    return alt.Chart(swept.points.drop_nulls("value"), height=300).encode(color=colour, tooltip=["mechanism:N", *tips])


def _per_auction(amount: str) -> dict[str, Any]:
    return {"shorthand": f"{amount}:Q", "title": f"{amount.capitalize()} per auction", "scale": alt.Scale(zero=False)}


def sweep_curves(swept: Sweep, setting: str, amount: str) -> Chart:
    """A ring marks each mechanism's best reserve."""
    axis = alt.Axis(tickMinStep=1, format="d") if setting == "max_ads" else alt.Axis(tickCount=5)
    x = alt.X("value:Q", title=SETTINGS[setting], scale=alt.Scale(zero=False, nice=False), axis=axis)
    base = _sweep_base(swept, setting).encode(x=x, y=alt.Y(**_per_auction(amount)))
    curves = base.mark_line(point=alt.OverlayMarkDef(size=22))
    if amount != "revenue" or swept.best_reserves.is_empty():
        return curves
    best = swept.points.join(swept.best_reserves.select("mechanism", value="reserve"), on=["mechanism", "value"])
    return curves + base.properties(data=best).mark_point(size=220, strokeWidth=2, filled=False)


def frontier(swept: Sweep, setting: str) -> Chart:
    """Diamonds are the mechanisms with the setting as it is."""
    x, y = alt.X(**_per_auction("welfare")), alt.Y(**_per_auction("revenue"))
    base = _sweep_base(swept, setting).encode(x=x, y=y)
    edge = alt.Chart(swept.points.filter("on_frontier")).encode(x=x, y=y)
    present = base.properties(data=swept.points.filter(pl.col("value").is_null()))
    return alt.layer(
        edge.mark_line(color=GREY, strokeWidth=9, opacity=0.3, strokeCap="round"),
        base.mark_line(point=alt.OverlayMarkDef(size=22), strokeWidth=1).encode(order="value:Q"),
        present.mark_point(shape="diamond", size=130, filled=True, opacity=1),
    )
