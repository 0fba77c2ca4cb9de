"""The kernels that add auctions to a scorecard's sums and histograms."""

import math
from typing import Any, NamedTuple

import numpy as np

from richads.mechanisms.machinery.records import Array, Floats, record
from richads.util.compiling import kernel

SAME = 1e-9  # a ratio this close to 1 is 1
RATIO_BIN = 0.01
HIGHEST_RATIO = 10.0  # the last bin holds all above
AT_BASELINE = -1  # the bin of ratios that are 1
TIME_BIN = math.log(1.01)  # so a quantile is within half a percent
LOWEST_BIN, BINS = -700, 2800  # from a nanosecond to a thousand seconds

# solved, no_baseline and zero_baseline count auctions. The other sums are weighted.
RATIO_SUMS = record(
    ("solved", "f8"),
    ("total", "f8"),
    ("no_baseline", "f8"),
    ("top", "f8"),  # the totals of the auctions whose baseline is known too
    ("bottom", "f8"),
    ("zero_baseline", "f8"),
    ("rated", "f8"),  # the auctions that have a ratio; the rest is of those
    ("ratios", "f8"),
    ("reaching", "f8"),  # the chance of equalling the baseline
    ("above", "f8"),
    ("worst", "f8"),
    ("worst_toss", "f8"),
)
LEAST = ("worst", "worst_toss")


class Members(NamedTuple):
    """An entry for each auction in each of its groups."""

    auction: Array
    group: Array  # its row among the histograms
    slot: Array  # its row among the sums: one for each group and block
    weight: Floats  # by auction


class Compared(NamedTuple):
    """Welfare or revenue by auction, NaN where unknown. A mix has a side of the coin for each part."""

    expected: Floats
    heads: Floats
    tails: Floats
    chance: float  # of heads
    baseline: Floats


@kernel
def count_ratios(members: Members, amounts: Compared, sums: Array, histograms: Floats) -> None:
    for entry in range(len(members.auction)):
        auction, slot = members.auction[entry], sums[members.slot[entry]]
        amount, baseline = amounts.expected[auction], amounts.baseline[auction]
        if np.isnan(amount):
            continue
        slot.solved += 1
        weight = members.weight[auction]
        slot.total += weight * amount
        if np.isnan(baseline):
            slot.no_baseline += 1
            continue
        slot.top += weight * amount
        slot.bottom += weight * baseline
        if baseline == 0:
            slot.zero_baseline += 1
            continue
        if weight == 0:
            continue
        ratio, histogram = amount / baseline, histograms[members.group[entry]]
        slot.rated += weight
        slot.ratios += weight * ratio
        slot.above += ratio > 1 + SAME
        slot.worst = min(slot.worst, ratio)
        _count_toss(slot, histogram, amounts.heads[auction] / baseline, weight * amounts.chance)
        if amounts.chance < 1:
            _count_toss(slot, histogram, amounts.tails[auction] / baseline, weight * (1 - amounts.chance))


@kernel
def _count_toss(slot: Any, histogram: Floats, ratio: float, chance: float) -> None:
    slot.reaching += chance * (abs(ratio - 1) <= SAME)
    slot.worst_toss = min(slot.worst_toss, ratio)
    in_range = int((min(ratio, HIGHEST_RATIO) + SAME) / RATIO_BIN)
    histogram[(AT_BASELINE if abs(ratio - 1) <= SAME else in_range) - LOWEST_BIN] += chance


@kernel
def count_times(members: Members, microseconds: Floats, histograms: Floats) -> None:
    for entry in range(len(members.auction)):
        time = microseconds[members.auction[entry]]
        if not np.isnan(time):
            found = math.floor(math.log(min(max(time, 0.001), 1e9)) / TIME_BIN)
            histograms[members.group[entry], found - LOWEST_BIN] += members.weight[members.auction[entry]]
