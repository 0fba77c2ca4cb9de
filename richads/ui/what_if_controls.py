"""The controls of a what-if: its two sides with their edits, and which forecast to look at."""

import functools
import secrets
from dataclasses import replace

import streamlit as st

from richads.formatting import escaped
from richads.logs.model import Log
from richads.present.scorecard_tables import label_in_a_sentence
from richads.present.what_if_sides import describe_advertisers, describe_change, describe_side
from richads.replay.logged import has_outcomes
from richads.replay.scenario import Edit, Scenario, checked_mark
from richads.settings import AUCTION_SETTINGS, REACTIONS, SETTINGS, SIDE_SETTINGS, settings_of
from richads.study import Study
from richads.ui import (
    bidding_controls,
    filters,
    mechanism_picker,
    reserve_editor,
    setting_controls,
    sidebar,
    state,
    widgets,
)
from richads.ui.computing import LARGE_SLICE, compute
from richads.ui.state import SIDES

SIDE_RULES = [rule for rule in mechanism_picker.REPLAYABLE if rule.family != "benchmark"]
ABOUT_STARTING = (
    "Makes this the baseline on the What-if page. The variant gets the same settings, except for those that you have "
    "changed."
)
_ABOUT_FITTING = (
    "Finds the mechanism and settings that best reproduce the logged outcomes, and makes them the baseline."
)
_IN_PLACE_OF_THE_SIDES = "Opens the What-if page, and replaces its baseline and variant with these."
_ACTIONS = {"bid": "Scale bids", "ctr": "Scale ctr", "space": "Scale space", "remove": "Remove ads"}


def what_if_controls(study: Study) -> Study:
    """Draws both sides and the advertisers, each folded into a line. Returns the sidebar's study as this what-if."""
    log = study.log
    with st.container(gap="xsmall"):
        with st.container(), widgets.contained():
            if has_outcomes(log) and not any(state.has(f"{side}.") for side in SIDES):
                _start_from_the_fit()
                st.toast("Both sides start from the mechanism that best reproduces production.")
        baseline, variant = (_read_side(side, study) for side in SIDES)
        # A new token lets a fold open or shut whatever the visitor last did with it.
        folds = st.session_state.setdefault("what-if:folds", {})
        token, unchanged = folds.setdefault(st.session_state["page"], (secrets.token_hex(4), baseline == variant))
        lines = {"baseline": describe_side(log, baseline), "variant": describe_change(log, baseline, variant)}
        for (side, line), scenario in zip(lines.items(), (baseline, variant), strict=True):
            title, unfolded = f"**{side.capitalize()}:** {escaped(line)}", unchanged and side == "variant"
            with st.container(key=side), st.expander(title, unfolded, key=f"fold:{side}:{token}"):
                _side_controls(side, study, baseline, scenario)
        what_if = _as_what_if(study, baseline, variant)
        title = f"**Advertisers:** {escaped(describe_advertisers(what_if.strategies, what_if.request))}"
        asking = what_if.strategies.asked and bool(what_if.strategies.unknown)
        with st.container(key="advertisers"), st.expander(title, asking, key=f"fold:advertisers:{token}"):
            bidding_controls.show(what_if)
        widgets.notes(
            f"Both sides override the sidebar's {SETTINGS[name].label.lower()}."
            for name, value in study.scenario.given.items()
            if value not in (baseline.given.get(name), variant.given.get(name))
        )
        if st.session_state.pop("what-if:replaced", False):
            widgets.scroll_to_the_top()
    return what_if


def _as_what_if(study: Study, baseline: Scenario, variant: Scenario) -> Study:
    values = {each.name: setting_controls.read(each, study.log) for each in settings_of("what_if")}
    request = replace(study.request, baseline=baseline, scenario=variant)
    study = study.asking(request.with_settings(values | {"reacting": bidding_controls.read_reacting(study.log)}))
    # A link may name a forecast that the present strategies or budgets do not allow.
    allowed = {*study.reactions, "profit", "return", "spend", *["budget"] * bool(study.request.budget)}
    return study if study.request.reaction in allowed else study.asking(replace(study.request, reaction=""))


def _read_side(side: str, study: Study) -> Scenario:
    log = study.log
    mechanism = mechanism_picker.read(f"{side}.mechanism", SIDE_RULES, SIDES[side])
    values = {each.name: setting_controls.read(each, log, f"{side}.") for each in SIDE_SETTINGS}
    given = {name: value for name, value in values.items() if value is not None}
    given["tuned_on"] = state.read(f"{side}.tuned_on", checked_mark, "")
    edits = state.read_each(f"{side}.edits", Edit, lambda edit: filters.check_on(log, edit.rows))
    return replace(study.scenario, mechanisms=(mechanism.name,), edits=edits, **given)


