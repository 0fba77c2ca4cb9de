"""Read JSON, JSON Lines, and a logger's lines that hold JSON."""

import ast
import codecs
import contextlib
import functools
import glob
import itertools
import json
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import msgspec
import pyarrow as pa

from richads.errors import RichadsError
from richads.formatting import counted
from richads.logs.intake import bounds
from richads.logs.intake.cells import supported
from richads.logs.intake.formats import encoding
from richads.logs.intake.formats.input_files import first_bytes
from richads.logs.intake.formats.nesting import Numbered, stage_flat, too_deep
from richads.logs.intake.schema import names
from richads.logs.intake.tables import ROW, RawTable, Reading, check_width, numbered
from richads.logs.options import ID_FIELDS
from richads.util.json_files import without_repeats
from richads.util.naming import distinct_names

_ENVELOPES = ("data", "rows", "records", "results", "items", "auctions")
_START = re.compile(rb'(?:\xef\xbb\xbf)?\s*(?:\{\s*["}]|\[\s*[\[\]{])')
# Of a record, of a list of them, or of either in quotes.
_START_IN_TEXT = re.compile(r'(?:\[\s*)?\{\s*"(?!")|"\[?\{\\"')
_HEADER = re.compile(r'[\w." -]+(?:[,;\t|][\w." -]*)+')
_NAN = re.compile(rb"NaN(?<=[: ]NaN)[,} ]")
_HALF_AN_EMOJI = re.compile(r"\\u[dD][89abAB]\w\w(?!\\+u[dD][c-fC-F])")  # where JavaScript has cut a text short
_NOT_BLANK = re.compile(r"\S")
_LINES = re.compile(rb"\{[^\n]*\}\s*\n\s*\{")
_FILE = "$path, format='newline_delimited', compression='uncompressed', hive_partitioning=false"
_RECORDS = f"read_json_objects({_FILE})"
_STRICTLY = f"SELECT struct_pack(*COLUMNS(*)) FROM read_json({_FILE}, columns=$shape)"  # it sees a key twice
_LOOSELY = f"SELECT json_transform(json, $shape) FROM {_RECORDS}"  # it takes [] for an empty record, as PHP writes it
# Of one record of each kind. Where optional keys make very many kinds, DuckDB merges most of them itself.
_STRUCTURES = f"""SELECT json_group_structure(example) FROM (
    SELECT json_structure(json) AS kind, first(json) AS example FROM {_RECORDS} GROUP BY kind ORDER BY kind
) GROUP BY hash(kind) % 4096 ORDER BY max(len(kind)) DESC, max(kind)"""
_OF_NUMBERS = "DOUBLE", "BIGINT", "UBIGINT", "NULL"
_DECODER = json.JSONDecoder(
    strict=False, parse_constant={"Infinity": "inf", "-Infinity": "-inf"}.get, object_pairs_hook=without_repeats
)


def is_json(path: Path, keys: Iterable[str], reading: Reading) -> bool:
    """A table may have JSON in a cell too. A header shows that, or several cells before JSON that holds no log."""
    start, options = first_bytes(path, 2**16), reading.options
    if options.separator or b"{" not in start or _START.match(start):
        return not options.separator and bool(_START.match(start))
    lines = [entry for _, entry in _entries(start.decode("utf-8-sig", "ignore").splitlines())]
    if options.columns or _HEADER.fullmatch(lines[0]):
        return False
    prefixes = [line[: found.start()] for line in lines if (found := _START_IN_TEXT.search(line))]
    cells = any(re.search("[,;\t].*[,;\t]", each) for each in (lines[0].partition("{")[0], *prefixes[:1]))
    has_the_fields = len({names.field_of(key, options.mapping) for key in keys} - {None}) >= 3
    return bool(prefixes) and (bool(options.records) or has_the_fields or not cells)


def keys_in(path: Path) -> tuple[str, ...]:
    """In the file's start, also where the JSON is a cell or a text."""
    start = first_bytes(path, 2**20)
    return tuple(map(bytes.decode, {*re.findall(rb'"(\w+)\\*"+ ?:', start)})) if b"{" in start else ()


def read(path: Path, reading: Reading) -> RawTable:
    """DuckDB reads plain JSON Lines. Python writes anything else as that first, and names a faulty line."""
    import duckdb

    if not reading.preview and _is_plain(path, reading.label):
        with contextlib.suppress(duckdb.Error, OSError):
            return stage_flat(_batches(_STRICTLY, path, reading), reading)
    with (lines := reading.folder / "lines").open("wb") as file:
        for number, each in itertools.islice(records(path, reading), bounds.PREVIEW_ROWS if reading.preview else None):
            file.write(msgspec.json.encode({ROW: number, **each} if isinstance(each, dict) else each) + b"\n")
    try:
        return stage_flat(_batches(_LOOSELY, lines, reading), reading)
    except duckdb.Error as error:
        cause = str(error).partition("\n")[0].split(": ", 1)[-1]
        raise RichadsError(f"Cannot read {reading.label}: {cause}") from None


