"""The controls of a whole what-if: its two sides, the reaction, and who reacts."""

from dataclasses import replace
from typing import Any

import streamlit as st

from richads.logs.log import Log
from richads.replay.proposal import REACTIONS, Advertisers, Proposal, check_reaction
from richads.replay.scenario_file import advertisers_from, parse_json
from richads.ui import filters, scenarios, state, widgets
from richads.ui.controls import Context

PROGRESS = "Replaying round by round, as advertisers react…"


def side_controls(context: Context) -> Proposal:
    left, right = st.columns(2)
    with left, widgets.card("Baseline", key="baseline"):
        baseline = scenarios.scenario_controls("baseline", context)
    with right, widgets.card("Variant", key="variant"):
        variant = scenarios.scenario_controls("variant", context)
    return Proposal(baseline, variant, _reacting(context.selection.log))


def reaction() -> str:
    return state.read("reaction", check_reaction, "none")


def reaction_control() -> str:
    reaction()  # which says so if the link's is unknown
    return widgets.switch("Reaction", "reaction", REACTIONS)


def _reacting(log: Log) -> Advertisers:
    def parse(text: str) -> Advertisers:
        reacting = advertisers_from(parse_json(text, "It"))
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
