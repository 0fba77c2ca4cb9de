"""The controls of a what-if: its two scenarios and their edits."""

from collections.abc import Collection
from dataclasses import replace

import streamlit as st

from richads.analysis.scope import describe_settings
from richads.errors import RichadsError
from richads.logs.log import Log
from richads.replay.scenario import Edit, Scenario
from richads.replay.scenario_file import edits_from
from richads.ui import assumptions, controls, filters, picking, state, widgets
from richads.ui.text import plain

SIDES = {"baseline": "vcg", "variant": "greedy-bpb:myerson"}  # and their mechanisms at first
ABOUT_STARTING = "Opens What-if with this mechanism on both sides, and puts its settings in the sidebar."
_ACTIONS = {"bid": "Scale bids", "ctr": "Scale ctr", "space": "Scale space", "remove": "Remove ads"}


def scenario_controls(side: str, context: controls.Context) -> Scenario:
    log = context.selection.log
    rules = [rule for rule in picking.REPLAYABLE if rule.family != "benchmark"]
    with st.container(horizontal=True):
        mechanism = picking.one(f"{side}.mechanism", rules, SIDES[side])
    *places, last = *st.columns(2), *st.columns(2)
    settings = controls.setting_controls(f"{side}.", "sidebar's", log.bids, places)
    with last:
        settings["positions"] = assumptions.positions_control(f"{side}.positions", "sidebar's")
    edits = _read_edits(side, log)
    for number, edit in enumerate(edits):
        rest = edits[:number] + edits[number + 1 :]
        st.button(
            plain(str(edit)),
            key=f"{side}:edit:{number}",
            icon=":material/close:",
            help="Take this edit back",
            on_click=state.write,
            args=(f"{side}.edits", rest or None),
        )
    with st.expander("Edit the log's rows"):
        if added := _edit_form(side, log):
            state.write(f"{side}.edits", (*edits, added))
            st.rerun()
    given = {name: value for name, value in settings.items() if value is not None}
    scenario = replace(context.scenario, mechanisms=(mechanism.name,), edits=edits, **given)
    st.caption(plain(f"{mechanism.name}; {describe_settings(log, scenario)}"))
    return scenario


def _read_edits(side: str, log: Log) -> tuple[Edit, ...]:
    return state.read_each(f"{side}.edits", edits_from, lambda edit: filters.check_on(log, edit.filters, edit.where))


def _edit_form(side: str, log: Log) -> Edit | None:
    left, right = st.columns(2)
    actions = [action for action in _ACTIONS if action != "ctr" or not log.bids.per_impression]
    action = left.selectbox("Action", actions, format_func=_ACTIONS.__getitem__, key=f"{side}:action")
    factor = (
        1.0
        if action == "remove"
        else right.number_input("Factor", 0.001, 1000.0, 1.1, 0.05, format="%g", key=f"{side}:factor")
    )
    names = [column.name for column in log.columns if column.kind == "text"]
    left, right = st.columns(2)
    name = left.selectbox("In rows where", names, None, placeholder="All rows", key=f"{side}:column")
    chosen = None
    if name:
        options = filters.value_options(log, name)
        chosen = filters.filter_of(
            name,
            right.multiselect("is", options, accept_new_options=True, select_all=False, key=f"{side}:values:{name}"),
        )
    where = st.text_input("And where", placeholder="for numbers and dates, as in space > 200", key=f"{side}:where")
    st.caption("Rows are matched as logged. One matching row scales its advertiser's bid for all its ads.")
    if not st.button("Add this edit", key=f"{side}:add", disabled=bool(name and not chosen)):
        return None
    try:
        edit = Edit(action, factor, (chosen,) if chosen else (), where)
        filters.check_on(log, edit.filters, edit.where)
    except RichadsError as error:
        st.error(plain(str(error)))
        return None
    return edit


def start_from(production: Scenario, fitted: Collection[str]) -> None:
    """Open What-if with this on both sides. Its settings go in the sidebar, so that they hold for the report too."""
    state.forget(*SIDES, "sweep")
    for side in SIDES:
        state.write(f"{side}.mechanism", production.mechanisms[0])
    for name in fitted:
        state.write(name, getattr(production, name) or None)
    widgets.go_to("what_if")
