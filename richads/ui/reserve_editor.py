"""A table of reserves by segment: a button, and the dialog that edits the table.

Its amounts are plain text fields. A grid drops what it cannot read, and the first keys of quick typing.
"""

import functools
import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import streamlit as st

from richads.analysis.what_if.tuning.reserve_curves import Segments
from richads.errors import RichadsError
from richads.formatting import counted, escaped, written
from richads.logs.intake.reserve_files import read_reserves, typed_amount
from richads.logs.model import Log
from richads.replay import segments
from richads.replay.scenario import Scenario
from richads.reserves import ANY, Cells, ReserveTable, Row, segment_name
from richads.settings import SETTINGS
from richads.study import Study
from richads.ui import downloads, messages, state, widgets
from richads.ui.computing import compute

Store = Callable[[ReserveTable | None], None]

_TITLE = SETTINGS["reserves"].label
_OPEN = "reserves:open"
_ACTIONS = {"reserve": "Set to", "factor": "Multiply by", "at_least": "At least"}
_EXAMPLES = {"reserve": "amount or +20%", "factor": "1.2 or +20%"}
_WIDTHS = 3, 2, 2.2, 2, 2
_ROWS_A_PAGE = 8


def read(log: Log) -> ReserveTable | None:
    return state.read_json("reserves", ReserveTable, None, lambda table: table and segments.spelled_for(log, table))


def button(whose: str, study: Study, start: Scenario, table: ReserveTable | None, store: Store) -> None:
    """The table applies to the reserves of `start`. `whose` is "today", "change", or nothing."""
    label = f"{_TITLE} ({counted(len(table.rows), 'row')})" if table else _TITLE
    if widgets.text_button(label, "table_rows", key=f"reserves of:{whose}"):
        _close()
        st.session_state[_OPEN] = whose
    if st.session_state.get(_OPEN) == whose:  # so that it outlasts the page's own reruns, as on a large log
        title = {"today": "Today's reserves by segment", "change": "Change the reserves by segment"}.get(whose, _TITLE)
        start = replace(start, reserves=table.beneath.over(start.reserves)) if table and table.beneath else start
        st.dialog(title, width="large", on_dismiss=_close)(_dialog)(study.with_scenario(start), table, store)


def _close() -> None:
    widgets.release(st.session_state.get("reserves:file"))
    for key in [key for key in st.session_state if str(key).startswith(("reserves:", "widget:reserves:"))]:
        del st.session_state[key]


def _dialog(start: Study, present: ReserveTable | None, store: Store) -> None:
    """Nothing is replayed until Apply."""
    log, table = start.log, present
    with messages.contained(st.error):
        choosing, uploading = st.columns(2, gap="large")
        if upload := uploading.file_uploader("Or start from a file", max_upload_size=10, key="reserves:file"):
            with tempfile.TemporaryDirectory() as folder:
                (path := Path(folder, "upload")).write_bytes(upload.getvalue())
                table = read_reserves(path, upload.name)
        table, source = table and segments.spelled_for(log, table), upload and upload.file_id
        given = table.columns if table else ()
        options = list(dict.fromkeys([*segments.offered_columns(log), *given]))
        more: dict[str, Any] = {"placeholder": "Choose columns", "select_all": False, "key": f"reserves:by:{source}"}
        columns = tuple(choosing.multiselect("Segment by", options, given, **more))
        columns, rows = (given, table.rows) if table and set(columns) == set(given) else (columns, ())
        edited, errors = _edit(start, compute(Study.segments, start, columns), rows, f"reserves:{source}:{columns}")
        new = present and present.beneath
        if edited:  # what tuning says of a table holds while one of its rows is left
            kept = table if table and set(edited) & set(rows) else ReserveTable(columns, ())
            new = replace(kept, rows=edited, beneath=new)
        for error in errors[:3]:
            st.error(escaped(error))
        with widgets.row():
            applied = st.button("Apply", type="primary", key="reserves:apply") and not errors
            removed = bool(present) and st.button("Remove the table", key="reserves:remove")
            if new and not errors:
                content = functools.partial(downloads.csv_bytes, segments.as_frame(new))
                downloads.button("CSV", content, "reserves.csv", "reserves:csv", type="tertiary")
        if applied or removed:
            store(None if removed else new)
            _close()
            st.rerun()


def _edit(start: Study, found: Segments, rows: tuple[Row, ...], key: str) -> tuple[tuple[Row, ...], list[str]]:
    """A line for each of the rows, and for each other segment. Returns the rows that are filled in, and any errors."""
    reserves = dict(zip(found.cells, zip(found.lowest, found.highest, strict=True), strict=True))
    listed = {row.cells for row in rows}
    lines = [(row.cells, row.action, written(row.amount, 15)) for row in rows]
    lines += [(cells, "reserve", "") for cells in reserves if cells not in listed]
    typed = st.session_state.setdefault(key, [{"action": action, "amount": amount} for _, action, amount in lines])
    edited, errors = {}, []
    for number, ((cells, action, amount), line) in enumerate(zip(lines, typed, strict=True)):
        if number < len(rows) and line == {"action": action, "amount": amount}:
            edited[number] = rows[number]
        elif line["amount"].strip():
            try:
                edited[number] = Row(
                    cells, *typed_amount(f"The amount for {_name(cells)}", line["amount"], line["action"])
                )
            except RichadsError as error:
                errors.append(str(error))

    titles = " · ".join(found.columns) or "Segment", f"Reserve {start.log.bids.per}", "Change", "Amount", "Becomes"
    with st.container(gap="xsmall"):
        for place, title in zip(st.columns(_WIDTHS), titles, strict=True):
            place.markdown(f"**{escaped(title)}**")
        body, pages = st.container(gap="xsmall"), -(-len(lines) // _ROWS_A_PAGE)
        first = ((st.pagination(pages, key=f"{key}:page") if pages > 1 else 1) - 1) * _ROWS_A_PAGE
    for number in range(first, min(first + _ROWS_A_PAGE, len(lines))):
        with body:
            cells = lines[number][0]
            _line(start, _name(cells), reserves.get(cells), typed[number], edited.get(number), f"{key}:{number}")
    if any(ANY in row.cells for row in rows):
        st.caption(f"{ANY} matches anything. Of the table's rows, the first that matches applies; new rows go first.")
    return tuple(edited[number] for number in sorted(edited, key=lambda number: number < len(rows))), errors


def _line(
    start: Study, name: str, before: tuple[float, float] | None, typed: dict[str, str], row: Row | None, key: str
) -> None:
    """`before` are the segment's lowest and highest reserve."""
    segment, old, action, amount, new = st.columns(_WIDTHS, vertical_alignment="center")
    segment.text(name)
    if before:
        old.text(start.units.reserves(*before))
    if before and row:
        after = segments.changed_by(row, np.array(before))
        new.markdown(f"**{escaped(start.units.reserves(*after))}**")
    with action:
        store = functools.partial(typed.__setitem__, "action")
        widgets.select(
            f"Change for {name}", f"{key}:action", typed["action"], store, _ACTIONS, label_visibility="collapsed"
        )
    with amount:
        store = functools.partial(typed.__setitem__, "amount")
        options = {"label_visibility": "collapsed", "placeholder": _EXAMPLES.get(typed["action"])}
        widgets.tied(st.text_input, f"Amount for {name}", f"{key}:amount", typed["amount"], store, **options)


def _name(cells: Cells) -> str:
    return segment_name(cells) or "all auctions"
