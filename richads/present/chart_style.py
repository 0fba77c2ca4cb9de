"""What all charts share. Colours are mid-tones, legible on light and dark backgrounds."""

from collections.abc import Iterable
from typing import Any, NamedTuple, TypeAlias

import altair as alt
import polars as pl

from richads.mechanisms import catalog

alt.utils.schemapi.disable_debug_mode()  # or each part of a chart is checked against the schema as it is made

Chart: TypeAlias = Any  # one of Altair's kinds of chart, or Filled

TIME_LABELS = (
    "datum.value >= 1e6 ? datum.value / 1e6 + ' s' : "
    "datum.value >= 1e3 ? datum.value / 1e3 + ' ms' : datum.value + ' µs'"
)


class Filled(NamedTuple):
    """A chart whose form is built once. Only its data changes, which is far quicker here and in the browser."""

    template: dict[str, Any]
    data: pl.DataFrame


def legend(**options: Any) -> alt.Legend:
    return alt.Legend(orient="top", title=None, labelLimit=260, symbolOpacity=1, **options)


def by_mechanism(names: Iterable[str], columns: int | None = 3) -> alt.Color:
    """A mechanism has one colour everywhere. Without columns there is no legend."""
    domain = list(dict.fromkeys(names))
    scale = alt.Scale(domain=domain, range=[catalog.parse(name).colour for name in domain])
    return alt.Color("mechanism:N", scale=scale, legend=legend(columns=columns) if columns else None)


def is_narrow(shortest: float, longest: float) -> bool:
    return longest < 60 * shortest


def time_axis(field: str, title: str, narrow: bool) -> alt.X:
    """Microseconds on a log scale, with ticks at the powers of ten, or at 1, 2 and 5 times them if it is narrow."""
    ticks = [float(f"{step}e{power}") for power in range(-3, 9) for step in ((1, 2, 5) if narrow else (1,))]
    axis = alt.Axis(labelExpr=TIME_LABELS, values=ticks, labelOverlap=True, grid=False, ticks=True)
    return alt.X(f"{field}:Q", title=title, scale=alt.Scale(type="log", nice=False), axis=axis)
