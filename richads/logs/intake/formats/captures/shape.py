"""What a kind of capture must say about itself, and the findings that its records give."""

import functools
import json
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from enum import StrEnum
from typing import Any, NamedTuple

from richads.logs.intake.cells import TRUTHS
from richads.logs.intake.formats.json_records import values_in
from richads.util.naming import plain_key

Record = dict[str, Any]
Finding = dict[str, Any]  # some of FIELDS, as text; and under "columns", what else there is to slice by
# Searches a record under some plain keys, or under all. Gives each key, and what it holds.
Inside = Callable[[Collection[str] | None], Iterator[tuple[str, list[Finding]]]]

AUCTION = ["auction", "slot"]
FIGURES = (
    *("width", "height", "seconds", "floor", "desirability"),
    "per_second",  # a floor that grows with a spot's length
    "limit",  # a pod's length
    "cap",  # and its most spots
    "longest",  # spot
    "time",  # of a bid, or of an auction's end
)
FIELDS = (
    *("kind", "auction", "slot", "cpm", "currency", "media", "deal", "bid_id", "floor_currency", *FIGURES),
    *("enforced", "private", "special"),
    "transaction",  # the same in all requests for one slot, whatever their ids
    "exchange",  # the same in a request and its response, if one record holds both
    "placement",  # a slot's tag within its page's transaction
    *("seats", "barred_seats", "barred_brands"),  # as a request lists them, with LISTED between
    "later_auction",  # the last one that a bid was used in
    "seat",  # the name that a bid is made under
    "bidder",  # who sent it, since two may use one seat
    "response",  # tells bidders apart that have no name
    "brand",  # its advertiser's domain
)
OWN = "bid."  # before the names of a bid's own columns, which lose it unless a logger's has that name too
ROW_OF_AN_EXPORT = "row"  # in place of a response, of which a flat row is only a part
OF_SEVERAL_SEATS = "+"  # ends the name of such a response
LISTED = "\t"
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
    TERMS = "terms"  # of a slot or of a deal, in a request
    OTHER = "other"  # a record without any finding; its keys are its "columns"


class Enforced(StrEnum):
    """What a request tells Prebid Server to do with its floors."""

    NO = "no"
    YES = "yes"
    ON_DEALS_TOO = "on deals too"


class Special(StrEnum):
    """What a replay cannot model."""

    FIXED_PRICE = "a bid on a deal with a fixed price or a guarantee"
    BY_LENGTH = "floors by ad length (durfloors)"
    NO_LENGTH = "a spot sized in pixels for a pod in seconds"
    REORDERED = "bids ranked by desirability and not by cpm"
    SEVERAL_FLOORS = "several requests with different floors, and nothing to tell whose they are"
    RULED_OUT = "a bid that its request rules out (wseat, bseat, badv or maxduration)"
    SPLIT = "a placement that has another impression id in each request of one transaction"
    CACHED = "a cached bid from an earlier auction"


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
    """A record under plain keys, with its numbers as text, and without its empty values."""
    if not value:
        return {}
    record = value if type(value) is dict else next(iter(items(value)), {})
    found: Record = {}
    for key, each in zip(_plain_keys(*record), record.values(), strict=True):
        if type(each) is dict or type(each) is list:
            found[key] = each
        elif (spelled := each if type(each) is str else str(each).lower()) not in _NOTHING and each is not None:
            found[key] = spelled
    return found


def at(value: Any, *keys: str) -> Record:
    """The record that these plain keys lead to."""
    for key in keys if value else ():
        value = plain(value).get(key)
    return plain(value)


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
        elif isinstance(value, int | float):
            found[prefix + key] = str(value).lower()
        elif type(value) is dict and depth:
            found |= columns(value, (), f"{prefix}{key}.", depth - 1)
        elif type(value) is list and value and type(value[0]) is not dict:
            found[prefix + key] = json.dumps(value, ensure_ascii=False)
    return found


def text(record: Record, *keys: str) -> str | None:
    """The first value under one of these plain keys; of a list, its first item."""
    for key in keys:
        if key in record and type(value := record[key]) is str:
            return value
        if key in record and type(value) is list and value and type(value[0]) is str:
            return value[0]
    return None


def flag(record: Record, key: str) -> bool | None:
    """However a logger or an export spells it."""
    return TRUTHS.get(str(record[key]).lower().removesuffix(".0")) if key in record else None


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
