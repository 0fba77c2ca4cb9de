"""A display table, in which a cell may have a second line of detail; and its HTML, in which all text is escaped."""

from html import escape
from typing import NamedTuple

MISSING = "–"

CSS = """
.ra-scroll { overflow-x: auto; }
.ra-table { width: 100%; border-collapse: collapse; font-size: 0.875rem; font-variant-numeric: tabular-nums; }
.ra-table th, .ra-table td { padding: 0.4rem 0.55rem; text-align: left; vertical-align: top; border: 0;
  border-bottom: 1px solid rgba(133, 141, 152, 0.3); overflow-wrap: break-word; }
.ra-table th { font-weight: 600; vertical-align: bottom; }
.ra-table th[title] { text-decoration: underline dotted rgba(133, 141, 152, 0.9); cursor: help; }
.ra-table .ra-number { text-align: right; }
.ra-table td.ra-number { white-space: nowrap; }
.ra-table small { display: block; opacity: 0.72; font-size: 0.75rem; }
.ra-legend { display: flex; flex-wrap: wrap; gap: 0.2rem 1.2rem; font-size: 0.875rem; }
.ra-name { white-space: nowrap; }
.ra-dot { display: inline-block; width: 0.65em; height: 0.65em; margin-right: 0.45em; border-radius: 50%; }
"""


class Column(NamedTuple):
    title: str
    meaning: str = ""
    number: bool = True


class Cell(NamedTuple):
    text: str
    detail: str = ""
    colour: str = ""


class Table(NamedTuple):
    columns: list[Column]
    rows: list[list[Cell]]


def label(title: str, meaning: str = "") -> Column:
    return Column(title, meaning, number=False)


def percent(share: float | None, signed: bool = False) -> str:
    """Never rounds to 0% or 100% what is not."""
    if share is None:
        return MISSING
    near_an_end = any(1e-9 < abs(share - end) < 5e-4 for end in (0, 1))
    return f"{share:{'+' if signed else ''}z.{3 if near_an_end else 1}%}"


def amount(value: float | None, signed: bool = False) -> str:
    if value is None:
        return MISSING
    return f"{value:{'+' if signed and value != 0 else ''}z,.{'0f' if 1000 <= abs(value) < 1e15 else '4g'}}"


def duration(microseconds: float | None) -> str:
    if microseconds is None:
        return MISSING
    scale, unit = next(
        each for each in ((1, "µs"), (1e3, "ms"), (1e6, "s")) if microseconds < 995 * each[0] or each[1] == "s"
    )
    return f"{float(f'{microseconds / scale:.2g}'):g} {unit}"


def span(low: str, high: str) -> str:
    return "" if low == MISSING else low if low == high else f"{low} to {high}"


def cell_html(cell: Cell) -> str:
    text = escape(cell.text)
    if cell.colour:
        dot = f'<span class="ra-dot" style="background:{escape(cell.colour)}"></span>'
        text = f'<span class="ra-name">{dot}{text}</span>'
    return text + (f"<small>{escape(cell.detail)}</small>" if cell.detail else "")


def to_html(table: Table) -> str:
    def kind(column: Column) -> str:
        return ' class="ra-number"' if column.number else ""

    def heading(column: Column) -> str:
        meaning = f' title="{escape(column.meaning)}"' if column.meaning else ""
        return f'<th scope="col"{kind(column)}{meaning}>{escape(column.title)}</th>'

    rows = (
        "".join(f"<td{kind(column)}>{cell_html(cell)}</td>" for column, cell in zip(table.columns, row, strict=True))
        for row in table.rows
    )
    head, body = "".join(map(heading, table.columns)), "".join(f"<tr>{row}</tr>" for row in rows)
    content_html = f"<thead><tr>{head}</tr></thead><tbody>{body}</tbody>"
    return f'<div class="ra-scroll"><table class="ra-table">{content_html}</table></div>'
