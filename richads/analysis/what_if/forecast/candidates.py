"""Several variants to set against one baseline: a log's saved scenarios, or some mechanisms."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from richads.analysis.what_if.forecast.figures import WhatIf
from richads.analysis.what_if.tuning.reserves import Goal
from richads.mechanisms.catalog import Mechanism
from richads.replay.engine import LOGGED
from richads.replay.scenario import Request, Scenario
from richads.settings import SIDE_SETTINGS


class Candidate(NamedTuple):
    name: str
    variant: Scenario
    remark: str = ""


class Contest(NamedTuple):
    candidates: tuple[Candidate, ...]
    goal: Goal | None = None  # if each one's reserves are tuned first


class Judged(NamedTuple):
    candidate: Candidate  # with any tuned reserves
    result: WhatIf | None  # with its forecasts and advice
    held_out: bool = False
    warnings: tuple[str, ...] = ()  # beyond the baseline's own; without a result, why there is none


def of_mechanisms(mechanisms: Iterable[Mechanism], baseline: Scenario, with_baseline: bool) -> tuple[Candidate, ...]:
    """Each with the baseline's settings. The baseline's own is of use only once its reserves are tuned."""
    own = baseline.parsed[0]
    others = [each for each in mechanisms if _can_be_a_side(each) and each != own]
    return tuple(
        Candidate(each.label, baseline.with_mechanisms(each.name)) for each in [*[own] * with_baseline, *others]
    )


def of_saved(saved: Iterable[Request], asked: Request, shared: Scenario) -> tuple[Candidate, ...]:
    """Each one's variant. What it leaves unset is as in `shared`, the scenario that both sides start from."""
    found = []
    for each in saved:
        own = {setting.name: getattr(each.scenario, setting.name) for setting in SIDE_SETTINGS}
        unset = {name: getattr(shared, name) for name, value in own.items() if value in (None, ())}
        differs = {"baseline": each.baseline != asked.baseline, "slice": each.slice != asked.slice}
        remark = " and ".join(name for name, other in differs.items() if other)
        for mechanism in (mechanisms := list(filter(_can_be_a_side, each.scenario.parsed))):
            variant = replace(each.scenario, mechanisms=(mechanism.name,), seed=shared.seed, **unset)
            name = each.name if len(mechanisms) == 1 else f"{each.name}: {mechanism.label}"
            found.append(Candidate(name, variant, remark and f"saved with a different {remark}"))
    return tuple(found)


def _can_be_a_side(mechanism: Mechanism) -> bool:
    return mechanism.priced and mechanism != LOGGED and not mechanism.rule.slow
