"""Save, download, open, delete and restore scenarios."""

from dataclasses import replace

import streamlit as st

from richads.export import safe_file_name
from richads.logs.opening import log_names
from richads.replay import scenario_file, scenario_store
from richads.replay.scenario_file import SavedScenario
from richads.replay.scenario_store import Entry
from richads.ui import confirming, controls, saved_views, widgets
from richads.ui.text import plain


def library(saved: SavedScenario) -> None:
    log = controls.current().selection.log.name
    saving, uploading = st.columns(2, gap="large")
    with saving, widgets.contained(st.error):
        name = st.text_input("Name", key="scenario:name", max_chars=100).strip()
        _saving(saved_views.with_view(replace(saved, name=name, log=log)))
    with uploading, widgets.contained(st.error):
        _uploading()
    with widgets.contained(st.error):
        _listing(log)
    deleted = [(f"{entry.saved.name} · {_about(entry)}", each) for entry, each in scenario_store.deleted()]
    confirming.recently_deleted("Deleted or replaced", deleted, scenario_store.restore)


def _about(entry: Entry) -> str:
    log = f"on {entry.saved.log}" if entry.saved.log else "log not recorded"
    return f"{log} · saved {confirming.moment(entry.when)}"


def _saving(saved: SavedScenario) -> None:
    """Save never replaces: a name is often typed and saved in one click, before the page can show that it is taken."""
    with st.container(horizontal=True):
        pressed = st.button("Save", icon=":material/save:", key="scenario:save")
        file_name = f"{safe_file_name(saved.name or 'scenario')}.json"
        st.download_button(
            "Download scenario", scenario_file.dumps(saved), file_name, on_click="ignore", icon=":material/download:"
        )
    if pressed:
        st.session_state["scenario:in the way"] = scenario_store.find(saved.name)
    old: Entry | None = st.session_state.get("scenario:in the way")
    if old and old.saved.name == saved.name:
        st.warning(plain(f"“{saved.name}” exists already ({_about(old)}). Replace it, or type another name."))
        pressed = st.button("Replace it", key=f"scenario:replace:{saved.name}", type="primary", help=confirming.UNDO)
    if pressed:
        del st.session_state["scenario:in the way"]
        scenario_store.save(saved, over=old)
        st.toast(plain(f"Saved “{saved.name}”."))
        st.rerun()
    st.caption("It keeps this whole view. `richads replay LOG --scenario FILE` runs the file to the same numbers.")


def _uploading() -> None:
    upload = st.file_uploader("Open a scenario file", type="json", max_upload_size=1)
    if upload and st.session_state.get("scenario:opened") != upload.file_id:
        loaded = scenario_file.loads(upload.getvalue())
        st.session_state["scenario:opened"] = upload.file_id
        saved_views.reopen(loaded)


def _listing(current_log: str) -> None:
    entries, logs = scenario_store.listing(), log_names()
    for entry in widgets.paged(entries, "scenarios"):
        saved, subject = entry.saved, f"{entry.saved.name}:{entry.when}"
        with st.container(horizontal=True, vertical_alignment="center", key=f"scenario:row:{subject}"):
            st.container().markdown(f"**{plain(saved.name)}** · {plain(_about(entry))}")
            elsewhere = saved.log in logs and saved.log != current_log
            if elsewhere and st.button(plain(f"Open on {current_log}"), key=f"scenario:open here:{saved.name}"):
                saved_views.reopen(saved, current_log)
            if st.button("Open", key=f"scenario:open:{saved.name}"):
                saved_views.reopen(saved)
            question = f"Delete “{saved.name}” for everyone who uses this dashboard? {confirming.UNDO}"
            if confirming.confirmed("Delete", subject, question, "Delete this scenario"):
                scenario_store.delete(saved.name)
                st.rerun()
    widgets.notes(f"{path} is damaged, or needs a newer richads." for path in scenario_store.unreadable())
