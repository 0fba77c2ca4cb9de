"""One log, one slice of it and one request, with a method for each analysis.

Pages, commands, Python and the report all ask here, and only render the results, so they cannot drift apart.
"""

import functools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

import polars as pl

from richads.analysis import slices
from richads.analysis.calibration import diagnosis, fitting, matching, unmapped
from richads.analysis.incentives import audit, equilibrium
from richads.analysis.result import Result, Units, describe
from richads.analysis.scorecard import paper_figures, scoring
from richads.analysis.scorecard.scoring import Summary
from richads.analysis.slices import Leaderboard
from richads.analysis.what_if.bidders import budgets
from richads.analysis.what_if.bidders.reaction import NOBODY, Reaction
from richads.analysis.what_if.forecast import checks, figures
from richads.analysis.what_if.forecast.candidates import Candidate, Contest, Judged
from richads.analysis.what_if.tuning import reserve_curves, reserves, sweep
from richads.analysis.what_if.tuning.reserves import Goal
from richads.analysis.what_if.wording import summary, tuned_reserves
from richads.analysis.what_if.wording.tuned_reserves import Tuning
from richads.errors import RichadsError
from richads.formatting import counted
from richads.logs import slicing
from richads.logs.model import Log
from richads.replay import data_checks, segments
from richads.replay.engine import Replay, each_replay
from richads.replay.scenario import Proposal, Request, Scenario
from richads.replay.segments import as_frame
from richads.replay.selection import Selection, select, subsample
from richads.settings import EVERY_REACTION, REACTIONS, settings_of
from richads.util import cache
from richads.util.files import SystemFailure
from richads.util.threads import Run

Value = TypeVar("Value")

_TUNING_MEGABYTES = 320  # a half of 100,000 auctions then stays in memory through its many replays


