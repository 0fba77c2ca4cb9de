"""The sidebar that all pages share: log, slice, settings, mechanisms and assumptions."""

import functools
from dataclasses import replace

import streamlit as st

from richads.errors import RichadsError
from richads.formatting import counted, escaped
from richads.logs.model import SETTING_COLUMNS, Log
from richads.logs.opening import log_names, named_log
from richads.logs.slicing import Slice
from richads.logs.store import stored_logs
from richads.mechanisms import catalog
from richads.mechanisms.catalog import PRODUCTION
from richads.replay.engine import LOGGED
from richads.replay.logged import has_outcomes
from richads.replay.scenario import Change, Request, Scenario
from richads.replay.selection import without_empty_period
from richads.settings import NUMBER_SETTINGS, SETTINGS, settings_of
from richads.study import Study
from richads.ui import (
    bidding_controls,
    computing,
    filters,
    mechanism_picker,
    reserve_editor,
    score_fields,
    setting_controls,
    state,
    widgets,
)
from richads.util.threads import on_threads

# What says nothing about another log, or would override its columns. These are the starts of parameters' names.
_OF_THE_LOG = (
    *(each.name for each in settings_of("auction", "ranking", "segment", "what_if", "money", "report")),
    *("change", "ledger", "tune", "launch", "against", "auction"),
)
_ABOUT_POSITIONS = "The examples are not measurements. Each {ctr} in the log should be that of the top position."


def current() -> Study:
    """With the fit in the place of Production, if that is among the mechanisms."""
    if PRODUCTION.name not in (study := as_chosen()).scenario.mechanisms:
        return study
    with widgets.first_use():
        return computing.compute(Study.with_production, study, text="Finding the auction that reproduces production…")


def as_chosen() -> Study:
    """What the sidebar says. Raises its error, if it has one, for the shell to show in the page's place."""
    study = st.session_state["study"]
    if isinstance(study, RichadsError):
        raise study
    return study


def log_name() -> str:
    """Of the view's log, whatever it was called when the link was made. Nothing, if it is gone."""
    return stored_logs.name_of(state.read("log", str, log_names()[0]), state.read("log.fingerprint", str, ""))


def use_log(name: str) -> None:
    """With the view that it was left with. The first time, the slice and the mechanisms come along if they apply."""
    if not state.return_to(_key(name)):
        state.forget(*_OF_THE_LOG)
        _leave_out_what_fails(name)
    _write_log(name)


def carry_view(made_on: str, name: str) -> None:
    """Shows a view that was made on one log on another. What does not apply is left out as it is read, with a word."""
    state.forget("auction", "launch", "tune.from", "tune.to")
    _write_log(name)
    _leave_out_what_fails(name)
    if not made_on:
        return
    old, new, change = named_log(made_on), named_log(name), state.read_json("change", Change, Change())
    for setting in settings_of("auction"):
        noun, is_set = setting.noun, setting.name in state.parameters()
        if setting.in_bid_unit and new.bids != old.bids and (is_set or getattr(change, setting.name) is not None):
            state.tell(f"Check the {noun}: unlike on “{made_on}”, it is now read as a {new.bids.price}.")
        if setting.name in SETTING_COLUMNS and old.has(setting.name) and not (is_set or new.has(setting.name)):
            lacking = f"Set today's {noun}: “{made_on}” has its own, but “{name}” has none."
            state.tell(f"{lacking} The scenario's auction is therefore not taken for today's here.")
            state.write("today", None)  # so it is fitted, or asked for


def _write_log(name: str) -> None:
    state.write("log", name)
    state.write("log.fingerprint", None)


def _key(name: str) -> str:
    """A log keeps its view when it is renamed, and a new log of an old name has none."""
    return stored_logs.identity(name) or name


def _leave_out_what_fails(name: str) -> None:
    """A `where` that names what the log lacks, and dates that it does not have. Otherwise they stay, to be fixed."""
    where = state.read("where", str, "")
    try:
        log = named_log(name)
        filters.check_on(log, Slice(where=where))
    except RichadsError as error:
        if where:
            state.tell(f"“{where}” was left out: {error}")
            state.write("where", None)
        return
    rest, notes = without_empty_period(log, Slice(tuple(filters.read_filters(log).values()), where), on_threads())
    for note in notes:
        state.tell(note)
        state.write("filters", rest.filters or None)
        state.write("where", rest.where or None)


