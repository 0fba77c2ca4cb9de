"""The controls of a what-if: today's auction, the change to it, and which forecast to look at."""

import functools
import secrets
from collections.abc import Callable
from dataclasses import replace

import streamlit as st

from richads.analysis.result import describe_in_force
from richads.errors import RichadsError
from richads.formatting import escaped
from richads.logs.model import Log
from richads.mechanisms import catalog
from richads.replay.data_checks import NoSpaceLimit
from richads.replay.logged import has_outcomes
from richads.replay.scenario import Change, Edit, Request, Scenario
from richads.reserves import ReserveTable
from richads.settings import NUMBER_SETTINGS, REACTIONS, SETTINGS
from richads.study import Study
from richads.ui import (
    filters,
    mechanism_picker,
    messages,
    reserve_editor,
    score_fields,
    setting_controls,
    state,
    widgets,
)
from richads.ui import what_if_view as view
from richads.ui.computing import compute
from richads.what_if_study import WhatIfStudy

_RULES = [rule for rule in mechanism_picker.REPLAYABLE if rule.family != "benchmark"]
_ACTIONS = {"bid": "Scale bids", "ctr": "Scale ctr", "space": "Scale space", "remove": "Remove ads"}


def show(chosen: Study, with_the_change: bool = True) -> WhatIfStudy:
    """Draws today's auction and the change, each folded into a line. `chosen` is the sidebar's study."""
    change = view.read_change(chosen.log) if with_the_change else Change()
    chosen = chosen.asking(replace(view.read_today(chosen.request, chosen.log), change=change))
    # A new token lets a fold open or shut whatever the visitor last did with it.
    folds = st.session_state.setdefault("what-if:folds", {})
    token, unchanged = folds.setdefault(st.session_state["page"], (secrets.token_hex(4), change == Change()))
    lines = st.container(gap="xsmall")
    today_place, change_place = lines.container(key="today"), lines.container(key="change")
    try:
        study = compute(WhatIfStudy.starting_today, chosen, text="Finding the auction that reproduces production…")
    except RichadsError:
        with today_place, st.expander("**Today:** not known yet", True):
            _today_controls(chosen, chosen.request)
        raise
    with (
        today_place,
        st.expander(f"**Today:** {escaped(study.today)}", _lacks_a_limit(study), key=f"fold:today:{token}"),
    ):
        _today_controls(chosen, study.request)
    if not with_the_change:
        return study
    with change_place, st.expander(f"**Change:** {escaped(study.change)}", unchanged, key=f"fold:change:{token}"):
        _change_controls(study, change)
    # A link may name a forecast that the present strategies or budgets do not allow.
    allowed = {*study.reactions, "profit", "return", "spend", *["budget"] * bool(study.request.budget)}
    return study if study.request.reaction in allowed else study.asking(replace(study.request, reaction=""))


def _lacks_a_limit(study: WhatIfStudy) -> bool:
    try:
        _ = study.checked
    except RichadsError as error:
        return isinstance(error, NoSpaceLimit)
    return False


def settle_today(request: Request, today: Scenario) -> None:
    """The request's slice has the period in which that auction ran."""
    view.write_today(today, today.mechanisms[0])
    state.write("filters", request.slice.filters or None)


def _today_controls(chosen: Study, found: Request) -> None:
    """A field holds what the visitor has typed, and otherwise shows what was fitted or logged."""
    log, today = chosen.log, found.scenario
    if found.today:

        def store_mechanism(name: str) -> None:
            settle_today(found, today.with_mechanisms(name))

        with widgets.row("top"):
            mechanism_picker.controls("today", catalog.parse(found.today), store_mechanism, _RULES)
    if chosen.scenario.score or (found.today and catalog.parse(found.today).rule.takes_score):
        score_fields.show(chosen, chosen.scenario, replace(today, score=None) if chosen.scenario.score else today)
    for setting, place in zip(NUMBER_SETTINGS, st.columns(len(NUMBER_SETTINGS)), strict=True):
        with place:
            fitted = setting.name in today.given and setting.name not in chosen.scenario.given
            setting_controls.control(setting, log, unset=f"{describe_in_force(log, today, setting)}, fitted" * fitted)

    def store_table(table: ReserveTable | None) -> None:
        if table:  # its rows start from the reserve that was shown, which a fit no longer looks for
            setting_controls.write(SETTINGS["reserve"], today.reserve)
        state.write("reserves", table)
        state.write("today.tuned_on", None)

    with widgets.row():
        reserve_editor.button("today", chosen, replace(today, reserves=None), today.reserves, store_table)
        if has_outcomes(log) and (chosen.request.today or set(chosen.scenario.given) - {"positions"}):
            about = "Clears the rule and the fields above, and finds those that reproduce the logged outcomes."
            widgets.text_button("Fit to production", "fact_check", key="fit", help=about, on_click=view.fit_today)
        _edits("today", today.edits, lambda rest: state.write("today.edits", rest or None))