@dataclass(frozen=True)
class Study:
    selection: Selection
    request: Request
    run: Run = field(compare=False)  # threads or Dask, and any progress bar

    @classmethod
    def of(cls, log: Log, request: Request, run: Run) -> "Study":
        arguments = log, request.slice, request.scenario.seed
        return cls(cache.recall((select, *arguments), lambda: select(*arguments, run)), request, run)

    @property
    def log(self) -> Log:
        return self.selection.log

    @property
    def scenario(self) -> Scenario:
        return self.request.scenario

    @property
    def scope(self) -> str:
        return describe(self.selection, self.scenario)

    @property
    def units(self) -> Units:
        return Units(
            self.request.currency, self.request.monthly_auctions, self.selection.share_of_traffic, self.log.bids
        )

    @functools.cached_property
    def checked(self) -> data_checks.Checked:
        """Of both sides of a what-if. Every analysis asks for it first."""
        if self.request.reacting:
            slicing.check_conditions(self.log, self.request.reacting)
        budgets.check(self.log, self.request)
        sides = [self._analyse(data_checks.check, side) for side in (self.scenario, self.request.baseline) if side]
        return functools.reduce(data_checks.both, sides)

    # Other studies of the same auctions.

    def using(self, run: Run) -> "Study":
        return replace(self, run=run)

    def asking(self, request: Request) -> "Study":
        return replace(self, request=request)

    def with_scenario(self, scenario: Scenario) -> "Study":
        """In place of the scenario, or of the whole what-if."""
        money = {each.name: self.request.setting(each.name) for each in settings_of("money")}
        return self.asking(Request(scenario, self.request.slice, **money))

    def with_variant(self, variant: Scenario) -> "Study":
        return self.asking(replace(self.request, scenario=variant))

    def with_no_change(self) -> "Study":
        """The what-if's baseline on both sides."""
        return self.with_variant(self.request.proposal.baseline)

    def with_mechanisms(self, *names: str) -> "Study":
        return self.with_scenario(self.scenario.with_mechanisms(*names))

    def with_vcg(self) -> "Study":
        """The benchmark. Production ran under settings of its own, so it is there only if it was chosen."""
        return self.with_mechanisms(*self.scenario.mechanisms, "vcg")

    def sampled(self, most: int) -> "Study":
        return replace(self, selection=self._analyse(subsample, most))

    # Mechanisms side by side.

    def rows(self) -> Result[pl.DataFrame]:
        """For each auction and mechanism."""
        return self._of_each_piece(Replay.results)

    def winners(self) -> Result[pl.DataFrame]:
        return self._of_each_piece(Replay.winners)

    def scorecard(self) -> Result[Summary]:
        summary = self._value(scoring.summarise, self.scenario)
        return self._result(summary, scoring.caveats(summary, self.log.bids))

    def write_rows(self, out: Path, partitioned: bool) -> Result[Summary]:
        """The scorecard comes from the same pass."""
        summary = self._value(scoring.summarise_and_write, self.scenario, out, partitioned)
        return self._result(summary, scoring.caveats(summary, self.log.bids))

    def brute_force(self) -> Result[Summary]:
        return self._result(self._value(paper_figures.brute_force_sample, self.scenario))

    def against_fractional(self) -> Result[Summary]:
        summary = self._value(paper_figures.against_fractional, self.scenario)
        return self._result(summary, paper_figures.fractional_notes(self.checked.in_force))

    def heat_map(self, first: str, second: str) -> Result[pl.DataFrame]:
        return self._result(self._value(paper_figures.heat_map, self.scenario, first, second))

    def random_runs(self) -> Result[pl.DataFrame]:
        return self._result(self._value(paper_figures.random_runs, self.scenario))

    def with_and_without_cap(self, cap: int) -> Result[dict[str, Summary]]:
        summaries = self._value(paper_figures.with_and_without_cap, self.scenario, cap)
        return self._result(summaries, scoring.pricing_caveats(self.scenario.parsed, {"max_ads"}))

    # Slices.

    def against_vcg(self) -> Result[Leaderboard]:
        """Of the first mechanism."""
        proposal = Proposal(self.scenario.with_mechanisms("vcg"), self.scenario)
        board = self._value(slices.leaderboard, proposal, NOBODY)
        return self._result(board, board.notes)

    def scorecard_and_slices(self) -> Result[tuple[Summary, dict[str, Leaderboard]]]:
        """With `against_vcg` for each simple mechanism, from one pass."""
        summary, boards = self._value(slices.summarise_with_boards, self.scenario)
        return self._result((summary, boards), scoring.caveats(summary, self.log.bids))

    def breakdown(self, column: str) -> Result[slices.Breakdown]:
        overlap = [] if slicing.column_of(self.log, column).per_auction else [slices.OVERLAP_CAVEAT]
        found = self._value(slices.break_down, self.scenario, column)
        return self._result(found, [*overlap, *self.scorecard().notes])

    def worst_auctions(self, amount: str) -> Result[pl.DataFrame]:
        """Of the first mechanism, by welfare or revenue."""
        return self._result(self._value(slices.worst_auctions, self.scenario, amount))

    # A what-if.

    @functools.cached_property
    def _measuring(self) -> Selection:
        return self._value(reserves.measured_on, self.request.proposal)

    @functools.cached_property
    def forecast_checked(self) -> checks.ForecastChecks:
        return self._measure(checks.check, self.request.proposal)

    @property
    def held_out_notes(self) -> list[str]:
        """Empty unless the what-if is judged on the held-out half."""
        return [figures.ON_THE_OTHER_HALF.format(counted(self._measuring.count))] * (self._measuring != self.selection)

    @property
    def reactions(self) -> tuple[str, ...]:
        """All that this what-if can have."""
        return tuple(name for name in REACTIONS if name != "budget" or self.request.budget)

    @property
    def shown_reactions(self) -> tuple[str, ...]:
        """On a page, `spend` only stands in for budgets that are not known."""
        return tuple(name for name in self.reactions if name != "spend" or not self.request.budget)

    @property
    def reaction(self) -> str:
        """The one that is looked at closely."""
        return self.request.reaction if self.request.reaction in REACTIONS else "none"

    def what_if(self, reactions: Sequence[str] = ()) -> Result[figures.WhatIf]:
        """Under the request's reaction. It holds the forecasts under any further `reactions`, and their advice."""
        if not reactions and (self.request.reaction == EVERY_REACTION or self.request.bidding):
            reactions = self.reactions
        compare = functools.partial(self._measure, figures.compare)
        results = compare(self.request.proposal, tuple(dict.fromkeys([*reactions, self.reaction])))
        found = results[self.reaction]
        if reactions:
            advice = summary.advice_on(results, self.request, self.forecast_checked, self.units, compare)
            found = found._replace(forecasts=results, advice=advice)
        return self._forecast(found, found.notes, [each.how for each in results.values()])

    def what_if_slices(self, how: Reaction | None = None) -> Result[Leaderboard]:
        """`how` spares working out the request's reaction, if a forecast has done so already."""
        how = how or self._measure(figures.settle, self.request.proposal, (self.reaction,))[self.reaction]
        board = self._measure(slices.leaderboard, self.request.proposal, how)
        return self._forecast(board, board.notes, [how])

    def sweep(self, mechanisms: tuple[str, ...], setting: str, values: tuple[float, ...]) -> Result[sweep.Sweep]:
        """Of the variant's settings."""
        scenario = sweep.moved_by(setting, self.scenario.with_mechanisms(*mechanisms))
        swept = self._value(sweep.sweep, scenario, setting, values)
        notes = [*sweep.notes(setting, scenario), *scoring.pricing_caveats(scenario.parsed, swept.in_force)]
        return self._result(swept, notes)

    def sweep_range(self, setting: str) -> tuple[float, float]:
        return self._value(sweep.usual_range, self.scenario, setting)

    def candidates(self, contest: Contest) -> Result[list[Judged]]:
        """Each in the variant's place."""
        return self._result([self._judge(each, contest.goal) for each in contest.candidates])

    def _judge(self, candidate: Candidate, goal: Goal | None) -> Judged:
        study = self.with_variant(candidate.variant)
        try:
            if goal:
                study = study.with_variant(study._value(reserves.choose, study.request.proposal, goal).variant)
            result = study.what_if(self.shown_reactions)
        except SystemFailure:
            raise
        except RichadsError as error:
            return Judged(candidate, None, warnings=(str(error),))
        own = tuple(
            each for each in result.warnings if each not in (*self.checked.warnings, study.forecast_checked.match)
        )
        return Judged(candidate._replace(variant=study.scenario), result.value, bool(study.held_out_notes), own)

    # Reserves by segment.

    def segments(self, columns: tuple[str, ...]) -> reserve_curves.Segments:
        scenario = self.scenario.with_mechanisms("vcg")  # any with prices
        return self._value(
            reserve_curves.survey, Proposal(scenario, scenario), segments.columns_named(self.log, columns)
        )

    @cache.meanwhile(_TUNING_MEGABYTES)
    def tune(self, goal: Goal) -> Result[Tuning]:
        """The variant's reserves. The forecast is against the baseline, under every reaction."""
        goal, proposal = replace(goal, by=segments.columns_named(self.log, goal.by)), self.request.proposal
        chosen = self._value(reserves.choose, proposal, goal)
        result, table = self.with_variant(chosen.variant).what_if(self.reactions), chosen.variant.reserves
        arguments = self.selection, proposal, goal
        measured = cache.recall((reserves.measure, *arguments), lambda: reserves.measure(*arguments, chosen, self.run))
        forecasts, given = result.value.forecasts, result.value.advice
        assert table and forecasts and given
        error_of_values = forecasts[goal.reaction].how.errors.get("revenue", 0)  # as for a slice, that of the whole
        over_one_reserve = measured.over_one_reserve.widened(error_of_values, least=-1.0)
        found = measured.segments, measured.frontier, forecasts, given, over_one_reserve
        tuned = Tuning(as_frame(table.columns, table.as_json()), *found, goal, chosen.variant, chosen.auctions)
        doubts = *result.doubts, *tuned_reserves.warnings(tuned, self.request.slice, self.log.bids)
        return Result(tuned, self.selection, self.units, result.checked, result.notes, doubts)

    # Production.

    def calibrate(self, fee: float = 0.0) -> Result[matching.Calibration]:
        found = self._value(matching.calibrate, self.scenario, fee)
        return self._result(found, found.notes)

    def fit(self, fee: float | None = None) -> Result[fitting.Fit]:
        """A fee that is not given is fitted too. Its warnings and notes are for the settings that it found."""
        best = self._value(fitting.fit, self.scenario.with_mechanisms("vcg"), fee)
        return self.with_scenario(best.scenario)._result(best, fitting.fit_notes(best), fitting.fit_warnings(best))

    def unmapped_columns(self, fee: float | None = None) -> Result[unmapped.Unmapped]:
        """Those that would improve on `fit`. It may take a second search, so a fit does not wait for it."""
        found = self._value(unmapped.find, self.scenario.with_mechanisms("vcg"), fee)
        return self._result(found, filter(None, [found.finding]))

    def price_gaps(self, fee: float = 0.0) -> Result[diagnosis.Gaps]:
        return self._result(self._value(diagnosis.price_gaps, self.scenario, fee))

    def diagnose(self, fee: float = 0.0) -> Result[diagnosis.Diagnosis]:
        return self._result(self._value(diagnosis.diagnose, self.scenario, fee))

    # Incentives.

    def audit(self) -> Result[audit.Audit]:
        found = self._value(audit.audit, self.scenario)
        return self._result(found, audit.caveats(found.summary))

    def equilibrium(self, starts: int, rounds: int) -> Result[equilibrium.Equilibria]:
        """Of the first mechanism."""
        found = self._value(equilibrium.find_equilibria, self.scenario, starts, rounds)
        return self._result(found, [equilibrium.LOWER_BOUND_CAVEAT])

    def _analyse(self, analysis: Callable[..., Value], *arguments: Any) -> Value:
        """analysis(selection, *arguments, run). Where the cache is on, it is run once, whoever asks."""
        key = (analysis, self.selection, *arguments)
        return cache.recall(key, lambda: analysis(self.selection, *arguments, self.run))

    def _value(self, analysis: Callable[..., Value], *arguments: Any) -> Value:
        _ = self.checked  # which refuses before the work, and not after it
        return self._analyse(analysis, *arguments)

    def _measure(self, analysis: Callable[..., Value], *arguments: Any) -> Value:
        """On the auctions that can judge this what-if."""
        return replace(self, selection=self._measuring)._analyse(analysis, *arguments)

    def _result(self, value: Value, notes: Iterable[str] = (), doubts: Iterable[str] = ()) -> Result[Value]:
        notes = tuple(dict.fromkeys([*self.checked.notes, *notes]))
        return Result(value, self.selection, self.units, self.checked, notes, tuple(doubts))

    def _forecast(self, value: Value, notes: Iterable[str], reactions: list[Reaction]) -> Result[Value]:
        notes = [*self.held_out_notes, *self.forecast_checked.notes, *notes]
        notes += [note for how in reactions for note in how.notes]
        notes += [] if self.request.budget else budgets.suggestion(self.log)
        doubts = [*self.forecast_checked.warnings, *(warning for how in reactions for warning in how.warnings)]
        return self._result(value, notes, doubts)

    def _of_each_piece(self, rows_of: Callable[[Replay], pl.DataFrame]) -> Result[pl.DataFrame]:
        caveats = scoring.pricing_caveats(self.scenario.parsed, self.checked.in_force)
        return self._result(pl.concat(each_replay(self.selection, self.scenario, self.run, rows_of)), caveats)
