"""What-if's card that sets several variants against the baseline."""

import streamlit as st

from richads.analysis.what_if.forecast import candidates
from richads.analysis.what_if.forecast.candidates import Contest
from richads.analysis.what_if.tuning.reserves import Goal
from richads.formatting import escaped
from richads.logs.store.stored_logs import present_name
from richads.present import what_if_tables
from richads.replay import scenario_file
from richads.study import Study
from richads.ui import sidebar, what_if_controls, widgets
from richads.ui.computing import compute, compute_in_stages


def controls(study: Study, goal: Goal) -> Contest | None:
    saved = [entry.saved for entry in scenario_file.listing() if present_name(entry.saved.log) == study.log.name]
    sources = {"saved": f"Saved scenarios ({len(saved)})", "mechanisms": "The sidebar's mechanisms"}
    with widgets.row():
        if not (source := widgets.optional_switch("Candidates", "candidates", sources)):
            return None
        about = (
            "Revenue is compared fairly only when each candidate has its best reserves. This uses the segments and the "
            "limit from “Tune reserves” above."
        )
        tuned = widgets.tick("Tune each candidate's reserves first", "candidates.tuned", help=about)
    shared, baseline = sidebar.current().scenario, study.request.proposal.baseline
    if source == "saved":
        found = candidates.of_saved(saved, study.request, shared)
        found = (*candidates.of_mechanisms([], baseline, tuned and bool(found)), *found)
    else:
        found = candidates.of_mechanisms(shared.parsed, baseline, tuned)
    if not found:
        advice = "Save a scenario on this log, below" if source == "saved" else "Add a mechanism in the sidebar"
        st.caption(f"There is no candidate to compare with the baseline. {advice}.")
        return None
    return Contest(found, goal if tuned else None)


def show(study: Study, contest: Contest) -> None:
    # With the baseline on both sides, so that opening a row does not work them all out again.
    study, method = study.with_no_change(), compute if contest.goal else compute_in_stages
    judged = method(Study.candidates, study, contest, text="Forecasting each candidate…").value
    table = what_if_tables.candidates(judged, study.log)
    if (row := widgets.table_with_buttons(table, "Open", "candidate")) is not None:
        what_if_controls.show_variant(judged[row].candidate.variant)
    st.caption(escaped(what_if_tables.about_candidates(contest, study.request.proposal.baseline, study.log)))
    widgets.downloads("candidates", lambda: what_if_tables.candidate_rows(judged))
