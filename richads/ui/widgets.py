"""Widgets that are tied to the view, and the pieces of layout that pages share."""

import contextlib
import functools
import math
import secrets
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, Literal, TypeVar

import polars as pl
import streamlit as st
from streamlit.runtime.memory_uploaded_file_manager import MemoryUploadedFileManager
from streamlit.runtime.scriptrunner import get_script_run_ctx

from richads.formatting import escaped
from richads.logs.model import BidUnit
from richads.present.chart_style import Chart, Filled
from richads.present.scorecard_tables import mechanism_cell, terms_for
from richads.present.table import Table, cell_html, to_html
from richads.setting_kinds import Number
from richads.ui import state
from richads.util import validate
from richads.util.json_files import parse_json
from richads.version import BUNDLE

LARGEST = 1e15  # that a browser holds exactly
_LOADING_SECONDS = 5

Rows = TypeVar("Rows", pl.DataFrame, list[Any])


def tied(
    widget: Callable[..., Any], label: Any, key: str, value: Any, store: Callable[[Any], None], /, **options: Any
) -> Any:
    """Show `value` in the widget, and hand any change to `store` before the next run."""
    key, session = f"widget:{key}", st.session_state
    first_drawn = session.setdefault("first drawn", {})
    if key not in session:
        first_drawn[key] = time.monotonic()
    # A value is sent once. If another run follows before the browser has the widget's code, it would show its default.
    may_be_loading = value and time.monotonic() - first_drawn.get(key, 0) < _LOADING_SECONDS
    if key not in session or session[key] != value or may_be_loading:
        session[key] = value
    widget(label, key=key, on_change=lambda: store(st.session_state[key]), **options)
    return value


def select(
    label: str, key: str, chosen: str | None, store: Callable[[Any], None], labels: Mapping[str, str], **more: Any
) -> None:
    """Among the labels' keys, to which one that is chosen is added if they lack it."""
    options = list(dict.fromkeys([*labels, *filter(None, [chosen])]))
    widget = more.pop("widget", st.selectbox)
    tied(widget, label, key, chosen, store, options=options, format_func=lambda each: labels.get(each, each), **more)


def choice(label: str, name: str, options: Mapping[str, str] | Sequence[str], **more: Any) -> str:
    """The first option is the default; a mapping gives the options' labels. The choice holds while it is on offer."""
    labels = options if isinstance(options, Mapping) else {each: each for each in options}
    chosen = state.read(name, str, "")
    chosen = chosen if chosen in labels else next(iter(labels))
    select(label, name, chosen, state.writer(name), labels, **more)
    return chosen


def switch(label: str, name: str, options: Mapping[str, str]) -> str:
    return choice(label, name, options, widget=st.segmented_control, required=True, label_visibility="collapsed")


def texts(name: str) -> list[str]:
    def parse(text: str) -> list[str]:
        return [validate.text(name, each) for each in validate.items(name, parse_json(text, "It"))]

    return state.read(name, parse, [])


def read_number(label: str, name: str, default: float | None = None, *, least: float, most: float = LARGEST) -> Any:
    """A whole number if `least` is an int. Empty means `default`."""
    kind = Number(least=least, most=most, whole=isinstance(least, int))
    return state.read(name, functools.partial(kind.parse, label), default)


def number(
    label: str, name: str, default: float | None = None, *, least: float, most: float = LARGEST, **more: Any
) -> Any:
    value = read_number(label, name, default, least=least, most=most)
    return number_field(label, name, value, state.writer(name), least=least, most=most, **more)


def number_field(
    label: str, key: str, value: Any, store: Callable[[Any], None], *, least: float, most: float = LARGEST, **more: Any
) -> Any:
    if isinstance(least, float):
        more.setdefault("format", "%g")
    more |= {"min_value": least, "max_value": type(least)(most), "value": None}
    return tied(st.number_input, label, key, value, store, **more)


def is_ticked(name: str) -> bool:
    return state.read(name, lambda text: validate.one_of("It", text, ["yes", "no"]), "no") == "yes"


def tick(label: str, name: str, **more: Any) -> bool:
    return tied(
        st.checkbox, label, name, is_ticked(name), lambda new: state.write(name, "yes" if new else None), **more
    )


def slider(label: str, name: str, default: int, *, most: int) -> int:
    chosen = min(state.read(name, lambda text: validate.whole(label, int(text), least=0), default), most)
    return tied(st.slider, label, f"{name}:{most}", chosen, state.writer(name), min_value=0, max_value=most)


def row(align: Literal["top", "center", "bottom"] = "center", **options: Any) -> Any:
    """Its elements stand side by side."""
    return st.container(horizontal=True, vertical_alignment=align, **options)


def lasting_button(label: str, key: str, **options: Any) -> bool:
    """A plain button is true only in the run that its click starts, which the next click may cut short."""
    st.button(label, key=key, on_click=lambda: st.session_state.update(unheeded=key), **options)
    return st.session_state.get("unheeded") == key and bool(st.session_state.pop("unheeded"))


def forget_an_unheeded_click() -> None:
    """At the end of a run that never reached its button, so that it does not act later."""
    st.session_state.pop("unheeded", None)


def text_button(label: str, icon: str, **options: Any) -> bool:
    return st.button(label, type="tertiary", icon=f":material/{icon}:", **options)


