"""The view: everything that a visitor has chosen, as the text of URL parameters.

Widgets read from the view and write to it, and the URL mirrors it. So it outlives widgets and page switches.
"""

import difflib
import functools
from collections.abc import Callable
from types import GenericAlias
from typing import Any, TypeVar

import streamlit as st
from streamlit.runtime.scriptrunner import get_script_run_ctx

from richads.errors import RichadsError
from richads.settings import SETTINGS, TUNABLE
from richads.ui import long_links
from richads.ui.messages import for_a_page
from richads.util.json_files import compact_json, from_json, parse_json

# Every parameter that a link may have.
_BY_PREFIX = {
    "": f"{' '.join(SETTINGS)} log log.fingerprint filters filter.columns mechanisms report.equilibria "
    "report.appendix figure heat.x heat.y compared_cap against focus loss rank measure slices.by change ledger "
    "ledger.of tune check auction incentives",
    "today.": "edits tuned_on",
    "change.": "title notes",
    "tune.": "vary by others loss welfare",
    "tune.from.": " ".join(TUNABLE),
    "tune.to.": " ".join(TUNABLE),
    "launch.": "before after change",
    "auction.": "source replay edits mechanism advertiser bid hidden explain winner steps",
    "audit.": "mechanisms sample focus",
    "equilibrium.": "mechanism sample starts rounds",
    "page.": "findings disagreeing scenarios",
}
PARAMETERS = frozenset(prefix + name for prefix, names in _BY_PREFIX.items() for name in names.split())

Value = TypeVar("Value")


def _view() -> dict[str, str]:
    view: dict[str, str] = st.session_state.setdefault("view", {})
    return view


def begin(page: str) -> None:
    """Take over the URL of a link, or of the back button. Any other may lag behind the view, as after two quick clicks.

    A page switch empties the URL for a moment, and the browser may keep that in its history. So an empty URL counts
    only on a page that has really been seen with an empty view.
    """
    session, incoming = st.session_state, st.query_params.to_dict()
    seen_empty = session.setdefault("seen_empty", set())
    meant = incoming or (session.get("page") == page and page in seen_empty)
    went_back = (run := get_script_run_ctx()) and run.is_history_navigation
    if meant and (went_back or "page" not in session):
        take(incoming)
    session["page"] = page
    if not _view():
        seen_empty.add(page)
    publish()


def take(parameters: dict[str, str]) -> None:
    """In place of the whole view."""
    if checksum := parameters.pop(long_links.PARAMETER, None):
        try:
            parameters = long_links.stored_part(checksum) | parameters
        except RichadsError as error:
            tell(str(error))
            return
    st.session_state["view"] = {name: text for name, text in parameters.items() if name in PARAMETERS}
    for name in sorted(parameters.keys() - PARAMETERS):
        hint = "".join(f" Did you mean “{each}”?" for each in difflib.get_close_matches(name, PARAMETERS, 1, 0.75))
        tell(f"The setting “{name}” was left out: there is no such setting.{hint}")


def keep_as(key: str) -> None:
    """The view, with all that is written to it until another takes its place, is what `return_to` brings back."""
    st.session_state.setdefault("views", {})[key] = _view()


def return_to(key: str) -> bool:
    """Returns whether a view was kept under this key. If not, a copy of the present one takes its place."""
    kept = st.session_state.get("views", {}).get(key)
    st.session_state["view"] = dict(_view() if kept is None else kept)
    return kept is not None


def parameters() -> dict[str, str]:
    return dict(_view())


def publish() -> None:
    if st.query_params.to_dict() != (address := long_links.shortened(_view())):
        st.query_params.from_dict(address)


def read(name: str, parse: Callable[[str], Value], default: Value) -> Value:
    """A value that cannot be used is dropped, with a warning."""
    if name not in _view():
        return default
    try:
        return parse(_view()[name])
    except (ValueError, OverflowError) as error:
        cause = str(error) if isinstance(error, RichadsError) else f"{_view()[name]!r} is not a valid value."
        tell(f"The setting “{name}” was left out: {cause}")
        del _view()[name]
        return default


def read_json(name: str, kind: Any, default: Value, check: Callable[[Value], object] = bool) -> Value:
    def parse(text: str) -> Value:
        check(value := from_json(kind, parse_json(text, "It"), name))
        return value

    return read(name, parse, default)


def read_each(name: str, kind: type[Value], check: Callable[[Value], None]) -> tuple[Value, ...]:
    """A JSON list, of which only the items that fail the check are dropped."""
    items, kept = read_json(name, GenericAlias(tuple, (kind, ...)), tuple[Value, ...]()), []
    for item in items:
        try:
            check(item)
            kept.append(item)
        except RichadsError as error:
            tell(f"“{item}” was left out: {error}")
    if len(kept) < len(items):
        write(name, tuple(kept) or None)
    return tuple(kept)


def tell(message: str) -> None:
    """At the top of the page, until a run has drawn the whole page with it."""
    st.session_state.setdefault("messages", []).append(message)


def show_messages(place: Any) -> None:
    with place.container():
        for message in dict.fromkeys(st.session_state.get("messages", [])):
            st.warning(for_a_page(message), icon=":material/link_off:")


def clear_messages() -> None:
    st.session_state.pop("messages", None)


def write(name: str, value: Any) -> None:
    """None removes the parameter. Anything but text is written as JSON."""
    if value is None:
        _view().pop(name, None)
    else:
        _view()[name] = value if isinstance(value, str) else compact_json(value)


def writer(name: str) -> Callable[[Any], None]:
    return functools.partial(write, name)


def has(prefix: str) -> bool:
    return any(name.startswith(prefix) for name in _view())


def forget(*prefixes: str) -> None:
    for name in [name for name in _view() if name.startswith(prefixes)]:
        del _view()[name]
