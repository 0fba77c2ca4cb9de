"""The controls that pick one auction and let a visitor change it."""

import streamlit as st

from richads import values
from richads.analysis.lessons import EXAMPLES_LOG
from richads.charts.table import amount
from richads.errors import RichadsError
from richads.logs import columns
from richads.logs.opening import named_log
from richads.replay import single
from richads.replay.scenario import Scenario
from richads.replay.single import Single
from richads.ui import state, widgets
from richads.ui.controls import Context
from richads.ui.text import plain

_LISTED = 200


def chooser(context: Context) -> Single:
    def choose(source: str, name: str | None) -> None:
        state.forget("auction")
        state.write("auction.source", source if source == "paper" else None)
        state.write("auction", name)

    sources = {"log": "From the log", "paper": "From the paper"}
    source = state.read("auction.source", widgets.one_of(sources), "log")
    if source == "paper":  # its examples keep their own settings
        log, scenario = named_log(EXAMPLES_LOG), Scenario()
        offered = sorted(columns.commonest_values(log, "auction_id", _LISTED))
    else:
        log, scenario, offered = context.selection.log, context.scenario, single.first_ids(context.selection, _LISTED)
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
    auction = single.from_log(log, name, scenario)
    settings = f"space limit {amount(auction.limit)}, cap {auction.cap or 'none'}, reserve {amount(auction.reserve)}"
    st.caption(plain(f"{log.label} · {name} · {auction.ads.height:,} ads · {settings}"))
    return auction


def editor(auction: Single) -> Single:
    """Changes last while this auction is open; they never reach the log."""
    st.caption("Change, add or delete rows. An ad takes part once its row is complete and its advertiser has a bid.")
    resets = st.session_state.get("editor:resets", 0)
    st.button("Undo all edits", on_click=lambda: st.session_state.update({"editor:resets": resets + 1}))
    identity = hash((resets, *auction.ads.hash_rows()))
    tables = [
        place.data_editor(table, num_rows="dynamic", key=f"editor:{identity}:{table.width}", hide_index=True)
        for place, table in zip(st.columns([2, 3]), single.bids_and_ads(auction), strict=True)
    ]
    try:
        return single.edited(auction, *tables)
    except RichadsError as error:
        st.error(plain(f"{error}\nUntil this is mended, the page shows the auction as logged."))
        return auction


def misreport(auction: Single) -> tuple[str, float, tuple[str, ...]] | None:
    """The advertiser, bid and hidden ads of the finding that led here, if one did."""
    advertiser = state.read("auction.advertiser", str, None)
    if advertiser is None or not auction.rows_of(advertiser):
        return None
    bid = state.read(
        "auction.bid", lambda text: values.number("The bid", float(text), least=0), auction.bid_of(advertiser)
    )
    return advertiser, bid, tuple(widgets.texts("auction.hidden"))
