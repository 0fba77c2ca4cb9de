"""The controls that build a slice from the log's own columns."""

import datetime
import functools
from typing import Any

import streamlit as st

from richads.analysis.stats.groups import sliceable_columns
from richads.errors import RichadsError
from richads.formatting import escaped
from richads.logs import slicing
from richads.logs.model import Log
from richads.logs.slicing import Bound, Filter, Slice, check_conditions, column_of, columns_of, matching_rows
from richads.ui import state, widgets
from richads.util.json_files import from_json

MOST_OPTIONS = 200
EMPTY = "(empty)"


def check_on(log: Log, filters: tuple[Filter, ...], where: str) -> None:
    """Also tries `where`, which may name a column that this log lacks."""
    check_conditions(log, filters, where)
    if where:
        matching_rows(log.parts[0], tuple(columns_of(log)), where)


def read_filters(log: Log) -> dict[str, Filter]:
    def parse(data: Any) -> tuple[Filter, ...]:
        filters = from_json(tuple[Filter, ...], data)
        if len({each.column for each in filters}) < len(filters):
            raise RichadsError("The dashboard takes one filter for each column.")
        return filters

    filters = state.read_each("filters", parse, lambda each: check_conditions(log, (each,), ""))
    return {each.column: each for each in filters}


def set_filter(log: Log, column: str, chosen: Filter | None) -> None:
    filters = read_filters(log) | {column: chosen}
    state.write("filters", tuple(each for each in filters.values() if each) or None)


def slice_controls(log: Log) -> tuple[Slice, int]:
    """Returns the seed too."""
    filters, offered = read_filters(log), [*sliceable_columns(log), "auction_id"]
    offered += [name for name in filters if name not in offered]
    shown = list(dict.fromkeys([*(name for name in widgets.texts("filter.columns") if name in offered), *filters]))

    def choose_columns(names: list[str]) -> None:
        state.write("filter.columns", tuple(names) or None)
        for dropped in filters.keys() - names:
            set_filter(log, dropped, None)

    about = "A filter keeps whole auctions: those with at least one matching row."
    widgets.tied(
        st.multiselect,
        "Filter by",
        "filter.columns",
        shown,
        choose_columns,
        options=offered,
        placeholder="Choose columns",
        help=about,
        select_all=False,
    )
    for name in shown:
        (_value_filter if column_of(log, name).kind == "text" else _range_filter)(log, name, filters.get(name))
    where = state.read("where", str, "")
    with st.expander("Advanced filter and sample", expanded=bool(where) or state.has("sample")):
        widgets.tied(
            st.text_input,
            "Where",
            "where",
            where,
            lambda new: state.write("where", new.strip() or None),
            placeholder="bid > 2 AND space < 200",
            help="A DuckDB expression over the log's columns.",
        )
        sample = widgets.number("Sample size", "sample", least=1, placeholder="all auctions", step=1000)
        seed = widgets.number("Seed", "seed", 0, least=0, help="For samples, and for the coins of mixes.")
    return Slice(tuple(filters.values()), where, sample), seed


def value_options(log: Log, name: str) -> list[str]:
    return [EMPTY if each is None else str(each) for each in slicing.commonest_values(log, name, MOST_OPTIONS)]


def filter_of(name: str, chosen: list[str]) -> Filter | None:
    return Filter(name, tuple(None if each == EMPTY else each for each in chosen)) if chosen else None


def _value_filter(log: Log, name: str, current: Filter | None) -> None:
    chosen = [EMPTY if each is None else each for each in current.values] if current else []
    options = value_options(log, name)
    widgets.tied(
        st.multiselect,
        escaped(name),
        f"filter:{name}",
        chosen,
        lambda new: set_filter(log, name, filter_of(name, new)),
        options=list(dict.fromkeys([*options, *chosen])),
        accept_new_options=len(options) == MOST_OPTIONS,
        select_all=False,
        placeholder="Choose, or type any value" if len(options) == MOST_OPTIONS else "Any",
    )


def _range_filter(log: Log, name: str, current: Filter | None) -> None:
    extent = slicing.extent(log, name)
    if not extent or (current and current.values):
        st.caption(escaped(f"{name} is empty"))
        return
    ends: dict[str, Bound] = {end: getattr(current, end, None) for end in ("low", "high")}

    def store(end: str, new: Any) -> None:
        bounds = ends | {end: new.isoformat() if isinstance(new, datetime.date) else new}
        set_filter(log, name, None if bounds == dict.fromkeys(ends) else Filter(name, (), **bounds))

    for place, (end, value), word, outer in zip(
        st.columns(2), ends.items(), (f"{escaped(name)} from", "to"), extent, strict=True
    ):
        shown: Any = datetime.date.fromisoformat(value) if isinstance(value, str) else value
        widget: Any
        if isinstance(outer, datetime.date):
            widget, options = (
                place.date_input,
                {"min_value": min(extent[0], shown or outer), "max_value": max(extent[1], shown or outer)},
            )
        else:
            widget, options = place.number_input, {"placeholder": f"{outer:g}", "format": "%g"}
        widgets.tied(widget, word, f"filter:{name}:{end}", shown, functools.partial(store, end), value=None, **options)
