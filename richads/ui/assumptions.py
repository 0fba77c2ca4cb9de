"""The sidebar's assumptions about the auctions and the money: weight, cluster, currency and auctions a month."""

import streamlit as st

from richads.analysis.money import Money
from richads.logs.log import Log
from richads.logs.slicing import Slice, columns_of
from richads.replay import weighing
from richads.replay.scenario_file import MOST_CURRENCY_LETTERS, check_currency
from richads.ui import state, widgets

PARAMETERS = ("weight", "cluster", "currency", "monthly_auctions")


def weighing_controls(log: Log) -> tuple[str, str]:
    """A Slice's weight and cluster."""
    clusters = [name for name, column in columns_of(log).items() if column.per_auction and name != "auction_id"]
    weight = _column(
        log,
        "weight",
        {"": "Each auction counts once"} | {name: name for name in weighing.weight_columns(log)},
        "For a sampled log: the column that says how many auctions each one stands for.",
    )
    return weight, _column(
        log,
        "cluster",
        {"": "The day, if there are 5 or more", weighing.NO_CLUSTERS: "None"} | {name: name for name in clusters},
        "Auctions with one value here vary together, which widens the intervals.",
    )


def _column(log: Log, name: str, options: dict[str, str], about: str) -> str:
    def parse(text: str) -> str:
        weighing.asked_for(log, Slice(weight=text) if name == "weight" else Slice(cluster=text))
        return text

    chosen = state.read(name, parse, "")
    labels = options | {chosen: options.get(chosen, chosen)}
    return widgets.tied(
        st.selectbox,
        name.capitalize(),
        name,
        chosen,
        lambda new: state.write(name, new or None),
        options=list(labels),
        format_func=labels.get,
        help=about,
    )


def money_controls() -> Money:
    currency = widgets.tied(
        st.text_input,
        "Currency",
        "currency",
        state.read("currency", check_currency, ""),
        lambda new: state.write("currency", new.strip() or None),
        placeholder="such as $ or EUR",
        max_chars=MOST_CURRENCY_LETTERS,
        help="What the bids are in. It is a label: nothing is converted.",
    )
    monthly = widgets.number(
        "Auctions a month",
        "monthly_auctions",
        least=1.0,
        step=1e6,
        format="%.0f",
        placeholder="show amounts per 1,000",
        help="In all the traffic that this log stands for. A slice gets its share of them.",
    )
    return Money(currency, monthly)
