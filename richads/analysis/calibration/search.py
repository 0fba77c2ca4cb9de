"""Improve a guess at production one part at a time, until no part can be: first by the ads shown, then by prices.

Wherever guesses tie, the one listed first wins.
"""

import itertools
import math
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from richads.analysis.calibration.charges import commonest
from richads.analysis.calibration.evidence import SEARCHED, Evidence, FromColumn, Guess
from richads.eligibility import NO_CAP, NO_LIMIT
from richads.errors import RichadsError
from richads.mechanisms import catalog
from richads.mechanisms.catalog import Mechanism

TRIAL_AUCTIONS, TRIAL_MARGIN = 100, 0.1  # a guess that trails by this much on so many is not scored on the rest
ADS_MARGIN, ADS_MARGIN_AUCTIONS = 0.02, 3  # prices choose only among the guesses that trail by less in the ads shown
STARTS, MOST_ROUNDS = 3, 4
MOST_BEFORE_FEE = 4  # reserves that are tried for one logged price
PLATFORMS_RULE = "rank-score"
POWER_STEPS = (0.05, 0.01, 0.002)
MUST_RECOVER = 0.25  # of what a plain rule misses: a randomized one, or a formula, gains a little by luck alone

Judge = Callable[[Iterable[Guess]], Guess]


class NoFit(RichadsError):
    """The outcomes are too few, or invalid."""


class _Candidates:
    """For each setting, the preferred value first. A few odd auctions must not hide the true one."""

    def __init__(self, seen: Evidence) -> None:
        batch, record = seen.batch, seen.record
        rows = np.flatnonzero(record.shown & (batch.ctr > 0))
        used = np.add.reduceat(batch.space * record.shown, batch.start[:-1])
        fullest, usual = _tidy(used.max()), _tidy(np.quantile(used, 0.98, method="higher"))
        rounded_up = [_tidy(_round(each, digits, math.ceil)) for each in (fullest, usual) for digits in (2, 1)]
        wider = [_tidy(fullest * factor) for factor in (1.05, 1.1, 1.25, 1.5, 2)]
        self.limits = [NO_LIMIT, fullest, *rounded_up, usual, *wider]
        self.one_size = not np.ptp(batch.space)
        most = int(record.ads_shown.max())
        self.caps = [NO_CAP, most, *range(most - 1, max(most - 3, 0), -1), most + 1]
        self.lowest_bid, self.step = _tidy(batch.own_bids[rows].min()), seen.known.step
        self.paid = record.price[rows] if record.priced else None
        self.scores, self.slope, self.cost = (each[rows] for each in (batch.scores, *batch.score_terms))

    def of(self, name: str, fee: float) -> list[Any]:
        if name in ("reserve", "min_score"):
            return self._reserves(fee) if name == "reserve" else self._min_scores(fee)
        return self.limits if name == "space_limit" else self.caps

    def _min_scores(self, fee: float) -> list[float]:
        """It lies beneath the winners' scores. One that no rival presses pays the bid that just reaches it."""
        lowest = self.scores.min(), np.quantile(self.scores, 0.005, method="lower")
        found = [_round(each, digits, math.floor) for digits in (2, 1) for each in lowest]
        if self.paid is not None:
            slope = self.slope / (1 - fee)
            reached = commonest(slope * self.paid - self.cost, slope * (0.501 * self.step + 1e-6 * self.paid))
            found = [*(_round(reached, digits, round) for digits in (1, 2, 3, 4)), *found]
        return [0.0, *map(_tidy, found)]

    def _reserves(self, fee: float) -> list[float]:
        if self.paid is None:
            return [0.0, self.lowest_bid]
        paid, counts = np.unique(self.paid, return_counts=True)
        prices = float(paid[0]), float(paid[counts.argmax()])
        lowest, usual = (_roundest(price / (1 - fee), 0.501 * self.step / (1 - fee)) for price in prices)
        beneath = [_round(lowest, digits, math.floor) for digits in (2, 1)] + [lowest * k / 4 for k in (3, 2)]
        # Under a fee that is not yet known, it lies between the lowest price and the lowest winning bid.
        between = np.linspace(lowest, self.lowest_bid, 5)[1:-1] if 0 < 1.1 * lowest < self.lowest_bid else ()
        unrounded = [each for price in prices for each in _before_fee(price, fee, self.step)] if fee else []
        return [*unrounded, lowest, usual, 0.0, *map(_tidy, beneath), self.lowest_bid, *map(_tidy, between)]


def _tidy(number: Any) -> float:
    return float(f"{number:.12g}")


def _round(number: float, digits: int, direction: Any) -> float:
    unit = 10.0 ** (math.floor(math.log10(abs(number))) + 1 - digits) if number else 1.0
    return direction(_tidy(number / unit)) * unit


def _roundest(number: float, slack: float) -> float:
    rounded = (float(f"{number:.{digits}g}") for digits in range(1, 12))
    return next((each for each in rounded if abs(each - number) <= slack), _tidy(number))


