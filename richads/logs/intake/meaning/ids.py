"""What tells auctions and ads apart, where the files spell it in more than one way."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import polars as pl

from richads.logs.intake.arrays import series
from richads.logs.intake.meaning import names
from richads.logs.intake.meaning.assignment import Rule, Sources
from richads.logs.intake.meaning.survey import distinct_cells
from richads.logs.intake.meaning.texts import to_text
from richads.logs.intake.tables import Table, batches
from richads.logs.options import ReadOptions, bid_unit_of

POINT_ZERO = r"^(-?[0-9]+)\.0+$"
_WHOLE = r"^-?[0-9]+$"


def unite_whole_numbers(name: str, tables: Sequence[Table], rules: list[Rule], notes: list[str]) -> list[Rule]:
    """Where one file writes all its whole ids as 7.0, as pandas does, and another has the same ids as 7."""
    pairs = list(zip(tables, rules, strict=True))
    floated = [_floated_columns(*pair) for pair in pairs] if len(pairs) > 1 else []
    if not any(floated):
        return rules
    plain = pl.concat(
        text.filter(text.str.contains(POINT_ZERO)).str.replace(POINT_ZERO, "${1}")
        for table, columns in zip(tables, floated, strict=True)
        for text in _texts(table, columns)
    ).unique()
    others = ((table, set(rule.sources) - set(own)) for (table, rule), own in zip(pairs, floated, strict=True))
    if not any(text.is_in(plain.implode()).any() for table, columns in others for text in _texts(table, [*columns])):
        return rules
    notes.append(f"{name} reads like 7.0 in some files and like 7 in others. Took them for the same.")
    return [replace(rule, whole=bool(columns)) for rule, columns in zip(rules, floated, strict=True)]


def _floated_columns(table: Table, rule: Rule) -> list[str]:
    """By the first rows."""
    columns = [column for column in rule.sources if not table.schema.get(column, pl.String()).is_integer()]
    starts = ((column, next(_texts(replace(table, chunks=table.chunks[:1]), [column]))) for column in columns)
    return [
        name for name, text in starts if text.str.contains(POINT_ZERO).any() and not text.str.contains(_WHOLE).any()
    ]


def _texts(table: Table, columns: list[str]) -> Iterator[pl.Series]:
    for cells in batches(table, table.chunks, columns) if columns else ():
        yield from (to_text(series(distinct_cells(cells[column]))) for column in columns)


def width_column(assigned: Sequence[Sources], rules: Sequence[dict[str, Rule]], options: ReadOptions) -> str | None:
    """The stored column that tells ads of one height apart. Adds one for sizes like 300x250."""
    columns = [each.fields.get("space") for each in assigned]
    if any(each.counts(column)["size"] for each, column in zip(assigned, columns, strict=True)):
        name = names.distinct([*rules[0], "size"])[-1]
        for own, column in zip(rules, columns, strict=True):
            own[name] = Rule("text", column)
        return name
    widths = (name for name in rules[0] if names.words(name)[-1:] in (["width"], ["w"], ["size"]))
    return None if bid_unit_of(options) == "click" else next(widths, None)
