"""Read the formats whose columns have types: Parquet, Feather, ORC, Avro and Delta, and frames and Arrow streams."""

import datetime
import functools
import itertools
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePath
from typing import Any
from urllib.parse import unquote

import numpy as np
import polars as pl
import pyarrow as pa

from richads.errors import RichadsError
from richads.logs.intake import bounds, tables
from richads.logs.intake.formats import columnar
from richads.logs.intake.formats.input_files import File
from richads.logs.intake.formats.json_records import stage_records
from richads.logs.intake.formats.nesting import Flattener
from richads.logs.intake.schema.texts import decode, spell
from richads.logs.intake.tables import RawTable
from richads.logs.options import ReadOptions

FRAME = "the frame"
_RECORDS = 20_000  # nested ones, at a time


def read_typed(file: File, options: ReadOptions, folder: Path, preview: bool) -> RawTable:
    path, label, kind, _ = file
    if kind == "avro":
        return stage_records(enumerate(_avro_records(path, label), start=1), label, options, folder, preview)
    with tables.reading(label):
        if kind != "parquet":
            return _stage(
                _delta_batches(path, label) if kind == "delta" else _batches(file), label, options, folder, preview
            )
        with tables.open_parquet(path) as opened:
            if any(map(tables.holds_records, opened.schema_arrow.types)):
                return _stage(opened.iter_batches(_RECORDS), label, options, folder, preview)
    return tables.of_parquet(label, path)


def read_frame(frame: Any, options: ReadOptions, folder: Path) -> RawTable:
    """Of Polars, of pandas, or of anything that offers an Arrow stream."""
    try:
        if isinstance(frame, pl.DataFrame):
            if unfit := [name for name, dtype in frame.schema.items() if dtype == pl.Object]:
                raise RichadsError(f"The column “{unfit[0]}” holds Python objects. Convert it to text or numbers.")
            as_text = frame.with_columns(pl.col(pl.Categorical, pl.Enum, pl.Int128).cast(pl.String))
            batches = map(tables.as_batch, as_text.iter_slices(bounds.PART_ROWS))
        elif type(frame).__module__.partition(".")[0] == "pandas" and hasattr(frame, "columns"):
            batches = map(tables.as_batch, [_of_pandas(frame)])
        else:
            batches = pa.RecordBatchReader.from_stream(frame)
        return _stage(batches, FRAME, options, folder, preview=False)
    except pa.ArrowException as error:
        raise RichadsError(f"Cannot read {FRAME}: {error}") from None


def _of_pandas(frame: Any) -> pa.Table:
    """An index with a name is a column too, and a column of mixed values is text."""
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    columns = []
    for _, cells in (frame := frame.reset_index(named) if named else frame).items():
        try:
            columns.append(pa.array(cells, from_pandas=True))
        except (pa.ArrowException, OverflowError):
            columns.append(pa.array([*map(str, cells)], pa.large_string(), mask=cells.isna().to_numpy()))
    return pa.table(columns, [*map(str, frame.columns)])


def _batches(file: File) -> Iterator[pa.RecordBatch]:
    from pyarrow import feather, orc

    with pa.OSFile(str(file.path)) as source:
        if file.kind == "orc":
            stripes = orc.ORCFile(source)
            batches = map(stripes.read_stripe, range(stripes.nstripes))
        elif file.kind == "stream":
            batches = pa.ipc.open_stream(source)
        elif source.read_at(4, 0) == b"FEA1":
            batches = feather.read_table(source).to_batches()
        else:
            reader = pa.ipc.open_file(source)
            batches = map(reader.get_batch, range(reader.num_record_batches))
        for batch in batches:
            batch.validate(full=True)  # Arrow's own formats are taken as they lie, so damage would reach memory
            yield batch


def _stage(
    batches: Iterable[pa.RecordBatch], label: str, options: ReadOptions, folder: Path, preview: bool
) -> RawTable:
    rest = _gathered(batches)
    first = list(itertools.islice(rest, 1))
    chosen = (batch[: bounds.PREVIEW_ROWS] for batch in first) if preview else itertools.chain(first, rest)
    if not any(tables.holds_records(kind) for batch in first for kind in batch.schema.types):
        return tables.stage(label, "typed", chosen, folder)
    flattener = Flattener(label, options)
    return flattener.stage(_flattened(chosen, flattener), folder)


