"""Today's auction and the change, as the view holds them; and the ways in which other pages lead to a what-if."""

from dataclasses import replace
from typing import Any

import streamlit as st

from richads.errors import RichadsError
from richads.logs.model import Log
from richads.present.scorecard_tables import label_in_a_sentence
from richads.replay import segments
from richads.replay.scenario import Change, Edit, Request, Scenario
from richads.settings import NUMBER_SETTINGS, SETTINGS, SIDE_SETTINGS
from richads.ui import filters, setting_controls, state, widgets

_REPLACES = "Opens the What-if page with this as the change."


def read_today(request: Request, log: Log) -> Request:
    """Adds what only a scenario file can say of today's auction."""
    edits = state.read_each("today.edits", Edit, lambda edit: filters.check_on(log, edit.rows))
    scenario = replace(request.scenario, edits=edits)
    return replace(
        request, scenario=state.read("today.tuned_on", lambda mark: replace(scenario, tuned_on=mark), scenario)
    )


def write_today(today: Scenario, mechanism: str) -> None:
    """From then on nothing is fitted, unless the mechanism is empty."""
    for setting in SIDE_SETTINGS:
        setting_controls.write(setting, getattr(today, setting.name))
    state.write("today", mechanism or None)
    state.write("today.edits", today.edits or None)
    state.write("today.tuned_on", today.tuned_on or None)


def fit_today() -> None:
    """The table of reserves and the score formula stay, since a fit keeps them."""
    state.forget("today")
    for setting in (*NUMBER_SETTINGS, SETTINGS["min_score"]):
        state.write(setting.name, None)


def read_change(log: Log) -> Change:
    """What does not apply to this log is left out, with a word."""
    change = linked = state.read_json("change", Change, Change())
    for part in filter(None, [change.reserves, *change.edits]):
        try:
            filters.check_on(log, part.rows) if isinstance(part, Edit) else segments.spelled_for(log, part)
        except RichadsError as error:
            state.tell(f"“{part}” was left out: {error}")
            others = tuple(each for each in change.edits if each != part)
            change = replace(change, edits=others) if isinstance(part, Edit) else replace(change, reserves=None)
    if change != linked:
        _write_change(change)
    return change


def edit_change(**fields: Any) -> None:
    """It starts from the view's, and not from that of the run which drew a control: two may change at once."""
    change = state.read_json("change", Change, Change())
    without = tuple(name for name in change.without if fields.get(name) is None or name in ("reserves", "edits"))
    edited = replace(change, without=without, **fields)
    if edited != change:  # what tuning chose still needs the held-out half, but its limits were for the whole
        mark = change.tuned_on if _chosen_in(change) & _chosen_in(edited) else ""
        edited = replace(edited, tuned_on=mark, max_click_loss=None, max_welfare_loss=None)
    if edited != change and (state.has("change.title") or state.has("change.notes")):
        st.toast("The report is now titled after this change. Check any notes that you wrote for the previous one.")
    _write_change(edited)


def _chosen_in(change: Change) -> set[object]:
    """All that tuning may have chosen."""
    values = {(name, getattr(change, name)) for name in ("mechanism", "space_limit", "max_ads", "score", "min_score")}
    rows = (row for row in (change.reserves.rows if change.reserves else ()) if row[1:] != ("factor", 1))
    return {*rows, *(each for each in values if each[1] not in (None, ""))}


def replace_change(change: Change, title: str = "", notes: str = "") -> None:
    """With the report's words for it. The page then shows it from the top."""
    _write_change(change)
    state.write("change.title", title or None)
    state.write("change.notes", notes or None)
    st.session_state.pop("what-if:folds", None)
    widgets.show_the_top()


def _write_change(change: Change) -> None:
    """A typed title goes, since it described another change."""
    if change != state.read_json("change", Change, Change()):
        state.write("change.title", None)
    state.write("change", None if change == Change() else change)


def forecast_links(name: str) -> None:
    """Between this mechanism and VCG. Which way round depends on which of them the bids were made for."""
    label = label_in_a_sentence(name)
    moves = {f"If {label} runs today, forecast a move to VCG": (name, "vcg"), "Or the reverse": ("vcg", name)}
    with widgets.row():
        for text, (today, mechanism) in moves.items():
            if widgets.text_button(text, "trending_up", help=_REPLACES):
                replace_change(Change(mechanism))
                widgets.go_to("what_if", today=today)


def production_link(name: str) -> None:
    text = f"Forecast a move from production to {label_in_a_sentence(name)}"
    if widgets.text_button(text, "trending_up", key="from production", help=_REPLACES):
        replace_change(Change(name))
        widgets.go_to("what_if", today=None)
