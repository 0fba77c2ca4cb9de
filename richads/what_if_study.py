"""A study of a change to today's auction: its forecast, with the verdict and the checks behind it."""

import functools
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar, cast

import polars as pl

from richads.analysis import slices
from richads.analysis.metrics import METRICS
from richads.analysis.result import Result, describe, describe_change, describe_side
from richads.analysis.what_if import findings, today
from richads.analysis.what_if.bidders import budgets
from richads.analysis.what_if.findings import Background, Caveat, Doubt, Finding
from richads.analysis.what_if.forecast import checks, deciding, figures
from richads.analysis.what_if.forecast.figures import WhatIf
from richads.analysis.what_if.wording import advice
from richads.analysis.what_if.wording.sentences import sentences
from richads.errors import RichadsError
from richads.logs import slicing
from richads.mechanisms.catalog import PRODUCTION
from richads.replay import data_checks
from richads.replay.scenario import Change, Proposal, Request, Scenario
from richads.replay.selection import HELD_OUT, Selection, half_of
from richads.settings import STAGES
from richads.study import Study, Value
from richads.util import cache

Method = TypeVar("Method", bound=Callable[..., Any])

# A log of up to so many ads stays in memory through a forecast's many replays. A larger one would only churn it.
_KEPT_ADS, _KEPT_MEGABYTES, _OTHERWISE_MEGABYTES = 5_000_000, 320, 64


def keeping_the_log(method: Method) -> Method:
    @functools.wraps(method)
    def keeping(study: Study, *arguments: Any, **keywords: Any) -> Any:
        with cache.meanwhile(_KEPT_MEGABYTES if study.log.row_count <= _KEPT_ADS else _OTHERWISE_MEGABYTES):
            return method(study, *arguments, **keywords)

    return cast(Method, keeping)


