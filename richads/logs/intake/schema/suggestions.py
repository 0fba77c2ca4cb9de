"""Columns that may hold a field, going by looser names than names.py recognises. None is ever read unasked."""

import re
import shlex
from collections.abc import Callable, Mapping, Sequence

import polars as pl

from richads.logs.intake.schema import names
from richads.logs.options import ID_FIELDS, NUMBER_FIELDS

_ID = r" ?(id|uuid|guid|uid|key|no|nr|num|number|ref|hash|token|code)"
_ROOM = r"(space|tiles?|rows?|slots?|cells?|units|lines|height|h|px|pixels|size|duration|dur|sec(ond)?s?|len(gth)?)"
_PAGE = r"(page|serp|grid|shelf|slate|carousel|viewport|container|screen|break|pod|max(imum)?|total|avail(able)?)"
_MOST = r"(limit|cap|budget|max|total|avail(able)?|per page)"
_WINNERS = r"(ads|winners|advertisers|sponsored|listings|positions|spots)"
_PRICE = r"(e?cp[cm]|price)"
_ABOUT_A_FIELD = re.compile(r"(.* )?(id|type|strategy|cur|currency|status|reason|time|date|ts|ms|count|source)")
# For each field, the words that its column's name may have, the likeliest first. A column serves the first field that
# takes it, so page_height is the space limit and not the space, and floor_cpc is the reserve and not the bid.
_NAMES = {
    "auction_id": (
        rf"(auction|auc|req(uest)?|query|search|serp|page ?view|pv|opportunity|opp|break|pod|lot|ad ?call){_ID}",
        rf"(imp(ression)?|event|trace|transaction|txn|page|view){_ID}",
        r"(auction|auc|req(uest)?|page ?view|imp(ression)?|opportunity|lot|rid)$",
    ),
    "advertiser_id": tuple(
        rf"({who})({_ID}| ?(name|nm))?$"
        for who in (
            "advertiser|advert|adv|bidder",
            "brand|account|acct|buyer|seller|merchant|vendor|sponsor|supplier|dsp|seat",
            "client|customer|company|partner|shop|store|retailer|adomain|campaign",
        )
    ),
    "ad_id": (rf"(creative|listing|item|product|sku){_ID}$", r"sku$"),
    "space_limit": (rf"{_PAGE} ?(\w+ )?{_ROOM}", rf"{_ROOM} {_MOST}", r"capacity|^((n|num|ad) )?slots$"),
    "max_ads": (rf"(max(imum)?|cap|limit) ?(\w+ )?{_WINNERS}", rf"({_WINNERS}|ad|winner) {_MOST}", r"^cap$"),
    "reserve": (r"(bid|price|hard)?floor(price|cp[cm])?|reserve", rf"min(imum)? ?(bid|{_PRICE})"),
    "logged_position": (r"pos(ition)?|rank|slot|place", r"winner|won|win|shown|served|displayed"),
    "bid": (
        r"(bid|offer(ed)?)( (amount|value|price|per click|e?cp[cm]|micros?|cents|[a-z]{3}))*$",
        rf"max(imum)? ?{_PRICE}",
    ),
    "logged_price": (r"paid|charged?|billed|clear(ing|ed)|closing|settle(d|ment)", r"cost|payment", _PRICE),
    "ctr": (r"[pe]?ctr|p ?click|click ?(through|prob\w*|rate|pred\w*)|prob\w* (of )?click",),
    "logged_clicks": (r"^((is|was|has|ad|n|num) )?click(ed|s)?( (count|flag))?$",),
    "space": (rf"(ad|creative)?{_ROOM}", r"span|footprint"),
}
_NOTHING = r"(?i)^(|0+([.,]0+)?|f|false|n|no|na|n/a|nan|null|none|-)$"
_A_PLACE = r"(?i)^([0-9]+(\.0+)?|t|true|y|yes)$"


def suggest(
    free: Sequence[str], wanted: Sequence[str], fits: Callable[[str, str], bool] | None = None
) -> dict[str, str]:
    """Field → one of the free columns, for the wanted fields. `fits(field, column)` may rule a column out."""
    left = {column: " ".join(names.words(column)) for column in free}
    found = {}
    for field in (field for field in _NAMES if field in wanted):
        likely = (
            column
            for pattern in _NAMES[field]
            for column, name in left.items()
            if re.search(rf"\b(?:{pattern})\b", name)
            and not (field not in ID_FIELDS and _ABOUT_A_FIELD.fullmatch(name))
            and (fits is None or fits(field, column))
        )
        if column := next(likely, None):
            found[field] = column
            del left[column]
    return {field: found[field] for field in wanted if field in found}


def could_hold(rows: pl.DataFrame, auction: Sequence[str], field: str, column: str) -> bool:
    """Going by a few rows, as text. `auction` has the columns of the auction's id, if they are known."""
    cells = rows[column].fill_null("")
    given = cells.filter(~cells.str.contains(_NOTHING))
    numbers = given.str.contains(r"^\W*([A-Z]{3} ?)?[0-9]").all()
    one_for_each_auction = not auction or rows.n_unique(auction) == rows.n_unique([*{*auction, column}])
    has_gaps = len(given) < len(cells)
    if field == "logged_position":  # a rank that every ad has does not tell which were shown
        return has_gaps and len(given) > 0 and given.str.contains(_A_PLACE).all()
    if field == "logged_price":
        repeated = bool(auction) and one_for_each_auction and rows.n_unique(auction) < rows.height
        return numbers and len(given) > 0 and (has_gaps or repeated)
    if field == "logged_clicks":  # the first rows may well have none
        return has_gaps and given.str.contains(_A_PLACE).all()
    if field in ("space_limit", "max_ads", "reserve"):
        return numbers and (one_for_each_auction or field == "reserve")
    return 2 * len(given) > len(cells) and (numbers or field not in NUMBER_FIELDS)


def as_flags(suggested: Mapping[str, str]) -> str:
    return " ".join(f"--map {shlex.quote(f'{field}={column}')}" for field, column in suggested.items())
