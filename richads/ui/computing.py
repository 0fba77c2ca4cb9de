"""Run an analysis for a page: remembered, with progress, and on a large slice first on a sample."""

import time
from collections.abc import Callable
from typing import Any, TypeVar

import streamlit as st

from richads.replay.selection import Selection, subsample
from richads.util import cache
from richads.util.threads import Run, on_threads, with_progress

Result = TypeVar("Result")

LARGE_SLICE, PREVIEW_AUCTIONS = 100_000, 20_000
_QUIET_SECONDS = 0.4
_MOST_ON_A_PAGE = 10


def _reporting(place: Any, text: str) -> Run:
    """Drawing the bar is also the moment at which Streamlit can interrupt the run."""
    began = time.monotonic()

    def report(share: float) -> None:
        if time.monotonic() - began > _QUIET_SECONDS:
            place.progress(share, text)

    return with_progress(on_threads(), report)


def compute(analysis: Callable[..., Result], subject: Any, *arguments: Any, text: str = "Replaying…") -> Result:
    """Call analysis(subject, *arguments, run). The arguments must be hashable."""
    key = (analysis, subject, *arguments)
    place = st.empty()
    if (result := cache.recall(key)) is None:
        result = analysis(subject, *arguments, _reporting(place, text))
        cache.keep(key, result)
        place.empty()
    return result


def compute_in_stages(
    analysis: Callable[..., Result], selection: Selection, *arguments: Any, text: str = "Replaying…"
) -> Result:
    """Until `finish` has run the whole of a large slice, returns a sample's result and labels it so."""
    key = (analysis, selection, *arguments)
    if selection.count <= LARGE_SLICE or cache.recall(key) is not None or key in st.session_state.get("finished", ()):
        return compute(analysis, selection, *arguments, text=text)
    st.session_state["unfinished"].append(key)
    st.badge(
        f"Sampled: {PREVIEW_AUCTIONS:,} of {selection.count:,} auctions",
        icon=":material/hourglass_top:",
        color="orange",
    )
    return compute(analysis, compute(subsample, selection, PREVIEW_AUCTIONS), *arguments, text=text)


def begin() -> None:
    st.session_state["unfinished"] = []


def finish(place: Any) -> None:
    """Run in full the first thing that the page showed on a sample, then draw the page again; and so on."""
    unfinished = st.session_state["unfinished"]
    if not unfinished:
        return
    with place.container(horizontal=True, vertical_alignment="center", border=True):
        if st.session_state.get("stopped") == unfinished:
            st.caption("Stopped. The figures marked as sampled stay so.")
            st.button("Replay all auctions", on_click=lambda: st.session_state.pop("stopped"))
            return
        st.button("Stop", on_click=lambda: st.session_state.update(stopped=unfinished))
        with st.container():
            compute(*unfinished[0], text="Showing a sample while all auctions are replayed…")
    # They count as finished even if the memory has dropped one of them since.
    st.session_state["finished"] = [*st.session_state.get("finished", ()), unfinished[0]][-_MOST_ON_A_PAGE:]
    st.rerun()
