"""Warnings, notes and errors on a page. Commands print them too, so their flags become controls' names here."""

import contextlib
import re
from collections.abc import Callable, Iterable, Iterator

import streamlit as st

from richads.errors import RichadsError
from richads.formatting import escaped

_FOR_COMMANDS = re.compile(r" \((?:--[a-z]|richads )(?:[^()]|\([^()]*\))*\)")
# The options of an import, as the Logs page offers them.
_OF_AN_IMPORT = {
    r"--unit bid=cpm\b": "“A bid pays for: 1,000 impressions”",
    r"--unit bid=click\b": "“A bid pays for: A click”",
    r"--unit bid=impression\b": "“A bid pays for: One impression”",
    r"--unit (\w+)=(\w+)": r"“Unit of \1: \2”",
    r"--map (\w+)=\w+,\w+": r"“More columns for \1”",
    r"--map (\w+)=COLUMN": r"“\1”",
    r"--map (\w+)=(\w+)": r"“\1: \2”",
    r"--map (\w+)=": r"“\1: Not in this log”",
    r"--constant (\w+)(?:=1)?": r"“\1: A fixed value”",
    r"--query\b": "a query",
    r"--recipe (\w+)": r"the recipe “\1”",
    r"--repeats highest": "“Repeated bids for one ad: Keep the highest”",
    r"--skip-invalid": "“Reject”",
    r"--columns\b": "“Column names”",
    r"--separator\b": "“Separator”",
}


def for_a_page(message: str) -> str:
    """As Markdown."""
    return escaped(without_flags(message))


def without_flags(message: str) -> str:
    text = _FOR_COMMANDS.sub("", message)
    for flag, control in _OF_AN_IMPORT.items():
        text = re.sub(flag, control, text)
    needs_an_import = any(re.search(flag, message) for flag in _OF_AN_IMPORT)
    if needs_an_import and st.session_state.get("page") != "Logs":
        text += " To re-import a log, press “Change columns or units” on the Logs page."
    return text


def notes(sentences: Iterable[str]) -> None:
    """Each once on a page, though several results carry it."""
    said = st.session_state["notes"]
    for sentence in (each for each in sentences if each not in said):
        said.add(sentence)
        st.caption(f":material/info: {for_a_page(sentence)}")


def warnings(sentences: Iterable[str]) -> None:
    for sentence in sentences:
        st.warning(for_a_page(sentence), icon=":material/warning:")


@contextlib.contextmanager
def contained(show: Callable[[str], object] = st.info) -> Iterator[None]:
    """Show an error in place, and go on with the rest of the page."""
    try:
        yield
    except RichadsError as error:
        show(for_a_page(str(error)))
