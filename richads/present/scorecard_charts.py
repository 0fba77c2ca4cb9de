"""The charts of the Compare page, and the binned distributions that they show."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import altair as alt
import polars as pl

from richads.analysis.scorecard.paper_figures import HEAT_BIN
from richads.analysis.scorecard.scoring import Summary, mark_of
from richads.analysis.scorecard.tally import AT_BASELINE, RATIO_BIN, TIME_BIN
from richads.formatting import duration, rough_percent
from richads.present.chart_style import MECHANISM_TIP, Chart, Filled, by_mechanism, is_narrow, labelled, time_axis
from richads.present.scorecard_tables import label_in_a_sentence
from richads.present.table import GREY

HIGHEST_CHARTED_RATIO = 2.5
_BARS = 40
_BIN, _BAR = pl.col("bin"), pl.col("bar")
_DOT_SIZE = alt.Size("share:Q", legend=None).scale(domain=[0, 1], range=[0, 170])
# In pixels. More rows get lower, down to a least height, so that the chart stays on a first screen.
_ALL_ROWS, _LOWEST_ROW, _HIGHEST_ROW, _AXIS = 320, 54, 76, 80
_ABOVE_BARS, _ABOVE_DOT, _ABOVE_LABEL = 38, 35, 11  # from the top of a row; the dot is clear of both lines of text


def _bars(summaries: list[Summary], measure: str, bar: pl.Expr) -> pl.DataFrame:
    """mechanism, bar, count, share, and the bar's start and end. `bar` gives the bar of each of the tally's bins."""
    named = []
    for summary in summaries:
        names = pl.col("mechanism").replace_strict(dict(enumerate(summary.scenario.mechanisms)), return_dtype=pl.String)
        named.append(summary.tally.bins.filter(measure=measure).sort("mechanism", "bin").with_columns(names))
    bars = pl.concat(named).with_columns(bar=bar).group_by("mechanism", "bar", maintain_order=True).agg(pl.sum("count"))
    return bars.with_columns(share=pl.col("count") / pl.sum("count").over("mechanism"), start=_BAR, end=_BAR + 1)


def ratio_histogram(summary: Summary, measure: str) -> pl.DataFrame:
    """mechanism, start, end, count and share. The auctions level with the baseline have start = end = 1.

    The bar that starts at HIGHEST_CHARTED_RATIO holds all above it.
    """
    step = 2 if measure == "welfare_ratio" else 5
    bars = _bars([summary], measure, (_BIN // step).clip(upper_bound=round(HIGHEST_CHARTED_RATIO / RATIO_BIN) // step))
    edges = pl.when(_BAR != AT_BASELINE).then(pl.col("start", "end") * step * RATIO_BIN)
    return bars.with_columns(edges.fill_null(1.0).round(6)).drop("bar")


def time_histogram(summaries: list[Summary], measure: str) -> pl.DataFrame:
    """The same columns, in microseconds, with bars of equal width on a log scale."""
    span = _bars(summaries, measure, _BIN).select(_BAR.max() - _BAR.min()).item() or 0
    step = max(math.ceil(span / _BARS), 1)
    bars = _bars(summaries, measure, _BIN // step)
    return bars.with_columns((pl.col("start", "end") * step * TIME_BIN).exp()).drop("bar")


def time_cdf(summaries: list[Summary], measure: str) -> pl.DataFrame:
    """mechanism, microseconds, and the share of auctions done by then."""
    microseconds, share = ((_BAR + 1) * 5 * TIME_BIN).exp(), pl.col("share").cum_sum().over("mechanism")
    return _bars(summaries, measure, _BIN // 5).select("mechanism", microseconds=microseconds, share=share)


@functools.lru_cache(maxsize=64)
def _rows_template(names: tuple[str, ...], row_height: int, title: str, fine_times: bool | None) -> dict[str, Any]:
    """A histogram for each mechanism, one above the other, all on one scale: of times, or if None of ratios."""
    if fine_times is None:
        labels = f"format(datum.value, '.0%') + (datum.value >= {HIGHEST_CHARTED_RATIO} ? '+' : '')"
        axis = alt.Axis(tickCount=5, grid=False, ticks=True, labelExpr=labels)
        x = alt.X("start:Q", title=title, scale=alt.Scale(zero=False, nice=False), axis=axis)
    else:
        x = time_axis("start", title, fine_times)
    y = alt.Y("base:Q", scale=alt.Scale(domain=[0, len(names)], nice=False), axis=None)
    colour, number_format = by_mechanism(names, columns=None), ".0%" if fine_times is None else ".3~r"
    tips = [
        MECHANISM_TIP,
        alt.Tooltip("start:Q", title="from", format=number_format),
        alt.Tooltip("end:Q", title="to", format=number_format),
        alt.Tooltip("count:Q", title="auctions", format=",.1~f"),
        alt.Tooltip("share:Q", format=".1%"),
    ]

    def marks(kind: str) -> alt.Chart:
        return alt.Chart().transform_filter(f"datum.kind == '{kind}'").encode(y=y)

    text: dict[str, Any] = {"align": "left", "x": 0, "limit": alt.ExprRef("width")}
    label = marks("label").mark_text(fontWeight="bold", fontSize=12, **text)
    layers = [
        marks("floor").mark_rule(color=GREY, opacity=0.45).encode(x=x, x2="end:Q"),
        marks("bar").mark_rect().encode(x=x, x2="end:Q", y2="top:Q", color=colour, tooltip=tips),
        marks("baseline").mark_rule(color=GREY, strokeDash=[3, 2]).encode(x=x, y2="top:Q"),
        label.encode(text="mechanism_label:N", color=colour, tooltip=[MECHANISM_TIP]),
        marks("level").mark_circle(opacity=1).encode(x=x, color=colour, size=_DOT_SIZE),
        marks("label").mark_text(dy=13, color=GREY, fontSize=11, **text).encode(text="note:N"),
    ]
    spec = alt.layer(*layers, data=alt.NamedData("rows"), height=row_height * len(names) + _AXIS).to_dict()
    return {key: value for key, value in spec.items() if key not in ("data", "config")}


def _rows_data(
    bars: pl.DataFrame, notes: dict[str, str], row_height: int, ends: tuple[float, float], level: pl.DataFrame | None
) -> pl.DataFrame:
    rows = pl.DataFrame({"mechanism": list(notes), "note": list(notes.values())})
    rows = rows.with_columns(base=len(notes) - 1.0 - pl.int_range(len(notes)))
    base, pixel = pl.col("base"), 1 / row_height
    tallest = 1 - _ABOVE_BARS * pixel
    height = (pl.col("height") * tallest).clip(1.2 * pixel)  # a rare bad case stays visible
    marks = {
        "bar": bars.join(rows.drop("note"), on="mechanism", maintain_order="left").with_columns(top=base + height),
        "floor": rows.select(base, start=float(ends[0]), end=float(ends[1])),
        "baseline": rows.select(base, start=1.0, top=base + tallest).head(0 if level is None else len(notes)),
        "label": rows.with_columns(base + 1 - _ABOVE_LABEL * pixel),
    }
    if level is not None:
        marks["level"] = level.join(rows.drop("note"), on="mechanism").with_columns(base + 1 - _ABOVE_DOT * pixel)
    return labelled(pl.concat((each.with_columns(kind=pl.lit(kind)) for kind, each in marks.items()), how="diagonal"))


def ratio_distribution(
    summary: Summary, measure: str, baseline: str, row_height: int = _HIGHEST_ROW, beside: Sequence[Summary] = ()
) -> Filled:
    """Auctions level with the baseline are a dot and a label: as a bar they would flatten all the others.

    The chart shares its scales with those of the summaries `beside`.
    """
    histogram = ratio_histogram(summary, measure)
    is_level = pl.col("start") == pl.col("end")
    level, bars = dict(histogram.filter(is_level).select("mechanism", "share").rows()), histogram.filter(~is_level)

    def note(name: str) -> str:
        if name not in histogram["mechanism"]:
            return "no ratios"
        share = rough_percent(level[name]) if level.get(name) else "none"
        equal = f"{share} equal {baseline}" + mark_of(name) * (measure == "revenue_ratio")
        return f"under its own settings; {equal}" if name == "logged" else equal

    notes = {name: note(name) for name in summary.scenario.mechanisms}
    scaled = pl.concat([bars, *(ratio_histogram(each, measure).filter(~is_level) for each in beside)])
    ends = min([0.9, *scaled["start"]]), max([1.01, *scaled["end"]])
    bars = bars.with_columns(height=pl.col("share") / max(scaled["share"], default=1))
    title = f"{measure.partition('_')[0].capitalize()} ÷ {baseline}"
    template = _rows_template(tuple(notes), row_height, title, None)
    return Filled(template, _rows_data(bars, notes, row_height, ends, histogram.filter(is_level)))


def _latency_notes(summaries: list[Summary]) -> dict[str, str]:
    return {
        name: f"median {duration(median)}" + (", sampled" if summary.auctions < summaries[0].auctions else "")
        for summary in summaries
        for name, median in summary.scorecard.select("mechanism", "latency_p50_us").rows()
        if name != "logged"
    }


def latency_distribution(summaries: list[Summary], row_height: int) -> Filled:
    bars = time_histogram(summaries, "latency_us").with_columns(height=pl.col("share") / pl.max("share"))
    notes = _latency_notes(summaries)
    ends = min(bars["start"], default=1) / 1.5, max(bars["end"], default=1) * 1.5
    template = _rows_template(tuple(notes), row_height, "Time per auction (log scale)", is_narrow(*ends))
    return Filled(template, _rows_data(bars, notes, row_height, ends, None))


def headline_charts(summary: Summary, brute_force: Summary | None) -> dict[str, Filled]:
    timed = [summary, *filter(None, [brute_force])]
    rows = max(len(summary.scenario.mechanisms), len(_latency_notes(timed)))
    row_height = min(max(_ALL_ROWS // rows, _LOWEST_ROW), _HIGHEST_ROW)
    return {
        "Welfare ratio": ratio_distribution(summary, "welfare_ratio", "the optimum", row_height),
        "Revenue vs VCG": ratio_distribution(summary, "revenue_ratio", "VCG's", row_height),
        "Latency": latency_distribution(timed, row_height),
    }


def allocation_time(summaries: list[Summary]) -> Chart:
    cdf = time_cdf(summaries, "allocation_us")
    low, high = cdf.select(low=pl.min("microseconds").fill_null(1), high=pl.max("microseconds").fill_null(10)).row(0)
    x = time_axis("microseconds", "Time to allocate, without prices (log scale)", is_narrow(low, high))
    y = alt.Y("share:Q", title="Auctions allocated").axis(format="%").scale(domain=[0, 1], nice=False)
    tips = [alt.Tooltip("microseconds:Q", format=".3~r"), alt.Tooltip("share:Q", format=".1%")]
    lines = alt.Chart(labelled(cdf), height=340).mark_line(interpolate="step-after")
    return lines.encode(x, y, by_mechanism(cdf["mechanism"]), tooltip=[MECHANISM_TIP, *tips])


def heat_map(cells: pl.DataFrame, first: str, second: str) -> Chart:
    starts = [*cells["x"], *cells["y"]]
    ends = [min(starts, default=0.0), max(starts, default=1.0) + HEAT_BIN]
    scale, axis = alt.Scale(domain=ends, nice=False), alt.Axis(format=".0%", grid=False, tickCount=6)
    x = alt.X("x:Q", title=f"Welfare ratio of {label_in_a_sentence(first)}", scale=scale, axis=axis)
    y = alt.Y("y:Q", title=f"Welfare ratio of {label_in_a_sentence(second)}", scale=scale, axis=axis)
    colour = alt.Color("auctions:Q", title="Auctions").scale(type="log", scheme="viridis")
    tips = [
        alt.Tooltip("x:Q", title="horizontal, from", format=".0%"),
        alt.Tooltip("y:Q", title="vertical, from", format=".0%"),
    ]
    squares = alt.Chart(cells.with_columns(x2=pl.col("x") + HEAT_BIN, y2=pl.col("y") + HEAT_BIN)).mark_rect()
    squares = squares.encode(x, y, colour, x2="x2:Q", y2="y2:Q", tooltip=[*tips, alt.Tooltip("auctions:Q")])
    diagonal = alt.Chart(pl.DataFrame({"x": ends, "y": ends})).mark_line(color=GREY, strokeDash=[3, 3]).encode(x, y)
    return (squares + diagonal).properties(height=420)


def random_runs(runs: pl.DataFrame) -> Chart:
    x = alt.X("welfare_ratio:Q", title="Welfare ratio").scale(zero=False).axis(format=".2%")
    y = alt.Y("revenue_ratio:Q", title="Revenue vs VCG").scale(zero=False).axis(format=".2%")
    dots = alt.Chart(labelled(runs), height=320).mark_circle(size=45, opacity=0.7)
    return dots.encode(x, y, by_mechanism(runs["mechanism"]), tooltip=[MECHANISM_TIP, "seed:Q"])
