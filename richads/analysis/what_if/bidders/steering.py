"""Accounts with a target ROAS or a budget: each compares its results with its target, and steps towards it."""

from typing import NamedTuple

import numpy as np

from richads.analysis.stats.intervals import Floats
from richads.analysis.what_if.bidders.bands import quantile
from richads.analysis.what_if.bidders.books import Books
from richads.analysis.what_if.bidders.strategies import BUDGET, RETURN
from richads.analysis.what_if.findings import Finding, Pooled
from richads.mechanisms.records import Array
from richads.settings import STRATEGIES

FEWEST_WINS = 30  # in the baseline; those with fewer share a multiplier with their like
CLOSE_ENOUGH = 0.002  # the residual at which the steps end
LOWEST, HIGHEST = 0.01, 10.0  # multipliers
_LARGEST_STEP = np.log(1.4)
_SHARED_GAIN = 0.7  # of the step that would close a shared residual at once
_CLASSES, _WINS_A_POOL = 4, 100
_POOLS = 2 * len(STRATEGIES) * _CLASSES**2  # by strategy, by whether there is a ceiling, by level and by strength


class Targets(NamedTuple):
    """By account."""

    strategy: Array
    ceiling: Floats  # on its spend; infinite for none

    def scaled(self, whole: Books, part: Books) -> "Targets":
        """For a part of the auctions. One that wins nothing in the baseline gets the part's share of the traffic."""
        of_traffic = np.full(len(self.ceiling), part.weight / (whole.weight or 1))
        shares, ceiling = np.divide(part.spend, whole.spend, out=of_traffic, where=whole.spend > 0), self.ceiling.copy()
        return self._replace(ceiling=np.multiply(ceiling, shares, out=ceiling, where=np.isfinite(ceiling)))


class Steering:
    """It works on units: an account, or a pool of those with few wins."""

    def __init__(self, targets: Targets, books: Books, pace: Floats, goal: float | None = None) -> None:
        ceiling = np.where(targets.strategy == BUDGET, books.spend, targets.ceiling)
        steers = (targets.strategy == RETURN) | np.isfinite(ceiling)
        alone = steers & (books.wins >= FEWEST_WINS)
        pools = _pools(2 * targets.strategy + np.isfinite(ceiling), steers & ~alone, books)
        self.unit = np.where(alone, _POOLS - 1 + np.cumsum(alone), pools)
        self.steers, self.pooled, self.goal = bool(steers.any()), int((steers & ~alone).sum()), goal

        self.spend, self.value, self.ceiling = map(self._by_unit, (books.spend, books.value, ceiling))
        self.sizes, self.lumps = self._by_unit(books.spend * steers), 1 / self._by_unit(books.wins).clip(1)
        self.keeps_return = self._by_unit(targets.strategy == RETURN) > 0
        self.highest = np.where(self.keeps_return | (self._by_unit(targets.strategy == BUDGET) > 0), HIGHEST, 1.0)
        self.factors = np.exp(self._by_unit(np.log(pace)) / self._by_unit(np.ones(len(pace))).clip(1))
        self.damping, self.last_gaps = np.ones(len(self.spend) + 1), np.zeros(len(self.spend) + 1)  # one is shared
        self.results, self.excess, self.missed = self.spend, np.ones_like(self.spend), np.zeros_like(self.spend)

    @property
    def is_close(self) -> bool:
        return self._mean(self.missed) <= (self.goal or 0)

    @property
    def residual(self) -> float:
        """An ad either wins or loses, so a unit that is within one win of its target has met it."""
        return self._mean((self.missed - self.lumps).clip(0))

    @property
    def shortfall(self) -> float:
        """The share of revenue by which all together miss their targets. Their own misses mostly cancel."""
        misses = self.results * (1 - 1 / self.excess.clip(0.5)) * (self.missed > 0)
        return float(abs(misses.sum()) / (self.spend.sum() or self.results.sum() or 1))

    def see(self, spend: Floats, value: Floats) -> None:
        """Take the results of the present multipliers."""
        self.results, value = self._by_unit(spend), self._by_unit(value)
        with np.errstate(divide="ignore", invalid="ignore"):
            of_ceiling = np.where(self.results == self.ceiling, 1, self.results / self.ceiling)
            # A pool that won nothing in the baseline has no return of its own, and takes everyone's.
            target = np.where(self.value > 0, self.spend / self.value, self.spend.sum() / self.value.sum())
            # Without a win, the first would cost just the bid. One that wins none at its target has withdrawn.
            cost = np.where(value > 0, self.results / value, np.where(self.value > 0, self.factors, target))
            of_target = np.where((cost == target) | np.isnan(target), 1, cost / target)
        excess = np.where(self.keeps_return, np.maximum(of_target, of_ceiling), of_ceiling)
        self.excess = np.where((excess < 1) & (self.factors > self.highest - 1e-9), 1, excess).clip(1e-9, 1e9)
        withdrawn = self.keeps_return & (value == 0) & (self.excess >= 1)
        self.missed = np.where(withdrawn, 0, np.minimum(np.abs(self.excess - 1), 1))
        if self.goal is None:  # a small change starts with a small residual, and must be answered all the same
            self.goal = min(CLOSE_ENOUGH, max(self._mean(self.missed) / 10, 1e-9))

    def step(self, power: float) -> Floats:
        """Returns each account's next multiplier."""
        powers = np.where(self.keeps_return, power, power / 2)  # spend answers a bid more sharply than its return does
        gaps = -np.log(self.excess).clip(-1, 1)
        # A shared residual closes slowly, since bids that move together win the same ads. It gets an extra step.
        gaps = np.append(gaps, self.results @ gaps / (self.results.sum() or 1))
        # Wins come in lumps, so whatever steps back and forth across its target takes smaller steps.
        self.damping = np.where(gaps * self.last_gaps < 0, self.damping / 2, np.minimum(self.damping * 1.25, 1))
        self.last_gaps, own, shared = gaps, (gaps * self.damping)[:-1], gaps[-1] * self.damping[-1]
        steps = powers * own + _SHARED_GAIN * (1 - powers) * shared * ((own != 0) & (self.results > 0))
        self.factors = np.clip(self.factors * np.exp(steps.clip(-_LARGEST_STEP, _LARGEST_STEP)), LOWEST, self.highest)
        return self.factors[self.unit]

    def findings(self) -> tuple[Finding, ...]:
        return (Pooled(self.pooled, FEWEST_WINS),) if self.pooled > 1 else ()

    def _mean(self, by_unit: Floats) -> float:
        sizes = self.sizes if self.sizes.any() else self.results * (self.missed > 0)
        return float(sizes @ by_unit / sizes.sum()) if sizes.any() else 0.0

    def _by_unit(self, amounts: Array) -> Floats:
        return np.bincount(self.unit, amounts, _POOLS).astype(float)


def _pools(kinds: Array, pooled: Array, books: Books) -> Array:
    """A change treats high and low bidders differently, and in one pool their misses would cancel unseen."""
    pools = kinds.astype(np.intp) * _CLASSES**2
    for kind in np.unique(kinds[pooled]):
        members = np.flatnonzero(pooled & (kinds == kind))
        if (count := min(int(np.sqrt(books.wins[members].sum() / _WINS_A_POOL)), _CLASSES)) > 1:
            for heights, stride in (books.level[members], _CLASSES), (books.strength[members], 1):
                winning = books.wins[members] > 0
                edges = quantile(heights[winning], books.wins[members][winning], np.arange(1, count) / count)
                pools[members] += stride * np.searchsorted(edges, np.nan_to_num(heights, nan=edges[0]))
    return pools
