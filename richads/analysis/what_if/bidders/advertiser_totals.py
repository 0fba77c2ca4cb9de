"""What each advertiser wins, pays and gets in a replay, with its bids multiplied or as they are."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from richads.analysis.metrics import METRICS
from richads.analysis.stats.intervals import Floats
from richads.logs.model import BidUnit
from richads.mechanisms import runner
from richads.mechanisms.batch import Batch
from richads.mechanisms.catalog import Mechanism
from richads.replay.engine import AMOUNTS, Replay

Numbers = NDArray[np.intp]
WELFARE, REVENUE = map(AMOUNTS.index, ("welfare", "revenue"))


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

    def valued(self, ratios: Floats) -> "Played":
        """With each row's value ÷ bid."""
        wins, amounts = self.wins._replace(value=self.wins.value * ratios[self.wins.row]), self.amounts.copy()
        amounts[WELFARE] = np.bincount(wins.auction, wins.value, amounts.shape[1]) + 0 * amounts[REVENUE]  # NaN stays
        return Played(amounts, wins)

    def scaled(self, factors: Floats) -> "Played":
        """By a factor for each of AMOUNTS."""
        sums = {"impressions": "ads_shown", "clicks": "clicks", "spend": "revenue", "value": "welfare"}
        wins = {name: getattr(self.wins, name) * factors[AMOUNTS.index(amount)] for name, amount in sums.items()}
        return Played(self.amounts * factors[:, None], self.wins._replace(**wins))


def play(batch: Batch, mechanism: Mechanism, factors: Floats | None = None) -> Played:
    """`factors` multiply each row's bid. The wins' values are at the batch's own bids; `valued` gives welfare so."""
    bidding = batch if factors is None else batch.changed(bid=batch.bid * factors)
    parts, amounts = [], np.zeros((len(AMOUNTS), batch.auction_count))
    for part, chance in mechanism.parts:
        outcomes = runner.run(bidding, part, payments=True)
        rows = np.flatnonzero(~np.isnan(outcomes.payment))
        clicks, spend = chance * outcomes.row_clicks[rows], chance * outcomes.payment[rows]
        value = clicks * batch.bid[rows]
        parts.append(Wins(rows, batch.auction_of(rows), np.full(len(rows), chance), clicks, spend, value))
        amounts += chance * np.array([getattr(outcomes, name) for name in AMOUNTS])
    return Played(amounts, Wins(*map(np.concatenate, zip(*parts, strict=True))))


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
