"""Advertisers who react: each multiplies all its bids in the variant by one number, found by replaying in rounds.

A round streams over the pieces and brings back two totals for each advertiser, so memory grows with the advertisers
and not with the auctions.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from richads.analysis.stats.intervals import Floats
from richads.analysis.what_if import advertiser_totals
from richads.analysis.what_if.advertiser_totals import Multipliers, Numbers
from richads.errors import RichadsError
from richads.formatting import counted
from richads.replay import batches
from richads.replay.engine import Replay
from richads.replay.scenario import Advertisers, Proposal, Scenario
from richads.replay.selection import Piece, Selection
from richads.util import cache
from richads.util.threads import Run

MODEL = "Reactions are a model, not a measurement: each advertiser multiplies all its bids by one number."
FEWEST_WINS = 10  # in the baseline; those with fewer share one multiplier
MOST_ROUNDS = 40
CLOSE_ENOUGH, SETTLED = 0.005, 0.02  # misses: at which the rounds end, and above which a result is called unsettled
LOWEST, HIGHEST = 0.01, 10.0  # multipliers
_WATCHED = "spend", "value"
_POWERS = {"return": 0.5, "spend": 0.25}
_LARGEST_STEP = np.log(1.25)
_SHARED_GAIN = 0.7  # of the step that would close a shared miss at once
_PATIENCE, _PROGRESS = 4, 0.95  # the rounds also end after so many that fail to cut the miss to this share


@dataclass(frozen=True, eq=False)  # so that it can be part of a key in the cache
class Settled:
    multipliers: Multipliers | None = None  # None if nobody reacts
    rounds: int = 0
    miss: float = 0.0  # how far advertisers are from their targets, on average by baseline spend
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def settled(self) -> bool:
        return self.miss <= SETTLED


NOBODY = Settled()


class _Search:
    """One reaction's multipliers. A unit is an advertiser, or the pool; unit 0 holds those who do not react."""

    def __init__(self, reaction: str, books: pl.DataFrame) -> None:
        self.reaction, self.names = reaction, books["name"]
        reacts, alone = books["matches"].to_numpy() > 0, books["wins"].to_numpy() >= FEWEST_WINS
        self.unit = np.where(reacts, np.where(alone, 1 + np.cumsum(reacts & alone), 1), 0)
        self.spend, self.value = (self._by_unit(books[name].to_numpy()) for name in _WATCHED)
        self.factors, self.damping, self.last_step = np.ones_like(self.spend), np.ones_like(self.spend), 0 * self.spend
        self.rounds, self.stalled, self.done = 0, 0, False
        self.best = Settled(miss=np.inf)
        self.see(books["variant_spend"].to_numpy(), books["variant_value"].to_numpy())

    @property
    def multipliers(self) -> Multipliers:
        return Multipliers(self.names, self.factors[self.unit])

    def see(self, spend: Floats, value: Floats) -> None:
        """Take the results of the present multipliers, and choose the next."""
        self.all_spend, spend, value = spend.sum(), self._by_unit(spend), self._by_unit(value)
        excess = self._excess(spend, value)
        sizes = self.spend if self.spend.any() else spend
        miss = float(sizes @ np.minimum(np.abs(excess - 1), 1) / sizes.sum()) if sizes.any() else 0.0
        if not self.rounds:  # a small change starts with a small miss, and must be answered all the same
            self.goal = min(CLOSE_ENOUGH, max(miss / 10, 1e-9))
        self.stalled = 0 if miss < _PROGRESS * self.best.miss or miss > 10 * SETTLED else self.stalled + 1
        if miss < self.best.miss:
            self.best = replace(self.best, multipliers=self.multipliers, miss=miss)
        self.best = replace(self.best, rounds=self.rounds)
        self.done = miss <= self.goal or self.stalled == _PATIENCE or self.rounds == MOST_ROUNDS
        self.factors, self.rounds = self._next_factors(excess, spend), self.rounds + 1

    def result(self, reacting: Advertisers) -> Settled:
        notes, warnings, best = [MODEL], [], self.best
        if reacting:
            everyone, matching = counted(len(self.names), "advertiser"), np.count_nonzero(self.unit)
            notes.append(f"Of {everyone}, only {matching:,} may react: those with a row where {reacting}.")
        if (pooled := int((self.unit == 1).sum())) > 1:
            notes.append(
                f"{counted(pooled, 'advertiser')} with fewer than {FEWEST_WINS} wins in the baseline react together, "
                "with one multiplier."
            )
        if not best.settled:
            warnings.append(
                f"Keeping their {self.reaction} did not settle: after {counted(best.rounds, 'round')}, advertisers "
                f"still miss their targets by {best.miss:.1%} on average. Take its figures as rough; more auctions "
                "usually help."
            )
        return replace(best, notes=tuple(notes), warnings=tuple(warnings))

    def _next_factors(self, excess: Floats, spend: Floats) -> Floats:
        power, highest = _POWERS[self.reaction], 1.0 if self.reaction == "spend" else HIGHEST
        step = np.clip(-power * np.log(excess.clip(1e-9, 1e9)), -_LARGEST_STEP, _LARGEST_STEP)
        # Wins come in lumps, so a unit that steps back and forth across its target takes smaller steps.
        self.damping = np.where(step * self.last_step < 0, self.damping / 2, np.minimum(self.damping * 1.25, 1))
        self.last_step = step
        # A miss that all share closes slowly, since bids that move together win the same ads. It gets an extra step.
        moving = (step != 0) & (spend > 0)
        shared = _SHARED_GAIN * (1 / power - 1) * (spend @ step) / self.all_spend if moving.any() else 0.0
        step = np.clip(step * self.damping + shared * moving, -_LARGEST_STEP, _LARGEST_STEP)
        return np.clip(self.factors * np.exp(step), LOWEST, highest)

    def _excess(self, spend: Floats, value: Floats) -> Floats:
        """Each unit's result ÷ its target: 1 where it is content, and 0 where it has lost all its wins."""
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.reaction == "spend":
                excess = np.where(spend == self.spend, 1, spend / self.spend)
                return np.where((excess < 1) & (self.factors == 1), 1, excess)
            # A pool that won nothing in the baseline has no return of its own, and takes everyone's.
            target = np.where(self.value > 0, self.spend / self.value, self.spend.sum() / self.value.sum())
            result = np.where(value > 0, spend / value, np.where(self.value > 0, 0, target))
            return np.where((result == target) | np.isnan(target), 1, result / target)

    def _by_unit(self, amounts: Floats) -> Floats:
        return np.bincount(self.unit, amounts * (self.unit > 0), 2).astype(float)