def _side_controls(side: str, study: Study, baseline: Scenario, scenario: Scenario) -> None:
    with widgets.row("top"):
        mechanism_picker.one(f"{side}.mechanism", SIDE_RULES, SIDES[side])
    for setting, place in zip(AUCTION_SETTINGS, st.columns(len(AUCTION_SETTINGS)), strict=True):
        with place:
            setting_controls.control(setting, study.log, f"{side}.")
    with widgets.row():
        reserve_editor.button(f"{side}.", study, baseline, scenario)
        editing = st.popover("Edit the log's rows", type="tertiary", icon=":material/edit:", key=f"{side}:editing")
        with editing, widgets.contained(st.error):
            if added := _edit_form(side, study.log):
                state.write(f"{side}.edits", (*scenario.edits, added))
                st.rerun()
        can_fit = side == "baseline" and has_outcomes(study.log)
        if can_fit and widgets.text_button("Start from production", "fact_check", key="fit", help=_ABOUT_FITTING):
            with widgets.contained(st.error):
                _start_from_the_fit()
                st.rerun()
        if side == "variant" and scenario != baseline:
            arguments = side, baseline, study.scenario
            widgets.text_button("Same as the baseline", "undo", on_click=write_side, args=arguments)
        for number, edit in enumerate(scenario.edits):
            rest = scenario.edits[:number] + scenario.edits[number + 1 :]
            undo = functools.partial(state.write, f"{side}.edits", rest or None)
            about = "Remove this edit"
            st.button(escaped(str(edit)), f"{side}:edit:{number}", about, undo, icon=":material/close:")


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
    st.caption("Rows are matched as logged. If one row matches, its advertiser's bid is scaled for all of its ads.")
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


def show_anew() -> None:
    """After the sides were replaced: from the top of the page, and folded unless they are alike."""
    st.session_state.pop("what-if:folds", None)
    st.session_state["what-if:replaced"] = True


def show_variant(variant: Scenario) -> None:
    """In the present one's place."""
    write_side("variant", variant, sidebar.current().scenario)
    show_anew()
    st.rerun()


def start_from(production: Scenario) -> None:
    """As the baseline. The variant follows, except in what the visitor has made it differ."""
    names = "mechanism", "edits", "tuned_on", *(each.name for each in SIDE_SETTINGS)

    def text(side: str, name: str) -> str | None:
        return state.read(f"{side}.{name}", str, None)

    own = {name: text("variant", name) for name in names if text("variant", name) != text("baseline", name)}
    for side in SIDES:
        write_side(side, production, sidebar.current().scenario)
    for name, value in own.items():
        state.write(f"variant.{name}", value)
    show_anew()


def _start_from_the_fit() -> None:
    study = compute(Study.sampled, sidebar.current(), LARGE_SLICE)  # more would only measure the fit more exactly
    with widgets.first_use():
        start_from(compute(Study.fit, study, text="Finding the mechanism that reproduces production…").value.scenario)


def reaction_control(study: Study, shown: str) -> None:
    """Which forecast to look at closely."""
    labels = {name: REACTIONS[name] for name in (*study.reactions, shown)}
    options = {"widget": st.segmented_control, "required": True, "label_visibility": "collapsed"}
    widgets.select(SETTINGS["reaction"].label, "reaction", shown, state.writer("reaction"), labels, **options)


def forecast_links(name: str) -> None:
    """To What-if, between this mechanism and VCG. Which way round depends on which of them the bids were made for."""
    label = label_in_a_sentence(name)
    moves = {f"If {label} runs today, forecast a move to VCG": (name, "vcg"), "Or the reverse": ("vcg", name)}
    with widgets.row():
        for text, sides in moves.items():
            if widgets.text_button(text, "trending_up", help=_IN_PLACE_OF_THE_SIDES):
                state.forget(*SIDES)
                show_anew()
                widgets.go_to("what_if", **{f"{side}.mechanism": each for side, each in zip(SIDES, sides, strict=True)})


def production_link(name: str) -> None:
    """To What-if, where this mechanism meets production under production's settings."""
    text = f"Forecast a move from production to {label_in_a_sentence(name)}"
    if widgets.text_button(text, "trending_up", key="from production", help=_IN_PLACE_OF_THE_SIDES):
        with widgets.contained(st.error):
            state.forget(*SIDES)
            _start_from_the_fit()
            widgets.go_to("what_if", **{"variant.mechanism": name})
