"""Slices: where a mechanism, or a what-if's variant, gains and loses most."""

import streamlit as st

from richads.analysis.result import describe, describe_intervals
from richads.analysis.scorecard import scoring
from richads.analysis.slices import breakdown, leaderboard
from richads.analysis.stats import groups
from richads.analysis.what_if import advice
from richads.formatting import escaped
from richads.logs.slicing import column_of
from richads.present import scorecard_tables, slice_tables
from richads.present.chart_style import MEASURES
from richads.present.slice_charts import PICK, by_group
from richads.replay.engine import LOGGED
from richads.replay.scenario import Proposal
from richads.replay.weighting import unused_weight_notes
from richads.ui import filters, sidebar, what_if_controls, widgets
from richads.ui.computing import compute_in_stages

AGAINST = {"vcg": "Against VCG", "what_if": "The what-if"}
AMOUNTS = {"welfare_ratio": "Welfare", "revenue_ratio": "Revenue"}

context = sidebar.current()
selection, scenario, log, money = context.selection, context.scenario, context.selection.log, context.money
heading = st.container()

with st.container(horizontal=True, vertical_alignment="bottom"):
    against_vcg = widgets.switch("Change", "against", AGAINST) == "vcg"
    if against_vcg:
        priced = [each.name for each in scenario.parsed if each.priced and each != LOGGED] or ["vcg"]
        labels = {name: scorecard_tables.label_of(name) for name in priced}
        focus = widgets.choice("Look closer at", "focus", labels, width=250, label_visibility="collapsed")
    reaction = "none" if against_vcg else what_if_controls.reaction_control()
    ratio = widgets.switch("Amount", "loss", AMOUNTS)
    gains = widgets.switch("Rank by", "rank", {"losses": "Lost", "gains": "Gained"}) == "gains"
amount = ratio.removesuffix("_ratio")
with heading:
    widgets.heading("Slices", context.scope if against_vcg else describe(selection))
if against_vcg:
    proposal = Proposal(scenario.with_mechanisms("vcg"), scenario.with_mechanisms(focus))
    subject = f"Against VCG on the logged bids, {scorecard_tables.label_in_a_sentence(focus)}"
else:
    with st.expander("Change the baseline or the variant"):
        proposal = what_if_controls.side_controls(context)
    st.caption(escaped(f"Baseline: {proposal.baseline}. Variant: {proposal.variant}."))
    subject = f"{advice.CONDITIONS[reaction].capitalize()}, the variant"

board = compute_in_stages(leaderboard.leaderboard, selection, proposal, reaction)
if board.rows.is_empty():
    st.info("No column tells these auctions apart. Add columns such as the device or the day to the log.")
else:
    widgets.headline(*leaderboard.findings(board, amount, gains, subject, money))
    for number, (table, shown) in enumerate(slice_tables.by_dimension(board, amount, gains, money)):
        if number % 2 == 0:
            places = st.columns(2, border=False)
        with places[number % 2], st.container(border=True):
            if (row := widgets.table_with_buttons(table, "Filter", f"slice-{number}")) is not None:
                filters.set_filter(log, shown[row].column, shown[row])
                st.rerun()
    st.caption(escaped(f"All bars share one scale. {describe_intervals(selection)} {money.describe()}"))
    widgets.notes([*board.notes, *unused_weight_notes(log, selection.slice)])
    widgets.downloads("leaderboard", lambda: board.ranked(amount, gains).drop("number"), "Every slice")

if against_vcg:
    with widgets.card("One column in detail", "The scorecard of each group, for all the sidebar's mechanisms."):
        with st.container(horizontal=True, vertical_alignment="bottom"):
            name = widgets.choice("Break down by", "slices.by", groups.sliceable_columns(log), width=260)
            measure = widgets.switch("Measure", "measure", MEASURES)
        column, cards = column_of(log, name), compute_in_stages(breakdown.break_down, selection, scenario, name)
        chart_key = f"breakdown:{hash((selection, name))}"  # a new slice starts with nothing picked

        def apply_picked_group() -> None:
            for point in st.session_state[chart_key].selection[PICK]:
                if chosen := cards.filters[point["number"]]:
                    filters.set_filter(log, name, chosen)

        chart = by_group(cards.table, measure, name, as_time=column.kind == "date")
        widgets.chart(chart, f"{MEASURES[measure]} by group", key=chart_key, on_select=apply_picked_group)
        st.caption(
            "Click a point to filter by its group. Ratios have 95% intervals. "
            f"Groups of fewer than {scoring.FEW_AUCTIONS} auctions are pale: trust them less."
        )
        if not column.per_auction:
            widgets.notes([breakdown.OVERLAP_CAVEAT])
        widgets.notes(scoring.caveats(compute_in_stages(scoring.summarise, selection, scenario)))
        widgets.downloads(f"by-{name}", lambda: cards.table.drop("number", "start"))

    with widgets.card(f"The worst auctions of {scorecard_tables.label_in_a_sentence(focus)}"):
        auctions = compute_in_stages(breakdown.worst_auctions, selection, proposal.variant, ratio)
        if auctions.is_empty():
            st.caption("No auction has a ratio below 100%.")
        else:
            row = widgets.table_with_buttons(slice_tables.worst_auctions(auctions, amount), "Open", "auction")
            if row is not None:
                widgets.open_auction(auctions["auction_id"][row], mechanism=focus)
            widgets.downloads("worst-auctions", lambda: auctions)
widgets.glossary()
