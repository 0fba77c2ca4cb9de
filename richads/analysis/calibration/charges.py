"""Read a bid increment and a fee off the logged prices, given a replay that shows the same ads without them.

An ad pays (1 − fee) × the lesser of its bid and its replayed price plus the increment. Each estimate starts from the
value that most ads agree on, so that odd auctions cannot pull it; least squares then sharpens it, and it is rounded.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from richads.analysis.calibration.matching import tolerance
from richads.mechanisms.records import Array, Floats

HIGHEST_FEE = 0.8  # beyond it, the prices are more likely in another unit than the bids
FEWEST_ADS = 10  # above the reserve. At it, a fee cannot be told from a lower reserve
LEAST_GAIN = 0.02  # of the ads, and 3 at least, that each charge must explain
_TRIMMINGS = 3


class Charges(NamedTuple):
    increment: float = 0.0
    fee: float = 0.0


class Prices(NamedTuple):
    """In the log's unit, of the winners in the auctions where the replay shows just the logged ads."""

    logged: Floats
    replayed: Floats
    bid: Floats
    above_reserve: Array
    lift: Floats  # what an increment of 1 adds: 0 at the reserve, or if no increment is sought
    step: float

    def expected(self, charges: Charges) -> Floats:
        return (1 - charges.fee) * np.minimum(self.replayed + charges.increment * self.lift, self.bid)

    def gaps(self, charges: Charges) -> Floats:
        return np.abs(self.expected(charges) - self.logged)

    def close(self, charges: Charges) -> Array:
        return self.gaps(charges) <= tolerance(self.logged, self.step)

    def exact(self, charges: Charges) -> Array:
        """Where only rounding parts the two prices."""
        return self.gaps(charges) <= np.maximum(0.999 * self.step, 1e-6 * self.logged)

    def mostly_exact(self, charges: Charges) -> bool:
        return 2 * (self.exact(charges) & self.above_reserve).sum() >= self.above_reserve.sum()

    def agreement(self, charges: Charges) -> float:
        """In ads. One that is only close counts half."""
        return (self.close(charges).sum() + self.exact(charges).sum()) / 2


def find(prices: Prices, fee: float | None, least_share: float = 0.5) -> Charges:
    """A fee that is given is kept. What is found must explain this share of the prices above the reserve."""
    best, gain = Charges(fee=fee or 0.0), max(LEAST_GAIN * len(prices.logged), 3) / 2
    if prices.above_reserve.sum() < FEWEST_ADS:
        return best
    for starts in _with_one_charge(prices, fee), _with_both(prices, fee):
        to_beat = prices.agreement(best) + gain
        if to_beat > len(prices.logged):
            break
        found = [_sharpened(prices, start, fee is None and start.fee > 0) for start in starts if _sound(start, fee)]
        found = [each for each in found if prices.close(each)[prices.above_reserve].mean() >= least_share]
        found = [each for each in found if _sound(each, fee) and prices.agreement(each) >= to_beat]
        best = max(found, key=prices.agreement, default=best)
    return best


def _sound(charges: Charges, given_fee: float | None) -> bool:
    return charges.increment >= 0 and (charges.fee == given_fee or 0 <= charges.fee <= HIGHEST_FEE)


def _with_one_charge(prices: Prices, fee: float | None) -> Iterator[Charges]:
    if fee is None:
        yield Charges(fee=_fee_against(prices, prices.replayed * prices.above_reserve))
    if prices.lift.any():
        yield _with_increment(prices, fee or 0.0)


def _with_both(prices: Prices, fee: float | None) -> Iterator[Charges]:
    """The fee shows in the slope of logged against replayed prices, and in the ads that pay their bid."""
    if fee is not None or not (lifted := prices.lift > 0).any():
        return
    ours, theirs = (each[lifted] / prices.lift[lifted] for each in (prices.replayed, prices.logged))
    order, half = np.argsort(ours, kind="stable"), len(ours) // 2
    run, rise = (each[order[len(order) - half :]] - each[order[:half]] for each in (ours, theirs))
    slopes = [1 - float(np.median(rise[run > 0] / run[run > 0]))] if (run > 0).any() else []
    yield from (_with_increment(prices, each) for each in (*slopes, _fee_against(prices, prices.bid)) if 0 < each < 1)


def _fee_against(prices: Prices, gross: Floats) -> float:
    logged, gross = prices.logged[gross > 0], gross[gross > 0]
    return _commonest(1 - logged / gross, tolerance(logged, prices.step) / gross)


def _with_increment(prices: Prices, fee: float) -> Charges:
    gross, slack = prices.logged / (1 - fee), tolerance(prices.logged, prices.step) / (1 - fee)
    telling = (prices.lift > 0) & (gross < prices.bid - slack)
    lift = prices.lift[telling]
    return Charges(_commonest((gross - prices.replayed)[telling] / lift, slack[telling] / lift), fee)


def _commonest(values: Floats, slack: Floats) -> float:
    """The middle of the most values that one number lies within the slack of. 0 if there are none."""
    if not len(values):
        return 0.0
    low, high = values - slack, values + slack
    starts = np.sort(low)
    peak = starts[np.argmax(np.arange(len(starts)) - np.searchsorted(np.sort(high), starts))]
    return float(np.median(values[(low <= peak) & (peak <= high)]))


def _sharpened(prices: Prices, charges: Charges, fee_is_free: bool) -> Charges:
    """By least squares over the ads that agree, less those that only came close by chance."""
    kept = prices.close(charges) & prices.above_reserve
    for _ in range(_TRIMMINGS):
        if kept.sum() < FEWEST_ADS:
            return Charges(fee=0.0 if fee_is_free else charges.fee)
        capped = prices.replayed + charges.increment * prices.lift >= prices.bid
        base, lift = np.where(capped, prices.bid, prices.replayed), prices.lift * ~capped * (charges.increment > 0)
        terms = np.column_stack([base * fee_is_free, lift])[kept]
        (more, net), *_ = np.linalg.lstsq(terms, (prices.logged - (1 - charges.fee) * base)[kept])
        fee = min(charges.fee - float(more), 0.999)
        gaps = prices.gaps(charges := Charges(float(net) / (1 - fee), fee))
        kept &= gaps <= max(2 * float(np.quantile(gaps[kept], 0.8)), prices.step)
    return _roundest(prices, charges, kept, fee_is_free)


def _roundest(prices: Prices, exact: Charges, kept: Array, fee_is_free: bool) -> Charges:
    """The fewest digits that fit these ads about as well, or leave no more than the rounding of the logged prices."""
    enough = 1.25 * np.linalg.norm(prices.gaps(exact)[kept])
    leading = -math.ceil(math.log10(exact.increment)) if exact.increment > 0 else 0  # so that 0.009 may be 0.01
    for digits, decimals in sorted(itertools.product((0, 1, 2, 3, 6), (2, 3, 4, 6)), key=sum):
        fee = round(exact.fee, decimals) + 0.0 if fee_is_free else exact.fee
        gaps = prices.gaps(rounded := Charges(round(exact.increment, leading + digits) + 0.0, fee))[kept]
        if np.linalg.norm(gaps) <= enough or (gaps <= 0.501 * prices.step).mean() >= 0.98:
            break
    return rounded
