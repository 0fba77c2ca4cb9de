"""A display table, in which a cell may have a bar and lines of detail; and its HTML, in which all text is escaped."""

import itertools
from collections.abc import Callable, Iterable
from html import escape
from typing import Any, NamedTuple

import polars as pl

from richads.analysis.stats.intervals import Estimate
from richads.formatting import MISSING, amount, capitalised, percent, span

GREY, GAIN, LOSS, ACCENT = "#858d98", "#2ca25f", "#d64545", "#2f7ed8"
_MANY_COLUMNS = 6

CSS = """
.ra-scroll { overflow-x: auto; container-type: inline-size; }
.ra-table { width: 100%; border-collapse: collapse; font-size: 0.875rem; font-variant-numeric: tabular-nums; }
.ra-table th, .ra-table td { padding: 0.4rem 0.55rem; text-align: left; vertical-align: top; border: 0;
  border-bottom: 1px solid rgba(133, 141, 152, 0.3); overflow-wrap: break-word; }
.ra-table td:first-child:not(.ra-number) { overflow-wrap: anywhere; min-width: 6.5em; }
.ra-table th { font-weight: 600; vertical-align: bottom; }
.ra-table th[title] { text-decoration: underline dotted rgba(133, 141, 152, 0.9); cursor: help; }
.ra-table th[colspan] { text-align: center; padding-bottom: 0.15rem; background-clip: padding-box; }
.ra-table th[colspan]:empty { border: 0; }
.ra-table th[colspan]:not(:empty) { border: 0; background: linear-gradient(#858d9880, #858d9880) bottom / 94% 1px
  no-repeat; }
.ra-table .ra-number { text-align: right; }
.ra-table td.ra-number { white-space: nowrap; }
.ra-table small { display: block; opacity: 0.72; font-size: 0.75rem; font-weight: 400; white-space: pre-line; }
.ra-table td.ra-number small { white-space: pre; }
.ra-tag { margin-right: 0.2em; padding: 0.05em 0.5em; border-radius: 1em; font-size: 0.75rem;
  background: rgba(133, 141, 152, 0.16); }
.ra-tag, .ra-tagged { white-space: nowrap; }
b > .ra-tag { background: rgba(44, 162, 95, 0.22); }
.ra-legend { display: flex; flex-wrap: wrap; gap: 0.2rem 1.2rem; font-size: 0.875rem; }
.ra-name { display: flex; align-items: baseline; overflow-wrap: normal; }
.ra-dot { flex: none; display: inline-block; width: 0.65em; height: 0.65em; margin-right: 0.45em; border-radius: 50%; }
.ra-bar { display: block; position: relative; width: clamp(6em, 19cqw, 13em); height: 0.9em;
  margin: 0 0 0.15em auto; }
.ra-wide .ra-bar { width: clamp(5em, 14cqw, 13em); }
.ra-bar i { position: absolute; top: 20%; height: 60%; min-width: 2px; border-radius: 2px; }
.ra-bar .ra-zero { top: -15%; height: 130%; min-width: 1px; background: #858d98; }
.ra-bar .ra-mark { top: 0; height: 100%; margin-left: -1px; filter: brightness(0.7); }
.ra-axis { background: linear-gradient(#858d9859, #858d9859) center / 100% 1px no-repeat; }
@media screen { @container (max-width: 760px) {
  .ra-table th, .ra-table td { padding-inline: 0.3rem; }
  .ra-bar { width: clamp(4.5em, 16cqw, 13em); }
  .ra-table td.ra-number { white-space: normal; }
  .ra-table td.ra-number small { white-space: pre-line; }
  /* Many columns would run off the screen, so the first gets a line of its own. */
  .ra-wide tr { display: grid; grid-template-columns: repeat(var(--figures), minmax(0, 1fr));
    border-bottom: 1px solid rgba(133, 141, 152, 0.3); }
  .ra-wide tr:has(th[colspan]) { border: 0; }
  .ra-table.ra-wide :is(th, td) { border: 0; padding: 0.2rem 0.15rem; }
  .ra-wide th { font-size: 0.7rem; align-self: end; overflow-wrap: normal; }
  .ra-wide .ra-bar { max-width: 100%; }
  .ra-wide th:first-child { display: none; }
  .ra-wide td:first-child { grid-column: 1 / -1; display: flex; flex-wrap: wrap; gap: 0 0.6rem; align-items: baseline; }
} }
"""


class Column(NamedTuple):
    title: str
    meaning: str = ""
    number: bool = True
    detail: str = ""  # a line beneath the title
    group: str = ""  # a heading that it shares with its neighbours


class Bar(NamedTuple):
    """Places are shares of the bar's room, from its left."""

    zero: float
    start: float
    end: float
    colour: str
    mark: float | None = None


class Cell(NamedTuple):
    text: str
    detail: str = ""
    colour: str = ""
    bar: Bar | None = None
    tag: str = ""  # a word before the text
    strong: bool = False


class Table(NamedTuple):
    columns: list[Column]
    rows: list[list[Cell]]


Row = dict[str, Any]
Shown = tuple[Column | str, Callable[[Row], Cell | str]]  # a column or its title, and what it shows of a row


