"""Files for the visitor. Each is made in the run after its click, which may also have left a field that changes it."""

import codecs
import functools
import mimetypes
import secrets
from collections.abc import Callable
from typing import Any

import polars as pl
import streamlit as st

from richads.present.table import Table
from richads.replay.output import table_bytes
from richads.ui import widgets
from richads.util.naming import safe_file_name

# Presses a hidden button for the visitor, once. It may be drawn a moment after this script.
_PRESS = """<script>
(function press(tries) {{
    const button = document.querySelector(".st-key-ra-file-{token} button:enabled");
    if ((window.richadsSaved ??= new Set()).has("{token}") || !tries) return;
    if (!button) return setTimeout(press, 100, tries - 1);
    window.richadsSaved.add("{token}");
    button.click();
}})(300);
</script>"""


def button(label: str, content: Callable[[], bytes | str], file_name: str, key: str, **options: Any) -> None:
    def ask() -> None:
        st.session_state.update(download=(key, secrets.token_hex(4)), download_is_due=True)

    st.button(label, key=key, on_click=ask, icon=":material/download:", **options)
    asked_for, token = st.session_state.get("download", ("", ""))
    if asked_for == key:
        st.session_state["download_is_due"] = False
        hand_over(content, file_name, token)


def hand_over(content: Any, file_name: str, token: str) -> None:
    """The browser saves it once for each token."""
    mime, _ = mimetypes.guess_type(file_name)  # Streamlit would call all text plain
    with st.container(key=f"ra-file-{token}"):
        st.download_button("Save", content, file_name, mime, on_click="ignore")
        st.html(_PRESS.format(token=token), unsafe_allow_javascript=True)


def end_of_the_run() -> None:
    """A file that it could not make must not turn up later."""
    if st.session_state.pop("download_is_due", False):
        del st.session_state["download"]


def csv_bytes(rows: pl.DataFrame) -> bytes:
    """Without the mark in front, Excel on Windows does not read the file as UTF-8."""
    return codecs.BOM_UTF8 + table_bytes(rows.with_columns(pl.col(pl.List(pl.String)).list.join(", ")), "csv")


def offer(name: str, make: Callable[[], pl.DataFrame], settings: str, label: str = "") -> None:
    """As CSV or Parquet, with a last column that says what was run."""

    def content(kind: str) -> bytes:
        rows = make().with_columns(settings=pl.lit(settings)) if settings else make()
        return csv_bytes(rows) if kind == "csv" else table_bytes(rows, kind)

    with widgets.row():
        if label:
            st.caption(label, width="content")
        for kind, title in ("csv", "CSV"), ("parquet", "Parquet"):
            file_name, key = f"{safe_file_name(name)}.{kind}", f"download:{name}:{kind}"
            button(title, functools.partial(content, kind), file_name, key, type="tertiary")


def table(shown: Table, rows: pl.DataFrame, name: str, settings: str) -> None:
    widgets.table(shown)
    offer(name, lambda: rows, settings)
