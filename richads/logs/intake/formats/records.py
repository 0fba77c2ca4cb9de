"""Read JSON and JSON Lines, and flatten nested records to a row for each ad. Numbers keep the text they have."""

import contextlib
import itertools
import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import polars as pl

from richads.errors import RichadsError
from richads.logs.intake import bounds, tables
from richads.logs.intake.formats import encoding, fast
from richads.logs.intake.meaning import names
from richads.logs.intake.tables import ROW, Table
from richads.logs.options import ReadOptions
from richads.logs.problems import counted

Row = dict[str, Any]
Numbered = Iterator[tuple[int, Any]]
_IGNORED_LINES = ("//", "#", "```")
_ENVELOPES = ("data", "rows", "records", "results", "items", "auctions")
_AD_FIELDS = {"bid", "ctr", "space"}


def _record(pairs: list[tuple[str, Any]]) -> Row:
    if len(record := dict(pairs)) < len(pairs):
        keys = [key for key, _ in pairs]
        raise ValueError(f"the key “{max(keys, key=keys.count)}” stands twice in one record")
    return record


_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, object_pairs_hook=_record, strict=False)


def is_json(path: Path) -> bool:
    with path.open(encoding="utf-8-sig") as file:
        lines = [line.strip() for line in file.read(2**16).splitlines()]
    start = "".join(line for line in lines if not line.startswith(_IGNORED_LINES)).replace(" ", "")
    return start.startswith(('{"', "{}", "[{", "[]", "[["))


def read_json(path: Path, label: str, options: ReadOptions, folder: Path, preview: bool) -> Table:
    if not _has_record_lines(path, label):
        return _stage(_document(path, label), label, options, folder, preview)
    if not preview and fast.suits(path):
        first = [record for _, record in itertools.islice(_lines(path, label), 1000) if isinstance(record, dict)]
        keys = list(dict.fromkeys(key for record in first for key in record))
        if 0 < len(keys) <= bounds.COLUMNS and all(key.isprintable() for key in keys):
            with contextlib.suppress(fast.Irregular):
                return tables.describe(
                    label, "text", tables.stage(fast.json_frames(path, keys, names.distinct(keys)), folder)
                )
    return _stage(_lines(path, label), label, options, folder, preview)


def read_nested(frames: Iterable[pl.DataFrame], label: str, options: ReadOptions, folder: Path, preview: bool) -> Table:
    """The frames hold text, at whatever depth."""
    records = (record for frame in frames for record in frame.iter_rows(named=True))
    return _stage(enumerate(records, start=1), label, options, folder, preview)


def _content(lines: Iterable[str]) -> Iterator[tuple[int, str]]:
    stripped = enumerate((line.strip().lstrip("\ufeff") for line in lines), start=1)
    return ((number, line) for number, line in stripped if line and not line.startswith(_IGNORED_LINES))


def _has_record_lines(path: Path, label: str) -> bool:
    try:
        first, _ = itertools.islice(_content(encoding.lines(path, label)), 2)
        return isinstance(_DECODER.decode(first[1].removesuffix(",")), dict)
    except (ValueError, RecursionError):
        return False


def _lines(path: Path, label: str) -> Numbered:
    for number, line in _content(encoding.lines(path, label)):
        try:
            yield number, _DECODER.decode(line.removesuffix(","))
        except (ValueError, RecursionError) as error:
            raise _invalid(label, error, number) from None


def _document(path: Path, label: str) -> Numbered:
    """One JSON value, or several in a row. Records are numbered from 1."""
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
    return enumerate((record for value in values for record in _unwrap(value)), start=1)


def _unwrap(value: Any) -> list[Any]:
    """The records in an array, in an envelope such as {"data": [...]}, or in a table that is saved by columns."""
    if isinstance(value, list):
        return value
    if not isinstance(value, dict):
        return [value]
    titles, rows = value.get("columns"), value.get("data")
    if isinstance(titles, list) and isinstance(rows, list):
        keys = names.distinct([*map(str, titles)])
        if all(isinstance(row, list) and len(row) == len(keys) for row in rows):
            return [dict(zip(keys, row, strict=True)) for row in rows]
    columns = [dict(enumerate(each)) if isinstance(each, list) else each for each in value.values()]
    if len(columns) > 2 and all(isinstance(each, dict) and each.keys() == columns[0].keys() for each in columns):
        return [dict(zip(value, (column[key] for column in columns), strict=True)) for key in columns[0]]
    lists = [key for key, each in value.items() if _is_records(each)]
    if len(lists) == 1 and lists[0].casefold() in _ENVELOPES and not any(map(names.recognise, value)):
        return list(value[lists[0]])
    return [value]


