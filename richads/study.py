"""One log, one slice of it and one request, with a method for each analysis.

Pages, commands, Python and the report all ask here, and only render the results, so they cannot drift apart.
"""

import functools
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar, cast

import polars as pl

from richads.analysis import slices
from richads.analysis.calibration import diagnosis, fitting, matching, unmapped
from richads.analysis.incentives import audit, equilibrium
from richads.analysis.metrics import METRICS
from richads.analysis.result import Result, Units, describe
from richads.analysis.scorecard import paper_figures, scoring
from richads.analysis.scorecard.scoring import Summary
from richads.analysis.slices import Leaderboard
from richads.analysis.what_if import findings
from richads.analysis.what_if.bidders import budgets, strategies
from richads.analysis.what_if.bidders.reaction import NOBODY
from richads.analysis.what_if.findings import Background, Caveat, Doubt, Finding
from richads.analysis.what_if.forecast import checks, deciding, figures
from richads.analysis.what_if.forecast.candidates import Candidate, Contest, Judged
from richads.analysis.what_if.forecast.figures import WhatIf
from richads.analysis.what_if.tuning import reserve_curves, reserves, sweep
from richads.analysis.what_if.tuning.reserves import Goal
from richads.analysis.what_if.wording import advice, tuned_reserves
from richads.analysis.what_if.wording.sentences import sentences
from richads.analysis.what_if.wording.tuned_reserves import Tuning
from richads.errors import RichadsError
from richads.logs import slicing
from richads.logs.model import Log
from richads.replay import data_checks, segments
from richads.replay.engine import Replay, each_replay
from richads.replay.scenario import Proposal, Request, Scenario
from richads.replay.segments import as_frame
from richads.replay.selection import Selection, select, subsample
from richads.settings import STAGES, settings_of
from richads.util import cache
from richads.util.files import SystemFailure
from richads.util.threads import Run

Value = TypeVar("Value")
Method = TypeVar("Method", bound=Callable[..., Any])

# A log of up to so many ads stays in memory through a forecast's many replays. A larger one would only churn it.
_KEPT_ADS, _KEPT_MEGABYTES, _OTHERWISE_MEGABYTES = 5_000_000, 320, 64