def _gathered(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """Small batches are put together."""
    held: list[pa.RecordBatch] = []
    rows = 0
    for batch in itertools.chain(map(tables.as_batch, batches), [None]):
        if batch is not None:
            held.append(batch)
            rows += batch.num_rows
        if held and (batch is None or rows >= _RECORDS):
            yield tables.as_batch(pa.Table.from_batches(held))
            held, rows = [], 0


def _flattened(batches: Iterable[pa.RecordBatch], flattener: Flattener) -> Iterator[pa.RecordBatch]:
    above = 0
    for batch in batches:
        for start in range(0, batch.num_rows, _RECORDS):
            records = _as_text(batch.slice(start, _RECORDS).to_struct_array())
            # The first few go one by one, which settles the order of the columns.
            for piece in (records[:100], records[100:]) if not above else (records,):
                if above and len(piece) and (plan := columnar.plan_for(piece.type, flattener)):
                    yield columnar.flatten(piece, above, plan, flattener, functools.partial(_records_at, piece))
                else:
                    yield from flattener.batches(enumerate(piece.to_pylist(), start=above + 1))
                above += len(piece)


def _records_at(records: pa.StructArray, positions: list[int]) -> list[Any]:
    return records.take(positions).to_pylist()


def _as_text(cells: pa.Array) -> pa.Array:
    if pa.types.is_struct(cells.type):
        children = [_as_text(child) for child in cells.flatten()]
        return pa.StructArray.from_arrays(children, [each.name for each in cells.type], mask=cells.is_null())
    if tables.is_list(cells.type):
        return tables.with_items(cells, _as_text(cells.flatten()))
    return spell(tables.series(cells)).to_arrow(compat_level=pl.CompatLevel.oldest())


def _avro_records(path: Path, label: str) -> Iterator[Any]:
    import fastavro

    with path.open("rb") as file:
        try:
            reader = fastavro.reader(file)
            singles = set(_single_floats(reader.writer_schema))
            for record in reader:
                yield _spelled(record, singles, False)
        except Exception as error:  # fastavro has no error class of its own
            raise RichadsError(f"Cannot read the Avro file {label}; it may be damaged or cut short: {error}") from None


def _single_floats(schema: Any) -> Iterator[str]:
    """The names of the 32-bit fields, whose 0.041 would otherwise be spelled 0.04100000113."""
    if isinstance(schema, dict) and "name" in schema:
        kinds = schema["type"] if isinstance(schema["type"], list) else [schema["type"]]
        if "float" in kinds or {"type": "float"} in kinds:
            yield schema["name"]
    for inner in schema.values() if isinstance(schema, dict) else schema if isinstance(schema, list) else ():
        yield from _single_floats(inner)


def _spelled(value: Any, singles: set[str], single: bool) -> Any:
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, dict):
        return {key: _spelled(inner, singles, key in singles) for key, inner in value.items()}
    if isinstance(value, list):
        return [_spelled(item, singles, single) for item in value]
    if isinstance(value, float):
        return str(np.float32(value) if single and float(np.float32(value)) == value else value).removesuffix(".0")
    if isinstance(value, datetime.date):
        return value.isoformat()
    return decode(value) if isinstance(value, bytes) else str(value)


def _delta_batches(folder: Path, label: str) -> Iterator[pa.RecordBatch]:
    """The live rows of the latest version."""
    try:
        import deltalake
    except ImportError:
        raise RichadsError(
            f"{label} is a Delta table, whose files may have deleted rows. To read it by its log, "
            "install the extra with pip install 'richads[delta]'."
        ) from None
    try:
        table = deltalake.DeltaTable(folder)
        for name in map(unquote, pa.table(table.get_add_actions())["path"].to_pylist()):
            if ":/" in name or name.startswith("/") or ".." in PurePath(name).parts:
                raise RichadsError(f"The Delta table {label} has a file outside its folder: {name}.")
        # Unlike the reader for pyarrow, this one obeys deletion vectors and renamed columns.
        yield from pa.RecordBatchReader.from_stream(
            deltalake.QueryBuilder().register("log", table).execute("SELECT * FROM log")
        )
    except (deltalake.exceptions.DeltaError, pa.ArrowException, OSError) as error:
        raise RichadsError(f"Cannot read the Delta table {label}: {error}") from None
