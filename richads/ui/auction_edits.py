"""Let a visitor change one auction. The changes are part of the view, and never reach the log."""

import json
from typing import Any

import polars as pl
import streamlit as st

from richads import values
from richads.errors import RichadsError
from richads.replay import single
from richads.replay.scenario_file import parse_json
from richads.replay.single import Single
from richads.ui import state
from richads.ui.text import plain

PARAMETER = "auction.edits"


def editor(auction: Single) -> Single:
    st.caption("Change, add or delete rows. An ad takes part once its row is complete and it has a bid.")
    st.button("Undo all edits", on_click=state.write, args=(PARAMETER, None))
    originals = single.editable(auction)
    tables = state.read(PARAMETER, lambda text: _unpack(text, originals), originals)
    # An editor keeps its own changes to the table that it began with, so it begins anew only if the view moved on.
    session, seen = st.session_state, (tuple(auction.ads.hash_rows()), state.read(PARAMETER, str, None))
    count, start = session.get("editor:start", (0, tables))
    if session.get("editor:seen") != seen or f"editor:{count}:0" not in session:
        count, start = session["editor:start"] = count + 1, tables
    places = st.columns([2, 3]) if len(start) > 1 else [st.container()]
    tables = [
        place.data_editor(table, num_rows="dynamic", key=f"editor:{count}:{number}", hide_index=True)
        for number, (place, table) in enumerate(zip(places, start, strict=True))
    ]
    text = _pack(tables, originals)
    state.write(PARAMETER, text)
    session["editor:seen"] = seen[0], text
    try:
        return single.edited(auction, *tables)
    except RichadsError as error:
        st.error(plain(f"{error}\nUntil this is mended, the page shows the auction as logged."))
        return auction


def _pack(tables: list[pl.DataFrame], originals: list[pl.DataFrame]) -> str | None:
    """For each table a list of its rows. A run of rows as logged is only its start and stop, to keep links short."""
    if all(table.equals(original) for table, original in zip(tables, originals, strict=True)):
        return None
    packed = []
    for table, original in zip(tables, originals, strict=True):
        numbers = {row: number for number, row in enumerate(original.rows())}
        rows: list[Any] = []
        for row in table.fill_nan(None).rows():
            if row not in numbers:
                rows.append(row)
            elif rows and isinstance(rows[-1], dict) and rows[-1]["stop"] == numbers[row]:
                rows[-1]["stop"] += 1
            else:
                rows.append({"start": numbers[row], "stop": numbers[row] + 1})
        packed.append(rows)
    return json.dumps(packed, separators=(",", ":"), ensure_ascii=False)


def _unpack(text: str, originals: list[pl.DataFrame]) -> list[pl.DataFrame]:
    tables = []
    for packed, original in zip(values.items("It", parse_json(text, "It")), originals, strict=True):
        rows = []
        for item in values.items("A table", packed):
            if isinstance(item, dict):
                start, stop = (values.whole(end, item.get(end), least=0) for end in ("start", "stop"))
                rows += original[start:stop].rows()
            else:
                cells = zip(original.schema.items(), values.items("A row", item), strict=True)
                rows.append(tuple(_cell(name, kind, cell) for (name, kind), cell in cells))
        tables.append(pl.DataFrame(rows, original.schema, orient="row"))
    return tables


def _cell(name: str, kind: pl.DataType, cell: Any) -> Any:
    if cell is None:
        return None
    return values.number(name, cell) if kind.is_numeric() else values.text(name, cell)
