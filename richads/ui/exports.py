"""Downloads of whole results: the review report, and a row for each auction."""

import functools
from collections.abc import Callable, Iterable
from dataclasses import replace

import polars as pl
import streamlit as st

from richads.analysis.incentives.equilibrium import Search
from richads.present import report
from richads.replay.engine import results_of, winners_of
from richads.replay.scenario import Proposal, Request
from richads.ui import background, state, what_if_controls, widgets
from richads.ui.sidebar import Context
from richads.util import validate
from richads.util.threads import on_threads

MOST_DOWNLOADED_AUCTIONS = 250_000


def saved_view(context: Context, proposal: Proposal | None = None) -> Request:
    """The view as a scenario file holds it."""
    saved = Request(
        context.scenario,
        context.selection.slice,
        currency=context.money.currency,
        monthly_auctions=context.money.monthly_auctions,
        title=_words("title"),
        notes=_words("notes"),
    )
    if proposal is None:
        return saved
    saved = replace(saved, scenario=proposal.variant, baseline=proposal.baseline)
    return replace(saved, reaction=what_if_controls.reaction(), reacting=proposal.reacting)


def _words(name: str) -> str:
    return state.read(name, functools.partial(validate.text, name), "")


def report_button(context: Context, saved: Request | None = None, search: Search | None = None) -> None:
    saved = saved or saved_view(context)
    with widgets.popover("Review report", "report", icon=":material/description:") as is_open:
        extras = ("this what-if, " if saved.baseline else "") + ("these equilibria, " if search else "")
        st.caption(f"One HTML file with {extras}the scorecard, the charts and the worst slices.")
        if is_open:
            for widget, name in (st.text_input, "title"), (st.text_area, "notes"):
                widgets.tied(widget, name.capitalize(), name, _words(name), functools.partial(_store_words, name))
            if not search:
                widgets.tick(f"Include the equilibria of `{Search().mechanism}`", "report.equilibria")
        search = search or (Search() if widgets.is_ticked("report.equilibria") else None)
        subject = context.selection, context.scenario, saved, search
        make = functools.partial(report.render, *subject)
        background.button("Download the report", subject, make, "review.html", "text/html")


def _store_words(name: str, text: str) -> None:
    state.write(name, text.strip() or None)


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
