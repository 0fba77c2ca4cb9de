"""Logs: import a log, look at its profile, and rename or delete stored ones."""

import streamlit as st

from richads.charts.table import Cell, Column, Table, label
from richads.errors import RichadsError
from richads.logs import store
from richads.logs.log import Log
from richads.logs.opening import log_names, named_log
from richads.logs.problems import counted
from richads.logs.profile import profile
from richads.ui import controls, intake_form, state, stored_logs, widgets
from richads.ui.intake_upload import Upload, finish_import, uploader
from richads.ui.text import plain


def import_form(upload: Upload) -> None:
    try:
        with st.spinner("Reading…"):
            seen = upload.preview()
    except RichadsError as error:
        intake_form.show_refusal(upload, error)
        intake_form.format_controls(upload)
        return
    # Above the form, since below it a question would often lie off the screen.
    with st.container():
        skip_invalid = upload.refusal is not None and intake_form.show_refusal(upload, upload.refusal)
    st.caption(plain(" ".join([f"The first rows of {seen.label}.", *seen.notes])))
    st.dataframe(seen.rows, hide_index=True, height=min(35 * seen.rows.height + 38, 180), placeholder="")
    if lacking := intake_form.reading_controls(upload, seen):
        st.info(plain(f"Choose a column for {', '.join(lacking)} above."), icon=":material/arrow_upward:")
    with st.container(horizontal=True, vertical_alignment="bottom"):
        upload.name = st.text_input("Name", upload.name, key=f"name:{upload.key}", width=320) or ""
        pressed = st.button("Import", type="secondary" if upload.refusal else "primary", disabled=bool(lacking))
    if pressed or skip_invalid or upload.wanted:
        upload.start_import(skip_invalid)
        st.rerun()


def imported(log: Log) -> None:
    aside = f" {log.skipped_auctions:,} more set aside." if log.skipped_auctions else ""
    st.success(plain(f"Stored “{log.name}”: {counted(log.auction_count, 'auction')}.{aside}"), icon=":material/check:")
    if st.button("Compare mechanisms on it", type="primary", icon=":material/leaderboard:"):
        del st.session_state["imported"]
        controls.use_log(log.name)
        widgets.go_to("compare")


def show_profile(log: Log, space_limit: float | None) -> None:
    if log.synthetic:
        st.caption("This log is synthetic.")
    if log.set_aside:
        about = f"The rows of the {counted(log.skipped_auctions, 'auction')} set aside:"
        widgets.downloads(f"{log.name}-set-aside", lambda: store.set_aside_rows(log), about)
    with st.spinner("Profiling…"):
        found = profile(log, space_limit)
    with st.container(horizontal=True, gap="large"):
        for title, figure in found.facts().items():
            st.metric(title, figure, width="content")
    spreads = found.spreads_as_text()
    titles = [label(""), *map(Column, spreads.columns[1:])]
    widgets.table(Table(titles, [list(map(Cell, row)) for row in spreads.rows()]))
    st.caption(plain(" ".join(found.remarks())))
    if log.notes:
        st.markdown("**How it was read**")
        st.caption("\n".join(f"- {plain(note)}" for note in log.notes))


widgets.heading("Logs", "A log has a row for each ad, with its auction, advertiser, bid, ctr and space.")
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
        context = st.session_state["context"]
        show_profile(named_log(current), None if isinstance(context, RichadsError) else context.scenario.space_limit)

with widgets.card("Stored logs"):
    stored_logs.listing(current)