def _change_controls(study: WhatIfStudy, change: Change) -> None:
    log, today = study.log, study.proposal.baseline

    def store_mechanism(name: str) -> None:
        unused = {} if catalog.parse(name).rule.takes_score else {"score": None, "min_score": None}
        view.edit_change(mechanism="" if catalog.parse(name) == today.parsed[0] else name, **unused)

    def store_setting(name: str, value: object) -> None:
        view.edit_change(**{name: value})

    def store_table(table: ReserveTable | None) -> None:
        view.edit_change(reserves=table)

    with widgets.row("top"):
        mechanism_picker.controls("change", study.scenario.parsed[0], store_mechanism, _RULES)
    if study.scenario.ranks_by_score or change.score or change.min_score is not None:
        score_fields.show(
            study, change, replace(change, score=None, min_score=None).applied_to(today), store_setting, "change."
        )
    for setting, place in zip(NUMBER_SETTINGS, st.columns(len(NUMBER_SETTINGS)), strict=True):
        with place:
            store, value = functools.partial(store_setting, setting.name), getattr(change, setting.name)
            setting_controls.number(setting, log, f"change.{setting.name}", value, store, "as today")
    with widgets.row():
        start = replace(change, reserves=None).applied_to(today)
        reserve_editor.button("change", study, start, change.reserves, store_table)
        editing = st.popover("Edit the log's rows", type="tertiary", icon=":material/edit:", key="change:editing")
        with editing, messages.contained(st.error):
            if added := _edit_form(log):
                view.edit_change(edits=(*change.edits, added))
                st.rerun()
        if change != Change():
            widgets.text_button("Clear the change", "undo", on_click=view.replace_change, args=(Change(),))
        _edits("change", change.edits, lambda rest: view.edit_change(edits=rest))


def _edits(whose: str, edits: tuple[Edit, ...], store: Callable[[tuple[Edit, ...]], None]) -> None:
    for number, edit in enumerate(edits):
        remove = functools.partial(store, edits[:number] + edits[number + 1 :])
        st.button(escaped(str(edit)), f"{whose}:edit:{number}", "Remove this edit", remove, icon=":material/close:")


def _edit_form(log: Log) -> Edit | None:
    left, right = st.columns(2)
    actions = [action for action in _ACTIONS if action != "ctr" or not log.bids.per_impression]
    action = left.selectbox("Action", actions, format_func=_ACTIONS.__getitem__, key="edit:action")
    factor = 1.0
    if action != "remove":
        factor = right.number_input("Factor", 0.001, 1000.0, 1.1, 0.05, format="%g", key="edit:factor")
    names = [column.name for column in log.columns if column.kind == "text"]
    left, right = st.columns(2)
    name = left.selectbox("In rows where", names, None, placeholder="All rows", key="edit:column")
    chosen = None
    if name:
        values, key = filters.value_options(log, name), f"edit:values:{name}"
        picked = right.multiselect("is", values, accept_new_options=True, select_all=False, key=key)
        chosen = filters.filter_of(name, picked)
    where = st.text_input("And where", placeholder="for numbers and dates, as in space > 200", key="edit:where")
    st.caption("Rows are matched as logged. If one row matches, its advertiser's bid is scaled for all of its ads.")
    if not st.button("Add this edit", key="edit:add", disabled=bool(name and not chosen)):
        return None
    edit = Edit(action, factor, (chosen,) if chosen else (), where)
    filters.check_on(log, edit.rows)
    return edit


def reaction_control(study: WhatIfStudy, shown: str) -> None:
    """Which forecast to look at closely."""
    labels = {name: REACTIONS[name] for name in (*study.reactions, shown)}
    options = {"widget": st.segmented_control, "required": True, "label_visibility": "collapsed"}
    widgets.select(SETTINGS["reaction"].label, "reaction", shown, state.writer("reaction"), labels, **options)
