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
_LOWEST_BIN, _BINS = -700, 2800  # from a nanosecond to a thousand seconds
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
    """From `scored` rows, which may have a column `group`. Counted with NumPy, which starts far faster than a query."""
    group = rows["group"].to_numpy().astype(np.int64) if "group" in rows.columns else 0
    cells, cell = np.unique(group << 32 | rows["mechanism"].to_numpy().astype(np.int64), return_inverse=True)

    def keys(slots: NDArray[np.intp], per_cell: int) -> dict[str, Any]:
        return {
            "group": (cells[slots // per_cell] >> 32).astype(np.uint32),
            "mechanism": cells[slots // per_cell].astype(np.uint32),
        }

    slot = cell * BUCKETS + rows["bucket"].to_numpy()
    auctions = np.bincount(slot)
    used = np.flatnonzero(auctions)
    sums = keys(used, BUCKETS) | {"bucket": used % BUCKETS, "auctions": auctions[used].astype(float)}
    for column in rows.select(**_SUMS).cast(pl.Float64).fill_null(0):
        sums[column.name] = np.bincount(slot, column.to_numpy())[used]
    for column in rows.select(**_LEAST).fill_null(np.inf):
        least = np.full(len(auctions), np.inf)
        np.minimum.at(least, slot, column.to_numpy())
        sums[column.name] = np.where(np.isinf(least[used]), np.nan, least[used])

    bins = []
    for measure in (*RATIOS, *TIMES):
        counts = _histogram(rows, measure, cell, len(cells))
        used = np.flatnonzero(counts)
        found = keys(used, _BINS) | {"bin": used % _BINS + _LOWEST_BIN, "count": counts[used]}
        bins.append(pl.DataFrame(found).with_columns(measure=pl.lit(measure)))
    return Tally(pl.DataFrame(sums, nan_to_null=True), pl.concat(bins))


def _histogram(rows: pl.DataFrame, measure: str, cell: NDArray[np.intp], cell_count: int) -> Floats:
    """A mix's ratios are those of its parts, each counted by its chance."""
    known = rows[measure].is_not_null().to_numpy()
    chance, counts = rows["chance"].to_numpy()[known], np.zeros(cell_count * _BINS)
    sides = (
        {measure: np.ones(len(chance))}
        if measure in TIMES
        else {f"{measure}_heads": chance, f"{measure}_tails": 1 - chance}
    )
    for name, weight in sides.items():
        slot = cell[known] * _BINS + _bin(measure, rows[name].to_numpy()[known]) - _LOWEST_BIN
        counts += np.bincount(slot, weight, len(counts))
    return counts


def _bin(measure: str, values: Floats) -> NDArray[np.intp]:
    if measure in TIMES:
        return np.floor(np.log(values.clip(0.001, 1e9)) / TIME_BIN).astype(np.intp)
    in_range = ((values.clip(0, HIGHEST_RATIO) + SAME) / RATIO_BIN).astype(np.intp)
    return np.where(np.abs(values - 1) <= SAME, AT_BASELINE, in_range)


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
