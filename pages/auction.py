"""Auction: one auction's pages, the greedy order with its reasons, and where a price comes from."""

from functools import partial

import streamlit as st

from richads.analysis.auction import explain, prices
from richads.analysis.scorecard import scoring
from richads.errors import RichadsError
from richads.formatting import amount, escaped
from richads.mechanisms import catalog
from richads.present import auction_charts as pictures
from richads.present.scorecard_tables import with_labels
from richads.present.table import of_frame
from richads.replay.engine import LOGGED, VCG
from richads.replay.logged import POSITION
from richads.replay.scenario import Scenario
from richads.ui import auction_controls, downloads, messages, sidebar, state, widgets

study = sidebar.current()
st.header("One auction", anchor=False)
replayed = state.read_json("auction.replay", Scenario, None)
if state.read("auction.source", str, "log") != "paper":
    messages.warnings((study.with_scenario(replayed) if replayed else study).checked.warnings)
as_logged, auction_id, settings = auction_controls.chooser(study, replayed)
bids = as_logged.bids
with st.expander("Edit the bids and ads"):
    auction = auction_controls.editor(as_logged, auction_id)

asked = state.read("auction.mechanism", catalog.parse, None)
mechanisms = replayed.parsed if replayed else [*filter(None, [asked]), *study.scenario.parsed, VCG]
parts = [part for part in explain.parts_of(mechanisms) if part != LOGGED] or [VCG]

if auction is not as_logged:
    st.badge(f"Edited: {auction.ads.height:,} ads, not as logged", icon=":material/edit:", color="orange")
# A finding is about the auction as logged, whose bids are the values. An edited bid would pass for the truth.
misreport = auction_controls.misreport(as_logged)
if misreport and asked and asked.priced:
    advertiser, bid, hidden = misreport
    about = bids.say("Utility is the value of its {clicks} minus what it pays.")
    about += "" if auction is as_logged else " This card is of the auction as logged, without your edits."
    with widgets.card(f"If {advertiser} misreports under {asked.in_a_sentence}", about), messages.contained():
        with widgets.first_use():
            ranges = prices.utility_by_bid(as_logged, asked, *misreport)
        outcomes = prices.misreport(as_logged, asked, *misreport)
        if violation := prices.violation(ranges, bid, hidden, bids):
            st.markdown(escaped(violation.story))
        downloads.table(of_frame(outcomes.drop(["clicks"] * bids.per_impression)), outcomes, "misreport", settings)
        draw = partial(pictures.outcome_against_bid, ranges, as_logged.bid_of(advertiser), bid, violation, bids)
        widgets.charts({f"The advertiser's {name} against its bid": draw(name) for name in ("utility", "clicks")})

settings += "" if auction is as_logged else " · edited"
about = (
    "Ads are drawn to scale and in order, and the dashed frame is the space limit, if there is one. A randomized "
    "mechanism shows the page of whichever rule it draws."
)
about += " Each position's factor is in brackets." * ("positions" in auction.batch.in_force)
with widgets.card("The page that each mechanism shows", about):
    pages, production = {part.name: explain.page(auction, part) for part in parts}, []
    if POSITION in as_logged.cells.columns:
        with messages.contained():
            production = [explain.page(as_logged, LOGGED)]
    drawn = [*production, *pages.values()]
    st.html(pictures.results_pages(drawn, auction, explain.formats(as_logged, study.log)))
    if replayed and production and len(pages) == 1:
        st.markdown(escaped(explain.difference(*drawn)))
    if production and not any(each.is_production for each in mechanisms):
        messages.notes([scoring.LOGGED_CAVEAT])
    messages.notes(scoring.pricing_caveats(parts, auction.batch.in_force))
    winners = explain.all_winners(drawn, bids)
    with st.expander("Winners and prices as a table"):
        downloads.table(with_labels(winners.head(200).rename({"place": "position"})), winners, "winners", settings)

labels = {name: page.mechanism.label for name, page in pages.items()}
page = pages[widgets.choice("Explain", "auction.explain", labels, width=400)]
part = page.mechanism

with widgets.card("Where a price comes from"), messages.contained():
    if page.winners.is_empty():
        raise RichadsError("Nobody wins under this mechanism.")
    if part.name == "core":
        payments, story = prices.core_prices(auction)
        downloads.table(of_frame(payments), payments, "core-prices", settings)
    else:
        winner = widgets.choice("Winner", "auction.winner", page.winners["advertiser_id"].to_list(), width=300)
        with widgets.first_use():
            pricing = prices.pricing(auction, part, winner)
        chart = pictures.clicks_against_bid(pricing, part.colour, bids)
        widgets.chart(chart, bids.say("The winner's {clicks} against its bid"))
        if bids.per_impression:
            paid = f"{amount(pricing.payment / bids.scale)} {bids.per}"
        else:
            per_click = amount(pricing.price_per_click)
            paid = f"{amount(pricing.payment)} ({amount(pricing.clicks)} clicks at {per_click} per click)"
        story = f"The line is what {winner} would get at each bid, and the shaded area is its payment, {paid}. "
        story += pricing.story
    st.caption(escaped(story))

if part.rule.stepwise:
    with widgets.card(f"Step by step: {part.label}", part.rule.summary):
        steps = explain.steps(auction, part)
        shown = widgets.slider("Ads listed", "auction.steps", 15, most=steps.height)
        downloads.table(of_frame(steps.head(shown).tail(200)), steps, "steps", f"{settings} · {part.name}")
widgets.glossary(bids)
