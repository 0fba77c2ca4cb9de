"""The controls of a what-if: its two sides with their edits, the reaction, and who reacts."""

import functools
import itertools
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import streamlit as st

from richads.analysis.result import describe_settings
from richads.formatting import escaped
from richads.logs.model import Log
from richads.logs.slicing import Filter
from richads.present.scorecard_tables import label_in_a_sentence
from richads.replay.scenario import Advertisers, Edit, Scenario, checked_mark
from richads.settings import AUCTION_SETTINGS, REACTIONS, SETTINGS, SIDE_SETTINGS, Choice, settings_of
from richads.study import Study
from richads.ui import filters, mechanism_picker, reserve_editor, setting_controls, sidebar, state, widgets

SIDES = {"baseline": "vcg", "variant": "greedy-bpb:myerson"}  # and their mechanisms at first
SIDE_RULES = [rule for rule in mechanism_picker.REPLAYABLE if rule.family != "benchmark"]
ABOUT_STARTING = "Opens What-if with this mechanism on both sides, and puts its settings in the sidebar."
PROGRESS = "Replaying as advertisers adapt…"
_ACTIONS = {"bid": "Scale bids", "ctr": "Scale ctr", "space": "Scale space", "remove": "Remove ads"}


def what_if_controls(study: Study) -> Study:
    """Draws both sides. Returns the sidebar's study as this what-if."""
    if st.session_state.pop("variant:replaced", False):
        widgets.scroll_to_the_top()
    sides: list[Scenario] = []
    for side, place in zip(SIDES, st.columns(2), strict=True):
        with place, widgets.card(side.capitalize(), key=side):
            sides.append(_side_controls(side, study, *sides))
    values = {each.name: setting_controls.read(each, study.log) for each in settings_of("what_if")}
    if not values["budget"]:  # then that choice is not on offer
        values = {name: None if value == "budget" else value for name, value in values.items()}
    request = replace(study.request, baseline=sides[0], scenario=sides[1])
    return study.asking(request.with_settings(values | {"reacting": _reacting(study.log)}))


def _side_controls(side: str, study: Study, baseline: Scenario | None = None) -> Scenario:
    log, given = study.log, {}
    with widgets.row("top"):
        mechanism = mechanism_picker.one(f"{side}.mechanism", SIDE_RULES, SIDES[side])
    places = (place for _ in itertools.count() for place in st.columns(2))
    for setting, place in zip(AUCTION_SETTINGS, places, strict=False):
        with place:
            if (value := setting_controls.control(setting, log, f"{side}.")) is not None:
                given[setting.name] = value
    if table := setting_controls.read(SETTINGS["reserves"], log, f"{side}."):
        given["reserves"] = table
    given["tuned_on"] = state.read(f"{side}.tuned_on", checked_mark, "")
    edits = state.read_each(f"{side}.edits", Edit, lambda edit: filters.check_on(log, edit.rows))
    scenario = replace(study.scenario, mechanisms=(mechanism.name,), edits=edits, **given)
    for number, edit in enumerate(edits):
        rest = edits[:number] + edits[number + 1 :]
        undo = functools.partial(state.write, f"{side}.edits", rest or None)
        st.button(escaped(str(edit)), f"{side}:edit:{number}", "Take this edit back", undo, icon=":material/close:")
    with st.expander("Edit the log's rows"), widgets.contained(st.error):
        if added := _edit_form(side, log):
            state.write(f"{side}.edits", (*edits, added))
            st.rerun()
    with widgets.row():
        reserve_editor.button(f"{side}.", study, baseline or scenario, scenario)
        st.caption(escaped(f"{mechanism.name}; {describe_settings(log, scenario)}"), text_alignment="right")
    return scenario


def _edit_form(side: str, log: Log) -> Edit | None:
    left, right = st.columns(2)
    actions = [action for action in _ACTIONS if action != "ctr" or not log.bids.per_impression]
    action = left.selectbox("Action", actions, format_func=_ACTIONS.__getitem__, key=f"{side}:action")
    factor = 1.0
    if action != "remove":
        factor = right.number_input("Factor", 0.001, 1000.0, 1.1, 0.05, format="%g", key=f"{side}:factor")
    names = [column.name for column in log.columns if column.kind == "text"]
    left, right = st.columns(2)
    name = left.selectbox("In rows where", names, None, placeholder="All rows", key=f"{side}:column")
    chosen = None
    if name:
        values, key = filters.value_options(log, name), f"{side}:values:{name}"
        picked = right.multiselect("is", values, accept_new_options=True, select_all=False, key=key)
        chosen = filters.filter_of(name, picked)
    where = st.text_input("And where", placeholder="for numbers and dates, as in space > 200", key=f"{side}:where")
    st.caption("Rows are matched as logged. One matching row scales its advertiser's bid for all its ads.")
    if not st.button("Add this edit", key=f"{side}:add", disabled=bool(name and not chosen)):
        return None
    edit = Edit(action, factor, (chosen,) if chosen else (), where)
    filters.check_on(log, edit.rows)
    return edit


