"""The files that a visitor has uploaded, and how far their import has come."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import streamlit as st

from richads.errors import RichadsError
from richads.export import safe_file_name
from richads.logs import store
from richads.logs.opening import temporary_folder
from richads.logs.options import ReadOptions
from richads.logs.preview import Preview, preview
from richads.logs.problems import Question
from richads.ui import controls, state
from richads.ui.jobs import Job


class Upload:
    """Its copies of the files are removed when it is dropped."""

    def __init__(self, files: Sequence[Any]) -> None:
        self.key = ",".join(file.file_id for file in files)
        self.name = store.free_name(store.name_after(files[0].name))
        self.options = ReadOptions()
        self.refusal: RichadsError | None = None
        self.wanted = False  # an import is to start on this run
        self._previews: dict[tuple[str | None, str | None], Preview] = {}
        self._folder = temporary_folder()
        self.paths: list[Path] = []
        for number, file in enumerate(files, start=1):
            path = Path(self._folder.name, safe_file_name(file.name))
            self.paths.append(path.with_name(f"{number}-{path.name}") if path.exists() else path)
            try:
                self.paths[-1].write_bytes(file.getbuffer())
            except OSError as error:
                raise RichadsError(f"Cannot keep the upload {file.name}: {error.strerror}.") from None

    def preview(self) -> Preview:
        key = self.options.encoding, self.options.sheet
        if key not in self._previews:
            self._previews[key] = preview(self.paths, self.options)
        return self._previews[key]

    def change(self, **changes: Any) -> None:
        try:
            self.options, self.refusal = replace(self.options, **changes), None
        except RichadsError as error:
            self.refusal = error

    def change_field(self, field: str, **changes: Any) -> None:
        """Sets the field's entry in the options that go by field. None removes it."""
        merged = {option: {**getattr(self.options, option), field: value} for option, value in changes.items()}
        self.change(**{option: {k: v for k, v in each.items() if v is not None} for option, each in merged.items()})

    def answer(self, question: Question, choice: str) -> None:
        self.wanted = question is self.refusal
        self.options, self.refusal = question.answered(self.options, choice), None

    def start_import(self, skip_invalid: bool = False) -> None:
        """`finish_import` takes it from there, in this run or in a later one."""
        name, options = self.name, replace(self.options, skip_invalid=skip_invalid)
        importing = st.session_state.setdefault("importing", [])
        importing.append((self, Job(lambda _: store.import_log(self.paths, name, options))))
        self.wanted = False


def finish_import() -> None:
    if not (importing := st.session_state.get("importing")):
        return
    upload, job = importing[0]
    try:
        log = job.result("Checking every row and storing the log…")
    except RichadsError as error:
        upload.refusal = error.with_traceback(None)
        if st.session_state.get("upload") is not upload or not st.session_state.get(_uploader_key()):
            state.tell(f"“{upload.name}” was not imported: {error}")  # the visitor has been to another page since
    else:
        st.session_state.update(imported=log.name, uploads_done=st.session_state.get("uploads_done", 0) + 1)
        controls.use_log(log.name)
    importing.clear()
    st.rerun()


def _uploader_key() -> str:
    """A new key empties the uploader."""
    return f"upload:{st.session_state.get('uploads_done', 0)}"


def uploader() -> Upload | None:
    files = st.file_uploader(
        "CSV, TSV, Parquet, JSON, JSON Lines or xlsx, also as gzip, zstd or zip. Several files make one log.",
        accept_multiple_files=True,
        key=_uploader_key(),
    )
    if not files:
        st.session_state.pop("upload", None)
        return None
    upload: Upload | None = st.session_state.get("upload")
    if upload is None or upload.key != ",".join(file.file_id for file in files):
        upload = st.session_state["upload"] = Upload(files)
        st.session_state.pop("imported", None)
    return upload
