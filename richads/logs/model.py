"""A checked log on disk: the shape that the intake writes and everything else reads.

A log is a folder of parts. A part holds whole auctions, in two Parquet files:

ads       a row for each ad, sorted by auction_id, advertiser_id, space and ad_id (ids by code point). It has
          every column in `Log.columns`, and ADVERTISER_RANK.
auctions  a row for each auction, in the same order: auction_id, AUCTION_KEY, AD_COUNT, ADVERTISER_COUNT and
          the three SETTING_COLUMNS (Float64, Int64, Float64; null where the log gives none). The reserve is
          that of its first ad, and holds for all only if the column is `per_auction`.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from richads.formatting import capitalised

_FOR_CLICKS = {"click": "click", "clicks": "clicks", "a_click": "a click", "ctr": "ctr", "value": "bid × ctr"}
_FOR_IMPRESSIONS = {"click": "impression", "clicks": "impressions", "a_click": "an impression", "ctr": "bid"}
_FOR_IMPRESSIONS["value"] = "the bid for one impression"
REQUIRED = ("auction_id", "advertiser_id", "bid", "ctr", "space")
SETTING_COLUMNS = ("space_limit", "max_ads", "reserve")
FIELDS = (*REQUIRED, "ad_id", *SETTING_COLUMNS)
OUTCOMES = ("logged_position", "logged_price", "logged_clicks")
ADVERTISER_RANK = "_advertiser"  # Int16: 0 for the auction's first advertiser, 1 for the next, ...
AUCTION_KEY = "_key"  # UInt64: a hash of the id's text that never changes; it seeds samples and random draws
AD_COUNT = "_ads"  # Int32
ADVERTISER_COUNT = "n_advertisers"  # Int32; users filter by it, so a log's own column of this name is renamed
CONVERTED_TO_UTC = "Converted the times in “{}” to UTC."  # a note; logs without `zoned` have only this
ONE_LIMIT_FOR_TWO_UNITS = (
    "Space is in seconds for some bids and in pixels for others, so one limit cannot hold for both."
)
Kind = Literal["text", "number", "date"]
Pairs = tuple[tuple[str, str], ...]


@dataclass(frozen=True)
class BidUnit:
    """What a bid pays for: a click, an impression, or a thousand of them. Its scale, and the words for it."""

    per_impression: bool
    scale: float  # what a bid of 1 pays for one click or impression
    per: str  # as in "bid per click"
    price: str  # as in "the least price per click"

    def say(self, template: str) -> str:
        """Fills in {click}, {clicks}, {a_click}, {ctr}, {value}, {price} and {Price}, and {Clicks}, for this unit."""
        words = _FOR_IMPRESSIONS if self.per_impression else _FOR_CLICKS
        price = {"price": self.price, "Price": capitalised(self.price)}
        return template.format(**words, **price, Clicks=words["clicks"].capitalize())


BID_UNITS = {
    "click": BidUnit(False, 1.0, "per click", "price per click"),
    "cpm": BidUnit(True, 0.001, "(CPM)", "CPM"),
    "impression": BidUnit(True, 1.0, "per impression", "price per impression"),
}
PER_CLICK = BID_UNITS["click"]


@dataclass(frozen=True)
class Column:
    name: str
    kind: Kind  # stored as String; Float64 or Int64; Date, or Datetime without a zone
    per_auction: bool  # whether every auction has one value in it


@dataclass(frozen=True)
class Part:
    ads: Path
    auctions: Path
    auction_count: int
    row_count: int
    ads_seal: str = ""  # checksums (store/checksums.py); a temporary log has none
    auctions_seal: str = ""
    bid_unit: str = "click"  # of BID_UNITS; for an impression, `bid` is each ad's own, and a `ctr` only to slice by
    zoned: tuple[str, ...] = ()  # the columns of times that came with a zone. They are stored in UTC, without it
    without_outcomes: tuple[str, ...] = ()  # the values of `file_lacks` that mark rows from files without outcomes

    @property
    def bids(self) -> BidUnit:
        return BID_UNITS[self.bid_unit]


@dataclass(frozen=True)
class Log:
    name: str
    fingerprint: str  # of the content: the same whatever the row order or the saved form
    parts: tuple[Part, ...]
    columns: tuple[Column, ...]  # always holds ad_id and REQUIRED, but for ctr beside bids per impression
    synthetic: bool  # the log has a column `synthetic` with a true value
    notes: tuple[str, ...]  # what the intake assumed or skipped
    skipped_auctions: int
    set_aside: tuple[Path, ...] = ()  # Parquet files with the rows of the skipped auctions
    set_aside_seals: tuple[str, ...] = ()
    recipe: str = ""  # how it was read, as the text of a recipe file; a log stored in version 1 has none
    sources: Pairs = ()  # a stored column, and its name in the first file
    markers: Pairs = ()  # such as currency or bid_type, and the stored column that tells it for each row
    warnings: tuple[str, ...] = ()  # doubts about the whole log, which go with every result
    largest_space: float | None = None
    weight: str = ""  # the column of sampling weights, for a replay that names none
    assumed: tuple[str, ...] = ()  # the user's answers to the import's questions

    @property
    def bid_unit(self) -> str:
        return self.parts[0].bid_unit

    @property
    def bids(self) -> BidUnit:
        return self.parts[0].bids

    def has(self, name: str) -> bool:
        return any(column.name == name for column in self.columns)

    @property
    def outcome_columns(self) -> set[str]:
        """With those that they were read from."""
        return {*OUTCOMES, *(source for name, source in self.sources if name in OUTCOMES)}

    @property
    def label(self) -> str:
        return f"{self.name} (synthetic)" if self.synthetic else self.name

    @property
    def auction_count(self) -> int:
        return sum(part.auction_count for part in self.parts)

    @property
    def row_count(self) -> int:
        return sum(part.row_count for part in self.parts)
