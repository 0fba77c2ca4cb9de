"""The verdict, as a pure function of the changes in revenue once advertisers have adapted."""

import math
from collections.abc import Mapping
from typing import Literal, NamedTuple

from richads.analysis.stats.intervals import Estimate
from richads.analysis.what_if.bidders.reaction import Reaction
from richads.analysis.what_if.findings import Obstacle
from richads.settings import EXAMPLE_POSITIONS

Verdict = Literal["unknown", "neutral", "launch", "keep", "depends"]
Changes = Mapping[str, Estimate]  # as `WhatIf.range`, by reaction

HALF = "half"  # the long run of MANUAL_IN, with only half of manual spend adapted
MANUAL_IN = {"adapted": "automated", "profit": "none"}  # forecasts in which manual bidders adapt, each with one before
EXAMPLE_CURVE = EXAMPLE_POSITIONS["Moderate"]
NEGLIGIBLE = 0.005  # a change in the opposite direction does not block a verdict unless it is larger
# The model's error, as shares of how far adapting moves a figure: for any spend; and more for spend that is too thin
# to measure, or that the model describes poorly. They are taken from the backtest's errors.
OF_THE_MOVE, FOR_THIN_SPEND, FOR_ROUGH_SPEND = 0.17, 0.08, 0.45
_LARGE_MOVE = 0.5  # beyond which day one says ever less about the error
LARGEST_ERROR = 0.25
TEST_SHARE = 0.1
_Z_FOR_POWER = 1.959964 + 0.841621  # a two-sided test at 5%, with 80% power
_WEEKS_A_MONTH = 365.25 / 12 / 7


class Evidence(NamedTuple):
    long_run: Changes  # one where strategies are known
    before_manual: Estimate | None = None  # where some bid by hand: the figure before any of them has adapted

    @property
    def with_manual(self) -> str:
        """The long-run forecast that has them adapt."""
        return next(name for name in self.long_run if name in MANUAL_IN)

    @property
    def changes(self) -> Changes:
        """All that the verdict rests on."""
        if self.before_manual is None:
            return self.long_run
        ends = zip(self.before_manual, after := self.long_run[self.with_manual], strict=True)
        half = Estimate(*(None if None in pair else sum(pair) / 2 for pair in ends))  # type: ignore[arg-type]
        return {self.with_manual: after, HALF: half, **self.long_run}

    @property
    def range(self) -> Estimate:
        """The least favourable long-run change, with a range that covers the others too."""
        ends = [end for change in self.long_run.values() for end in change[1:]]
        value, known = self.long_run[self.least_favourable].value, [end for end in ends if end is not None]
        return Estimate(value, min(known), max(known)) if len(known) == len(ends) else Estimate(value)

    @property
    def least_favourable(self) -> str:
        known = {name: change.value for name, change in self.long_run.items() if change.value is not None}
        return min(known, key=known.__getitem__, default=next(iter(self.long_run)))


class Decision(NamedTuple):
    verdict: Verdict
    evidence: Evidence
    obstacles: tuple[Obstacle, ...] = ()
    with_curve: Evidence | None = None  # if the verdict is another under EXAMPLE_CURVE


class Advice(NamedTuple):
    """A decision in words."""

    decision: Decision
    headline: str
    reasons: str
    next_step: str

    @property
    def verdict(self) -> Verdict:
        return self.decision.verdict

    @property
    def text(self) -> str:
        return " ".join(filter(None, [self.headline, self.reasons, self.next_step]))


def model_error(moved: float, how: Reaction) -> float:
    """Of a relative change, given how far adapting has moved it from day one's."""
    of_values = 1 / math.sqrt(how.changes) if how.changes and (how.knows_bids or not how.errors) else 0
    share = OF_THE_MOVE + FOR_THIN_SPEND * how.thin_share + FOR_ROUGH_SPEND * how.rough_share + of_values
    return min(share * abs(moved) / (1 + abs(moved) / _LARGE_MOVE) + how.unexplained, LARGEST_ERROR)


def decide(evidence: Evidence, obstacles: tuple[Obstacle, ...] = (), with_curve: Evidence | None = None) -> Decision:
    changes, verdict = evidence.changes.values(), verdict_on(evidence.changes)
    if verdict == "unknown":
        obstacles = *obstacles, Obstacle.NO_VALUES
    # So large a change is never a matter of indifference.
    hidden = verdict == "neutral" and any(abs(each.value or 0) > LARGEST_ERROR for each in changes)
    if hidden or any(each.value is not None and each.low is None for each in changes):
        obstacles = *obstacles, *[Obstacle.TOO_FEW] * (Obstacle.OUTLIERS not in obstacles)
    if obstacles:
        return Decision("unknown", evidence, tuple(each for each in Obstacle if each in obstacles))
    if verdict in ("launch", "keep") and with_curve and verdict_on(with_curve.changes) != verdict:
        return Decision("depends", evidence, with_curve=with_curve)
    return Decision(verdict, evidence)


def verdict_on(changes: Changes) -> Verdict:
    """By the figures alone."""
    if any(change.value is None for change in changes.values()):
        return "unknown"
    if not any(change.sign for change in changes.values()):
        return "neutral"
    sides = [
        side
        for side in (1, -1)
        if any(change.sign == side for change in changes.values())
        and not any(-side * (change.value or 0) > NEGLIGIBLE for change in changes.values())
    ]
    return "launch" if sides == [1] else "keep" if sides == [-1] else "depends"


def weeks_to_test(change: float, variances: tuple[float, float], auctions_a_month: float) -> int:
    """For TEST_SHARE of the traffic to show this change in revenue per auction, given its variance on each side."""
    auctions = _Z_FOR_POWER**2 * (variances[0] / (1 - TEST_SHARE) + variances[1] / TEST_SHARE) / change**2
    return max(math.ceil(auctions / auctions_a_month * _WEEKS_A_MONTH), 1)


def break_even(start: Estimate, end: Estimate) -> float:
    """The share of the way from one change to the other at which it is 0."""
    return (start.value or 0) / ((start.value or 0) - (end.value or 0))
