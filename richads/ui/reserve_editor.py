"""The table of reserves by segment: a button, the dialog that edits the table, and its form in a link."""

import base64
import functools
import tempfile
import zlib
from pathlib import Path
from typing import Any

import polars as pl
import streamlit as st

from richads.analysis.what_if.tuning import reserve_curves
from richads.errors import RichadsError
from richads.formatting import amount, counted, escaped, span
from richads.logs.intake.reserve_files import read_reserves
from richads.logs.model import Log
from richads.replay import segments
from richads.replay.scenario import Scenario
from richads.replay.scenario_file import MAX_BYTES
from richads.replay.segments import as_frame
from richads.reserves import ANY, ReserveTable, Row
from richads.settings import SETTINGS
from richads.study import Study
from richads.ui import state, widgets
from richads.ui.computing import compute
from richads.util.json_files import compact_json, parse_json

SETTING = SETTINGS["reserves"]
_OPEN = "reserves:open"
_CHANGES = {"reserve": "Set to", "factor": "Multiply by", "at_least": "At least"}
_PLAIN_LETTERS, _LINK_LETTERS = 1000, 24_000  # a longer table is compressed; and servers refuse much longer addresses


def read(name: str, log: Log) -> ReserveTable | None:
    def parse(text: str) -> ReserveTable | None:
        table = ReserveTable.of_json(parse_json(text if text.startswith("[") else _unpacked(text), "It"))
        segments.columns_named(log, table.columns if table else ())
        return table

    return state.read(name, parse, None)


def packed(table: ReserveTable | None) -> str | None:
    """For a link. Refuses one that is too long."""
    text = compact_json(table)
    if len(text) > _PLAIN_LETTERS:
        text = base64.urlsafe_b64encode(zlib.compress(text.encode(), 9)).decode()
    if len(text) > _LINK_LETTERS:
        raise RichadsError(
            "This table has too many rows for the dashboard, which keeps it in the link. Use fewer segments, or give "
            "the table to the command “richads replay --reserves FILE”."
        )
    return text if table else None


def _unpacked(text: str) -> bytes:
    try:
        return zlib.decompressobj().decompress(base64.urlsafe_b64decode(text), MAX_BYTES)
    except (zlib.error, ValueError):
        raise RichadsError("It is not a table of reserves. The link may have been cut short.") from None


def button(prefix: str, study: Study, today: Scenario, own: Scenario) -> None:
    """`own` is the scenario that the table is for, and `today` the one whose reserves a new table starts from."""
    name = prefix + SETTING.name
    label = SETTING.label + (f" ({counted(len(own.reserves.rows), 'row')})" if own.reserves else "")
    if widgets.text_button(label, "table_rows", key=f"widget:{name}"):
        _close()
        st.session_state[_OPEN] = name
    if st.session_state.get(_OPEN) == name:  # so that it outlasts the page's own reruns, as on a large log
        title = f"{SETTING.label}, for the {prefix.removesuffix('.')}" if prefix else SETTING.label
        st.dialog(title, width="large", on_dismiss=_close)(_dialog)(prefix, study, today, own)


def _close() -> None:
    for key in [key for key in st.session_state if str(key).startswith("reserves:")]:
        del st.session_state[key]


