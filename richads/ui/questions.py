"""What a page shows when it has no results: the reason, with a button for each likely answer."""

import streamlit as st

from richads.analysis.what_if.today import WhichAuction
from richads.errors import RichadsError
from richads.replay.data_checks import NoSpaceLimit
from richads.ui import messages, state, what_if_view, widgets


def ask(error: RichadsError) -> None:
    st.warning(messages.for_a_page(str(error)), icon=":material/info:")
    with widgets.row():
        if isinstance(error, NoSpaceLimit):
            st.button("There is no space limit", on_click=state.write, args=("space_limit", 0))
        for each in error.options if isinstance(error, WhichAuction) else ():
            st.button(each.parsed[0].label, on_click=what_if_view.write_today, args=(each, each.mechanisms[0]))
