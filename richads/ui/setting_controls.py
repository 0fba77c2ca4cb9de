"""A widget for each row of the table of settings, by its kind."""

from collections.abc import Callable
from typing import Any

import streamlit as st

from richads import settings
from richads.analysis.calibration.position_factors import has_clicks
from richads.analysis.result import describe_unset
from richads.logs.model import SETTING_COLUMNS, Log
from richads.replay import weighting
from richads.setting_kinds import ColumnName, Factors, Limit, Number, Reserves, Text, Volume
from richads.settings import Group, Setting
from richads.ui import reserve_editor, state, widgets


def control(setting: Setting, log: Log, prefix: str = "", unset: str = "") -> Any:
    """Draws it and returns its value, or None if it is left empty. `unset` says what holds then."""
    name, kind, label = prefix + setting.name, setting.kind, setting.label
    unset = unset or _unset(log, setting)
    options: dict[str, Any] = {"help": setting.help, "placeholder": unset}
    value, store = read(setting, log, prefix), state.writer(name)
    if isinstance(kind, Volume):  # a field for numbers would silently drop the word from "900 million"
        text = "" if value is None else kind.write(value)
        widgets.tied(st.text_input, label, name, text, lambda new: store(new.strip() or None), **options)
    elif isinstance(kind, Number):
        number(setting, log, name, value, lambda new: write(setting, new), unset)
    elif isinstance(kind, Factors):
        labels = {
            kind.write(each): f"{title}: {kind.write(each)}" for title, each in settings.EXAMPLE_POSITIONS.items()
        }
        chosen = kind.write(value) if value else None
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


def _unset(log: Log, setting: Setting) -> str:
    if setting.name == "space_limit" and not log.has(setting.name):
        return "not given"
    if setting.name == "positions":
        return "from logged clicks" if has_clicks(log) else "all positions equal"
    return describe_unset(log, setting) if setting.name in SETTING_COLUMNS else setting.unset


def number(setting: Setting, log: Log, key: str, value: Any, store: Callable[[Any], None], unset: str) -> None:
    kind = setting.kind
    assert isinstance(kind, Number)
    label = f"{setting.label} {log.bids.per}" if setting.in_bid_unit and log.bids.per_impression else setting.label
    as_its_type = int if kind.whole else float
    shown = None if value is None else as_its_type(_for_a_widget(kind, value))
    options: dict[str, Any] = {"step": as_its_type(kind.step), "placeholder": unset, "help": setting.help}
    options["help"] += " Enter 0 for none." if isinstance(kind, Limit) else ""
    widgets.number_field(label, key, shown, lambda new: store(_of_a_widget(kind, new)), least=_least(kind), **options)


def _least(kind: Number) -> float:
    return (int if kind.whole else float)(0 if isinstance(kind, Limit) else max(kind.least, -widgets.LARGEST))


def _for_a_widget(kind: Number, value: float) -> float:
    return 0 if isinstance(kind, Limit) and value == kind.lifted else min(value, widgets.LARGEST)


def _of_a_widget(kind: Number, value: float | None) -> float | None:
    return kind.lifted if isinstance(kind, Limit) and value == 0 else value


def controls(log: Log, *groups: Group, prefix: str = "") -> dict[str, Any]:
    return {each.name: control(each, log, prefix) for each in settings.settings_of(*groups)}


def read(setting: Setting, log: Log, prefix: str = "") -> Any:
    """Its value in the view, or None, without a widget."""
    kind = setting.kind
    if isinstance(kind, Reserves):
        return reserve_editor.read(log)
    if isinstance(kind, Number) and not isinstance(kind, Volume):
        return _of_a_widget(kind, widgets.read_number(setting.label, setting.name, least=_least(kind)))

    def parse(text: str) -> Any:
        if isinstance(kind, ColumnName):
            weighting.column_named(log, setting.name, text)
        return setting.parse(text)

    return state.read(prefix + setting.name, parse, None)


def write(setting: Setting, value: Any) -> None:
    """Into the view, as its widget would."""
    if value in (None, "", ()):
        value = None
    elif isinstance(setting.kind, Factors):
        value = setting.kind.write(value)
    elif isinstance(setting.kind, Number):
        value = _for_a_widget(setting.kind, value)
    state.write(setting.name, value)
