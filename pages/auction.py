"""Auction: one auction's pages, the greedy order with its reasons, and where a price comes from."""

import streamlit as st

from richads.analysis import explain, scorecard
from richads.charts import auction as pictures
from richads.charts import tables
from richads.charts.table import amount
from richads.errors import RichadsError
from richads.mechanisms import catalog
from richads.ui import auctions, controls, state, widgets
from richads.ui.text import plain

context = controls.current()
st.header("One auction", anchor=False)
auction = auctions.chooser(context)
pictures_place = st.container()
with st.expander("Edit the bids and ads"):
    logged, auction = auction, auctions.editor(auction)

asked = state.read("auction.mechanism", catalog.parse, None)
parts = explain.parts_of([*filter(None, [asked]), *context.scenario.parsed, catalog.parse("vcg")])

with pictures_place:
    if auction is not logged:
        st.badge(f"Edited: {auction.ads.height:,} ads, not as logged", icon=":material/edit:", color="orange")
    misreport = auctions.misreport(auction)
    if misreport and asked and asked.priced:
        advertiser, bid, hidden = misreport
        with (
            widgets.card(
                f"If {advertiser} misreports under {asked.name}",
                "Utility is the value of its clicks less what it pays.",
            ),
            widgets.contained(),
        ):
            outcomes = explain.misreport(auction, asked, *misreport)
            widgets.table(tables.plain(outcomes), outcomes, "misreport")
            with widgets.first_use():
                stretches = explain.utility_by_bid(auction, asked, *misreport)
            for place, name in zip(st.columns(2), ("utility", "clicks"), strict=True):
                with place:
                    chart = pictures.outcome_against_bid(stretches, name, auction.bid_of(advertiser), bid)
                    widgets.chart(chart, f"The advertiser's {name} against its bid")

    about = (
        "To scale, with everyone truthful; the dashed frame is the space limit. A mix shows one of its parts' pages."
    )
    with widgets.card("The page that each mechanism shows", about):
        pages = {part.name: explain.page(auction, part) for part in parts}
        st.html(pictures.results_pages(list(pages.values()), auction.limit))
        widgets.notes(scorecard.pricing_caveats(parts, capped=auction.cap is not None))
        winners = explain.all_winners(list(pages.values()))
        with st.expander("Winners and prices as a table"):
            widgets.table(tables.plain(winners.head(200)), winners, "winners")

page = pages[widgets.choice("Explain", "auction.explain", list(pages), width=300)]
part = page.mechanism

with widgets.card("Where a price comes from"), widgets.contained():
    if page.winners.is_empty():
        raise RichadsError("Nobody wins under this mechanism.")
    winner = widgets.choice("Winner", "auction.winner", page.winners["advertiser_id"].to_list(), width=300)
    with widgets.first_use():
        pricing = explain.pricing(auction, part, winner)
    widgets.chart(pictures.clicks_against_bid(pricing, part.colour), "The winner's clicks against its bid")
    text = f"The line is what {winner} would be shown with at each bid. The shaded area is its "
    text += f"{'Myerson' if part.payment else 'VCG'} payment, {amount(pricing.payment)}: "
    text += "each step costs the bid that it takes to reach it."
    if pricing.gsp_price is not None:
        text += f" GSP charges {amount(pricing.gsp_price)}, the lowest bid that keeps this ad, for every click."
    st.caption(plain(text))

if part.rule.stepwise:
    with widgets.card("Step through the greedy order"):
        steps = explain.steps(auction, part)
        shown = st.slider("Steps shown", 0, steps.height, min(steps.height, 15), key=f"steps:{steps.height}")
        widgets.table(tables.plain(steps.head(shown).tail(200)), steps, "steps")
widgets.glossary()
