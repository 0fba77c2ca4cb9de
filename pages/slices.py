"""Slices: where a mechanism, or a what-if's change, gains and loses most."""

import streamlit as st

from richads.analysis import slices
from richads.analysis.metrics import MEASURES
from richads.analysis.result import describe
from richads.analysis.scorecard import scoring
from richads.analysis.stats import groups
from richads.analysis.what_if.wording import advice
from richads.errors import RichadsError
from richads.formatting import capitalised, escaped
from richads.logs.slicing import column_of
from richads.present import scorecard_tables, slice_views
from richads.present.slice_views import PICK, by_group
from richads.replay.engine import LOGGED
from richads.study import Study
from richads.ui import downloads, filters, messages, sidebar, what_if_controls, widgets
from richads.ui.computing import compute_in_stages
from richads.what_if_study import WhatIfStudy

AGAINST = {"vcg": "Against VCG", "what_if": "The what-if"}
AMOUNTS = {"welfare_ratio": "Welfare", "revenue_ratio": "Revenue"}

study = sidebar.current()
scenario, log, units = study.scenario, study.log, study.units
restate_scope = widgets.heading("Slices", describe(study.selection))

with widgets.row("bottom"):
    against_vcg = widgets.switch("Change", "against", AGAINST) == "vcg"
    if against_vcg:
        priced = [each.name for each in scenario.parsed if each.priced and each != LOGGED] or ["vcg"]
        labels = {name: scorecard_tables.label_of(name) for name in priced}
        focus = widgets.choice("Look closer at", "focus", labels, width=320, label_visibility="collapsed")
    else:
        reaction_place = st.container(width="content")
    ratio = widgets.switch("Amount", "loss", AMOUNTS)
    gains = widgets.switch("Rank by", "rank", {"losses": "Lost", "gains": "Gained"}) == "gains"
amount = ratio.removesuffix("_ratio")
if against_vcg:
    restate_scope(study.scope)
    subject = f"Against VCG on the logged bids, {scorecard_tables.label_in_a_sentence(focus)}"
    result = compute_in_stages(Study.against_vcg, study.with_mechanisms(focus))
else:
    what_if = what_if_controls.show(study)
    restate_scope(describe(what_if.selection))
    try:
        result = compute_in_stages(WhatIfStudy.what_if_slices, what_if)
    except RichadsError:  # if this forecast has no figures, another may
        with reaction_place:
            what_if_controls.reaction_control(what_if, what_if.request.reaction or what_if.reactions[-1])
        raise
    with reaction_place:
        what_if_controls.reaction_control(what_if, result.value.reaction)
    subject = f"{capitalised(advice.CONDITIONS[result.value.reaction])}, the change"

board = result.value
messages.warnings(result.warnings)
if board.rows.is_empty():
    st.info("No column splits these auctions into slices. Add columns such as the device or the day to the log.")
else:
    widgets.headline(*slices.findings(board, amount, gains, subject, units))
    for number, (table, shown) in enumerate(slice_views.by_dimension(board, amount, gains, units)):
        if number % 2 == 0:
            places = st.columns(2, border=False)
        with places[number % 2], st.container(border=True):
            filters.table_of_slices(log, table, shown, f"slice-{number}")
    st.caption(escaped(f"All bars share one scale. {result.intervals} {units.describe()}"))
    messages.notes(result.notes)
    downloads.offer("leaderboard", lambda: board.ranked(amount, gains).drop("number"), result.settings, "Every slice")

if against_vcg:
    with widgets.card("One column in detail", "The scorecard of each group, for all the sidebar's mechanisms."):
        with widgets.row("bottom"):
            titles = {each: groups.title_of(each) for each in groups.sliceable_columns(log)}
            name = widgets.choice("Break down by", "slices.by", titles, width=260)
            measure = widgets.switch("Measure", "measure", {name: title for name, (title, _) in MEASURES.items()})
        detail = compute_in_stages(Study.breakdown, study, name)
        column, cards = column_of(log, name), detail.value
        chart_key = f"breakdown:{hash((study.selection, name))}"  # a new slice starts with nothing picked

        def apply_picked_group() -> None:
            for point in st.session_state[chart_key].selection[PICK]:
                if chosen := cards.filters[point["number"]]:
                    filters.set_filter(log, name, chosen)

        chart = by_group(cards.table, measure, name, as_time=column.kind == "date")
        widgets.chart(chart, f"{MEASURES[measure][0]} by group", key=chart_key, on_select=apply_picked_group)
        st.caption(
            "Click a point to filter by its group. Ratios have 95% confidence intervals. Groups of fewer than "
            f"{scoring.FEW_AUCTIONS} auctions are pale, because their figures are less reliable."
        )
        messages.notes(detail.notes)
        downloads.offer(f"by-{name}", lambda: cards.table.drop("number", "start"), detail.settings)

    with widgets.card(f"The worst auctions of {scorecard_tables.label_in_a_sentence(focus)}"):
        worst = compute_in_stages(Study.worst_auctions, study.with_mechanisms(focus), amount)
        auctions = worst.value

        def open_row(row: int) -> None:
            widgets.open_auction(auctions["auction_id"][row], mechanism=focus)

        if auctions.is_empty():
            st.caption("No auction has a ratio below 100%.")
        else:
            widgets.table_with_buttons(slice_views.worst_auctions(auctions, amount), "Open", "auction", open_row)
            downloads.offer("worst-auctions", lambda: auctions, worst.settings)
widgets.glossary(log.bids)
