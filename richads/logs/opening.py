"""Open whatever stands for a log: files, a frame, or the name of a stored or built-in log."""

import contextlib
import functools
import os
import threading
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from richads.errors import RichadsError
from richads.logs import recipes
from richads.logs.intake.formats.input_files import expand
from richads.logs.intake.formats.typed import Frame
from richads.logs.intake.inputs import Input, refuse_options_of_files
from richads.logs.intake.pipeline import build_log
from richads.logs.model import Log
from richads.logs.options import ReadOptions
from richads.logs.store import stored_logs
from richads.logs.store.stored_logs import BUILT_IN, LOGS
from richads.util.files import TemporaryFolder
from richads.util.naming import printable
from richads.util.threads import Run
from richads.util.urls import is_url, without_secrets

Source = Frame | str | Path | Sequence[str | Path]
_NO_OPTIONS = ReadOptions()
_built_in_lock = threading.Lock()


@contextlib.contextmanager
def open_log(
    source: Source, options: ReadOptions = _NO_OPTIONS, *, run: Run | None = None, scratch: Path | None = None
) -> Iterator[Log]:
    """Files and frames are imported into a folder under `scratch`, which is removed on exit.

    `run(function, tasks)` yields the tasks' results in order; its workers must all see the files and `scratch`.
    """
    given, name = as_input(source)
    if isinstance(given, Log) and replace(options, skip_invalid=False, assume=()) == _NO_OPTIONS:
        refuse_options_of_files(given, options)
        if run is None or name not in BUILT_IN:
            shadowed = [f"Read the log named “{name}”. For the file, write ./{name}."] * os.path.lexists(name)
            weight = "" if "equal-weights" in options.assume else given.weight
            yield replace(
                given, notes=(*given.notes, *shadowed), weight=weight, assumed=(*given.assumed, *options.assume)
            )
            return
        given = [BUILT_IN[name]]  # other machines cannot see this process's copy
    with TemporaryFolder(scratch) as folder:
        yield build_log(given, options, name, Path(folder).absolute(), run, lasting=False)


def files_read(source: Source, options: ReadOptions = _NO_OPTIONS) -> list[Path]:
    """Every file of the user's or of the store that `open_log` reads. Folders are listed, and no file is opened."""
    given, name = _resolved(source)
    found = [recipes.file_of(options.recipe)] if options.recipe is not None else []
    if given is None:
        found.append(BUILT_IN.get(name) or LOGS.path_of(name))
    elif isinstance(given, list):
        paths = (each.removeprefix("file://") if isinstance(each, str) else each for each in given)
        found += expand([each for each in paths if not is_url(each)], [])
    # What is still a folder is a stored log or a Delta table.
    return [file for path in found for file in (path.rglob("*") if path.is_dir() else [path])]


def as_input(source: Source) -> tuple[Input, str]:
    """What the intake takes, and a name for it."""
    given, name = _resolved(source)
    return named_log(name) if given is None else given, name


def _resolved(source: Any) -> tuple[Frame | list[str | Path] | None, str]:
    """A frame, paths, or None for a stored or built-in log; and the name."""
    if hasattr(source, "__arrow_c_stream__"):
        return source, "frame"
    given, names = list(map(_under_its_present_name, _as_list(source))), log_names()
    named = [each for each in given if isinstance(each, str) and each in names]
    if named and len(given) == 1:
        return None, named[0]
    for name in (each for each in named if not Path(each).exists()):
        raise RichadsError(f"“{name}” is a stored log, which cannot be combined with other logs or files.")
    first = printable(Path(without_secrets(str(given[0]))).name or str(given[0]))
    return given, f"{first} and {len(given) - 1:,} more" if len(given) > 1 else first


def _under_its_present_name(given: str | Path) -> str | Path:
    """A file wins over a log's former name."""
    return given if isinstance(given, Path) or os.path.lexists(given) else stored_logs.present_name(given)


def named_log(name: str) -> Log:
    if name not in BUILT_IN:
        return stored_logs.load(name)
    with _built_in_lock:
        if not _built_in(name)[0].parts[0].ads.exists():  # the system has cleared its temporary files
            _built_in.cache_clear()
        return _built_in(name)[0]


def log_names() -> list[str]:
    return [*BUILT_IN, *stored_logs.stored_names()]


@functools.cache
def _built_in(name: str) -> tuple[Log, TemporaryFolder]:
    folder = TemporaryFolder()
    return build_log([BUILT_IN[name]], _NO_OPTIONS, name, Path(folder.name), None, lasting=False), folder


def _as_list(source: object) -> list[str | Path]:
    given: list[Any] = list(source) if isinstance(source, Sequence) and not isinstance(source, str) else [source]
    if not given or not all(isinstance(each, str | os.PathLike) for each in given):
        raise RichadsError(
            f"A log must be a path, a list of paths, a name, a frame or an Arrow stream, not {source!r:.80}."
        )
    return [each if isinstance(each, str) else Path(each) for each in given]


def import_log(source: Input, name: str, options: ReadOptions = _NO_OPTIONS, *, run: Run | None = None) -> Log:
    """Check a log, and store it under a new name."""
    return stored_logs.add(name, lambda folder: build_log(source, options, name, folder, run, lasting=True))