def _is_plain(path: Path, label: str) -> bool:
    """DuckDB does not count blank lines, and would read the NaN that Python writes for a missing value as a word."""
    start = first_bytes(path, 2**22)
    is_lines = _LINES.match(start) and not re.search(rb"\n\s*\n.", start)
    return bool(is_lines) and not any(map(_NAN.search, encoding.blocks(path, 2**22, label)))


@functools.cache
def _database() -> Any:
    import duckdb

    return duckdb.connect(config={"autoinstall_known_extensions": False, "temp_directory": ""})


def _batches(query: str, path: Path, reading: Reading) -> Iterator[pa.RecordBatch]:
    with _database().cursor() as cursor:
        file = {"path": glob.escape(str(path))}
        if not (found := [json.loads(each) for (each,) in cursor.execute(_STRUCTURES, file).fetchall()]):
            return
        if not isinstance(shape := _merged(found, "", reading), dict):
            raise RichadsError(f"{reading.label} has a record that is not a JSON object.")
        given: Any = json.dumps(shape | {ROW: "BIGINT"} if ROW in shape else shape)
        if query == _STRICTLY:  # which takes it as the columns' types
            (kind,) = cursor.sql("SELECT json_transform('{}', $shape)", params={"shape": given}).types
            given = {name: str(each) for name, each in kind.children}
        rows = cursor.sql(query, params=file | {"shape": given})
        batches = (pa.record_batch(supported(each[0])) for each in rows.to_arrow_reader(2**15))
        yield from batches if ROW in shape else numbered(batches)


def _merged(shapes: list[Any], path: str, reading: Reading) -> Any:
    """One for all, with text for any value but a decimal. What fits none is one cell, unless it has fields."""
    if path.count(".") > bounds.RECORD_DEPTH:
        raise too_deep(reading.label)
    filled = [each for each in shapes if each not in ("NULL", "JSON", ["NULL"])]  # DuckDB calls {} JSON
    if filled and all(isinstance(each, list) for each in filled):
        return [_merged([each[0] for each in filled], path, reading)]
    keys = list(dict.fromkeys(key for each in filled if isinstance(each, dict) for key in each))
    check_width(reading.label, len(keys) - 1)
    if keys and all(isinstance(each, dict) for each in filled) and len({*map(str.lower, keys)} - {""}) == len(keys):
        return {key: _merged([each[key] for each in filled if key in each], f"{path}.{key}", reading) for key in keys}
    inner = re.findall(r'"([^"]*)":', json.dumps(filled, ensure_ascii=False))
    fields = {names.field_of(key, reading.options.mapping) for key in inner}
    if (keys and not path) or fields - {None, "space", *ID_FIELDS}:  # any log that lacks those is refused
        where = f"under {path[1:]} in {reading.label}" if path else f"of {reading.label}"
        raise RichadsError(
            f"The records {where} differ in form: some are lists, objects or plain values where others are not, or "
            f"their keys differ only in case ({names.listing(inner)}). Make them alike."
        )
    return "DOUBLE" if "DOUBLE" in shapes and all(each in _OF_NUMBERS for each in shapes) else "VARCHAR"


def records(path: Path, reading: Reading) -> Numbered:
    """As Python's values, numbered by their lines, or in one document from 1."""
    label, start = reading.label, first_bytes(path, 2**22)
    if not _START.match(start):
        yield from _after_prefixes(path, reading)
    elif _LINES.match(start.removeprefix(codecs.BOM_UTF8).lstrip()):
        lines = (line for block in encoding.blocks(path, 2**20, label) for line in block.splitlines())
        yield from ((n, value) for n, line in enumerate(lines, start=1) for value in _decoded(line, label, n))
    elif path.stat().st_size > bounds.WHOLE_FILE_BYTES:
        raise RichadsError(f"{label} is over 1 GB, the limit for one JSON document. Save it as JSON Lines.")
    else:
        values = _decoded(path.read_bytes(), label, 1)
        yield from enumerate((each for value in values for each in _unwrap(value, bool(reading.options.records))), 1)


