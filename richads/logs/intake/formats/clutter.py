"""Drop the rows of a report that are not data: blank rows, repeated headers, totals and footers.

A row that might be a broken row of data is kept, so that the checks report it.
"""

import re
from collections.abc import Callable, Iterable, Iterator

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from richads.errors import RichadsError
from richads.formatting import counted, shorten
from richads.logs.intake.formats.header import Header
from richads.logs.intake.schema import names
from richads.logs.intake.schema.texts import BLANKS
from richads.logs.intake.tables import RAGGED, ROW, Reading, series
from richads.logs.model import FIELDS
from richads.logs.options import NUMBER_FIELDS
from richads.util.naming import tidy_name

_TOTAL_WORDS = r"(?:grand |sub[ -]?)?totals?|sum|summe|gesamt(?:summe|ergebnis)?|totale|totaal|average|合計|合计|итого"
_TOTAL = rf"(?i)^(?:{_TOTAL_WORDS})(?:[ :(].*)?$|^.* total$"
_LABEL = rf"(?i)^(?:{_TOTAL_WORDS})| total$"
_ONLY_TOTAL = rf"(?i)^(?:{_TOTAL_WORDS})$"
_PROSE = re.compile(r"(?i)\w[ :]|^\W|^(end|eof|confidential)$")
_FIGURE = r"^\W{0,3}[0-9][0-9.,eE+ -]*\W{0,3}$"


def without_clutter(batches: Iterable[pa.RecordBatch], header: Header, reading: Reading) -> Iterator[pa.RecordBatch]:
    """The batches have the header's columns as text, and ROW."""
    label, notes = reading.label, reading.notes
    found = names.candidates(header.columns, reading.options)
    fields = {field: columns[0] for field, columns in found.items() if field in FIELDS}
    dropped: dict[str, tuple[int, int, str]] = {}  # kind → count, first row, its text
    before, called_total = None, False
    for batch in batches:
        if kinds := _classify(batch, before, header, fields, label):
            batch = batch.filter(pc.invert(pc.is_in(batch[ROW], pa.array(list(kinds), pa.int64()))))
        for row, (kind, text) in kinds.items():
            count, *first = dropped.get(kind, (0, row, text))
            dropped[kind] = (count + 1, *first)  # type: ignore[assignment]
        if advertiser := fields.get("advertiser_id"):
            called_total |= bool(_where(batch[advertiser], lambda text: text.str.contains(_ONLY_TOTAL)).any())
        yield (before := batch)
    if called_total:
        notes.append(f"{label} has an advertiser with a name like “Total”. Its rows were read as ads, not as sums.")
    for kind, (count, row, text) in dropped.items():
        if kind != "blank":
            where = f"{'from ' if count > 1 else ''}row {row}: “{shorten(text)}”"
            notes.append(f"Skipped {counted(count, kind)} in {label} ({where}).")


def _where(cells: pa.Array, test: Callable[[pl.Series], pl.Series]) -> NDArray[np.bool_]:
    """Tests each distinct value once, trimmed."""
    cells = pc.dictionary_encode(cells)
    passes = test(series(cells.dictionary).extend_constant("", 1).str.strip_chars()).to_numpy()
    if not passes[: len(passes) - (not cells.null_count)].any():
        return np.zeros(len(cells), bool)
    return passes[cells.indices.fill_null(len(cells.dictionary)).to_numpy()]


def _text(batch: pa.RecordBatch) -> pl.DataFrame:
    return pl.DataFrame({name: series(batch[name]) for name in batch.schema.names})


def _classify(
    batch: pa.RecordBatch, before: pa.RecordBatch | None, header: Header, fields: dict[str, str], label: str
) -> dict[int, tuple[str, str]]:
    """Row → the kind of clutter and its text."""
    figures = [column for field, column in fields.items() if field in NUMBER_FIELDS]
    ids = [fields[field] for field in ("auction_id", "advertiser_id") if field in fields] or header.columns[:1]

    # Cheap tests first: nearly every row has its ids, and digits in its number fields.
    odd = [_where(batch[column], lambda text: text.is_in([*BLANKS, "-"]) | text.str.contains(_LABEL)) for column in ids]
    odd += [_where(batch[column], lambda text: ~text.str.contains("[0-9]")) for column in figures[:1]]
    if not (chosen := np.logical_or.reduce(odd)).any():
        return {}
    frame = _text(batch)
    suspects = frame.filter(chosen)

    def cell(column: str) -> pl.Expr:
        return pl.nth(frame.get_column_index(column)).fill_null("").str.strip_chars()

    numeric = pl.any_horizontal(False, *(cell(column).str.contains(_FIGURE) for column in figures))
    seen = frame.filter(numeric)
    last_data = seen.select(pl.max(ROW)).item() or 0
    seen = seen if before is None else pl.concat([_text(before[-1000:]), seen], how="diagonal")
    titles = [title.casefold() for title in header.cells]

    found = {}
    texts = suspects.select(map(cell, header.columns)).iter_rows()
    totals = suspects.select(pl.concat_list(cell(column).str.contains(_TOTAL) for column in header.columns))
    has_numbers = suspects.with_columns(numeric.alias(RAGGED))[RAGGED]
    for cells, row, (is_total,), has_number in zip(texts, suspects[ROW], totals.iter_rows(), has_numbers, strict=True):
        filled = [place for place, text in enumerate(cells) if text not in (*BLANKS, "-", "\x1a")]
        if not filled:
            kind = "blank"
        elif [tidy_name(text).casefold() for text in cells] == titles:
            kind = "repeated header"
        elif not has_number and len({named[0] for text in cells if (named := names.recognise(text[:200]))}) >= 4:
            raise RichadsError(
                f"{label} has a second, different header in row {row}. Save each table as a file of its own."
            )
        elif any(is_total) and _is_sum({header.columns[place]: is_total[place] for place in filled}, ids, fields):
            kind = "total row"
        elif has_number or len(filled) > (3 if row > last_data else 1) or not _PROSE.search(cells[filled[0]]):
            continue
        elif seen[header.columns[filled[0]]].str.strip_chars().str.starts_with(cells[filled[0]]).any():
            continue  # the start of a row of data that was cut short
        else:
            kind = "text line"
        found[row] = kind, ", ".join(cells[place] for place in filled[:3])
    return found


def _is_sum(says_total: dict[str, bool], ids: list[str], fields: dict[str, str]) -> bool:
    """By a row's filled columns. An advertiser may be called Total, but then its row has the other ids too."""
    others = {column for column, is_total in says_total.items() if not is_total}
    # A subtotal names its auction, but has no advertiser, and lacks a number that an ad must have.
    lacks_a_number = any(fields[field] not in says_total for field in ("bid", "ctr", "space") if field in fields)
    is_subtotal = lacks_a_number and "advertiser_id" in fields and fields["advertiser_id"] not in others
    return is_subtotal or others.isdisjoint([*ids, fields.get("ad_id")])
