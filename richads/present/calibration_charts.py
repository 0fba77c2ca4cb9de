"""The histogram of the gaps between logged and replayed prices."""

import altair as alt
import polars as pl

from richads.analysis.calibration.price_gaps import BINS_A_SIDE
from richads.present.chart_style import Chart
from richads.present.table import ACCENT, GREY


def gap_histogram(gaps: pl.DataFrame, kind: str, title: str) -> Chart:
    """The square-root scale keeps small bars visible beside the one at zero."""
    rows = gaps.filter(kind=kind).with_columns(
        start=pl.col("gap") - 0.45 * pl.col("width"), end=pl.col("gap") + 0.45 * pl.col("width"), zero=0.0
    )
    reach, number = (BINS_A_SIDE + 0.5) * rows["width"][0], "+.0%" if kind == "share" else "+,~f"
    axis = alt.Axis(format=number, tickCount=7, grid=False)
    return (
        alt.Chart(rows)
        .mark_rect()
        .encode(
            x=alt.X("start:Q", title=title, axis=axis, scale=alt.Scale(domain=[-reach, reach], nice=False)),
            x2="end:Q",
            y=alt.Y(
                "share:Q",
                title="Ads (square-root scale)",
                scale=alt.Scale(type="sqrt"),
                axis=alt.Axis(format="%", values=[0.01, 0.1, 0.25, 0.5, 1]),
            ),
            y2="zero:Q",
            color=alt.when("datum.beyond").then(alt.value(GREY)).otherwise(alt.value(ACCENT)),
            tooltip=[
                alt.Tooltip("gap:Q", title="Gap", format=number),
                alt.Tooltip("share:Q", title="Ads", format=".2%"),
            ],
        )
        .properties(height=220)
    )
