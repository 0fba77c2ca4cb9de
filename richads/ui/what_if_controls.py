"""The controls of a what-if: its two sides with their edits, the reaction, and who reacts."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import streamlit as st

from richads.analysis.result import describe_settings
from richads.errors import RichadsError
from richads.formatting import escaped
from richads.logs.model import Log
from richads.replay.scenario import REACTIONS, Advertisers, Edit, Proposal, Scenario, check_reaction
from richads.ui import filters, mechanism_picker, setting_controls, sidebar, state, widgets
from richads.ui.sidebar import Context
from richads.util.json_files import from_json, parse_json

SIDES = {"baseline": "vcg", "variant": "greedy-bpb:myerson"}  # and their mechanisms at first
ABOUT_STARTING = "Opens What-if with this mechanism on both sides, and puts its settings in the sidebar."
_ACTIONS = {"bid": "Scale bids", "ctr": "Scale ctr", "space": "Scale space", "remove": "Remove ads"}


def scenario_controls(side: str, context: sidebar.Context) -> Scenario:
    log = context.selection.log
    rules = [rule for rule in mechanism_picker.REPLAYABLE if rule.family != "benchmark"]
    with st.container(horizontal=True):
        mechanism = mechanism_picker.one(f"{side}.mechanism", rules, SIDES[side])
    *places, last = *st.columns(2), *st.columns(2)
    settings = sidebar.page_settings(f"{side}.", "sidebar's", log.bids, places)
    with last:
        settings["positions"] = setting_controls.positions_control(f"{side}.positions", "sidebar's")
    edits = _read_edits(side, log)
    for number, edit in enumerate(edits):
        rest = edits[:number] + edits[number + 1 :]
        st.button(
            escaped(str(edit)),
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
    st.caption(escaped(f"{mechanism.name}; {describe_settings(log, scenario)}"))
    return scenario


def _read_edits(side: str, log: Log) -> tuple[Edit, ...]:
    return state.read_each(
        f"{side}.edits",
        lambda data: from_json(tuple[Edit, ...], data),
        lambda edit: filters.check_on(log, edit.filters, edit.where),
    )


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
        st.error(escaped(str(error)))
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


PROGRESS = "Replaying round by round, as advertisers react…"


def side_controls(context: Context) -> Proposal:
    left, right = st.columns(2)
    with left, widgets.card("Baseline", key="baseline"):
        baseline = scenario_controls("baseline", context)
    with right, widgets.card("Variant", key="variant"):
        variant = scenario_controls("variant", context)
    return Proposal(baseline, variant, _reacting(context.selection.log))


def reaction() -> str:
    return state.read("reaction", check_reaction, "none")


def reaction_control() -> str:
    reaction()  # which says so if the link's is unknown
    return widgets.switch("Reaction", "reaction", REACTIONS)


def _reacting(log: Log) -> Advertisers:
    def parse(text: str) -> Advertisers:
        reacting = from_json(Advertisers, parse_json(text, "It"))
        filters.check_on(log, reacting.filters, reacting.where)
        return reacting

    return state.read("reacting", parse, Advertisers())


def reacting_control(log: Log) -> None:
    reacting, names = _reacting(log), [column.name for column in log.columns if column.kind == "text"]
    current = next((each for each in reacting.filters if each.column in names), None)
    others = tuple(each for each in reacting.filters if each is not current)

    def store(**changes: Any) -> None:
        state.write("reacting", replace(reacting, **changes) or None)

    def choose_column(name: str | None) -> None:
        st.session_state["reacting:column"] = name
        store(filters=others)

    column = current.column if current else st.session_state.get("reacting:column")
    column = column if column in names else None
    with widgets.popover(
        "Only some react" if reacting else "Everyone may react", "reacting", icon=":material/group:"
    ) as is_open:
        if not is_open:
            return
        st.caption("An advertiser reacts if one of its rows matches, and then with all its bids.")
        options = {"options": names, "index": None, "placeholder": "Everyone"}
        widgets.tied(st.selectbox, "Advertisers whose", "reacting:column", column, choose_column, **options)
        if column:
            chosen = [filters.EMPTY if each is None else each for each in current.values] if current else []
            widgets.tied(
                st.multiselect,
                "is one of",
                f"reacting:values:{column}",
                chosen,
                lambda new: store(filters=(*others, *filter(None, [filters.filter_of(column, new)]))),
                options=list(dict.fromkeys([*filters.value_options(log, column), *chosen])),
                accept_new_options=True,
                select_all=False,
            )
        widgets.tied(
            st.text_input,
            "With a row where",
            "reacting:where",
            reacting.where,
            lambda new: store(where=new),
            placeholder="bidding = 'auto'",
        )
        st.button("Let everyone react", on_click=state.write, args=("reacting", None), disabled=not reacting)
