"""Which of the trials are measured on the held-out half, and what tuning then gives."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import polars as pl

from richads.analysis.stats.intervals import Estimate
from richads.analysis.what_if.bidders.strategies import Strategies
from richads.analysis.what_if.forecast.figures import Results, WhatIf
from richads.analysis.what_if.forecast.verdict import Advice
from richads.analysis.what_if.tuning.goal import Candidate, Goal
from richads.analysis.what_if.tuning.trials import Trial
from richads.replay.scenario import Scenario

RUNNERS_UP = 3
_CAUTIONS = 1, 2, 4  # for a second and a third choice, should the first break a limit on the held-out half


class Option(NamedTuple):
    """A trial as a what-if on the held-out half."""

    candidate: Candidate  # with the whole change
    words: str  # for the change
    result: WhatIf  # the forecast that is tuned for, with the others and the advice
    tried: Trial  # on the half that chose
    measured: Trial
    warnings: tuple[str, ...]  # beyond those of today's auction


class Tuning(NamedTuple):
    """Every figure is from the held-out half, except those of the frontier's other points."""

    reserves: pl.DataFrame  # the table, as --reserves takes it
    segments: pl.DataFrame  # today's and the proposed reserve of each, and what the proposal brings there
    frontier: pl.DataFrame  # all that was tried
    forecasts: Results
    advice: Advice
    over_one_reserve: Estimate
    goal: Goal
    variant: Scenario
    chosen_on: int
    change: dict[str, Any]  # as in a scenario file; empty for none
    proposal: Option
    runners_up: tuple[Option, ...]
    strategies: Strategies
    never_loosened: frozenset[str]

    @property
    def assumed(self) -> WhatIf:
        return self.proposal.result

    @property
    def changes(self) -> pl.DataFrame:
        return self.assumed.changes

    @property
    def changed(self) -> int:
        """The number of segments with a new reserve."""
        return self.segments["kept"].null_count()

    @property
    def options(self) -> pl.DataFrame:
        """The proposal, and then the runners-up."""
        rows = []
        for each in self.proposal, *self.runners_up:
            assert each.result.advice
            row = {"candidate": each.candidate.name, "change": each.words, "verdict": each.result.advice.verdict}
            for metric, change in each.measured.changes.items():
                row |= change.named(f"{metric}_change")  # type: ignore[arg-type]
            rows.append(row | {"within_limits": each.measured.holds(self.goal, 0)})
        return pl.DataFrame(rows)


def favourites(trials: Sequence[Trial], goal: Goal) -> Iterator[Trial]:
    """The one that earns most, and then those that leave more room under the limits."""
    for caution in _CAUTIONS:
        allowed = [each for each in trials if each.is_significant and each.worth > 0 and each.holds(goal, caution)]
        if allowed:
            yield max(allowed, key=lambda each: each.worth)


def best_of(trials: Sequence[Trial], goal: Goal) -> Trial:
    """If none keeps the limits, the one that comes closest."""
    return max(trials, key=lambda each: (sum(min(room, 0) for room in each.room(goal)), each.worth))


def other_ways(trials: Sequence[Trial], goal: Goal, taken: Sequence[Trial]) -> list[Trial]:
    """The best that each leave alone something which a better one changes. Its close neighbours would tell nothing."""
    ways = list[Trial]()
    for trial in sorted(trials, key=lambda each: -each.worth):
        if trial.worth > 0 and trial.holds(goal) and not any(each.moved <= trial.moved for each in (*taken, *ways)):
            ways.append(trial)
    return ways
