"""Where a replay departs from the log: by slice, by auction, and in its prices, where a fee shows as a peak."""

from typing import NamedTuple

import numpy as np
import polars as pl

from richads.analysis.calibration.matching import match_of, price_step, replayed_prices
from richads.analysis.stats import groups
from richads.analysis.stats.groups import Grouping, GroupTotals
from richads.analysis.stats.totals import whole
from richads.formatting import significant
from richads.logs.model import SETTING_COLUMNS
from richads.logs.slicing import Filter, columns_of
from richads.mechanisms.records import Floats
from richads.replay import logged
from richads.replay.engine import LOGGED, Replay, each_replay
from richads.replay.scenario import Scenario
from richads.replay.selection import Selection, subsample
from richads.util.threads import Run, add_up

MOST_COLUMNS, FEWEST_IN_SLICE, MOST_SLICES, MOST_AUCTIONS = 12, 30, 5, 1000
MOST_COMPARED = 20_000
BINS_A_SIDE, PERCENT_BIN = 30, 0.01  # the outermost bins hold all that lies beyond them
NOTABLE_SHARE = 0.15  # of the ads, with one and the same gap


class Diagnosis(NamedTuple):
    slices: pl.DataFrame  # slice, auctions, reproduced, share_of_misses
    filters: tuple[Filter, ...]  # of those slices
    auctions: pl.DataFrame  # the largest differences in revenue: auction_id, same_ads, logged, replayed
    disagreeing: int


def diagnose(selection: Selection, scenario: Scenario, fee: float, run: Run) -> Diagnosis:
    """For the scenario's one mechanism, without edits."""
    skipped = "auction_id", "synthetic", *SETTING_COLUMNS
    names = [name for name, column in columns_of(selection.log).items() if column.per_auction and name not in skipped]
    groupings = groups.choose_groupings(selection, names[:MOST_COLUMNS], run)
    step = price_step(selection.log, run)
    worst, misses, by_group = add_up(each_replay(selection, scenario, run, _diagnose_piece, step, fee, groupings))
    return Diagnosis(*_worst_slices(by_group), worst.auctions, misses)


class _Largest:
    """The largest differences in revenue. Those of two pieces add up to the largest of both."""

    def __init__(self, auctions: pl.DataFrame) -> None:
        difference = (pl.col("logged") - pl.col("replayed")).abs()
        self.auctions = auctions.sort(-difference, "auction_id").head(MOST_AUCTIONS)

    def __add__(self, other: "_Largest") -> "_Largest":
        return _Largest(self.auctions.vstack(other.auctions))


def _diagnose_piece(
    replay: Replay, step: float, fee: float, groupings: list[Grouping]
) -> tuple[_Largest, int, list[GroupTotals]]:
    """The largest misses, the number of all, and by group the weight of all auctions and of those missed."""
    record, mechanism = logged.record_of(replay.piece), replay.mechanism
    same, sound = match_of(replay, mechanism, step, fee), record.fault == 0
    missed = sound & ~(same.prices if record.priced else same.ads)
    revenues = {
        "logged": replay.outcomes(LOGGED).revenue,
        "replayed": (1 - fee) * replay.expected(mechanism, "revenue"),
    }
    auctions = replay.auctions.select("auction_id").with_columns(same_ads=same.ads, **revenues).fill_nan(None)
    by_group = groups.totals_by_group(replay, groupings, [np.ones(len(sound)), missed], sound)
    return _Largest(auctions.filter(missed)), int(missed.sum()), by_group


def _worst_slices(dimensions: list[GroupTotals]) -> tuple[pl.DataFrame, tuple[Filter, ...]]:
    """Ranked by how far their misses exceed the average, in standard errors. Within three, it may well be chance."""
    (all_weight, all_missed), found = whole(dimensions[0].totals).sum(axis=0), []
    rate = all_missed / all_weight
    for group in (group for dimension in dimensions for group in dimension.groups()):
        weight, missed = whole(group.totals)
        if group.filter and group.auctions >= FEWEST_IN_SLICE and weight and 0 < rate < 1:
            errors = (missed / weight - rate) / (rate * (1 - rate) / group.auctions) ** 0.5
            row = groups.describe(group.filter), group.auctions, 1 - missed / weight, missed / all_missed
            if errors > 3:
                found.append((-errors, row, group.filter))
    found = sorted(found, key=lambda each: each[:2])[:MOST_SLICES]
    schema = {"slice": pl.String, "auctions": pl.Int64, "reproduced": pl.Float64, "share_of_misses": pl.Float64}
    return pl.DataFrame([row for _, row, _ in found], schema, orient="row"), tuple(chosen for *_, chosen in found)


