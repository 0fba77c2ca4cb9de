"""Bring files of any format, or a frame, to tables."""

import secrets
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from richads.errors import RichadsError
from richads.logs.intake.formats import encoding, json_records, typed
from richads.logs.intake.formats.delimited import read_delimited
from richads.logs.intake.formats.input_files import File, find_files
from richads.logs.intake.formats.workbooks import read_workbook
from richads.logs.intake.tables import RawTable
from richads.logs.model import Log
from richads.logs.options import ReadOptions
from richads.util.threads import Run


class Frame(Protocol):
    """A frame of Polars or pandas, or any other Arrow stream."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> object: ...


Input = Frame | Log | Sequence[str | Path]


class Reading(NamedTuple):
    file: File
    options: ReadOptions
    work: Path
    preview: bool = False  # the first rows are enough


def read_tables(
    source: Frame | Sequence[str | Path], options: ReadOptions, work: Path, notes: list[str], run: Run
) -> list[RawTable]:
    """Those that have rows."""
    if isinstance(source, Sequence):
        found: list[RawTable] = list(
            run(read_table, [Reading(file, options, work) for file in find_files(source, work, notes)])
        )
    else:
        found = [typed.read_frame(source, options, own_folder(work))]
    notes += [note for table in found for note in table.notes]
    if not any(table.rows for table in found):
        raise empty(found[0])
    notes += [f"{table.label} has no rows." for table in found if not table.rows]
    return [table for table in found if table.rows]


def empty(table: RawTable) -> RichadsError:
    label = table.label.capitalize() if table.label == typed.FRAME else table.label
    return RichadsError(f"{label} is empty{': it has a header but no rows' if table.schema else ''}.")


def own_folder(work: Path) -> Path:
    """A new one, even if the task runs twice."""
    (folder := work / secrets.token_hex(8)).mkdir()
    return folder


def read_table(task: Reading) -> RawTable:
    (path, label, kind, partitions), options, work, preview = task
    folder = own_folder(work)
    notes: list[str] = []
    if kind == "workbook":
        table = read_workbook(path, label, options, folder)
    elif kind == "text":
        path = encoding.to_utf8(path, label, options.encoding, folder, notes)
        read = json_records.read_json if json_records.is_json(path) and not options.separator else read_delimited
        table = read(path, label, options, folder, preview)
    else:
        table = typed.read_typed(task.file, options, folder, preview)
    own = {name.casefold() for name in table.schema}
    partitions = {name: value for name, value in partitions.items() if name.casefold() not in own}
    return replace(table, notes=(*notes, *table.notes), partitions=partitions)
