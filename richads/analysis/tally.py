"""Reduce the results of a piece to sums and histograms that merge with those of any other piece."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from richads.analysis.intervals import BUCKETS
from richads.replay.engine import AMOUNTS, Floats, Replay
from richads.replay.pieces import BUCKET, draw

SAME = 1e-9  # a ratio this close to 1 is 1
RATIO_BIN = 0.01
HIGHEST_RATIO = 10.0  # the last bin holds all above
AT_BASELINE = -1  # the bin of ratios that are 1
TIME_BIN = math.log(1.01)  # so a quantile is within half a percent
RATIOS, TIMES = ("welfare_ratio", "revenue_ratio"), ("latency_us", "allocation_us")
_KEYS = ("group", "mechanism")  # the mechanism's position in the scenario
_MERGED_AT_ONCE = 8


class Tally(NamedTuple):
    sums: pl.DataFrame  # by group, mechanism and bucket
    bins: pl.DataFrame  # counts by group, mechanism, measure and bin
    default_limit: int = 0  # auctions that fall back on the default limit
    default_limit_binds: int = 0

    @property
    def capped(self) -> bool:
        return bool(self.sums["capped"].sum())


def buckets(replay: Replay) -> NDArray[np.uint16]:
    return (draw(replay.keys, replay.scenario.seed, BUCKET) % np.uint64(BUCKETS)).astype(np.uint16)


def ratio_of(top: Floats, bottom: Floats) -> Floats:
    """NaN where the baseline is 0 or unknown: such an auction has no ratio."""
    return np.divide(top, bottom, out=np.full(len(top), np.nan), where=bottom > 0)


def scored(replay: Replay, best_welfare: Floats | None = None) -> pl.DataFrame:
    """A row for each mechanism and auction, with the baselines and the ratios to them."""
    optimum, vcg_revenue = replay.optimum() if best_welfare is None else best_welfare, replay.vcg_revenue()
    count, bucket, frames = len(optimum), buckets(replay), []
    for number, mechanism in enumerate(replay.scenario.parsed):
        numbers = replay.numbers(mechanism)
        columns: dict[str, Any] = {
            "mechanism": np.full(count, number, np.uint32),
            "position": np.arange(count, dtype=np.uint32),
            "bucket": bucket,
            "capped": replay.capped,
            "undefined": replay.undefined(mechanism),
            "optimum": optimum,
            "vcg_revenue": vcg_revenue,
            "welfare_ratio": ratio_of(numbers["welfare"], optimum),
            "revenue_ratio": ratio_of(numbers["revenue"], vcg_revenue),
        }
        frames.append(pl.DataFrame(columns | numbers, nan_to_null=True))
    return pl.concat(frames)


def _paired_sums(name: str, baseline: str) -> dict[str, pl.Expr]:
    both = pl.col(name).is_not_null() & pl.col(baseline).is_not_null()
    return {
        f"{name}_top": pl.when(both).then(name),
        f"{name}_bottom": pl.when(both).then(baseline),
        f"{name}_ratios": pl.col(f"{name}_ratio"),
        f"{name}_rated": pl.col(f"{name}_ratio").is_not_null(),
        f"{name}_zero_baseline": both & (pl.col(baseline) == 0),
        f"{name}_no_baseline": pl.col(name).is_not_null() & ~both,
    }


_SUMS = {
    "solved": pl.col("welfare").is_not_null(),
    "optimal": pl.col("welfare_ratio") >= 1 - SAME,
    **{name: pl.col(name) for name in ("capped", "undefined", *AMOUNTS)},
    **_paired_sums("welfare", "optimum"),
    **_paired_sums("revenue", "vcg_revenue"),
}


def tally(rows: pl.DataFrame) -> Tally:
    """From `scored` rows, which may have a column `group`."""
    table = (rows if "group" in rows.columns else rows.with_columns(group=pl.lit(0, pl.UInt32))).lazy()
    sums = (
        table.select(
            *_KEYS, "bucket", worst="welfare_ratio", **{name: sum_.cast(pl.Float64) for name, sum_ in _SUMS.items()}
        )
        .group_by(*_KEYS, "bucket")
        .agg(pl.len().cast(pl.Float64).alias("auctions"), pl.col(*_SUMS).sum(), pl.min("worst"))
    )
    bins = pl.concat(
        table.select(*_KEYS, bin=_bin(measure).cast(pl.Int32))
        .drop_nulls()
        .group_by(*_KEYS, "bin")
        .agg(count=pl.len().cast(pl.Int64))
        .with_columns(measure=pl.lit(measure, pl.Enum([*RATIOS, *TIMES])))
        for measure in (*RATIOS, *TIMES)
    )
    return Tally(sums.collect(), bins.collect())


def _bin(measure: str) -> pl.Expr:
    value = pl.col(measure)
    if measure in TIMES:
        return (value.clip(0.001).log() / TIME_BIN).floor()
    in_range = ((value.clip(0, HIGHEST_RATIO) + SAME) / RATIO_BIN).floor()
    return pl.when((value - 1).abs() <= SAME).then(AT_BASELINE).otherwise(in_range)


def merge(tallies: Iterable[Tally]) -> Tally:
    waiting: list[Tally] = []
    for each in tallies:
        waiting.append(each)
        if len(waiting) == _MERGED_AT_ONCE:
            waiting = [_merge(waiting)]
    return _merge(waiting)


def _merge(tallies: list[Tally]) -> Tally:
    sums, bins, defaulted, binding = zip(*tallies, strict=True)
    return Tally(
        pl.concat(sums).group_by(*_KEYS, "bucket").agg(pl.col("auctions", *_SUMS).sum(), pl.min("worst")),
        pl.concat(bins).group_by(*_KEYS, "bin", "measure").agg(pl.sum("count")).select(bins[0].columns),
        sum(defaulted),
        sum(binding),
    )
