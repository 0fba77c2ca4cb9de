"""Mechanisms: what each rule does and guarantees, and the paper's examples run live."""

import streamlit as st

from richads.analysis import lessons
from richads.charts import tables
from richads.ui import widgets

widgets.heading(
    "Mechanisms",
    "From Aggarwal, Bhawalkar, Mehta, Mohan and Psomas, “Simple Mechanisms for Welfare Maximization in Rich "
    "Advertising Auctions” (NeurIPS 2022).",
)
st.markdown(
    "Each advertiser bids one price per click and offers ads of several sizes. A **rule** chooses at most one ad from "
    "each, to fit the page. A rule is **monotone** if a higher bid, or one more ad on offer, never costs an advertiser "
    "clicks. **Myerson** prices then make it **truthful**: bidding one's real value and offering every ad is the best "
    "that anyone can do. **GSP** prices are more familiar, but lack that promise. A mechanism is written as a rule "
    "and its prices, such as `greedy-bpb:myerson`."
)
with st.container(border=True):
    widgets.table(tables.rules())

st.subheader("Why the rules are as they are", anchor=False)
for number, lesson in enumerate(lessons.LESSONS):
    example = lessons.example(lesson.example)
    with widgets.card(lesson.title):
        st.markdown(lesson.text)
        left, right = st.columns([2, 3], gap="medium")
        with left:
            widgets.table(tables.plain(lessons.ads_table(example)))
            if st.button(
                f"Space limit {example.limit:g}. Open this auction",
                key=f"lesson:{number}",
                type="tertiary",
                icon=":material/gavel:",
            ):
                widgets.open_auction(lesson.example, source="paper", mechanism=lesson.mechanism)
        with right:
            figures = lesson.figures(example)
            widgets.table(tables.plain(figures), figures, lesson.title)
widgets.glossary()
