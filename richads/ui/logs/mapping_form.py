"""The controls that say which column holds which field, and how the file is written."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import streamlit as st

from richads.formatting import escaped
from richads.logs.intake.preview import Preview
from richads.logs.model import BID_UNITS, FIELDS, REQUIRED
from richads.logs.options import MARKERS, NUMBER_FIELDS, OUTCOMES, UNITS, unit_among
from richads.ui import widgets
from richads.ui.logs.upload import Upload

_Store = Callable[[str | None], None]
# Columns have tidy names, so none of them starts with a space.
_CONSTANT, _UNREAD, _AUTOMATIC = " constant", " none", " automatic"
_BY_ITSELF = {_AUTOMATIC: "Automatic"}
_WORDS = {_CONSTANT: "One value for all…", _UNREAD: "Not in this log", **_BY_ITSELF}
_MEANINGS = {
    "auction_id": "The query, page view or break that an ad competed for.",
    "advertiser_id": "Who bids. At most one of an advertiser's ads is shown.",
    "bid": "Per click, one for each advertiser in an auction; for an impression, one for each ad.",
    "ctr": "The ad's predicted click-through rate.",
    "space": "The room that the ad takes: its height, a size such as 300x250, or its seconds.",
    "ad_id": "Tells an advertiser's ads apart. Without it they are numbered.",
    "space_limit": "The most total space in the auction.",
    "max_ads": "The cap on advertisers shown in the auction.",
    "reserve": "The least price in the auction, in the bids' unit.",
    "logged_position": "Where the ad was really shown: 1 is the top, and empty or 0 is not shown. A flag serves too.",
    "logged_price": "What the ad really paid, in the bids' unit.",
    "currency": "The column that gives each bid's currency. Auctions of several currencies are never added up.",
    "bid_type": "The column that says whether a bid is CPM or CPC. The two are never mixed.",
}
_BIDS = {"click": "A click (CPC)", "cpm": "1,000 impressions (CPM)", "impression": "One impression"}
_REPEATS = {_AUTOMATIC: "Report them", "highest": "Keep the highest"}
_DECIMALS = {"point": "Point: 1,234.5", "comma": "Comma: 1.234,5"}
_DATE_ORDERS = {"dmy": "Day first: 31/01/2026", "mdy": "Month first: 01/31/2026"}
_ENCODINGS = ("utf-8", "cp1252", "cp1250", "cp1251", "iso8859-1", "mac-roman", "cp932", "gb18030", "big5", "cp949")


def reading_controls(upload: Upload, seen: Preview) -> None:
    found, unit = seen.fields(upload.options), seen.bid_unit(upload.options)
    required = [field for field in REQUIRED if field != "ctr" or unit == "click"]
    for place, field in zip(st.columns(len(required)), required, strict=True):
        _field_control(place, upload, seen, field, found.get(field))
    first, second, third = st.columns(3)
    _further_columns(first, upload, seen, "auction_id")
    about = "For an impression, an ad is worth its bid, no ctr is needed, and each size may have its own bid."
    _select(second, "A bid pays for", _BIDS, unit, functools.partial(upload.change_unit, "bid", BID_UNITS), about)
    about = "Where bidders raise their bids, the log has several rows for one ad."
    _select(third, "Repeated bids for one ad", _REPEATS, upload.options.repeats, upload.setter("repeats"), about)
    optional = [field for field in FIELDS if field not in REQUIRED]
    read = [field for field in (*optional, *OUTCOMES) if field in found or field in upload.options.constants]
    also_read = f"Also read: {', '.join(read)}. " if read else ""
    st.caption(escaped(f"{also_read}Every other column is kept to slice by."))
    if "space" in upload.options.constants and not {"space_limit", "max_ads"}.intersection(read):
        with widgets.row():
            st.caption("Nothing limits the winners yet, so every bidder would win.", width="content")
            st.button("One winner an auction", on_click=lambda: upload.change_field("max_ads", constants=1.0))
    _suggest_outcomes(upload, seen)
    with st.expander("Optional fields, units and formats", key="intake:optional"):
        for row in optional, [*OUTCOMES, *MARKERS]:
            for place, field in zip(st.columns(4), row, strict=True):
                _field_control(place, upload, seen, field, found.get(field))
        _unit_controls(upload, seen)
        if upload.paths:
            format_controls(upload)


def format_controls(upload: Upload) -> None:
    options, sheet = upload.options, upload.options.sheet
    offers = [
        ("Decimal mark", "decimal", _DECIMALS),
        ("Date order", "date_order", _DATE_ORDERS),
        ("Encoding", "encoding", {name: name for name in _ENCODINGS}),
        *([("Sheet", "sheet", {sheet: sheet})] if sheet else []),
    ]
    for place, (title, option, choices) in zip(st.columns(4), offers, strict=False):
        _select(place, title, _BY_ITSELF | choices, getattr(options, option), upload.setter(option))
    typed = [
        ("Separator", "separator", (options.separator or "").replace("\t", "tab"), "One character, or tab."),
        ("Lists to unnest", "unnest", ",".join(options.unnest), "In nested records: the keys of the lists of bids."),
        ("Column names", "columns", ",".join(options.columns), "For a file without a header, with commas between."),
    ]
    for place, (title, option, text, about) in zip(st.columns([1, 1, 2]), typed, strict=True):
        store = upload.setter(option)
        widgets.tied(place.text_input, title, f"intake:{option}", text, store, placeholder="Automatic", help=about)


def _unit_controls(upload: Upload, seen: Preview) -> None:
    for place, (field, units) in zip(st.columns(len(UNITS)), UNITS.items(), strict=True):
        choices = _BY_ITSELF | {unit: unit for unit in units}
        store = functools.partial(upload.change_unit, field, units)
        _select(place, f"Unit of {field}", choices, unit_among(upload.options, field, units), store)
    first, second, third, _ = st.columns(4)
    _further_columns(first, upload, seen, "advertiser_id")
    _further_columns(second, upload, seen, "ad_id")
    store = functools.partial(upload.change_unit, "reserve", BID_UNITS)
    chosen = unit_among(upload.options, "reserve", BID_UNITS)
    _select(third, "The reserve is for", {_AUTOMATIC: "What a bid is for", **_BIDS}, chosen, store)


def _suggest_outcomes(upload: Upload, seen: Preview) -> None:
    if not (likely := seen.likely_outcomes(upload.options)):
        return
    with widgets.row():
        st.caption("If the log says who won and what they paid, a replay can be checked against it:", width="content")
        for field, column in ((field, column) for field, columns in likely.items() for column in columns):
            read = functools.partial(upload.change_field, field, mapping=column)
            st.button(escaped(f"Read “{column}” as {field}"), f"outcome:{field}:{column}", on_click=read)


def _select(
    place: Any, title: str, choices: Mapping[str, str], chosen: str | None, store: _Store, about: str | None = None
) -> None:
    def choose(new: str) -> None:
        store(None if new == _AUTOMATIC else new)

    widgets.select(title, f"intake:{title}", chosen or _AUTOMATIC, choose, choices, widget=place.selectbox, help=about)


def _further_columns(place: Any, upload: Upload, seen: Preview, field: str) -> None:
    key = seen.key(field, upload.options)
    widgets.tied(
        place.multiselect,
        f"More columns of the {field.removesuffix('_id')}'s id",
        f"intake:further:{field}",
        list(key[1:]),
        lambda new: upload.change_field(field, mapping=",".join([key[0], *new])),
        options=[column for column in seen.columns if column not in key[:1]],
        placeholder="None",
        disabled=not key,
        select_all=False,
        help="Where one column is not enough to tell them apart: add the slot, or the day if ids start anew each day.",
    )


def _field_control(place: Any, upload: Upload, seen: Preview, field: str, column: str | None) -> None:
    def store(new: str | None) -> None:
        mapped = {_CONSTANT: None, _AUTOMATIC: None, _UNREAD: ""}.get(new or "", new)
        upload.change_field(field, mapping=mapped, constants=1.0 if new == _CONSTANT else None)

    def fill(new: float) -> None:
        upload.change_field(field, constants=new)

    required, constant, about = field in REQUIRED, upload.options.constants.get(field), _MEANINGS[field]
    others = [] if required else [_AUTOMATIC, _UNREAD] if field in MARKERS else [_UNREAD]
    if field in MARKERS and field in upload.options.mapping:
        column = next(iter(seen.key(field, upload.options)), _UNREAD)
    offered = [*others, *seen.columns, *([_CONSTANT] if field in NUMBER_FIELDS else [])]
    labels = {each: _WORDS.get(each, each) for each in offered}
    chosen = _CONSTANT if constant is not None else column or next(iter(others), None)
    with place:
        widgets.select(field, f"intake:{field}", chosen, store, labels, placeholder="Choose a column", help=about)
        if constant is not None:
            options = {"min_value": min(constant, 0.0), "format": "%g"}
            widgets.tied(st.number_input, f"Value of {field}", f"intake:constant:{field}", constant, fill, **options)
