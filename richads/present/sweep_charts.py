"""The charts of a sweep."""

from typing import Any

import altair as alt
import polars as pl

from richads.analysis.result import Units
from richads.analysis.what_if.sweep import SWEEPS, Sweep
from richads.present.chart_style import Chart, by_mechanism
from richads.present.table import GREY


def _sweep_base(swept: Sweep, setting: str) -> Chart:
    tips = [alt.Tooltip(f"{name}:Q", format=",.4~r") for name in ("welfare", "revenue")]
    tips = [alt.Tooltip("mechanism:N"), alt.Tooltip("value:Q", title=SWEEPS[setting]), *tips]
    colour = by_mechanism(swept.points["mechanism"], columns=None)
    return alt.Chart(swept.points.drop_nulls("value"), height=300).encode(color=colour, tooltip=tips)


def _in_money(swept: Sweep, units: Units) -> Sweep:
    return swept._replace(points=swept.points.with_columns(pl.col("welfare", "revenue") * units.auctions))


def _money_axis(channel: Any, amount: str, units: Units) -> Any:
    title = f"{amount.capitalize()} {units.period}" + (f" ({units.currency})" if units.currency else "")
    labels = "abs(datum.value) < 1e4 ? format(datum.value, ',~r') : replace(format(datum.value, '~s'), 'G', 'B')"
    return channel(f"{amount}:Q", title=title).scale(zero=False).axis(labelExpr=labels)


def sweep_curves(swept: Sweep, setting: str, amount: str, units: Units) -> Chart:
    """A ring marks each mechanism's best reserve."""
    swept = _in_money(swept, units)
    axis = alt.Axis(tickMinStep=1, format="d") if setting == "max_ads" else alt.Axis(tickCount=5, format="~r")
    x = alt.X("value:Q", title=SWEEPS[setting], scale=alt.Scale(zero=False, nice=False), axis=axis)
    base = _sweep_base(swept, setting).encode(x=x, y=_money_axis(alt.Y, amount, units))
    curves = base.mark_line(point=alt.OverlayMarkDef(size=22))
    if amount != "revenue" or swept.best_reserves.is_empty():
        return curves
    best = swept.points.join(swept.best_reserves.select("mechanism", value="reserve"), on=["mechanism", "value"])
    return curves + base.properties(data=best).mark_point(size=220, strokeWidth=2, filled=False)


def frontier(swept: Sweep, setting: str, units: Units) -> Chart:
    """Diamonds are the mechanisms with the setting as it is."""
    swept = _in_money(swept, units)
    x, y = _money_axis(alt.X, "welfare", units), _money_axis(alt.Y, "revenue", units)
    base = _sweep_base(swept, setting).encode(x=x, y=y)
    edge = alt.Chart(swept.points.filter("on_frontier")).encode(x=x, y=y)
    present = base.properties(data=swept.points.filter(pl.col("value").is_null()))
    return alt.layer(
        edge.mark_line(color=GREY, strokeWidth=9, opacity=0.3, strokeCap="round"),
        base.mark_line(point=alt.OverlayMarkDef(size=22), strokeWidth=1).encode(order="value:Q"),
        present.mark_point(shape="diamond", size=130, filled=True, opacity=1),
    )
