"""What-if: the verdict on a variant, its side effects and who is hurt; tuned reserves, candidates and sweeps."""

from dataclasses import replace

import streamlit as st

from richads.analysis.result import describe
from richads.analysis.what_if.tuning import sweep
from richads.analysis.what_if.wording import summary
from richads.formatting import escaped
from richads.present import what_if_charts, what_if_tables
from richads.settings import Number, settings_of
from richads.study import Study
from richads.ui import (
    candidate_list,
    decision,
    exports,
    reserve_tuning,
    saved_scenarios,
    setting_controls,
    sidebar,
    state,
    what_if_controls,
    widgets,
    winners_and_losers,
)
from richads.ui.computing import compute, compute_in_stages

chosen = sidebar.current()
units, log = chosen.units, chosen.log
with widgets.row("top"):
    with st.container():
        widgets.heading("What-if", describe(chosen.selection))
    for each in settings_of("money"):
        with st.container(width=150 if isinstance(each.kind, Number) else 85):
            setting_controls.control(each, log)

study = what_if_controls.what_if_controls(chosen)
proposal, answer = study.request.proposal, decision.show(study)
results, given = answer.value.forecasts or {}, answer.value.advice
assert given
handing_over = widgets.row()

if proposal.baseline != proposal.variant:
    if (long_run := summary.long_run(results, given)).how.has_figures:
        with widgets.card(log.bids.say("{Clicks} and welfare")):
            st.markdown(escaped(summary.side_effects(long_run, log.bids)))
            widgets.table(what_if_tables.changes(long_run, units))
            st.caption(escaped(units.describe()))
    with widgets.card("Who is hurt"):
        winners_and_losers.show(study, answer.value)
    with st.expander("Appendix: every forecast, and how it is made"):
        widgets.table(what_if_tables.reactions(results, units))
        st.caption(escaped(f"{what_if_tables.ABOUT_BARS} {answer.intervals}"))
        widgets.downloads("what-if", lambda: summary.all_changes(results))
        widgets.notes(answer.background)
        if (curve := summary.value_curve(results)) is not None:
            widgets.chart(what_if_charts.values(curve, log.bids), "Inferred value against the winning bid")
            st.caption(what_if_charts.ABOUT_VALUES)

# The forecast that is looked at closely is no part of a report or a scenario.
study = study.asking(replace(study.request, reaction=""))
tuning = widgets.card(
    "Tune reserves", "Find the reserve (floor) that gives the baseline the most revenue in each segment."
)
comparing = widgets.card(
    "Candidates side by side", "Compare several variants with this baseline. The report includes those shown here."
)
about = (
    "Try a range of values for one of the variant's settings, under the mechanisms of both sides and of the sidebar. "
    "Each value applies to all auctions, and bids stay unchanged."
)
sweeping = widgets.card("Sweep", about)
with tuning:
    goal = reserve_tuning.goal_controls(study)
with comparing:
    contest = candidate_list.controls(study, goal)
with sweeping:
    setting = widgets.optional_switch("Setting", "sweep", sweep.SWEEPS, "reserve" if state.has("sweep.") else None)
with handing_over:
    tuned_here = widgets.is_ticked("tune") and study.scenario.tuned_on
    exports.report_button(study, contest=contest, goal=goal if tuned_here else None)
with widgets.card("Save or open a scenario"):
    saved_scenarios.library(study.request)
widgets.glossary(log.bids)

# These come last, since they take longest.
with tuning, widgets.contained():
    if widgets.is_ticked("tune"):
        reserve_tuning.show(study, goal, answer.warnings)
with comparing, widgets.contained():
    if contest:
        candidate_list.show(study, contest)
with sweeping, widgets.contained():
    if setting:
        names = *proposal.variant.mechanisms, *proposal.baseline.mechanisms, *chosen.scenario.mechanisms
        with widgets.row("top"):
            low, high = compute(Study.sweep_range, study, setting)
            low = widgets.number("From", f"sweep.low.{setting}", low, least=0.0, width=140)
            high = widgets.number("To", f"sweep.high.{setting}", high, least=0.0, width=140)
        figure = compute_in_stages(Study.sweep, study, names, setting, sweep.grid(setting, low, high))
        swept = figure.value
        if setting in sweep.OF_A_RULE:
            st.markdown(escaped(sweep.peaks(swept)))
        widgets.legend(swept.points["mechanism"].unique(maintain_order=True))
        widgets.charts(what_if_charts.sweep(swept, setting, units))
        st.caption(
            "In the last chart, diamonds mark the variant's own setting. The grey frontier joins the points that no "
            "other point beats in both revenue and welfare."
        )
        widgets.notes(figure.notes)
        widgets.downloads("sweep", lambda: swept.points, "All points, per auction")
