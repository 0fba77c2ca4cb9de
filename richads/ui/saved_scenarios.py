"""Save, download, open, delete and restore scenarios.

A scenario says what was computed. Its `view` keeps the rest of the page's link, such as the figures that were shown.
"""

from dataclasses import replace
from urllib.parse import parse_qsl, urlencode

import streamlit as st

from richads.formatting import escaped
from richads.logs.model import Log
from richads.logs.opening import named_log
from richads.logs.store import stored_logs
from richads.replay import scenario_file
from richads.replay.scenario import Change, Request
from richads.replay.scenario_file import Entry
from richads.settings import SETTINGS, settings_of
from richads.ui import confirming, downloads, messages, setting_controls, sidebar, state, what_if_view, widgets
from richads.util.naming import safe_file_name
from richads.util.threads import on_threads

_OF_THE_SCENARIO = {name for name in state.PARAMETERS if name.partition(".")[0] in ("log", "today", "change")}
_OF_THE_SCENARIO |= {"filters", *SETTINGS} - {"reaction"}


def library(log: Log, saved: Request | None) -> None:
    """Without a what-if to save, scenarios can still be opened."""
    if (opened := st.session_state.pop("scenario:opened name", None)) is not None:
        st.session_state["scenario:name"] = opened
        st.toast(escaped(f"Opened “{opened}”." if opened else "Opened the scenario."))
    saving, uploading = st.columns(2, gap="large") if saved else (None, st.container())
    if saving and saved:
        with saving, messages.contained(st.error):
            name = st.text_input("Name", key="scenario:name", max_chars=100).strip()
            view = urlencode(_beside_the_scenario(state.parameters()))
            _saving(replace(saved, name=name, log=log.name, log_fingerprint=log.fingerprint, view=view))
    with uploading, messages.contained(st.error):
        _uploading(log.name)
    with messages.contained(st.error):
        _listing(log.name)
    deleted = [(f"{entry.saved.name} · {_about(entry)}", each) for entry, each in scenario_file.deleted()]
    confirming.recently_deleted("Deleted or replaced", deleted, scenario_file.restore)


def _beside_the_scenario(parameters: dict[str, str]) -> dict[str, str]:
    return {name: text for name, text in parameters.items() if name in state.PARAMETERS - _OF_THE_SCENARIO}


def _about(entry: Entry) -> str:
    log = f"on {entry.log or f'{entry.saved.log}, which is gone'}" if entry.saved.log else "log not recorded"
    return f"{log} · saved {confirming.moment(entry.when)}"


def _saving(saved: Request) -> None:
    """Save never replaces: a name is often typed and saved in one click, before the page can show that it is taken."""
    with widgets.row("top"):
        pressed = widgets.lasting_button("Save", "scenario:save", icon=":material/save:")
        file_name = f"{safe_file_name(saved.name or 'scenario')}.json"
        downloads.button("Download scenario", lambda: scenario_file.dumps(saved), file_name, "scenario:download")
    if pressed:
        st.session_state["scenario:in the way"] = scenario_file.find(saved.name)
    old: Entry | None = st.session_state.get("scenario:in the way")
    if old and old.saved.name == saved.name:
        st.warning(escaped(f"“{saved.name}” exists already ({_about(old)}). Replace it, or type another name."))
        pressed = widgets.lasting_button(
            "Replace it", f"scenario:replace:{saved.name}", type="primary", help=confirming.UNDO
        )
    if pressed:
        del st.session_state["scenario:in the way"]
        scenario_file.save(saved, over=old)
        st.toast(escaped(f"Saved “{saved.name}”."))
        st.rerun()


def _uploading(current_log: str) -> None:
    upload = st.file_uploader("Open a scenario file", type="json", max_upload_size=scenario_file.MOST_MEGABYTES)
    if upload and st.session_state.get("scenario:opened") != upload.file_id:
        saved = scenario_file.loads(upload.getvalue())
        st.session_state["scenario:opened"] = upload.file_id
        own = stored_logs.name_of(saved.log, saved.log_fingerprint) if saved.log else current_log
        _reopen(saved, own, own)


def _listing(current_log: str) -> None:
    for entry in widgets.paged(scenario_file.listing(), "scenarios"):
        saved, subject = entry.saved, f"{entry.saved.name}:{entry.when}"
        own = entry.log if saved.log else current_log
        with widgets.row(key=f"scenario:row:{subject}"):
            st.container().markdown(f"**{escaped(saved.name)}** · {escaped(_about(entry))}")
            if own != current_log and st.button(escaped(f"Open on {current_log}"), f"scenario:open here:{saved.name}"):
                _reopen(saved, own, current_log)
            if own and st.button("Open", key=f"scenario:open:{saved.name}"):
                _reopen(saved, own, own)
            question = f"Delete “{saved.name}” for everyone who uses this dashboard? {confirming.UNDO}"
            if confirming.confirmed("Delete", subject, question, "Delete this scenario"):
                scenario_file.delete(saved.name)
                st.rerun()
    messages.notes(scenario_file.unreadable())


def _reopen(saved: Request, own: str, log: str) -> None:
    """`own` is the present name of its log. With no `log`, the sidebar says that it is gone, and asks for another."""
    saved, notes = scenario_file.for_log(saved, named_log(log), on_threads()) if log else (saved, [])
    state.take({"log": log or saved.log})
    _write_scenario(saved)
    link = dict(parse_qsl(saved.view.partition("#")[0], keep_blank_values=True))
    for name, text in _beside_the_scenario(link).items():
        state.write(name, text)
    if not log:
        state.write("log.fingerprint", saved.log_fingerprint or None)
    elif log != own:
        sidebar.carry_view(own, log)
    for note in notes:
        state.tell(note)
    st.session_state["scenario:opened name"] = saved.name
    st.rerun()


def _write_scenario(saved: Request) -> None:
    """One that compares mechanisms has no change, so its edits become that."""
    for setting in settings_of("slice", "weighting", "what_if", "money"):
        setting_controls.write(setting, saved.setting(setting.name) or None)
    state.write("filters", saved.slice.filters or None)
    what_if_view.write_today(saved.scenario if saved.change else replace(saved.scenario, edits=()), saved.today)
    what_if_view.replace_change(saved.change or Change(edits=saved.scenario.edits), saved.title, saved.notes)
    if not saved.change:
        state.write("mechanisms", ",".join(saved.scenario.mechanisms))
        edits = " Its edits are the change on this page." if saved.scenario.edits else ""
        state.tell(f"This scenario is no what-if. Compare now has its mechanisms and settings.{edits}")
