"""Reduce the results of a piece to sums and histograms that merge with those of any other piece."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from richads.analysis.intervals import BUCKETS
from richads.mechanisms import catalog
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
    def reserved(self) -> bool:
        return bool(self.sums["reserved"].sum())

    @property
    def capped(self) -> bool:
        return bool(self.sums["capped"].sum())


def buckets(replay: Replay) -> NDArray[np.uint16]:
    return (draw(replay.keys, replay.scenario.seed, BUCKET) % np.uint64(BUCKETS)).astype(np.uint16)


def ratio_of(top: Floats, bottom: Floats) -> Floats:
    """NaN where the baseline is 0 or unknown: such an auction has no ratio."""
    return np.divide(top, bottom, out=np.full(len(top), np.nan), where=bottom > 0)


def scored(replay: Replay, welfare_baseline: str | None = None) -> pl.DataFrame:
    """A row for each mechanism and auction, with the baselines and the ratios to them.

    The column `optimum` is the welfare of `welfare_baseline` if one is named. A mix's ratios are those of its
    expectation; the columns that end in _heads and _tails have those of its parts.
    """
    optimum = replay.outcomes(catalog.parse(welfare_baseline)).welfare if welfare_baseline else replay.optimum()
    baselines = {"welfare": optimum, "revenue": replay.vcg_revenue()}
    count, bucket, frames = len(optimum), buckets(replay), []
    for number, mechanism in enumerate(replay.scenario.parsed):
        numbers, (heads, chance), (tails, _) = replay.numbers(mechanism), mechanism.parts[0], mechanism.parts[-1]
        columns: dict[str, Any] = {
            "mechanism": np.full(count, number, np.uint32),
            "position": np.arange(count, dtype=np.uint32),
            "bucket": bucket,
            "capped": replay.capped,
            "reserved": replay.batch.reserve > 0,
            "undefined": replay.undefined(mechanism),
            "chance": np.full(count, chance),
            "optimum": optimum,
            "vcg_revenue": baselines["revenue"],
        }
        for amount, baseline in baselines.items():
            ratio = columns[f"{amount}_ratio"] = ratio_of(numbers[amount], baseline)
            for side, part in ("heads", heads), ("tails", tails):
                own = ratio if heads == tails else ratio_of(getattr(replay.outcomes(part), amount), baseline)
                columns[f"{amount}_ratio_{side}"] = own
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


_CHANCES = {"heads": pl.col("chance"), "tails": 1 - pl.col("chance")}
_SUMS = {
    "solved": pl.col("welfare").is_not_null(),
    "optimal": pl.sum_horizontal(
        chance * (pl.col(f"welfare_ratio_{side}") >= 1 - SAME) for side, chance in _CHANCES.items()
    ),
    "above_optimum": pl.col("welfare_ratio") > 1 + SAME,
    **{name: pl.col(name) for name in ("capped", "reserved", "undefined", *AMOUNTS)},
    **_paired_sums("welfare", "optimum"),
    **_paired_sums("revenue", "vcg_revenue"),
}
_LEAST = {
    "worst": pl.col("welfare_ratio"),
    "worst_toss": pl.min_horizontal("welfare_ratio_heads", "welfare_ratio_tails"),
}


def tally(rows: pl.DataFrame) -> Tally:
    """From `scored` rows, which may have a column `group`. A mix's parts are binned by their chances."""
    table = (rows if "group" in rows.columns else rows.with_columns(group=pl.lit(0, pl.UInt32))).lazy()
    sums = (
        table.select(*_KEYS, "bucket", **_LEAST, **{name: each.cast(pl.Float64) for name, each in _SUMS.items()})
        .group_by(*_KEYS, "bucket")
        .agg(pl.len().cast(pl.Float64).alias("auctions"), pl.col(*_SUMS).sum(), pl.col(*_LEAST).min())
    )
    counted = [(measure, pl.col(measure), pl.lit(1.0)) for measure in TIMES]
    counted += [(name, pl.col(f"{name}_{side}"), chance) for name in RATIOS for side, chance in _CHANCES.items()]
    bins = pl.concat(
        table.filter(weight > 0, value.is_not_null(), pl.col(measure).is_not_null())
        .select(*_KEYS, bin=_bin(measure, value).cast(pl.Int32), count=weight)
        .group_by(*_KEYS, "bin")
        .agg(pl.sum("count"))
        .with_columns(measure=pl.lit(measure, pl.Enum([*RATIOS, *TIMES])))
        for measure, value, weight in counted
    )
    return Tally(sums.collect(), bins.collect())


def _bin(measure: str, value: pl.Expr) -> pl.Expr:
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
        pl.concat(sums).group_by(*_KEYS, "bucket").agg(pl.col("auctions", *_SUMS).sum(), pl.col(*_LEAST).min()),
        pl.concat(bins).group_by(*_KEYS, "bin", "measure").agg(pl.sum("count")).select(bins[0].columns),
        sum(defaulted),
        sum(binding),
    )