def settle(selection: Selection, proposal: Proposal, reactions: Sequence[str], run: Run) -> dict[str, Settled]:
    """The reactions that are not in the cache share each pass over the log."""
    keys = {name: (_search, selection, proposal, name) for name in reactions}
    found = {name: NOBODY if name == "none" else cache.peek(key) for name, key in keys.items()}
    if wanted := [name for name, result in found.items() if result is None]:
        for name, result in zip(wanted, _search(selection, proposal, wanted, run), strict=True):
            found[name] = cache.keep(keys[name], result)
    return {name: result for name, result in found.items() if result is not None}


def _search(selection: Selection, proposal: Proposal, reactions: list[str], run: Run) -> list[Settled]:
    books, unsolved = selection.total(run, _open_books, proposal)
    books, tasks = books.sort("name"), list(unsolved.items())
    if not books["matches"].sum():
        raise RichadsError(f"No advertiser would react: no row of the slice matches “{proposal.reacting}”.")
    searches = [_Search(name, books) for name in reactions]
    while going := [search for search in searches if not search.done]:
        task = functools.partial(_round, proposal.variant, [search.multipliers for search in going])
        results = np.zeros((len(going), 2, books.height))
        for places, found in run(task, tasks):
            results[:, :, places] += found
        for search, (spend, value) in zip(going, results, strict=True):
            search.see(spend, value)
    return [search.result(proposal.reacting) for search in searches]


def _open_books(proposal: Proposal, piece: Piece) -> tuple[pl.DataFrame, dict[Piece, Numbers]]:
    """Each advertiser's totals before anyone reacts; and the auctions that they leave out, for want of a result."""
    baseline = Replay(piece, proposal.baseline)
    before, after = advertiser_totals.play(baseline), advertiser_totals.play(Replay(piece, proposal.variant))
    solved = advertiser_totals.solved_by_all([before.amounts, after.amounts])
    (names, places), weights = baseline.advertisers, baseline.weights * solved
    matches = batches.matching_rows(piece, batches.prepare(piece, Scenario()).rows, proposal.reacting)
    books = {
        "name": names,
        "matches": np.bincount(places, matches, len(names)),
        "wins": before.wins.totals("impressions", np.sign(weights), places[before.wins.row], len(names)),
    }
    for prefix, wins in ("", before.wins), ("variant_", after.wins):
        books |= {prefix + name: wins.totals(name, weights, places[wins.row], len(names)) for name in _WATCHED}
    return pl.DataFrame(books), {piece: np.flatnonzero(~solved)}


def _round(variant: Scenario, trials: list[Multipliers], task: tuple[Piece, Numbers]) -> tuple[Numbers, Floats]:
    """The places of the piece's advertisers among everyone; and their totals by [reaction, spend or value, them]."""
    piece, unsolved = task
    replay = Replay(piece, variant)
    (names, places), weights, found = replay.advertisers, replay.weights.copy(), []
    weights[unsolved] = 0
    for multipliers in trials:
        wins = advertiser_totals.play(replay, multipliers).wins
        found.append([wins.totals(name, weights, places[wins.row], len(names)) for name in _WATCHED])
    return trials[0].names.search_sorted(names).to_numpy().astype(np.intp), np.array(found)
