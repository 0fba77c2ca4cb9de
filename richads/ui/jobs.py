"""Work that must outlast the run that starts it. Streamlit abandons a run whenever a control is touched."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Generic, TypeVar

import streamlit as st

from richads.errors import RichadsError
from richads.tasks import Run, on_threads, with_progress

Result = TypeVar("Result")

_POLL_SECONDS = 0.25


class Job(Generic[Result]):
    """Starts `work(run)` on a thread of its own. Keep it in the session, and any later run can wait for it."""

    def __init__(self, work: Callable[[Run], Result]) -> None:
        self._future: Future[Result] = Future()
        self._began, self._cancelled = time.monotonic(), False
        threading.Thread(target=self._run, args=(work,), name="richads-job", daemon=True).start()

    def result(self, text: str) -> Result:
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

    def _run(self, work: Callable[[Run], Result]) -> None:
        def check(_share: float) -> None:
            if self._cancelled:
                raise RichadsError("Stopped.")

        try:
            self._future.set_result(work(with_progress(on_threads(), check)))
        except BaseException as error:
            self._future.set_exception(error)
