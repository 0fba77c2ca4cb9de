"""Mechanisms: how to choose, what each rule does and guarantees, and the reasons run live."""

import streamlit as st

from richads.analysis.auction import lessons
from richads.errors import RichadsError
from richads.logs.model import PER_CLICK
from richads.present import mechanism_tables
from richads.present.table import of_frame
from richads.ui import sidebar, widgets

widgets.heading(
    "Mechanisms",
    "From Aggarwal, Bhawalkar, Mehta, Mohan and Psomas, “Simple Mechanisms for Welfare Maximization in Rich "
    "Advertising Auctions” (NeurIPS 2022), with position effects and the auctions that platforms run.",
)
with widgets.card("How to choose", "Rules of thumb. Compare and What-if give the figures for your own log."):
    widgets.table(mechanism_tables.guide())

st.subheader("The rules and their guarantees", anchor=False)
st.markdown(
    "Each advertiser bids one price per click and offers ads of several sizes. A **rule** chooses at most one ad from "
    "each, to fit the page. A rule is **monotone** if a higher bid, or one more ad on offer, never costs an advertiser "
    "clicks. **Myerson** prices then make it **truthful**: bidding one's real value and offering every ad is the best "
    "that anyone can do. **GSP** prices (the lowest bid that keeps the clicks), **next** prices (and the place too) "
    "and **first** prices (the bid) lack that promise. A mechanism is written as a rule and its prices, such as "
    "`greedy-bpb:myerson`."
)
try:
    in_force, bids = sidebar.current().checked.in_force, sidebar.current().log.bids
except RichadsError:  # this page needs no log
    in_force, bids = frozenset(), PER_CLICK
with st.container(border=True):
    widgets.table(mechanism_tables.rules(in_force))
    st.caption("The last two columns follow the sidebar's settings, and the log's own cap or reserve.")

st.subheader("Why the rules are as they are", anchor=False)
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
            widgets.table(of_frame(figures), figures, lesson.title)
widgets.glossary(bids)