def _before_fee(price: float, fee: float, step: float) -> list[float]:
    """The amounts in the log's steps that may have been rounded to this price, in any way. The roundest come first."""
    exact, slack = price / (1 - fee) / step, 0.999 / (1 - fee)
    steps = range(max(math.ceil(exact - slack), 0), math.floor(exact + slack) + 1)
    ranked = sorted(steps, key=lambda each: (-math.gcd(each, 10**6) * (each % 5 == 0), abs(each - exact)))
    return [_tidy(each * step) for each in ranked[:MOST_BEFORE_FEE]]


def _simplest_first(mechanisms: Iterable[Mechanism]) -> list[Mechanism]:
    """The roundest number, then the rule that platforms run, then second prices, which hold under any positions."""

    def rank(each: Mechanism) -> tuple[object, ...]:
        return len(each.number), each.rule.name != PLATFORMS_RULE, each.payment != "next", len(each.name), each.name

    return sorted(set(mechanisms), key=rank)


def _with_powers(mechanism: Mechanism, powers: Iterable[float]) -> list[Mechanism]:
    if not mechanism.rule.takes_power:
        return [mechanism]
    return [replace(mechanism, power=round(float(power), 3)) for power in powers if -1e-9 < power < 1 + 1e-9]


def best_guess(
    seen: Evidence, free: Collection[str], keeps_the_score: bool, columns: Sequence[FromColumn] = ()
) -> tuple["Search", Guess]:
    """With the search that found it. A formula that the user did not give must clearly beat the other rules."""
    by_score = Search(seen, free, columns, by_score=True)
    if keeps_the_score:
        return by_score, by_score.best()
    others = Search(seen, [name for name in free if name != "min_score"], columns, by_score=False)
    plain, scored = others.best(), by_score.best()
    old, new, luck = others.evidence.score(plain), by_score.evidence.score(scored), 2 / others.evidence.count
    recovers = (1 - np.array(new[:2]) < (1 - MUST_RECOVER) * (1 - np.array(old[:2])) - luck).any()
    return (by_score, scored) if recovers and new.rank > old.rank else (others, plain)


