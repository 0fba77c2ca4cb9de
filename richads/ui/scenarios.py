"""The controls of a what-if: its two scenarios, their edits, and saving and loading them."""

from dataclasses import replace

import streamlit as st

from richads.analysis.scope import describe_settings
from richads.errors import RichadsError
from richads.export import safe_file_name
from richads.logs.log import Log
from richads.logs.slicing import check_conditions
from richads.mechanisms import catalog
from richads.mechanisms.catalog import PAYMENTS, Mechanism
from richads.replay import scenario_file
from richads.replay.scenario import Edit, Scenario
from richads.replay.scenario_file import SavedScenario, edits_from, parse_json
from richads.ui import controls, filters, state, widgets
from richads.ui.text import plain

SIDES = {"baseline": "vcg", "variant": "greedy-bpb:myerson"}  # and their mechanisms at first
_ACTIONS = {"bid": "Scale bids", "ctr": "Scale ctr", "space": "Scale space", "remove": "Remove ads"}


def scenario_controls(side: str, context: controls.Context) -> Scenario:
    log = context.selection.log
    with st.container(horizontal=True):
        mechanism = _mechanism_controls(side)
    settings = controls.setting_controls(f"{side}.", "as in the sidebar", [st.container(), *st.columns(2)])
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


def _mechanism_controls(side: str) -> Mechanism:
    rules = [name for name, rule in catalog.RULES.items() if rule.family != "benchmark" and not rule.slow]

    def parse(text: str) -> Mechanism:
        widgets.one_of(rules)(catalog.parse(text).rule.name)
        return catalog.parse(text)

    def store(new: Mechanism) -> None:
        state.write(f"{side}.mechanism", new.name)

    def store_rule(name: str) -> None:
        new = catalog.parse(name)
        store(replace(new, payment=new.payment and (mechanism.payment or new.payment)))

    mechanism = state.read(f"{side}.mechanism", parse, catalog.parse(SIDES[side]))
    widgets.tied(st.selectbox, "Rule", f"{side}.rule", mechanism.rule.name, store_rule, options=rules)
    if mechanism.payment:
        widgets.tied(
            st.selectbox,
            "Prices",
            f"{side}.payment",
            mechanism.payment,
            lambda new: store(replace(mechanism, payment=new)),
            options=list(PAYMENTS),
            format_func=PAYMENTS.get,
        )
    if mix := mechanism.rule.mix:
        widgets.tied(
            st.number_input,
            f"Chance of {mix[0]}",
            f"{side}.chance",
            mix[2] if mechanism.chance is None else mechanism.chance,
            lambda new: store(replace(mechanism, chance=round(new, 4))),
            min_value=0.0,
            max_value=1.0,
            step=0.05,
        )
    return mechanism


def _read_edits(side: str, log: Log) -> tuple[Edit, ...]:
    def parse(text: str) -> tuple[Edit, ...]:
        edits = edits_from(parse_json(text, "It"))
        for edit in edits:
            check_conditions(log, edit.filters, edit.where)
        return edits

    return state.read(f"{side}.edits", parse, ())


def _edit_form(side: str, log: Log) -> Edit | None:
    left, right = st.columns(2)
    action = left.selectbox("Action", list(_ACTIONS), format_func=_ACTIONS.__getitem__, key=f"{side}:action")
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
        check_conditions(log, edit.filters, edit.where)
    except RichadsError as error:
        st.error(plain(str(error)))
        return None
    return edit


def _open(saved: SavedScenario) -> None:
    """Put a scenario in the view. The sidebar's settings go, or they would fill in what the file leaves to the log."""
    first = saved.scenario.with_mechanisms(saved.scenario.mechanisms[0])
    state.forget("filter", *SIDES)
    controls.write_settings("", Scenario())
    for side, scenario in zip(SIDES, (saved.baseline or Scenario(first.mechanisms), first), strict=True):
        state.write(f"{side}.mechanism", scenario.mechanisms[0])
        state.write(f"{side}.edits", scenario.edits or None)
        controls.write_settings(f"{side}.", scenario)
    chosen = {
        "filters": saved.slice.filters,
        "where": saved.slice.where,
        "sample": saved.slice.sample,
        "seed": first.seed,
    }
    for name, value in chosen.items():
        state.write(name, value or None)
    st.rerun()


def library(saved: SavedScenario) -> None:
    """Save, download, open and delete."""
    saving, opening = st.columns(2)
    try:
        with saving:
            _saving(saved)
        with opening:
            _opening()
    except RichadsError as error:
        st.error(plain(str(error)))


def _saving(saved: SavedScenario) -> None:
    saved = replace(saved, name=st.text_input("Name", key="scenario:name", max_chars=100).strip())
    taken = saved.name in scenario_file.saved_names()
    with st.container(horizontal=True):
        file_name = f"{safe_file_name(saved.name or 'scenario')}.json"
        st.download_button(
            "Download scenario", scenario_file.dumps(saved), file_name, on_click="ignore", icon=":material/download:"
        )
        if st.button("Save over it" if taken else "Save", icon=":material/save:", key="scenario:save"):
            scenario_file.save(saved)
            st.toast(plain(f"Saved “{saved.name}”."))
    st.caption("`richads replay LOG --scenario FILE` runs the file to the same numbers.")


def _opening() -> None:
    name = st.selectbox("Saved scenarios", scenario_file.saved_names(), None, placeholder="Choose one")
    with st.container(horizontal=True):
        if st.button("Open", disabled=not name, key="scenario:open") and name:
            _open(scenario_file.load_saved(name))
        if st.button("Delete", disabled=not name, key="scenario:delete") and name:
            scenario_file.delete(name)
            st.rerun()
    upload = st.file_uploader("Or open a scenario file", type="json", max_upload_size=1)
    if upload and st.session_state.get("scenario:opened") != upload.file_id:
        loaded = scenario_file.loads(upload.getvalue())
        st.session_state["scenario:opened"] = upload.file_id
        _open(loaded)
