"""One log, one slice of it and one request, with a method for each analysis.

Pages, commands, Python and the report all ask here, and only render the results, so they cannot drift apart.
"""

import functools
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self, TypeVar

import polars as pl

from richads.analysis import slices
from richads.analysis.calibration import diagnosis, fitting, matching, position_factors, unmapped
from richads.analysis.incentives import audit, equilibrium
from richads.analysis.result import Result, Units, describe
from richads.analysis.scorecard import paper_figures, scoring
from richads.analysis.scorecard.scoring import Summary
from richads.analysis.slices import Leaderboard
from richads.analysis.what_if.bidders import strategies
from richads.analysis.what_if.bidders.reaction import NOBODY
from richads.analysis.what_if.tuning import reserve_curves
from richads.eligibility import NO_LIMIT
from richads.logs import slicing
from richads.logs.model import Log
from richads.mechanisms.catalog import PRODUCTION
from richads.replay import data_checks, segments
from richads.replay.engine import Replay, each_replay
from richads.replay.scenario import Proposal, Request, Scenario
from richads.replay.selection import Selection, select, subsample
from richads.settings import settings_of
from richads.util import cache
from richads.util.threads import Run

Value = TypeVar("Value")

_TUNED_ON_THIS_LOG = (
    "Half of this log's auctions chose these settings, so a replay of all of them flatters their revenue. To measure "
    "their gain, make them the change in a what-if, which uses only the other half."
)


