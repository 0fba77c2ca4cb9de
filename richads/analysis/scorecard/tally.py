"""Reduce the results of a piece to sums and histograms that merge with those of any other piece."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from richads.analysis.metrics import RATED
from richads.analysis.stats.totals import blocks_of
from richads.mechanisms import catalog
from richads.mechanisms.records import Array, Floats, record
from richads.replay.engine import LOGGED, Replay
from richads.settings import BEYOND_THE_PAPER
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
CLOCKS = {"latency_us": "latency_ns", "allocation_us": "allocation_ns"}
BINNED = (*(f"{amount}_ratio" for amount in RATED), *CLOCKS)
IMPRESSIONS = {"cpm": "impressions_at_cpm", "impression": "impressions"}  # the name of their sum tells the unit
_KEYS = ("group", "mechanism")  # the mechanism's position in the scenario
_MERGED_AT_ONCE = 16


class Members(NamedTuple):
    """An entry for each auction in each of its groups."""

    auction: Array
    group: Array  # its row among the histograms
    slot: Array  # its row among the sums: one for each group and block
    weight: Floats  # by auction


class Compared(NamedTuple):
    """Welfare or revenue by auction, NaN where unknown. Heads and tails are a randomized mechanism's rules."""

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


def time_bins(microseconds: Floats) -> Floats:
    """NaN where there is no time. NumPy takes logarithms several times as fast as a kernel."""
    return np.floor(np.log(microseconds.clip(0.001, 1e9)) / TIME_BIN)


@kernel
def count_times(members: Members, bins: Floats, histograms: Floats) -> None:
    for entry in range(len(members.auction)):
        auction = members.auction[entry]
        if not np.isnan(bins[auction]):
            histograms[members.group[entry], int(bins[auction]) - LOWEST_BIN] += members.weight[auction]


@dataclass(frozen=True)
class Tally:
    sums: pl.DataFrame  # by group, mechanism and block: counts of auctions, and RATIO_SUMS for each of RATED
    bins: pl.DataFrame  # counts by group, mechanism, measure and bin
    fewest_clusters: int

    def __add__(self, other: "Tally") -> "Tally":
        """Their rows may repeat a key until `merged`, which is too slow to call for each piece."""
        both = Tally(self.sums.vstack(other.sums), self.bins.vstack(other.bins), self.fewest_clusters)
        return both if both.sums.n_chunks() < _MERGED_AT_ONCE else both.merged()

    def merged(self) -> "Tally":
        keys, least = [*_KEYS, "block"], [f"{amount}_{name}" for amount in RATED for name in LEAST]
        sums = self.sums.group_by(keys).agg(pl.exclude(*keys, *least).sum(), pl.min(*least))
        bins = self.bins.group_by(*_KEYS, "measure", "bin").agg(pl.sum("count"))
        return Tally(sums.select(self.sums.columns).rechunk(), bins, self.fewest_clusters)


def in_force(sums: pl.DataFrame) -> frozenset[str]:
    """The settings that apply in some of the auctions behind these rows of a tally."""
    return frozenset(each.name for each in BEYOND_THE_PAPER if sums[f"with_{each.name}"].sum())


def ratio_of(top: Floats, bottom: Floats) -> Floats:
    """NaN where the baseline is 0 or unknown: such an auction has no ratio."""
    return np.divide(top, bottom, out=np.full(len(top), np.nan), where=bottom > 0)


