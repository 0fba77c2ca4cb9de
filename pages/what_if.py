"""What-if: a baseline beside a variant on the same auctions, who wins and loses, and sweeps."""

import streamlit as st

from richads.analysis import decision, scorecard, sweep, what_if
from richads.analysis.money import Money
from richads.analysis.scope import describe
from richads.charts import decisions, what_if_tables
from richads.replay.proposal import Advertisers, Proposal
from richads.replay.scenario_file import SavedScenario
from richads.ui import controls, library, scenarios, sharing, widgets
from richads.ui.computing import compute, compute_in_stages

context = controls.current()
selection = context.selection
widgets.heading("What-if", describe(selection))

left, right = st.columns(2)
with left, widgets.card("Baseline", key="baseline"):
    baseline = scenarios.scenario_controls("baseline", context)
with right, widgets.card("Variant", key="variant"):
    variant = scenarios.scenario_controls("variant", context)

result = compute_in_stages(what_if.compare, selection, Proposal(baseline, variant), ("none",))["none"]
widgets.headline(decision.finding(result))
with st.container(border=True):
    widgets.table(what_if_tables.changes(result, Money()), result.changes, "what-if")
    widgets.notes([*result.notes, decision.ASSUMPTIONS])
    sharing.report_button(context, (baseline, variant))

with widgets.card(
    "Winners and losers", "The largest changes each way. Surplus is the value of clicks less what is paid."
):
    amounts = {name: name.capitalize() for name in reversed(what_if.LEDGER_AMOUNTS)}
    amount = widgets.switch("Amount", "ledger", amounts)
    for place, title, ledger in zip(
        st.columns(2, gap="large"), what_if.LEDGERS, (result.advertisers, result.formats), strict=True
    ):
        with place:
            st.markdown(f"**{title}**")
            moved = what_if.extremes(ledger, amount)
            if moved.is_empty():
                st.caption("Nothing changes.")
            else:
                widgets.chart(decisions.winners_and_losers(moved, amount), f"Change in {amount}: {title}")
            with st.expander("All of them, with all amounts"):
                st.dataframe(ledger.head(1000), hide_index=True)
                st.caption(
                    "The 1,000 whose surplus falls most; the downloads have all." if ledger.height > 1000 else ""
                )
            widgets.downloads(title.lower(), ledger.clone)

about = "The variant with one value of a setting in all auctions, under its own mechanism and the sidebar's."
with widgets.card("Sweep", about), widgets.contained():
    swept_scenario = variant.with_mechanisms(*variant.mechanisms, *context.scenario.mechanisms)
    with st.container(horizontal=True, vertical_alignment="bottom"):
        setting = widgets.switch("Setting", "sweep", sweep.SETTINGS)
        low, high = compute(sweep.usual_range, selection, variant, setting)
        low = widgets.number("From", f"sweep.low.{setting}", low, least=0.0, width=140)
        high = widgets.number("To", f"sweep.high.{setting}", high, least=0.0, width=140)
    swept = compute_in_stages(sweep.sweep, selection, swept_scenario, setting, sweep.grid(setting, low, high))
    widgets.legend(swept.points["mechanism"].unique(maintain_order=True))
    charts = {f"{name} at each value": decisions.sweep_curves(swept, setting, name) for name in ("revenue", "welfare")}
    charts["Revenue against welfare"] = decisions.frontier(swept, setting)
    for place, (description, chart) in zip(st.columns(3), charts.items(), strict=True):
        with place:
            widgets.chart(chart, description)
    st.caption("Last chart: diamonds are the setting as it is; along the grey frontier, no point has more of both.")
    widgets.notes(scorecard.pricing_caveats(swept_scenario.parsed, capped=swept.capped))
    widgets.downloads("sweep", lambda: swept.points, "All points")
    if swept.best_reserves.height:
        st.caption("Rings mark the best reserves. Each was chosen on half the auctions, and measured on the rest.")
        values = sweep.grid(setting, low, high)
        best = compute_in_stages(sweep.reserves_under_return, selection, swept_scenario, values, Advertisers())
        widgets.table(what_if_tables.best_reserves(best), best, "best-reserves")

with widgets.card("Save or open a scenario"):
    library.library(SavedScenario(variant, selection.slice, baseline))
widgets.glossary()
