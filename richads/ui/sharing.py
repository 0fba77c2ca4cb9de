"""Downloads of whole results: the review report, and a row for each auction."""

import functools
from collections.abc import Callable, Iterable

import polars as pl
import streamlit as st

from richads import report
from richads.analysis.equilibrium import DEFAULT_MECHANISM
from richads.mechanisms.catalog import all_mechanisms
from richads.replay.engine import results_of, winners_of
from richads.replay.scenario import Scenario
from richads.replay.workers import on_threads
from richads.ui import state, widgets
from richads.ui.controls import Context

MOST_DOWNLOADED_AUCTIONS = 250_000


def report_button(context: Context, pair: tuple[Scenario, Scenario] | None = None) -> None:
    with st.popover("Review report", icon=":material/description:"):
        st.caption(
            f"One HTML file with the scorecard, the charts and the worst slices{', and this what-if' * bool(pair)}."
        )
        gsp = state.read("equilibrium.mechanism", widgets.one_of(gsp_mechanisms()), DEFAULT_MECHANISM)
        wanted = st.checkbox(f"Include the equilibria of `{gsp}`", value=state.has("equilibrium."))
        make = functools.partial(report.render, *context, pair, gsp if wanted else None, on_threads())
        st.download_button("Download the report", make, "review.html", "text/html", on_click="ignore", type="primary")


def gsp_mechanisms() -> list[str]:
    return sorted(
        (each.name for each in all_mechanisms() if each.payment == "gsp"), key=lambda name: name != DEFAULT_MECHANISM
    )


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