@dataclass(frozen=True)
class WhatIfStudy(Study):
    """Its request names today's auction. The analyses that it has from Study are of the changed one."""

    origin: today.Origin

    @staticmethod
    def starting_today(study: Study) -> "WhatIfStudy":
        """Finds today's auction, unless the study's request names it."""
        request = replace(study.request, change=study.request.change or Change())
        if not request.today:
            _ = study.before_a_fit().checked
        request, origin = today.find(study.selection, request, study.run)
        if request.slice != study.request.slice:
            study = Study.of(study.log, request, study.run)
        return WhatIfStudy(study.selection, request, study.run, origin)

    @functools.cached_property
    def proposal(self) -> Proposal:
        return self.request.proposal

    @property
    def scenario(self) -> Scenario:
        return self.proposal.variant

    @property
    def today(self) -> str:
        """In words, with where it came from."""
        said = describe_side(self.log, self.proposal.baseline, self.units.with_currency)
        if self.origin.is_fitted:
            return f"{PRODUCTION.label}, {self.origin.source} as {said}"
        return f"{said} ({self.origin.source})" if self.origin.source else said

    @property
    def change(self) -> str:
        today, variant = self.proposal.baseline, self.scenario
        today = today if today.mechanisms == variant.mechanisms else self.naming_production(today)
        return describe_change(self.log, today, variant, self.units.with_currency)

    def naming_production(self, scenario: Scenario) -> Scenario:
        """Today's mechanism goes by that name, if it was fitted and the scenario has today's settings."""
        today = self.proposal.baseline
        if not self.origin.is_fitted or scenario.with_mechanisms(*today.mechanisms) != today:
            return scenario
        named = (each.as_production if each == today.parsed[0] else each for each in scenario.parsed)
        return scenario.with_mechanisms(*(each.name for each in named))

    @property
    def scope(self) -> str:
        bidders = f"advertisers: {self.strategies.describe(self.request)}"
        return " · ".join([describe(self.selection), f"today: {self.today}", f"change: {self.change}", bidders])

    @property
    def to_save(self) -> Request:
        """With today's auction, unless that would settle which of two fits is true."""
        if not self.question:
            return self.request
        return replace(self.request, today="", scenario=self.origin.given, slice=self.origin.slice)

    @functools.cached_property
    def checked(self) -> data_checks.Checked:
        """Of both sides."""
        if self.request.reacting:
            slicing.check_conditions(self.log, self.request.reacting)
        budgets.check(self.log, self.request)
        change = self.request.change or Change()
        if (change.score or change.min_score is not None) and not self.scenario.ranks_by_score:
            raise RichadsError("The change gives a score, so its mechanism must be “Rank by formula” (by-score).")
        return data_checks.both(self._check(self.scenario), self._check(self.proposal.baseline))

    def with_change(self, change: Change) -> Self:
        return self.asking(replace(self.request, change=change))

    def with_no_change(self) -> Self:
        return self.with_change(Change())

    def change_to(self, variant: Scenario) -> Change:
        return Change.between(self.proposal.baseline, variant)

    # The forecast.

    @functools.cached_property
    def measuring(self) -> Selection:
        """The held-out half where a side was tuned on this log, since the other half flatters it."""
        _ = self.checked
        return self.selection if self.tuning_seed is None else self.analyse(half_of, self.tuning_seed, HELD_OUT)

    @property
    def tuning_seed(self) -> int | None:
        """That of the halves, if a side was tuned on this log."""
        seeds = (side.seed_that_tuned_it(self.log.fingerprint) for side in (self.scenario, self.proposal.baseline))
        return next((seed for seed in seeds if seed is not None), None)

    @functools.cached_property
    def forecast_checked(self) -> checks.ForecastChecks:
        match, others = self._measure(checks.check, self.proposal)
        return checks.ForecastChecks(match, (*self.question, *others))

    @functools.cached_property
    def question(self) -> tuple[findings.EqualFits, ...]:
        """If the result depends on which of two equal fits is true."""
        return self._value(today.question, self.proposal, self.origin.equal_fits)

    @property
    def reactions(self) -> tuple[str, ...]:
        """Those that a verdict needs."""
        return deciding.reactions_for(self.proposal, self.strategies)

    @keeping_the_log
    def what_if(self, advised: bool = False) -> Result[WhatIf]:
        """The request's forecast, or else the long run. That holds the other forecasts and the advice.

        So does one that the request names, if it is `advised`, or if the request says how advertisers bid.
        """
        proposal, named = self.proposal, self.request.reaction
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
        limits = deciding.against_the_limits(self.request.change or Change(), results, decision.evidence.long_run)
        return self._forecast(result, [*limits, *(found for each in results.values() for found in each.findings)])

    def forecast(self, reaction: str) -> WhatIf:
        """That one alone, and without the checks."""
        results = self._measure(figures.compare, self.proposal, self.strategies, (reaction,))
        return self._by_the_month(results[reaction])

    def what_if_slices(self, result: WhatIf | None = None) -> Result[slices.Leaderboard]:
        """`result` spares working out the request's forecast, if that is at hand."""
        result = result or self.what_if().value
        if not result.how.has_figures:
            raise RichadsError(" ".join(sentences(result.how.findings, Doubt, self.log.bids)))
        board = self._measure(slices.leaderboard, self.proposal, result.how)
        return self._forecast(board._replace(reaction=result.reaction), result.findings, board.notes)

    def _measure(self, analysis: Callable[..., Value], *arguments: Any) -> Value:
        """On the auctions that can judge this what-if."""
        return replace(self, selection=self.measuring).analyse(analysis, *arguments)

    def _forecast(self, value: Value, found: Iterable[Finding], notes: Iterable[str] = ()) -> Result[Value]:
        match, others = self.forecast_checked
        held_out = [findings.HeldOut(self.measuring.count)] if self.measuring != self.selection else []
        unused = [] if self.request.budget else budgets.unused(self.log)
        found = [*self.origin.findings, *held_out, *filter(None, [match]), *others, *found, *unused]
        caveats, doubts, background = (sentences(found, kind, self.log.bids) for kind in (Caveat, Doubt, Background))
        return replace(self._result(value, [*caveats, *notes], doubts), background=background)

    def _by_the_month(self, result: WhatIf) -> WhatIf:
        if not self.units.monthly_auctions:
            return result
        totals = pl.col("metric").is_in([name for name, each in METRICS.items() if each.unit != "price"])
        monthly = pl.when(totals).then(pl.col("^change.*$") * self.units.auctions).name.prefix("monthly_")
        return result._replace(changes=result.changes.with_columns(monthly))