def table_of(frame: pl.DataFrame, *columns: Shown) -> Table:
    rows = ([show(row) for _, show in columns] for row in frame.iter_rows(named=True))
    cells = [[Cell(each) if isinstance(each, str) else each for each in row] for row in rows]
    return Table([Column(each) if isinstance(each, str) else each for each, _ in columns], cells)


def field(name: str, write: Callable[[Any], str] = str) -> Callable[[Row], str]:
    return lambda row: write(row[name])


class Scale(NamedTuple):
    """What the bars of a table share. It always holds zero."""

    low: float
    high: float

    @classmethod
    def of(cls, values: Iterable[float | None]) -> "Scale":
        known = [0.0, *(value for value in values if value is not None)]
        return cls(min(known), max(known))

    @classmethod
    def around_zero(cls, values: Iterable[float | None]) -> "Scale":
        reach = max(map(abs, cls.of(values))) or 1.0
        return cls(-reach, reach)

    def place(self, value: float) -> float:
        return (value - self.low) / (self.high - self.low or 1)

    def bar(self, value: float, colour: str = "") -> Bar:
        """From zero to the value."""
        start, end = sorted([self.place(0), self.place(value)])
        return Bar(self.place(0), start, end, colour or (GAIN if value > 0 else LOSS))

    def interval(self, estimate: Estimate, lean: int | None) -> Bar | None:
        """With a mark at the value. `lean` is 1 for good, -1 for bad, 0 for unclear and None for neither."""
        if estimate.value is None:
            return None
        mark, start, end = (self.place(estimate.value if each is None else each) for each in estimate)
        return Bar(self.place(0), start, end, {1: GAIN, -1: LOSS, 0: GREY, None: ACCENT}[lean], mark)


def label(title: str, meaning: str = "") -> Column:
    return Column(title, meaning, number=False)


def signed_span(estimate: Estimate) -> str:
    return span(percent(estimate.low, signed=True), percent(estimate.high, signed=True))


def headings(table: Table) -> list[tuple[str, int]]:
    """The first column, and then each run of columns with one group, with its length; nothing if none has a group."""
    later = itertools.groupby(column.group for column in table.columns[1:])
    runs = [("", 1), *((group, len(list(run))) for group, run in later)]
    return runs if any(group for group, _ in runs) else []


def cell_html(cell: Cell) -> str:
    text = escape(cell.text)
    if cell.colour:
        dot = f'<span class="ra-dot" style="background:{escape(cell.colour)}"></span>'
        text = f'<span class="ra-name">{dot}{text}</span>'
    if cell.tag:
        text = f'<span class="ra-tag">{escape(cell.tag)}</span> <span class="ra-tagged">{text}</span>'
    if cell.strong:
        text = f"<b>{text}</b>"
    if cell.bar:
        text = f"<b>{text}</b>{_bar_html(cell.bar)}"
    return text + _detail_html(cell.detail)


def _detail_html(detail: str) -> str:
    return f"<small>{escape(detail)}</small>" if detail else ""


def _bar_html(bar: Bar) -> str:
    colour = f"background:{escape(bar.colour)}"
    zero = f'<i class="ra-zero" style="left:{bar.zero:.2%}"></i>'
    fill = f'<i style="left:{bar.start:.2%};width:{bar.end - bar.start:.2%};{colour}"></i>'
    if bar.mark is None:
        return f'<span class="ra-bar" aria-hidden="true">{zero}{fill}</span>'
    mark = f'<i class="ra-mark" style="left:{bar.mark:.2%};{colour}"></i>'
    return f'<span class="ra-bar ra-axis" aria-hidden="true">{zero}{fill}{mark}</span>'


def to_html(table: Table) -> str:
    def kind(column: Column) -> str:
        return ' class="ra-number"' if column.number else ""

    def heading(column: Column) -> str:
        meaning = f' title="{escape(column.meaning)}"' if column.meaning else ""
        return f'<th scope="col"{kind(column)}{meaning}>{escape(column.title)}{_detail_html(column.detail)}</th>'

    rows = (
        "".join(f"<td{kind(column)}>{cell_html(cell)}</td>" for column, cell in zip(table.columns, row, strict=True))
        for row in table.rows
    )
    groups = "".join(
        f'<th colspan="{length}" style="grid-column:span {length}">{escape(group)}</th>'
        for group, length in headings(table)
    )
    head = "".join(f"<tr>{row}</tr>" for row in (groups, "".join(map(heading, table.columns))) if row)
    content_html = f"<thead>{head}</thead><tbody>{''.join(f'<tr>{row}</tr>' for row in rows)}</tbody>"
    count = len(table.columns)
    wide = f' ra-wide" style="--figures:{count - 1}' if count >= _MANY_COLUMNS else ""
    return f'<div class="ra-scroll"><table class="ra-table{wide}">{content_html}</table></div>'


def of_frame(frame: pl.DataFrame) -> Table:
    """Any small frame as it is."""

    def shown(name: str, number: bool) -> Shown:
        title = name.removesuffix("_id").replace("_", " ")
        column = Column(title if title == "ctr" else capitalised(title), number=number)
        return column, field(name, amount if number else lambda text: text or MISSING)

    return table_of(frame, *(shown(name, kind.is_numeric()) for name, kind in frame.schema.items()))