def heading(title: str, scope: str) -> Callable[[str], object]:
    """Returns what restates the scope, for a page that narrows it."""
    st.header(title, anchor=False)
    place = st.empty()

    def state_scope(text: str) -> None:
        place.caption(escaped(text))

    state_scope(scope)
    return state_scope


def headline(sentence: str, *more: str) -> None:
    st.markdown(f"**{escaped(sentence)}** {escaped(' '.join(more))}".rstrip())


def card(title: str, about: str = "", key: str | None = None, **options: Any) -> Any:
    container = st.container(border=True, key=key, **options)
    container.markdown(f"##### {escaped(title)}", anchors=False)
    if about:
        container.caption(escaped(about))
    return container


@contextlib.contextmanager
def popover(label: str, key: str, icon: str, **options: Any) -> Iterator[bool]:
    """Yields whether it is open. Draw tied widgets only then: given its value while hidden, one shows its default."""
    with (place := st.popover(label, key=key, icon=f":material/{icon}:", on_change="rerun", **options)):
        yield bool(place.open)


def release(*uploads: Any) -> None:
    """Streamlit would keep an uploader's files in memory until the session ends."""
    run = get_script_run_ctx()
    if run and isinstance(files := run.uploaded_file_mgr, MemoryUploadedFileManager):
        for upload in filter(None, uploads):
            files.remove_file(run.session_id, upload.file_id)


def first_use() -> Any:
    return st.spinner("Working. The first use compiles code, which can take up to a minute…")


def glossary(bids: BidUnit) -> None:
    with st.expander("What the terms mean"):
        st.markdown("\n".join(f"- **{name}.** {escaped(meaning)}" for name, meaning in terms_for(bids).items()))


def paged(rows: Rows, key: str, size: int = 10) -> Rows:
    name, pages = f"page.{key}", -(-len(rows) // size)
    page = min(state.read(name, lambda text: validate.whole("The page", int(text), least=1), 1), max(pages, 1))
    if pages > 1:
        key = f"widget:{name}:{pages}:{page}"  # not `tied`: this widget warns whenever its state is set
        st.pagination(pages, default=page, key=key, on_change=lambda: state.write(name, st.session_state[key]))
    return rows[(page - 1) * size : page * size]


def chart(drawing: Chart, description: str, **options: Any) -> Any:
    if isinstance(drawing, Filled):
        return st.vega_lite_chart(drawing.data, drawing.template, width="stretch", alt=description, **options)
    # Checking a chart against the Vega-Lite schema would take longer than the replay.
    return st.vega_lite_chart(spec=drawing.to_dict(validate=False), width="stretch", alt=description, **options)


def charts(drawings: Mapping[str, Chart]) -> None:
    """Side by side, by their descriptions."""
    for place, (description, drawing) in zip(st.columns(len(drawings)), drawings.items(), strict=True):
        with place:
            chart(drawing, description)


def legend(mechanisms: Iterable[str]) -> None:
    """For charts that are too narrow to hold their own."""
    st.html(f'<div class="ra-legend">{"".join(cell_html(mechanism_cell(name)) for name in mechanisms)}</div>')


def table(shown: Table) -> None:
    st.html(to_html(shown))


def frame(rows: pl.DataFrame) -> None:
    """To scroll and sort. Small numbers keep four digits, and none gets an exponent."""
    formats = {}
    for column in rows.select(pl.col(pl.Float64)):
        largest = max(column.abs().drop_nulls(), default=0) or 1
        decimals = max(3 - math.floor(math.log10(largest)), 0)
        formats[column.name] = st.column_config.NumberColumn(format=f"%,.{decimals}f")
    st.dataframe(rows, hide_index=True, column_config=formats)


def table_with_buttons(shown: Table, label: str, key: str, act: Callable[[int], None]) -> None:
    """A button beside each row. `act` is that of the run which drew it, since a click may also change the table."""
    with st.container(key=f"ra-rows-{key}", gap=None):
        for number, cells in enumerate(shown.rows):
            with row("bottom", wrap=False):
                classes = "ra-row ra-later" if number else "ra-row"
                st.html(f'<div class="{classes}">{to_html(Table(shown.columns, [cells]))}</div>')
                press = functools.partial(st.session_state.update, pressed=functools.partial(act, number))
                own_key = f"{key}:{number}:{hash(tuple(cells))}"
                text_button(label, "arrow_forward", key=own_key, icon_position="right", on_click=press)


def act_on_a_pressed_row() -> None:
    """Before the page is drawn. A callback could not switch pages."""
    st.session_state.pop("pressed", lambda: None)()


def show_the_top() -> None:
    """Of the next page that is drawn."""
    st.session_state["to the top"] = True


def scroll_if_asked() -> None:
    """The token makes it a new script each time, which the browser then runs."""
    if st.session_state.pop("to the top", False):
        st.session_state["scrolled"] = secrets.token_hex(4)
    if token := st.session_state.get("scrolled"):
        script = f'document.querySelector("[data-testid=stMain]").scrollTo(0, 0); // {token}'
        st.html(f"<script>{script}\n</script>", unsafe_allow_javascript=True)


def page_file(name: str) -> str:
    return str(BUNDLE / "pages" / f"{name}.py")


def go_to(page: str, **parameters: Any) -> None:
    for name, value in parameters.items():
        state.write(name, value)
    show_the_top()
    st.switch_page(page_file(page))


def open_auction(auction_id: str, **parameters: Any) -> None:
    state.forget("auction")
    go_to("auction", **{"auction": auction_id} | {f"auction.{name}": value for name, value in parameters.items()})