@dataclass(frozen=True)
class Study:
    selection: Selection
    request: Request
    run: Run = field(compare=False)  # threads or Dask, and any progress bar
    # What to say of the fit, if it gave the settings.
    of_the_fit: data_checks.Checked = field(default=data_checks.NOTHING, compare=False, kw_only=True)

    @classmethod
    def of(cls, log: Log, request: Request, run: Run) -> "Study":
        """Position factors that are not given come from the log's clicks, if it has any."""
        arguments = log, request.slice, request.scenario.seed
        study = cls(cache.recall((select, *arguments), lambda: select(*arguments, run)), request, run)
        if request.scenario.positions or not (found := study.position_factors):
            return study
        return study.asking(request.with_settings({"positions": found.factors}))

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
    def settings(self) -> str:
        facts = self.scope, ", ".join(self.scenario.mechanisms), f"seed {self.scenario.seed}"
        return " · ".join([*facts, f"log fingerprint {self.log.fingerprint}"])

    @property
    def units(self) -> Units:
        return Units(
            self.request.currency, self.request.monthly_auctions, self.selection.share_of_traffic, self.log.bids
        )

    @functools.cached_property
    def checked(self) -> data_checks.Checked:
        """Every analysis asks for it first."""
        checked = data_checks.both(self._check(self.scenario), self.of_the_fit)
        if self.scenario.seed_that_tuned_it(self.log.fingerprint) is None:
            return checked
        return checked._replace(warnings=[_TUNED_ON_THIS_LOG, *checked.warnings])

    @functools.cached_property
    def position_factors(self) -> position_factors.Estimate | None:
        if not position_factors.has_clicks(self.log):
            return None
        arguments = self.log, self.request.slice
        return cache.recall(
            (position_factors.estimate, *arguments), lambda: position_factors.estimate(*arguments, self.run)
        )

    @functools.cached_property
    def strategies(self) -> strategies.Strategies:
        return self.analyse(strategies.find, self.request.bidding, self.request.strategy)

    # Other studies of the same auctions.

    def using(self, run: Run) -> Self:
        return replace(self, run=run)

    def asking(self, request: Request) -> Self:
        return replace(self, request=request)

    def with_scenario(self, scenario: Scenario) -> "Study":
        """In place of the scenario, or of the whole what-if."""
        money = {each.name: self.request.setting(each.name) for each in settings_of("money")}
        return Study(
            self.selection, Request(scenario, self.request.slice, **money), self.run, of_the_fit=self.of_the_fit
        )

    def with_mechanisms(self, *names: str) -> "Study":
        return self.with_scenario(self.scenario.with_mechanisms(*names))

    def with_production(self) -> "Study":
        """The fit takes the place of the mechanism `production`. Its settings and its period then hold for all."""
        if PRODUCTION.name not in self.scenario.mechanisms:
            return self
        fit = self.fit().value
        fitted, period = fit.found.as_production, fit.found.selection
        names = (fitted.mechanisms[0] if each == PRODUCTION.name else each for each in self.scenario.mechanisms)
        scenario = replace(fitted, mechanisms=tuple(names), edits=self.scenario.edits)
        said = data_checks.Checked(
            [*fitting.fit_warnings(fit)], [" ".join([*fitting.finding(fit), fitting.SHARED_SETTINGS])]
        )
        return Study(period, replace(self.request, scenario=scenario, slice=period.slice), self.run, of_the_fit=said)

    def with_vcg(self) -> "Study":
        """The benchmark. Production ran under settings of its own, so it is there only if it was chosen."""
        return self.with_mechanisms(*self.scenario.mechanisms, "vcg")

    def sampled(self, most: int) -> Self:
        return replace(self, selection=self.analyse(subsample, most))

    # Mechanisms side by side.

    def rows(self) -> Result[pl.DataFrame]:
        """For each auction and mechanism."""
        return self._of_each_piece(Replay.results)

    def rows_behind_the_scorecard(self) -> Result[pl.DataFrame]:
        """With all that its ratios are made of: VCG's rows, the optimum's, and each auction's weight."""
        return self.with_mechanisms(*self.scenario.mechanisms, "vcg", "int-opt").rows()

    def winners(self) -> Result[pl.DataFrame]:
        return self._of_each_piece(Replay.winners)

    def scorecard(self) -> Result[Summary]:
        summary = self._value(scoring.summarise, self.scenario)
        return self._result(summary, scoring.caveats(summary))

    def write_rows(self, out: Path, partitioned: bool) -> Result[Summary]:
        """The scorecard comes from the same pass."""
        summary = self._value(scoring.summarise_and_write, self.scenario, out, partitioned)
        return self._result(summary, scoring.caveats(summary))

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
        return self._result((summary, boards), scoring.caveats(summary))

    def breakdown(self, column: str) -> Result[slices.Breakdown]:
        overlap = [] if slicing.column_of(self.log, column).per_auction else [slices.OVERLAP_CAVEAT]
        found = self._value(slices.break_down, self.scenario, column)
        return self._result(found, [*overlap, *self.scorecard().notes])

    def worst_auctions(self, amount: str) -> Result[pl.DataFrame]:
        """Of the first mechanism, by welfare or revenue."""
        return self._result(self._value(slices.worst_auctions, self.scenario, amount))

    def segments(self, columns: tuple[str, ...]) -> reserve_curves.Segments:
        """With the scenario's reserves, for which any mechanism and space limit will do."""
        scenario = replace(self.scenario, mechanisms=("vcg",), space_limit=NO_LIMIT)
        arguments = Proposal(scenario, scenario), segments.columns_named(self.log, columns)
        return self.with_scenario(scenario)._value(reserve_curves.survey, *arguments)

    # Production.

    def calibrate(self, fee: float = 0.0) -> Result[matching.Calibration]:
        found = self._value(matching.calibrate, self.scenario, fee)
        return self._result(
            found._replace(position_factors=self.position_factors and self.position_factors.table), found.notes
        )

    def fit(self, fee: float | None = None) -> Result[fitting.Fit]:
        """A fee that is not given is fitted too. Its warnings and notes are for the settings that it found."""
        best = self.before_a_fit()._value(fitting.fit, self.scenario.with_mechanisms("vcg"), fee)
        return self.as_fitted(best)._result(best, fitting.fit_notes(best), fitting.fit_warnings(best))

    def before_a_fit(self) -> "Study":
        """For the checks, which must not ask for a space limit that the fit will find."""
        is_free = "space_limit" in fitting.free_settings(self.selection, self.scenario)
        return self.with_scenario(replace(self.scenario, space_limit=NO_LIMIT) if is_free else self.scenario)

    def as_fitted(self, fit: fitting.Fit) -> "Study":
        """On the period that it was fitted to."""
        period = fit.found.selection
        return Study(period, replace(self.request, slice=period.slice), self.run).with_scenario(fit.found.scenario)

    def with_the_limit_of(self, fit: fitting.Fit) -> "Study":
        """If it needs one and has none."""
        if not self.analyse(data_checks.lack_a_limit, self.scenario):
            return self
        return self.with_scenario(replace(self.scenario, space_limit=fit.found.scenario.space_limit))

    def unmapped_columns(self, fee: float | None = None) -> Result[unmapped.Unmapped]:
        """Those that would improve on `fit`. It may take a second search, so a fit does not wait for it."""
        study = self.before_a_fit()
        found = study._value(unmapped.find, self.scenario.with_mechanisms("vcg"), fee)
        return study._result(found, filter(None, [found.finding]))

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

    def check_score(self) -> None:
        """Raises what is wrong with the formula, for any of these auctions."""
        self.analyse(data_checks.check_score, self.scenario)

    def _check(self, scenario: Scenario) -> data_checks.Checked:
        found = self.analyse(data_checks.check, scenario)
        return data_checks.both(
            found, position_factors.remarks(self.position_factors, scenario.positions, self.log.bids)
        )

    def analyse(self, analysis: Callable[..., Value], *arguments: Any) -> Value:
        """analysis(selection, *arguments, run). Where the cache is on, it is run once, whoever asks."""
        key = (analysis, self.selection, *arguments)
        return cache.recall(key, lambda: analysis(self.selection, *arguments, self.run))

    def _value(self, analysis: Callable[..., Value], *arguments: Any) -> Value:
        _ = self.checked  # which refuses before the work, and not after it
        return self.analyse(analysis, *arguments)

    def _result(self, value: Value, notes: Iterable[str] = (), doubts: Iterable[str] = ()) -> Result[Value]:
        notes = tuple(dict.fromkeys([*self.checked.notes, *notes]))
        return Result(value, self.selection, self.settings, self.units, self.checked, notes, tuple(doubts))

    def _of_each_piece(self, rows_of: Callable[[Replay], pl.DataFrame]) -> Result[pl.DataFrame]:
        caveats = scoring.pricing_caveats(self.scenario.parsed, self.checked.in_force)
        return self._result(pl.concat(each_replay(self.selection, self.scenario, self.run, rows_of)), caveats)