def _invalid(label: str, error: Exception, line: int) -> RichadsError:
    if isinstance(error, RecursionError):
        return _too_deep(label)
    return RichadsError(f"{label} is not valid JSON in line {line}: {getattr(error, 'msg', error)}.")


def _too_deep(label: str) -> RichadsError:
    return RichadsError(f"{label} is nested more than {bounds.RECORD_DEPTH} levels deep, which is the limit.")


def _is_records(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(item, dict) for item in value)


@dataclass
class _Flattener:
    label: str
    options: ReadOptions
    without_ads: int = 0
    fields: dict[str, str | None] = field(default_factory=dict)  # by path
    levels: set[str] = field(default_factory=lambda: {"advertisers", "bidders", "ads", "creatives"})

    def rows(self, record: Row, inherited: Row, prefix: str = "", depth: int = 1) -> Iterator[Row]:
        row, lists = dict(inherited), dict[str, list[Any]]()
        self._collect(record, prefix, row, lists, depth)
        if not lists:
            yield row
            return
        nested = [path for path, items in lists.items() if _is_records(items)]
        deeper = [path for path in nested if any(self._holds_ads(item, f"{path}.", depth) for item in lists[path])]
        complete = any(self._field(path) in ("ctr", "space") for path in row)
        if not deeper and not complete:
            deeper = nested if len(nested) == 1 else []
            if not nested and any(not lists[path] and path.rpartition(".")[2] in self.levels for path in lists):
                self.without_ads += 1
                return
        if len(deeper) > 1:
            raise RichadsError(f"{self.label} has ads in two lists side by side: {deeper[0]} and {deeper[1]}.")
        row |= {path: json.dumps(items, ensure_ascii=False) for path, items in lists.items() if path not in deeper}
        if not deeper:
            yield row
            return
        self.levels.add(deeper[0].rpartition(".")[2])
        for item in lists[deeper[0]]:
            yield from self.rows(item, row, f"{deeper[0]}.", depth + 1)

    def _collect(self, record: Row, prefix: str, row: Row, lists: dict[str, list[Any]], depth: int) -> None:
        if depth > bounds.RECORD_DEPTH:
            raise _too_deep(self.label)
        for key, value in record.items():
            if type(value) is str or value is None:
                row[prefix + key] = value
            elif isinstance(value, dict):
                self._collect(value, f"{prefix}{key}.", row, lists, depth + 1)
            elif isinstance(value, list):
                lists[prefix + key] = value
            else:
                row[prefix + key] = "true" if value else "false"

    def _holds_ads(self, record: Row, prefix: str, depth: int) -> bool:
        if depth > bounds.RECORD_DEPTH:
            raise _too_deep(self.label)
        for key, value in record.items():
            inner = [value] if isinstance(value, dict) else value if _is_records(value) else []
            if self._field(prefix + key) in _AD_FIELDS or any(
                self._holds_ads(item, f"{prefix}{key}.", depth + 1) for item in inner
            ):
                return True
        return False

    def _field(self, path: str) -> str | None:
        if path not in self.fields:
            self.fields[path] = names.field_of(path, self.options.mapping)
        return self.fields[path]


def _stage(records: Numbered, label: str, options: ReadOptions, folder: Path, preview: bool) -> Table:
    flattener = _Flattener(label, options)

    def rows() -> Iterator[tuple[int, Row]]:
        for number, record in records:
            if not isinstance(record, dict):
                raise RichadsError(f"Record {number} of {label} is not a JSON object.")
            for row in flattener.rows(record, {}):
                yield number, row

    def frames() -> Iterator[pl.DataFrame]:
        numbered, keys = rows(), dict[str, None]()
        while batch := list(itertools.islice(numbered, 1000 if preview else bounds.TEXT_BATCH_ROWS)):
            for _, row in batch:
                if not row.keys() <= keys.keys():
                    keys |= dict.fromkeys(row)
                    tables.check_width(label, len(keys))
            cells = (pl.Series([row.get(key) for _, row in batch], dtype=pl.String) for key in keys)
            columns = dict(zip(names.distinct(list(keys)), cells, strict=True))
            yield pl.DataFrame({**columns, ROW: [number for number, _ in batch]})
            if preview:
                return

    try:
        files = tables.stage(frames(), folder)
    except UnicodeError:
        raise RichadsError(f"{label} has a \\u escape that is no character.") from None
    skipped = f"Skipped {counted(flattener.without_ads, 'record')} with an empty list of ads or advertisers in {label}."
    return tables.describe(label, "text", files, [skipped] * bool(flattener.without_ads))
