"""What-if's card on who gains and who loses."""

import streamlit as st

from richads.analysis.result import Result
from richads.analysis.what_if.forecast.figures import WhatIf
from richads.analysis.what_if.wording import summary
from richads.formatting import counted, escaped
from richads.present import what_if_tables
from richads.ui import downloads, what_if_controls, widgets
from richads.what_if_study import WhatIfStudy


def show(study: WhatIfStudy, answer: Result[WhatIf]) -> None:
    log, units, result = study.log, study.units, answer.value
    st.markdown(escaped(summary.who_is_hurt(result, log.bids)))
    with widgets.row("top"):
        what_if_controls.reaction_control(study, result.reaction)
        name = widgets.switch("Of", "ledger.of", {"advertiser": "Advertisers", "format": "Formats"})
        amount = widgets.choice(
            "Ranked", "ledger", what_if_tables.rankings(log.bids), label_visibility="collapsed", width=160
        )
    ledger = result.advertisers if name == "advertiser" else result.formats
    if (moved := what_if_tables.winners_and_losers(ledger, name.capitalize(), amount, result, units)).rows:
        widgets.table(moved)
        about = (
            "The largest losses come first, and then the largest gains. Surplus is the value of {clicks} minus spend."
        )
        st.caption(log.bids.say(about))
    elif result.how.has_figures:
        st.caption(f"There is no change in any {name}'s {amount}.")
    else:
        st.caption("This forecast has no figures.")
    if by_strategy := what_if_tables.by_strategy(result, units):
        widgets.table(by_strategy)
    with st.expander(f"Every {name}, with totals over the {counted(result.auctions)}"):
        widgets.frame(what_if_tables.plain_ledger(ledger.head(1000), name.capitalize()))
        if ledger.height > 1000:
            st.caption("These are the 1,000 whose surplus falls most. The downloads have all of them.")
        downloads.offer(f"by {name}", ledger.clone, f"{answer.settings} · forecast: {result.reaction}")
    if widgets.text_button("See which slices gain and lose", "donut_small"):
        widgets.go_to("slices", against="what_if", loss="revenue_ratio")
