"""Widgets that are tied to the view, and the pieces of layout that pages share."""

import codecs
import contextlib
import functools
import math
import mimetypes
import secrets
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, Literal, TypeVar

import polars as pl
import streamlit as st

from richads.errors import RichadsError
from richads.formatting import escaped
from richads.logs.model import BidUnit
from richads.present.chart_style import Chart, Filled
from richads.present.scorecard_tables import mechanism_cell, terms_for
from richads.present.table import Table, cell_html, to_html
from richads.replay.output import table_bytes
from richads.settings import Number
from richads.ui import state
from richads.util import validate
from richads.util.json_files import parse_json
from richads.util.naming import safe_file_name
from richads.version import BUNDLE

LARGEST = 1e15  # that a browser holds exactly

Rows = TypeVar("Rows", pl.DataFrame, list[Any])


def tied(
    widget: Callable[..., Any], label: Any, key: str, value: Any, store: Callable[[Any], None], /, **options: Any
) -> Any:
    """Show `value` in the widget, and hand any change to `store` before the next run."""
    key = f"widget:{key}"
    if key not in st.session_state or st.session_state[key] != value:
        st.session_state[key] = value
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


def optional_switch(label: str, name: str, options: Mapping[str, str], default: str | None = None) -> str | None:
    """For work that waits to be asked for. Pressing the chosen option again turns it off."""
    chosen = state.read(name, str, default)
    chosen = chosen if chosen in options else None
    more = {"widget": st.segmented_control, "label_visibility": "collapsed"}
    select(label, name, chosen, lambda new: state.write(name, new or (default and "none")), options, **more)
    return chosen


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
    kind, value = type(least), read_number(label, name, default, least=least, most=most)
    if kind is float:
        more.setdefault("format", "%g")
    more |= {"min_value": least, "max_value": kind(most), "value": None}
    return tied(st.number_input, label, name, value, state.writer(name), **more)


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


def text_button(label: str, icon: str, **options: Any) -> bool:
    return st.button(label, type="tertiary", icon=f":material/{icon}:", **options)


def download(label: str, content: Any, file_name: str, **options: Any) -> None:
    mime, _ = mimetypes.guess_type(file_name)  # Streamlit would call all text plain
    st.download_button(label, content, file_name, mime, on_click="ignore", icon=":material/download:", **options)


def heading(title: str, scope: str) -> None:
    st.header(title, anchor=False)
    st.caption(escaped(scope))


def headline(sentence: str, *more: str) -> None:
    st.markdown(f"**{escaped(sentence)}** {escaped(' '.join(more))}".rstrip())


def notes(sentences: Iterable[str]) -> None:
    """Each once on a page, though several results carry it."""
    said = st.session_state["notes"]
    for sentence in (each for each in sentences if each not in said):
        said.add(sentence)
        st.caption(f":material/info: {escaped(sentence)}")


def warnings(sentences: Iterable[str]) -> None:
    for sentence in sentences:
        st.warning(escaped(sentence), icon=":material/warning:")


def card(title: str, about: str = "", key: str | None = None, **options: Any) -> Any:
    container = st.container(border=True, key=key, **options)
    container.markdown(f"##### {escaped(title)}", anchors=False)
    if about:
        container.caption(escaped(about))
    return container


@contextlib.contextmanager
def contained(show: Callable[[str], object] = st.info) -> Iterator[None]:
    """Show an error in place, and go on with the rest of the page."""
    try:
        yield
    except RichadsError as error:
        show(escaped(str(error)))


@contextlib.contextmanager
def popover(label: str, key: str, icon: str, **options: Any) -> Iterator[bool]:
    """Yields whether it is open. Draw tied widgets only then: given its value while hidden, one shows its default."""
    with (place := st.popover(label, key=key, icon=f":material/{icon}:", on_change="rerun", **options)):
        yield bool(place.open)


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


def table(shown: Table, data: pl.DataFrame | None = None, name: str = "") -> None:
    st.html(to_html(shown))
    if data is not None:
        downloads(name, lambda: data)


def frame(rows: pl.DataFrame) -> None:
    """To scroll and sort. Small numbers keep four digits, and none gets an exponent."""
    formats = {}
    for column in rows.select(pl.col(pl.Float64)):
        largest = max(column.abs().drop_nulls(), default=0) or 1
        decimals = max(3 - math.floor(math.log10(largest)), 0)
        formats[column.name] = st.column_config.NumberColumn(format=f"%,.{decimals}f")
    st.dataframe(rows, hide_index=True, column_config=formats)


def table_with_buttons(shown: Table, label: str, key: str) -> int | None:
    """A button beside each row. Returns the row whose button was pressed."""
    pressed = None
    with st.container(key=f"ra-rows-{key}", gap=None):
        for number, cells in enumerate(shown.rows):
            with row("bottom", wrap=False):
                classes = "ra-row ra-later" if number else "ra-row"
                st.html(f'<div class="{classes}">{to_html(Table(shown.columns, [cells]))}</div>')
                if text_button(label, "arrow_forward", key=f"{key}:{number}", icon_position="right"):
                    pressed = number
    return pressed


def csv_bytes(rows: pl.DataFrame) -> bytes:
    """Without the mark in front, Excel on Windows does not read the file as UTF-8."""
    return codecs.BOM_UTF8 + table_bytes(rows.with_columns(pl.col(pl.List(pl.String)).list.join(", ")), "csv")


def downloads(name: str, make: Callable[[], pl.DataFrame], label: str = "") -> None:
    """The table is made only when a button is pressed."""

    def content(kind: Any) -> bytes:
        return csv_bytes(make()) if kind == "csv" else table_bytes(make(), kind)

    with row():
        if label:
            st.caption(label, width="content")
        for kind, title in ("csv", "CSV"), ("parquet", "Parquet"):
            file_name, key = f"{safe_file_name(name)}.{kind}", f"download:{name}:{kind}"
            download(title, functools.partial(content, kind), file_name, key=key, type="tertiary")


def scroll_to_the_top() -> None:
    """The token makes it a new script each time, which the browser then runs."""
    script = f'document.querySelector("[data-testid=stMain]").scrollTo(0, 0); // {secrets.token_hex(4)}'
    st.html(f"<script>{script}\n</script>", unsafe_allow_javascript=True)


def page_file(name: str) -> str:
    return str(BUNDLE / "pages" / f"{name}.py")


def go_to(page: str, **parameters: Any) -> None:
    for name, value in parameters.items():
        state.write(name, value)
    st.switch_page(page_file(page))


def open_auction(auction_id: str, **parameters: Any) -> None:
    state.forget("auction")
    go_to("auction", **{"auction": auction_id} | {f"auction.{name}": value for name, value in parameters.items()})
