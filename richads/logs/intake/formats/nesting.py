"""Flatten nested records to a row for each ad."""

import itertools
import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from richads.errors import RichadsError
from richads.formatting import counted
from richads.logs.intake import bounds, tables
from richads.logs.intake.cells import holds_records, is_list, spell, with_codes
from richads.logs.intake.problems import Question, choices, having_seen
from richads.logs.intake.schema import names
from richads.logs.intake.tables import RawTable, Reading
from richads.logs.options import ReadOptions, bid_unit_of

Numbered = Iterator[tuple[int, Any]]
Columns = dict[str, pa.Array]
_AD_FIELDS = {"bid", "ctr", "space"}
_OF_ADS = ("advertisers", "bidders", "ads", "creatives")


def too_deep(label: str) -> RichadsError:
    return RichadsError(f"{label} is nested more than {bounds.RECORD_DEPTH} levels deep, which is the limit.")


def stage_flat(batches: Iterable[pa.RecordBatch], reading: Reading) -> RawTable:
    """The batches have ROW."""
    skipped: list[int] = []
    rows = (_flat(batch.to_struct_array(), {}, "", reading, skipped) for batch in reading.some(batches))
    table = tables.stage(reading.label, "records", rows, reading.folder)
    if sum(skipped):
        reading.notes.append(f"Skipped {counted(sum(skipped), 'record')} without ads in {reading.label}.")
    return table


def _flat(
    records: pa.StructArray, around: Columns, prefix: str, reading: Reading, skipped: list[int]
) -> pa.RecordBatch:
    """`around` has the values of the records that these lie in. Any list that holds no ads becomes one cell."""
    level = dict(_leaves(records, prefix))
    if any(path.count(".") >= bounds.RECORD_DEPTH for path in level):
        raise too_deep(reading.label)
    lists = {path: cells.type for path, cells in level.items() if holds_records(cells.type)}
    columns = around | {path: cells for path, cells in level.items() if path not in lists}
    deeper = _list_of_ads(lists, [*columns], reading)
    columns |= {path: level[path] for path in lists if path != deeper and not reading.options.unnest}
    columns = {path: with_codes(spell(cells) if is_list(cells.type) else cells) for path, cells in columns.items()}
    if not deeper:
        return pa.record_batch(columns)
    # A record that bids, but lacks the list, stays for the checks to report.
    ads, bidding = level[deeper], [path for path in columns if _fields([path], reading.options) & _AD_FIELDS]
    stays = np.asarray(ads.is_null()) & np.any([columns[path].is_valid() for path in bidding if ads.null_count], axis=0)
    counts = ads.value_lengths().fill_null(0).to_numpy() + stays
    skipped.append(int(np.count_nonzero(counts == 0)))
    parents, items = np.repeat(np.arange(len(ads)), counts), ads.flatten()
    if stays.any():
        items = items.take(pa.array(np.cumsum(~stays[parents]) - 1, mask=stays[parents]))
    return _flat(items, {path: cells.take(parents) for path, cells in columns.items()}, f"{deeper}.", reading, skipped)


def _leaves(records: pa.StructArray, prefix: str) -> Iterator[tuple[str, pa.Array]]:
    """Values and lists by their paths, through records but not through lists."""
    for each, cells in zip(records.type, records.flatten(), strict=True):
        if pa.types.is_struct(each.type):
            yield from _leaves(cells, f"{prefix}{each.name}.")
        else:
            yield prefix + each.name, cells


def _paths(kind: pa.DataType, path: str) -> list[str]:
    """Of all the values within, through lists too."""
    if pa.types.is_struct(kind):
        return [found for each in kind for found in _paths(each.type, f"{path}.{each.name}")]
    return _paths(kind.value_type, path) if is_list(kind) else [path]


def _list_of_ads(lists: dict[str, pa.DataType], own: list[str], reading: Reading) -> str | None:
    inside = {path: _paths(kind, path) for path, kind in lists.items() if pa.types.is_struct(kind.value_type)}
    named = tuple(f".{name}".casefold() for name in reading.options.unnest)
    found = (
        [path for path in inside if f".{path}".casefold().endswith(named)]
        if named
        else _likely(inside, own, reading.options)
    )
    if len(found) < 2:
        return found[0] if found else None
    text, ways = f"{reading.label} has ads in two lists side by side: {found[0]} and {found[1]}.", {}
    for path in found:
        bid = next((each for each in inside[path] if _fields([each], reading.options) & _AD_FIELDS), f"{path}.")
        ways[bid.rpartition(".")[0].replace(".", ",")] = path
    are_alike = len({path.rpartition(".")[2] for path in found}) == 1
    if named or are_alike or all(re.search("[0-9]", path) for path in found):  # under their ids
        raise RichadsError(f"{text} Save it as JSON Lines, with a record for each auction that holds its id.")
    raise having_seen(Question(text, choices("unnest", ways)), [*own, *itertools.chain(*inside.values())])


def _likely(inside: dict[str, list[str]], own: list[str], options: ReadOptions) -> list[str]:
    """The lists whose items have what the record lacks to be an ad. Beside a whole ad, that takes a rival's bids."""
    said = " ".join([options.query or "", *options.mapping.values()])
    supplied = {*options.constants, *_fields(re.findall(r'(?i)\bas\s+"?(\w+)', said), options)} & {"ctr", "space"}
    lacking = {"advertiser_id", *_AD_FIELDS} - _fields(own, options) - supplied
    if bid_unit_of(options) != "click" or any(map(names.says_cpm, own)):
        lacking.discard("ctr")
    meant = [path for path in inside if path.endswith(_OF_ADS) or f"{path.rpartition('.')[2]}.".lower() in said.lower()]
    found = []
    for path, fields in ((path, _fields(paths, options)) for path, paths in inside.items()):
        signs = {"bid", *(_AD_FIELDS if path in meant else _AD_FIELDS & lacking)}
        if fields & signs and (lacking or path in meant or "advertiser_id" in fields):
            found.append(path)
    if found or len(inside) != 1 or _fields(own, options) & {"ctr", "space"}:
        return found
    # Ads whose keys are not known yet. Without a query, the user has still to map them.
    return [*inside] if lacking and (not options.query or "columns(" in said.lower()) else meant


def _fields(paths: Iterable[str], options: ReadOptions) -> set[str | None]:
    return {names.field_of(path, options.mapping) for path in paths}
