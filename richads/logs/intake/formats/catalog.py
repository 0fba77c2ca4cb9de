"""The list of file formats, and reading by it. A new format is one entry and one reader."""

import functools
import hashlib
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from richads.errors import RichadsError
from richads.logs.intake.formats import delimited, encoding, json_records, typed, workbooks
from richads.logs.intake.formats.captures import search
from richads.logs.intake.formats.input_files import File, find_files, first_bytes
from richads.logs.intake.problems import Question, assuming, having_seen
from richads.logs.intake.tables import RawTable, Reading, own_folder, refusing_damage
from richads.logs.options import ReadOptions
from richads.util.threads import Run

FORMAT_NAMES = "CSV, TSV, JSON, Parquet, Feather, ORC, Avro or xlsx"
# Content tells a file's format, not its name: here, what it starts with. Any other file is text.
_READERS: dict[bytes, Callable[[Path, Reading], RawTable]] = {
    rb"PAR1": typed.read_parquet,
    rb"ARROW1\0": typed.read_feather,
    rb"\xff\xff\xff\xff": typed.read_stream,
    rb"(?s)ORC.*[\0-\x08]": typed.read_orc,  # a header may start with ORC too
    rb"Obj\x01": typed.read_avro,
    rb"PK[\x03\x05]": workbooks.read,  # any other zip file has been unpacked
}
_UNREAD = {
    rb"(?s).{8}DUCK|SQLite format 3": "a database. Export its table as Parquet or CSV, or query it in Python",
    rb"\xd0\xcf\x11\xe0": "an old or password-protected workbook. Save it as plain xlsx or CSV",
    rb"FEA1\0": "in Feather's first version. Save it again",
}


def read_tables(
    source: typed.Frame | Sequence[str | Path], options: ReadOptions, work: Path, notes: list[str], run: Run
) -> list[RawTable]:
    """Those that have rows."""
    if isinstance(source, Sequence):
        files = list(find_files(source, options, work, notes))
        if options.records:
            search.check_size(file.path for file in files)
        found: list[RawTable] = list(run(functools.partial(read_table, options=options, work=work), files))
        if not options.repeats:  # which would merge a file with its copy
            found = _without_copies(files, found, options, notes)
    else:
        reading = Reading(typed.FRAME, options, own_folder(work), notes)
        with refusing_damage(typed.FRAME):
            found = [_searched(typed.read_frame(source, reading), reading)]
    notes += [note for table in found for note in table.notes]
    if not any(table.rows for table in found):
        raise empty(found[0])
    notes += [f"{table.label} has no rows." for table in found if not table.rows]
    return [table for table in found if table.rows]


def _without_copies(files: list[File], found: list[RawTable], options: ReadOptions, notes: list[str]) -> list[RawTable]:
    sizes, firsts, kept = Counter(file.path.stat().st_size for file in files), dict[object, RawTable](), []
    for (path, _, partitions), table in zip(files, found, strict=True):
        content: object = path
        if table.rows and path.is_file() and sizes[path.stat().st_size] > 1:
            with path.open("rb") as file:
                content = hashlib.file_digest(file, "sha256").digest(), *partitions.items()
        if (first := firsts.setdefault(content, table)) is table:
            kept.append(table)
        elif "copies" in options.assume:
            notes.append(f"Skipped {table.label}, which is a copy of {first.label}.")
        else:
            raise Question(f"{first.label} and {table.label} are the same file twice.", assuming("copies"))
    return kept


def empty(table: RawTable) -> RichadsError:
    label = table.label.capitalize() if table.label == typed.FRAME else table.label
    return RichadsError(f"{label} is empty{': it has a header but no rows' if table.schema else ''}.")


def read_table(file: File, options: ReadOptions, work: Path, preview: bool = False, is_log: bool = True) -> RawTable:
    reading = Reading(file.label, options, own_folder(work), [], preview, is_log)
    with refusing_damage(file.label):
        table = _read(file.path, reading)
    own = {name.casefold() for name in table.schema}
    partitions = {name: value for name, value in file.partitions.items() if name.casefold() not in own}
    return replace(table, notes=tuple(reading.notes), partitions=partitions)


def _read(path: Path, reading: Reading) -> RawTable:
    if path.is_dir():
        return _searched(typed.read_delta(path, reading), reading)
    start = first_bytes(path)
    if read := next((each for magic, each in _READERS.items() if re.match(magic, start)), None):
        return _searched(read(path, reading), reading)
    what = next((each for magic, each in _UNREAD.items() if re.match(magic, start)), None)
    if what or not (text := encoding.to_utf8(path, reading)):
        raise RichadsError(f"{reading.label} is {what or f'not a {FORMAT_NAMES} file, nor an archive of them'}.")
    keys = json_records.keys_in(text)
    try:
        return replace(_read_text(text, keys, reading), keys=keys)
    except RichadsError as error:
        raise having_seen(error, keys) from None


def _read_text(path: Path, keys: tuple[str, ...], reading: Reading) -> RawTable:
    if not json_records.is_json(path, keys, reading):
        return _searched(delimited.read(path, reading), reading)
    if reading.options.records:
        return search.stage_findings(json_records.records(path, reading), reading)
    return json_records.read(path, reading)


def _searched(table: RawTable, reading: Reading) -> RawTable:
    if not reading.options.records:
        return table
    findings = search.stage_findings(typed.records_of(table), reading._replace(folder=own_folder(reading.folder)))
    return replace(findings, form="text" if table.form == "typed" else table.form)
