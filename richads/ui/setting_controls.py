"""The sidebar's assumptions about the page, the auctions and the money: positions, weight, cluster and currency."""

import streamlit as st

from richads.analysis.result import Money
from richads.logs.model import Log
from richads.logs.slicing import Slice, columns_of
from richads.replay import weighting
from richads.replay.scenario import (
    EXAMPLE_POSITIONS,
    MOST_CURRENCY_LETTERS,
    check_currency,
    position_factors,
    positions_text,
)
from richads.ui import state, widgets

PARAMETERS = ("positions", "weight", "cluster", "currency", "monthly_auctions")


def positions_control(name: str, placeholder: str) -> tuple[float, ...] | None:
    """None if left empty, which in a what-if is not the same as factors of 1."""
    factors = state.read(name, position_factors, None)
    labels = {positions_text(each): f"{label}: {positions_text(each)}" for label, each in EXAMPLE_POSITIONS.items()}
    chosen = None if factors is None else positions_text(factors or (1,))
    widgets.tied(
        st.selectbox,
        "Position factors",
        name,
        chosen,
        lambda new: state.write(
            name, new and new.rpartition(":")[2].strip()
        ),  # an example may be edited, label and all
        options=list(dict.fromkeys([*labels, *filter(None, [chosen])])),
        format_func=lambda each: labels.get(each, each),
        index=None,
        placeholder=placeholder,
        accept_new_options=True,
        help="What an ad gets in each place, from the top. Choose an example, or type up to 10 factors that never "
        "rise, such as 1, 0.7, 0.5. The last holds for all later places.",
    )
    return factors


def about_positions(log: Log) -> str:
    reading = "Each bid should then be" if log.bids.per_impression else "Each ctr should then be"
    return f"Choose an example or type your own. They are assumptions, not measured. {reading} the top place's."


def write_positions(name: str, factors: tuple[float, ...] | None) -> None:
    state.write(name, factors and positions_text(factors))


def weighting_controls(log: Log) -> tuple[str, str]:
    """A Slice's weight and cluster."""
    clusters = [name for name, column in columns_of(log).items() if column.per_auction and name != "auction_id"]
    weight = _column(
        log,
        "weight",
        {"": "Each auction counts once"} | {name: name for name in weighting.weight_columns(log)},
        "For a sampled log: the column that says how many auctions each one stands for.",
    )
    return weight, _column(
        log,
        "cluster",
        {"": "The day, if there are 5 or more", weighting.NO_CLUSTERS: "None"} | {name: name for name in clusters},
        "Auctions with one value here vary together, which widens the intervals.",
    )


def _column(log: Log, name: str, options: dict[str, str], about: str) -> str:
    def parse(text: str) -> str:
        weighting.asked_for(log, Slice(weight=text) if name == "weight" else Slice(cluster=text))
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
        help="In all the traffic that this log stands for, so not requests without a bid. A slice gets its share.",
    )
    return Money(currency, monthly)
