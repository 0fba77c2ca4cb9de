"""The form that every source is brought to first: flat Parquet or Arrow files with the user's own columns and cells."""

import contextlib
import itertools
import secrets
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeVar

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow.types import is_dictionary

from richads.errors import RichadsError
from richads.logs.intake import bounds
from richads.logs.intake.cells import series, supported, with_codes
from richads.logs.options import ReadOptions
from richads.util.files import raise_if_the_systems
from richads.util.naming import distinct_names

# A tidy name never starts with a space, so these two cannot clash with a user's column.
ROW = " row"  # as numbered in the user's file
RAGGED = " ragged"  # the number of cells in a row that does not fit the header, else null

_OF_A_TYPE = pa.ArrowNotImplementedError, pl.exceptions.PolarsError, pl.exceptions.PanicException, TypeError

Item = TypeVar("Item")
Form = Literal["typed", "records", "text", "semicolons", "sheet"]


class Reading(NamedTuple):
    """What the reader of a format is told."""

    label: str
    options: ReadOptions
    folder: Path  # for what it stages
    notes: list[str]  # for what it assumes or skips
    preview: bool = False  # the first rows are enough
    is_log: bool = True  # any other table may have a row called Total

    def some(self, batches: Iterable[pa.RecordBatch]) -> Iterable[pa.RecordBatch]:
        """As many as are wanted."""
        left = bounds.PREVIEW_ROWS
        for batch in batches:
            yield batch.slice(0, left) if self.preview else batch
            if self.preview and (left := left - len(batch)) <= 0:
                return


_FEW_AUCTIONS = 0.01


class Remarks(NamedTuple):
    notes: list[str]  # what was assumed or skipped
    warnings: list[str]  # doubts that go with every result

    def doubt(self, text: str, share: float) -> None:
        """About this share of the auctions. One that concerns very few cannot move the figures, and is a note."""
        (self.warnings if share >= _FEW_AUCTIONS else self.notes).append(text)


class Chunk(NamedTuple):
    """A row group of the user's Parquet file, or a staged Arrow file."""

    path: Path
    group: int | None
    first_row: int  # a staged file has ROW instead
    rows: int


@dataclass(frozen=True)
class RawTable:
    label: str
    form: Form
    chunks: tuple[Chunk, ...]
    schema: dict[str, pl.DataType]  # by tidy name
    spellings: dict[str, str]  # tidy name → the name in the Parquet files
    notes: tuple[str, ...] = ()
    partitions: dict[str, str | None] = field(default_factory=dict)  # from folders named key=value
    keys: tuple[str, ...] = ()  # of any JSON in its text, by which a recipe may be suggested

    @property
    def columns(self) -> list[str]:
        return [*self.schema, *self.partitions]

    @property
    def rows(self) -> int:
        return sum(chunk.rows for chunk in self.chunks)

    @property
    def batch_rows(self) -> int:
        return _batch_rows(len(self.columns))

    @property
    def head(self) -> "RawTable":
        return replace(self, chunks=self.chunks[:1])

    def pieces(self, most: int) -> list["RawTable"]:
        return [replace(self, chunks=chunks) for chunks in in_groups(self.chunks, lambda chunk: chunk.rows, most)]


def in_groups(items: Iterable[Item], rows_of: Callable[[Item], int], most: int) -> Iterator[tuple[Item, ...]]:
    """Neighbours together, with at most that many rows unless one item has more."""
    group: list[Item] = []
    held = 0
    for item in items:
        if group and held + rows_of(item) > most:
            yield tuple(group)
            group, held = [], 0
        group.append(item)
        held += rows_of(item)
    yield tuple(group)


@contextlib.contextmanager
def refusing_damage(label: str) -> Iterator[None]:
    try:
        yield
    except (*_OF_A_TYPE, pa.ArrowException, OSError, UnicodeError) as error:
        if isinstance(error, _OF_A_TYPE):
            raise RichadsError(f"{label} has a column of a type that cannot be read: {error}") from None
        if "out of range for nanosecond" in str(error):
            raise RichadsError(f"{label} has a date past 2262. Save it as Parquet, which can hold that.") from None
        raise unreadable(label, error) from None


def unreadable(label: str, error: Exception) -> RichadsError:
    raise_if_the_systems(error, label)
    return RichadsError(f"Cannot read {label}; it may be damaged or cut short: {error}")


def refuse_ragged(cells: dict[str, pa.Array], label: str) -> None:
    """Where rows are reshaped before they are checked."""
    if RAGGED in cells and cells[RAGGED].null_count < len(cells[ROW]):
        raise RichadsError(
            f"Row {cells[ROW].filter(cells[RAGGED].is_valid())[0]} of {label} has more or fewer cells than the header. "
            "With a query or a recipe, such a row cannot be traced to its auction and rejected. Fix that row."
        )


def own_folder(work: Path) -> Path:
    """A new one, even if the task runs twice."""
    (folder := work / secrets.token_hex(8)).mkdir()
    return folder


def open_parquet(path: Path, **more: Any) -> pq.ParquetFile:
    # Spark's timestamps would wrap round after 2262 as nanoseconds.
    return pq.ParquetFile(path, page_checksum_verification=True, coerce_int96_timestamp_unit="us", **more)


def of_parquet(label: str, path: Path, file: pq.ParquetFile) -> RawTable:
    """To be read where it lies."""
    chunks, first_row = [], 1
    for group in range(file.num_row_groups):
        if rows := file.metadata.row_group(group).num_rows:
            chunks.append(Chunk(path, group, first_row, rows))
            first_row += rows
    return _table(label, "typed", chunks, _types(label, file.schema_arrow))


