"""The form that every source is brought to first: flat Parquet files with the user's own columns and cells."""

import contextlib
import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from richads.errors import RichadsError
from richads.logs.intake import bounds
from richads.logs.intake.meaning import names

# A tidy name never starts with a space, so these two cannot clash with a user's column.
ROW = " row"  # as numbered in the user's file; without it, rows count from 1
RAGGED = " ragged"  # the number of cells in a row that does not fit the header, else null

Form = Literal["typed", "text", "semicolons", "sheet"]


class Chunk(NamedTuple):
    """One row group."""

    path: Path
    group: int
    first_row: int
    rows: int


@dataclass(frozen=True)
class Table:
    label: str
    form: Form
    chunks: tuple[Chunk, ...]
    schema: dict[str, pl.DataType]  # by tidy name
    spellings: dict[str, str]  # tidy name → the name in the Parquet files
    notes: tuple[str, ...] = ()
    partitions: dict[str, str | None] = field(default_factory=dict)  # from folders named key=value

    @property
    def columns(self) -> list[str]:
        return [*self.schema, *self.partitions]

    @property
    def rows(self) -> int:
        return sum(chunk.rows for chunk in self.chunks)

    @property
    def batch_rows(self) -> int:
        return bounds.BATCH_CELLS // max(len(self.columns), 16)

    def stretches(self, most: int) -> Iterator[tuple[Chunk, ...]]:
        """The chunks, with at most that many rows at a time unless one chunk has more."""
        start = rows = 0
        for position, chunk in enumerate(self.chunks):
            if rows and rows + chunk.rows > most:
                yield self.chunks[start:position]
                start, rows = position, 0
            rows += chunk.rows
        yield self.chunks[start:]


@contextlib.contextmanager
def reading(label: str) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError, UnicodeError) as error:
        raise RichadsError(f"Cannot read {label}; it may be damaged or cut short: {error}") from None


def describe(label: str, form: Form, files: Sequence[Path], notes: Iterable[str] = ()) -> Table:
    chunks: list[Chunk] = []
    types: dict[str, pl.DataType] = {}
    first_row = 1
    for path in files:
        with reading(label), pq.ParquetFile(path) as file:
            if len(set(file.schema_arrow.names)) < len(file.schema_arrow):
                raise RichadsError(f"{label} has two columns of the same name.")
            types |= {each.name: series(pa.nulls(0, each.type)).dtype for each in file.schema_arrow}
            for group in range(file.num_row_groups):
                if rows := file.metadata.row_group(group).num_rows:
                    chunks.append(Chunk(path, group, first_row, rows))
                    first_row += rows
    own = [name for name in types if form == "typed" or name not in (ROW, RAGGED)]
    check_width(label, len(own))
    spellings = dict(zip(names.distinct(own), own, strict=True))
    schema = {name: types[spelling] for name, spelling in spellings.items()}
    return Table(label, form, tuple(chunks), schema, spellings, tuple(notes))


def check_width(label: str, columns: int) -> None:
    if columns > bounds.COLUMNS:
        raise RichadsError(f"{label} has more than {bounds.COLUMNS:,} columns, which is the limit.")


def stage(frames: Iterable[pl.DataFrame], folder: Path) -> list[Path]:
    files: list[Path] = []
    for frame in frames:
        files.append(folder / f"rows-{len(files)}.parquet")
        frame.write_parquet(files[-1], compression="lz4", statistics=False, row_group_size=250_000)
    return files


def series(cells: pa.Array) -> pl.Series:
    if isinstance(cells.type, pa.BaseExtensionType):
        cells = cells.storage
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    return pl.Series("cell", cells)


def batches(table: Table, chunks: Sequence[Chunk], columns: Iterable[str]) -> Iterator[dict[str, pa.Array]]:
    """These columns, ROW, and RAGGED if there is one. Text stays dictionary-coded, as Parquet holds it."""
    wanted = {name: table.spellings.get(name) for name in columns}
    wanted |= {} if table.form == "typed" else {ROW: ROW, RAGGED: RAGGED}
    for _, of_file in itertools.groupby(chunks, lambda chunk: chunk.path):
        neighbours = list(of_file)
        first_row = neighbours[0].first_row
        for batch in _read(table, neighbours, wanted):
            cells = {name: batch[spelling] for name, spelling in wanted.items() if spelling in batch.schema.names}
            for name in wanted.keys() - cells.keys():
                cells[name] = pa.repeat(pa.scalar(table.partitions.get(name), pa.string()), batch.num_rows)
            if table.form == "typed":
                cells[ROW] = pa.arange(first_row, first_row + batch.num_rows)
            first_row += batch.num_rows
            yield cells


def _read(table: Table, chunks: Sequence[Chunk], wanted: dict[str, str | None]) -> Iterator[pa.RecordBatch]:
    """The chunks lie in one file."""
    path, groups = chunks[0].path, [chunk.group for chunk in chunks]
    with reading(table.label):
        metadata = pq.read_metadata(path)
        present = set(metadata.schema.to_arrow_schema().names)
        read = {name: spelling for name, spelling in wanted.items() if spelling in present}
        texts = [spelling for name, spelling in read.items() if table.schema.get(name) == pl.String]
        with pq.ParquetFile(path, metadata=metadata, read_dictionary=texts, pre_buffer=False) as file:
            spellings = list(dict.fromkeys(read.values()))
            if sum(chunk.rows for chunk in chunks) > table.batch_rows:
                yield from file.iter_batches(table.batch_rows, groups, spellings, use_threads=False)
                return
            rows = file.read_row_groups(groups, spellings, use_threads=False)
            # Row groups together may have more values than a narrow type of code can number.
            wide = [
                each.with_type(pa.dictionary(pa.int32(), each.type.value_type))
                if pa.types.is_dictionary(each.type)
                else each
                for each in rows.schema
            ]
            yield from (rows.cast(pa.schema(wide)).combine_chunks() if wide else rows).to_batches()
