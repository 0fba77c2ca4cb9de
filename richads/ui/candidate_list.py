"""What-if's card that sets several changes against today's auction."""

import streamlit as st

from richads.analysis.what_if.forecast import candidates
from richads.analysis.what_if.forecast.candidates import Candidate, Contest
from richads.analysis.what_if.tuning.reserves import Goal
from richads.formatting import escaped
from richads.present import what_if_tables
from richads.replay import scenario_file
from richads.replay.scenario import Change
from richads.ui import downloads, messages, what_if_view, widgets
from richads.ui.computing import compute, compute_in_stages
from richads.what_if_study import WhatIfStudy


def controls(study: WhatIfStudy, goal: Goal) -> Contest | None:
    saved = [entry.saved for entry in scenario_file.listing() if entry.log == study.log.name]
    sources = {"saved": f"Saved scenarios ({len(saved)})", "mechanisms": "Compare's mechanisms"}
    with widgets.row():
        if not (source := widgets.optional_switch("Candidates", "candidates", sources)):
            return None
        about = "Revenue compares fairly only at each one's best reserves. This uses the choices under “Tune reserves”."
        tuned = widgets.tick("Tune each candidate's reserves first", "candidates.tuned", help=about)
    if source == "saved":
        found = candidates.of_saved(saved)
    else:
        found = candidates.of_mechanisms(study.request.scenario.parsed, study.request.today)
    if not found:
        advice = "Save a scenario on this log, below" if source == "saved" else "Add a mechanism on Compare"
        st.caption(f"There is no candidate. {advice}.")
        return None
    return Contest((Candidate("Today's auction", Change()), *found), goal) if tuned else Contest(found)


def show(study: WhatIfStudy, contest: Contest) -> None:
    # Without the page's change, so that opening a row does not work them all out again.
    study, method = study.with_no_change(), compute if contest.goal else compute_in_stages
    result = method(WhatIfStudy.candidates, study, contest, text="Forecasting each candidate…")
    judged = [each._replace(warnings=tuple(map(messages.without_flags, each.warnings))) for each in result.value]

    def open_row(row: int) -> None:
        candidate = judged[row].candidate
        what_if_view.replace_change(candidate.change, candidate.title, candidate.notes)

    widgets.table_with_buttons(what_if_tables.candidates(judged, study.log), "Open", "candidate", open_row)
    st.caption(escaped(what_if_tables.about_candidates(contest, study.log.bids)))
    downloads.offer("candidates", lambda: what_if_tables.candidate_rows(judged), result.settings)
