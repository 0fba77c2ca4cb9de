"""Recognise or suggest which column holds which field, and in what unit, by its name."""

import functools
import re
import shlex
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from richads.formatting import shorten
from richads.logs import currencies
from richads.logs.model import FIELDS, OUTCOMES, REQUIRED
from richads.logs.options import ID_FIELDS, MARKERS, NUMBER_FIELDS, UNITS, WEIGHT, ReadOptions, bid_unit_of
from richads.util.naming import tidy_name, words


class _Names(NamedTuple):
    """After a field's own name, from the surest down. The first three are written without spaces or marks."""

    synonyms: str = ""
    weaker: str = ""  # these serve only if there is nothing better
    unsure: str = ""  # a log's column of such a name is never read unasked
    loose: tuple[str, ...] = ()  # patterns of words, by which a column is only suggested


_ID = r" ?(id|uuid|guid|uid|key|no|nr|num|number|ref|hash|token|code)"
_ROOM = r"(space|tiles?|rows?|slots?|cells?|units|lines|height|h|px|pixels|size|duration|dur|sec(ond)?s?|len(gth)?)"
_PAGE = r"(page|serp|grid|shelf|slate|carousel|viewport|container|screen|break|pod|max(imum)?|total|avail(able)?)"
_MOST = r"(limit|cap|budget|max|total|avail(able)?|per page)"
_WINNERS = r"(ads|winners|advertisers|sponsored|listings|positions|spots)"
_PRICE = r"(e?cp[cm]|price)"
_NAMED = rf"({_ID}| ?(name|nm))?$"
_ABOUT_A_FIELD = re.compile(
    r"(.* )?(id|type|strategy|cur|currency|status|reason|time|date|ts|ms|count|source|rule|version|enforced|factor)"
    r"|(.* )?(below|above|under|over|has|met) .*"
)
# A column is suggested for the first field that takes it: page_height is the space limit, and floor_cpc the reserve.
_NAMES = {
    "auction_id": _Names(
        "auction auctionkey auctionuuid auctionno auctionnumber queryid requestid searchid",
        "reqid bidrequestid pageviewid serpid qid",
        loose=(
            rf"(auction|auc|req(uest)?|query|search|serp|page ?view|pv|opportunity|opp|break|pod|lot|ad ?call){_ID}",
            rf"(imp(ression)?|event|trace|transaction|txn|page|view){_ID}",
            r"(auction|auc|req(uest)?|page ?view|imp(ression)?|opportunity|lot|rid)$",
        ),
    ),
    "advertiser_id": _Names(
        "advertiser advid bidderid bidder",
        "advertisername biddername adv buyerid buyer accountid account customerid sellerid merchantid",
        loose=(
            rf"(advertiser|advert|adv|bidder){_NAMED}",
            rf"(brand|account|acct|buyer|seller|merchant|vendor|sponsor|supplier|dsp|seat){_NAMED}",
            rf"(client|customer|company|partner|shop|store|retailer|adomain|campaign){_NAMED}",
        ),
    ),
    "ad_id": _Names(
        "ad creativeid richadid",
        "creative adname variantid advariantid advariant formatid adformatid",
        loose=(rf"(creative|listing|item|product|sku){_ID}$", r"(sku|product)$"),
    ),
    "space_limit": _Names(
        "maxspace spacebudget heightlimit maxheight spacecapacity",
        loose=(rf"{_PAGE} ?(\w+ )?{_ROOM}", rf"{_ROOM} {_MOST}", r"capacity|^((n|num|ad) )?slots$"),
    ),
    "max_ads": _Names(
        "adlimit adcap maxadvertisers maxwinners",
        loose=(rf"(max(imum)?|cap|limit) ?(\w+ )?{_WINNERS}", rf"({_WINNERS}|ad|winner) {_MOST}", r"^cap$"),
    ),
    "reserve": _Names(
        "reserveprice reservecpc",
        "floorprice bidfloor pricefloor cpcfloor floorcpc",
        "floor",
        (r"\w*floors?(price|value|cp[cm])?|reserve", rf"min(imum)? ?(bid|{_PRICE})"),
    ),
    "logged_position": _Names(loose=(r"pos(ition)?|rank|slot|place", r"winner|won|win|shown|served|displayed")),
    "bid": _Names(
        "maxcpc cpcbid bidcpc maxcpcbid maxbid bidamount bidprice bidvalue bidperclick maximumcpc",
        "cpc valueperclick",
        loose=(
            r"(bid|offer(ed)?)( (amount|value|price|per click|e?cp[cm]|micros?|cents|[a-z]{3}))*$",
            rf"max(imum)? ?{_PRICE}",
        ),
    ),
    "logged_price": _Names(
        loose=(r"paid|charged?|billed|clear(ing|ed)|closing|settle(d|ment)", "cost|payment", _PRICE)
    ),
    "ctr": _Names(
        "pctr predictedctr predctr expectedctr estimatedctr ectr pclick clickprob clickprobability",
        "clickthroughrate clickrate",
        loose=(r"[pe]?ctr|p ?click|click ?(through|prob\w*|rate|pred\w*)|prob\w* (of )?click",),
    ),
    "logged_clicks": _Names(loose=(r"^((is|was|has|ad|n|num) )?click(ed|s)?( (count|flag))?$",)),
    "space": _Names(
        "height adheight adspace pixelheight",
        "pixels px size adsize lines",
        loose=(rf"(ad|creative)?{_ROOM}", "span|footprint"),
    ),
    # In a table of reserves.
    "factor": _Names("multiplier reservefactor reservemultiplier floorfactor floormultiplier"),
    "at_least": _Names("reserveatleast minimum minreserve minimumreserve"),
}
_LAST_RESORT, _UNSURE = 3, 9
_RANKS = {
    name: (field, rank)
    for field, each in _NAMES.items()
    for rank, names in {0: field.replace("_", ""), 1: each.synonyms, 2: each.weaker, _UNSURE: each.unsure}.items()
    for name in names.split()
    if field not in OUTCOMES
}
KEY = "auction key"  # the column for the keys of a JSON document that holds its records under them
_UNIT_WORDS = {
    **dict.fromkeys(["%", "pct", "percent", "percentage"], "percent"),
    **dict.fromkeys(["micro", "micros"], "micros"),
    **dict.fromkeys(["cent", "cents"], "cents"),
}
_NEUTRAL = "in usd eur gbp jpy cad aud chf inr brl cny dollars euros currency px pixel pixels fraction ratio"
_NEUTRAL_WORDS = frozenset(_NEUTRAL.split())
_CURRENCY_WORDS = frozenset(code.lower() for code in currencies.CODES)
_CPM_WORDS = frozenset(["cpm", "ecpm", "vcpm", "rpm", "mille", "tkp"])
_COPY_NUMBER = re.compile(r" \(\d+\)$")


