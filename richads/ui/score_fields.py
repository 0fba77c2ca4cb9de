"""The score formula and the minimum score, with the log's columns and the formula's errors beside them."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import streamlit as st

from richads.analysis.result import describe_in_force
from richads.errors import RichadsError
from richads.formatting import escaped
from richads.logs import sql
from richads.logs.model import SETTING_COLUMNS, Log
from richads.logs.options import OUTCOMES
from richads.replay.scenario import Change, Scenario
from richads.settings import SETTINGS
from richads.study import Study
from richads.ui import messages, setting_controls, state, widgets
from richads.ui.computing import compute, preview_of

SCORE, MIN_SCORE = SETTINGS["score"], SETTINGS["min_score"]
_MOST_COLUMNS = 24


def show(
    study: Study,
    typed: Scenario | Change,
    in_force: Scenario | None = None,
    store: Callable[[str, Any], None] = state.write,
    prefix: str = "",
) -> None:
    """An empty field shows what holds `in_force`, or else that it is to be fitted. Stops the page at an error."""
    log = study.log
    unset = [describe_in_force(log, in_force, each) if in_force else "fitted if empty" for each in (SCORE, MIN_SCORE)]
    options = {"placeholder": unset[0].removeprefix(f"{SCORE.noun} "), "help": SCORE.help}
    with widgets.row("top"):
        text, write = typed.score or "", lambda new: store(SCORE.name, new.strip() or None)
        with st.container(width="stretch", key=f"ra-formula-{prefix}"):
            widgets.tied(st.text_input, SCORE.label, prefix + SCORE.name, text, write, **options)
        with st.container(width=220):
            key, least = prefix + MIN_SCORE.name, typed.min_score
            setting_controls.number(MIN_SCORE, log, key, least, lambda new: store(MIN_SCORE.name, new), unset[1])
    problem = _problem(study, replace(in_force or study.scenario, score=typed.score)) if typed.score else ""
    if problem:
        st.error(messages.for_a_page(problem), icon=":material/error:")
    st.caption(f"Columns: {escaped(', '.join(_columns(log)))}")
    if problem:
        raise RichadsError("There are no results until the score formula is fixed.")


def _problem(study: Study, scenario: Scenario) -> str:
    try:
        compute(Study.check_score, preview_of(study.with_scenario(scenario)), text="Checking the formula…")
    except RichadsError as error:
        return str(error)
    return ""


def _columns(log: Log) -> list[str]:
    """As a formula spells them, numbers first."""
    columns = [
        each for each in log.columns if each.name not in ("auction_id", "synthetic", *SETTING_COLUMNS, *OUTCOMES)
    ]
    names = [sql.as_typed(each.name) for each in sorted(columns, key=lambda each: each.kind != "number")]
    return names if len(names) <= _MOST_COLUMNS else [*names[:_MOST_COLUMNS], "…"]
