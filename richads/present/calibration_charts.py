"""The position factors that clicks give, and the gaps between logged and replayed prices."""

import altair as alt
import polars as pl

from richads.analysis.calibration.diagnosis import BINS_A_SIDE
from richads.present.chart_style import Chart
from richads.present.table import ACCENT, GREY

_SHARES = [0.01, 0.1, 0.25, 0.5, 1]


def position_factors(table: pl.DataFrame) -> Chart:
    """Bars, with their confidence intervals as lines."""
    x = alt.X("position:O", title="Position").axis(labelAngle=0)
    y = alt.Y("factor:Q", title="Factor").scale(domain=[0, 1])
    tips = [alt.Tooltip(f"{name}:Q", title=name.capitalize(), format=",.3~f") for name in table.columns]
    base = alt.Chart(table, height=210).encode(x, tooltip=tips)
    lines = base.mark_rule(color=GREY, strokeWidth=2).encode(alt.Y("low:Q", title="Factor"), y2="high:Q")
    return base.mark_bar(color=ACCENT, opacity=0.6).encode(y) + lines


def gap_histogram(gaps: pl.DataFrame, kind: str, title: str) -> Chart:
    """The square-root scale keeps small bars visible beside the one at zero."""
    half_bar = 0.45 * pl.col("width")
    rows = gaps.filter(kind=kind).with_columns(start=pl.col("gap") - half_bar, end=pl.col("gap") + half_bar, zero=0.0)
    reach, number = (BINS_A_SIDE + 0.5) * rows["width"][0], "+.0%" if kind == "share" else "+,~f"
    axis = alt.Axis(format=number, tickCount=7, grid=False)
    x = alt.X("start:Q", title=title, axis=axis).scale(domain=[-reach, reach], nice=False)
    y = alt.Y("share:Q", title="Ads (square-root scale)").scale(type="sqrt").axis(format="%", values=_SHARES)
    colour = alt.when("datum.beyond").then(alt.value(GREY)).otherwise(alt.value(ACCENT))
    tips = [alt.Tooltip("gap:Q", title="Gap", format=number), alt.Tooltip("share:Q", title="Ads", format=".2%")]
    return alt.Chart(rows, height=220).mark_rect().encode(x, y, x2="end:Q", y2="zero:Q", color=colour, tooltip=tips)
