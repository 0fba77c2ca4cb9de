"""The score formula and the minimum score, with the log's columns and the formula's errors beside them."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import streamlit as st

from richads.analysis.result import describe_in_force
from richads.errors import RichadsError
from richads.formatting import escaped
from richads.logs.model import Log
from richads.replay import formula
from richads.replay.scenario import Change, Scenario
from richads.settings import SETTINGS, Setting
from richads.study import Study
from richads.ui import messages, setting_controls, state, widgets
from richads.ui.computing import compute, preview_of

SCORE, MIN_SCORE = SETTINGS["score"], SETTINGS["min_score"]


def show(
    study: Study,
    typed: Scenario | Change,
    otherwise: Scenario | None = None,
    store: Callable[[str, Any], None] = state.write,
    prefix: str = "",
    narrow: bool = False,
) -> None:
    """What is not typed holds as `otherwise` has it, or else is fitted. An error in the formula stops the page."""
    log, inherited = study.log, otherwise and otherwise.score
    unset = [_value_in(log, otherwise, each) if otherwise else "fitted if empty" for each in (SCORE, MIN_SCORE)]

    def store_formula(text: str) -> None:
        store(SCORE.name, None if text.strip() in ("", inherited) else text.strip())

    formula_place, minimum_place = (st.container(), st.container()) if narrow else st.columns([3, 1])
    with formula_place, st.container(key=f"ra-formula-{prefix}", gap="xsmall"):
        widget, text = st.text_area if narrow else st.text_input, typed.score or inherited or ""
        widgets.tied(
            widget, SCORE.label, prefix + SCORE.name, text, store_formula, placeholder=unset[0], help=SCORE.help
        )
        if problem := typed.score and _problem(study, replace(otherwise or study.scenario, score=typed.score)):
            st.error(messages.for_a_page(problem))
        st.caption(f"Columns: {escaped(', '.join(formula.offered_columns(log)))}")
    with minimum_place:
        store_minimum = functools.partial(store, MIN_SCORE.name)
        setting_controls.number(MIN_SCORE, log, prefix + MIN_SCORE.name, typed.min_score, store_minimum, unset[1])
    if problem:  # a narrow field may be out of sight
        raise RichadsError(problem if narrow else "There are no results until the score formula is fixed.")


def _value_in(log: Log, scenario: Scenario, setting: Setting) -> str:
    return describe_in_force(log, scenario, setting).removeprefix(f"{setting.noun} ")


def _problem(study: Study, scenario: Scenario) -> str:
    try:
        compute(Study.check_score, preview_of(study.with_scenario(scenario)), text="Checking the formula…")
    except RichadsError as error:
        return str(error)
    return ""