def _keeping_the_log(method: Method) -> Method:
    @functools.wraps(method)
    def keeping(study: "Study", *arguments: Any, **keywords: Any) -> Any:
        with cache.meanwhile(_KEPT_MEGABYTES if study.log.row_count <= _KEPT_ADS else _OTHERWISE_MEGABYTES):
            return method(study, *arguments, **keywords)

    return cast(Method, keeping)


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

    @functools.cached_property
    def strategies(self) -> strategies.Strategies:
        return self._analyse(strategies.find, self.request.bidding, self.request.strategy)

    @property
    def reactions(self) -> tuple[str, ...]:
        """Those that a verdict needs."""
        return deciding.reactions_for(self.request.proposal, self.strategies)

    @_keeping_the_log
    def what_if(self, advised: bool = False) -> Result[WhatIf]:
        """The request's forecast, or else the long run. That holds the other forecasts and the advice.

        So does one that the request names, if it is `advised`, or if the request says how advertisers bid.
        """
        proposal, named = self.request.proposal, self.request.reaction
        self.strategies.check()
        if named in STAGES.keys() - self.reactions:
            raise RichadsError(f"The forecast {named} needs to know how advertisers bid (--bidding).")
        if named and not advised and not self.request.bidding:
            result = self.forecast(named)
            return self._forecast(result, result.findings)
        names = tuple(dict.fromkeys(filter(None, [*self.reactions, named])))
        arguments = proposal, self.strategies, names, self.forecast_checked
        results, decision = self._measure(deciding.forecast_and_decide, *arguments)
        results = {name: self._by_the_month(each) for name, each in results.items()}
        given = advice.of_what_if(decision, results, proposal, self.strategies, self.units)
        result = results[named or decision.evidence.least_favourable]._replace(forecasts=results, advice=given)
        return self._forecast(result, [found for each in results.values() for found in each.findings])

    def forecast(self, reaction: str) -> WhatIf:
        """That one alone, and without the checks."""
        results = self._measure(figures.compare, self.request.proposal, self.strategies, (reaction,))
        return self._by_the_month(results[reaction])

    def what_if_slices(self, result: WhatIf | None = None) -> Result[Leaderboard]:
        """`result` spares working out the request's forecast, if that is at hand."""
        result = result or self.what_if().value
        if not result.how.has_figures:
            raise RichadsError(" ".join(sentences(result.how.findings, Doubt, self.log.bids)))
        board = self._measure(slices.leaderboard, self.request.proposal, result.how)
        return self._forecast(board._replace(reaction=result.reaction), result.findings, board.notes)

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
            result = study.what_if(advised=True)
        except SystemFailure:
            raise
        except RichadsError as error:
            return Judged(candidate, None, warnings=(str(error),))
        shared = *self.checked.warnings, *sentences(filter(None, [study.forecast_checked.match]), Doubt, self.log.bids)
        own, held_out = (
            tuple(each for each in result.warnings if each not in shared),
            study._measuring != self.selection,
        )
        return Judged(candidate._replace(variant=study.scenario), result.value, held_out, own)

    # Reserves by segment.

    def segments(self, columns: tuple[str, ...]) -> reserve_curves.Segments:
        scenario = self.scenario.with_mechanisms("vcg")  # any with prices
        return self._value(
            reserve_curves.survey, Proposal(scenario, scenario), segments.columns_named(self.log, columns)
        )

    @_keeping_the_log
    def tune(self, goal: Goal) -> Result[Tuning]:
        """The variant's reserves. The forecast is against the baseline, with its verdict."""
        goal, proposal = replace(goal, by=segments.columns_named(self.log, goal.by)), self.request.proposal
        chosen = self._value(reserves.choose, proposal, goal)
        request = replace(self.request, scenario=chosen.variant, reaction=goal.reaction)
        result, table = self.asking(request).what_if(advised=True), chosen.variant.reserves
        forecasts, given, how = result.value.forecasts, result.value.advice, result.value.how
        assert table and forecasts and given
        key = reserves.measure, self.selection, proposal, goal, how
        measured = cache.recall(key, lambda: reserves.measure(self.selection, proposal, goal, chosen, how, self.run))
        error_of_values = how.errors.get("revenue", 0)  # as for a slice, that of the whole
        over_one_reserve = measured.over_one_reserve.widened(error_of_values, least=-1.0)
        found = measured.segments, measured.frontier, forecasts, given, over_one_reserve
        tuned = Tuning(as_frame(table.columns, table.as_json()), *found, goal, chosen.variant, chosen.auctions)
        doubts = *result.doubts, *tuned_reserves.warnings(tuned, self.request.slice, self.log.bids)
        return Result(tuned, self.selection, self.units, result.checked, result.notes, doubts, result.background)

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

    def _forecast(self, value: Value, found: Iterable[Finding], notes: Iterable[str] = ()) -> Result[Value]:
        match, others = self.forecast_checked
        held_out = [findings.HeldOut(self._measuring.count)] if self._measuring != self.selection else []
        unused = [] if self.request.budget else budgets.unused(self.log)
        found = [*held_out, *filter(None, [match]), *others, *found, *unused]
        caveats, doubts, background = (sentences(found, kind, self.log.bids) for kind in (Caveat, Doubt, Background))
        return replace(self._result(value, [*caveats, *notes], doubts), background=background)

    def _by_the_month(self, result: WhatIf) -> WhatIf:
        if not self.units.monthly_auctions:
            return result
        totals = pl.col("metric").is_in([name for name, each in METRICS.items() if each.unit != "price"])
        monthly = pl.when(totals).then(pl.col("^change.*$") * self.units.auctions).name.prefix("monthly_")
        return result._replace(changes=result.changes.with_columns(monthly))

    def _of_each_piece(self, rows_of: Callable[[Replay], pl.DataFrame]) -> Result[pl.DataFrame]:
        caveats = scoring.pricing_caveats(self.scenario.parsed, self.checked.in_force)
        return self._result(pl.concat(each_replay(self.selection, self.scenario, self.run, rows_of)), caveats)
