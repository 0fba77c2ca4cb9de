"""The controls that pick one auction."""

import streamlit as st

from richads import values
from richads.analysis import explain, lessons
from richads.charts.table import amount
from richads.logs.problems import counted
from richads.replay import single
from richads.replay.scenario import Scenario, positions_text
from richads.replay.scenario_file import parse_json, scenario_from
from richads.replay.single import Single
from richads.ui import state, widgets
from richads.ui.controls import Context
from richads.ui.text import plain

_LISTED = 200


def chooser(context: Context, replayed: Scenario | None) -> Single:
    """Under the sidebar's settings, or else those of the replay that a disagreement with production came from."""

    def choose(source: str, name: str | None) -> None:
        explained = state.read("auction.explain", str, None)
        state.forget("auction")
        state.write("auction.explain", explained)
        state.write("auction.source", source if source == "paper" else None)
        state.write("auction.replay", replayed if name and source == "log" else None)
        state.write("auction", name)

    sources = {"log": "From the log", "paper": "Worked examples"}
    source, log = state.read("auction.source", widgets.one_of(sources), "log"), context.selection.log
    offered = lessons.example_names() if source == "paper" else single.first_ids(context.selection, _LISTED)
    name = state.read("auction", str, offered[0])
    with st.container(horizontal=True, vertical_alignment="bottom"):
        widgets.tied(
            st.segmented_control,
            "Source",
            "auction.source",
            source,
            lambda new: choose(new, None),
            options=list(sources),
            format_func=sources.get,
            required=True,
        )
        widgets.tied(
            st.selectbox,
            "Auction",
            "auction",
            name,
            lambda new: choose(source, new),
            options=list(dict.fromkeys([name, *offered])),
            accept_new_options=True,
            help="Choose one, or type any id.",
            width=300,
        )
    auction = lessons.example(name) if source == "paper" else single.from_log(log, name, replayed or context.scenario)
    facts = ["Worked example" if source == "paper" else log.label, name, counted(auction.ads.height, "ad")]
    settings = f"space limit {amount(auction.limit)}, cap {auction.cap or 'none'}, reserve {amount(auction.reserve)}"
    settings += f", positions {positions_text(auction.positions)}" if auction.positions else ""
    st.caption(plain(" · ".join([*facts, settings + " (as on the Production page)" * bool(replayed)])))
    if source == "log" and (own := explain.own_columns(auction, log)):
        st.caption(" · ".join(f"{plain(column)} **{plain(value)}**" for column, value in own.items()))
    if replayed:
        label = "Show the sidebar's mechanisms and settings instead"
        st.button(label, type="tertiary", icon=":material/undo:", on_click=state.write, args=("auction.replay", None))
    return auction


def fitted_replay() -> Scenario | None:
    return state.read("auction.replay", lambda text: scenario_from(parse_json(text, "It")), None)


def misreport(auction: Single) -> tuple[str, float, tuple[str, ...]] | None:
    """The advertiser, bid and hidden ads of the finding that led here, if one did."""
    advertiser = state.read("auction.advertiser", str, None)
    if advertiser is None or not auction.rows_of(advertiser):
        return None
    bid = state.read(
        "auction.bid", lambda text: values.number("The bid", float(text), least=0), auction.bid_of(advertiser)
    )
    return advertiser, bid, tuple(widgets.texts("auction.hidden"))
