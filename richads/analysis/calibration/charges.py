"""Estimate a bid increment and a fee from the logged prices, given a replay that shows the same ads without them.

An ad pays (1 − fee) × min(its bid, its replayed price + the increment). An estimate takes three steps:

1. Start from the value that most ads agree on, so that outliers cannot pull it.
2. Refine it by least squares. A log that rounds its prices down or up shifts them by half a step, which could pass for
   a charge or hide one, so this is done for each way of rounding.
3. Round it to the fewest digits that fit about as well, since real charges are round numbers.
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from richads.analysis.calibration.matching import tolerance
from richads.mechanisms.records import Array, Floats

HIGHEST_FEE = 0.8  # beyond it, the prices are more likely in another unit than the bids
FEWEST_ADS = 10  # priced above the reserve: at the reserve, a fee looks the same as a lower reserve
LEAST_GAIN, LEAST_GAIN_ADS = 0.02, 3  # each charge must explain this share of the ads, and at least so many
_TRIMMINGS = 3  # rounds of least squares, each of which drops the ads that fit worst
_HALF_A_STEP = 0.501  # with room for floating-point error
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
    step: float  # one unit of the last decimal of the logged prices

    def expected(self, charges: Charges) -> Floats:
        """The prices that the log would have under these charges."""
        return (1 - charges.fee) * np.minimum(self.replayed + charges.increment * self.lift, self.bid)

    def gaps(self, charges: Charges) -> Floats:
        return np.abs(self.expected(charges) - self.logged)

    def close(self, charges: Charges) -> Array:
        return self.gaps(charges) <= tolerance(self.logged, self.step)

    def share_close(self, charges: Charges) -> float:
        """Of the ads above the reserve."""
        return float(self.close(charges)[self.above_reserve].mean())

    def exact(self, charges: Charges) -> Array:
        """The ads whose price differs by rounding alone. A log rounds one way: take the way that explains most."""
        excess = self.logged - self.expected(charges)
        by_rounding = np.abs(excess - self.step * _ROUNDINGS[:, None]) <= _HALF_A_STEP * self.step
        rounded = by_rounding[by_rounding.sum(axis=1).argmax()] & (np.abs(excess) <= 0.999 * self.step)
        return rounded | (np.abs(excess) <= 1e-6 * self.logged)

    def exact_count(self, charges: Charges) -> int:
        """0 unless most of those above the reserve are exact, since a few are by chance."""
        exact = self.exact(charges)
        return int(exact.sum()) if 2 * (exact & self.above_reserve).sum() >= self.above_reserve.sum() else 0

    def agreement(self, charges: Charges) -> float:
        """The number of ads that these charges explain. One that is close but not exact counts half."""
        return (self.close(charges).sum() + self.exact(charges).sum()) / 2


def find(prices: Prices, fee: float | None, least_share: float = 0.5) -> Charges:
    """A fee that is given is kept. What is found must explain this share of the prices above the reserve."""
    best = Charges(fee=fee or 0.0)
    if prices.above_reserve.sum() < FEWEST_ADS:
        return best
    margin = max(LEAST_GAIN * len(prices.logged), LEAST_GAIN_ADS) / 2  # in agreement, where a close ad counts half
    # One charge must clearly beat none, and then two must clearly beat the best so far.
    for starts in _starts_with_one_charge(prices, fee), _starts_with_both(prices, fee):
        to_beat = prices.agreement(best) + margin
        if to_beat > len(prices.logged):
            break
        agreements = {each: prices.agreement(each) for each in _estimates(prices, starts, fee, least_share)}
        enough = max(to_beat, max(agreements.values(), default=0) - margin)
        about_as_good = (each for each in agreements if agreements[each] >= enough)
        best = min(about_as_good, key=lambda each: (_decimals(each), -agreements[each]), default=best)
    return best


def _estimates(prices: Prices, starts: Iterable[Charges], fee: float | None, least_share: float) -> Iterator[Charges]:
    """The plausible ones that these starts lead to."""
    for start in (each for each in starts if _plausible(each, fee)):
        for estimate in _refined(prices, start, fee is None, least_share):
            if prices.share_close(estimate) >= least_share and _plausible(estimate, fee):
                yield estimate


def _decimals(charges: Charges) -> int:
    return sum(len(f"{number:.12f}".rstrip("0").partition(".")[2]) for number in charges)


def _plausible(charges: Charges, given_fee: float | None) -> bool:
    return charges.increment >= 0 and (charges.fee == given_fee or 0 <= charges.fee <= HIGHEST_FEE)


def _starts_with_one_charge(prices: Prices, fee: float | None) -> Iterator[Charges]:
    if fee is None:
        yield Charges(fee=_commonest_fee(prices, prices.replayed * prices.above_reserve))
    if prices.lift.any():
        yield Charges(_commonest_increment(prices, fee or 0.0), fee or 0.0)


def _starts_with_both(prices: Prices, given_fee: float | None) -> Iterator[Charges]:
    """Whatever the increment, the fee shows in the slope of the prices, and in the ads that pay their whole bid."""
    if given_fee is not None or not (prices.lift > 0).any():
        return
    for fee in _fee_from_the_slope(prices), _commonest_fee(prices, prices.bid):
        if 0 < fee < 1:
            increment = _commonest_increment(prices, fee)
            # Rounding down can take away as much as a small increment adds.
            yield Charges(abs(increment) if increment > -prices.step else increment, fee)


def _fee_from_the_slope(prices: Prices) -> float:
    """1 − the median slope of logged against replayed prices, pairing each cheap ad with a dear one. 0 if unknown."""
    lifted = prices.lift > 0
    replayed, logged = (each[lifted] / prices.lift[lifted] for each in (prices.replayed, prices.logged))
    order, half = np.argsort(replayed, kind="stable"), len(replayed) // 2
    cheap, dear = order[:half], order[len(order) - half :]
    run, rise = replayed[dear] - replayed[cheap], logged[dear] - logged[cheap]
    return 1 - float(np.median(rise[run > 0] / run[run > 0])) if (run > 0).any() else 0.0


def _commonest_fee(prices: Prices, gross: Floats) -> float:
    """If `gross` is what the ads pay before the fee. Those where it is 0 are ignored."""
    logged, gross = prices.logged[gross > 0], gross[gross > 0]
    return commonest(1 - logged / gross, tolerance(logged, prices.step) / gross)


def _commonest_increment(prices: Prices, fee: float) -> float:
    gross, slack = prices.logged / (1 - fee), tolerance(prices.logged, prices.step) / (1 - fee)
    pays_all_of_it = (prices.lift > 0) & (gross < prices.bid - slack)
    lift = prices.lift[pays_all_of_it]
    return commonest((gross - prices.replayed)[pays_all_of_it] / lift, slack[pays_all_of_it] / lift)


def commonest(values: Floats, slack: Floats) -> float:
    """The median of the largest set of ranges, value ± slack, that have a point in common. 0 if there are none."""
    if not len(values):
        return 0.0
    low, high = values - slack, values + slack
    starts = np.sort(low)
    overlapping = np.arange(len(starts)) - np.searchsorted(np.sort(high), starts)  # begun minus ended, at each start
    peak = starts[np.argmax(overlapping)]
    return float(np.median(values[(low <= peak) & (peak <= high)]))


def _refined(prices: Prices, start: Charges, seeks_fee: bool, least_share: float) -> list[Charges]:
    """An estimate for each of _ROUNDINGS, or none if too few ads agree. A charge that the start lacks stays 0."""
    fit_fee, fit_increment = seeks_fee and start.fee > 0, start.increment > 0
    charges, kept = start, prices.close(start) & prices.above_reserve
    for _ in range(_TRIMMINGS):
        if kept.sum() < FEWEST_ADS:
            return []
        fitted = _least_squares(prices, charges, kept, fit_fee, fit_increment)
        charges = fitted[0]
        gaps = prices.gaps(charges)
        kept &= gaps <= max(2 * float(np.quantile(gaps[kept], 0.8)), prices.step)  # the rest were close by chance
    if prices.share_close(charges) < least_share / 2:  # too far off to be worth rounding
        return []
    unshifted = (prices._replace(logged=prices.logged - shift) for shift in prices.step * _ROUNDINGS)
    return [_roundest(own, each, kept, fit_fee) for own, each in zip(unshifted, fitted, strict=True)]


def _least_squares(prices: Prices, last: Charges, kept: Array, fit_fee: bool, fit_increment: bool) -> list[Charges]:
    """For each of _ROUNDINGS. Once `last` says which ads pay their bid, the price is linear in two unknowns:

    logged − (1 − last.fee) × base = (last.fee − fee) × base + (1 − fee) × increment × lift
    """
    pays_its_bid = prices.replayed + last.increment * prices.lift >= prices.bid
    base = np.where(pays_its_bid, prices.bid, prices.replayed)
    terms = np.column_stack([base * fit_fee, prices.lift * fit_increment * ~pays_its_bid])
    unexplained = (prices.logged - (1 - last.fee) * base)[:, None] - prices.step * _ROUNDINGS
    fall_in_fee, increment_after_fee = np.linalg.lstsq(terms[kept], unexplained[kept])[0]
    fees = np.minimum(last.fee - fall_in_fee, 0.999)
    return list(map(Charges, (increment_after_fee / (1 - fees)).tolist(), fees.tolist()))


def _roundest(prices: Prices, fitted: Charges, kept: Array, fit_fee: bool) -> Charges:
    """The fewest digits that fit these ads about as well, or leave no more than the rounding of the logged prices."""
    about_as_well = 1.25 * np.linalg.norm(prices.gaps(fitted)[kept])
    leading = -math.ceil(math.log10(fitted.increment)) if fitted.increment > 0 else 0  # so that 0.009 may be 0.01
    for increment_digits, fee_decimals in sorted(itertools.product((0, 1, 2, 3, 6), (2, 3, 4, 6)), key=sum):
        increment = round(fitted.increment, leading + increment_digits) + 0.0  # adding 0.0 turns -0.0 into 0.0
        rounded = Charges(increment, round(fitted.fee, fee_decimals) + 0.0 if fit_fee else fitted.fee)
        gaps = prices.gaps(rounded)[kept]
        if np.linalg.norm(gaps) <= about_as_well or (gaps <= _HALF_A_STEP * prices.step).mean() >= 0.98:
            break
    return rounded
