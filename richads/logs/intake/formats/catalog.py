"""The list of file formats, and reading by it. A new format is one entry and one reader."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa

from richads.errors import RichadsError
from richads.logs.intake.formats import delimited, encoding, json_records, typed, workbooks
from richads.logs.intake.formats.captures.search import stage_findings
from richads.logs.intake.formats.input_files import ZIP_MAGIC, File, find_files, first_bytes
from richads.logs.intake.formats.nesting import Numbered
from richads.logs.intake.problems import having_seen
from richads.logs.intake.tables import RawTable, Reading, own_folder
from richads.logs.options import ReadOptions
from richads.util.threads import Run


class Format(NamedTuple):
    """Content tells a file's format, not its name."""

    name: str  # in lists of what a file may be; empty to leave it out of them
    read: Callable[[Path, Reading], RawTable]
    magic: bytes | tuple[bytes, ...] = b""  # what its files start with
    confirm: Callable[[Path, Reading], bool] = lambda *_: True  # where the start is not enough
    is_text: bool = False  # then it is tried after the others, on the file in UTF-8
    # For a recipe to search, where no table holds them whole.
    records: Callable[[Path, Reading], Numbered] | None = None


# Of the formats that match, the last is taken.
FORMATS = (
    Format("CSV, TSV", delimited.read, is_text=True),
    Format("JSON", json_records.read, confirm=json_records.is_json, is_text=True, records=json_records.records),
    Format("Parquet", typed.read_parquet, b"PAR1"),
    Format("Feather", typed.from_arrow(typed.feather_batches), (b"ARROW1\0", b"FEA1\0")),
    Format("", typed.from_arrow(pa.ipc.open_stream), b"\xff\xff\xff\xff"),
    Format("ORC", typed.from_arrow(typed.orc_batches), b"ORC", typed.ends_as_orc),
    Format("Avro", typed.read_avro, b"Obj\x01", records=typed.avro_records),
    Format("xlsx", workbooks.read, ZIP_MAGIC),  # any other zip file has been unpacked
    Format("", typed.read_delta, confirm=lambda path, _: path.is_dir()),
)


def format_names() -> str:
    *first, last = (each.name for each in FORMATS if each.name)
    return f"{', '.join(first)} or {last}"


def read_tables(
    source: typed.Frame | Sequence[str | Path], options: ReadOptions, work: Path, notes: list[str], run: Run
) -> list[RawTable]:
    """Those that have rows."""
    if isinstance(source, Sequence):
        read = functools.partial(read_table, options=options, work=work)
        found: list[RawTable] = list(run(read, list(find_files(source, work, notes))))
    else:
        reading = Reading(typed.FRAME, options, own_folder(work), notes)
        found = [_searched(typed.read_frame(source, reading), reading)]
    notes += [note for table in found for note in table.notes]
    if not any(table.rows for table in found):
        raise empty(found[0])
    notes += [f"{table.label} has no rows." for table in found if not table.rows]
    return [table for table in found if table.rows]


def empty(table: RawTable) -> RichadsError:
    label = table.label.capitalize() if table.label == typed.FRAME else table.label
    return RichadsError(f"{label} is empty{': it has a header but no rows' if table.schema else ''}.")


def read_table(file: File, options: ReadOptions, work: Path, preview: bool = False) -> RawTable:
    reading = Reading(file.label, options, own_folder(work), [], preview)
    if found := _format_of(file.path, reading, is_text=False):
        table = _read(found, file.path, reading)
    elif (text := encoding.to_utf8(file.path, reading)) and (found := _format_of(text, reading, is_text=True)):
        keys = json_records.keys_in(text)
        try:
            table = replace(_read(found, text, reading), keys=keys)
        except RichadsError as error:
            raise having_seen(error, keys) from None
    else:
        raise RichadsError(f"{file.label} is not a {format_names()} file, nor an archive of them.")
    own = {name.casefold() for name in table.schema}
    partitions = {name: value for name, value in file.partitions.items() if name.casefold() not in own}
    return replace(table, notes=tuple(reading.notes), partitions=partitions)


def _read(form: Format, path: Path, reading: Reading) -> RawTable:
    if reading.options.records and form.records:
        return stage_findings(form.records(path, reading), reading)
    return _searched(form.read(path, reading), reading)


def _searched(table: RawTable, reading: Reading) -> RawTable:
    if not reading.options.records:
        return table
    findings = stage_findings(typed.records_of(table), reading._replace(folder=own_folder(reading.folder)))
    return replace(findings, form="text" if table.form == "typed" else table.form)


def _format_of(path: Path, reading: Reading, is_text: bool) -> Format | None:
    start = b"" if path.is_dir() else first_bytes(path)
    alike = (each for each in reversed(FORMATS) if each.is_text == is_text and start.startswith(each.magic))
    return next((each for each in alike if each.confirm(path, reading)), None)
