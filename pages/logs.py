"""Logs: import a log, look at its profile, and rename or delete stored ones."""

import functools

import streamlit as st

from richads.errors import RichadsError
from richads.formatting import counted, escaped
from richads.logs.intake.formats.catalog import FORMAT_NAMES
from richads.logs.intake.preview import Preview
from richads.logs.intake.problems import Question
from richads.logs.model import Log
from richads.logs.opening import log_names, named_log
from richads.logs.participation import suspects
from richads.logs.profile import profile
from richads.logs.recipes import RECIPES
from richads.logs.store import stored_logs
from richads.logs.store.stored_logs import LOGS
from richads.present.table import of_frame
from richads.replay.logged import has_outcomes
from richads.ui import confirming, downloads, messages, sidebar, state, widgets
from richads.ui.logs import mapping_form, recipe_form
from richads.ui.logs.refusals import offer, show_refusal
from richads.ui.logs.upload import Upload, current_upload, finish_import, give_up, import_rows, reimport, uploader


def import_form(upload: Upload) -> None:
    """The button and whatever stands in its way come first, since below the form they would lie off the screen."""
    with st.spinner("Reading…"):
        seen = upload.preview()
    actions = widgets.row("bottom")
    with st.container():
        has_a_recipe = bool(upload.paths) and recipe_form.offer_recipes(upload, seen)
        refusal = upload.refusal or (seen if isinstance(seen, RichadsError) and not has_a_recipe else None)
        skip_invalid = refusal is not None and show_refusal(upload, refusal, seen)
        to_do = has_a_recipe
        is_asking = isinstance(refusal, Question)  # one thing at a time
        if isinstance(seen, Preview) and not is_asking and not (has_a_recipe and seen.lacking(upload.options)):
            to_do |= mapping_form.next_step(upload, seen)
    with actions:
        ready = isinstance(seen, Preview) and not upload.lacking(seen)
        pressed = import_buttons(upload, ready, is_next=not (refusal or to_do))
    if isinstance(seen, RichadsError):
        if not (isinstance(seen, Question) and seen.option == "recipe"):
            mapping_form.format_controls(upload)
        recipe_form.query_and_recipe(upload, None)
        return
    show_rows(upload, seen)
    mapping_form.reading_controls(upload, seen)
    recipe_form.query_and_recipe(upload, seen)
    if pressed or skip_invalid or upload.wanted:
        upload.start_import(skip_invalid)
        st.rerun()


def import_buttons(upload: Upload, ready: bool, is_next: bool) -> bool:
    """Returns whether Import was pressed."""
    widgets.tied(
        st.text_input, "Name", "intake:name", upload.name, functools.partial(setattr, upload, "name"), width=280
    )
    pressed = st.button("Import", type="primary" if is_next else "secondary", disabled=not ready)
    if upload.log:
        st.button("Cancel", on_click=give_up)
    else:
        with st.popover("Add files", key=f"adding:{len(upload.paths)}"):
            uploader("More files of the same log")
        st.button("Discard the upload", on_click=give_up, help="Removes these files, so that you can choose others.")
    return pressed


def show_rows(upload: Upload, seen: Preview) -> None:
    shown = "The query's result on the" if upload.options.query and not seen.query_error else "The"
    rows = "bids found in" if upload.options.records else "rows of"
    about = f"{shown} first {rows} {seen.label}"
    if upload.log:
        about += ". The import stores a new log and keeps this one"
    elif len(upload.paths) > 1:
        about += f", one of {len(upload.paths):,} files"
    st.caption(escaped(f"{about}.") + "".join(f"\n- {messages.for_a_page(note)}" for note in seen.notes))
    st.dataframe(seen.rows, hide_index=True, height=min(28 * seen.rows.height + 38, 150), row_height=28, placeholder="")


