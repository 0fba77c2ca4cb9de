"""What-if: the verdict on a change, its side effects and who is hurt; tuned reserves, candidates and sweeps."""

from dataclasses import replace

import streamlit as st

from richads.analysis.result import Result, describe
from richads.analysis.what_if.forecast.figures import WhatIf
from richads.analysis.what_if.tuning import sweep
from richads.analysis.what_if.wording import summary
from richads.errors import RichadsError
from richads.formatting import escaped
from richads.present import what_if_charts, what_if_tables
from richads.ui import (
    candidate_list,
    decision,
    downloads,
    exports,
    messages,
    questions,
    reserve_tuning,
    saved_scenarios,
    sidebar,
    what_if_controls,
    widgets,
    winners_and_losers,
)
from richads.ui.computing import compute, compute_in_stages
from richads.what_if_study import WhatIfStudy

chosen = sidebar.as_chosen()
log = chosen.log


def show_effects(study: WhatIfStudy, answer: Result[WhatIf]) -> None:
    results, given, units = answer.value.forecasts, answer.value.advice, answer.units
    assert results and given
    if (long_run := summary.long_run(results, given)).how.has_figures:
        with widgets.card(log.bids.say("{Clicks} and welfare")):
            st.markdown(escaped(summary.side_effects(long_run, log.bids)))
            widgets.table(what_if_tables.changes(long_run, units))
            st.caption(escaped(units.describe()))
    with widgets.card("Who is hurt"):
        winners_and_losers.show(study, answer)
    with st.expander("Appendix: every forecast, and how it is made"):
        widgets.table(what_if_tables.reactions(results, units))
        st.caption(escaped(f"{what_if_tables.ABOUT_BARS} {answer.intervals}"))
        downloads.offer("what-if", lambda: summary.all_changes(results), answer.settings)
        messages.notes(answer.background)
        if (curve := summary.value_curve(results)) is not None:
            widgets.chart(what_if_charts.values(curve, log.bids), "Inferred value against the winning bid")
            st.caption(what_if_charts.ABOUT_VALUES)


def show_sweep(study: WhatIfStudy, setting: str) -> None:
    names = *study.scenario.mechanisms, study.request.today, *chosen.scenario.mechanisms
    with widgets.row("top"):
        low, high = compute(WhatIfStudy.sweep_range, study, setting)
        low = widgets.number("From", f"sweep.low.{setting}", low, least=0.0, width=140)
        high = widgets.number("To", f"sweep.high.{setting}", high, least=0.0, width=140)
    figure = compute_in_stages(WhatIfStudy.sweep, study, names, setting, sweep.grid(setting, low, high))
    swept = figure.value
    if setting in sweep.OF_A_RULE:
        st.markdown(escaped(sweep.peaks(swept)))
    widgets.legend(swept.points["mechanism"].unique(maintain_order=True))
    widgets.charts(what_if_charts.sweep(swept, setting, study.units))
    st.caption(
        "In the last chart, diamonds mark the setting after the change. The grey frontier joins the points that no "
        "other point beats in both revenue and welfare."
    )
    messages.notes(figure.notes)
    downloads.offer("sweep", lambda: swept.points, figure.settings, "All points, per auction")


def show_the_rest(study: WhatIfStudy, answer: Result[WhatIf]) -> None:
    handing_over = widgets.row()
    with st.container():  # so the cards below keep their places, and with them whatever is being typed there
        if study.proposal.baseline != study.scenario:
            show_effects(study, answer)
    # The forecast that is looked at closely is no part of a report or a scenario.
    study = study.asking(replace(study.request, reaction=""))
    tuning = widgets.card("Tune reserves", "Find the reserve (floor) that earns most in each segment.")
    comparing = widgets.card("Candidates side by side", "The report includes those shown here.")
    sweeping = widgets.card("Sweep", "Try a range of one setting, in all auctions and with bids unchanged.")
    with tuning:
        goal = reserve_tuning.goal_controls(study)
    with comparing:
        contest = candidate_list.controls(study, goal)
    with sweeping:
        setting = widgets.optional_switch("Setting", "sweep", sweep.SWEEPS)
    with handing_over:
        tuned_here = widgets.is_ticked("tune") and study.scenario.tuned_on
        exports.report_button(study, contest=contest, goal=goal if tuned_here else None)
    with widgets.card("Save or open a scenario"):
        saved_scenarios.library(log, study.to_save)
    widgets.glossary(log.bids)

    # These come last, since they take longest.
    with tuning, messages.contained():
        if widgets.is_ticked("tune"):
            reserve_tuning.show(study, goal, answer.warnings)
    with comparing, messages.contained():
        if contest:
            candidate_list.show(study, contest)
    with sweeping, messages.contained():
        if setting:
            show_sweep(study, setting)


restate_scope = widgets.heading("What-if", describe(chosen.selection))
try:
    what_if = what_if_controls.show(chosen)
    restate_scope(describe(what_if.selection))
    forecast = decision.show(what_if)
except RichadsError as error:
    questions.ask(error)
    with widgets.card("Open a scenario"):
        saved_scenarios.library(log, None)
else:
    show_the_rest(what_if, forecast)
