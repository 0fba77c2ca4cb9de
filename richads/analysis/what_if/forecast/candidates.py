"""Several changes to set against today's auction: those of saved scenarios, or other mechanisms."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from richads.analysis.what_if.forecast.figures import WhatIf
from richads.analysis.what_if.tuning.reserves import Goal
from richads.mechanisms.catalog import Mechanism
from richads.replay.scenario import Change, Request


class Candidate(NamedTuple):
    name: str
    change: Change
    title: str = ""  # and notes, for its report
    notes: str = ""


class Contest(NamedTuple):
    candidates: tuple[Candidate, ...]
    goal: Goal | None = None  # if each one's reserves are tuned first


class Judged(NamedTuple):
    candidate: Candidate  # with any tuned reserves
    change: str  # in words
    result: WhatIf | None  # with its forecasts and advice
    held_out: bool = False
    warnings: tuple[str, ...] = ()  # beyond those of today's auction; without a result, why there is none


def of_mechanisms(mechanisms: Iterable[Mechanism], today: str) -> tuple[Candidate, ...]:
    others = (each for each in mechanisms if _can_be_a_side(each) and each.name != today)
    return tuple(Candidate(each.label, Change(each.name)) for each in others)


def of_saved(saved: Iterable[Request]) -> tuple[Candidate, ...]:
    """Each one's change alone, without the auction and the assumptions that it was saved with."""
    found = []
    for each in saved:
        if each.change:
            found.append(Candidate(each.name, each.change, each.title, each.notes))
            continue
        # One that compares mechanisms has no today, so its settings are the change.
        own = {name: value for name, value in vars(each.scenario).items() if name in vars(Change())}
        change = replace(Change(**own), positions=())
        for mechanism in filter(_can_be_a_side, each.scenario.parsed):
            found.append(Candidate(f"{each.name}: {mechanism.label}", replace(change, mechanism=mechanism.name)))
    return tuple(found)


def _can_be_a_side(mechanism: Mechanism) -> bool:
    return mechanism.rule.family in ("monotone", "optimal") and not mechanism.rule.slow