def stage(label: str, form: Form, batches: Iterable[pa.RecordBatch], folder: Path) -> RawTable:
    """Save the batches, which have ROW. They may differ in their columns."""
    chunks: list[Chunk] = []
    types: dict[str, pl.DataType] = {}
    groups = in_groups(batches, lambda batch: len(batch) * batch.num_columns, bounds.BATCH_CELLS // 8)
    for group in filter(None, groups):
        rows = pa.concat_tables([pa.Table.from_batches([each]) for each in group], promote_options="default")
        batch = pa.record_batch([with_codes(each.combine_chunks()) for each in rows.columns], rows.schema.names)
        found = _types(label, batch.schema)
        types |= {name: kind for name, kind in found.items() if kind != pl.Null or name not in types}
        for start in range(0, batch.num_rows, size := min(_batch_rows(len(types)), bounds.PART_ROWS)):
            piece, path = batch.slice(start, size), folder / f"rows-{len(chunks)}.arrow"
            with pa.OSFile(str(path), "wb") as file, pa.ipc.new_file(file, piece.schema) as writer:
                writer.write_batch(piece)
            chunks.append(Chunk(path, None, 0, piece.num_rows))
    return _table(label, form, chunks, types)


def numbered(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """With ROW, from 1."""
    done = 0
    for batch in batches:
        yield batch.append_column(ROW, pa.arange(done + 1, (done := done + len(batch)) + 1))


def as_batch(frame: pl.DataFrame) -> pa.RecordBatch:
    return pa.record_batch({cells.name: cells.rechunk().to_arrow() for cells in frame})


def check_width(label: str, columns: int) -> None:
    if columns > bounds.COLUMNS:
        raise RichadsError(f"{label} has more than {bounds.COLUMNS:,} columns, which is the limit.")


def _batch_rows(columns: int) -> int:
    return bounds.BATCH_CELLS // max(columns, 16)


def _types(label: str, schema: pa.Schema) -> dict[str, pl.DataType]:
    if len(set(schema.names)) < len(schema):
        raise RichadsError(f"{label} has two columns of the same name.")
    known = {kind: series(supported(pa.nulls(0, kind))).dtype for kind in set(schema.types)}
    return {each.name: known[each.type] for each in schema}


def _table(label: str, form: Form, chunks: Sequence[Chunk], types: dict[str, pl.DataType]) -> RawTable:
    own = [name for name in types if name not in (ROW, RAGGED)]
    check_width(label, len(own))
    spellings = dict(zip(distinct_names(own), own, strict=True))
    return RawTable(label, form, tuple(chunks), {name: types[each] for name, each in spellings.items()}, spellings)


def batches(table: RawTable, columns: Iterable[str]) -> Iterator[dict[str, pa.Array]]:
    """These columns, ROW, and RAGGED if there is one. Text stays dictionary-coded, as the files hold it."""
    wanted = {name: table.spellings.get(name) for name in columns}
    for _, of_file in itertools.groupby(table.chunks, lambda chunk: chunk.path):
        neighbours = list(of_file)
        first_row = neighbours[0].first_row
        with refusing_damage(table.label):
            for batch in (_read_staged if neighbours[0].group is None else _read_parquet)(table, neighbours, wanted):
                present = set(batch.schema.names)
                cells = {name: supported(batch[spelling]) for name, spelling in wanted.items() if spelling in present}
                for name in wanted.keys() - cells.keys():
                    cells[name] = pa.repeat(pa.scalar(table.partitions.get(name), pa.string()), batch.num_rows)
                cells[ROW] = pa.arange(first_row, first_row := first_row + batch.num_rows)
                yield cells | {name: batch[name] for name in (ROW, RAGGED) if name in present}


def _read_staged(table: RawTable, chunks: Sequence[Chunk], _: dict[str, str | None]) -> Iterator[pa.RecordBatch]:
    """The file is mapped, so only the columns that are used are read."""
    with pa.memory_map(str(chunks[0].path)) as file:
        batch = pa.ipc.open_file(file).get_batch(0)
    yield from (batch.slice(start, table.batch_rows) for start in range(0, batch.num_rows, table.batch_rows))


def _read_parquet(table: RawTable, chunks: Sequence[Chunk], wanted: dict[str, str | None]) -> Iterator[pa.RecordBatch]:
    """The chunks lie in one file."""
    path, groups = chunks[0].path, [chunk.group for chunk in chunks]
    read = {name: spelling for name, spelling in wanted.items() if spelling}
    texts = [spelling for name, spelling in read.items() if table.schema.get(name) == pl.String]
    with open_parquet(path, read_dictionary=texts, pre_buffer=False) as file:
        spellings = list(dict.fromkeys(read.values()))
        if sum(chunk.rows for chunk in chunks) > table.batch_rows:
            yield from file.iter_batches(table.batch_rows, groups, spellings, use_threads=False)
            return
        rows = file.read_row_groups(groups, spellings, use_threads=False)
        # Row groups together may have more values than a narrow type of code can number.
        wide = {each.name: each.type for each in rows.schema}
        wide |= {name: pa.dictionary(pa.int32(), kind.value_type) for name, kind in wide.items() if is_dictionary(kind)}
        yield from (rows.cast(pa.schema(wide)).combine_chunks() if wide else rows).to_batches()
