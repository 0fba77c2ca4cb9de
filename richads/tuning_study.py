"""Tuning: search on one half of a what-if's auctions, and put the best that is found to a what-if on the other."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from richads.analysis.result import Result
from richads.analysis.stats.intervals import Estimate
from richads.analysis.what_if.findings import Doubt
from richads.analysis.what_if.forecast import missing_bids
from richads.analysis.what_if.forecast.figures import WhatIf
from richads.analysis.what_if.tuning import axes, by_segment, floor_tables, proposal, reserve_curves, trials
from richads.analysis.what_if.tuning.goal import TODAY, Candidate, Goal
from richads.analysis.what_if.tuning.proposal import RUNNERS_UP, Option, Tuning
from richads.analysis.what_if.tuning.reserve_curves import Segments
from richads.analysis.what_if.tuning.trials import Trial, Tried
from richads.analysis.what_if.wording import tuning as wording
from richads.analysis.what_if.wording.sentences import sentences
from richads.errors import RichadsError
from richads.replay import segments
from richads.replay.scenario import Change, Scenario
from richads.replay.selection import CHOOSING, HELD_OUT, half_of
from richads.replay.weighting import period_of
from richads.settings import LIMITS, TUNABLE
from richads.util.files import SystemFailure
from richads.util.json_files import to_json
from richads.util.threads import Run, in_parts, in_shares
from richads.what_if_study import WhatIfStudy, keeping_the_log


class _Search(NamedTuple):
    candidate: Candidate
    tried: Tried


@keeping_the_log
def tune(study: WhatIfStudy, goal: Goal) -> Result[Tuning]:
    """It starts from the auction after the study's change, and from the goal's others."""
    goal = replace(goal, by=segments.columns_named(study.log, goal.by))
    for name in set(goal.by) - set(segments.offered_columns(study.log)):
        raise RichadsError(f"Floors cannot be tuned by {name}, which is no segment that is known before the bids are.")
    own = {name: getattr(study.request.change, name) for name in LIMITS if getattr(goal, name) is None}
    goal = replace(goal, **own)
    study = study.asking(replace(study.request, reaction=goal.reaction))
    tuner = _Tuner(study, goal)
    chosen, *runners_up = tuner.options()
    return tuner.result(chosen, tuple(runners_up))


class _Tuner:
    def __init__(self, study: WhatIfStudy, goal: Goal) -> None:
        preparing, searching, measuring = in_shares(study.run, 1, 30, 10)
        (study := study.using(preparing)).strategies.check()
        self.study, self.goal, self.today = study, goal, Trial(study.proposal.baseline)
        change = study.request.change or Change()
        own = TODAY if study.scenario == self.today.variant else Candidate("The change", change)
        starts: dict[Scenario, Candidate] = {}
        for each in own, *goal.others:
            starts.setdefault(each.change.applied_to(self.today.variant), each)
        for setting, _ in goal.vary:
            if all(why := [axes.why_fixed(study.log, start, setting) for start in starts]):
                raise RichadsError(f"The {TUNABLE[setting].lower()} cannot be varied: {why[0]}.")
        # What was tuned before has used up its own choosing half.
        seeds = (study.with_change(each.change).tuning_seed for each in starts.values())
        self.seed = next((seed for seed in seeds if seed is not None), study.scenario.seed)
        self.choosing, self.held_out = (study.analyse(half_of, self.seed, each) for each in (CHOOSING, HELD_OUT))
        self.left_out: list[str] = []
        self.results: dict[Scenario, Result[WhatIf]] = {}  # of the trials that were measured
        self.searches = list(self._search(list(starts.values()), searching))
        self.runs, self.failed = in_parts(measuring, max(len(starts), RUNNERS_UP + 1) + 1), list[Option]()

    def _search(self, candidates: list[Candidate], searching: Run) -> Iterator[_Search]:
        for candidate, run in zip(candidates, in_parts(searching, len(candidates)), strict=True):
            study = self.study.with_change(candidate.change)
            try:
                _ = study.checked
                arguments = self.choosing, study.proposal, study.strategies, self.goal
                yield _Search(candidate, study.using(run).analyse(trials.search, *arguments))
            except SystemFailure:
                raise
            except RichadsError as error:
                if candidate is candidates[0]:
                    raise
                self.left_out.append(f"“{candidate.name}” was left out: {error}")

    def options(self) -> list[Option]:
        """The proposal, and then the runners-up."""
        first, everything = self.searches[0].tried, [each for _, tried in self.searches for each in tried.trials]
        if first.quick:
            return [self._measure(first.quick.best)]
        options, chosen = dict[Scenario, Option](), self.today
        for trial in proposal.favourites(everything, self.goal):
            option = options[trial.variant] = options.get(trial.variant) or self._measure(trial)
            if option.measured.holds(self.goal, 0):
                chosen = trial if option.measured.is_significant else chosen
                break
        self.failed = list(options.values())
        if len(self.searches) > 1:
            shown = {self._search_of(each).candidate for each in everything if each.variant in options}
            others = [proposal.best_of(tried.trials, self.goal) for each, tried in self.searches if each not in shown]
        else:
            taken = [each for each in everything if each.variant in options]
            others = proposal.other_ways(everything, self.goal, taken)[: RUNNERS_UP + 1 - max(len(options), 1)]
        options |= {each.variant: self._measure(each) for each in others}
        best = options.pop(chosen.variant, None) or self._measure(chosen)
        return [best, *sorted(options.values(), key=lambda each: -each.measured.gain)]

    def _search_of(self, trial: Trial) -> _Search:
        found = (each for each in self.searches if any(trial.variant == own.variant for own in each.tried.trials))
        return next(found, self.searches[0])

    def _candidate_of(self, trial: Trial) -> Candidate:
        return TODAY if trial.variant == self.today.variant else self._search_of(trial).candidate

    def _what_if(self, trial: Trial) -> WhatIfStudy:
        study = self.study.using(next(self.runs, self.study.run))
        if trial.variant == self.today.variant:
            return replace(study.with_no_change(), selection=self.held_out)
        limits = {name: getattr(self.goal, name) for name in LIMITS}
        marked = replace(trial.variant, tuned_on=f"{study.log.fingerprint}:{self.seed}", **limits)
        return study.with_change(study.change_to(marked))

    def _measure(self, trial: Trial) -> Option:
        study = self._what_if(trial)
        result = self.results[trial.variant] = study.what_if(advised=True)
        assert result.value.forecasts
        forecasts = trials.forecasts_for(self.goal, result.value.forecasts, study.reactions)
        candidate = self._candidate_of(trial)._replace(change=study.request.change or Change())
        return Option(candidate, study.change, result.value, trial, trials.judged(trial, forecasts), result.doubts)

    def result(self, chosen: Option, runners_up: tuple[Option, ...]) -> Result[Tuning]:
        trial, study, goal = chosen.measured, self._what_if(chosen.measured), self.goal
        tried, result = self._search_of(trial).tried, self.results[trial.variant]
        forecast, found, rows = (study.proposal, chosen.result.how), tried.found, trial.rows
        rows, todays = rows or (None,) * len(found.cells), found
        if self._search_of(trial).candidate != TODAY:  # whose own floors the search has started from
            todays = self.study.analyse(reserve_curves.survey, self.study.with_no_change().proposal, goal.by)
        totals = replace(study, selection=self.held_out).analyse(by_segment.totals, forecast, found)
        held_back = tried.quick.held_back if tried.quick else np.zeros(len(rows))
        forecasts, given = chosen.result.forecasts, chosen.result.advice
        assert forecasts and given
        if trial.variant == self.today.variant:
            given = wording.change_nothing(given, goal, study.strategies, study.log.bids, next(iter(self.failed), None))
        tuned = Tuning(
            reserves=self._table(study, todays if trial.variant == self.today.variant else found, rows),
            segments=by_segment.frame(todays, rows, held_back, totals),
            frontier=self._frontier(trial),
            forecasts=forecasts,
            advice=given,
            over_one_reserve=self._over_one_reserve(chosen, runners_up, tried, forecast),
            goal=goal,
            variant=study.scenario,
            chosen_on=tried.auctions,
            change=to_json(chosen.candidate.change),
            proposal=chosen,
            runners_up=runners_up,
            strategies=self.study.strategies,
            never_loosened=tried.never_loosened,
        )
        unread = missing_bids.floors_in_a_column(study.log, self.today.variant) if "reserve" in dict(goal.vary) else ()
        doubts = *result.doubts, *sentences(unread, Doubt, study.log.bids), *self.left_out
        result = replace(result, doubts=tuple(dict.fromkeys(doubts)))
        return result.of(tuned, *wording.notes(tuned))

    def _table(self, study: WhatIfStudy, found: Segments, rows: floor_tables.Rows) -> pl.DataFrame:
        """All the reserves as one table, which says what chose them."""
        table = study.scenario.reserves or floor_tables.table_of(found, rows, alone=True)
        table = table.followed_by(table.beneath and segments.spelled_for(study.log, table.beneath))
        if any(rows):
            traffic = period_of(study.log, study.request.slice)[1]
            table = replace(table, tuned_on=study.scenario.tuned_on, tuned_for=" and ".join(traffic.spelled_alike))
        return segments.as_frame(table)

    def _frontier(self, proposed: Trial) -> pl.DataFrame:
        listed = [(each, trial) for each, tried in self.searches for trial in tried.trials]
        listed = [each for each in listed if each[1].variant not in (proposed.variant, self.today.variant)]
        listed += [(TODAY, self.today)] if proposed.variant != self.today.variant else []
        rows = [
            {
                "clicks_change": trial.changes["clicks"].value,
                "revenue_change": trial.changes["revenue"].value,
                "proposed": trial is proposed,
                "welfare_change": trial.changes["welfare"].value,
                "candidate": candidate.name,
                "change": self.study.with_change(self.study.change_to(trial.variant)).change,
            }
            for candidate, trial in [*listed, (self._candidate_of(proposed), proposed)]
        ]
        return pl.DataFrame(rows, infer_schema_length=None).with_columns(pl.col("^.*_change$").cast(pl.Float64))

    def _over_one_reserve(
        self, chosen: Option, runners_up: tuple[Option, ...], tried: Tried, forecast: by_segment.Forecast
    ) -> Estimate:
        """Against whichever auction without them does best on the held-out half, so that luck flatters no segments."""
        has_own_floors = tried.quick or axes.BY_SEGMENT in chosen.tried.moved
        if not has_own_floors or len({row and row[1:] for row in chosen.tried.rows}) < 2:
            return Estimate()
        plain = [each for each in tried.trials if axes.BY_SEGMENT not in each.moved]
        rivals = [tried.quick.single if tried.quick else proposal.best_of(plain, self.goal)]
        rivals += [each.tried for each in runners_up if each.tried in plain and each.measured.holds(self.goal, 0)]
        studies = [replace(self._what_if(each), selection=self.held_out) for each in rivals]
        results = [(each, each.forecast(chosen.result.reaction)) for each in studies]
        study, result = max(results, key=lambda each: each[1].change("revenue").value or 0)
        if (result.change("revenue").value or 0) <= 0:
            return chosen.result.relative("revenue")
        return study.analyse(by_segment.gain_over, (study.proposal, result.how), forecast)
