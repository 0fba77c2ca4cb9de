"""A widget for each row of the table of settings, by its kind."""

from typing import Any

import streamlit as st

from richads import settings
from richads.analysis.result import describe_unset
from richads.eligibility import NO_CAP
from richads.logs.model import SETTING_COLUMNS, Log
from richads.replay import weighting
from richads.settings import Cap, ColumnName, Factors, Group, Number, Reserves, Setting, Text, Volume
from richads.ui import reserve_editor, state, widgets

_LEAST_ABOVE = 1e-9  # a widget has no open bounds


def control(setting: Setting, log: Log, prefix: str = "") -> Any:
    """Draws it and returns its value, or None if it is left empty. With a prefix, that means the sidebar's."""
    name, kind = prefix + setting.name, setting.kind
    label = f"{setting.label} {log.bids.per}" if setting.in_bid_unit and log.bids.per_impression else setting.label
    unset = describe_unset(log, setting) if setting.name in SETTING_COLUMNS else setting.unset
    unset = "sidebar's" if prefix else unset
    options: dict[str, Any] = {"help": setting.help, "placeholder": unset}
    value, store = read(setting, log, prefix), state.writer(name)
    if isinstance(kind, Volume):  # a field for numbers would silently drop the word from "900 million"
        text = "" if value is None else kind.write(value)
        widgets.tied(st.text_input, label, name, text, lambda new: store(new.strip() or None), **options)
        return value
    if isinstance(kind, Number):
        options["help"] += " Enter 0 to remove the log's cap." * isinstance(kind, Cap)
        widgets.number(label, name, step=int(kind.step) if kind.whole else float(kind.step), **_range(kind), **options)
        return value
    if isinstance(kind, Factors):
        labels = {
            kind.write(each): f"{title}: {kind.write(each)}" for title, each in settings.EXAMPLE_POSITIONS.items()
        }
        chosen = None if value is None else kind.write(value)
        options |= {"index": None, "accept_new_options": True}
        # An example may be edited, label and all.
        widgets.select(label, name, chosen, lambda new: store(new and new.split(":")[-1].strip()), labels, **options)
    elif isinstance(kind, ColumnName):
        labels = {"": unset.capitalize(), **kind.otherwise, **{each: each for each in weighting.columns_for(log, kind)}}
        widgets.select(label, name, value or "", lambda new: store(new or None), labels, help=setting.help)
    else:
        assert isinstance(kind, Text)
        widget = st.text_area if kind.several_lines else st.text_input
        options["max_chars"] = kind.most_letters
        widgets.tied(widget, label, name, value or "", lambda new: store(new.strip() or None), **options)
    return value


def _range(kind: Number) -> dict[str, Any]:
    """That its widget takes."""
    if isinstance(kind, Cap):
        return {"least": 0, "most": NO_CAP}
    return {"least": (int if kind.whole else float)(max(kind.least, kind.above + _LEAST_ABOVE, -widgets.LARGEST))}


def controls(log: Log, *groups: Group) -> dict[str, Any]:
    return {each.name: control(each, log) for each in settings.settings_of(*groups)}


def read(setting: Setting, log: Log, prefix: str = "") -> Any:
    """Its value in the view, or None, without a widget."""
    if isinstance(setting.kind, Reserves):
        return reserve_editor.read(prefix + setting.name, log)
    if isinstance(setting.kind, Number) and not isinstance(setting.kind, Volume):
        number = widgets.read_number(setting.label, prefix + setting.name, **_range(setting.kind))
        return NO_CAP if isinstance(setting.kind, Cap) and number == 0 else number

    def parse(text: str) -> Any:
        if isinstance(setting.kind, ColumnName):
            weighting.column_named(log, setting.name, text)
        return setting.parse(text)

    return state.read(prefix + setting.name, parse, None)


def write(setting: Setting, value: Any, prefix: str = "") -> None:
    """Into the view, as its widget would."""
    if isinstance(setting.kind, Reserves):
        value = reserve_editor.packed(value)
    elif value in (None, "", ()):
        value = None
    elif isinstance(setting.kind, Factors):
        value = setting.kind.write(value)
    state.write(prefix + setting.name, 0 if isinstance(setting.kind, Cap) and value == NO_CAP else value)
