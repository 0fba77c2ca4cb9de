"""What a kind of capture must say about itself, and the findings that its records give."""

import functools
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from enum import StrEnum
from typing import Any, NamedTuple

from richads.logs.intake.formats.json_records import values_in
from richads.logs.intake.formats.nesting import as_json
from richads.util.naming import plain_key

Record = dict[str, Any]
Finding = dict[str, Any]  # some of FIELDS, as text; and under "columns", what else there is to slice by
# Searches a record under some plain keys, or under all. Gives each key, and what it holds.
Inside = Callable[[Collection[str] | None], Iterator[tuple[str, list[Finding]]]]

FIELDS = (
    *("kind", "auction", "slot", "cpm", "currency", "width", "height", "seconds", "media", "deal", "bid_id"),
    *("floor", "floor_currency"),
    "seat",  # the name that a bid is made under
    "bidder",  # who sent it, since two may use one seat
    "response",  # tells bidders apart that have no name
    "brand",  # its advertiser's domain
    "time",  # of a bid, or of an auction's end
)
OWN = "bid."  # before the names of a bid's own columns, which lose it unless a logger's has that name too
ROW_OF_AN_EXPORT = "row"  # in place of a response, of which a flat row is only a part
_NOTHING = frozenset(["", "\\N", "NaN", "nan", "null", "NULL", "None"])
_COLUMN_DEPTH = 6
_VAST_DURATION = re.compile(r"<Duration>\s*(?:<!\[CDATA\[)?\s*(\d\d):(\d\d):(\d\d(?:\.\d+)?)")


class Kind(StrEnum):
    BID = "bid"
    RESPONSE = "response"  # a bid, logged as it arrived
    RECEIVED = "received"  # a bid among those that its auction lists
    WON = "won"
    MENTIONED = "mentioned"  # a bid in an event of any other name
    REJECTED = "rejected"
    END = "end"
    EMPTY_END = "empty end"  # of an auction that lists no bid
    TIMEOUT = "timeout"
    FLOOR = "floor"
    FLOOR_BY_LENGTH = "floor by length"
    OTHER = "other"  # a record without any finding; its keys are its "columns"


class Shape(NamedTuple):
    sought: str  # for messages
    match: tuple[str, ...]  # the keys by which such a file is known
    read: Callable[[Record, Inside], list[Finding]]  # of any record
    finish: Callable[[Finding], bool]  # once all the records around it are known; False drops it
    own: Mapping[str, str]  # the columns that every such log has, and their fields
    consumed: frozenset[str]  # plain keys that make no column
    in_text: re.Pattern[str]  # shows a text to hold such records as JSON
    own_keys: re.Pattern[str]  # a query that has one of these is about the records as they are written
    lists: tuple[str, ...]  # to unnest for such a query


def items(value: Any) -> list[Record]:
    """Of a list of records. In a flat export, one of them stands in the list's place, or their JSON does."""
    listed = values_in(value) if isinstance(value, str) else value if isinstance(value, list) else [value]
    return [item for item in listed if isinstance(item, dict)]


def plain(value: Any) -> Record:
    """A record under plain keys, without its empty values."""
    if not value:
        return {}
    record = value if type(value) is dict else next(iter(items(value)), {})
    pairs = zip(_plain_keys(*record), record.values(), strict=True)
    return {key: each for key, each in pairs if (each not in _NOTHING if type(each) is str else each is not None)}


@functools.lru_cache(maxsize=1024)
def _plain_keys(*keys: str) -> tuple[str, ...]:
    return tuple(map(plain_key, keys))


def columns(record: Record, without: Collection[str], prefix: str = "", depth: int = _COLUMN_DEPTH) -> dict[str, str]:
    """Its values by their paths. Lists of records, and the plain keys `without`, are left out."""
    found = {}
    for (key, value), plainly in zip(record.items(), _plain_keys(*record), strict=True):
        if plainly in without:
            continue
        if type(value) is str:
            found[prefix + key] = value
        elif type(value) is bool:
            found[prefix + key] = "true" if value else "false"
        elif type(value) is dict and depth:
            found |= columns(value, (), f"{prefix}{key}.", depth - 1)
        elif type(value) is list and value and type(value[0]) is not dict:
            found[prefix + key] = as_json(value)
    return found


def text(record: Record, *keys: str) -> str | None:
    """The first value under one of these plain keys; of a list, its first item."""
    for key in keys:
        if key in record and type(value := record[key]) is str:
            return value
        if key in record and type(value) is list and value and type(value[0]) is str:
            return value[0]
    return None


def seconds(*lengths: Any) -> str | None:
    """The first that is given. Prebid Server writes 0 for a length that it does not know."""
    for length in lengths:
        if type(length) is str and length.strip("0."):
            return length
    return None


def vast_seconds(markup: str | None) -> str | None:
    found = _VAST_DURATION.search(markup or "")
    return f"{3600 * int(found[1]) + 60 * int(found[2]) + float(found[3]):g}" if found else None


def inherit(findings: list[Finding], **around: str | None) -> None:
    """What a finding does not say itself, the nearest record around it may."""
    for field, value in around.items():
        if value:
            for finding in findings:
                finding[field] = finding.get(field) or value
