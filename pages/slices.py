"""Slices: where a mechanism loses most, by group and by auction."""

import streamlit as st

from richads.analysis import breakdown, scorecard
from richads.charts import decisions, tables
from richads.charts.style import MEASURES
from richads.logs.slicing import column_of
from richads.ui import controls, filters, widgets
from richads.ui.computing import compute_in_stages

context = controls.current()
selection, scenario, log = context.selection, context.scenario, context.selection.log
widgets.heading("Slices", context.scope)

with st.container(border=True):
    with st.container(horizontal=True, vertical_alignment="bottom"):
        name = widgets.choice("Break down by", "slices.by", breakdown.sliceable_columns(log), width=260)
        measure = widgets.switch("Measure", "measure", MEASURES)
    column, groups = column_of(log, name), compute_in_stages(breakdown.break_down, selection, scenario, name)
    chart_key = f"breakdown:{hash((selection, name))}"  # a new slice starts with nothing picked

    def apply_picked_group() -> None:
        for point in st.session_state[chart_key].selection[decisions.PICK]:
            if chosen := groups.filters[point["number"]]:
                filters.set_filter(log, name, chosen)

    chart = decisions.breakdown(groups.table, measure, name, as_time=column.kind == "date")
    widgets.chart(chart, f"{MEASURES[measure]} by group", key=chart_key, on_select=apply_picked_group)
    st.caption(
        f"Click a {'point' if column.kind == 'date' else 'bar'} to filter by its group. Ratios have 95% intervals, "
        f"and bars hang from 100%. Groups of fewer than {scorecard.FEW_AUCTIONS} auctions are pale: trust them less."
    )
    if not column.per_auction:
        widgets.notes([breakdown.OVERLAP_CAVEAT])
    widgets.notes(scorecard.caveats(compute_in_stages(scorecard.summarise, selection, scenario)))
    widgets.downloads(f"by-{name}", lambda: groups.table.drop("number", "start"))

LOSSES = {"welfare_ratio": "Welfare vs VCG", "revenue_ratio": "Revenue vs VCG"}
with st.container(horizontal=True, vertical_alignment="bottom"):
    priced = [mechanism.name for mechanism in scenario.parsed if mechanism.priced] or ["vcg"]
    focus = scenario.with_mechanisms(widgets.choice("Look closer at", "focus", priced, width=260))
    ratio = widgets.switch("Loss", "loss", LOSSES)

with widgets.card("Where it loses most", breakdown.RANKING_CAVEAT):
    slices, slice_filters = compute_in_stages(breakdown.worst_slices, selection, focus, ratio)
    if slices.is_empty():
        st.caption("No such slice has a ratio below the average.")
    else:
        row = widgets.table_with_buttons(tables.worst_slices(slices, LOSSES[ratio]), "Filter", "slice")
        if row is not None:
            filters.set_filter(log, slice_filters[row].column, slice_filters[row])
            st.rerun()
        widgets.downloads("worst-slices", lambda: slices)

with widgets.card("Its worst auctions"):
    auctions = compute_in_stages(breakdown.worst_auctions, selection, focus, ratio)
    if auctions.is_empty():
        st.caption("No auction has a ratio below 100%.")
    else:
        row = widgets.table_with_buttons(tables.worst_auctions(auctions, ratio), "Open", "auction")
        if row is not None:
            widgets.open_auction(auctions["auction_id"][row], mechanism=focus.mechanisms[0])
        widgets.downloads("worst-auctions", lambda: auctions)
widgets.glossary()
