"""The sidebar that all pages share: log, slice, settings and mechanisms."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import streamlit as st

from richads.analysis.result import Money, describe
from richads.eligibility import NO_CAP
from richads.errors import RichadsError
from richads.formatting import counted
from richads.logs.model import BidUnit
from richads.logs.opening import log_names, named_log
from richads.mechanisms import catalog
from richads.replay.data_checks import cautions
from richads.replay.engine import LOGGED
from richads.replay.logged import has_outcomes
from richads.replay.scenario import Scenario
from richads.replay.selection import Selection, select
from richads.ui import mechanism_picker, setting_controls, state, widgets
from richads.ui.computing import compute
from richads.ui.filters import check_on, slice_controls

# What belongs to one log, and so is forgotten with it.
_OF_THE_LOG = ("auction", "sweep.low", "sweep.high")


_SETTINGS: dict[str, tuple[str, dict[str, Any]]] = {
    "space_limit": (
        "Space limit",
        {"least": 1e-9, "step": 50.0, "help": "The most total space; 500 if the log has none."},
    ),
    "max_ads": ("Cap", {"least": 0, "most": NO_CAP, "help": "The most advertisers shown. 0 lifts the log's cap."}),
    "reserve": ("Reserve", {"least": 0.0, "step": 0.1, "help": "The least price per click."}),
}


class Context(NamedTuple):
    selection: Selection
    scenario: Scenario
    money: Money
    warnings: list[str]  # about the auctions

    @property
    def scope(self) -> str:
        return describe(self.selection, self.scenario)


def current() -> Context:
    """What the sidebar says. Raises its error, if it has one, for the shell to show in the page's place."""
    context = st.session_state["context"]
    if isinstance(context, RichadsError):
        raise context
    return context


def use_log(name: str) -> None:
    """Filters and edits stay if they apply to it. Those that do not are left out as they are read, with a word."""
    state.forget(*_OF_THE_LOG)
    state.write("log", name)
    if where := state.read("where", str, ""):  # otherwise a faulty one stays, to be mended
        try:
            check_on(named_log(name), (), where)
        except RichadsError as error:
            state.tell(f"“{where}” was left out: {error}")
            state.write("where", None)


def sidebar() -> None:
    try:
        st.session_state["context"] = _draw()
    except RichadsError as error:
        st.session_state["context"] = error


def _draw() -> Context:
    names = log_names()
    name = state.read("log", str, names[0])
    widgets.tied(
        st.selectbox, "Log", "log", name if name in names else None, use_log, options=names, format_func=_log_label
    )
    st.page_link(widgets.page_file("logs"), label="Upload a log", icon=":material/upload:")
    if name not in names:
        raise RichadsError(
            f"There is no log named “{name}”: it may have been renamed or deleted. Choose one in the sidebar."
        )
    log = named_log(name)
    chosen, seed = slice_controls(log)
    count = st.container()
    settings = page_settings("", "as logged", log.bids)
    offered = [*mechanism_picker.REPLAYABLE, *[LOGGED.rule] * has_outcomes(log)]
    mechanisms = mechanism_picker.several("Mechanisms", "mechanisms", offered, catalog.DEFAULT_MECHANISMS)
    with st.expander("Assumptions", expanded=any(map(state.has, setting_controls.PARAMETERS))):
        settings["positions"] = setting_controls.positions_control("positions", "All places alike") or ()
        st.caption(setting_controls.about_positions(log))
        weight, cluster = setting_controls.weighting_controls(log)
        money = setting_controls.money_controls()
    with count:
        selection = compute(select, log, replace(chosen, weight=weight, cluster=cluster), seed, text="Counting…")
        sampled = ", sampled" if selection.sampled else ""
        st.caption(f"**{selection.count:,}** of {counted(log.auction_count)}{sampled}")
    if not selection.count:
        raise RichadsError(f"No auction matches “{chosen}”. Widen or remove a filter in the sidebar.")
    scenario = Scenario(tuple(mechanisms), seed=seed, **settings)
    with count:
        warnings = compute(cautions, selection, scenario, text="Checking…")
    return Context(selection, scenario, replace(money, share=selection.share), warnings)


def _log_label(name: str) -> str:
    return "sample (synthetic)" if name == "sample" else name


def page_settings(prefix: str, placeholder: str, bids: BidUnit, places: Sequence[Any] = ()) -> dict[str, Any]:
    """Scenario's three settings; None where left empty."""
    settings = {}
    for (name, (label, options)), place in zip(_SETTINGS.items(), places or [st.container()] * 3, strict=True):
        if name == "reserve" and bids.per_impression:
            binding = "It binds on an advertiser's highest bid, and scales down with the bids for its other ads."
            label, options = f"{label} {bids.per}", options | {"help": f"The least {bids.price}. {binding}"}
        with place:
            settings[name] = widgets.number(label, prefix + name, placeholder=placeholder, **options)
    return settings | ({"max_ads": NO_CAP} if settings["max_ads"] == 0 else {})


def write_settings(prefix: str, scenario: Scenario) -> None:
    state.write(f"{prefix}space_limit", scenario.space_limit)
    state.write(f"{prefix}max_ads", 0 if scenario.max_ads == NO_CAP else scenario.max_ads)
    state.write(f"{prefix}reserve", scenario.reserve)
    setting_controls.write_positions(f"{prefix}positions", scenario.positions or None)
