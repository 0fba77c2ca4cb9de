"""What-if: the verdict on a change, its side effects, and who is hurt."""

from dataclasses import replace

import streamlit as st

from richads.analysis.result import Result, describe
from richads.analysis.what_if.forecast.figures import WhatIf
from richads.analysis.what_if.wording import summary
from richads.errors import RichadsError
from richads.formatting import escaped
from richads.present import what_if_charts, what_if_tables
from richads.ui import (
    decision,
    downloads,
    exports,
    messages,
    questions,
    saved_scenarios,
    sidebar,
    what_if_controls,
    widgets,
    winners_and_losers,
)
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


def show_the_rest(study: WhatIfStudy, answer: Result[WhatIf]) -> None:
    handing_over = widgets.row()
    with st.container():  # so the cards below keep their places, and with them whatever is being typed there
        if study.proposal.baseline != study.scenario:
            show_effects(study, answer)
    # The forecast that is looked at closely is no part of a report or a scenario.
    study = study.asking(replace(study.request, reaction=""))
    with handing_over:
        exports.report_button(study)
        st.page_link(widgets.page_file("tune"), label="Search for a better auction", icon=":material/tune:")
    with widgets.card("Save or open a scenario"):
        saved_scenarios.library(log, study.to_save)
    widgets.glossary(log.bids)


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
