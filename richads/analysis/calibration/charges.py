"""Read a bid increment and a fee off the logged prices, given a replay that shows the same ads without them.

An ad pays (1 − fee) × the lesser of its bid and its replayed price plus the increment. Each estimate starts from the
value that most ads agree on, so that odd auctions cannot pull it; least squares then sharpens it, and it is rounded.
A log that rounds its prices down or up shifts them by half a step, which must neither pass for a charge nor hide one.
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
_ROUNDINGS = np.array([0, -0.5, 0.5])  # what rounding to nearest, down and up adds to a price on average, in steps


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
        """Where only rounding parts the two prices. A log rounds all in one way: that which explains most."""
        excess = self.logged - self.expected(charges)
        rounded = np.abs(excess - self.step * _ROUNDINGS[:, None]) <= 0.501 * self.step
        size = np.abs(excess)
        return rounded[rounded.sum(axis=1).argmax()] & (size <= 0.999 * self.step) | (size <= 1e-6 * self.logged)

    def exact_count(self, charges: Charges) -> int:
        """0 unless most of those above the reserve are exact, since a few are by chance."""
        exact = self.exact(charges)
        return int(exact.sum()) if 2 * (exact & self.above_reserve).sum() >= self.above_reserve.sum() else 0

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
        sound = (start for start in starts if _sound(start, fee))
        found = dict.fromkeys(each for start in sound for each in _sharpened(prices, start, fee is None, least_share))
        telling = (each for each in found if prices.close(each)[prices.above_reserve].mean() >= least_share)
        agreements = {each: prices.agreement(each) for each in telling if _sound(each, fee)}
        enough = max([to_beat, *(each - gain for each in agreements.values())])
        good = (each for each in agreements if agreements[each] >= enough)
        best = min(good, key=lambda each: (sum(map(_decimals, each)), -agreements[each]), default=best)
    return best


def _decimals(number: float) -> int:
    return len(f"{number:.12f}".rstrip("0").partition(".")[2])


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
    fees = (each for each in (*slopes, _fee_against(prices, prices.bid)) if 0 < each < 1)
    for start in (_with_increment(prices, each) for each in fees):
        # Rounding down can take away as much as a small increment adds.
        yield start._replace(increment=abs(start.increment)) if start.increment > -prices.step else start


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


def _sharpened(prices: Prices, charges: Charges, seeks_fee: bool, least_share: float) -> list[Charges]:
    """For each way of rounding, by least squares over the ads that agree, less those that came close by chance."""
    kept, shifts = prices.close(charges) & prices.above_reserve, prices.step * _ROUNDINGS
    fee_is_free, lifts = seeks_fee and charges.fee > 0, prices.lift * (charges.increment > 0)
    for _ in range(_TRIMMINGS):
        if kept.sum() < FEWEST_ADS:
            return []
        capped = prices.replayed + charges.increment * prices.lift >= prices.bid
        base = np.where(capped, prices.bid, prices.replayed)
        terms = np.column_stack([base * fee_is_free, lifts * ~capped])[kept]
        (more, net), *_ = np.linalg.lstsq(terms, (prices.logged - (1 - charges.fee) * base)[kept, None] - shifts)
        fees = np.minimum(charges.fee - more, 0.999)
        found = list(map(Charges, (net / (1 - fees)).tolist(), fees.tolist()))
        gaps = prices.gaps(charges := found[0])
        kept &= gaps <= max(2 * float(np.quantile(gaps[kept], 0.8)), prices.step)
    if prices.close(charges)[prices.above_reserve].mean() < least_share / 2:  # too far off to be worth rounding
        return []
    unshifted = (prices._replace(logged=prices.logged - shift) for shift in shifts)
    return [_roundest(own, each, kept, fee_is_free) for own, each in zip(unshifted, found, strict=True)]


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
