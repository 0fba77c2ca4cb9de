"""Read JSON, JSON Lines, and a logger's lines that hold JSON. Numbers keep the text they have."""

import ast
import contextlib
import functools
import itertools
import json
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa

from richads.errors import RichadsError
from richads.formatting import counted
from richads.logs.intake import bounds
from richads.logs.intake.formats import encoding, fast, regular_records
from richads.logs.intake.formats.input_files import first_bytes
from richads.logs.intake.formats.nesting import Flattener, Numbered, is_records, too_deep
from richads.logs.intake.schema import names
from richads.logs.intake.tables import RawTable, Reading
from richads.util.json_files import without_repeats
from richads.util.naming import distinct_names

_IGNORED_LINES = ("//", "#", "```")
_ENVELOPES = ("data", "rows", "records", "results", "items", "auctions")
# Of a record, of a list of them, or of either in quotes.
_START_IN_TEXT = re.compile(r'(?:\[\s*)?\{\s*"(?!")|"\[?\{\\"')
_HEADER = re.compile(r'[\w." -]+(?:[,;\t|][\w." -]*)+')

_AS_WRITTEN: dict[str, Any] = {"parse_float": str, "parse_int": str, "parse_constant": str}
_DECODER = json.JSONDecoder(**_AS_WRITTEN, object_pairs_hook=without_repeats, strict=False)


def is_json(path: Path, reading: Reading) -> bool:
    return not reading.options.separator and (_starts_as_json(path) or _has_prefixes(path, reading))


def _first_lines(path: Path) -> list[str]:
    with path.open(encoding="utf-8-sig") as file:
        return file.read(2**16).splitlines()


def _starts_as_json(path: Path) -> bool:
    start = "".join(line for _, line in _content(_first_lines(path)))
    return start.replace(" ", "").startswith(('{"', "{}", "[{", "[]", "[["))


def _has_prefixes(path: Path, reading: Reading) -> bool:
    """A table may have JSON in a cell too. A header shows that, or without a recipe, several cells before it."""
    lines = [entry for _, entry in _entries(_first_lines(path))]
    if not lines or reading.options.columns or _HEADER.fullmatch(lines[0]):
        return False
    prefixes = [line[: start.start()] for line in lines if (start := _START_IN_TEXT.search(line))]
    cells = any(re.search("[,;\t].*[,;\t]", each) for each in (lines[0].partition("{")[0], *prefixes[:1]))
    return bool(prefixes) and (bool(reading.options.records) or not cells)


def keys_in(path: Path) -> tuple[str, ...]:
    """In the file's start, also where the JSON is a cell or a text."""
    start = first_bytes(path, 2**20)
    return tuple(map(bytes.decode, {*re.findall(rb'"(\w+)\\*"+ ?:', start)})) if b"{" in start else ()


def values_in(text: str, with_prefixes: bool = False) -> list[Any]:
    """The JSON records among other words. One that is broken raises a ValueError.

    `with_prefixes`, each is wrapped in the words before it, which may name an event or hold pairs like bidder=a.
    """
    if text.startswith(("{'", "[{'")):  # as pandas writes a record in a cell
        try:
            text = json.dumps(ast.literal_eval(text))
        except (SyntaxError, TypeError) as error:
            raise ValueError(error.args[0]) from None
    values, position = list[Any](), 0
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


def records(path: Path, reading: Reading) -> Numbered:
    if not _starts_as_json(path):
        return _after_prefixes(path, reading)
    if not _has_record_lines(path, reading.label):
        return _document(path, reading)
    return _decoded(encoding.lines(path, reading.label), reading.label)


def read(path: Path, reading: Reading) -> RawTable:
    if not reading.preview and fast.suits(path) and _has_record_lines(path, reading.label):
        flattener = Flattener(reading)
        with contextlib.suppress(fast.Irregular):
            return flattener.stage(_by_blocks(path, flattener))
    return Flattener(reading).stage_records(records(path, reading))


def _after_prefixes(path: Path, reading: Reading) -> Numbered:
    others = 0
    for number, line in _entries(encoding.lines(path, reading.label)):
        try:
            values = values_in(line, with_prefixes=bool(reading.options.records))
        except (ValueError, RecursionError) as error:
            raise _invalid(reading.label, error, number) from None
        others += not values
        yield from ((number, value) for value in values)
    skipped = f", and skipped {counted(others, 'line')} without JSON" * bool(others)
    reading.notes.append(f"Read the JSON after each line's prefix in {reading.label}{skipped}.")


