"""A download that may take any time to make. Streamlit gives up on its own deferred ones after three minutes."""

import secrets
from collections.abc import Callable, Hashable
from typing import NamedTuple

import streamlit as st

from richads.tasks import Run
from richads.ui import widgets
from richads.ui.jobs import Job

# Presses the button for the visitor, once. It may be drawn a moment after this script.
_PRESS = """<script>
(function press(tries) {{
    const button = document.querySelector(".st-key-ready-{token} button:enabled");
    if (window.richadsSaved === "{token}" || !tries) return;
    if (!button) return setTimeout(press, 100, tries - 1);
    window.richadsSaved = "{token}";
    button.click();
}})(50);
</script>"""


class _Order(NamedTuple):
    subject: Hashable
    job: Job[str]
    token: str


def button(label: str, subject: Hashable, make: Callable[[Run], str], file_name: str, mime: str) -> None:
    """The file is offered for as long as the page asks for the same `subject`."""
    key = f"order:{file_name}"
    order: _Order | None = st.session_state.get(key)
    if order and order.subject == subject:
        if not order.job.done():
            with st.container(horizontal=True, vertical_alignment="center"):
                st.button("Stop", key=f"stop:{key}", on_click=lambda: st.session_state.pop(key, order).job.cancel())
                _waiting(order.job)
            return
        with widgets.contained(st.error):
            content, ready = order.job.result(""), f"ready-{order.token}"
            st.download_button(label, content, file_name, mime, key=ready, on_click="ignore", type="primary")
            st.html(_PRESS.format(token=order.token), unsafe_allow_javascript=True)
            return
    elif order and not order.job.done():
        st.caption("The view has changed since you asked for it, so it has to be made anew.")
    # Not in a callback, which would have the subject from before a text that was typed and left by this very click.
    if st.button(label, key=f"start:{key}", type="primary"):
        if order:
            order.job.cancel()
        st.session_state[key] = _Order(subject, Job(make), secrets.token_hex(4))
        st.rerun()


@st.fragment(run_every=0.5)
def _waiting(job: Job[str]) -> None:
    if job.done():
        st.rerun()
    st.caption(job.status("Making it…"))
