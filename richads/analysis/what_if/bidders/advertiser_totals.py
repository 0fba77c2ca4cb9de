"""What each advertiser wins, pays and gets in a replay, with its bids multiplied or as they are."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from richads.analysis.metrics import METRICS
from richads.analysis.stats.intervals import Floats
from richads.logs.model import BidUnit
from richads.mechanisms.catalog import Mechanism
from richads.replay.engine import AMOUNTS, Replay

Numbers = NDArray[np.intp]


class Wins(NamedTuple):
    """An entry for each ad that a part of the mechanism shows. The amounts are multiplied by that part's chance."""

    row: Numbers  # in the batch
    auction: Numbers
    impressions: Floats
    clicks: Floats
    spend: Floats
    value: Floats

    @property
    def surplus(self) -> Floats:
        return self.value - self.spend

    def totals(self, amount: str, weights: Floats, places: Numbers, count: int) -> Floats:
        """Added up by each entry's place. In row order, so that equal replays differ by exactly nothing."""
        return np.bincount(places, getattr(self, amount) * weights[self.auction], count).astype(float)


class Played(NamedTuple):
    amounts: Floats  # [each of AMOUNTS, auction]; NaN where there is no result
    wins: Wins

    def scaled(self, factors: Floats) -> "Played":
        """By a factor for each of AMOUNTS."""
        sums = {"impressions": "ads_shown", "clicks": "clicks", "spend": "revenue", "value": "welfare"}
        wins = {name: getattr(self.wins, name) * factors[AMOUNTS.index(amount)] for name, amount in sums.items()}
        return Played(self.amounts * factors[:, None], self.wins._replace(**wins))


def play(
    replay: Replay, mechanism: Mechanism | None = None, *, bids: Floats | None = None, values: Floats | None = None
) -> Played:
    """By default of the scenario's one mechanism. `bids` and `values` are each row's, as factors on the batch's bid."""
    mechanism, parts = mechanism or replay.mechanism, []
    bidding = replay if bids is None else replay.with_bids_times(bids)
    for part, chance in mechanism.parts:
        outcomes = bidding.itemised(part)
        rows = np.flatnonzero(~np.isnan(outcomes.payment))
        auctions, clicks = replay.batch.auction_of(rows), chance * outcomes.row_clicks[rows]
        value = clicks * replay.batch.bid[rows] * (1 if values is None else values[rows])
        parts.append(Wins(rows, auctions, np.full(len(rows), chance), clicks, chance * outcomes.payment[rows], value))
    wins = Wins(*map(np.concatenate, zip(*parts, strict=True)))
    amounts = np.array([bidding.expected(mechanism, name) for name in AMOUNTS])
    if bids is not values:  # the kernels took the bids for values
        welfare = amounts[AMOUNTS.index("welfare")]
        welfare[:] = np.where(np.isnan(welfare), np.nan, np.bincount(wins.auction, wins.value, len(welfare)))
    return Played(amounts, wins)


def welfare_and_revenue(replay: Replay, mechanism: Mechanism | None = None) -> Floats:
    """[amount, auction], by default of the scenario's first mechanism."""
    return np.array([replay.expected(mechanism or replay.mechanism, name) for name in AMOUNTS[:2]])


def terms_of(metric: str, totals: Floats, bids: BidUnit) -> tuple[Floats, Floats]:
    """One of METRICS as a total ÷ a total, given those of the weight and then of each of AMOUNTS."""
    named = dict(zip(("auctions", *AMOUNTS), totals, strict=True))
    named["clicks"] = named["ads_shown" if bids.per_impression else "clicks"]
    named["units_bid_for"] = named["clicks"] * bids.scale
    top, bottom = METRICS[metric].of or (metric, "auctions")
    return named[top], named[bottom]


def solved_by_all(sides: Sequence[Floats]) -> NDArray[np.bool_]:
    """The auctions that every side has a result for. A side is [amount, auction]."""
    return ~np.isnan(np.concatenate(sides).sum(axis=0))
