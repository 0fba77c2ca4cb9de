"""Bring files of any format, or a frame, to tables."""

import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl
import pyarrow.parquet as pq

from richads.errors import RichadsError
from richads.logs.intake import tables
from richads.logs.intake.formats import encoding, records
from richads.logs.intake.formats.delimited import read_delimited
from richads.logs.intake.formats.sheets import read_workbook
from richads.logs.intake.formats.sources import File, find_files
from richads.logs.intake.tables import Table
from richads.logs.options import ReadOptions
from richads.tasks import Run

Input = pl.DataFrame | Sequence[str | Path]


class Reading(NamedTuple):
    file: File
    options: ReadOptions
    work: Path
    preview: bool = False  # the first rows are enough


def read_tables(source: Input, options: ReadOptions, work: Path, notes: list[str], run: Run) -> list[Table]:
    """Those that have rows."""
    files = [_saved(source, work)] if isinstance(source, pl.DataFrame) else find_files(source, work, notes)
    found: list[Table] = list(run(read_table, [Reading(file, options, work) for file in files]))
    notes += [note for table in found for note in table.notes]
    if not any(table.rows for table in found):
        raise empty(found[0])
    notes += [f"{table.label} has no rows." for table in found if not table.rows]
    return [table for table in found if table.rows]


def empty(table: Table) -> RichadsError:
    return RichadsError(f"{table.label} is empty{': it has a header but no rows' if table.schema else ''}.")


def read_table(task: Reading) -> Table:
    (path, label, kind, partitions), options, work, preview = task
    folder = Path(tempfile.mkdtemp(dir=work))  # its own, even if the task runs twice
    notes: list[str] = []
    if kind == "parquet":
        table = tables.describe(label, "typed", [path])
        if any(map(_holds_records, table.schema.values())):
            table = records.read_nested(_frames(path, label), label, options, folder, preview)
    elif kind == "workbook":
        table = read_workbook(path, label, options, folder)
    else:
        path = encoding.to_utf8(path, label, options.encoding, folder, notes)
        read = records.read_json if records.is_json(path) else read_delimited
        table = read(path, label, options, folder, preview)
    own = {name.casefold() for name in table.schema}
    partitions = {name: value for name, value in partitions.items() if name.casefold() not in own}
    return replace(table, notes=(*notes, *table.notes), partitions=partitions)


def _saved(frame: pl.DataFrame, work: Path) -> File:
    if unfit := [name for name, dtype in frame.schema.items() if dtype == pl.Object]:
        raise RichadsError(f"The column “{unfit[0]}” holds Python objects. Convert it to text or numbers.")
    if frame.is_empty():
        raise RichadsError("The frame is empty.")
    plain = frame.with_columns(pl.col(pl.Categorical, pl.Enum, pl.Int128).cast(pl.String))
    return File(tables.stage([plain], work)[0], "the frame", "parquet", {})


def _holds_records(dtype: Any) -> bool:
    return _holds_records(dtype.inner) if isinstance(dtype, pl.List | pl.Array) else isinstance(dtype, pl.Struct)


def _frames(path: Path, label: str) -> Iterator[pl.DataFrame]:
    with tables.reading(label), pq.ParquetFile(path) as file:
        for batch in file.iter_batches(2_000):
            frame = pl.DataFrame(batch)
            yield pl.DataFrame([cells.cast(_as_text(cells.dtype)) for cells in frame])


def _as_text(dtype: Any) -> Any:
    if isinstance(dtype, pl.Struct):
        return pl.Struct({field.name: _as_text(field.dtype) for field in dtype.fields})
    return pl.List(_as_text(dtype.inner)) if isinstance(dtype, pl.List | pl.Array) else pl.String
