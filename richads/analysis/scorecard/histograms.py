"""Binned distributions, ready to chart."""

import math

import polars as pl

from richads.analysis.scorecard.scoring import Summary
from richads.analysis.stats.counting import AT_BASELINE, RATIO_BIN, TIME_BIN

HIGHEST_CHARTED_RATIO = 2.5
_BARS = 40
_BIN, _BAR = pl.col("bin"), pl.col("bar")


def _bars(summaries: list[Summary], measure: str, bar: pl.Expr) -> pl.DataFrame:
    """mechanism, bar, count and share. `bar` gives the bar of each of the tally's bins."""
    named = []
    for summary in summaries:
        names = pl.col("mechanism").replace_strict(dict(enumerate(summary.scenario.mechanisms)), return_dtype=pl.String)
        named.append(summary.tally.bins.filter(measure=measure).sort("mechanism", "bin").with_columns(names))
    bars = pl.concat(named).with_columns(bar=bar).group_by("mechanism", "bar", maintain_order=True).agg(pl.sum("count"))
    return bars.with_columns(share=pl.col("count") / pl.sum("count").over("mechanism"))


def ratio_histogram(summary: Summary, measure: str) -> pl.DataFrame:
    """mechanism, start, end, count and share. The auctions level with the baseline have start = end = 1.

    The bar that starts at HIGHEST_CHARTED_RATIO holds all above it.
    """
    step = 2 if measure == "welfare_ratio" else 5
    bars = _bars([summary], measure, (_BIN // step).clip(upper_bound=round(HIGHEST_CHARTED_RATIO / RATIO_BIN) // step))
    start, end = (
        pl.when(_BAR == AT_BASELINE).then(1.0).otherwise(edge * step * RATIO_BIN) for edge in (_BAR, _BAR + 1)
    )
    return bars.select("mechanism", start.round(6).alias("start"), end.round(6).alias("end"), "count", "share")


def time_histogram(summaries: list[Summary], measure: str) -> pl.DataFrame:
    """The same columns, in microseconds, with bars of equal width on a log scale."""
    span = _bars(summaries, measure, _BIN).select(_BAR.max() - _BAR.min()).item() or 0
    step = max(math.ceil(span / _BARS), 1)
    start, end = ((edge * step * TIME_BIN).exp() for edge in (_BAR, _BAR + 1))
    return _bars(summaries, measure, _BIN // step).select(
        "mechanism", start.alias("start"), end.alias("end"), "count", "share"
    )


def time_cdf(summaries: list[Summary], measure: str) -> pl.DataFrame:
    """mechanism, microseconds, and the share of auctions done by then."""
    microseconds, share = ((_BAR + 1) * 5 * TIME_BIN).exp(), pl.col("share").cum_sum().over("mechanism")
    return _bars(summaries, measure, _BIN // 5).select("mechanism", microseconds=microseconds, share=share)
