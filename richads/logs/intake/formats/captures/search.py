"""Search one file's records for those of a shape, wherever they lie, and stage what they say."""

import itertools
import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import msgspec
import pyarrow as pa

from richads.errors import RichadsError
from richads.logs.intake import bounds, tables
from richads.logs.intake.formats import json_records, nesting
from richads.logs.intake.formats.captures.openrtb import OPENRTB
from richads.logs.intake.formats.captures.prebid import PREBID
from richads.logs.intake.formats.captures.shape import FIELDS, OWN, Finding, Kind, Shape, columns
from richads.logs.intake.formats.nesting import Numbered
from richads.logs.intake.tables import ROW, RawTable, Reading
from richads.logs.options import ReadOptions
from richads.util.naming import plain_key

SHAPES = {"prebid": PREBID, "openrtb": OPENRTB}
# A bid's further columns are packed into one cell, since only all the files together show which are worth keeping.
_FINDINGS = pa.struct({ROW: pa.int64(), **dict.fromkeys(FIELDS, pa.large_string()), "columns": pa.large_binary()})
_EXAMPLES = 20  # of records without a finding


def as_asked(options: ReadOptions) -> ReadOptions:
    """A query that names a capture's own keys reads its records by itself."""
    if options.records and options.query:
        shape = SHAPES[options.records]
        if shape.own_keys.search(" ".join([options.query, *options.mapping.values()])):
            return replace(options, records=None, unnest=options.unnest or shape.lists)
    return options


def check_size(paths: Iterable[Path]) -> None:
    """By counting the keys of prices, which takes a moment where reading the bids takes minutes."""
    paths, prices = [path for path in paths if path.is_file()], 0
    if sum(path.stat().st_size for path in paths) > len('"cpm":1') * bounds.CAPTURE_BIDS:
        for path in paths:
            with path.open("rb") as file:
                while block := file.read(2**24):
                    if (prices := prices + len(re.findall(rb'"(?:cpm|impid)[\\"]', block))) > bounds.CAPTURE_BIDS:
                        raise too_many_bids()


def too_many_bids() -> RichadsError:
    return RichadsError(
        f"The capture has more than {bounds.CAPTURE_BIDS:,} bids, which is the limit, since they are all held in "
        "memory. Import a shorter period, or a sample of its auctions."
    )


def stage_findings(records: Numbered, reading: Reading) -> RawTable:
    assert reading.options.records
    findings = _findings(records, SHAPES[reading.options.records], reading.label, reading.preview)
    groups = iter(lambda: list(itertools.islice(findings, bounds.PYTHON_ROWS)), [])
    batches = (pa.RecordBatch.from_struct_array(pa.array(group, _FINDINGS)) for group in groups)
    return tables.stage(reading.label, "text", batches, reading.folder)


def _findings(records: Numbered, shape: Shape, label: str, preview: bool) -> Iterator[Finding]:
    bids = barren = 0
    for number, record in records:
        try:
            findings = list(filter(shape.finish, _search(_nested(record), shape)))
        except RecursionError:
            raise nesting.too_deep(label) from None
        except ValueError as error:
            raise RichadsError(f"Record {number} of {label} holds text that is not valid JSON: {error}.") from None
        if not findings and (barren := barren + 1) <= _EXAMPLES:
            findings = [{"kind": Kind.OTHER, "columns": dict.fromkeys(_paths_in(record))}]
        for finding in findings:
            yield finding | {ROW: number, "columns": msgspec.msgpack.encode(finding.get("columns", {}))}
        bids += sum("cpm" in finding for finding in findings)
        if preview and (bids >= bounds.PREVIEW_ROWS or barren >= 10 * bounds.PREVIEW_ROWS):
            return


def _search(value: Any, shape: Shape) -> list[Finding]:
    if isinstance(value, str):
        value = _parsed(value, shape) if shape.in_text.search(value) else None
    if isinstance(value, list) and len(value) == 2 and isinstance(value[0], str) and len(value[0]) < 30:
        value = {"prefix": value[0], "record": value[1]}  # such as an event's name and its arguments
    if isinstance(value, list):
        return [finding for item in value for finding in _search(item, shape)]
    if not isinstance(value, dict):
        return []
    bids_under: dict[str, list[Finding]] = {}

    def inside(wanted: Collection[str] | None) -> Iterator[tuple[str, list[Finding]]]:
        for key, inner in value.items():
            may_hold_some = type(inner) in (dict, list) or (type(inner) is str and "{" in inner)
            if may_hold_some and (wanted is None or plain_key(key) in wanted) and (found := _search(inner, shape)):
                if (bids := [finding for finding in found if "cpm" in finding]) or isinstance(inner, str):
                    bids_under[key] = bids
                yield plain_key(key), found

    findings = shape.read(value, inside)
    if bids := [finding for finding in findings if "cpm" in finding]:
        rest = {key: each for key, each in value.items() if key not in bids_under} if bids_under else value
        beside = columns(rest, shape.consumed, "" if any(bids_under.values()) else OWN)
        # The keys on the way to a bid are no part of a column's name, unless they tell two columns apart.
        for key, inner_bids in bids_under.items():
            for inner in (bid["columns"] for bid in inner_bids):
                inner |= {f"{key}.{name}": inner.pop(name) for name in inner.keys() & beside.keys()}
        for bid in bids:
            bid["columns"] = beside | bid["columns"]
    return findings


def _paths_in(value: Any, prefix: str = "") -> list[str]:
    """Of a record's values, through the first item of each list."""
    if isinstance(value, list) and value:
        return _paths_in(value[0], prefix)
    if isinstance(value, dict) and value:
        return [path for key, inner in value.items() for path in _paths_in(inner, f"{prefix}{key}.")]
    return [prefix[:-1]] if prefix else []


def _parsed(text: str, shape: Shape) -> list[Any]:
    """A page's script may have a key like ours by chance, but a record that was cut short has its telling one."""
    try:
        return json_records.values_in(text, with_prefixes=True)
    except ValueError:
        if re.search(rf'(?i)"{shape.match[0]}\\*"\s*:', text):
            raise
        return []


def _nested(record: Any) -> Any:
    """A flat export spells a record's paths as keys with dots."""
    if not isinstance(record, dict) or "." not in "".join(record):
        return record
    nested = {key: value for key, value in record.items() if "." not in key}
    for path, value in record.items():
        if "." in path and value is not None and value != "":
            place, (*parents, key) = nested, path.split(".")
            while parents and isinstance(inner := place.get(parents[0]) or {}, dict):
                place[parents.pop(0)] = inner
                place = inner
            place[".".join([*parents, key])] = value
    return nested
