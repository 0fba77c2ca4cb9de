"""What-if: a variant beside a baseline under each reaction, who wins and loses, and sweeps."""

import streamlit as st

from richads.analysis import decision, scorecard, sweep, what_if
from richads.analysis.production.standing import standing
from richads.analysis.scope import describe, describe_intervals
from richads.charts import decisions, what_if_tables
from richads.replay.proposal import REACTIONS
from richads.replay.weighing import unused_weight_notes
from richads.ui import controls, library, proposals, sharing, widgets
from richads.ui.computing import compute, compute_in_stages
from richads.ui.text import plain

context = controls.current()
selection, money, log = context.selection, context.money, context.selection.log
widgets.heading("What-if", describe(selection))

proposal = proposals.side_controls(context)
saved = sharing.saved_view(context, proposal)
results = compute_in_stages(what_if.compare, selection, proposal, tuple(REACTIONS), text=proposals.PROGRESS)
production = compute_in_stages(standing, selection, proposal)
if proposal.baseline == proposal.variant:
    widgets.headline("The variant is the same as the baseline.", "Change its rule, its prices or a setting above.")
else:
    widgets.headline(decision.advice(results), decision.agreement(results), decision.side_effects(results))
if production.match:
    icon, hint = (
        (":orange[:material/warning:]", "Production finds the closest baseline.")
        if production.weak
        else (":material/check:", "")
    )
    st.caption(f"{icon} {plain(production.match)} {hint}")
for warning in production.warnings:
    st.warning(plain(warning), icon=":material/warning:")
with st.container(border=True):
    widgets.table(what_if_tables.reactions(results, money, log.bids))
    amounts_are = money.describe() + " For money a month, see Assumptions in the sidebar." * (
        not money.monthly_auctions
    )
    st.caption(plain(f"Bars are the intervals, around no change. {describe_intervals(selection)} {amounts_are}"))
    widgets.notes([f"{decision.MODEL} {decision.describe_rounds(results)}", *decision.notes(results)])
    widgets.notes(unused_weight_notes(log, selection.slice))
    with st.container(horizontal=True, vertical_alignment="center"):
        proposals.reacting_control(log)
        sharing.report_button(context, saved)
        widgets.downloads("what-if", lambda: decision.all_changes(results))

with widgets.card(
    "Winners and losers",
    log.bids.say("The largest changes each way. Surplus is the value of clicks less what is paid."),
):
    with st.container(horizontal=True):
        result = results[proposals.reaction_control()]
        amounts = {name: name.capitalize() for name in reversed(what_if.ledger_amounts(log.bids))}
        amount = widgets.switch("Amount", "ledger", amounts)
    ledgers = {"Advertiser": result.advertisers, "Format": result.formats}
    for place, (name, ledger) in zip(st.columns(2, gap="large"), ledgers.items(), strict=True):
        with place:
            moved = what_if.extremes(ledger, amount, 5)
            if moved.is_empty():
                st.caption(f"No {name.lower()}'s {amount} changes.")
            else:
                widgets.table(what_if_tables.winners_and_losers(moved, name, amount, result, money))
            with st.expander(f"Every {name.lower()}, with totals over the slice"):
                widgets.frame(ledger.head(1000))
                if ledger.height > 1000:
                    st.caption("The 1,000 whose surplus falls most; the downloads have all.")
            widgets.downloads(f"by {name.lower()}", ledger.clone)
    with st.expander(f"All the changes, {decision.CONDITIONS[result.reaction]}"):
        widgets.table(what_if_tables.changes(result, money, log.bids))
        widgets.notes([decision.ASSUMPTIONS])
    if st.button("See which slices gain and lose", type="tertiary", icon=":material/donut_small:"):
        widgets.go_to("slices", against="what_if")

about = "The variant with one value of a setting in all auctions, under both sides' and the sidebar's mechanisms."
sweeping = widgets.card("Sweep", f"{about} In the charts, nobody reacts.")
with widgets.card("Save or open a scenario"):
    library.library(saved)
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
        st.markdown(plain(sweep.peaks(swept)))
    widgets.legend(swept.points["mechanism"].unique(maintain_order=True))
    charts = {
        f"{name} at each value": decisions.sweep_curves(swept, setting, name, money) for name in ("revenue", "welfare")
    }
    charts["Revenue against welfare"] = decisions.frontier(swept, setting, money)
    for place, (description, chart) in zip(st.columns(3), charts.items(), strict=True):
        with place:
            widgets.chart(chart, description)
    st.caption(
        "Last chart: diamonds are at the variant's own setting; on the grey frontier, no point has more of both."
    )
    widgets.notes(scorecard.pricing_caveats(swept_scenario.parsed, capped=swept.capped))
    widgets.downloads("sweep", lambda: swept.points, "All points, per auction")
    if swept.best_reserves.height:
        st.caption(
            "A ring marks a reserve that beats the variant's own. Half the auctions choose it; the rest measure it."
        )
        arguments = swept_scenario, values, proposal.reacting
        best = compute_in_stages(sweep.reserves_under_return, selection, *arguments, text=proposals.PROGRESS)
        widgets.table(what_if_tables.best_reserves(best), best, "best-reserves")
