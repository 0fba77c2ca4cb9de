"""The sidebar that all pages share: log, slice, settings and mechanisms."""

import functools

import streamlit as st

from richads.errors import RichadsError
from richads.formatting import counted, escaped
from richads.logs.model import SETTING_COLUMNS
from richads.logs.opening import log_names, named_log
from richads.logs.slicing import Slice
from richads.logs.store.stored_logs import identity, present_name
from richads.mechanisms import catalog
from richads.replay.engine import LOGGED
from richads.replay.logged import has_outcomes
from richads.replay.scenario import Request, Scenario
from richads.settings import SETTINGS, settings_of
from richads.study import Study
from richads.ui import computing, mechanism_picker, reserve_editor, setting_controls, state, widgets
from richads.ui.filters import check_on, filter_controls
from richads.util.threads import on_threads

# What says nothing about another log, or would override its columns. These are the starts of parameters' names.
_OF_THE_LOG = (
    *(each.name for each in settings_of("auction", "segment", "money", "report")),
    *state.OF_A_WHAT_IF,
    "against",
    "auction",
)
_ABOUT_POSITIONS = (
    "Choose an example or type your own. They are assumptions, not measurements. Each {ctr} in the log should then be "
    "that of the top position."
)


def current() -> Study:
    """What the sidebar says. Raises its error, if it has one, for the shell to show in the page's place."""
    study = st.session_state["study"]
    if isinstance(study, RichadsError):
        raise study
    return study


def use_log(name: str) -> None:
    """With the view that it was left with. The first time, the slice and the mechanisms come along if they apply."""
    if not state.return_to(_key(name)):
        state.forget(*_OF_THE_LOG)
        _leave_out_a_where_that_fails(name)
    state.write("log", name)


def carry_view(made_on: str, name: str) -> None:
    """Shows a view that was made on one log on another. What does not apply is left out as it is read, with a word."""
    state.forget("auction", "sweep.low", "sweep.high")
    state.write("log", name)
    _leave_out_a_where_that_fails(name)
    if made_on in log_names() and (bids := named_log(name).bids) != named_log(made_on).bids:
        for setting in SETTINGS.values():
            if setting.in_bid_unit and any(state.has(side + setting.name) for side in ("", "baseline.", "variant.")):
                state.tell(f"Check the {setting.noun}: unlike on “{made_on}”, it is now read as a {bids.price}.")


def _key(name: str) -> str:
    """A log keeps its view when it is renamed, and a new log of an old name has none."""
    return identity(name) or name


def _leave_out_a_where_that_fails(name: str) -> None:
    if where := state.read("where", str, ""):  # otherwise an invalid one stays, to be fixed
        try:
            check_on(named_log(name), Slice(where=where))
        except RichadsError as error:
            state.tell(f"“{where}” was left out: {error}")
            state.write("where", None)


def sidebar() -> None:
    try:
        st.session_state["study"] = _draw()
    except RichadsError as error:
        st.session_state["study"] = error


def _draw() -> Study:
    names = log_names()
    linked = state.read("log", str, names[0])
    if (name := present_name(linked)) != linked:
        state.write("log", name)
        st.toast(escaped(f"“{linked}” is now called “{name}”."))
    choose = use_log if name in names else functools.partial(carry_view, name)  # as from a colleague's link
    labels = {each: each for each in names} | {"sample": "sample (synthetic)"}
    widgets.select("Log", "log", name if name in names else None, choose, labels)
    st.page_link(widgets.page_file("logs"), label="Upload a log", icon=":material/upload:")
    if name not in names:
        raise RichadsError(f"There is no log named “{name}”: it may have been deleted. Choose one in the sidebar.")
    log = named_log(name)
    state.keep_as(_key(name))
    filters = filter_controls(log)
    with st.expander("Advanced filter and sample", expanded=state.has("where") or state.has("sample")):
        values = setting_controls.controls(log, "slice")
    count = st.container()
    values |= {name: setting_controls.control(SETTINGS[name], log) for name in SETTING_COLUMNS}
    values["reserves"], reserves_place = setting_controls.read(SETTINGS["reserves"], log), st.container()
    offered = [*mechanism_picker.REPLAYABLE, *[LOGGED.rule] * has_outcomes(log)]
    mechanisms = mechanism_picker.several("Mechanisms", "mechanisms", offered, catalog.DEFAULT_MECHANISMS)
    assumptions = [each for each in settings_of("auction", "weighting") if each.name not in values]
    with st.expander("Assumptions", expanded=any(state.has(each.name) for each in assumptions)):
        for setting in assumptions:
            values[setting.name] = setting_controls.control(setting, log)
            if setting.name == "positions":
                st.caption(log.bids.say(_ABOUT_POSITIONS))
    values |= {each.name: setting_controls.read(each, log) for each in settings_of("money", "report")}
    request = Request(Scenario(tuple(mechanisms)), Slice(filters)).with_settings(values)
    with count, computing.progress("Counting…") as run:
        study = Study.of(log, request, run)
        sampled = ", sampled" if study.selection.sampled else ""
        st.caption(f"**{study.selection.count:,}** of {counted(log.auction_count)}{sampled}")
    if not study.selection.count:
        raise RichadsError(f"No auction matches “{request.slice}”. Widen or remove a filter in the sidebar.")
    with reserves_place:
        reserve_editor.button("", study := study.using(on_threads()), study.scenario, study.scenario)
    return study
