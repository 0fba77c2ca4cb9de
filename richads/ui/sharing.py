"""Downloads of whole results: the review report, and a row for each auction."""

import functools
from collections.abc import Callable, Iterable

import polars as pl
import streamlit as st

from richads import report
from richads.analysis.equilibrium import Search
from richads.replay.engine import results_of, winners_of
from richads.replay.scenario import Scenario
from richads.replay.scenario_file import SavedScenario
from richads.replay.workers import on_threads
from richads.ui import widgets
from richads.ui.controls import Context

MOST_DOWNLOADED_AUCTIONS = 250_000


def report_button(
    context: Context, pair: tuple[Scenario, Scenario] | None = None, search: Search | None = None
) -> None:
    with st.popover("Review report", icon=":material/description:"):
        extras = (", and this what-if" if pair else "") + (", and these equilibria" if search else "")
        st.caption(f"One HTML file with the scorecard, the charts and the worst slices{extras}.")
        if not search and st.checkbox(f"Include the equilibria of `{Search().mechanism}`"):
            search = Search()
        saved = SavedScenario(pair[1], baseline=pair[0]) if pair else SavedScenario(context.scenario)
        make = functools.partial(report.render, context.selection, context.scenario, saved, search, on_threads())
        st.download_button("Download the report", make, "review.html", "text/html", on_click="ignore", type="primary")


def auction_downloads(context: Context) -> None:
    if context.selection.count > MOST_DOWNLOADED_AUCTIONS:
        st.caption(
            f"Rows for more than {MOST_DOWNLOADED_AUCTIONS:,} auctions are too many for a browser. Narrow or "
            "sample the slice, or use `richads replay --out`."
        )
        return

    def collect(rows_of: Callable[..., pl.DataFrame]) -> pl.DataFrame:
        frames: Iterable[pl.DataFrame] = on_threads()(
            functools.partial(rows_of, context.scenario), context.selection.pieces()
        )
        return pl.concat(frames)

    widgets.downloads("results", lambda: collect(results_of), "Results for each auction and mechanism")
    widgets.downloads("winners", lambda: collect(winners_of), "Winners and prices for each auction")
