"""Flatten nested records, one by one, to a row for each ad."""

import contextlib
import functools
import itertools
import json
import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from typing import Any

import pyarrow as pa

from richads.errors import RichadsError
from richads.formatting import counted
from richads.logs.intake import bounds, tables
from richads.logs.intake.problems import Question, having_seen
from richads.logs.intake.schema import names
from richads.logs.intake.tables import ROW, RawTable, Reading
from richads.logs.options import bid_unit_of
from richads.util.naming import distinct_names

Row = dict[str, Any]
Numbered = Iterator[tuple[int, Any]]
AD_FIELDS = ("bid", "ctr", "space")
_ENCODER = json.JSONEncoder(ensure_ascii=False)
_OF_ADS = ("advertisers", "bidders", "ads", "creatives")


def is_records(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(item, dict) for item in value)


def too_deep(label: str) -> RichadsError:
    return RichadsError(f"{label} is nested more than {bounds.RECORD_DEPTH} levels deep, which is the limit.")


@contextlib.contextmanager
def refusing_half_characters(label: str) -> Iterator[None]:
    try:
        yield
    except UnicodeError:
        raise RichadsError(f"{label} has a \\u escape that is not a valid Unicode character.") from None


def as_json(items: Any) -> str:
    return _ENCODER.encode(items)


def paths_in(value: Any, prefix: str = "") -> list[str]:
    """Of a record's values, through the first item of each list."""
    if prefix.count(".") > bounds.RECORD_DEPTH:
        return []
    if is_records(value):
        return paths_in(value[0], prefix)
    if isinstance(value, dict) and value:
        return [path for key, inner in value.items() for path in paths_in(inner, f"{prefix}{key}.")]
    return [prefix[:-1]] * bool(prefix)


class Flattener:
    def __init__(self, reading: Reading) -> None:
        self.label, self.options, self.folder, self.notes, self.preview = reading
        self.without_ads = 0
        self.filled: dict[str, bool] = {}  # the paths so far, in order, and whether each had a value
        self.field_at = functools.cache(functools.partial(names.field_of, mapping=self.options.mapping))
        self.levels = {*_OF_ADS}  # the keys of the lists that have held ads
        self.is_mentioned = functools.cache(self._is_mentioned)
        self.per_impression = bid_unit_of(self.options) != "click"
        aliases = re.findall(r'(?i)\bas\s+"?(\w+)', self.options.query or "")
        self.supplied = {*self.options.constants, *map(self.field_at, aliases)} & {"ctr", "space"}  # by the user

    def stage_records(self, records: Numbered) -> RawTable:
        return self.stage(self.batches(itertools.islice(records, bounds.PREVIEW_ROWS if self.preview else None)))

    def stage(self, batches: Iterable[pa.RecordBatch]) -> RawTable:
        with refusing_half_characters(self.label):
            table = tables.stage(self.label, "text", map(self._titled, batches), self.folder)
        # A null in place of a record is no column of its own.
        parents = {path[:end] for path in self.filled for end, letter in enumerate(path) if letter == "."}
        titles = zip(distinct_names(list(self.filled)), self.filled.items(), strict=True)
        kept = [title for title, (path, filled) in titles if filled or path not in parents]
        if self.without_ads:
            skipped = counted(self.without_ads, "record")
            self.notes.append(f"Skipped {skipped} with an empty list of ads or advertisers in {self.label}.")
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

    def _is_mentioned(self, path: str) -> bool:
        """The user's query or mapping reaches into this list."""
        said = " ".join([self.options.query or "", *self.options.mapping.values()])
        return bool(re.search(rf"(?i)(?<!\w){re.escape(path.rpartition('.')[2])}\.", said))

    def signs_of_ads(self, paths: Collection[str]) -> set[str]:
        """The fields that show a list to hold the ads of a record with these values. A whole ad has none."""
        own = {*map(self.field_at, paths), *self.supplied}
        bid = next((path for path in paths if self.field_at(path) == "bid"), None)
        if bid and {"advertiser_id", "space"} <= own and ("ctr" in own or self.per_impression or names.says_cpm(bid)):
            return set()
        return {"bid", *({"ctr", "space"} - own)}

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
        signs = self.signs_of_ads(row)
        deeper = [path for path in nested if self._holds_ads(path, lists[path], signs, depth)]
        if deeper or {*map(self.field_at, row)} & {"ctr", "space"}:
            return deeper
        if not (mentioned := any(map(self.is_mentioned, lists))) and not signs:
            return []
        if not nested and any(not lists[path] and path.rpartition(".")[2] in self.levels for path in lists):
            return None
        # Ads whose keys are not known yet. Without a query, the user has still to map them.
        by_pattern = re.search(r"(?i)\bcolumns\s*\(", self.options.query or "")
        wanted = mentioned or by_pattern or not self.options.query
        return nested if len(nested) == 1 and (wanted or nested[0].endswith(_OF_ADS)) else []

    def _side_by_side(self, record: Row, prefix: str, lists: dict[str, list[Any]]) -> Question:
        above = [key for key in prefix.split(".") if key in self.levels]
        choices = {",".join([*above, *self._way_to_ads(path, items)]): path for path, items in lists.items()}
        first, second, *_ = lists
        question = Question(f"{self.label} has ads in two lists side by side: {first} and {second}.", "unnest", choices)
        return having_seen(question, paths_in(record, prefix))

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

    def _holds_ads(self, path: str, items: list[Any], signs: set[str], depth: int) -> bool:
        def has(fields: Collection[str]) -> bool:
            return any(self._has_field(fields, item, f"{path}.", depth) for item in items)

        named = path.endswith(_OF_ADS)
        if self.is_mentioned(path) or (signs and named):
            return has(AD_FIELDS)
        if signs:
            return has(signs)
        # Beside a whole ad, it takes a rival's bids, or ads by name, to make more.
        return has(["bid", "ctr"]) if named else has(["bid"]) and has(["advertiser_id"])

    def _has_field(self, fields: Collection[str], record: Row, prefix: str, depth: int) -> bool:
        if depth > bounds.RECORD_DEPTH:
            raise too_deep(self.label)
        for key, value in record.items():
            inner = [value] if isinstance(value, dict) else value if is_records(value) else []
            if self.field_at(prefix + key) in fields:
                return True
            if any(self._has_field(fields, item, f"{prefix}{key}.", depth + 1) for item in inner):
                return True
        return False