def _decoded(block: bytes, label: str, first_line: int) -> Iterator[Any]:
    text, position = _HALF_AN_EMOJI.sub(r"\\ufffd", block.decode("utf-8-sig")), 0
    while start := _NOT_BLANK.search(text, position):
        try:
            value, position = _DECODER.raw_decode(text, start.start())
        except RecursionError:
            raise too_deep(label) from None
        except ValueError as error:
            line = first_line + text.count("\n", 0, getattr(error, "pos", start.start()))
            raise RichadsError(f"{label} is not valid JSON in line {line}: {getattr(error, 'msg', error)}.") from None
        yield value


def _unwrap(value: Any, searched: bool) -> list[Any]:
    """The records in an array, in an envelope such as {"data": [...]}, under their ids, or in a table by columns."""
    if not isinstance(value, dict):
        return value if isinstance(value, list) else [value]
    titles, rows = value.get("columns"), value.get("data")
    if isinstance(titles, list) and isinstance(rows, list):
        keys = distinct_names([*map(str, titles)])
        if all(isinstance(row, list) and len(row) == len(keys) for row in rows):
            return [dict(zip(keys, row, strict=True)) for row in rows]
    inner = {key: each for key, each in value.items() if isinstance(each, list | dict)}
    has_values = any(each is not None for key, each in value.items() if key not in inner)
    if inner and not has_values and all(re.search("[0-9]|^.{16}", key) for key in value):
        listed = {key: each if isinstance(each, list) else [each] for key, each in inner.items()}
        if all(isinstance(record, dict) for each in listed.values() for record in each):
            return [
                record if searched else {names.KEY: key, **record} for key, each in listed.items() for record in each
            ]
    columns = [dict(enumerate(each)) if isinstance(each, list) else each for each in inner.values()]
    is_a_table = len(columns) == len(value) > 2 and all(each.keys() == columns[0].keys() for each in columns)
    if is_a_table and all(str(key).isdigit() for key in columns[0]):
        return [dict(zip(value, (column[key] for column in columns), strict=True)) for key in columns[0]]
    envelopes = [key for key in inner if key.casefold() in _ENVELOPES]
    lists = [key for key, each in inner.items() if each and isinstance(each, list) and isinstance(each[0], dict)]
    if len(envelopes) == 1 and set(lists) <= set(envelopes) and not any(map(names.recognise, value)):
        return _unwrap(value[envelopes[0]], searched) if lists or not searched else [value]
    return [value]


def values_in(text: str, with_prefixes: bool = False) -> list[Any]:
    """The JSON records among other words. One that is broken raises a ValueError.

    `with_prefixes`, each is wrapped in the words before it, which may name an event or hold pairs like bidder=a.
    """
    if text.startswith(("{'", "[{'")):  # as pandas writes a record in a cell
        try:
            text = json.dumps(ast.literal_eval(text))
        except (SyntaxError, TypeError) as error:
            raise ValueError(error.args[0]) from None
    text, values, position = _HALF_AN_EMOJI.sub(r"\\ufffd", text), list[Any](), 0
    while start := _START_IN_TEXT.search(text, position):
        prefix = text[position : start.start()]
        value, position = _DECODER.raw_decode(text, start.start())
        found = values_in(value) if isinstance(value, str) else value if isinstance(value, list) else [value]
        pairs = dict(re.findall(r'(\w+)="?([^\s",]+)', prefix)) if with_prefixes else {}
        values += [pairs | {"prefix": prefix, "record": found}] if with_prefixes and prefix else found
    return values


def _entries(lines: Iterable[str]) -> Iterator[tuple[int, str]]:
    """A logger's lines. Indented JSON, up to its closing bracket, belongs to the line that it starts in."""
    numbered = enumerate(lines, start=1)
    for number, line in numbered:
        entry = [line.strip()]
        for _, further in numbered if entry[0].endswith(("{", "[")) else ():
            entry.append(further.strip())
            if not further.startswith((" ", "\t")):
                break
        if entry[0]:
            yield number, " ".join(entry)


def _after_prefixes(path: Path, reading: Reading) -> Numbered:
    others = 0
    with path.open(encoding="utf-8-sig") as file:
        for number, line in _entries(file):
            try:
                values = values_in(line, with_prefixes=bool(reading.options.records))
            except (ValueError, RecursionError) as error:
                raise RichadsError(f"{reading.label} is not valid JSON in line {number}: {error}.") from None
            others += not values
            yield from ((number, value) for value in values)
    skipped = f", and skipped {counted(others, 'line')} without JSON" if others else ""
    reading.notes.append(f"Read the JSON after each line's prefix in {reading.label}{skipped}.")
