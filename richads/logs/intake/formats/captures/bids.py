"""From all the files' findings to tables with a row for each bid, and the logger's columns beside it."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import msgspec
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc

from richads.errors import RichadsError
from richads.formatting import counted
from richads.logs import recipes
from richads.logs.intake import bounds, tables
from richads.logs.intake.cells import series, to_text
from richads.logs.intake.formats.captures.auctions import BIDS, competing_bids, kind
from richads.logs.intake.formats.captures.search import SHAPES, too_many_bids
from richads.logs.intake.formats.captures.shape import AUCTION, FIELDS, FIGURES, OWN, Kind
from richads.logs.intake.problems import Question, choices
from richads.logs.intake.schema import dates, names, numbers
from richads.logs.intake.tables import ROW, RawTable, Remarks, batches, own_folder
from richads.logs.model import SETTING_COLUMNS
from richads.logs.options import ReadOptions
from richads.util.naming import distinct_names

_OWN = *AUCTION, "bidder", "cpm", "currency", "space", "size", "space_unit", *SETTING_COLUMNS, "reserve_currency"


def as_bids(found: Sequence[RawTable], options: ReadOptions, work: Path, said: Remarks) -> list[RawTable]:
    """A table for each file that has bids, all with the same columns."""
    assert options.records
    if sum(table.rows for table in found) > 2 * bounds.CAPTURE_BIDS:  # with their requests
        raise too_many_bids()
    pieces = (piece.with_columns(file=number) for number, table in enumerate(found) for piece in _findings(table))
    findings = pl.concat(pieces).with_row_index("position")
    if findings.filter(kind.is_in([*BIDS, Kind.REJECTED])).drop_nulls(AUCTION).is_empty():
        raise _no_fit(found, findings, options.records)
    if barren := findings.filter((kind == Kind.OTHER).all().over("file"))["file"].unique().sort().to_list():
        said.warnings.append(f"The recipe found nothing to read in {_files([found[each] for each in barren])}.")
    bids = competing_bids(findings, options, said)
    fields = {name: name for name in _OWN if name in bids.columns} | {**SHAPES[options.records].own}
    bids = bids.select("file", "columns", ROW, **fields)
    further = _further_columns(bids, list(fields), options, said)
    files = bids.partition_by("file", as_dict=True, include_key=False)
    return [_staged(found[number], rows, further, own_folder(work)) for (number,), rows in files.items()]


def _findings(table: RawTable) -> Iterator[pl.DataFrame]:
    for cells in batches(table, [*FIELDS, "columns"]):
        texts = {name: to_text(cells[name]) for name in FIELDS}
        figures = {name: series(numbers.parse_either(numbers.extents(texts[name]))) for name in (*FIGURES, "cpm")}
        if figures["time"].null_count() > texts["time"].null_count:
            figures["time"] = figures["time"].fill_null(dates.parse(series(texts["time"]), "dmy").dt.epoch("ms"))
        figures["price"] = figures.pop("cpm")
        yield pl.DataFrame(texts | {name: series(cells[name]) for name in (ROW, "columns")} | figures)


def _files(found: Sequence[RawTable]) -> str:
    return found[0].label + f" and {counted(len(found) - 1, 'other file')}" * (len(found) > 1)


def _no_fit(found: Sequence[RawTable], findings: pl.DataFrame, records: str) -> RichadsError:
    examples = findings.filter(kind == Kind.OTHER, file=0)["columns"]
    keys = list(dict.fromkeys(key for each in examples for key in msgspec.msgpack.decode(each)))
    seen = f"It found records with the keys {names.listing(keys)}." if keys else "It found records without bids."
    if findings["kind"].is_in(BIDS).any():
        seen = "It found bids, but none that names both its auction and its slot."
    text = f"The recipe looked in {_files(found)} for {SHAPES[records].sought}. {seen}"
    others = {name: each for name, each in recipes.shipped().items() if name != records}
    if fitting := recipes.matching([*keys, *found[0].keys], others):
        return Question(f"This file matches another recipe. {text}", choices("recipe", fitting))
    return RichadsError(text)


def _unpacked(bids: pl.DataFrame) -> Iterator[tuple[pl.DataFrame, list[dict[str, str]]]]:
    """A few bids at a time, and their further columns by path."""
    for some in bids.iter_slices(bounds.PYTHON_ROWS):
        merged: list[dict[str, str]] = [{} for _ in range(some.height)]
        for cells, reports in zip(merged, some["columns"].to_list(), strict=True):
            for packed in reports:
                cells |= msgspec.msgpack.decode(packed)
        yield some.drop("columns"), merged


def _further_columns(bids: pl.DataFrame, own: list[str], options: ReadOptions, said: Remarks) -> dict[str, list[str]]:
    """Name → its paths. Adapters add keys of their own without end, so only the commonest are kept."""
    layouts = Counter(tuple(cells) for _, unpacked in _unpacked(bids) for cells in unpacked)
    clashing = {path for layout in map(set, layouts) for path in layout if OWN + path in layout}
    paths: dict[str, set[str]] = {}
    uses = Counter[str]()
    for layout, count in layouts.items():
        for path in layout:
            name = path if path.removeprefix(OWN) in clashing else path.removeprefix(OWN)
            paths.setdefault(name, set()).add(path)
            uses[name] += count
    kept = sorted(uses, key=lambda name: (-uses[name], name.count("."), name))[: bounds.CAPTURE_COLUMNS]
    if len(kept) < len(uses):
        said.notes.append(f"Kept the {len(kept):,} most common of the {len(uses):,} other keys as columns to slice by.")
    if "reserve" not in options.mapping:  # one adapter's own floor is not the auction's
        kept = [name for name in kept if 2 * uses[name] >= bids.height or names.field_of(name, {}) != "reserve"]
    titles = distinct_names([*own, *(f"{name}_original" if name.casefold() in own else name for name in kept)])
    return {title: sorted(paths[name]) for title, name in zip(titles[len(own) :], kept, strict=True)}


def _staged(table: RawTable, bids: pl.DataFrame, further: dict[str, list[str]], folder: Path) -> RawTable:
    layout = pa.struct({path: pa.large_string() for paths in further.values() for path in paths})

    def frames() -> Iterator[pa.RecordBatch]:
        for some, unpacked in _unpacked(bids):
            cells, own = pa.array(unpacked, layout), tables.as_batch(some)
            columns = [pc.coalesce(*map(cells.field, paths)) for paths in further.values()]
            yield pa.record_batch([*own.columns, *columns], [*own.schema.names, *further])

    return replace(tables.stage(table.label, table.form, frames(), folder), partitions=table.partitions)
