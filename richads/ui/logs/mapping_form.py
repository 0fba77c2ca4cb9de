"""The controls that say which column holds which field, and how the file is written."""

import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import streamlit as st

from richads.formatting import escaped, listed
from richads.logs.intake.preview import Preview
from richads.logs.model import BID_UNITS, OUTCOMES, REQUIRED, SETTING_COLUMNS
from richads.logs.options import ID_FIELDS, MARKERS, NUMBER_FIELDS, UNITS, WEIGHT, unit_among
from richads.ui import widgets
from richads.ui.logs.upload import Upload

_Store = Callable[[str | None], None]
# Columns have tidy names, so none of them starts with a space.
_CONSTANT, _UNREAD, _AUTOMATIC = " constant", " none", " automatic"
_BY_ITSELF = {_AUTOMATIC: "Automatic"}
_WORDS = {_CONSTANT: "A fixed value", _UNREAD: "Not in this log", **_BY_ITSELF}
_LABELS = {"space_limit": "space_limit (page size)", "max_ads": "max_ads (cap)", "reserve": "reserve (floor)"}
_FOUND_LATER = *MARKERS, WEIGHT  # by the import, and not in the preview
_FIRST_VALUES = {"space_limit": 500.0, "reserve": 0.0}  # of a fixed value's field
_IF_LACKING = {
    "ctr": "Bids per impression, such as CPM, need no ctr.",
    "space": "If the ads have no size, choose “A fixed value” under space.",
    "space_limit": "Under space_limit, choose how much space a page has: a column or a fixed value, if it has a limit.",
}
_MEANINGS = {
    "auction_id": "The search query, page view or ad break that the ad competed for.",
    "advertiser_id": "The advertiser who bids. At most one of an advertiser's ads is shown.",
    "bid": "With bids per click, an advertiser has one bid in an auction. With bids per impression, each ad has one.",
    "ctr": "The ad's predicted click-through rate.",
    "space": "The space that the ad takes: its height, a size such as 300x250, or its length in seconds.",
    "ad_id": "Tells an advertiser's ads apart. Without it they are numbered.",
    "space_limit": "The total space for ads in the auction, in the same unit as space.",
    "max_ads": "The largest number of ads that the auction may show.",
    "reserve": "The lowest price for the auction, or for each ad, in the same unit as the bids. Empty means none.",
    "logged_position": (
        "The ad's position in production: 1 is the top, and empty or 0 is not shown. True or false works too."
    ),
    "logged_price": "The price that the ad paid in production, in the same unit as the bids.",
    "logged_clicks": "The ad's clicks in production, or true or false. They give the position factors.",
    "currency": "The column that gives each bid's currency. Amounts in different currencies are never added up.",
    "bid_type": "The column that says whether a bid is CPM or CPC. The two are never mixed.",
    WEIGHT: "If the log is a sample of your traffic, how many auctions each one stands for.",
}
_BIDS = {"click": "A click (CPC)", "cpm": "1,000 impressions (CPM)", "impression": "One impression"}
_REPEATS = {_AUTOMATIC: "Report them as invalid", "highest": "Keep the highest"}
_DECIMALS = {"point": "Point: 1,234.5", "comma": "Comma: 1.234,5"}
_DATE_ORDERS = {"dmy": "Day first: 31/01/2026", "mdy": "Month first: 01/31/2026"}
_ENCODINGS = ("utf-8", "cp1252", "cp1250", "cp1251", "iso8859-1", "mac-roman", "cp932", "gb18030", "big5", "cp949")


def next_step(upload: Upload, seen: Preview) -> bool:
    """Offers likely columns, or says what the import still waits for. Returns whether it has done either."""
    likely, lacking = upload.suggestions(seen), upload.lacking(seen)
    if likely:
        pairs = listed(f"“{column}” as {field}" for field, column in likely.items())
        with widgets.row(wrap=False):
            st.info(escaped(f"The column names suggest reading {pairs}."), icon=":material/auto_awesome:")
            mapping = {**upload.options.mapping, **likely}
            st.button("Use these columns", type="primary", on_click=lambda: upload.change(mapping=mapping))
    if lacking and not likely.keys() & lacking:
        with widgets.row(wrap=False):
            st.info(escaped(_ask_for(lacking)), icon=":material/arrow_downward:")
            if "space_limit" in lacking and "max_ads" not in seen.fields(upload.options):
                about = "Sets a cap of 1, which needs no space limit."
                st.button("One winner per auction", on_click=_one_winner, args=(upload, seen), help=about)
    return bool(likely or lacking)


def _ask_for(lacking: list[str]) -> str:
    columns = [field for field in lacking if field in REQUIRED]
    advice = [f"Choose a column for {listed(columns)} below."] if columns else []
    return " ".join(advice + [_IF_LACKING[field] for field in lacking if field in _IF_LACKING])


