"""The top of What-if: the verdict, its one amount and its chart; and what could change it."""

import functools

import streamlit as st

from richads.analysis.result import Result
from richads.analysis.what_if.findings import GoodMatch, Obstacle, Outliers
from richads.analysis.what_if.forecast.figures import WhatIf
from richads.analysis.what_if.wording import summary
from richads.analysis.what_if.wording.sentences import sentences
from richads.formatting import escaped
from richads.present import what_if_charts
from richads.replay.selection import both
from richads.ui import computing, messages, state, what_if_controls, widgets
from richads.what_if_study import WhatIfStudy

_PROGRESS = "Replaying as advertisers adapt…"


def show(study: WhatIfStudy) -> Result[WhatIf]:
    unchanged, verdict = study.proposal.baseline == study.scenario, st.container(gap="xsmall")
    amounts, chart = st.columns(2, gap="large")
    with verdict:
        answer = _forecast(study)
        results, given = answer.value.forecasts, answer.value.advice
        assert results and given
        widgets.headline(given.headline, given.reasons, given.next_step if unchanged else "")
    title, figure, detail = summary.amount(results, given, study.units)
    with amounts, st.container(key="ra-money", gap=None):
        st.metric(title, escaped(figure))
        st.caption(escaped(detail))
    if not unchanged:
        with chart:
            widgets.chart(what_if_charts.stages(summary.stages(results, given)), "The change in revenue as bids adapt")

    with st.container(gap="xsmall"):
        messages.warnings(answer.warnings)
        for question in study.question:
            with widgets.row():
                for fit, text in zip(question.fits, ("the one used here", question.difference), strict=True):
                    answered = functools.partial(what_if_controls.settle_today, study.request, fit)
                    st.button(escaped(f"Today: {text}"), on_click=answered)
        for found in (each for each in answer.value.findings if isinstance(each, Outliers)):
            where = both(study.request.slice.where, found.where)
            widgets.text_button("Leave these auctions out", "filter_alt", on_click=state.write, args=("where", where))
        if not unchanged:
            st.markdown(f"**Next step.** {messages.for_a_page(given.next_step)}")
        if Obstacle.NOT_PRODUCTION in given.decision.obstacles:
            st.page_link(widgets.page_file("production"), label="Go to Production", icon=":material/fact_check:")
        checked = study if answer.selection == study.selection else computing.preview_of(study)
        match = sentences(filter(None, [checked.forecast_checked.match]), GoodMatch, study.log.bids)
        messages.notes([*match, *answer.notes])
    return answer


def _forecast(study: WhatIfStudy) -> Result[WhatIf]:
    """Day one needs no search, so it is shown while the rest is worked out."""
    meanwhile = st.empty()
    if not computing.is_known(WhatIfStudy.what_if, study, True):
        preview = computing.preview_of(study)
        day_one = summary.finding(computing.compute(WhatIfStudy.forecast, preview, "none"))
        sampled = " These auctions are a sample." if preview.selection.sampled else ""
        meanwhile.markdown(escaped(f"{day_one}{sampled} That is no verdict yet: the long run follows."))
    answer = computing.compute_in_stages(WhatIfStudy.what_if, study, True, text=_PROGRESS)
    meanwhile.empty()
    return answer
