"""Look through the columns whose reading depends on their values, and count what speaks for each reading."""

from collections import Counter
from typing import NamedTuple

import polars as pl
import pyarrow as pa

from richads.logs.intake.meaning import dates, numbers
from richads.logs.intake.meaning.texts import to_text
from richads.logs.intake.tables import Chunk, Table, batches, series

Evidence = dict[str, Counter[str]]  # by column
_GLANCE = 50  # values that are tried first, since they show most columns to be plain text


class Survey(NamedTuple):
    table: Table
    chunks: tuple[Chunk, ...]
    fields: tuple[str, ...]  # the columns of number fields
    extras: tuple[str, ...]


def is_text(evidence: Counter[str]) -> bool:
    """No further value could make this a column of numbers, dates or truth values."""
    return bool((evidence["not_number"] or evidence["code"]) and evidence["not_date"] and evidence["not_truth"])


def survey(task: Survey) -> Evidence:
    found: Evidence = {name: Counter() for name in (*task.fields, *task.extras)}
    for cells in batches(task.table, task.chunks, found):
        for name in found:
            if name in task.fields or not is_text(found[name]):
                text = to_text(distinct_cells(cells[name])).drop_nulls()
                found[name] += numbers.evidence(text) if name in task.fields else _of_extra(name, text)
    return found


def distinct_cells(cells: pa.Array) -> pl.Series:
    if pa.types.is_dictionary(cells.type):
        return series(cells.dictionary.take(cells.indices.unique()))
    return series(cells).unique(maintain_order=True)


def _of_extra(name: str, text: pl.Series) -> Counter[str]:
    if len(text) > _GLANCE and is_text(glance := _of_extra(name, text.head(_GLANCE))):
        return glance
    found = Counter(filled=len(text), not_truth=int((~text.str.to_lowercase().is_in(["true", "false"])).sum()))
    text = numbers.given(text).drop_nulls()
    text = text.filter(text.str.to_lowercase() != "nan")
    found += numbers.evidence(text)
    as_dates = dates.evidence(text.head(_GLANCE), dates.named_as_date(name))
    if len(text) > _GLANCE and not as_dates["not_date"]:
        as_dates = dates.evidence(text, dates.named_as_date(name))
    return found + as_dates
