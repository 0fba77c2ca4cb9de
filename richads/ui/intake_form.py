"""The controls that say how to read an upload, and the ways to answer when it is refused."""

import functools
from collections.abc import Mapping

import streamlit as st

from richads.charts.table import Cell, Column, Table, label
from richads.errors import RichadsError
from richads.logs.log import FIELDS, REQUIRED
from richads.logs.options import NUMBER_FIELDS, UNITS
from richads.logs.preview import Preview
from richads.logs.problems import FaultyAuctions, Question, counted, shorten
from richads.ui import widgets
from richads.ui.intake_upload import Upload
from richads.ui.text import plain

# Columns have tidy names, so none of them starts with a space.
_CONSTANT, _UNREAD, _AUTOMATIC = " constant", " none", " automatic"
_WORDS = {_CONSTANT: "One value for all…", _UNREAD: "Not in this log", _AUTOMATIC: "Automatic"}
_MEANINGS = {
    "auction_id": "The query or page view that an ad competed for.",
    "advertiser_id": "Who bids. At most one of an advertiser's ads is shown.",
    "bid": "Per click; one for each advertiser in an auction.",
    "ctr": "The ad's predicted click-through rate.",
    "space": "The room that the ad takes, such as its height in pixels.",
    "ad_id": "Tells an advertiser's ads apart. Without it they are numbered.",
    "space_limit": "The most total space in the auction.",
    "max_ads": "The cap on advertisers shown in the auction.",
    "reserve": "The least price per click in the auction.",
}
_DECIMALS = {"point": "Point: 1,234.5", "comma": "Comma: 1.234,5"}
_DATE_ORDERS = {"dmy": "Day first: 31/01/2026", "mdy": "Month first: 01/31/2026"}
_ENCODINGS = ("utf-8", "cp1252", "cp1250", "cp1251", "iso8859-1", "mac-roman", "cp932", "gb18030", "big5", "cp949")


def reading_controls(upload: Upload, seen: Preview) -> list[str]:
    """Returns the required fields that still lack a column."""
    found = seen.fields(upload.options)
    for place, field in zip(st.columns(len(REQUIRED)), REQUIRED, strict=True):
        with place:
            _field_control(upload, seen, field, found.get(field))
    optional = [field for field in FIELDS if field not in REQUIRED]
    read = [field for field in optional if field in found or field in upload.options.constants]
    also_read = f"Also read: {', '.join(read)}. " if read else ""
    st.caption(plain(f"{also_read}Every other column is kept to slice by."))
    with st.expander("Optional fields, units and formats"):
        for place, field in zip(st.columns(len(optional)), optional, strict=True):
            with place:
                _field_control(upload, seen, field, found.get(field))
        for place, (field, units) in zip(st.columns(len(optional)), UNITS.items(), strict=False):
            with place:
                chosen = upload.options.units.get(field)
                store = functools.partial(_store_unit, upload, field)
                _automatic_or(f"Unit of {field}", {unit: unit for unit in units}, chosen, store)
        format_controls(upload)
    return [field for field in REQUIRED if field not in found and field not in upload.options.constants]


def format_controls(upload: Upload) -> None:
    sheet = upload.options.sheet
    offers = [
        ("Decimal mark", "decimal", _DECIMALS),
        ("Date order", "date_order", _DATE_ORDERS),
        ("Encoding", "encoding", {name: name for name in _ENCODINGS}),
        *([("Sheet", "sheet", {sheet: sheet})] if sheet else []),
    ]
    for place, (title, option, choices) in zip(st.columns(4), offers, strict=False):
        with place:
            store = functools.partial(_store_option, upload, option)
            _automatic_or(title, choices, getattr(upload.options, option), store)


def _store_unit(upload: Upload, field: str, unit: str | None) -> None:
    upload.change_field(field, units=unit)


def _store_option(upload: Upload, option: str, value: str | None) -> None:
    upload.change(**{option: value})


def _automatic_or(title: str, choices: Mapping[str, str], chosen: str | None, store: functools.partial[None]) -> None:
    words = {_AUTOMATIC: _WORDS[_AUTOMATIC], **choices}
    widgets.tied(
        st.selectbox,
        title,
        f"intake:{title}",
        chosen or _AUTOMATIC,
        lambda new: store(None if new == _AUTOMATIC else new),
        options=list(words),
        format_func=words.get,
    )


def _field_control(upload: Upload, seen: Preview, field: str, column: str | None) -> None:
    def store(new: str | None) -> None:
        mapped = {_CONSTANT: None, _UNREAD: ""}.get(new or "", new)
        upload.change_field(field, mapping=mapped, constants=1.0 if new == _CONSTANT else None)

    required, constant = field in REQUIRED, upload.options.constants.get(field)
    widgets.tied(
        st.selectbox,
        field,
        f"intake:{field}",
        _CONSTANT if constant is not None else column or (None if required else _UNREAD),
        store,
        options=[*([] if required else [_UNREAD]), *seen.columns, *([_CONSTANT] if field in NUMBER_FIELDS else [])],
        format_func=lambda option: _WORDS.get(option, option),
        placeholder="Choose a column",
        help=_MEANINGS[field],
    )
    if constant is not None:
        widgets.tied(
            st.number_input,
            f"Value of {field}",
            f"intake:constant:{field}",
            constant,
            lambda new: upload.change_field(field, constants=new),
            min_value=0.0,
            format="%g",
        )


def show_refusal(upload: Upload, refusal: RichadsError) -> bool:
    """Returns whether the visitor chose to set faulty auctions aside."""
    if isinstance(refusal, Question):
        st.warning(plain(f"{refusal.text} How should it be read?"), icon=":material/help:")
        with st.container(horizontal=True):
            for choice, meaning in refusal.choices.items():
                title = choice if meaning == choice else f"{choice.capitalize()}: {meaning}"
                st.button(plain(title), key=f"answer:{choice}", on_click=upload.answer, args=(refusal, choice))
        return False
    if not isinstance(refusal, FaultyAuctions):
        st.error(plain(str(refusal)), icon=":material/error:")
        return False
    st.error(plain(f"{refusal.headline} Nothing was imported."), icon=":material/error:")
    widgets.table(_fault_table(refusal))
    if refusal.faulty == refusal.total:
        st.caption("No auction would be left. Check the columns and units below, or correct the file.")
        return False
    with st.container(horizontal=True, vertical_alignment="center"):
        pressed = st.button(f"Set {counted(refusal.faulty, 'auction')} aside and go on", type="primary")
        st.caption("Whole auctions, since one missing row changes every price. You can then download them.")
    return pressed


def _fault_table(refusal: FaultyAuctions) -> Table:
    rows = []
    for fault in refusal.faults:
        for number, example in enumerate(fault.examples):
            kind = [Cell(f"{fault.field} {fault.problem}"), Cell(fault.column), Cell(f"{fault.rows:,}")]
            cells = example.file, str(example.row), example.auction_id or "", example.value or ""
            rows.append([*([Cell("")] * 3 if number else kind), *(Cell(shorten(text)) for text in cells)])
    titles = [label("Fault"), label("Column"), Column("Rows"), label("Example in"), Column("Row")]
    return Table([*titles, label("Auction"), label("Value")], rows)