def _dialog(prefix: str, study: Study, today: Scenario, own: Scenario) -> None:
    """Nothing is replayed until Apply."""
    log, table = study.log, own.reserves or today.reserves
    with widgets.contained(st.error):
        choosing, uploading = st.columns(2, gap="large")
        if upload := uploading.file_uploader("Or start from a file", max_upload_size=10, key="reserves:file"):
            with tempfile.TemporaryDirectory() as folder:
                (path := Path(folder, "upload")).write_bytes(upload.getvalue())
                table = read_reserves(path, upload.name)
        table, source = table and segments.spelled_for(log, table), upload and upload.file_id
        given = table.columns if table else ()
        options = list(dict.fromkeys([*segments.offered_columns(log), *given]))
        more: dict[str, Any] = {
            "placeholder": "One reserve for all",
            "select_all": False,
            "key": f"reserves:by:{source}",
        }
        columns = tuple(choosing.multiselect("Segment by", options, given, **more))
        found = compute(Study.segments, study.with_scenario(today), columns)
        scales_todays = own.reserve == today.reserve and not today.reserves
        rows = (
            Row(cells, "factor", 1.0) if scales_todays and found.highest[place] else found.unchanged(place)
            for place, cells in enumerate(found.cells)
        )
        as_today = ReserveTable(columns, tuple(rows))
        kept = table if table and set(columns) == set(given) else as_today
        edited = _editor(kept, found, key=f"reserves:rows:{source}:{columns}")
        st.caption(
            f"The first row that matches an auction applies, and {ANY} matches anything. "
            f"A reserve is a {log.bids.price}. For +20%, multiply by 1.2."
        )
        if not scales_todays:
            base = "the log's reserve, or 0" if own.reserve is None else f"the reserve of {amount(own.reserve)}"
            st.caption(escaped(f"Here “Multiply by” and “At least” start from {base}, and not from today's."))
        with widgets.row():
            applied = st.button("Apply", type="primary", key="reserves:apply")
            removed = st.button(
                "Remove the table", disabled=not state.has(prefix + SETTING.name), key="reserves:remove"
            )
            widgets.download("CSV", functools.partial(_csv, edited, kept.columns), "reserves.csv", type="tertiary")
        if applied or removed:
            state.write(prefix + SETTING.name, None if removed else packed(_table_of(edited, kept.columns)))
            if removed or upload:
                state.write(f"{prefix}tuned_on", None)
            _close()
            st.rerun()


def _editor(table: ReserveTable, found: reserve_curves.Segments, key: str) -> pl.DataFrame:
    """The segments' columns go by number, since the log may have one called Amount."""
    order = [table.columns.index(name) for name in found.columns]
    today = {
        cells: span(amount(low), amount(high))
        for cells, low, high in zip(found.cells, found.lowest, found.highest, strict=True)
    }
    config = {
        f"column {place}": st.column_config.TextColumn(name, default=ANY) for place, name in enumerate(table.columns)
    }
    schema = dict.fromkeys([*config, "today", "change"], pl.String) | {"amount": pl.Float64}
    rows = [
        (*row.cells, today.get(tuple(row.cells[place] for place in order), ""), _CHANGES[row.action], row.amount)
        for row in table.rows
    ]
    config |= {
        "today": st.column_config.TextColumn("Today's reserve", disabled=True, default=""),
        "change": st.column_config.SelectboxColumn("Change", options=list(_CHANGES.values()), default="Set to"),
        "amount": st.column_config.NumberColumn("Amount", min_value=0.0, format="plain"),
    }
    frame = pl.DataFrame(rows, schema, orient="row")
    return st.data_editor(frame, key=key, num_rows="dynamic", hide_index=True, column_config=config)


def _records(edited: pl.DataFrame, columns: tuple[str, ...]) -> list[dict[str, object]]:
    actions = {words: action for action, words in _CHANGES.items()}
    return [
        dict(zip(columns, cells, strict=True)) | {actions.get(change, "reserve"): figure}
        for *cells, _, change, figure in edited.rows()
    ]


def _table_of(edited: pl.DataFrame, columns: tuple[str, ...]) -> ReserveTable | None:
    for number in edited["amount"].fill_nan(None).is_null().arg_true().head(1):
        raise RichadsError(f"Row {number + 1} has no amount. Give one, or delete the row.")
    return ReserveTable.of_json(_records(edited, columns), "the table")


def _csv(edited: pl.DataFrame, columns: tuple[str, ...]) -> bytes:
    return widgets.csv_bytes(as_frame(columns, _records(edited, columns)))
