"""Flatten nested records, one by one, to a row for each ad."""

import functools
import itertools
import json
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import pyarrow as pa

from richads.errors import RichadsError
from richads.formatting import counted
from richads.logs.intake import bounds, tables
from richads.logs.intake.problems import Question
from richads.logs.intake.schema import names
from richads.logs.intake.tables import ROW, RawTable, Reading
from richads.util.naming import distinct_names

Row = dict[str, Any]
Numbered = Iterator[tuple[int, Any]]
AD_FIELDS = ("bid", "ctr", "space")
OF_ONE_AD = ("ctr", "space")  # a record with one of these is an ad, and its lists are not more ads


def is_records(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(item, dict) for item in value)


def too_deep(label: str) -> RichadsError:
    return RichadsError(f"{label} is nested more than {bounds.RECORD_DEPTH} levels deep, which is the limit.")


def as_json(items: Any) -> str:
    return json.dumps(items, ensure_ascii=False)


class Flattener:
    def __init__(self, reading: Reading) -> None:
        self.label, self.options, self.folder, self.notes, self.preview = reading
        self.without_ads = 0
        self.filled: dict[str, bool] = {}  # the paths so far, in order, and whether each had a value
        self.field_at = functools.cache(functools.partial(names.field_of, mapping=self.options.mapping))
        self.levels = {"advertisers", "bidders", "ads", "creatives"}

    def stage_records(self, records: Numbered) -> RawTable:
        return self.stage(self.batches(itertools.islice(records, bounds.PREVIEW_ROWS if self.preview else None)))

    def stage(self, batches: Iterable[pa.RecordBatch]) -> RawTable:
        try:
            table = tables.stage(self.label, "text", map(self._titled, batches), self.folder)
        except UnicodeError:
            raise RichadsError(f"{self.label} has a \\u escape that is no character.") from None
        # A null in place of a record is no column of its own.
        parents = {path[:end] for path in self.filled for end, letter in enumerate(path) if letter == "."}
        titles = zip(distinct_names(list(self.filled)), self.filled.items(), strict=True)
        kept = [title for title, (path, filled) in titles if filled or path not in parents]
        skipped = f"Skipped {counted(self.without_ads, 'record')} with an empty list of ads or advertisers"
        self.notes += [f"{skipped} in {self.label}."] * bool(self.without_ads)
        return replace(table, schema={title: table.schema[title] for title in kept})

    def _titled(self, batch: pa.RecordBatch) -> pa.RecordBatch:
        """The first column is ROW, and the others are named by their paths."""
        paths = batch.schema.names[1:]
        for path, cells in zip(paths, batch.columns[1:], strict=True):
            self.filled[path] = self.filled.get(path, False) or cells.null_count < len(cells)
        tables.check_width(self.label, len(self.filled))
        titles = dict(zip(self.filled, distinct_names(list(self.filled)), strict=True))
        return batch.rename_columns([ROW, *(titles[path] for path in paths)])

    def batches(self, records: Iterable[tuple[int, Any]]) -> Iterator[pa.RecordBatch]:
        numbered = ((number, row) for number, record in records for row in self._of_record(number, record))
        while batch := list(itertools.islice(numbered, bounds.TEXT_BATCH_ROWS // 4)):
            paths: dict[str, None] = {}
            for _, row in batch:
                if not row.keys() <= paths.keys():
                    paths |= dict.fromkeys(row)
                    tables.check_width(self.label, len(paths))
            cells = [pa.array([row.get(path) for _, row in batch], pa.large_string()) for path in paths]
            yield pa.record_batch([pa.array([number for number, _ in batch], pa.int64()), *cells], [ROW, *paths])

    def is_named(self, path: str) -> bool:
        """By the user, as a list to unnest."""
        return any(f".{path}".casefold().endswith(f".{name}".casefold()) for name in self.options.unnest)

    def _of_record(self, number: int, record: Any) -> Iterator[Row]:
        if not isinstance(record, dict):
            raise RichadsError(f"Record {number} of {self.label} is not a JSON object.")
        return self._rows(record, {}, "", 1)

    def _rows(self, record: Row, inherited: Row, prefix: str, depth: int) -> Iterator[Row]:
        row, lists = dict(inherited), dict[str, list[Any]]()
        self._collect(record, prefix, row, lists, depth)
        if not lists:
            yield row
            return
        if (deeper := self._lists_of_ads(row, lists, depth)) is None:
            self.without_ads += 1
            return
        if len(deeper) > 1:
            raise self._side_by_side(record, prefix, {path: lists[path] for path in deeper})
        for path, items in lists.items():
            if path not in deeper and not (self.options.unnest and (not items or is_records(items))):
                row[path] = as_json(items)
        if not deeper:
            yield row
            return
        self.levels.add(deeper[0].rpartition(".")[2])
        for item in lists[deeper[0]]:
            yield from self._rows(item, row, f"{deeper[0]}.", depth + 1)

    def _lists_of_ads(self, row: Row, lists: dict[str, list[Any]], depth: int) -> list[str] | None:
        """None if the record's ads would be in a list that is empty."""
        nested = [path for path, items in lists.items() if is_records(items)]
        if self.options.unnest:
            named = [path for path in lists if self.is_named(path)]
            return None if named and not any(lists[path] for path in named) else [p for p in named if p in nested]
        deeper = [path for path in nested if any(self._holds_ads(item, f"{path}.", depth) for item in lists[path])]
        if deeper or any(self.field_at(path) in OF_ONE_AD for path in row):
            return deeper
        if not nested and any(not lists[path] and path.rpartition(".")[2] in self.levels for path in lists):
            return None
        return nested if len(nested) == 1 else []

    def _side_by_side(self, record: Row, prefix: str, lists: dict[str, list[Any]]) -> Question:
        above = [key for key in prefix.split(".") if key in self.levels]
        choices = {",".join([*above, *self._way_to_ads(path, items)]): path for path, items in lists.items()}
        first, second, *_ = lists
        question = Question(f"{self.label} has ads in two lists side by side: {first} and {second}.", "unnest", choices)
        question.seen = tuple({*record, *(f"{path}.{key}" for path, items in lists.items() for key in items[0])})
        return question

    def _way_to_ads(self, path: str, items: list[Any]) -> list[str]:
        """The keys of this list, and of those that it holds ads in."""
        row, lists = Row(), dict[str, list[Any]]()
        self._collect(items[0], f"{path}.", row, lists, 1)
        deeper = self._lists_of_ads(row, lists, 1)
        return [path.rpartition(".")[2], *(self._way_to_ads(deeper[0], lists[deeper[0]]) if deeper else [])]

    def _collect(self, record: Row, prefix: str, row: Row, lists: dict[str, list[Any]], depth: int) -> None:
        if depth > bounds.RECORD_DEPTH:
            raise too_deep(self.label)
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
            raise too_deep(self.label)
        for key, value in record.items():
            inner = [value] if isinstance(value, dict) else value if is_records(value) else []
            if self.field_at(prefix + key) in AD_FIELDS or any(
                self._holds_ads(item, f"{prefix}{key}.", depth + 1) for item in inner
            ):
                return True
        return False
