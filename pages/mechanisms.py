"""Mechanisms: how to choose, the paper's results, what each rule does and guarantees, and the reasons run live."""

import streamlit as st

from richads.analysis.auction import lessons
from richads.analysis.scorecard.paper_figures import PUBLISHED
from richads.errors import RichadsError
from richads.formatting import escaped, listed
from richads.logs.model import PER_CLICK
from richads.mechanisms.catalog import PAYMENTS
from richads.present import mechanism_tables
from richads.present.scorecard_tables import with_labels
from richads.present.table import of_frame
from richads.study import Study
from richads.ui import downloads, messages, sidebar, widgets
from richads.ui.computing import compute_in_stages

widgets.heading(
    "Mechanisms",
    "From Aggarwal, Bhawalkar, Mehta, Mohan and Psomas, “Simple Mechanisms for Welfare Maximization in Rich "
    "Advertising Auctions” (NeurIPS 2022), with position effects and the auctions that platforms run.",
)
with widgets.card("How to choose", "Rules of thumb. Compare and What-if give the figures for your own log."):
    widgets.table(mechanism_tables.guide())

about = (
    "The paper's Table 3 gives averages over about 11,000 real search queries, each with at least 6 advertisers, at a "
    "space limit of 500 and with no cap or reserve."
)
in_force, bids = frozenset[str](), PER_CLICK
with widgets.card("The paper's results beside this log's", about):
    try:
        study = sidebar.current().with_mechanisms(*PUBLISHED, "vcg")
        result = compute_in_stages(Study.scorecard, study)
    except RichadsError as error:  # this page needs no log
        widgets.table(mechanism_tables.published(None))
        st.caption(messages.for_a_page(f"There are no figures from a log to compare with them. {error}"))
    else:
        in_force, bids = result.checked.in_force, study.log.bids
        messages.warnings(result.warnings)
        widgets.table(mechanism_tables.published(result.value.scorecard))
        if study.log.name == "sample":
            st.markdown(
                "The sample is synthetic and differs from the paper's traffic, above all in what “Greedy by "
                "bang-per-buck” earns. Neither says what it would earn on yours."
            )
        unlike = " Unlike the paper's table, it has a cap, a reserve or position factors." * bool(in_force)
        st.caption(escaped(f"This log: {study.scope}.{unlike}"))
        messages.notes(result.notes)

st.subheader("The rules and their guarantees", anchor=False)
st.markdown(
    "Each advertiser bids one price per click and offers ads of several sizes. A **rule** chooses at most one ad from "
    "each, to fit the page. A rule is **monotone** if a higher bid, or offering one more ad, never costs an advertiser "
    "clicks. **Myerson** prices then make it **truthful**: bidding one's true value and offering every ad is the best "
    "strategy. The other prices are not truthful: **the paper's GSP** (the lowest bid that keeps the clicks), **second "
    "price** (GSP as it is usually run: the lowest bid that also keeps the position) and **first price** (the bid). "
    "The paper's **greedy heuristics** aim at more welfare on typical auctions, but they do not improve on the worst "
    "case of its 3-approximation."
)
st.caption(
    "Downloads, links and commands use the code name below each rule, followed by the code name of its prices, as in "
    f"`greedy-bpb:myerson`. The prices are {listed(f'`{name}` for {label}' for name, label in PAYMENTS.items())}."
)
with st.container(border=True):
    widgets.table(mechanism_tables.rules(in_force))
    st.caption("The last two columns follow the sidebar's settings, and the log's own cap or reserve.")

st.subheader("Why the rules are designed this way", anchor=False)
for number, lesson in enumerate(lessons.LESSONS):
    example = lessons.example(lesson.example)
    with widgets.card(lesson.title):
        st.markdown(lesson.text)
        left, right = st.columns([2, 3], gap="medium")
        with left:
            widgets.table(of_frame(lessons.ads_table(example)))
            if widgets.text_button(
                f"Space limit {example.limit:g}. Open this auction", "gavel", key=f"lesson:{number}"
            ):
                widgets.open_auction(lesson.example, source="paper", mechanism=lesson.mechanism)
        with right:
            figures = lesson.figures(example)
            downloads.table(with_labels(figures), figures, lesson.title, f"worked example {lesson.example}")
widgets.glossary(bids)