def imported(log: Log) -> None:
    rejected = f" Rejected {counted(log.skipped_auctions, 'invalid auction')}." if log.skipped_auctions else ""
    st.success(escaped(f"Stored “{log.name}”: {counted(log.auction_count)}.{rejected}"), icon=":material/check:")
    steps = [("compare", "Compare mechanisms on it", "leaderboard"), ("what_if", "Try a what-if on it", "alt_route")]
    if has_outcomes(log):  # then What-if starts from production
        steps.reverse()
    in_doubt = any(each.matters for each in suspects(log))
    with widgets.row():
        for number, (page, label, icon) in enumerate(steps):
            if st.button(label, type="secondary" if number or in_doubt else "primary", icon=f":material/{icon}:"):
                del st.session_state["imported"]
                widgets.go_to(page)


def show_profile(log: Log, space_limit: float | None) -> None:
    if log.synthetic:
        st.caption("This log is synthetic.")
    if log.set_aside:
        about = f"Download the rows of the {counted(log.skipped_auctions, 'rejected auction')}:"
        downloads.offer(f"{log.name}-set-aside", lambda: stored_logs.set_aside_rows(log), "", about)
    messages.warnings(log.warnings)
    for suspect in suspects(log):
        (messages.warnings if suspect.matters else messages.notes)([suspect.doubt])
        about = escaped(f"Stores a new log, using the query FROM log WHERE {suspect.condition()}")
        offer(
            escaped(f"Keep only the {suspect.rows}"),
            about,
            suspect.matters,
            on_click=import_rows,
            args=(log, suspect.condition()),
        )
    with st.spinner("Profiling…"):
        found = profile(log, space_limit)
    with st.container(horizontal=True, gap="large"):
        for title, figure in found.facts().items():
            st.metric(title, figure, width="content")
    widgets.table(of_frame(found.spreads))
    st.caption(escaped(" ".join(found.remarks())))
    if log.notes:
        st.markdown("**How it was read**")
        st.caption("\n".join(f"- {messages.for_a_page(note)}" for note in log.notes))
    with widgets.row("top"):
        st.button("Change columns or units", on_click=reimport, args=(log,))
        if log.recipe and log.name in LOGS.by_name():
            recipe_form.keep_recipe(log)


def list_stored(current: str) -> None:
    for name, summary in (summaries := stored_logs.summaries()).items():
        stored_log(name, summary, in_use=name == current)
    if not summaries:
        st.caption("None yet. A log that you import stays here after a restart, and works in `richads replay` too.")
    confirming.recently_deleted("Deleted", LOGS.deleted(), LOGS.restore, LOGS.erase)
    confirming.recently_deleted("Replaced recipes", RECIPES.deleted(), RECIPES.restore)


def stored_log(name: str, summary: str, in_use: bool) -> None:
    subject = f"{name}:{stored_logs.identity(name)}"
    with widgets.row(key=f"log:{subject}"), messages.contained():
        st.container().markdown(f"**{escaped(name)}** · {escaped(summary)}")
        st.button("In use" if in_use else "Use", f"use:{name}", on_click=sidebar.use_log, args=(name,), disabled=in_use)
        renaming = st.popover("Rename", key=f"renaming:{subject}")
        with renaming.form(f"rename:{subject}", border=False), messages.contained():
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


about = "A log has one row for each ad, with its auction, advertiser, bid and space. Bids per click also need a ctr."
widgets.heading("Logs", about)
current = sidebar.log_name()
upload = current_upload()

with widgets.card("Re-import a log" if upload and upload.log else "Add a log"), messages.contained():
    finish_import()
    with st.container():  # always there, so that the form keeps its place
        if st.session_state.get("imported") == current:
            imported(named_log(current))
    if upload:
        import_form(upload)
    else:
        uploader(
            f"Upload {FORMAT_NAMES} files, compressed or not, or Prebid and OpenRTB captures. "
            "Several files make one log."
        )

if current in log_names() and not upload:
    with widgets.card(f"Profile of {current}"), messages.contained():
        study = st.session_state["study"]
        show_profile(named_log(current), None if isinstance(study, RichadsError) else study.scenario.space_limit)

with widgets.card("Stored logs"):
    list_stored(current)
