"""Save, download, open, delete and restore scenarios.

A scenario says what was computed. It does not say what the sidebar held, or which figure was shown, so the file also
keeps the page's link. A file without one, or edited since, has its view worked out from the scenario.
"""

import hashlib
from dataclasses import replace
from urllib.parse import parse_qsl

import streamlit as st

from richads.formatting import escaped
from richads.logs.opening import log_names
from richads.logs.store.stored_logs import present_name
from richads.replay import scenario_file
from richads.replay.scenario import Request, Scenario
from richads.replay.scenario_file import Entry
from richads.settings import SETTINGS, SIDE_SETTINGS
from richads.ui import confirming, reserve_editor, setting_controls, sidebar, state, widgets
from richads.ui.state import SIDES
from richads.ui.what_if_controls import show_anew, write_side
from richads.util.naming import safe_file_name


def library(saved: Request) -> None:
    log = sidebar.current().log.name
    if (opened := st.session_state.pop("scenario:opened name", None)) is not None:
        st.session_state["scenario:name"] = opened
        st.toast(escaped(f"Opened “{opened}”." if opened else "Opened the scenario."))
    saving, uploading = st.columns(2, gap="large")
    with saving, widgets.contained(st.error):
        name = st.text_input("Name", key="scenario:name", max_chars=100).strip()
        _saving(replace(saved, name=name, log=log, view=f"{state.link()}#{_digest(saved)}"))
    with uploading, widgets.contained(st.error):
        _uploading()
    with widgets.contained(st.error):
        _listing(log)
    deleted = [(f"{entry.saved.name} · {_about(entry)}", each) for entry, each in scenario_file.deleted()]
    confirming.recently_deleted("Deleted or replaced", deleted, scenario_file.restore)


def _about(entry: Entry) -> str:
    log = f"on {present_name(entry.saved.log)}" if entry.saved.log else "log not recorded"
    return f"{log} · saved {confirming.moment(entry.when)}"


def _saving(saved: Request) -> None:
    """Save never replaces: a name is often typed and saved in one click, before the page can show that it is taken."""
    with widgets.row("top"):
        pressed = st.button("Save", icon=":material/save:", key="scenario:save")
        file_name = f"{safe_file_name(saved.name or 'scenario')}.json"
        widgets.download("Download scenario", scenario_file.dumps(saved), file_name)
    if pressed:
        st.session_state["scenario:in the way"] = scenario_file.find(saved.name)
    old: Entry | None = st.session_state.get("scenario:in the way")
    if old and old.saved.name == saved.name:
        st.warning(escaped(f"“{saved.name}” exists already ({_about(old)}). Replace it, or type another name."))
        pressed = st.button("Replace it", key=f"scenario:replace:{saved.name}", type="primary", help=confirming.UNDO)
    if pressed:
        del st.session_state["scenario:in the way"]
        scenario_file.save(saved, over=old)
        st.toast(escaped(f"Saved “{saved.name}”."))
        st.rerun()
    st.caption("A scenario keeps this whole view. `richads replay LOG --scenario FILE` gives the same what-if.")


def _uploading() -> None:
    upload = st.file_uploader("Open a scenario file", type="json", max_upload_size=1)
    if upload and st.session_state.get("scenario:opened") != upload.file_id:
        loaded = scenario_file.loads(upload.getvalue())
        st.session_state["scenario:opened"] = upload.file_id
        reopen(loaded)


def _listing(current_log: str) -> None:
    entries, logs = scenario_file.listing(), log_names()
    for entry in widgets.paged(entries, "scenarios"):
        saved, subject = entry.saved, f"{entry.saved.name}:{entry.when}"
        with widgets.row(key=f"scenario:row:{subject}"):
            st.container().markdown(f"**{escaped(saved.name)}** · {escaped(_about(entry))}")
            elsewhere = present_name(saved.log) in set(logs) - {current_log}
            if elsewhere and st.button(escaped(f"Open on {current_log}"), key=f"scenario:open here:{saved.name}"):
                reopen(saved, current_log)
            if st.button("Open", key=f"scenario:open:{saved.name}"):
                reopen(saved)
            question = f"Delete “{saved.name}” for everyone who uses this dashboard? {confirming.UNDO}"
            if confirming.confirmed("Delete", subject, question, "Delete this scenario"):
                scenario_file.delete(saved.name)
                st.rerun()
    widgets.notes(scenario_file.unreadable())


def reopen(saved: Request, log: str = "") -> None:
    """On the scenario's own log if it is here, unless another is named."""
    current = state.read("log", str, log_names()[0])
    saved = replace(saved, log=present_name(saved.log))
    link, _, digest = saved.view.partition("#")
    if digest == _digest(saved):
        state.take(dict(parse_qsl(link, keep_blank_values=True)))
        state.name_both_sides()
    else:
        for side in filter(None, [saved.baseline, saved.scenario]):
            reserve_editor.packed(side.reserves)  # which refuses before the present view is lost
        state.take({})
        _write_scenario(saved)
    if saved.log and saved.log not in log_names():
        state.tell(f"This scenario was saved on “{saved.log}”, which is not here, so it is shown on “{current}”.")
    if (log := log or (saved.log if saved.log in log_names() else current)) == saved.log:
        state.write("log", log)
    else:
        sidebar.carry_view(saved.log, log)
    st.session_state["scenario:opened name"] = saved.name
    show_anew()
    st.rerun()


def _digest(saved: Request) -> str:
    return hashlib.sha256(scenario_file.dumps(replace(saved, name="", log="", view="")).encode()).hexdigest()[:8]


def _write_scenario(saved: Request) -> None:
    """What both sides share goes in the sidebar, where it also holds for the scorecard and the other pages.

    With no baseline that is everything but the edits, which only a side can hold.
    """
    variant = saved.scenario
    baseline = saved.baseline or replace(variant, edits=())
    apart = [each.name for each in SIDE_SETTINGS if getattr(baseline, each.name) != getattr(variant, each.name)]
    for setting in SETTINGS.values():
        setting_controls.write(setting, None if setting.name in apart else saved.setting(setting.name))
    shared = replace(variant, **{name: getattr(Scenario(), name) for name in apart})
    for side, scenario in zip(SIDES, (baseline, variant), strict=True):
        write_side(side, scenario, shared)
    state.write("filters", saved.slice.filters or None)
    if not saved.baseline:
        state.write("mechanisms", ",".join(variant.mechanisms))
        edits = " Its edits are the variant's, and apply on this page only." if variant.edits else ""
        state.tell(
            f"This scenario has no baseline. The sidebar now has its mechanisms and settings, for Compare.{edits}"
        )
