"""The controls for what is known of the advertisers: their strategies, their budgets, and who reacts."""

import functools
from dataclasses import replace
from typing import Any

import streamlit as st

from richads.analysis.what_if.bidders.strategies import MOST_VALUES
from richads.formatting import escaped, shorten
from richads.logs.model import FIELDS, Log
from richads.logs.slicing import Filter
from richads.replay.scenario import Advertisers
from richads.settings import SETTINGS, STRATEGIES, UNSURE
from richads.study import Study
from richads.ui import filters, setting_controls, state, widgets


def show(study: Study) -> None:
    log, request, strategies, setting = study.log, study.request, study.strategies, SETTINGS["bidding"]
    columns = [each.name for each in log.columns if each.kind == "text" and each.name not in FIELDS]
    labels = {"": "From the log, if it says", UNSURE: "Not known"}
    labels |= {name: f"All: {title}" for name, title in STRATEGIES.items()}
    labels |= {name: f"Column: {name}" for name in columns if name not in labels}
    labels[""] = f"From the column {strategies.column}" if strategies.known and not request.bidding else labels[""]
    store = state.writer("bidding")
    widgets.select(setting.label, "bidding", request.bidding, lambda new: store(new or None), labels)
    if meanings := dict.fromkeys(strategies.unknown) | dict(strategies.named):
        with st.expander("What its values mean", expanded=bool(strategies.unknown)):
            _strategy_controls(meanings, request.strategy)
    setting_controls.control(SETTINGS["budget"], log)
    _reacting_control(log)


def _strategy_controls(meanings: dict[str, str | None], namings: tuple[str, ...]) -> None:
    """What each value of the column stands for."""

    def store(value: str, name: str | None) -> None:
        others = [each for each in namings if each.rpartition("=")[0] != value]
        state.write("strategy", (*others, f"{value}={name}") if name else tuple(others) or None)

    for value, name in sorted(meanings.items()) if len(meanings) <= MOST_VALUES else ():
        label, choose = escaped(f"“{shorten(value, 24)}” means"), functools.partial(store, value)
        widgets.select(label, f"strategy:{value}", name, choose, STRATEGIES, index=None, placeholder="Choose")


def read_reacting(log: Log) -> Advertisers:
    return state.read_json("reacting", Advertisers, Advertisers(), functools.partial(filters.check_on, log))


def _reacting_control(log: Log) -> None:
    reacting, names = read_reacting(log), [column.name for column in log.columns if column.kind == "text"]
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
    with (
        widgets.popover(title, "reacting", "group", type="tertiary") as is_open,
        st.container(height=340, border=False),
    ):
        if not is_open:
            return
        st.caption("An advertiser reacts, with all of its bids, if any one of its rows matches.")
        options = {"options": names, "index": None, "placeholder": "Everyone"}
        widgets.tied(st.selectbox, "Advertisers whose", "reacting:column", column, choose_column, **options)
        if column:
            filters.values_control(log, column, "is one of", f"reacting:values:{column}", current, choose_values)
        options = {"placeholder": "bidding = 'auto'"}
        label = "With a row where"
        widgets.tied(st.text_input, label, "reacting:where", reacting.where, lambda new: store(where=new), **options)
        st.button("Let everyone react", on_click=state.write, args=("reacting", None), disabled=not reacting)