def unit_in(name: str) -> str | None:
    return next((_UNIT_WORDS[word] for word in words(name) if word in _UNIT_WORDS), None)


def is_unit(text: str) -> bool:
    return all(word in _UNIT_WORDS or word in _NEUTRAL_WORDS or word in _CURRENCY_WORDS for word in words(text))


def says_cpm(name: str) -> bool:
    return bool(_CPM_WORDS.intersection(words(name.rpartition(".")[2] or name))) or "".join(words(name)).endswith("cpm")


def currency_in(name: str) -> str | None:
    """The currency that a column's name gives, as in “Max. CPC (JPY)”, bid_usd or “Bid €”."""
    sign = re.search(r"(?:US|CA?|AU?|R)?\$|[€£¥₹₩円元]", name)
    named = (word.upper() for word in words(name) if word.upper() in (*currencies.CODES, "DOLLARS", "EUROS"))
    return next(named, sign[0] if sign else None)


@functools.lru_cache(maxsize=4096)
def recognise(name: str) -> tuple[str, int] | None:
    """The field that a name stands for, and how loosely. In a nested record, advertisers.id is advertiser_id."""
    name = _COPY_NUMBER.sub("", name)
    *parents, leaf = re.split(r"(?<=\w)\.(?=\w)", name)
    spellings = [name, f"{parents[-1].lower().removesuffix('s')} {leaf}", leaf] if parents else [name]
    for spelling in spellings:
        parts = words(spelling)
        bare = [word for word in parts if word not in _UNIT_WORDS and word not in _NEUTRAL_WORDS]
        if found := _RANKS.get("".join(parts)):
            return found
        if (found := _RANKS.get("".join(bare))) and found[0] in NUMBER_FIELDS:
            return found if unit_in(spelling) in (None, *UNITS.get(found[0], ())) else None
        stem = "".join(word for word in bare if word not in _CURRENCY_WORDS)
        found = _RANKS.get(stem.replace("cpm", "cpc")) or _RANKS.get(stem.replace("cpm", ""))
        is_money = found and (found[0] == "bid" or (found[0] == "reserve" and "cpm" not in stem))
        if found and is_money and unit_in(spelling) != "percent":
            return found[0], max(found[1], _LAST_RESORT)
    return None


def stem_field(name: str) -> str | None:
    """The field that a name stands for, whatever unit it has."""
    stem = "".join(word for word in words(_COPY_NUMBER.sub("", name)) if not is_unit(word) and not says_cpm(word))
    return _RANKS.get(stem, (None,))[0]


