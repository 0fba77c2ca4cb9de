"""What all charts share. Colours are mid-tones, legible on light and dark backgrounds."""

import json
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

MECHANISM_TIP = alt.Tooltip("mechanism_label:N", title="mechanism")  # for data that is `labelled`


class Filled(NamedTuple):
    """A chart whose form is built once. Only its data changes, which is far quicker here and in the browser."""

    template: dict[str, Any]
    data: pl.DataFrame


def legend(**options: Any) -> alt.Legend:
    return alt.Legend(orient="top", title=None, labelLimit=340, symbolOpacity=1, **options)


def by_mechanism(names: Iterable[str], columns: int | None = 3) -> alt.Color:
    """A mechanism has one colour and one label everywhere. Without columns there is no legend."""
    parsed = {name: catalog.parse(name) for name in names}
    scale = alt.Scale(domain=list(parsed), range=[each.colour for each in parsed.values()])
    labels = json.dumps({name: each.label for name, each in parsed.items()})
    key = legend(columns=columns, labelExpr=f"{labels}[datum.value]") if columns else None
    return alt.Color("mechanism:N", scale=scale, legend=key)


def labelled(data: pl.DataFrame) -> pl.DataFrame:
    """With `mechanism_label` beside `mechanism`."""
    labels = {name: catalog.parse(name).label for name in data["mechanism"].drop_nulls().unique()}
    return data.with_columns(mechanism_label=pl.col("mechanism").replace(labels))


def is_narrow(shortest: float, longest: float) -> bool:
    return longest < 60 * shortest


def time_axis(field: str, title: str, narrow: bool) -> alt.X:
    """Microseconds on a log scale, with ticks at the powers of ten, or at 1, 2 and 5 times them if it is narrow."""
    ticks = [float(f"{step}e{power}") for power in range(-3, 9) for step in ((1, 2, 5) if narrow else (1,))]
    axis = alt.Axis(labelExpr=TIME_LABELS, values=ticks, labelOverlap=True, grid=False, ticks=True)
    return alt.X(f"{field}:Q", title=title, scale=alt.Scale(type="log", nice=False), axis=axis)
