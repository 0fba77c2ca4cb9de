"""The script that runs on every visit: navigation, the shared sidebar, then the page."""

import streamlit as st

from richads import warming
from richads.errors import RichadsError
from richads.present import auction_charts, table
from richads.ui import computing, downloads, questions, sidebar, state, widgets
from richads.util import cache

MEMORY_MEGABYTES = 768
PAGES = {
    "compare": ("Compare", "leaderboard"),
    "production": ("Production", "fact_check"),
    "slices": ("Slices", "donut_small"),
    "what_if": ("What-if", "alt_route"),
    "tune": ("Tune", "tune"),
    "auction": ("Auction", "gavel"),
    "incentives": ("Incentives", "psychology"),
    "mechanisms": ("Mechanisms", "menu_book"),
    "logs": ("Logs", "database"),
}
# Drawn here, because Streamlit would fetch a named icon from another host.
ICON = '<svg viewBox="0 0 8 8"><path fill="#2f7ed8" d="M1 0h6v4H1zM1 4.6h6v2H1zM1 7.2h6v.8H1z"/></svg>'
# Rows that stand beside buttons are tables of their own; a fixed layout lines their columns up.
CSS = """
.ra-row .ra-table { table-layout: fixed; }
.ra-row .ra-table td { border: 0; }
.ra-row .ra-bar { max-width: 100%; }
.st-key-ra-rows-candidate th:first-child { width: 34%; }
.st-key-ra-rows-candidate td.ra-number small { white-space: pre-line; }
.st-key-ra-money [data-testid="stMetricValue"] { font-size: 1.6rem; font-weight: 600; }
:has(> [class*="st-key-ra-file"], > .st-key-ra-script) { display: none; }
[class*="st-key-ra-formula"] :is(input, textarea) { font-family: monospace; }
.st-key-ra-add-production { margin-block: -0.75rem; }
.ra-later thead { visibility: collapse; }
.ra-later th { border: 0; }
[class*="st-key-ra-rows"] > div { border-bottom: 1px solid rgba(133, 141, 152, 0.3); }
[data-testid="stMultiSelect"] div { max-height: none !important; }
[data-testid="stMultiSelect"] [data-tag] { height: auto; min-height: 1.7rem; }
[data-testid="stMultiSelect"] [data-tag] > span { white-space: normal; line-height: 1.25; padding-block: 0.15rem; }
[data-testid="stMainBlockContainer"] { padding-inline: 2.5rem; }
[data-testid="stColumn"]:has([data-testid="stVegaLiteChart"]) { min-width: min(100%, 215px); }
[data-testid="stColumn"]:has(.ra-bar) { min-width: min(100%, 440px); }
"""


@st.cache_resource(show_spinner=False)
def _pages_drawn() -> set[str]:
    """By this server, for any visitor."""
    cache.enable(MEMORY_MEGABYTES)
    return set()


def _page(name: str, title: str, icon: str) -> st.Page:
    path, icon = name.replace("_", "-"), f":material/{icon}:"
    return st.Page(widgets.page_file(name), title=title, icon=icon, url_path=path, default=name == "compare")


def _shows_a_what_if(title: str) -> bool:
    if title == "Slices":
        return state.read("against", str, "") == "what_if"
    if title == "Production":
        return state.read("check", str, "") == "launch"
    return title in ("What-if", "Tune")


st.set_page_config(page_icon=ICON, layout="wide", initial_sidebar_state=335)
page = st.navigation([_page(name, *PAGES[name]) for name in PAGES], position="top")
state.begin(page.title)
st.session_state.update(unfinished=[], notes=set())
widgets.act_on_a_pressed_row()
st.html(f"<style>{table.CSS}{auction_charts.CSS}{CSS}</style>")
with st.container(key="ra-script"):
    widgets.scroll_if_asked()
messages, progress = st.empty(), st.empty()
if page.title not in _pages_drawn() and not warming.is_warm():
    progress.info("The first start compiles the auction code for this machine…", icon=":material/hourglass_top:")
with st.sidebar:
    sidebar.sidebar(_shows_a_what_if(page.title), with_the_score=page.title != "Production")
state.show_messages(messages)
try:
    page.run()
    _pages_drawn().add(page.title)
    warming.first_page_is_drawn()
    progress.empty()
    state.show_messages(messages)
    state.publish()
    computing.finish(progress)
except RichadsError as error:
    progress.empty()
    state.show_messages(messages)
    state.publish()
    questions.ask(error)
downloads.end_of_the_run()
widgets.forget_an_unheeded_click()
state.clear_messages()
