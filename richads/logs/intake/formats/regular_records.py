"""Flatten nested records of one shape many at once, to the rows that `Flattener` would give one by one."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc

from richads.logs.intake import bounds, tables
from richads.logs.intake.formats.nesting import Flattener, Numbered, as_json
from richads.logs.intake.tables import ROW, holds_records, is_list


class Shape:
    """The keys and the kinds of value in the records so far."""

    def __init__(self) -> None:
        self._seen: Any = None  # None, str, a dictionary of shapes, or a list of one
        self._varies = False

    def learning(self, records: Numbered) -> Numbered:
        for number, record in records:
            if not self._varies:
                self._seen = self._merged(self._seen, record, 1)
            yield number, record

    def as_type(self) -> pa.StructType | None:
        return _type_of(self._seen) if isinstance(self._seen, dict) and self._seen and not self._varies else None

    def _merged(self, seen: Any, value: Any, depth: int) -> Any:
        if value is None or (seen is str and type(value) is str):
            return seen
        if isinstance(value, dict) and isinstance(seen, dict | None) and depth < bounds.RECORD_DEPTH:
            seen = seen or {}
            for key, inner in value.items():
                seen[key] = self._merged(seen.get(key), inner, depth + 1)
            self._varies |= len(seen) > bounds.COLUMNS or not "".join(value).isprintable()
            return seen
        if isinstance(value, list) and isinstance(seen, list | None) and depth < bounds.RECORD_DEPTH:
            seen = seen or [None]
            for item in value:
                seen[0] = self._merged(seen[0], item, depth + 1)
            return seen
        self._varies |= isinstance(value, dict | list) or seen not in (None, str)
        return str


def _type_of(seen: Any) -> pa.DataType:
    if isinstance(seen, dict):
        return pa.struct({key: _type_of(inner) for key, inner in seen.items()})
    return pa.list_(_type_of(seen[0])) if isinstance(seen, list) else pa.string()


class Plan(NamedTuple):
    lists: tuple[str, ...]  # the paths of the lists to unnest, each within the last
    signs: tuple[str, ...]  # the paths in the innermost list's items, one of which must show it to hold ads


def plan_for(shape: pa.StructType, flattener: Flattener) -> Plan | None:
    """None unless the shape leaves the flattener no choice."""
    lists: list[str] = []
    paths: list[str] = []
    told = bool(flattener.options.unnest)
    while True:
        level = list(_leaves(pa.nulls(0, shape), f"{lists[-1]}." if lists else ""))
        paths += [path for path, _ in level]
        kinds = {path: cells.type for path, cells in level if is_list(cells.type)}
        nested = [path for path, kind in kinds.items() if holds_records(kind)]
        if any(is_list(kinds[path].value_type) for path in nested):
            return None
        deeper = [path for path in kinds if flattener.is_named(path)] if told else nested
        beside = (path.rpartition(".")[2] for path in kinds if path not in deeper)
        if len(deeper) > 1 or not set(deeper) <= set(nested) or (not told and flattener.levels.intersection(beside)):
            return None
        if not deeper:
            break
        lists.append(deeper[0])
        shape = kinds[deeper[0]].value_type
    needs_a_sign = bool(lists) and not told
    fields = flattener.signs_of_ads(paths[: len(paths) - len(level)]) if needs_a_sign else set()
    signs = [path for path, _ in level if flattener.field_at(path) in fields]
    if len({ROW, *paths}) <= len(paths) or (needs_a_sign and not signs):
        return None
    return Plan(tuple(lists), tuple(signs))


def flatten(
    records: pa.StructArray, above: int, plan: Plan, flattener: Flattener, originals: Callable[[list[int]], list[Any]]
) -> pa.RecordBatch:
    """The records have text at every leaf. `originals` gives those at some positions, as the flattener takes them."""
    columns: dict[str, pa.Array] = {}
    owner, odd = np.arange(len(records)), np.zeros(len(records), bool)
    items, prefix = records, ""
    for deeper in (*plan.lists, None):
        odd[owner[items.is_null().to_numpy(zero_copy_only=False)]] = True
        level = dict(_leaves(items, prefix))
        for path, cells in level.items():
            if not is_list(cells.type):
                columns[path] = pc.dictionary_encode(cells)
            elif not holds_records(cells.type):
                columns[path] = _as_json(cells, keep_empty=not flattener.options.unnest)
        if deeper:
            lengths = level[deeper].value_lengths().fill_null(0).to_numpy()
            odd[owner[lengths == 0]] = True
            parents = np.repeat(np.arange(len(lengths)), lengths)
            columns, owner = {path: cells.take(parents) for path, cells in columns.items()}, owner[parents]
            items, prefix = level[deeper].flatten(), f"{deeper}."
    if plan.signs:
        unsigned = [columns[path].is_null().to_numpy(zero_copy_only=False) for path in plan.signs]
        odd[owner[np.logical_and.reduce(unsigned)]] = True
    # A key that only the odd records have makes no column unless the flattener says so.
    columns = {path: cells for path, cells in columns.items() if cells.null_count < len(cells)}
    batch = pa.record_batch([pa.array(owner + above + 1), *columns.values()], [ROW, *columns])
    if not odd.any():
        return batch
    positions = np.flatnonzero(odd).tolist()
    others = flattener.batches(zip((above + 1 + each for each in positions), originals(positions), strict=True))
    as_text = pa.schema([(ROW, pa.int64()), *((path, pa.large_string()) for path in columns)])
    pieces = [pa.table(each) for each in (*others, batch.filter(~odd[owner]).cast(as_text))]
    return tables.as_batch(pa.concat_tables(pieces, promote_options="default").sort_by(ROW))


def _leaves(records: pa.StructArray, prefix: str) -> Iterator[tuple[str, pa.Array]]:
    """Values and lists by their paths, through records but not through lists."""
    for each, cells in zip(records.type, records.flatten(), strict=True):
        if pa.types.is_struct(each.type):
            yield from _leaves(cells, f"{prefix}{each.name}.")
        else:
            yield prefix + each.name, cells


def _as_json(lists: pa.Array, keep_empty: bool) -> pa.DictionaryArray:
    cells = pl.Series(lists)
    frame = cells.to_frame("cell").select(pl.int_range(pl.len()).first().over("cell"))
    firsts = pc.dictionary_encode(frame.to_series().to_arrow())
    spelled = [
        as_json(items) if items or (keep_empty and items is not None) else None
        for items in lists.take(firsts.dictionary).to_pylist()
    ]
    texts = pc.dictionary_encode(pa.array(spelled, pa.large_string()))
    return texts.take(firsts.indices)
