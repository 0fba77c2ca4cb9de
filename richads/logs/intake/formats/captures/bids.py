"""From all the files' findings to tables with a row for each bid, and the logger's columns beside it."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import msgspec
import polars as pl
import pyarrow as pa

from richads.errors import RichadsError
from richads.formatting import counted
from richads.logs import recipes
from richads.logs.intake import bounds, tables
from richads.logs.intake.formats.captures.auctions import AUCTION, BIDS, settled
from richads.logs.intake.formats.captures.search import SHAPES
from richads.logs.intake.formats.captures.shape import FIELDS, Kind
from richads.logs.intake.problems import Question
from richads.logs.intake.schema import names, numbers
from richads.logs.intake.schema.texts import to_text
from richads.logs.intake.tables import ROW, RawTable, Remarks, batches, own_folder, series
from richads.logs.options import ReadOptions
from richads.util.naming import distinct_names

kind = pl.col("kind")


def as_bids(found: Sequence[RawTable], options: ReadOptions, work: Path, said: Remarks) -> list[RawTable]:
    """A table for each file that has bids, all with the same columns."""
    findings = pl.concat(_findings(table, number) for number, table in enumerate(found))
    if findings.filter(kind.is_in([*BIDS, Kind.REJECTED])).drop_nulls(AUCTION).is_empty():
        raise _no_fit(found, findings, options)
    for number in findings.filter((kind == Kind.OTHER).all().over("file"))["file"].unique().sort():
        said.warnings.append(f"The recipe found nothing to read in {found[number].label}.")
    bids = settled(findings, said)
    own = ["auction", "slot", "bidder", "cpm", "currency", "space", "size"]
    own += [name for name in ("space_unit", "reserve", "reserve_currency") if name in bids.columns]
    files = [(found[number], rows) for (number,), rows in bids.partition_by("file", as_dict=True).items()]
    further = _further_columns(files, own, options, said)
    return [_staged(table, rows, own, further, own_folder(work)) for table, rows in files]


def _findings(table: RawTable, number: int) -> pl.DataFrame:
    def number_in(cells: pl.Series) -> pl.Series:
        extents = numbers.extents(cells)
        return numbers.parse(extents, "point").fill_null(numbers.parse(extents, "comma"))

    pieces = []
    for cells in batches(table, FIELDS):
        texts = pl.DataFrame({name: to_text(series(cells[name])) for name in FIELDS})
        figures = {name: number_in(texts[name]) for name in ("width", "height", "seconds", "floor", "time")}
        pieces.append(texts.with_columns(series(cells[ROW]).alias(ROW), price=number_in(texts["cpm"]), **figures))
    return pl.concat(pieces).with_columns(file=pl.lit(number)).with_row_index("position")


def _no_fit(found: Sequence[RawTable], findings: pl.DataFrame, options: ReadOptions) -> RichadsError:
    others = findings.filter(kind == Kind.OTHER, file=0)
    keys = list(dict.fromkeys(key for _, packed in _unpacked(found[0], others) for each in packed for key in each))
    where = found[0].label + f" and {counted(len(found) - 1, 'other file')}" * (len(found) > 1)
    seen = f"It found records with the keys {names.listing(keys)}." if keys else "It found records without bids."
    if findings["kind"].is_in(BIDS).any():
        seen = "It found bids, but none that names both its auction and its slot."
    text = f"The recipe looked in {where} for {SHAPES[options.records or ''].sought}. {seen}"
    other_recipes = {name: each for name, each in recipes.shipped().items() if name != options.records}
    if fitting := recipes.matching(keys, other_recipes):
        return Question(f"This file matches another recipe. {text}", "recipe", fitting)
    return RichadsError(text)


def _unpacked(table: RawTable, rows: pl.DataFrame) -> Iterator[tuple[pl.DataFrame, list[dict[str, Any]]]]:
    """Some of a file's findings, a few at a time, with their further columns."""
    start = 0
    for cells in batches(table, ["columns"]):
        stop = start + len(cells[ROW])
        some = rows[rows["position"].search_sorted(start) : rows["position"].search_sorted(stop)]
        packed = cells["columns"].take(some["position"].to_numpy() - start)
        yield some, [msgspec.msgpack.decode(each) for each in packed.to_pylist()]
        start = stop


def _further_columns(
    files: list[tuple[RawTable, pl.DataFrame]], own: list[str], options: ReadOptions, said: Remarks
) -> dict[str, str]:
    """Path → name. Adapters add keys of their own without end, so only the commonest are kept."""
    uses = Counter(path for file in files for _, packed in _unpacked(*file) for each in packed for path in each)
    kept = sorted(uses, key=lambda path: (-uses[path], path.count("."), path))[: bounds.CAPTURE_COLUMNS]
    if len(kept) < len(uses):
        said.notes.append(f"Kept the {len(kept):,} commonest of {len(uses):,} further keys to slice by.")
    if "reserve" not in options.mapping:  # one adapter's own floor is not the auction's
        rare = sum(rows.height for _, rows in files) / 2
        kept = [path for path in kept if uses[path] >= rare or names.field_of(path, {}) != "reserve"]
    titles = distinct_names([*own, *(f"{path}_original" if path.casefold() in own else path for path in kept)])
    return dict(zip(kept, titles[len(own) :], strict=True))


def _staged(table: RawTable, rows: pl.DataFrame, own: list[str], further: dict[str, str], folder: Path) -> RawTable:
    def frames() -> Iterator[pa.RecordBatch]:
        for some, packed in _unpacked(table, rows):
            cells = pa.array(packed, pa.struct(dict.fromkeys(further, pa.large_string()))).flatten()
            yield pa.record_batch(
                [*tables.as_batch(some.select(ROW, *own)).columns, *cells], [ROW, *own, *further.values()]
            )

    return replace(tables.stage(table.label, table.form, frames(), folder), partitions=table.partitions)
