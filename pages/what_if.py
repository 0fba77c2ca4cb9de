"""What-if: a variant beside a baseline under each reaction, who is hurt, tuned reserves, candidates and sweeps."""

import streamlit as st

from richads.analysis.result import describe
from richads.analysis.what_if.bidders import budgets
from richads.analysis.what_if.tuning import sweep
from richads.analysis.what_if.wording import advice, summary
from richads.formatting import escaped
from richads.present import what_if_charts, what_if_tables
from richads.settings import Number, settings_of
from richads.study import Study
from richads.ui import (
    candidate_list,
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
widgets.heading("What-if", describe(chosen.selection))

study = what_if_controls.what_if_controls(chosen)
proposal, verdict = study.request.proposal, st.container(gap="xsmall")
with widgets.row("top"):
    money = st.container(horizontal=True, key="ra-money")
    for each in settings_of("money"):
        with st.container(width=150 if isinstance(each.kind, Number) else 85):
            setting_controls.control(each, log)
sureness, figures = st.container(gap="xsmall"), st.container(border=True)
with figures:  # before the work, so that a choice which fails can be taken back
    what_if_controls.bidding_controls(study)
    widgets.notes([] if study.request.budget else budgets.suggestion(log))
with verdict:
    answer = compute_in_stages(Study.what_if, study, study.shown_reactions, text=what_if_controls.PROGRESS)
    results, given = answer.value.forecasts or {}, answer.value.advice
    assert given
    unchanged = proposal.baseline == proposal.variant
    widgets.headline(given.headline, given.reasons, summary.side_effects(results), given.next_step * unchanged)
for title, amount in summary.money(results, given, units).items():
    money.metric(title, escaped(amount), width="content", delta_description=f"revenue {units.period}")
with sureness:
    widgets.warnings(answer.warnings)
    if not unchanged:
        st.markdown(f"**Next step.** {escaped(given.next_step)}")
    if advice.NOT_PRODUCTION in given.obstacles:
        st.page_link(widgets.page_file("production"), label="Go to Production", icon=":material/fact_check:")
    widgets.notes([*study.forecast_checked.notes, *study.held_out_notes])

profit, of_reactions = results["profit"].how, summary.model_notes(results)
with figures:
    if not unchanged:
        widgets.table(what_if_tables.reactions(results, given, units))
        st.caption(escaped(f"{what_if_tables.ABOUT_BARS} {answer.intervals} {units.describe()}"))
    widgets.notes(note for note in answer.notes if note not in of_reactions)
    with st.expander("How the reactions are modelled"):
        widgets.notes(filter(None, [*of_reactions, summary.describe_rounds(results), summary.ASSUMPTIONS]))
    handing_over = widgets.row()

if not unchanged:
    with widgets.card("Winners and losers"):
        winners_and_losers.show(study, results)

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
    widgets.downloads("what-if", lambda: summary.all_changes(results))
if profit.value_curve is not None:
    with widgets.card(log.bids.say("What {a_click} is worth, if advertisers maximize profit")):
        chart, words = st.columns([2, 3], gap="large")
        with chart:
            widgets.chart(what_if_charts.values(profit.value_curve, log.bids), "Inferred value against the winning bid")
            st.caption(what_if_charts.ABOUT_VALUES)
        with words:
            widgets.notes(profit.notes)
            ratios = results["profit"].advertisers.select("name", "value_ratio")
            widgets.downloads("values", lambda: ratios.sort("name"), "Each advertiser's value ÷ bid")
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