def _by_blocks(path: Path, flattener: Flattener) -> Iterator[pa.RecordBatch]:
    """The first lines are read one by one, and show the records' shape. So is each block that departs from it."""
    shape, above = regular_records.Shape(), 0
    for block in _first_lines_apart(fast.blocks(path, fast.BLOCK_BYTES // 2)):
        try:
            if (known := shape.as_type()) is None or not (plan := regular_records.plan_for(known, flattener)):
                raise fast.Irregular
            regular = fast.json_records(block, known)
        except fast.Irregular:
            lines = re.split("\r\n?|\n", block.decode())[:-1]
            yield from flattener.batches(shape.learning(_decoded(lines, flattener.label, above)))
            above += len(lines)
            continue
        yield regular_records.flatten(regular, above, plan, flattener, functools.partial(_decoded_at, block))
        above += len(regular)


def _first_lines_apart(blocks: Iterator[bytearray]) -> Iterator[bytearray]:
    for block in itertools.islice(blocks, 1):
        cut = block.find(b"\n", fast.FROM_BYTES // 4) + 1
        yield from filter(None, (block[:cut], block[cut:]))
    yield from blocks


def _decoded_at(block: bytearray, positions: list[int]) -> list[Any]:
    lines = block.split(b"\n")
    return [_DECODER.decode(lines[position].decode()) for position in positions]


def _content(lines: Iterable[str], above: int = 0) -> Iterator[tuple[int, str]]:
    stripped = enumerate((line.strip().lstrip("\ufeff") for line in lines), start=above + 1)
    return ((number, line) for number, line in stripped if line and not line.startswith(_IGNORED_LINES))


def _has_record_lines(path: Path, label: str) -> bool:
    try:
        first, _ = itertools.islice(_content(encoding.lines(path, label)), 2)
        return isinstance(_DECODER.decode(first[1].removesuffix(",")), dict)
    except (ValueError, RecursionError):
        return False


def _decoded(lines: Iterable[str], label: str, above: int = 0) -> Numbered:
    for number, line in _content(lines, above):
        try:
            yield number, _DECODER.decode(line.removesuffix(","))
        except (ValueError, RecursionError) as error:
            raise _invalid(label, error, number) from None


def _document(path: Path, reading: Reading) -> Numbered:
    """One JSON value, or several in a row. Records are numbered from 1."""
    label, searched = reading.label, bool(reading.options.records)
    if path.stat().st_size > bounds.WHOLE_FILE_BYTES:
        raise RichadsError(f"{label} is over 1 GB, the limit for one JSON document. Save it as JSON Lines.")
    lines = path.read_text(encoding="utf-8-sig").split("\n")
    text = "\n".join("" if line.lstrip().startswith(_IGNORED_LINES) else line for line in lines)
    values, position = [], 0
    try:
        while (position := json.decoder.WHITESPACE.match(text, position).end()) < len(text):  # type: ignore[attr-defined]
            value, position = _DECODER.raw_decode(text, position)
            values.append(value)
    except (ValueError, RecursionError) as error:
        raise _invalid(label, error, getattr(error, "lineno", 1)) from None
    return enumerate((record for value in values for record in _unwrap(value, searched)), start=1)


def _unwrap(value: Any, searched: bool) -> list[Any]:
    """The records in an array, in an envelope such as {"data": [...]}, or in a table that is saved by columns."""
    if isinstance(value, list):
        return value
    if not isinstance(value, dict):
        return [value]
    titles, rows = value.get("columns"), value.get("data")
    if isinstance(titles, list) and isinstance(rows, list):
        keys = distinct_names([*map(str, titles)])
        if all(isinstance(row, list) and len(row) == len(keys) for row in rows):
            return [dict(zip(keys, row, strict=True)) for row in rows]
    columns = [dict(enumerate(each)) if isinstance(each, list) else each for each in value.values()]
    alike = len(columns) > 2 and all(isinstance(each, dict) and each.keys() == columns[0].keys() for each in columns)
    # Records under their ids look like a table by columns. A recipe finds them where they are.
    if alike and not (searched and not all(str(key).isdigit() for key in columns[0])):
        return [dict(zip(value, (column[key] for column in columns), strict=True)) for key in columns[0]]
    lists = [key for key, each in value.items() if is_records(each)]
    if len(lists) == 1 and lists[0].casefold() in _ENVELOPES and not any(map(names.recognise, value)):
        return list(value[lists[0]])
    return [value]


def _invalid(label: str, error: Exception, line: int) -> RichadsError:
    if isinstance(error, RecursionError):
        return too_deep(label)
    return RichadsError(f"{label} is not valid JSON in line {line}: {getattr(error, 'msg', error)}.")
