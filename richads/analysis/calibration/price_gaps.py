"""How logged prices differ from replayed ones, as a share and as an amount: a fee or an increment shows as a peak."""

import functools
from typing import NamedTuple

import numpy as np
import polars as pl

from richads.analysis.calibration.matching import price_step, replayed_prices
from richads.formatting import significant
from richads.mechanisms.machinery.records import Floats
from richads.replay import logged
from richads.replay.engine import Replay
from richads.replay.scenario import Scenario
from richads.replay.selection import Piece, Selection, subsample, weights_of
from richads.util.threads import Run

MOST_AUCTIONS = 20_000
BINS_A_SIDE, PERCENT_BIN = 30, 0.01  # the outermost bins hold all that lies beyond them
NOTABLE_SHARE = 0.15  # of the ads, with one and the same gap


class Gaps(NamedTuple):
    bins: pl.DataFrame  # kind (share or amount), gap, width, beyond, share
    finding: str  # empty unless one gap stands out
    sampled: bool


def price_gaps(selection: Selection, scenario: Scenario, run: Run) -> Gaps:
    """Over the ads that both production and the scenario's one mechanism show."""
    sample, step = subsample(selection, MOST_AUCTIONS, run), price_step(selection.log, run)
    theirs, ours, weights = np.hstack(list(run(functools.partial(_prices, scenario), sample.pieces())))
    if not weights.sum():
        return Gaps(pl.DataFrame(), "", sample.sampled)
    weights, amounts = weights / weights.sum(), theirs - ours
    shares = np.divide(amounts, ours, out=np.sign(amounts), where=ours > 0)
    width = _round_size(max(float(np.median(theirs)) * PERCENT_BIN, step))
    bins = [_histogram("share", shares, weights, PERCENT_BIN), _histogram("amount", amounts, weights, width)]
    return Gaps(
        pl.concat(bins), _finding(_peak(amounts, weights, step), _peak(shares, weights, PERCENT_BIN)), sample.sampled
    )


def _prices(scenario: Scenario, piece: Piece) -> Floats:
    """Rows of logged prices, replayed prices and weights."""
    replay, record, found = Replay(piece, scenario), logged.record_of(piece), []
    weights = replay.batch.by_row(weights_of(piece) * (record.fault == 0))
    for part, chance in scenario.parsed[0].parts:
        outcomes = replay.itemised(part)
        rows = np.flatnonzero(record.shown & record.priced & (weights > 0) & ~np.isnan(outcomes.payment))
        found.append(
            [record.price[rows], replayed_prices(replay.batch, record, outcomes, rows), chance * weights[rows]]
        )
    return np.hstack(found)


def _round_size(wanted: float) -> float:
    sizes = [float(f"{digit}e{int(np.floor(np.log10(wanted)))}") for digit in (1, 2, 5, 10)]
    return min(sizes, key=lambda size: abs(np.log(size / wanted)))


def _in_steps(gaps: Floats, size: float) -> Floats:
    return np.floor((gaps / size).round(6) + 0.5)  # so that rounding cannot part one gap between two bins


def _histogram(kind: str, gaps: Floats, weights: Floats, size: float) -> pl.DataFrame:
    bins, places = np.unique(_in_steps(gaps, size).clip(-BINS_A_SIDE, BINS_A_SIDE), return_inverse=True)
    columns = {
        "gap": (bins * size).round(14),
        "beyond": abs(bins) == BINS_A_SIDE,
        "share": np.bincount(places, weights),
    }
    return pl.DataFrame(columns).with_columns(kind=pl.lit(kind), width=pl.lit(size))


def _peak(gaps: Floats, weights: Floats, size: float) -> tuple[float, float]:
    """The share of the ads that have the commonest gap other than 0, and that gap."""
    steps, places = np.unique(_in_steps(gaps, size), return_inverse=True)
    shares = np.bincount(places, weights) * (steps != 0)
    return float(shares.max()), float(steps[shares.argmax()] * size)


def _finding(amount: tuple[float, float], fraction: tuple[float, float]) -> str:
    share, gap = amount if (is_amount := amount[0] >= fraction[0]) else fraction
    if share < NOTABLE_SHARE:
        return ""
    size = significant(abs(gap), 4) if is_amount else f"about {abs(gap):.0%}"
    cause = ("a bid increment" if is_amount else "a fee") if gap > 0 else "a discount or a fee taken off"
    return (
        f"{share:.0%} of the ads paid {size} {'more' if gap > 0 else 'less'} than in the replay. That looks like "
        f"{cause}, which richads does not model. Take it out of logged_price with a query to see what else differs."
    )
