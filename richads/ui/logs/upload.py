"""The files that a visitor has uploaded, and how far their import has come."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import streamlit as st

from richads.errors import RichadsError
from richads.logs import opening, recipes
from richads.logs.intake import inputs
from richads.logs.intake.preview import Preview, preview
from richads.logs.intake.problems import Answer
from richads.logs.model import Log
from richads.logs.options import ReadOptions, bid_unit_of
from richads.logs.store import stored_logs
from richads.logs.store.stored_logs import LOGS
from richads.ui import sidebar, state, widgets
from richads.ui.computing import Job
from richads.util.files import TemporaryFolder
from richads.util.naming import safe_file_name


class Upload:
    """Uploaded files, whose copies are removed when it is dropped; or a stored log that is being re-imported."""

    def __init__(self, files: Sequence[Any] = (), log: Log | None = None) -> None:
        self.log = log
        self.name = LOGS.free_name(log.name if log else stored_logs.name_after(files[0].name))
        self.options = inputs.options_for(log, ReadOptions()) if log else ReadOptions()
        self.recipe: tuple[str, recipes.Recipe] | None = None  # the one that the options started from
        self.refusal: RichadsError | None = None
        self.wanted = False  # an import is to start on this run
        self.without_limit = False  # the visitor has said that the log has no space limit
        self.interrupted: Upload | None = None  # the files that wait until this re-import is over
        self._previewed: tuple[object, Preview | RichadsError] | None = None
        self._folder = TemporaryFolder()
        self.paths: list[Path] = []
        self.add(files)

    def add(self, files: Sequence[Any]) -> None:
        self.refusal = self._previewed = None
        for file in files:
            path = Path(self._folder.name, safe_file_name(file.name))
            path = path.with_name(f"{len(self.paths) + 1}-{path.name}") if path.exists() else path
            try:
                path.write_bytes(file.getbuffer())
            except OSError as error:
                raise RichadsError(f"Cannot save the uploaded file {file.name}: {error.strerror}.") from None
            self.paths.append(path)

    def preview(self) -> Preview | RichadsError:
        key = replace(self.options, mapping={}, units={}, repeats=None)
        if self._previewed is None or self._previewed[0] != key:
            try:
                self._previewed = key, preview(self.log or self.paths, self.options)
            except RichadsError as error:
                self._previewed = key, error.with_traceback(None)
        return self._previewed[1]

    def suggestions(self, seen: Preview) -> dict[str, str]:
        """A stored log says of every field that it lacks that it is not to be read, so that declines nothing."""
        declined = [] if self.log else [field for field, column in self.options.mapping.items() if not column]
        return seen.suggestions(self.options, declined + ["space_limit"] * self.without_limit)

    def lacking(self, seen: Preview) -> list[str]:
        """The fields that the import waits for. The space limit is one, or every replay would have to ask for it."""
        found, constants = seen.fields(self.options), self.options.constants
        sizeless = "space" in constants or ("space" in found and seen.rows[found["space"]].n_unique() == 1)
        cap_will_do = sizeless or constants.get("max_ads") == 1
        limited = {"space_limit", *["max_ads"] * cap_will_do}.intersection([*found, *constants])
        settled = limited or self.without_limit or self.recipe or self.log
        return seen.lacking(self.options) + ["space_limit"] * (not settled)

    def change(self, **changes: Any) -> None:
        try:
            self.options, self.refusal = replace(self.options, **changes), None
        except RichadsError as error:
            self.refusal = error

    def setter(self, option: str) -> Callable[[Any], None]:
        """For a control. Left empty, it puts the option's default back."""
        return lambda value: self.change(**{option: value or getattr(ReadOptions(), option)})

    def change_field(self, field: str, **changes: Any) -> None:
        """Sets the field's entry in the options that go by field. None removes it."""
        merged = {option: {**getattr(self.options, option), field: value} for option, value in changes.items()}
        self.change(**{option: {k: v for k, v in each.items() if v is not None} for option, each in merged.items()})

    def change_unit(self, field: str, kind: Collection[str], unit: str | None) -> None:
        """Sets one half of a unit such as "cpm,micros"."""
        other = [word for word in self.options.units.get(field, "").split(",") if word not in kind]
        self.change_field(field, units=",".join(filter(None, [*other, unit])) or None)
        if bid_unit_of(self.options) != "click":
            self.change_field("ctr", constants=None)

    def use_recipe(self, recipe: tuple[str, recipes.Recipe] | None) -> None:
        self.recipe, self.options, self.refusal = recipe, recipe[1].options if recipe else ReadOptions(), None

    def answer(self, answer: Answer) -> None:
        self.wanted = self.refusal is not None
        if answer.option == "recipe":
            self.use_recipe((answer.value, recipes.available()[answer.value]))
        else:
            self.options, self.refusal = answer.given_to(self.options), None

    def fix(self, **changes: Any) -> None:
        """Change the options, and try again at once."""
        self.change(**changes)
        self.wanted = self.refusal is None

    def keep_rows(self, condition: str) -> None:
        self.fix(query=self.options.narrowed(condition))

    def start_import(self, skip_invalid: bool = False) -> None:
        """`finish_import` takes it from there, in this run or in a later one."""
        name, options = self.name, replace(self.options, skip_invalid=skip_invalid or self.options.skip_invalid)
        importing = st.session_state.setdefault("importing", [])
        importing.append((self, Job(lambda _: opening.import_log(self.log or self.paths, name, options))))
        self.wanted = False


def finish_import() -> None:
    if not (importing := st.session_state.get("importing")):
        return
    upload, job = importing[0]
    try:
        log = job.result("Checking every row and storing the log…")
    except RichadsError as error:
        upload.refusal = error.with_traceback(None)
        if current_upload() is not upload:
            state.tell(f"“{upload.name}” was not imported: {error}")  # the visitor has moved on to another
    else:
        if current_upload() is upload:
            give_up()
        st.session_state["imported"] = log.name
        sidebar.use_log(log.name)
    importing.clear()
    st.rerun()


def current_upload() -> Upload | None:
    """It is kept in the session, and not by the uploader, which forgets its files when another page is shown."""
    return st.session_state.get("upload")


def _begin(upload: Upload) -> None:
    st.session_state["upload"] = upload
    st.session_state.pop("imported", None)


def give_up() -> None:
    upload = current_upload()
    st.session_state["upload"] = upload and upload.interrupted


def reimport(log: Log) -> None:
    upload, before = Upload(log=log), current_upload()
    upload.interrupted = before.interrupted if before and before.log else before
    _begin(upload)


def import_rows(log: Log, condition: str) -> None:
    """Stores the rows that meet it beside the log."""
    reimport(log)
    upload = st.session_state["upload"]
    upload.name = LOGS.free_name(f"{log.name} filtered")
    upload.keep_rows(condition)


def uploader(label: str) -> None:
    """Its files begin an upload, or join the present one. A new key then empties it."""
    taken = st.session_state.get("uploads_taken", 0)
    if files := st.file_uploader(label, accept_multiple_files=True, key=f"upload:{taken}"):
        st.session_state["uploads_taken"] = taken + 1
        if upload := current_upload():
            upload.add(files)
        else:
            _begin(Upload(files))
        widgets.release(*files)  # they are on disk now
        st.rerun()