def write_side(side: str, scenario: Scenario, shared: Scenario) -> None:
    """Into the view, with only the settings in which it differs from the sidebar's scenario."""
    for setting in reversed(SIDE_SETTINGS):  # the table first, as it alone can be refused
        own = getattr(scenario, setting.name)
        setting_controls.write(setting, None if own == getattr(shared, setting.name) else own, f"{side}.")
    state.write(f"{side}.mechanism", next((each.name for each in scenario.parsed if each.rule in SIDE_RULES), None))
    state.write(f"{side}.edits", scenario.edits or None)
    state.write(f"{side}.tuned_on", scenario.tuned_on or None)


def show_variant(variant: Scenario) -> None:
    """In the present one's place, from the top of the page."""
    write_side("variant", variant, sidebar.current().scenario)
    st.session_state["variant:replaced"] = True
    st.rerun()


def start_from(production: Scenario, fitted: Collection[str]) -> None:
    """Open What-if with this on both sides. Its settings go in the sidebar, so that they hold for the report too."""
    state.forget(*SIDES, "sweep", "tune")
    for side in SIDES:
        state.write(f"{side}.mechanism", production.mechanisms[0])
    for name in fitted:
        state.write(name, getattr(production, name) or None)
    widgets.go_to("what_if")


def reaction_control(study: Study) -> str:
    """Which reaction to look at closely."""
    offered = [name for name in study.reactions if name in (*study.shown_reactions, study.reaction)]
    return setting_controls.control(SETTINGS["reaction"], study.log, offered=offered)


def bidding_controls(study: Study) -> None:
    """What the user knows of the advertisers."""
    setting, log = SETTINGS["bidding"], study.log
    assert isinstance(setting.kind, Choice)
    labels = {name: each for name, each in setting.kind.labels.items() if name != "budget" or study.request.budget}

    def store(name: str) -> None:
        for parameter in "bidding", "reaction":  # winners, losers and slices follow
            state.write(parameter, name if name in REACTIONS else None)

    with widgets.row("bottom"):
        options = {"widget": st.segmented_control, "required": True, "help": setting.help}
        widgets.select(setting.label, "bidding", study.request.bidding or next(iter(labels)), store, labels, **options)
        with st.container(width=220):
            setting_controls.control(SETTINGS["budget"], log)
        _reacting_control(log)


def forecast_links(name: str) -> None:
    """To What-if, between this mechanism and VCG. Which way round depends on which of them the bids were made for."""
    if name == "logged":
        if widgets.text_button("Forecast it: first find the mechanism that reproduces production", "trending_up"):
            widgets.go_to("production")
        return
    label = label_in_a_sentence(name)
    moves = {f"If {label} runs today, forecast a move to VCG": (name, "vcg"), "Or the reverse": ("vcg", name)}
    with widgets.row():
        for text, sides in moves.items():
            if widgets.text_button(text, "trending_up", help="Opens What-if, with these in place of its two sides."):
                state.forget(*SIDES)
                widgets.go_to("what_if", **{f"{side}.mechanism": each for side, each in zip(SIDES, sides, strict=True)})


def _reacting(log: Log) -> Advertisers:
    return state.read_json("reacting", Advertisers, Advertisers(), functools.partial(filters.check_on, log))


def _reacting_control(log: Log) -> None:
    reacting, names = _reacting(log), [column.name for column in log.columns if column.kind == "text"]
    current = next((each for each in reacting.filters if each.column in names), None)
    others = tuple(each for each in reacting.filters if each is not current)

    def store(**changes: Any) -> None:
        state.write("reacting", replace(reacting, **changes) or None)

    def choose_column(name: str | None) -> None:
        st.session_state["reacting:column"] = name
        store(filters=others)

    def choose_values(chosen: Filter | None) -> None:
        store(filters=(*others, *filter(None, [chosen])))

    column = current.column if current else st.session_state.get("reacting:column")
    column = column if column in names else None
    title = "Only some react" if reacting else "Everyone may react"
    # The fields come a run later, when the popover has chosen its place by its size.
    with widgets.popover(title, "reacting", "group") as is_open, st.container(height=340, border=False):
        if not is_open:
            return
        st.caption("An advertiser reacts if one of its rows matches, and then with all its bids.")
        options = {"options": names, "index": None, "placeholder": "Everyone"}
        widgets.tied(st.selectbox, "Advertisers whose", "reacting:column", column, choose_column, **options)
        if column:
            filters.values_control(log, column, "is one of", f"reacting:values:{column}", current, choose_values)
        options = {"placeholder": "bidding = 'auto'"}
        label = "With a row where"
        widgets.tied(st.text_input, label, "reacting:where", reacting.where, lambda new: store(where=new), **options)
        st.button("Let everyone react", on_click=state.write, args=("reacting", None), disabled=not reacting)
