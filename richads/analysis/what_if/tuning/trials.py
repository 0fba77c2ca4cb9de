"""The auctions that are tried on the choosing half, each with its forecast, and which of them deserve a second look."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from richads.analysis.stats.intervals import Estimate, Floats
from richads.analysis.what_if.bidders.strategies import Strategies
from richads.analysis.what_if.bidders.values import sample_size
from richads.analysis.what_if.findings import NotRevealed
from richads.analysis.what_if.forecast import deciding, figures
from richads.analysis.what_if.forecast.figures import Results, WhatIf
from richads.analysis.what_if.tuning import axes, floor_tables, lattice, reserve_curves
from richads.analysis.what_if.tuning.axes import Axis
from richads.analysis.what_if.tuning.floor_tables import Frontier, Rows
from richads.analysis.what_if.tuning.goal import Goal
from richads.analysis.what_if.tuning.reserve_curves import Bidding, Segments
from richads.analysis.what_if.wording.sentences import why_not_revealed
from richads.errors import RichadsError
from richads.mechanisms.records import Array
from richads.replay.scenario import Proposal, Scenario
from richads.replay.selection import Selection, subsample
from richads.settings import EVERY_REACTION
from richads.util.threads import Run, in_parts, in_shares

_PART_OF_A_SAMPLE = 2  # each trial's forecast has half the auctions that a what-if's rounds have
_QUICK_TABLES = 30
_HARD_ENDS = 0, 1  # of a power, a cap or a minimum score


class Trial(NamedTuple):
    variant: Scenario
    moved: frozenset[str] = frozenset()  # the axes
    rows: Rows = ()  # of its floors, if they moved
    # Relative changes, in the least favourable forecast for each.
    changes: Mapping[str, Estimate] = dict.fromkeys(("revenue", "clicks", "welfare"), Estimate(0.0, 0.0, 0.0))
    worst: Mapping[str, str] = {}  # the names of those forecasts
    gain: float = 0.0  # that of revenue; as a share of welfare, if today's auction earns nothing
    is_significant: bool = False
    at_an_end: frozenset[str] = frozenset()  # the settings that have the last value of their range

    @property
    def worth(self) -> float:
        return self.gain - lattice.COST_OF_A_CHANGE * len(self.moved)

    def room(self, goal: Goal, caution: float = 1) -> list[float]:
        """Under each limit. A caution of 1 goes by the low end of the confidence interval."""
        rooms = []
        for metric, limit in goal.limits.items():
            value, low = self.changes[metric].value or 0, self.changes[metric].low
            rooms.append(limit + value - (0 if low is None else caution * (value - low)))
        return rooms

    def holds(self, goal: Goal, caution: float = 1) -> bool:
        return min(self.room(goal, caution), default=0) >= -1e-12


class Quick(NamedTuple):
    """Where the quick search alone chooses."""

    best: Trial
    single: Trial  # with one floor for all
    held_back: Array  # the segments that would change without a limit


class Tried(NamedTuple):
    """From one candidate."""

    found: Segments
    trials: list[Trial]
    auctions: int  # that judged them
    never_loosened: frozenset[str]  # the settings for which the log lacks the bids
    quick: Quick | None = None


def forecasts_for(goal: Goal, results: Results, needed: tuple[str, ...]) -> list[WhatIf]:
    """Those that are tuned for."""
    names = deciding.long_run(results, needed) if goal.reaction == EVERY_REACTION else [goal.reaction]
    return [results[name] for name in names]


def judged(trial: Trial, forecasts: Sequence[WhatIf]) -> Trial:
    for found in (found for each in forecasts for found in each.findings if isinstance(found, NotRevealed)):
        raise _no_values(found)
    worst = {metric: min(forecasts, key=lambda each: _gain(each, metric)) for metric in trial.changes}
    changes, revenue = {metric: each.relative(metric) for metric, each in worst.items()}, worst["revenue"]
    return trial._replace(
        changes=changes,
        worst={metric: each.reaction for metric, each in worst.items()},
        gain=_gain(revenue, "revenue"),
        is_significant=revenue.sign("revenue") > 0,
    )


def _gain(result: WhatIf, metric: str) -> float:
    row = result.row(metric)
    return float((row["change"] or 0) / (row["baseline"] or result.row("welfare")["baseline"] or 1))


def _no_values(found: NotRevealed) -> RichadsError:
    return RichadsError(
        f"Values cannot be inferred from these bids, so there is no long run to tune for. {why_not_revealed(found)} "
        "Say how advertisers bid (--bidding), if you know, or tune for bids that stay fixed (--reaction none)."
    )


def search(
    selection: Selection, half: Selection, proposal: Proposal, strategies: Strategies, goal: Goal, run: Run
) -> Tried:
    """Around the variant. `half` chooses; the rest of the selection only tells which segments and floors there are."""
    ranges, start, log = dict(goal.vary), proposal.variant, selection.log
    if "reserve" in ranges and start.reserves and start.reserves.beneath:
        raise RichadsError("Reserves that come from two tables cannot be tuned. Leave one of the tables out.")
    preparing, judging = in_shares(run, 1, 5)
    found = reserve_curves.survey(selection, proposal, goal.by, preparing)
    if _is_quick(proposal, found, goal, selection):
        return _quickly(selection, half, proposal, found, goal, judging)

    sample = subsample(half, sample_size(log) // _PART_OF_A_SAMPLE, preparing)
    needed = tuple(name for name in deciding.reactions_for(proposal, strategies) if name != "automated")
    needed = needed if goal.reaction == EVERY_REACTION else (goal.reaction,)
    every = list(axes.of_settings(sample, proposal, goal.vary, preparing))
    if "reserve" in ranges:
        every += _floor_axes(selection, half, proposal, found, goal, preparing)
    never_loosened, every = _never_loosened(found, goal, every), [axis for axis in every if len(axis.values) > 1]
    trials, runs = dict[lattice.Point, Trial](), in_parts(judging, lattice.most_trials(len(every)))

    def measure(point: lattice.Point) -> Floats:
        trial = _trial_at(point, every, selection, proposal, found)
        if trial.variant != proposal.baseline:
            results = figures.compare(sample, replace(proposal, variant=trial.variant), strategies, needed, next(runs))
            trial = judged(trial, forecasts_for(goal, results, needed))
        trials[point] = trial
        return np.array([trial.gain, *trial.room(goal)])

    floors = [number for number, axis in enumerate(every) if axis.name in axes.FLOORS]
    lattice.explore([len(axis.values) for axis in every], tuple(axis.home for axis in every), floors, measure)
    return Tried(found, list(trials.values()), sample.count, never_loosened)


def _never_loosened(found: Segments, goal: Goal, every: list[Axis]) -> frozenset[str]:
    floors = ["reserve"] if "reserve" in dict(goal.vary) and found.lacks_bids.any() else []
    return frozenset([*floors, *(axis.name for axis in every if axis.lacks_bids)])


def _trial_at(
    point: lattice.Point, every: list[Axis], selection: Selection, proposal: Proposal, found: Segments
) -> Trial:
    trial = Trial(proposal.variant)
    for axis, place in zip(every, point, strict=True):
        if (value := axis.values[place]) is None:
            continue
        if axis.name in axes.FLOORS:
            variant = floor_tables.with_floors(selection.log, proposal.baseline, trial.variant, found, value)
            trial = trial._replace(variant=variant, rows=value)
        else:
            at_an_end = {axis.name} if place in (0, len(axis.values) - 1) and value not in _HARD_ENDS else set()
            trial = trial._replace(
                variant=axes.applied(trial.variant, axis.name, value), at_an_end=trial.at_an_end | at_an_end
            )
        trial = trial._replace(moved=trial.moved | {axis.name})
    return trial


def _floor_axes(
    selection: Selection, half: Selection, proposal: Proposal, found: Segments, goal: Goal, run: Run
) -> Iterator[Axis]:
    start, ends = proposal.variant, dict(goal.vary)["reserve"]
    yield axes.common_floors(half, start, found, ends, run)
    if found.lowest.min() < found.highest.max() and not start.reserves and not ends:
        yield axes.scaled_floors(found)
    if len(found.cells) > 1:
        bidding = Bidding() if goal.reaction == "none" else floor_tables.seeking_profit(half, proposal, found, run)
        bidding = Bidding() if isinstance(bidding, NotRevealed) else bidding
        common = 0.0
        if found.turns(half.log).any():
            whole, frontier = _one_floor(selection, half, proposal, bidding, ends, run)
            (row,) = floor_tables.rows_of(whole, frontier.grid, frontier.within(goal.max_click_loss))
            common = row.amount if row else np.nan
        yield axes.floors_by_segment(found, floor_tables.search(half, start, found, bidding, ends, common, run))


def _one_floor(
    selection: Selection,
    half: Selection,
    proposal: Proposal,
    bidding: Bidding,
    ends: tuple[float, float] | None,
    run: Run,
) -> tuple[Segments, Frontier]:
    whole = reserve_curves.survey(selection, proposal, (), run)
    return whole, floor_tables.search(half, proposal.variant, whole, bidding, ends, 0.0, run)


def _is_quick(proposal: Proposal, found: Segments, goal: Goal, selection: Selection) -> bool:
    """Whether the quick search knows all that is asked. It counts lost clicks from the auction that it starts at."""
    knows_the_limits = goal.max_welfare_loss is None and (not goal.limits or proposal.variant == proposal.baseline)
    is_simple = goal.floors_alone and not found.turns(selection.log).any()
    return goal.reaction != EVERY_REACTION and is_simple and knows_the_limits


def _quickly(selection: Selection, half: Selection, proposal: Proposal, found: Segments, goal: Goal, run: Run) -> Tried:
    ends, runs = dict(goal.vary)["reserve"], in_parts(run, 3)
    bidding = Bidding() if goal.reaction == "none" else floor_tables.seeking_profit(half, proposal, found, next(runs))
    if isinstance(bidding, NotRevealed):
        raise _no_values(bidding)

    def trial_of(found: Segments, frontier: Frontier, trials: Array) -> Trial:
        rows = floor_tables.rows_of(found, frontier.grid, trials)
        revenue, clicks = (Estimate(None if np.isnan(each) else each) for each in frontier.estimate(trials).tolist())
        variant = floor_tables.with_floors(half.log, proposal.baseline, proposal.variant, found, rows)
        return Trial(variant, rows=rows, changes={"revenue": revenue, "clicks": clicks, "welfare": Estimate()})

    frontier = floor_tables.search(half, proposal.variant, found, bidding, ends, 0.0, next(runs))
    chosen = frontier.within(goal.max_click_loss)
    best = single = trial_of(found, frontier, chosen)
    if len(found.cells) > 1 and chosen.any():
        whole, alone = _one_floor(selection, half, proposal, bidding, ends, next(runs))
        single = trial_of(whole, alone, alone.within(goal.max_click_loss))
    trials = [trial_of(found, frontier, each) for each in frontier.along(_QUICK_TABLES)]
    return Tried(
        found, trials, half.count, _never_loosened(found, goal, []), Quick(best, single, frontier.steps.start > 0)
    )
