"""Results go to standard output; progress and warnings to standard error."""

import itertools
import json
import sys
from collections.abc import Mapping, Sequence
from typing import Any

from richads.analysis.stats.intervals import Estimate
from richads.formatting import percent
from richads.present.table import Scale, Table, headings, signed_span

_BAR_LETTERS = 24


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def show_progress(share: float) -> None:
    if sys.stderr.isatty():
        print(f"\r{share:4.0%}" if share < 1 else "\r    \r", end="", file=sys.stderr, flush=True)


def print_json(document: dict[str, Any]) -> None:
    print(json.dumps(document, indent=2, allow_nan=False))


def print_table(table: Table) -> None:
    lines: list[Sequence[str]] = [[column.title for column in table.columns]]
    for row in table.rows:
        lines += itertools.zip_longest(*([cell.text, *cell.detail.splitlines()] for cell in row), fillvalue="")
    print()
    if runs := headings(table):
        rooms = (max(map(len, column)) for column in zip(*lines, strict=True))
        spans = ((group, sum(itertools.islice(rooms, count)) + 2 * (count - 1)) for group, count in runs)
        print("  ".join(f" {group} ".center(room, "-" if group else " ") for group, room in spans).rstrip())
    for line in aligned(lines, [place for place, column in enumerate(table.columns) if not column.number]):
        print(line.rstrip())


def print_bars(changes: Mapping[str, Estimate]) -> None:
    """A bar chart of relative changes, by their titles."""
    scale, lines = Scale.of(each.value for each in changes.values()), []
    for title, change in changes.items():
        zero, end = (round(_BAR_LETTERS * scale.place(each or 0)) for each in (0, change.value))
        bar = ("#" * (zero - end)).rjust(zero) + "|" + ("#" * (end - zero)).ljust(_BAR_LETTERS - zero)
        reach = f"({signed_span(change)})" if change.low != change.high else ""
        lines.append([title, bar, percent(change.value, signed=True), reach])
    print("", *(line.rstrip() for line in aligned(lines, (0, 3))), sep="\n")


def aligned(rows: Sequence[Sequence[str]], to_the_left: Sequence[int] = (0,)) -> list[str]:
    widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    styles = [f"{'<' if place in to_the_left else '>'}{width}" for place, width in enumerate(widths)]
    return ["  ".join(map(format, row, styles)) for row in rows]
