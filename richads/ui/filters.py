"""The controls that build a slice from the log's own columns."""

import datetime
import functools
from collections.abc import Callable, Sequence
from typing import Any

import streamlit as st

from richads.analysis.stats.groups import sliceable_columns
from richads.errors import RichadsError
from richads.formatting import escaped
from richads.logs import slicing
from richads.logs.model import Log
from richads.logs.slicing import Bound, Conditions, Filter, Slice
from richads.present.table import Table
from richads.ui import state, widgets

MOST_OPTIONS = 200
EMPTY = "(empty)"

Store = Callable[[Filter | None], None]


def check_on(log: Log, given: Conditions) -> None:
    """Also tries `where`, which may name a column that this log lacks."""
    slicing.check_conditions(log, given)
    if given.where:
        slicing.matching_rows(log.parts[0], tuple(slicing.columns_of(log)), given.where)


def read_filters(log: Log) -> dict[str, Filter]:
    def one_for_each_column(filters: tuple[Filter, ...]) -> None:
        if len({each.column for each in filters}) < len(filters):
            raise RichadsError("The dashboard takes one filter for each column.")

    state.read_json("filters", tuple[Filter, ...], (), one_for_each_column)
    filters = state.read_each("filters", Filter, lambda each: slicing.check_conditions(log, Slice((each,))))
    return {each.column: each for each in filters}


def set_filter(log: Log, column: str, chosen: Filter | None) -> None:
    filters = read_filters(log) | {column: chosen}
    state.write("filters", tuple(each for each in filters.values() if each) or None)


def table_of_slices(log: Log, table: Table, slices: Sequence[Filter], key: str) -> None:
    """Each row has a button that filters by its slice."""
    widgets.table_with_buttons(table, "Filter", key, lambda row: set_filter(log, slices[row].column, slices[row]))


def filter_controls(log: Log) -> tuple[Filter, ...]:
    filters, offered = read_filters(log), [*sliceable_columns(log), "auction_id"]
    offered += [name for name in filters if name not in offered]
    shown = list(dict.fromkeys([*(name for name in widgets.texts("filter.columns") if name in offered), *filters]))

    def choose_columns(names: list[str]) -> None:
        state.write("filter.columns", tuple(names) or None)
        for dropped in filters.keys() - names:
            set_filter(log, dropped, None)

    about = "A filter keeps whole auctions: those with at least one matching row."
    options = {"options": offered, "placeholder": "Choose columns", "help": about, "select_all": False}
    widgets.tied(st.multiselect, "Filter by", "filter.columns", shown, choose_columns, **options)
    for name in shown:
        if slicing.column_of(log, name).kind == "text":
            store = functools.partial(set_filter, log, name)
            values_control(log, name, escaped(name), f"filter:{name}", filters.get(name), store)
        else:
            _range_filter(log, name, filters.get(name))
    return tuple(filters.values())


def filter_of(name: str, chosen: list[str]) -> Filter | None:
    return Filter(name, tuple(None if each == EMPTY else each for each in chosen)) if chosen else None


def values_control(log: Log, column: str, label: str, key: str, current: Filter | None, store: Store) -> None:
    """Picks a text column's values."""
    chosen = [EMPTY if each is None else each for each in current.values] if current else []
    common = value_options(log, column)
    options = {"options": list(dict.fromkeys([*common, *chosen])), "select_all": False, "placeholder": "Any"}
    if len(common) == MOST_OPTIONS:
        options |= {"accept_new_options": True, "placeholder": "Choose, or type any value"}
    widgets.tied(st.multiselect, label, key, chosen, lambda new: store(filter_of(column, new)), **options)


def value_options(log: Log, name: str) -> list[str]:
    return [EMPTY if each is None else str(each) for each in slicing.commonest_values(log, name, MOST_OPTIONS)]


def _range_filter(log: Log, name: str, current: Filter | None) -> None:
    extent = slicing.extent(log, name)
    if not extent or (current and current.values):
        st.caption(escaped(f"{name} is empty"))
        return
    ends: dict[str, Bound] = {end: getattr(current, end, None) for end in ("low", "high")}

    def store(end: str, new: Any) -> None:
        bounds = ends | {end: new.isoformat() if isinstance(new, datetime.date) else new}
        set_filter(log, name, None if bounds == dict.fromkeys(ends) else Filter(name, (), **bounds))

    words = f"{escaped(name)} from", f"{escaped(name)} to"  # one above the other, or the sidebar cuts their values off
    for (end, value), word, outer in zip(ends.items(), words, extent, strict=True):
        shown: Any = datetime.date.fromisoformat(value) if isinstance(value, str) else value
        widget: Any
        if isinstance(outer, datetime.date):
            first, last = min(extent[0], shown or outer), max(extent[1], shown or outer)
            widget, options = st.date_input, {"min_value": first, "max_value": last}
        else:
            widget, options = st.number_input, {"placeholder": f"{outer:g}", "format": "%g"}
        widgets.tied(widget, word, f"filter:{name}:{end}", shown, functools.partial(store, end), value=None, **options)
