"""Downloads of whole results: the review report, and a row for each auction."""

import streamlit as st

from richads.analysis.incentives.equilibrium import Search
from richads.present import report
from richads.study import Study
from richads.ui import computing, setting_controls, sidebar, widgets
from richads.util.threads import Run

MOST_DOWNLOADED_AUCTIONS = 250_000


def report_button(study: Study, search: Search | None = None) -> None:
    """The scorecard in it is the sidebar's."""
    with widgets.popover("Review report", "report", "description") as is_open:
        extras = ("this what-if, " if study.request.baseline else "") + ("these equilibria, " if search else "")
        st.caption(f"One HTML file with {extras}the scorecard, the charts and the worst slices.")
        if is_open:
            setting_controls.controls(study.log, "report")
            if not search:
                widgets.tick(f"Include the equilibria of `{Search().mechanism}`", "report.equilibria")
        asked = sidebar.current().scenario, search or (Search() if widgets.is_ticked("report.equilibria") else None)

        def make(run: Run) -> str:
            return report.render(study.using(run), *asked)

        computing.button("Download the report", (study, *asked), make, "review.html", "text/html")


def auction_downloads(study: Study) -> None:
    if study.selection.count > MOST_DOWNLOADED_AUCTIONS:
        st.caption(
            f"Rows for more than {MOST_DOWNLOADED_AUCTIONS:,} auctions are too many for a browser. Narrow or "
            "sample the slice, or use `richads replay --out`."
        )
        return
    widgets.downloads("results", lambda: study.rows().value, "Results for each auction and mechanism")
    widgets.downloads("winners", lambda: study.winners().value, "Winners and prices for each auction")
