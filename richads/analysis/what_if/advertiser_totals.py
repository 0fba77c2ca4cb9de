"""What each advertiser wins, pays and gets in a replay, with its bids multiplied or as they are."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from richads.analysis.stats.intervals import Floats
from richads.mechanisms.catalog import Mechanism
from richads.replay.engine import AMOUNTS, Replay
from richads.replay.scenario import Proposal
from richads.replay.selection import Piece

Numbers = NDArray[np.intp]


class Multipliers(NamedTuple):
    names: pl.Series  # every advertiser in the slice, sorted
    factors: Floats

    def of(self, names: pl.Series) -> Floats:
        return self.factors[self.names.search_sorted(names).to_numpy()]


class Wins(NamedTuple):
    """An entry for each ad that a part of the mechanism shows. The amounts are multiplied by that part's chance."""

    row: Numbers  # in the batch
    auction: Numbers
    impressions: Floats
    clicks: Floats
    spend: Floats
    value: Floats  # by the bid before any multiplier

    @property
    def surplus(self) -> Floats:
        return self.value - self.spend

    def totals(self, amount: str, weights: Floats, places: Numbers, count: int) -> Floats:
        """Added up by each entry's place. In row order, so that equal replays differ by exactly nothing."""
        return np.bincount(places, getattr(self, amount) * weights[self.auction], count).astype(float)


class Played(NamedTuple):
    amounts: Floats  # [each of AMOUNTS, auction]; NaN where there is no result
    wins: Wins


def play(replay: Replay, multipliers: Multipliers | None = None) -> Played:
    """Of the scenario's one mechanism."""
    factors = multipliers.of(replay.advertisers[0])[replay.advertisers[1]] if multipliers else None
    bidding = replay if factors is None else replay.with_bids_times(factors)
    parts = []
    for part, chance in replay.mechanism.parts:
        outcomes = bidding.itemised(part)
        rows = np.flatnonzero(~np.isnan(outcomes.payment))
        auctions, clicks = replay.batch.auction_of(rows), chance * outcomes.row_clicks[rows]
        value = clicks * replay.batch.bid[rows]
        parts.append(Wins(rows, auctions, np.full(len(rows), chance), clicks, chance * outcomes.payment[rows], value))
    wins = Wins(*map(np.concatenate, zip(*parts, strict=True)))
    amounts = np.array([bidding.expected(replay.mechanism, name) for name in AMOUNTS])
    if factors is not None:  # the kernels took the multiplied bids for values
        inflation = np.bincount(wins.auction, wins.value * (factors[wins.row] - 1), amounts.shape[1])
        amounts[AMOUNTS.index("welfare")] -= inflation
    return Played(amounts, wins)


def welfare_and_revenue(replay: Replay, mechanism: Mechanism | None = None) -> Floats:
    """[amount, auction], by default of the scenario's first mechanism."""
    return np.array([replay.expected(mechanism or replay.mechanism, name) for name in AMOUNTS[:2]])


def both_sides(proposal: Proposal, multipliers: Multipliers | None, piece: Piece) -> tuple[Replay, list[Floats]]:
    """The baseline's replay; and the welfare and revenue of the baseline, and of the variant with multiplied bids."""
    baseline, variant = Replay(piece, proposal.baseline), Replay(piece, proposal.variant)
    after = play(variant, multipliers).amounts[:2] if multipliers else welfare_and_revenue(variant)
    return baseline, [welfare_and_revenue(baseline), after]


def solved_by_all(sides: Sequence[Floats]) -> NDArray[np.bool_]:
    """The auctions that every side has a result for. A side is [amount, auction]."""
    return ~np.isnan(np.concatenate(sides).sum(axis=0))