def tally(replay: Replay, welfare_baseline: str | None = None, groups: pl.DataFrame | None = None) -> Tally:
    """`groups` pairs auctions' `position` with a `group`. Without it, all are in group 0."""
    count, mechanisms = len(replay.keys), replay.scenario.parsed
    auction, group = np.arange(count), np.zeros(count, np.int64)
    if groups is not None:
        auction, group = (groups[name].to_numpy().astype(np.int64) for name in ("position", "group"))
    group_numbers, group = np.unique(group, return_inverse=True)
    blocks, groups_found = blocks_of(replay), len(group_numbers)
    slots, slot = np.unique((group * blocks.size + blocks.numbers[:, auction]).ravel(), return_inverse=True)
    # An auction's second entry, for its cluster, goes to a spare row of the histograms.
    rows = np.concatenate([group, np.full(len(slot) - len(group), groups_found)])
    auction = np.tile(auction, len(blocks.numbers))
    members = Members(auction, rows, slot, blocks.weights)
    sums, histograms = _count(replay, welfare_baseline, members, len(slots), groups_found + 1)
    histograms = histograms[:, :, :-1]

    group_of_slot, block = np.divmod(slots, blocks.size)
    shared = {"group": group_numbers[group_of_slot], "block": block, "auctions": np.bincount(slot)}
    for setting in BEYOND_THE_PAPER:
        shared[f"with_{setting.name}"] = np.bincount(slot, replay.batch.applies(setting.name)[auction])
    columns = {name: np.tile(column, len(mechanisms)) for name, column in shared.items()}
    columns["mechanism"] = np.repeat(np.arange(len(mechanisms)), len(slots))
    columns["undefined"] = np.concatenate([np.bincount(slot, replay.undefined(each)[auction]) for each in mechanisms])
    columns |= {f"{amount}_{name}": sums[amount][name].ravel() for amount in RATED for name in RATIO_SUMS.names or ()}
    if LOGGED in mechanisms:
        columns |= _beside_production(replay, members)
    if (part := replay.piece.part).bids.per_impression:
        shown = (np.nan_to_num(replay.numbers(each)["ads_shown"]) * members.weight for each in mechanisms)
        columns[IMPRESSIONS[part.bid_unit]] = np.concatenate([np.bincount(slot, each[auction]) for each in shown])
    measure, mechanism, row, found = used = np.unravel_index(np.flatnonzero(histograms > 0), histograms.shape)
    bins = {
        "group": group_numbers[row],
        "mechanism": mechanism,
        "measure": pl.Series(BINNED, dtype=pl.Enum(BINNED)).gather(measure),
        "bin": found + LOWEST_BIN,
        "count": histograms[used],
    }
    return Tally(pl.DataFrame(columns), pl.DataFrame(bins), replay.piece.weighting.fewest_clusters)


def _count(
    replay: Replay, welfare_baseline: str | None, members: Members, slots: int, groups: int
) -> tuple[dict[str, Array], Floats]:
    """Each amount's sums by mechanism and slot; and the histograms by measure, mechanism and group."""
    optimum = replay.outcomes(catalog.parse(welfare_baseline)).welfare if welfare_baseline else replay.optimum()
    mechanisms, baselines = replay.scenario.parsed, {"welfare": optimum, "revenue": replay.vcg_revenue()}
    sums = {amount: np.zeros((len(mechanisms), slots), RATIO_SUMS) for amount in RATED}
    histograms = np.zeros((len(BINNED), len(mechanisms), groups, BINS))
    of_measure = dict(zip(BINNED, histograms, strict=True))
    for each in sums.values():
        for name in LEAST:
            each[name] = np.inf
    for number, mechanism in enumerate(mechanisms):
        for amount in RATED if mechanism.priced else ("welfare",):
            sides = [getattr(replay.outcomes(part), amount) for part, _ in mechanism.parts]
            expected, chance = replay.expected(mechanism, amount), mechanism.parts[0][1]
            compared = Compared(expected, sides[0], sides[-1], chance, baselines[amount])
            count_ratios(members, compared, sums[amount][number], of_measure[f"{amount}_ratio"][number])
        for measure, clock in CLOCKS.items():
            count_times(members, time_bins(replay.microseconds(mechanism, clock)), of_measure[measure][number])
    return sums, histograms


def _beside_production(replay: Replay, members: Members) -> dict[str, Floats]:
    """Each mechanism's revenue and the logged revenue by slot, over the auctions that have both."""
    logged = replay.outcomes(LOGGED).revenue
    pairs = [np.array([replay.numbers(mechanism)["revenue"], logged]) for mechanism in replay.scenario.parsed]
    weighted = [np.where(np.isnan(pair).any(axis=0), 0, pair * members.weight)[:, members.auction] for pair in pairs]
    return {
        name: np.concatenate([np.bincount(members.slot, pair[side]) for pair in weighted])
        for side, name in enumerate(("production_top", "production_bottom"))
    }
