"""Downloads of whole results: the review report, and a row for each auction."""

import secrets
from collections.abc import Hashable
from typing import Any, NamedTuple

import streamlit as st

from richads.formatting import listed
from richads.present import report
from richads.present.scorecard_tables import label_in_a_sentence
from richads.replay.scenario import Scenario
from richads.settings import PAPERS_MECHANISM, EquilibriumSearch
from richads.study import Study
from richads.ui import downloads, messages, setting_controls, sidebar, widgets
from richads.ui.computing import Job

MOST_DOWNLOADED_AUCTIONS = 250_000


def report_button(study: Study, search: EquilibriumSearch | None = None, **extras: Hashable) -> None:
    """The scorecard in it has the sidebar's mechanisms. `extras` are those of `report.render`."""
    compared, baseline = sidebar.current().scenario, study.request.change and study.request.proposal.baseline
    if baseline:
        mechanisms = *compared.mechanisms, *baseline.mechanisms, *study.scenario.mechanisms
        compared, extras["appendix"] = baseline.with_mechanisms(*mechanisms), widgets.is_ticked("report.appendix")
    with widgets.popover("Review report", "report", "description") as is_open:
        if baseline:
            tried = " A third has what else was tried." if extras.get("goal") else ""
            st.caption(f"Two pages in one HTML file: the change, its effect on revenue, and who is hurt.{tried}")
        else:
            parts = [*["these equilibria"] * bool(search), "the scorecard", "the charts", "the worst slices"]
            st.caption(f"One HTML file with {listed(parts)}.")
        with widgets.row():  # first, since a low window cuts the end off
            ticked = EquilibriumSearch() if widgets.is_ticked("report.equilibria") else None
            _offer_report(study, compared, search or ticked, **extras)
        # The fields come a run later, when the popover has chosen its place by its size.
        with st.container(height=250, border=False):
            if not is_open:
                return
            if baseline:
                widgets.tick("Add an appendix, with the mechanisms side by side", "report.appendix")
            setting_controls.controls(study.log, "report", prefix="change." if baseline else "")
            if not search and (ticked or not baseline):
                widgets.tick(f"Add the equilibria of {label_in_a_sentence(PAPERS_MECHANISM)}", "report.equilibria")


class _Order(NamedTuple):
    subject: Hashable
    job: Job[str]
    token: str


def _offer_report(study: Study, compared: Scenario, search: EquilibriumSearch | None, **extras: Any) -> None:
    """Each press makes it again, in the background: the click may also have left a text that changes it."""
    key, subject = "report:order", (study, compared, search, *extras.values())
    order: _Order | None = st.session_state.get(key)
    if order and order.subject == subject and not order.job.done():
        st.button("Stop", key=f"stop:{key}", on_click=lambda: st.session_state.pop(key, order).job.cancel())
        _waiting(order.job)
    # Not in a callback, which would have the subject from before that text.
    elif st.button("Download the report", key=f"start:{key}", type="primary"):
        if order:
            order.job.cancel()
        job = Job(lambda run: report.render(study.using(run), compared, search, **extras))
        st.session_state[key] = _Order(subject, job, secrets.token_hex(4))
        st.rerun()
    elif order and order.subject == subject:
        with messages.contained(st.error):
            downloads.hand_over(order.job.result(""), "review.html", order.token)
    elif order and not order.job.done():
        st.caption("The view has changed since you asked for the report. Press the button again.")


@st.fragment(run_every=0.5)
def _waiting(job: Job[str]) -> None:
    if job.done():
        st.rerun()
    st.caption(job.status("Creating the report…"))


def auction_downloads(study: Study) -> None:
    if study.selection.count > MOST_DOWNLOADED_AUCTIONS:
        st.caption(
            f"Rows for more than {MOST_DOWNLOADED_AUCTIONS:,} auctions are too many for a browser. Narrow or "
            "sample the slice, or use `richads replay --out`."
        )
        return
    about = "Results for each auction, with VCG's and the optimum's"
    downloads.offer("results", lambda: study.rows_behind_the_scorecard().value, study.settings, about)
    downloads.offer("winners", lambda: study.winners().value, study.settings, "Winners and prices for each auction")