class Gaps(NamedTuple):
    bins: pl.DataFrame  # kind (share or amount), gap, width, beyond, share
    finding: str  # empty unless one gap stands out
    sampled: bool


def price_gaps(selection: Selection, scenario: Scenario, fee: float, run: Run) -> Gaps:
    """Over the ads that both production and the scenario's one mechanism show."""
    sample, step = subsample(selection, MOST_COMPARED, run), price_step(selection.log, run)
    theirs, ours, weights = np.hstack(list(each_replay(sample, scenario, run, _prices)))
    if not weights.sum():
        return Gaps(pl.DataFrame(), "", sample.sampled)
    weights, ours = weights / weights.sum(), (1 - fee) * ours
    amounts = theirs - ours
    shares = np.divide(amounts, ours, out=np.sign(amounts), where=ours > 0)
    width = _round_size(max(float(np.median(theirs)) * PERCENT_BIN, step))
    bins = [_histogram("share", shares, weights, PERCENT_BIN), _histogram("amount", amounts, weights, width)]
    finding = _name_the_gap(_peak(amounts, weights, step), _peak(shares, weights, PERCENT_BIN))
    return Gaps(pl.concat(bins), finding, sample.sampled)


def _prices(replay: Replay) -> Floats:
    """Rows of logged prices, replayed prices and weights."""
    record, found = logged.record_of(replay.piece), []
    weights = replay.batch.by_row(replay.weights * (record.fault == 0))
    for part, chance in replay.mechanism.parts:
        outcomes = replay.itemised(part)
        rows = np.flatnonzero(record.shown & record.priced & (weights > 0) & ~np.isnan(outcomes.payment))
        replayed = replayed_prices(replay.batch, record, outcomes, rows)
        found.append([record.price[rows], replayed, chance * weights[rows]])
    return np.hstack(found)


def _round_size(wanted: float) -> float:
    sizes = [float(f"{digit}e{int(np.floor(np.log10(wanted)))}") for digit in (1, 2, 5, 10)]
    return min(sizes, key=lambda size: abs(np.log(size / wanted)))


def _in_steps(gaps: Floats, size: float) -> Floats:
    return np.floor((gaps / size).round(6) + 0.5)  # so that rounding cannot part one gap between two bins


def _histogram(kind: str, gaps: Floats, weights: Floats, size: float) -> pl.DataFrame:
    bins, places = np.unique(_in_steps(gaps, size).clip(-BINS_A_SIDE, BINS_A_SIDE), return_inverse=True)
    bars = pl.DataFrame({"gap": (bins * size).round(14), "beyond": abs(bins) == BINS_A_SIDE})
    return bars.with_columns(share=np.bincount(places, weights), kind=pl.lit(kind), width=pl.lit(size))


def _peak(gaps: Floats, weights: Floats, size: float) -> tuple[float, float]:
    """The share of the ads that have the commonest gap other than 0, and that gap."""
    steps, places = np.unique(_in_steps(gaps, size), return_inverse=True)
    shares = np.bincount(places, weights) * (steps != 0)
    return float(shares.max()), float(steps[shares.argmax()] * size)


def _name_the_gap(amount: tuple[float, float], fraction: tuple[float, float]) -> str:
    share, gap = amount if (is_amount := amount[0] >= fraction[0]) else fraction
    if share < NOTABLE_SHARE:
        return ""
    size = significant(abs(gap), 4) if is_amount else f"about {abs(gap):.0%}"
    cause = ("a bid increment" if is_amount else "a surcharge") if gap > 0 else "a discount or a fee"
    return (
        f"{share:.0%} of the ads paid {size} {'more' if gap > 0 else 'less'} than in the replay, which looks like "
        f"{cause} that the replay lacks."
    )
