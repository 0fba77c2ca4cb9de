"""Production's view of a past launch: a forecast from the auctions before it, against those after."""

import datetime
import re
from dataclasses import replace

import streamlit as st

from richads import backtest_study
from richads.analysis.what_if.wording import backtest as wording
from richads.errors import RichadsError
from richads.formatting import escaped
from richads.logs import slicing, sql
from richads.logs.model import Log
from richads.present import backtest_tables
from richads.replay import segments
from richads.replay.scenario import Change, Scenario
from richads.replay.weighting import day_column, period_of
from richads.settings import STRATEGIES
from richads.study import Study
from richads.ui import downloads, messages, state, what_if_view, widgets
from richads.ui.computing import compute

_ARMS = re.compile(r"(?i)(?<![a-z])(arm|variant|experiment|treatment|bucket|cell|group|test)(?![a-z])")
_CONTROL = re.compile(r"(?i)control|base|hold|old|false|[a0]$")
_MOST_ARMS = 4
_WEEK = datetime.timedelta(days=7)
_SOURCES = {"fitted": "Find it from the outcomes", "what_if": "The one on What-if"}


def open_the_found_one() -> None:
    state.forget("launch.")
    state.write("check", "launch")


def show(chosen: Study) -> None:
    """`chosen` has today's settings, which need not be those before the launch. So that auction is always fitted."""
    log, given = chosen.log, chosen.scenario
    kept = Scenario(seed=given.seed, positions=given.positions, score=given.score, reserves=given.reserves)
    request = replace(chosen.request, scenario=kept, today="", reaction="")
    study = chosen.asking(request)
    offers = _launch(study) | _weeks(log) | _arms(log)
    slices = {name: state.read(f"launch.{name}", str, "") for name in ("before", "after")}
    if not any(slices.values()) and offers:
        slices = dict(zip(slices, next(iter(offers.values())), strict=True))

    def store_offer(title: str | None) -> None:
        if title:
            store(*offers[title])

    def store(before: str, after: str) -> None:
        state.write("launch.before", before or None)
        state.write("launch.after", after or None)

    with st.container(border=True):
        offered = next((title for title, each in offers.items() if each == tuple(slices.values())), None)
        if offers:
            labels = {title: escaped(title) for title in offers}
            widgets.select("Compare", "launch.offer", offered, store_offer, labels, widget=st.pills)
        with widgets.row("bottom"):
            for name, example in ("before", "arm = 'control'"), ("after", "arm = 'test'"):
                label = f"{name.capitalize()}: auctions where"

                def store_one(text: str, name: str = name) -> None:
                    store(**slices | {name: text})

                widgets.tied(st.text_input, label, f"launch.{name}", slices[name], store_one, placeholder=example)
            change = what_if_view.read_change(log)
            if change == Change() or widgets.choice("The change", "launch.change", _SOURCES) == "fitted":
                change = Change()
    if not all(slices.values()):
        st.info("Give two slices of the log: the auctions before a launch and after it, or the arms of an experiment.")
        return
    with st.container(), messages.contained(st.warning):
        _show_result(study.asking(replace(request, change=change)), *slices.values())


def _show_result(study: Study, before: str, after: str) -> None:
    result = compute(backtest_study.backtest, study, before, after, text="Forecasting from the auctions before…")
    found, bids = result.value, study.log.bids
    widgets.headline(*wording.finding(found, bids))
    messages.warnings(result.warnings)
    st.markdown(escaped(wording.of_the_mix(found)))
    if found.bidding and found.change != "none":
        about = "Sets “How advertisers bid” for every what-if and for tuning."
        title = f"Adopt it: all advertisers bid as “{STRATEGIES[found.bidding]}”"
        st.button(title, on_click=_adopt, args=(found.bidding,), type="primary", help=about)
    elif next_step := wording.next_step(found):
        st.markdown(escaped(next_step))
    with widgets.card("Forecast against actual", "\n".join(wording.sides(found))):
        widgets.table(backtest_tables.outcomes(found, bids))
        downloads.offer("actual", found.actual.clone, result.settings)
    if found.bids.height:
        with widgets.card("How bids moved", backtest_tables.ABOUT_BIDS):
            widgets.table(backtest_tables.bid_moves(found))
            downloads.offer("bids", found.bids.clone, result.settings)
    messages.notes(result.notes)


def _adopt(strategy: str) -> None:
    state.write("bidding", strategy)
    st.toast(f"Forecasts now take all advertisers to bid as “{STRATEGIES[strategy]}”. The sidebar can undo that.")


def _launch(study: Study) -> dict[str, tuple[str, str]]:
    """In all the log's days, since a what-if may have narrowed them to those after it."""
    always = replace(study.request, slice=period_of(study.log, study.request.slice)[1])
    try:
        with widgets.first_use():
            day = compute(
                backtest_study.day_of_the_launch, Study.of(study.log, always, study.run), text="Looking for a launch…"
            )
    except RichadsError:  # the slices may still have fits of their own
        return {}
    return {f"The launch on {day}": backtest_study.around(study.log, day)} if day else {}


def _weeks(log: Log) -> dict[str, tuple[str, str]]:
    if name := day_column(log):
        first, last = slicing.extent(log, name) or (datetime.date.max,) * 2
        if last - first >= _WEEK:
            column, start = f"{sql.as_typed(name)}::DATE", last - _WEEK
            earlier = f"{column} > '{start - _WEEK}' AND {column} <= '{start}'"
            return {"The last week and the one before": (earlier, f"{column} > '{start}'")}
    return {}


def _arms(log: Log) -> dict[str, tuple[str, str]]:
    offers = {}
    for name in filter(_ARMS.search, segments.offered_columns(log, per_auction=True)):
        arms = [each for each in slicing.commonest_values(log, name, _MOST_ARMS + 1) if each is not None]
        if 1 < len(arms) <= _MOST_ARMS:
            control, *others = sorted(map(str, arms), key=lambda arm: (not _CONTROL.match(arm), arm))
            for arm in others:
                pair = [f"{sql.as_typed(name)} = {sql.literal(each)}" for each in (control, arm)]
                offers[f"{name}: {control} and {arm}"] = pair[0], pair[1]
    return offers
