"""Advertisers with a target: each multiplies all its bids in the variant by one number, found by replaying in rounds.

A round streams over the pieces and brings back two totals for each advertiser, so memory grows with the advertisers
and not with the auctions.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import polars as pl

from richads.analysis.stats.intervals import Floats
from richads.analysis.what_if.bidders import budgets
from richads.analysis.what_if.bidders.advertiser_totals import Numbers, Played, play, solved_by_all
from richads.analysis.what_if.bidders.budgets import Limits
from richads.analysis.what_if.bidders.reaction import CONVERGED, Reaction
from richads.errors import RichadsError
from richads.formatting import counted
from richads.replay import batches
from richads.replay.engine import Replay
from richads.replay.scenario import Advertisers, Proposal, Scenario
from richads.replay.selection import Piece, Selection
from richads.settings import REACTIONS
from richads.util.threads import Run

MODEL = (
    "Reactions are models, not measurements. To meet a ROAS or spend target, an advertiser scales all its bids by one "
    "multiplier."
)
FEWEST_WINS = 10  # in the baseline; those with fewer share one multiplier
MOST_ROUNDS = 40
CLOSE_ENOUGH = 0.005  # the residual at which the rounds end
LOWEST, HIGHEST = 0.01, 10.0  # multipliers
_STILL, _POOL, _CONSTRAINED_POOL, _FIRST_ALONE = range(4)  # units
_WATCHED = "spend", "value"
_LARGEST_STEP = np.log(1.25)
_SHARED_GAIN = 0.7  # of the step that would close a shared residual at once
_PATIENCE, _PROGRESS = 4, 0.95  # the rounds also end after so many that fail to cut the residual to this share


class Multipliers(NamedTuple):
    names: pl.Series  # every advertiser in the slice, sorted
    factors: Floats

    def of(self, names: pl.Series) -> Floats:
        return self.factors[self.names.search_sorted(names).to_numpy()]

    def play(self, replay: Replay) -> Played:
        names, places = replay.advertisers
        return play(replay, bids=self.of(names)[places])


@dataclass(frozen=True, eq=False, kw_only=True)
class Multiplied(Reaction):
    multipliers: Multipliers

    def sides(self, baseline: Replay, variant: Replay) -> tuple[Played, Played]:
        return play(baseline), self.multipliers.play(variant)

    def by_advertiser(self, names: pl.Series) -> pl.Series:
        return pl.Series("multiplier", self.multipliers.of(names))


class _Search:
    """One reaction's multipliers. A unit is an advertiser, a pool of those with few wins, or all who do not react."""

    def __init__(self, reaction: str, books: pl.DataFrame, limits: Limits | None) -> None:
        self.reaction, self.names, self.limits = reaction, books["name"], limits
        constrained = limits.constrained if limits else np.zeros(books.height, bool)
        most = limits.spend if limits else books["spend"].to_numpy()
        reacts, alone = (books["matches"].to_numpy() > 0) & np.isfinite(most), books["wins"].to_numpy() >= FEWEST_WINS
        own = _FIRST_ALONE - 1 + np.cumsum(reacts & alone)
        self.unit = np.where(reacts, np.where(alone, own, np.where(constrained, _CONSTRAINED_POOL, _POOL)), _STILL)
        self.matching = int((books["matches"] > 0).sum())
        self.spend, self.value = (self._by_unit(books[name].to_numpy()) for name in _WATCHED)
        self.most_spend = self._by_unit(most)
        self.highest = np.where((self._by_unit(constrained) > 0) | (reaction == "return"), HIGHEST, 1.0)
        self.factors, self.damping, self.last_step = np.ones_like(self.spend), np.ones_like(self.spend), 0 * self.spend
        self.rounds, self.stalled, self.done = 0, 0, False
        self.has_won = np.zeros(len(self.spend), bool)
        self.best = Multiplied(multipliers=self.multipliers, residual=np.inf)
        self.see(books["variant_spend"].to_numpy(), books["variant_value"].to_numpy())

    @property
    def multipliers(self) -> Multipliers:
        return Multipliers(self.names, self.factors[self.unit])

    def see(self, spend: Floats, value: Floats) -> None:
        """Take the results of the present multipliers, and choose the next."""
        self.all_spend, spend, value = spend.sum(), self._by_unit(spend), self._by_unit(value)
        excess = self._excess(spend, value)
        sizes = self.spend if self.spend.any() else spend
        residuals = np.minimum(np.abs(excess - 1), 1)
        residual = float(sizes @ residuals / sizes.sum()) if sizes.any() else 0.0
        self.has_won |= value > 0
        if not self.rounds:  # a small change starts with a small residual, and must be answered all the same
            self.goal = min(CLOSE_ENOUGH, max(residual / 10, 1e-9))
        self.stalled = 0 if residual < _PROGRESS * self.best.residual or residual > 10 * CONVERGED else self.stalled + 1
        if residual < self.best.residual:
            self.best = replace(self.best, multipliers=self.multipliers, residual=residual)
            self.best_residuals = sizes * residuals / (sizes.sum() or 1)
        self.best = replace(self.best, rounds=self.rounds)
        self.done = residual <= self.goal or self.stalled == _PATIENCE or self.rounds == MOST_ROUNDS
        self.factors, self.rounds = self._next_factors(excess, spend), self.rounds + 1

    def result(self, reacting: Advertisers) -> Multiplied:
        notes, warnings, best = [MODEL], [], self.best
        if reacting:
            everyone = counted(len(self.names), "advertiser")
            notes.append(f"Of {everyone}, only {self.matching:,} may react: those with a row where {reacting}.")
        if (pooled := int(np.isin(self.unit, (_POOL, _CONSTRAINED_POOL)).sum())) > 1:
            pools = "one multiplier for the budget-constrained ones and one for the rest" if self.limits else ""
            notes.append(
                f"{counted(pooled, 'advertiser')} with fewer than {FEWEST_WINS} wins in the baseline are pooled, with "
                f"{pools or 'one shared multiplier'}."
            )
        if not best.converged:
            warnings.append(
                f"The reaction “{REACTIONS[self.reaction]}” did not converge: after {counted(best.rounds, 'round')}, "
                f"advertisers are still {best.residual:.1%} away from their targets on average. Treat its figures as "
                "rough. More auctions usually help."
            )
        if self.limits:
            notes, warnings = [*notes, *self.limits.notes], [*warnings, *self.limits.warnings]
            best = replace(best, limited_share=self.limits.share)
        # One that won nothing however it bid, as when its ads are removed, keeps its residual but adds no error.
        doubt = float(self.best_residuals @ self.has_won)
        return replace(best, least_change=doubt, notes=tuple(notes), warnings=tuple(warnings))

    def _next_factors(self, excess: Floats, spend: Floats) -> Floats:
        power = 0.5 if self.reaction == "return" else 0.25
        step = np.clip(-power * np.log(excess.clip(1e-9, 1e9)), -_LARGEST_STEP, _LARGEST_STEP)
        # Wins come in lumps, so a unit that steps back and forth across its target takes smaller steps.
        self.damping = np.where(step * self.last_step < 0, self.damping / 2, np.minimum(self.damping * 1.25, 1))
        self.last_step = step
        # A shared residual closes slowly, since bids that move together win the same ads. It gets an extra step.
        moving = (step != 0) & (spend > 0)
        shared = _SHARED_GAIN * (1 / power - 1) * (spend @ step) / self.all_spend if moving.any() else 0.0
        step = np.clip(step * self.damping + shared * moving, -_LARGEST_STEP, _LARGEST_STEP)
        return np.clip(self.factors * np.exp(step), LOWEST, self.highest)

    def _excess(self, spend: Floats, value: Floats) -> Floats:
        """Each unit's result ÷ its target: 1 where it is content, and 0 where it has lost all its wins."""
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.reaction != "return":
                excess = np.where(spend == self.most_spend, 1, spend / self.most_spend)
                return np.where((excess < 1) & (self.factors == self.highest), 1, excess)
            # A pool that won nothing in the baseline has no return of its own, and takes everyone's.
            target = np.where(self.value > 0, self.spend / self.value, self.spend.sum() / self.value.sum())
            result = np.where(value > 0, spend / value, np.where(self.value > 0, 0, target))
            return np.where((result == target) | np.isnan(target), 1, result / target)

    def _by_unit(self, amounts: Floats) -> Floats:
        return np.bincount(self.unit, np.where(self.unit == _STILL, 0, amounts), _FIRST_ALONE).astype(float)


