"""The controls of the Tune page: what may vary, the limits, and which other auctions to try."""

from typing import Any

import streamlit as st

from richads.analysis.what_if.tuning import axes
from richads.analysis.what_if.tuning.goal import ENDS, Candidate, Goal, Varied, of_mechanisms, of_saved
from richads.mechanisms import catalog
from richads.replay import scenario_file, segments
from richads.settings import TUNABLE
from richads.ui import messages, state, widgets
from richads.what_if_study import WhatIfStudy

_USUAL = (
    "vcg",
    "greedy-bpb",
    "greedy-value",
    "randomized-greedy",
    "rank-score:next",
    "rank-score:first",
    "by-score:next",
)
_ABOUT_OTHERS = (
    "Each is tuned too, since revenues compare fairly only at each one's best settings. The list has Compare's "
    "mechanisms, and the changes of the scenarios saved on this log."
)


def show(study: WhatIfStudy) -> Goal | None:
    """Nothing, until the search is asked for. Any edit takes that back, since a search is long."""
    log, today = study.log, study.proposal.baseline
    names = dict.fromkeys(catalog.parse(each).name for each in (*study.request.scenario.mechanisms, *_USUAL))
    sides = [name for name in names if name != study.request.today and catalog.parse(name).priced and name != "logged"]
    offered = dict(zip(sides, of_mechanisms(sides), strict=True))
    saved = of_saved(entry.saved for entry in scenario_file.listing() if entry.log == log.name)
    offered |= {f"saved:{each.name}": each for each in saved}
    others: list[Candidate] = [offered[name] for name in widgets.texts("tune.others") if name in offered]
    starts = [today, *(each.change.applied_to(today) for each in others)]
    free = {
        name: title for name, title in TUNABLE.items() if not all(axes.why_fixed(log, each, name) for each in starts)
    }

    with st.container(border=True), messages.contained(st.warning):
        with widgets.row("bottom"):
            vary = _several(st.pills, "What may change", "tune.vary", free, ["reserve"], selection_mode="multi")
            ranges = _ranges(vary)
        with widgets.row("bottom"):
            columns = {name: name for name in segments.offered_columns(log)}
            more = {"placeholder": "One floor for all", "select_all": False, "disabled": "reserve" not in vary}
            by = _several(st.multiselect, "Floors by", "tune.by", columns, [], **more)
            labels = {name: each.name + " (saved)" * name.startswith("saved:") for name, each in offered.items()}
            more = {"placeholder": "Only today's mechanism", "select_all": False, "help": _ABOUT_OTHERS}
            _several(st.multiselect, "Also try", "tune.others", labels, [], **more)
        with widgets.row("bottom"):
            clicks = _limit(log.bids.say("Limit on lost {clicks} (%)"), "tune.loss")
            welfare = _limit("Limit on lost welfare (%)", "tune.welfare")
            is_asked = widgets.is_ticked("tune")
            st.button(
                "Find the best auction",
                on_click=state.write,
                args=("tune", "yes"),
                type="secondary" if is_asked else "primary",
            )
        if is_asked:
            by = by if "reserve" in vary else []
            return Goal(tuple(by), max_click_loss=clicks, max_welfare_loss=welfare, vary=ranges, others=tuple(others))
    return None


def _store(name: str) -> Any:
    def store(value: Any) -> None:
        state.write(name, value)
        state.write("tune", None)

    return store


def _several(widget: Any, label: str, name: str, labels: dict[str, str], default: list[str], **more: Any) -> list[str]:
    chosen = [each for each in (widgets.texts(name) if state.has(name) else default) if each in labels]
    widgets.tied(widget, label, name, chosen, _store(name), options=list(labels), format_func=labels.get, **more)
    return chosen


def _limit(label: str, name: str) -> float | None:
    bounds: dict[str, Any] = {"least": 0.0, "most": 100}
    limit = widgets.read_number(label, name, **bounds)
    widgets.number_field(label, name, limit, _store(name), **bounds, placeholder="no limit", step=1.0, width=220)
    return None if limit is None else limit / 100


def _ranges(vary: list[str]) -> tuple[Varied, ...]:
    found, fields = [], {}
    for setting in vary:
        kind = ENDS[setting]
        bounds: dict[str, Any] = {"least": 1 if kind.whole else 0.0, "most": min(kind.most, widgets.LARGEST)}
        names = {f"{TUNABLE[setting]} {word}": f"tune.{word}.{setting}" for word in ("from", "to")}
        fields[setting] = [
            (label, name, widgets.read_number(label, name, **bounds), bounds) for label, name in names.items()
        ]
        ends = tuple(each[2] for each in fields[setting])
        found.append(Varied(setting, None if ends == (None, None) else ends))
    with widgets.popover("Ranges", "ranges", "linear_scale", type="tertiary") as is_open:
        if is_open:
            st.caption("Give both ends or neither. Without them, a range reaches well to each side of today's value.")
            for row in fields.values():
                with widgets.row("top"):
                    for label, name, value, bounds in row:
                        widgets.number_field(label, name, value, _store(name), **bounds, width=190)
    return tuple(found)
