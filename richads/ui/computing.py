"""Run work for a page: with progress, on a large slice first on a sample, or on a thread that outlasts the run."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from typing import Any, Generic, NoReturn, TypeVar, cast

import streamlit as st

from richads.errors import RichadsError
from richads.study import Study
from richads.util.threads import Run, on_threads, with_progress

Value = TypeVar("Value")
AnyStudy = TypeVar("AnyStudy", bound=Study)

LARGE_SLICE, PREVIEW_AUCTIONS = 100_000, 20_000
_QUIET_SECONDS = 0.4
_MOST_ON_A_PAGE = 10
_POLL_SECONDS = 0.25


class _NotInTheCache(Exception):
    pass


@contextlib.contextmanager
def progress(text: str) -> Iterator[Run]:
    """Drawing the bar is also the moment at which Streamlit can interrupt the run."""
    place, began = st.empty(), time.monotonic()

    def report(share: float) -> None:
        if time.monotonic() - began > _QUIET_SECONDS:
            place.progress(share, text)

    yield with_progress(on_threads(), report)
    place.empty()


def compute(method: Callable[..., Value], study: Study, *arguments: Any, text: str = "Replaying…") -> Value:
    """Call a method of Study."""
    with progress(text) as run:
        value: Any = method(study.using(run), *arguments)
    return cast(Value, value.using(study.run) if isinstance(value, Study) else value)  # its bar is gone by then


def compute_in_stages(method: Callable[..., Value], study: Study, *arguments: Any, text: str = "Replaying…") -> Value:
    """Until `finish` has run the whole of a large slice, returns a sample's result and labels it so."""
    call, count = (method, study, *arguments), study.selection.count
    if count <= LARGE_SLICE or call in st.session_state.get("finished", ()) or is_known(method, study, *arguments):
        return compute(method, study, *arguments, text=text)
    st.session_state["unfinished"].append(call)
    st.badge(f"Sampled: {PREVIEW_AUCTIONS:,} of {count:,} auctions", icon=":material/hourglass_top:", color="orange")
    return compute(method, preview_of(study), *arguments, text=text)


def preview_of(study: AnyStudy) -> AnyStudy:
    return study if study.selection.count <= LARGE_SLICE else compute(type(study).sampled, study, PREVIEW_AUCTIONS)


def is_known(method: Callable[..., object], study: Study, *arguments: Any) -> bool:
    """Whether the cache has all that this call needs."""
    try:
        method(study.using(_refuse), *arguments)
    except _NotInTheCache:
        return False
    return True


def _refuse(*_: object) -> NoReturn:
    raise _NotInTheCache


def finish(place: Any) -> None:
    """Run in full the first thing that the page showed on a sample, then draw the page again; and so on."""
    unfinished = st.session_state["unfinished"]
    if not unfinished:
        return
    with place.container(horizontal=True, vertical_alignment="center", border=True):
        if st.session_state.get("stopped") == unfinished:
            st.caption("Stopped. The figures marked “Sampled” are still based on a sample.")
            st.button("Replay all auctions", on_click=lambda: st.session_state.pop("stopped"))
            return
        st.button("Stop", on_click=lambda: st.session_state.update(stopped=unfinished))
        with st.container():
            compute(*unfinished[0], text="Showing a sample while all auctions are replayed…")
    # They count as finished even if the memory has dropped one of them since.
    st.session_state["finished"] = [*st.session_state.get("finished", ()), unfinished[0]][-_MOST_ON_A_PAGE:]
    st.rerun()


class Job(Generic[Value]):
    """Starts `work(run)` on a thread of its own. Keep it in the session, and any later run can wait for it."""

    def __init__(self, work: Callable[[Run], Value]) -> None:
        self._future: Future[Value] = Future()
        self._began, self._cancelled = time.monotonic(), False
        threading.Thread(target=self._run, args=(work,), name="richads-job", daemon=True).start()

    def result(self, text: str) -> Value:
        """Shows `text` and the time while it waits. Each redrawing lets Streamlit go on to a newer run."""
        place = st.empty()
        while not wait([self._future], _POLL_SECONDS).done:
            place.caption(self.status(text))
        place.empty()
        return self._future.result()

    def done(self) -> bool:
        return self._future.done()

    def status(self, text: str) -> str:
        return f":material/hourglass_top: {text} ({time.monotonic() - self._began:.0f} s)"

    def cancel(self) -> None:
        """It ends after the tasks that are under way."""
        self._cancelled = True

    def _run(self, work: Callable[[Run], Value]) -> None:
        def check(_share: float) -> None:
            if self._cancelled:
                raise RichadsError("Stopped.")

        try:
            self._future.set_result(work(with_progress(on_threads(), check)))
        except BaseException as error:
            self._future.set_exception(error)
