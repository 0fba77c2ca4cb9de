"""The list of stored logs: use, rename, delete and restore."""

import streamlit as st

from richads.formatting import escaped
from richads.logs.opening import log_names
from richads.logs.recipes import RECIPES
from richads.logs.store import stored_logs
from richads.logs.store.stored_logs import LOGS
from richads.ui import confirming, sidebar, state, widgets


def listing(current: str) -> None:
    for name, summary in (summaries := stored_logs.summaries()).items():
        _row(name, summary, in_use=name == current)
    if not summaries:
        st.caption("None yet. A log that you import stays here after a restart, and works in `richads replay` too.")
    confirming.recently_deleted("Deleted", LOGS.deleted(), LOGS.restore, LOGS.erase)
    confirming.recently_deleted("Recipes replaced", RECIPES.deleted(), RECIPES.restore)


def _row(name: str, summary: str, in_use: bool) -> None:
    subject = f"{name}:{stored_logs.identity(name)}"
    with st.container(horizontal=True, vertical_alignment="center", key=f"log:{subject}"), widgets.contained():
        st.container().markdown(f"**{escaped(name)}** · {escaped(summary)}")
        st.button("In use" if in_use else "Use", f"use:{name}", on_click=sidebar.use_log, args=(name,), disabled=in_use)
        with (
            st.popover("Rename", key=f"renaming:{subject}"),
            st.form(f"rename:{subject}", border=False),
            widgets.contained(),
        ):
            new_name = st.text_input("New name", name)
            if st.form_submit_button("Save"):
                new_name = stored_logs.rename(name, new_name)
                if in_use:
                    state.write("log", new_name)
                st.rerun()
        question = f"Delete “{name}” for everyone who uses this dashboard? {confirming.UNDO}"
        if confirming.confirmed("Delete", subject, question, "Delete this log"):
            stored_logs.delete(name)
            if in_use:
                sidebar.use_log(log_names()[0])
            st.rerun()
