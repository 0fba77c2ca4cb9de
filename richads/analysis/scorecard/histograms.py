"""Binned distributions, ready to chart."""

import math

import polars as pl

from richads.analysis.scorecard.scoring import Summary
from richads.analysis.stats.counting import AT_BASELINE, RATIO_BIN, TIME_BIN

HIGHEST_CHARTED_RATIO = 2.5
_BARS = 40


def _counts(summary: Summary, measure: str) -> pl.DataFrame:
    names = dict(enumerate(summary.scenario.mechanisms))
    return (
        summary.tally.bins.filter(measure=measure)
        .sort("mechanism", "bin")
        .select(pl.col("mechanism").replace_strict(names, return_dtype=pl.String), "bin", "count")
        .with_columns(share=pl.col("count") / pl.sum("count").over("mechanism"))
    )


def _regrouped(counts: pl.DataFrame, bar: pl.Expr) -> pl.DataFrame:
    return counts.group_by("mechanism", bar.alias("bar"), maintain_order=True).agg(pl.sum("count", "share"))


def ratio_histogram(summary: Summary, measure: str) -> pl.DataFrame:
    """mechanism, start, end, count and share. The auctions level with the baseline have start = end = 1.

    The bar that starts at HIGHEST_CHARTED_RATIO holds all above it.
    """
    counts = _counts(summary, measure)
    step = 2 if measure == "welfare_ratio" else 5
    last = round(HIGHEST_CHARTED_RATIO / RATIO_BIN) // step
    level = pl.col("bar") == AT_BASELINE
    return _regrouped(counts, (pl.col("bin") // step).clip(upper_bound=last)).select(
        "mechanism",
        start=pl.when(level).then(1.0).otherwise(pl.col("bar") * step * RATIO_BIN).round(6),
        end=pl.when(level).then(1.0).otherwise((pl.col("bar") + 1) * step * RATIO_BIN).round(6),
        count="count",
        share="share",
    )


def time_histogram(summaries: list[Summary], measure: str) -> pl.DataFrame:
    """The same columns, in microseconds, with bars of equal width on a log scale."""
    counts = pl.concat(_counts(summary, measure) for summary in summaries)
    span = counts.select(pl.max("bin") - pl.min("bin")).item() or 0
    step = max(math.ceil(span / _BARS), 1)
    return _regrouped(counts, pl.col("bin") // step).select(
        "mechanism",
        start=(pl.col("bar") * step * TIME_BIN).exp(),
        end=((pl.col("bar") + 1) * step * TIME_BIN).exp(),
        count="count",
        share="share",
    )


def time_cdf(summaries: list[Summary], measure: str) -> pl.DataFrame:
    """mechanism, microseconds, and the share of auctions done by then."""
    counts = _regrouped(pl.concat(_counts(summary, measure) for summary in summaries), pl.col("bin") // 5)
    return counts.select(
        "mechanism",
        microseconds=((pl.col("bar") + 1) * 5 * TIME_BIN).exp(),
        share=pl.col("share").cum_sum().over("mechanism"),
    )