def _one_winner(upload: Upload, seen: Preview) -> None:
    upload.change_field("max_ads", constants=1.0)
    if "space" in upload.lacking(seen):
        upload.change_field("space", constants=1.0)


def reading_controls(upload: Upload, seen: Preview) -> None:
    found, unit = seen.fields(upload.options), seen.bid_unit(upload.options)
    places = _four_in_a_row()
    for field in *REQUIRED, *SETTING_COLUMNS, *OUTCOMES:
        if field != "ctr" or unit == "click":
            _field_control(next(places), upload, seen, field, found.get(field))
        if field == "bid":
            about = "With bids per impression, no ctr is needed, and each of an advertiser's ads may have its own bid."
            store = functools.partial(upload.change_unit, "bid", BID_UNITS)
            _select(next(places), "A bid pays for", _BIDS, unit, store, about)
    _field_control(next(places), upload, seen, "ad_id", found.get("ad_id"))
    st.caption("Every other column is kept to slice by.")
    with st.expander("Units, multi-column ids, repeated bids and formats", key="intake:optional"):
        places = _four_in_a_row()
        for field in ID_FIELDS:
            _further_columns(next(places), upload, seen, field)
        about = "If bidders raise their bids during an auction, the log has several rows for one ad."
        _select(
            next(places), "Repeated bids for one ad", _REPEATS, upload.options.repeats, upload.setter("repeats"), about
        )
        _unit_controls(places, upload)
        for field in _FOUND_LATER:
            _field_control(next(places), upload, seen, field, found.get(field))
        if upload.paths:
            format_controls(upload)


def _four_in_a_row() -> Iterator[Any]:
    while True:
        yield from st.columns(4)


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
        ("Lists to unnest", "unnest", ",".join(options.unnest), "The keys of the nested lists that hold the bids."),
        ("Column names", "columns", ",".join(options.columns), "For a file without a header. Separate them by commas."),
    ]
    for place, (title, option, text, about) in zip(st.columns([1, 1, 2]), typed, strict=True):
        store = upload.setter(option)
        widgets.tied(place.text_input, title, f"intake:{option}", text, store, placeholder="Automatic", help=about)


def _unit_controls(places: Iterator[Any], upload: Upload) -> None:
    for field, units in UNITS.items():
        choices = _BY_ITSELF | {unit: unit for unit in units}
        store = functools.partial(upload.change_unit, field, units)
        _select(next(places), f"Unit of {field}", choices, unit_among(upload.options, field, units), store)
    store = functools.partial(upload.change_unit, "reserve", BID_UNITS)
    chosen = unit_among(upload.options, "reserve", BID_UNITS)
    _select(next(places), "The reserve is for", {_AUTOMATIC: "Same as the bids", **_BIDS}, chosen, store)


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
        f"More columns for {field}",
        f"intake:further:{field}",
        list(key[1:]),
        lambda new: upload.change_field(field, mapping=",".join([key[0], *new])),
        options=[column for column in seen.columns if column not in key[:1]],
        placeholder="None",
        disabled=not key,
        select_all=False,
        help="Use this if one column does not give a unique id. For example, add the day if the ids restart each day.",
    )


def _field_control(place: Any, upload: Upload, seen: Preview, field: str, column: str | None) -> None:
    def store(new: str | None) -> None:
        mapped = {_CONSTANT: None, _AUTOMATIC: None, _UNREAD: ""}.get(new or "", new)
        if field == "space_limit":
            upload.without_limit = new == _UNREAD
            if upload.without_limit and not column:
                mapped = None  # or its recipe would pass over the limits of a later file that has them
        upload.change_field(
            field, mapping=mapped, constants=_FIRST_VALUES.get(field, 1.0) if new == _CONSTANT else None
        )

    def fill(new: float) -> None:
        upload.change_field(field, constants=new)

    required, constant, about = field in REQUIRED, upload.options.constants.get(field), _MEANINGS[field]
    others = [] if required else [_AUTOMATIC, _UNREAD] if field in _FOUND_LATER else [_UNREAD]
    if field in _FOUND_LATER and field in upload.options.mapping:
        column = next(iter(seen.key(field, upload.options)), _UNREAD)
    offered = [*others, *seen.columns, *([_CONSTANT] if field in NUMBER_FIELDS else [])]
    labels = {each: _WORDS.get(each, each) for each in offered}
    chosen = _CONSTANT if constant is not None else column or next(iter(others), None)
    if field == "space_limit" and field in upload.lacking(seen):
        chosen = None
    with place:
        # With an index, a control that is cleared, as by Escape, would choose its first column.
        more = {
            "index": None if required or field == "space_limit" else 0,
            "placeholder": "Choose a column",
            "help": about,
        }
        widgets.select(_LABELS.get(field, field), f"intake:{field}", chosen, store, labels, **more)
        if constant is not None:
            options = {"min_value": min(constant, 0.0), "format": "%g"}
            widgets.tied(st.number_input, f"Value of {field}", f"intake:constant:{field}", constant, fill, **options)
