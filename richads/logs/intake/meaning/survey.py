"""Look through the columns whose reading depends on their values, and count what speaks for each reading."""

from collections import Counter
from typing import NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa

from richads.logs.intake.arrays import series
from richads.logs.intake.meaning import dates, numbers, plain
from richads.logs.intake.meaning.texts import to_text
from richads.logs.intake.tables import Chunk, Table, batches

Evidence = dict[str, Counter[str]]  # by column
_GLANCE = 50  # values that are tried first, since they show most columns to be plain text
_LIKE_A_DATE = "[0-9][^0-9]+[0-9]+[^0-9]+[0-9]|[A-Za-z]{3}.*[0-9][^0-9]+[0-9]|[0-9].*[A-Za-z]{3}.*[0-9]"  # quick
_OF_NUMBERS = ("filled", "not_truth", "not_date")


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
                found[name] += _evidence(name, distinct_cells(cells[name]), name in task.fields)
    return found


def distinct_cells(cells: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(cells.type):
        used = np.bincount(cells.indices.drop_null().to_numpy(), minlength=len(cells.dictionary))
        return cells.dictionary.filter(used > 0)
    return cells if pa.types.is_nested(cells.type) else cells.unique()


def _evidence(name: str, cells: pa.Array, is_field: bool) -> Counter[str]:
    if plain.is_numbers(cells) and (is_field or not dates.named_as_date(name)):
        counts = plain.evidence(cells)
        return counts if is_field else counts + Counter(dict.fromkeys(_OF_NUMBERS, counts["number"]))
    if not is_field and plain.has_word(cells[:_GLANCE]):
        return Counter(dict.fromkeys([*_OF_NUMBERS, "not_number"], 1))
    text = to_text(series(cells)).drop_nulls()
    return numbers.evidence(text) if is_field else _of_extra(name, text)


def _of_extra(name: str, text: pl.Series) -> Counter[str]:
    if len(text) > _GLANCE and is_text(glance := _of_extra(name, text.head(_GLANCE))):
        return glance
    found = Counter(filled=len(text), not_truth=int((~text.str.to_lowercase().is_in(["true", "false"])).sum()))
    if not found["not_truth"]:
        return found + Counter(not_number=len(text), not_date=len(text))
    text = numbers.given(text).drop_nulls()
    text = text.filter(text.str.to_lowercase() != "nan")
    found += numbers.evidence(text)
    if not dates.named_as_date(name) and (others := int((~text.str.contains(_LIKE_A_DATE)).sum())):
        return found + Counter(not_date=others)
    as_dates = dates.evidence(text.head(_GLANCE), dates.named_as_date(name))
    if len(text) > _GLANCE and not as_dates["not_date"]:
        as_dates = dates.evidence(text, dates.named_as_date(name))
    return found + as_dates