class Search:
    """On the half of `seen` that chooses. The `free` settings are searched for, among numbers and these columns."""

    def __init__(self, seen: Evidence, free: Collection[str], columns: Sequence[FromColumn], by_score: bool) -> None:
        self.evidence, self.free, self.columns = seen.only(seen.chooses), free, columns
        if self.evidence.count in (0, seen.count):
            raise NoFit(f"A fit needs more auctions with valid outcomes than {seen.count}, because half are held out.")
        self.trial, self.candidates = self.evidence.sample(TRIAL_AUCTIONS), _Candidates(seen)
        offered = [each for each in catalog.all_mechanisms() if each.priced and not each.rule.slow]
        if not seen.record.priced:  # then nothing tells payments apart
            offered = [each for each in offered if each.payment == "myerson" or each.name == "vcg"]
        self.mixes = _simplest_first(each for each in offered if each.rule.mix and not by_score)
        self.all_kinds = _simplest_first(
            each for each in offered if not each.rule.mix and by_score >= each.rule.takes_score
        )
        self.kinds = [each for each in self.all_kinds if each.rule.takes_score == by_score]
        powers = np.arange(0, 1.001, POWER_STEPS[0])
        self.mechanisms = _simplest_first(each for kind in self.all_kinds for each in _with_powers(kind, powers))
        self.tried = [each for each in self.mechanisms if each.rule.takes_score == by_score]

    def best(self) -> Guess:
        """With its charges."""
        ends = self._showing_the_ads(self._climb(start, self._by_ads) for start in self._starts())
        ends = [self._climb(guess, self._by_prices) for guess in ends]
        order = _simplest_first(guess.mechanism for guess in ends)
        best = self._by_prices(sorted(ends, key=lambda guess: order.index(guess.mechanism)))
        best = self._with_round_power(self._plainest(best))
        mix = self._by_prices([best, *(best._replace(mechanism=each) for each in self.mixes)])
        if self._missed(mix) < (1 - MUST_RECOVER) * self._missed(best):
            best = self._climb_settings(mix, self._by_prices)
        return best._replace(charges=self.evidence.score(best).charges)

    def rivals(self, best: Guess) -> list[Guess]:
        """Each other rule and payment at its settings, by the ads shown and then by prices."""
        rivals = []
        for kind in [*self.all_kinds, *(self.mixes if best.mechanism.rule.mix else [])]:
            if (kind.rule, kind.payment) != (best.mechanism.rule, best.mechanism.payment):
                of_kind = [each for each in self.mechanisms if (each.rule, each.payment) == (kind.rule, kind.payment)]
                of_kind = _simplest_first([kind, *of_kind, *_with_powers(kind, [best.mechanism.power])])
                rivals.append(self._by_prices(best._replace(mechanism=each) for each in of_kind))
        score = self.evidence.score
        return sorted(rivals, key=lambda guess: (score(guess).same_ads, score(guess).same_prices), reverse=True)

    def equals(self, best: Guess, rivals: list[Guess]) -> list[Guess]:
        """Those that do just as well: rivals, and its own mechanism with settings that no logged page reaches."""
        fullest, most = self.candidates.limits[1], self.candidates.caps[1]
        others: dict[str, Any] = {"max_ads": most if best.max_ads == NO_CAP else NO_CAP, "reserve": 0.0}
        if best.space_limit == NO_LIMIT and not self.candidates.one_size:  # on one size, a limit is only a cap
            others["space_limit"] = fullest
        own = (best._replace(**{name: others[name]}) for name in self.free if name in others)
        score = self.evidence.score
        return [each for each in (*rivals, *own) if each != best and score(each) == score(best)]

    def _plainest(self, guess: Guess) -> Guess:
        """A cap in place of a space limit, if it does as well. A climb cannot get there, one setting at a time."""
        if "space_limit" not in self.free:
            return guess
        capped = [guess._replace(space_limit=NO_LIMIT, max_ads=cap) for cap in self._values("max_ads", 0, most=2)]
        mechanisms = [guess.mechanism, *(each for each in self.kinds if each.rule.name == PLATFORMS_RULE)]
        plain = (each._replace(mechanism=one) for one in _simplest_first(mechanisms) for each in capped)
        return self._by_prices([*plain, guess])

    def _with_round_power(self, guess: Guess) -> Guess:
        """A further digit must gain more than one auction."""
        powers = (step * round(guess.mechanism.power / step) for step in POWER_STEPS)
        rounded = (guess._replace(mechanism=each) for each in _with_powers(guess.mechanism, powers))
        score, luck = self.evidence.score, 1.5 / self.evidence.count
        return next(each for each in (*rounded, guess) if min(np.subtract(score(each)[:2], score(guess)[:2])) > -luck)

    def _missed(self, guess: Guess) -> float:
        score = self.evidence.score(guess)
        return 1 - (score.same_prices if self.evidence.record.priced else score.same_ads)

    def _values(self, name: str, fee: float, most: int | None = None) -> list[Any]:
        if name not in self.free:
            return [None]
        numbers = list(dict.fromkeys(self.candidates.of(name, fee)))[:most]
        return [*numbers, *(each for each in self.columns if each.setting == name)]

    def _starts(self) -> list[Guess]:
        """The best guess for each of the few rules that do best at the likeliest settings."""
        fee = self.evidence.known.fee or 0.0
        settings = (self._values(name, fee, most=2) for name in SEARCHED)
        coarse = [each for each in self.tried if each.power % 0.25 == 0 and each.name != "core"]
        guesses = itertools.starmap(Guess, itertools.product(coarse, *settings))
        starts: dict[str, Guess] = {}
        for guess in sorted(guesses, key=self.trial.same_ads, reverse=True):
            starts.setdefault(guess.mechanism.rule.name, guess)
        return list(starts.values())[:STARTS]

    def _climb(self, guess: Guess, judge: Judge) -> Guess:
        for _ in range(MOST_ROUNDS):
            before = guess
            at_this_power = [each for kind in self.kinds for each in _with_powers(kind, [guess.mechanism.power])]
            guess = self._best_mechanism(guess, [*self.tried, *at_this_power], judge)
            for step in POWER_STEPS[1:]:
                powers = guess.mechanism.power + step * np.arange(-4, 5)
                guess = self._best_mechanism(guess, _with_powers(guess.mechanism, powers), judge)
            guess = self._climb_settings(guess, judge)
            if guess == before:
                break
        return guess

    def _best_mechanism(self, guess: Guess, options: list[Mechanism], judge: Judge) -> Guess:
        return judge(guess._replace(mechanism=each) for each in _simplest_first([guess.mechanism, *options]))

    def _climb_settings(self, guess: Guess, judge: Judge) -> Guess:
        fee = self.evidence.score(guess).charges.fee if judge == self._by_prices else self.evidence.known.fee or 0.0
        for name in SEARCHED:
            now = getattr(guess, name)
            factors = (0.97, 0.99, 1.01, 1.03) if isinstance(now, float) and name == "space_limit" else ()
            values = [*self._values(name, fee), now, *(_tidy(now * each) for each in factors)]
            changes: list[dict[str, Any]] = [{name: value} for value in values]
            guess = judge(guess._replace(**change) for change in changes)
        return guess

    def _by_ads(self, guesses: Iterable[Guess]) -> Guess:
        return max(self._showing_the_ads(guesses), key=self.evidence.same_ads)

    def _by_prices(self, guesses: Iterable[Guess]) -> Guess:
        close = _near_the_best(self._showing_the_ads(guesses), lambda each: self.trial.score(each).same_prices)
        return max(close, key=lambda guess: self.evidence.score(guess).rank)

    def _showing_the_ads(self, guesses: Iterable[Guess]) -> list[Guess]:
        margin = max(ADS_MARGIN, ADS_MARGIN_AUCTIONS / self.evidence.count)
        return _near_the_best(_near_the_best(guesses, self.trial.same_ads), self.evidence.same_ads, margin)


def _near_the_best(guesses: Iterable[Guess], share: Callable[[Guess], float], by: float = TRIAL_MARGIN) -> list[Guess]:
    shares = {guess: share(guess) for guess in guesses}
    least = max(shares.values()) - by
    return [guess for guess, each in shares.items() if each >= least]