def search(selection: Selection, proposal: Proposal, reactions: Sequence[str], run: Run) -> list[Multiplied]:
    """For any of `return`, `spend` and `budget`. They share each pass over the log."""
    books, unsolved = selection.total(run, _open_books, proposal)
    books, tasks = books.sort("name"), list(unsolved.items())
    if not books["matches"].sum():
        raise RichadsError(f"No advertiser would react: no row of the slice matches “{proposal.reacting}”.")

    def limits() -> Limits:
        return budgets.limits(selection, proposal, books["name"], books["spend"].to_numpy(), run)

    searches = [_Search(name, books, limits() if name == "budget" else None) for name in reactions]
    while going := [each for each in searches if not each.done]:
        task = functools.partial(_round, proposal.variant, [each.multipliers for each in going])
        results = np.zeros((len(going), 2, books.height))
        for places, found in run(task, tasks):
            results[:, :, places] += found
        for each, (spend, value) in zip(going, results, strict=True):
            each.see(spend, value)
    return [each.result(proposal.reacting) for each in searches]


def _open_books(proposal: Proposal, piece: Piece) -> tuple[pl.DataFrame, dict[Piece, Numbers]]:
    """Each advertiser's totals before anyone reacts; and the auctions that they leave out, for want of a result."""
    baseline = Replay(piece, proposal.baseline)
    before, after = play(baseline), play(Replay(piece, proposal.variant))
    solved = solved_by_all([before.amounts, after.amounts])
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
        wins = multipliers.play(replay).wins
        found.append([wins.totals(name, weights, places[wins.row], len(names)) for name in _WATCHED])
    return trials[0].names.search_sorted(names).to_numpy().astype(np.intp), np.array(found)