def _reserve_in_cpm(name: str) -> bool:
    found = recognise(re.sub("(?i)cpm", "cpc", name)) or recognise(re.sub("(?i)cpm", "", name))
    return says_cpm(name) and found is not None and found[0] == "reserve"


def field_of(name: str, mapping: Mapping[str, str]) -> str | None:
    for field, column in mapping.items():
        wanted = [column, *column.split(",")] if field in ID_FIELDS and "," in column else [column]
        if column and field in FIELDS and any(find(each, [name]) for each in wanted):
            return field
    return (recognise(name) or (None,))[0]


def find(wanted: str, columns: Sequence[str]) -> str | None:
    """The column that a user means: as written, else in any case and spacing, else by the end of its path."""
    key = words(wanted)
    for matches in (
        [column for column in columns if column == tidy_name(wanted)],
        [column for column in columns if key and "".join(words(column)) == "".join(key)],
        [column for column in columns if column.casefold().endswith("." + wanted.casefold())],
    ):
        if len(matches) == 1:
            return matches[0]
    return None


def find_mapped(field: str, wanted: str, columns: Sequence[str]) -> tuple[str, ...]:
    """An id may be several columns with commas between, unless one column has that very name. Empty if not found."""
    if field in ID_FIELDS and "," in wanted and tidy_name(wanted).casefold() not in map(str.casefold, columns):
        found, pending = [], []
        for piece in wanted.split(","):
            pending.append(piece)
            if column := find(",".join(pending), columns):
                found.append(column)
                pending.clear()
        return () if pending else tuple(dict.fromkeys(found))
    return (column,) if (column := find(wanted, columns)) else ()


def required(options: ReadOptions) -> tuple[str, ...]:
    return tuple(field for field in REQUIRED if field != "ctr" or bid_unit_of(options) == "click")


def candidates(columns: Sequence[str], options: ReadOptions) -> dict[str, list[str]]:
    """For each field, the columns with the best claim to it; of an id of several columns, the first."""
    mapped = {field: find_mapped(field, column, columns) for field, column in options.mapping.items() if column}
    taken = {found[0] for field, found in mapped.items() if len(found) == 1 and field not in (*MARKERS, WEIGHT)}
    per_impression = bid_unit_of(options) != "click"
    nested = any(name.casefold().endswith((".bid", ".ctr")) for name in columns)
    claims: dict[str, dict[int, list[str]]] = {}
    for column in columns:
        found = ("auction_id", 2) if nested and column.casefold() == "id" else recognise(column)
        if per_impression and _reserve_in_cpm(column):
            found = "reserve", 1
        elif per_impression and found and found[0] == "bid" and "cpc" in "".join(words(column)):
            found = "bid", _LAST_RESORT + 1
        elif found and words(column)[-1:] == ["currency"]:  # more likely the currency of that field
            found = found[0], max(found[1], _LAST_RESORT + 2)
        if found and found[1] != _UNSURE and column not in taken and options.mapping.get(found[0]) != "":
            # A plain name beats the same name with a unit, so `bid` wins over `bid_micros`.
            claims.setdefault(found[0], {}).setdefault(2 * found[1] + bool(unit_in(column)), []).append(column)
    best = {field: ranks[min(ranks)] for field, ranks in claims.items() if not (per_impression and field == "ctr")}
    for field in (field for field in OUTCOMES if field not in options.mapping):
        if named := [column for column in columns if column.rpartition(".")[2].casefold() == field]:
            best[field] = named[:1]
    best |= {field: [found[0]] for field, found in mapped.items() if found}
    return {field: best[field] for field in (*FIELDS, *OUTCOMES) if field in best and field not in options.constants}


def suggest(
    free: Sequence[str], wanted: Sequence[str], fits: Callable[[str, str], bool] | None = None
) -> dict[str, str]:
    """Field → one of the free columns, for the wanted fields. `fits(field, column)` may rule a column out."""
    left = {column: " ".join(words(column)) for column in free}
    found = {}
    for field in (field for field in _NAMES if field in wanted):
        likely = (
            column
            for pattern in _NAMES[field].loose
            for column, name in left.items()
            if re.search(rf"\b(?:{pattern})\b", name)
            and not (field not in ID_FIELDS and _ABOUT_A_FIELD.fullmatch(name))
            and (fits is None or fits(field, column))
        )
        if column := next(likely, None):
            found[field] = column
            del left[column]
    return {field: found[field] for field in wanted if field in found}


def as_flags(suggested: Mapping[str, str]) -> str:
    return " ".join(f"--map {shlex.quote(f'{field}={column}')}" for field, column in suggested.items())


def listing(columns: Sequence[str]) -> str:
    return ", ".join(shorten(column, 40) for column in columns[:40]) + (", …" if len(columns) > 40 else "")
