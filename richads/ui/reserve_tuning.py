"""What-if's card that tunes today's reserves."""

import functools

import streamlit as st

from richads.analysis.what_if.tuning.reserves import Goal
from richads.analysis.what_if.wording import summary, tuned_reserves
from richads.formatting import escaped
from richads.present import tuning_tables, what_if_charts
from richads.replay import segments
from richads.settings import TUNED_FOR
from richads.ui import downloads, messages, state, what_if_view, widgets
from richads.ui.computing import compute
from richads.what_if_study import WhatIfStudy

_SHOWN_SEGMENTS = 8
_ABOUT_THE_FILE = (
    "Replaying this file on this log gives different figures, because they then include the auctions on which the "
    "reserves were chosen."
)


def goal_controls(study: WhatIfStudy) -> Goal:
    log, offered = study.log, segments.offered_columns(study.log, per_auction=True)
    by = [name for name in widgets.texts("tune.by") if name in offered]
    with widgets.row("bottom"):
        options = {"options": offered, "placeholder": "One reserve for all", "select_all": False}
        widgets.tied(
            st.multiselect, "Segment by", "tune.by", by, lambda new: state.write("tune.by", new or None), **options
        )
        label = log.bids.say("Limit on total lost {clicks} (%)")
        about = "It applies to all segments together, and only under the reaction that you tune for."
        limit = widgets.number(
            label, "tune.loss", least=0.0, most=100, placeholder="no limit", step=1.0, width=250, help=about
        )
        reaction = widgets.choice("Reaction to tune for", "tune.reaction", TUNED_FOR, width=190)
        if not widgets.is_ticked("tune"):
            st.button("Find the best reserves", on_click=state.write, args=("tune", "yes"), type="primary")
        else:
            st.button("Close", on_click=state.write, args=("tune", None), icon=":material/close:", type="tertiary")
    return Goal(tuple(by), reaction, None if limit is None else limit / 100)


def show(study: WhatIfStudy, goal: Goal, said: tuple[str, ...]) -> None:
    """`said` are the warnings that the page has already."""
    result = compute(WhatIfStudy.tune, study.with_no_change(), goal, text="Tuning reserves…")
    tuned, units, bids = result.value, result.units, study.log.bids
    if not tuned.changed:
        widgets.headline(tuned_reserves.finding(tuned, bids))
        widgets.table(tuning_tables.segments(tuned, units, _SHOWN_SEGMENTS))
        st.caption(escaped(tuned_reserves.METHOD))
        return
    in_use, (words, chart) = tuned.variant == study.scenario, st.columns(2, gap="large")
    with words:
        widgets.headline(tuned_reserves.finding(tuned, bids), tuned_reserves.against_one_reserve(tuned))
        st.markdown(escaped(f"The verdict: {tuned.advice.headline} {tuned.advice.reasons}"))
        st.markdown(escaped(str(summary.amount(tuned.forecasts, tuned.advice, units))))
        with widgets.row():
            if st.button("This is the change" if in_use else "Make this the change", type="primary", disabled=in_use):
                what_if_view.replace_change(study.change_to(tuned.variant))
                st.rerun()
            content = functools.partial(downloads.csv_bytes, tuned.reserves)
            downloads.button("Download the reserves", content, "reserves.csv", "tuned:download", help=_ABOUT_THE_FILE)
    with chart:
        widgets.chart(what_if_charts.frontier(tuned, bids), bids.say("Revenue against {clicks}"))
        st.caption(escaped(what_if_charts.about_frontier(tuned, bids)))
    widgets.table(tuning_tables.segments(tuned, units, _SHOWN_SEGMENTS))
    if (count := tuned.segments.height) > _SHOWN_SEGMENTS:
        with st.expander(f"All {count:,} segments"):
            widgets.table(tuning_tables.segments(tuned, units, 1000))
            downloads.offer("segments", tuned.segments.clone, result.settings)
    messages.warnings(each for each in result.warnings if each not in said)
    st.caption(escaped(tuned_reserves.METHOD))
