"""Tune: the search for a better auction, with its proposal, the runners-up, and all that was tried."""

import functools
from dataclasses import replace

import streamlit as st

from richads import tuning_study
from richads.analysis.metrics import SIDE_EFFECTS
from richads.analysis.result import Result, describe
from richads.analysis.what_if.tuning.proposal import Option, Tuning
from richads.analysis.what_if.wording import tuning as wording
from richads.formatting import escaped
from richads.present import tuning_tables, what_if_charts, what_if_tables
from richads.ui import downloads, exports, messages, sidebar, tuning_controls, what_if_controls, what_if_view, widgets
from richads.ui.computing import compute

SHOWN_SEGMENTS = 8


def open_as_a_what_if(option: Option) -> None:
    what_if_view.replace_change(option.candidate.change, option.candidate.title, option.candidate.notes)
    widgets.go_to("what_if")


def show_proposal(result: Result[Tuning]) -> None:
    tuned = result.value
    widgets.headline(*wording.finding(tuned, bids))
    messages.warnings(result.warnings)
    if not tuned.change:
        st.markdown(f"**Next step.** {messages.for_a_page(tuned.advice.next_step)}")
        return
    st.markdown(escaped(wording.verdict(tuned)))
    widgets.table(what_if_tables.changes(tuned.assumed, result.units, ("revenue", *SIDE_EFFECTS)))
    with widgets.row():
        about = "Opens the What-if page, which also shows who is hurt."
        if st.button("Make this the change", type="primary", icon=":material/alt_route:", help=about):
            open_as_a_what_if(tuned.proposal)
        proposed = replace(study.request, change=tuned.proposal.candidate.change, title="", notes="")
        exports.report_button(study.asking(proposed), goal=goal)


def show_segments(result: Result[Tuning]) -> None:
    tuned = result.value
    with widgets.card("Floors by segment", wording.against_one_reserve(tuned)):
        widgets.table(tuning_tables.segments(tuned, result.units, SHOWN_SEGMENTS))
        if (count := tuned.segments.height) > SHOWN_SEGMENTS:
            with st.expander(f"All {count:,} segments"):
                widgets.table(tuning_tables.segments(tuned, result.units, 1000))
                downloads.offer("segments", tuned.segments.clone, result.settings)
        content = functools.partial(downloads.csv_bytes, tuned.reserves)
        downloads.button("Download the floors", content, "reserves.csv", "tuned:download")


def show_what_was_tried(result: Result[Tuning]) -> None:
    tuned = result.value
    options = tuning_tables.listed_options(tuned)
    if tuned.runners_up:
        with widgets.card("Side by side", "Each is measured against today's auction, on the held-out half."):
            table = tuning_tables.options(tuned, bids)
            widgets.table_with_buttons(table, "Open", "candidate", lambda row: open_as_a_what_if(options[row]))
    if tuned.frontier.height > 1:
        with widgets.card("All that was tried", what_if_charts.about_frontier(tuned)):
            widgets.chart(what_if_charts.frontier(tuned, bids), bids.say("Revenue against {clicks}"))
            downloads.offer("tried", tuned.frontier.clone, result.settings)


chosen = sidebar.as_chosen()
bids, restate_scope = chosen.log.bids, widgets.heading("Tune", describe(chosen.selection))
study = what_if_controls.show(chosen, with_the_change=False)
restate_scope(describe(study.selection))
if goal := tuning_controls.show(study):
    with st.container(), messages.contained(st.warning):
        found = compute(tuning_study.tune, study, goal, text="Forecasting one auction after another…")
        show_proposal(found)
        with st.container(gap="xsmall"):
            messages.notes([wording.method(found.value, bids), *wording.notes(found.value), *found.notes])
        if found.value.changed and goal.by:
            show_segments(found)
        show_what_was_tried(found)
widgets.glossary(bids)
