"""What-if: a variant beside a baseline under each reaction, who wins and loses, and sweeps."""

import streamlit as st

from richads.analysis.result import describe, describe_intervals
from richads.analysis.scorecard import scoring
from richads.analysis.what_if import advice, forecast, sweep
from richads.analysis.what_if.forecast_checks import standing
from richads.formatting import escaped
from richads.present import sweep_charts, what_if_tables
from richads.replay.scenario import REACTIONS
from richads.replay.weighting import unused_weight_notes
from richads.ui import exports, saved_scenarios, sidebar, what_if_controls, widgets
from richads.ui.computing import compute, compute_in_stages

context = sidebar.current()
selection, money, log = context.selection, context.money, context.selection.log
widgets.heading("What-if", describe(selection))

proposal = what_if_controls.side_controls(context)
saved = exports.saved_view(context, proposal)
results = compute_in_stages(forecast.compare, selection, proposal, tuple(REACTIONS), text=what_if_controls.PROGRESS)
production = compute_in_stages(standing, selection, proposal)
if proposal.baseline == proposal.variant:
    widgets.headline("The variant is the same as the baseline.", "Change its rule, its prices or a setting above.")
else:
    widgets.headline(advice.advice(results), advice.agreement(results), advice.side_effects(results))
if production.match:
    icon, hint = (
        (":orange[:material/warning:]", "Production finds the closest baseline.")
        if production.weak
        else (":material/check:", "")
    )
    st.caption(f"{icon} {escaped(production.match)} {hint}")
for warning in production.warnings:
    st.warning(escaped(warning), icon=":material/warning:")
with st.container(border=True):
    widgets.table(what_if_tables.reactions(results, money, log.bids))
    amounts_are = money.describe() + " For money a month, see Assumptions in the sidebar." * (
        not money.monthly_auctions
    )
    st.caption(escaped(f"Bars are the intervals, around no change. {describe_intervals(selection)} {amounts_are}"))
    widgets.notes([f"{advice.MODEL} {advice.describe_rounds(results)}", *advice.notes(results)])
    widgets.notes(unused_weight_notes(log, selection.slice))
    with st.container(horizontal=True, vertical_alignment="center"):
        what_if_controls.reacting_control(log)
        exports.report_button(context, saved)
        widgets.downloads("what-if", lambda: advice.all_changes(results))

with widgets.card(
    "Winners and losers",
    log.bids.say("The largest changes each way. Surplus is the value of clicks less what is paid."),
):
    with st.container(horizontal=True):
        result = results[what_if_controls.reaction_control()]
        amounts = {name: name.capitalize() for name in reversed(forecast.ledger_amounts(log.bids))}
        amount = widgets.switch("Amount", "ledger", amounts)
    ledgers = {"Advertiser": result.advertisers, "Format": result.formats}
    for place, (name, ledger) in zip(st.columns(2, gap="large"), ledgers.items(), strict=True):
        with place:
            moved = forecast.extremes(ledger, amount, 5)
            if moved.is_empty():
                st.caption(f"No {name.lower()}'s {amount} changes.")
            else:
                widgets.table(what_if_tables.winners_and_losers(moved, name, amount, result, money))
            with st.expander(f"Every {name.lower()}, with totals over the slice"):
                widgets.frame(ledger.head(1000))
                if ledger.height > 1000:
                    st.caption("The 1,000 whose surplus falls most; the downloads have all.")
            widgets.downloads(f"by {name.lower()}", ledger.clone)
    with st.expander(f"All the changes, {advice.CONDITIONS[result.reaction]}"):
        widgets.table(what_if_tables.changes(result, money, log.bids))
        widgets.notes([advice.ASSUMPTIONS])
    if st.button("See which slices gain and lose", type="tertiary", icon=":material/donut_small:"):
        widgets.go_to("slices", against="what_if")

about = "The variant with one value of a setting in all auctions, under both sides' and the sidebar's mechanisms."
sweeping = widgets.card("Sweep", f"{about} In the charts, nobody reacts.")
with widgets.card("Save or open a scenario"):
    saved_scenarios.library(saved)
widgets.glossary()

with sweeping, widgets.contained():  # last, since it takes longest
    variant = proposal.variant
    setting = widgets.switch("Setting", "sweep", sweep.SETTINGS)
    names = *variant.mechanisms, *proposal.baseline.mechanisms, *context.scenario.mechanisms
    swept_scenario = sweep.moved_by(setting, variant.with_mechanisms(*names))
    with st.container(horizontal=True):
        low, high = compute(sweep.usual_range, selection, variant, setting)
        low = widgets.number("From", f"sweep.low.{setting}", low, least=0.0, width=140)
        high = widgets.number("To", f"sweep.high.{setting}", high, least=0.0, width=140)
    widgets.notes(filter(None, [sweep.about(setting, swept_scenario)]))
    values = sweep.grid(setting, low, high)
    swept = compute_in_stages(sweep.sweep, selection, swept_scenario, setting, values)
    if setting in sweep.OF_A_RULE:
        st.markdown(escaped(sweep.peaks(swept)))
    widgets.legend(swept.points["mechanism"].unique(maintain_order=True))
    charts = {
        f"{name} at each value": sweep_charts.sweep_curves(swept, setting, name, money)
        for name in ("revenue", "welfare")
    }
    charts["Revenue against welfare"] = sweep_charts.frontier(swept, setting, money)
    for place, (description, chart) in zip(st.columns(3), charts.items(), strict=True):
        with place:
            widgets.chart(chart, description)
    st.caption(
        "Last chart: diamonds are at the variant's own setting; on the grey frontier, no point has more of both."
    )
    widgets.notes(scoring.pricing_caveats(swept_scenario.parsed, capped=swept.capped))
    widgets.downloads("sweep", lambda: swept.points, "All points, per auction")
    if swept.best_reserves.height:
        st.caption(
            "A ring marks a reserve that beats the variant's own. Half the auctions choose it; the rest measure it."
        )
        arguments = swept_scenario, values, proposal.reacting
        best = compute_in_stages(sweep.reserves_under_return, selection, *arguments, text=what_if_controls.PROGRESS)
        widgets.table(what_if_tables.best_reserves(best), best, "best-reserves")
