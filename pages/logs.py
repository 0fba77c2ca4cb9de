"""Logs: import a log, look at its profile, and rename or delete stored ones."""

import streamlit as st

from richads.errors import RichadsError
from richads.formatting import counted, escaped
from richads.logs.intake.problems import Question
from richads.logs.model import Log
from richads.logs.opening import log_names, named_log
from richads.logs.participation import suspects
from richads.logs.profile import profile
from richads.logs.recipes import RECIPES
from richads.logs.store import stored_logs
from richads.logs.store.stored_logs import LOGS
from richads.present.table import of_frame
from richads.ui import confirming, sidebar, state, widgets
from richads.ui.logs import mapping_form, recipe_form
from richads.ui.logs.refusals import offer, show_refusal
from richads.ui.logs.upload import Upload, finish_import, import_rows, map_anew, uploader


def import_form(upload: Upload) -> None:
    with st.spinner("Reading…"):
        seen = upload.preview()
    if upload.log:
        with widgets.row():
            st.markdown(escaped(f"Map the columns of “{upload.log.name}” anew. The result is stored beside it."))
            st.button("Cancel", on_click=map_anew, args=(None,))
    # Above the form, since below it a question would often lie off the screen.
    with st.container():
        suggested = bool(upload.paths) and recipe_form.offer_recipes(upload, seen)
        refusal = upload.refusal or (seen if isinstance(seen, RichadsError) and not suggested else None)
        skip_invalid = refusal is not None and show_refusal(upload, refusal, seen)
    if isinstance(seen, RichadsError):
        if not (isinstance(seen, Question) and seen.option == "recipe"):
            mapping_form.format_controls(upload)
        recipe_form.query_and_recipe(upload, None)
        return
    shown = "The query's result on the" if upload.options.query and not seen.query_error else "The"
    rows = "bids found in" if upload.options.records else "rows of"
    st.caption(escaped(f"{shown} first {rows} {seen.label}.") + "".join(f"\n- {escaped(note)}" for note in seen.notes))
    st.dataframe(seen.rows, hide_index=True, height=min(35 * seen.rows.height + 38, 180), placeholder="")
    recipe_form.query_and_recipe(upload, seen)
    mapping_form.reading_controls(upload, seen)
    if (lacking := seen.lacking(upload.options)) and not suggested:
        no_ctr = " Bids for an impression need no ctr." * ("ctr" in lacking)
        no_size = " If ads have no size, give space “One value for all…”." * ("space" in lacking)
        advice = f"Choose a column for {', '.join(lacking)} above.{no_ctr}{no_size}"
        st.info(escaped(advice), icon=":material/arrow_upward:")
    with widgets.row("bottom"):
        upload.name = st.text_input("Name", upload.name, key=f"name:{upload.key}", width=320) or ""
        is_next = not (upload.refusal or suggested)
        pressed = st.button("Import", type="primary" if is_next else "secondary", disabled=bool(lacking))
    if pressed or skip_invalid or upload.wanted:
        upload.start_import(skip_invalid)
        st.rerun()


def imported(log: Log) -> None:
    aside = f" {log.skipped_auctions:,} more set aside." if log.skipped_auctions else ""
    st.success(escaped(f"Stored “{log.name}”: {counted(log.auction_count)}.{aside}"), icon=":material/check:")
    ready = not suspects(log)
    if st.button("Compare mechanisms on it", type="primary" if ready else "secondary", icon=":material/leaderboard:"):
        del st.session_state["imported"]
        sidebar.use_log(log.name)
        widgets.go_to("compare")


def show_profile(log: Log, space_limit: float | None) -> None:
    if log.synthetic:
        st.caption("This log is synthetic.")
    if log.set_aside:
        about = f"The rows of the {counted(log.skipped_auctions)} set aside:"
        widgets.downloads(f"{log.name}-set-aside", lambda: stored_logs.set_aside_rows(log), about)
    widgets.warnings(log.warnings)
    for suspect in suspects(log):
        widgets.warnings([suspect.doubt])
        about = escaped(f"Stores a new log, from the query FROM log WHERE {suspect.condition()}")
        offer(escaped(f"Keep only the {suspect.rows}"), about, on_click=import_rows, args=(log, suspect.condition()))
    with st.spinner("Profiling…"):
        found = profile(log, space_limit)
    with st.container(horizontal=True, gap="large"):
        for title, figure in found.facts().items():
            st.metric(title, figure, width="content")
    widgets.table(of_frame(found.spreads))
    st.caption(escaped(" ".join(found.remarks())))
    if log.notes:
        st.markdown("**How it was read**")
        st.caption("\n".join(f"- {escaped(note)}" for note in log.notes))
    with widgets.row("top"):
        st.button("Map its columns anew", on_click=map_anew, args=(log,))
        if log.recipe and log.name in LOGS.by_name():
            recipe_form.keep_recipe(log)


def list_stored(current: str) -> None:
    for name, summary in (summaries := stored_logs.summaries()).items():
        stored_log(name, summary, in_use=name == current)
    if not summaries:
        st.caption("None yet. A log that you import stays here after a restart, and works in `richads replay` too.")
    confirming.recently_deleted("Deleted", LOGS.deleted(), LOGS.restore, LOGS.erase)
    confirming.recently_deleted("Recipes replaced", RECIPES.deleted(), RECIPES.restore)


def stored_log(name: str, summary: str, in_use: bool) -> None:
    subject = f"{name}:{stored_logs.identity(name)}"
    with widgets.row(key=f"log:{subject}"), widgets.contained():
        st.container().markdown(f"**{escaped(name)}** · {escaped(summary)}")
        st.button("In use" if in_use else "Use", f"use:{name}", on_click=sidebar.use_log, args=(name,), disabled=in_use)
        renaming = st.popover("Rename", key=f"renaming:{subject}")
        with renaming.form(f"rename:{subject}", border=False), widgets.contained():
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


about = "A log has a row for each ad, with its auction, advertiser, bid and space; and its ctr, if bids are per click."
widgets.heading("Logs", about)
current = state.read("log", str, log_names()[0])

with widgets.card("Add a log"), widgets.contained():
    upload = uploader()
    finish_import()
    if upload:
        import_form(upload)
    elif st.session_state.get("imported") == current:
        imported(named_log(current))

if current in log_names() and not st.session_state.get("upload"):
    with widgets.card(f"Profile of {current}"), widgets.contained():
        study = st.session_state["study"]
        show_profile(named_log(current), None if isinstance(study, RichadsError) else study.scenario.space_limit)

with widgets.card("Stored logs"):
    list_stored(current)