def sidebar(of_a_what_if: bool, with_the_score: bool) -> None:
    """A what-if has the auction's settings on its page, and more assumptions here."""
    try:
        st.session_state["study"] = _draw(of_a_what_if, with_the_score)
    except RichadsError as error:
        st.session_state["study"] = error


def _choose_log() -> Log:
    names, name = log_names(), log_name()
    linked = state.read("log", str, names[0])
    if name and name != linked:
        state.write("log", name)
        st.toast(escaped(f"“{linked}” is now called “{name}”."))
    labels = {each: each for each in names} | {"sample": "sample (synthetic)"}
    widgets.select("Log", "log", name or None, use_log if name else functools.partial(carry_view, ""), labels)
    st.page_link(widgets.page_file("logs"), label="Upload a log", icon=":material/upload:")
    if not name:
        other = " The one that has its name now holds other auctions." if linked in names else ""
        raise RichadsError(
            f"This view is of a log named “{linked}”, which is not here: it may have been deleted.{other} To use the "
            "view on another log, choose that in the sidebar."
        )
    log = named_log(name)
    if name not in stored_logs.BUILT_IN:
        state.write("log.fingerprint", log.fingerprint)
    state.keep_as(_key(name))
    return log


def _draw(of_a_what_if: bool, with_the_score: bool) -> Study:
    log = _choose_log()
    chosen = filters.filter_controls(log)
    with st.expander("Advanced filter and sample", expanded=any(map(state.has, ("where", "sample", "cluster")))):
        values = setting_controls.controls(log, "slice")
        values["cluster"] = setting_controls.control(SETTINGS["cluster"], log)
    count = st.container()
    fits = has_outcomes(log) and PRODUCTION.name in state.read("mechanisms", str, "").split(",")
    for setting in NUMBER_SETTINGS:
        unset = "as in Production" if fits and not log.has(setting.name) else ""
        values[setting.name] = (
            setting_controls.read(setting, log) if of_a_what_if else setting_controls.control(setting, log, unset=unset)
        )
    values["reserves"], reserves_place = reserve_editor.read(log), st.container()
    values |= {each.name: setting_controls.read(each, log) for each in settings_of("ranking")}
    offered = [*[PRODUCTION] * has_outcomes(log), *mechanism_picker.REPLAYABLE, *[LOGGED.rule] * has_outcomes(log)]
    if of_a_what_if:
        mechanisms = mechanism_picker.read_several("mechanisms", offered, catalog.DEFAULT_MECHANISMS)
        mechanisms = [name for name in mechanisms if name != PRODUCTION.name] or ["vcg"]  # it is today's auction here
        values |= {each.name: setting_controls.read(each, log) for each in settings_of("what_if")}
        values |= {"reacting": bidding_controls.read_reacting(log), "change": Change()}
        values["today"] = state.read("today", lambda name: Request(change=Change(), today=name).today, None)
    else:
        mechanisms = mechanism_picker.several("Mechanisms", "mechanisms", offered, catalog.DEFAULT_MECHANISMS)
    score_place = st.container()
    assumed = [SETTINGS["positions"], SETTINGS["weight"], *settings_of("money")]
    is_open = of_a_what_if or any(state.has(each.name) for each in assumed)
    with st.expander("Assumptions", expanded=is_open):
        bidding_place = st.container()
        for setting in assumed:
            values[setting.name] = setting_controls.control(setting, log)
            if setting.name == "positions" and values["positions"]:
                st.caption(log.bids.say(_ABOUT_POSITIONS))
    prefix = "change." if of_a_what_if else ""
    values |= {each.name: setting_controls.read(each, log, prefix) for each in settings_of("report")}
    request = Request(Scenario(tuple(mechanisms)), Slice(chosen)).with_settings(values)
    with count, computing.progress("Counting…") as run:
        study = Study.of(log, request, run).using(on_threads())
        sampled = ", sampled" if study.selection.sampled else ""
        st.caption(f"**{study.selection.count:,}** of {counted(log.auction_count)}{sampled}")
    if not study.selection.count:
        raise RichadsError(f"No auction matches “{request.slice}”. Widen or remove a filter in the sidebar.")
    if of_a_what_if:
        with bidding_place:
            bidding_controls.show(study)
    else:
        with reserves_place:
            start = replace(study.scenario, reserves=None)
            reserve_editor.button("", study, start, study.scenario.reserves, state.writer("reserves"))
        if with_the_score and (study.scenario.ranks_by_score or study.scenario.in_use != study.scenario.given):
            with score_place:
                score_fields.show(
                    study, study.scenario, replace(study.scenario, score=None, min_score=None), narrow=True
                )
    return study
