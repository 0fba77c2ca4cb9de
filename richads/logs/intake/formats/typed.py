"""Read the formats whose columns have types: Parquet, Feather, ORC, Avro and Delta, and frames and Arrow streams."""

import datetime
import functools
import itertools
import json
import uuid
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path, PurePath
from typing import Any, Protocol
from urllib.parse import unquote

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc

from richads.errors import RichadsError
from richads.logs.intake import bounds, tables
from richads.logs.intake.formats import regular_records
from richads.logs.intake.formats.nesting import Flattener, Numbered
from richads.logs.intake.schema.texts import decode, spell
from richads.logs.intake.tables import ROW, RawTable, Reading

FRAME = "the frame"
_RECORDS = 20_000  # nested ones, at a time


class Frame(Protocol):
    """A frame of Polars or pandas, or any other Arrow stream."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> object: ...


def read_parquet(path: Path, reading: Reading) -> RawTable:
    with tables.refusing_damage(reading.label), tables.open_parquet(path) as file:
        if any(
            tables.holds_records(each.type) or each.type == pa.uuid() or _period(each) for each in file.schema_arrow
        ):
            return _stage(file.iter_batches(_RECORDS), reading)
        return tables.of_parquet(reading.label, path, file)


def from_arrow(batches_of: Callable[[pa.OSFile], Iterable[pa.RecordBatch]]) -> Callable[[Path, Reading], RawTable]:
    """The reader of a format whose batches pyarrow takes as they lie, so that damage would reach memory."""

    def validated(path: Path) -> Iterator[pa.RecordBatch]:
        with pa.OSFile(str(path)) as file:
            for batch in batches_of(file):
                batch.validate(full=True)
                yield batch

    def read(path: Path, reading: Reading) -> RawTable:
        with tables.refusing_damage(reading.label):
            return _stage(validated(path), reading)

    return read


def feather_batches(file: pa.OSFile) -> Iterable[pa.RecordBatch]:
    from pyarrow import feather

    if file.read_at(4, 0) == b"FEA1":
        return feather.read_table(file).to_batches()
    reader = pa.ipc.open_file(file)
    return map(reader.get_batch, range(reader.num_record_batches))


def orc_batches(file: pa.OSFile) -> Iterable[pa.RecordBatch]:
    from pyarrow import orc

    stripes = orc.ORCFile(file)
    return map(stripes.read_stripe, range(stripes.nstripes))


def ends_as_orc(path: Path, _: Reading) -> bool:
    """A header may start with ORC too."""
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - 4, 1))
        return file.read(3) == b"ORC"


def read_delta(folder: Path, reading: Reading) -> RawTable:
    with tables.refusing_damage(reading.label):
        return _stage(_delta_batches(folder, reading.label), reading)


def _delta_batches(folder: Path, label: str) -> Iterator[pa.RecordBatch]:
    """The live rows of the latest version."""
    try:
        import deltalake
    except ImportError:
        raise RichadsError(
            f"{label} is a Delta table, whose files may still hold deleted rows. "
            "To read only its current rows, install Delta support with pip install 'richads[delta]'."
        ) from None
    try:
        table = deltalake.DeltaTable(folder)
        for name in map(unquote, pa.table(table.get_add_actions())["path"].to_pylist()):
            if ":/" in name or name.startswith("/") or ".." in PurePath(name).parts:
                raise RichadsError(f"The Delta table {label} has a file outside its folder: {name}.")
        # Unlike the reader for pyarrow, this one obeys deletion vectors and renamed columns.
        rows = deltalake.QueryBuilder().register("log", table).execute("SELECT * FROM log")
        yield from pa.RecordBatchReader.from_stream(rows)
    except (deltalake.exceptions.DeltaError, pa.ArrowException, OSError) as error:
        raise RichadsError(f"Cannot read the Delta table {label}: {error}") from None


def read_frame(frame: Any, reading: Reading) -> RawTable:
    """Of Polars, of pandas, or of anything that offers an Arrow stream."""
    try:
        if isinstance(frame, pl.DataFrame):
            if unfit := [name for name, dtype in frame.schema.items() if dtype == pl.Object]:
                raise RichadsError(f"The column “{unfit[0]}” holds Python objects. Convert it to text or numbers.")
            as_text = frame.with_columns(pl.col(pl.Categorical, pl.Enum, pl.Int128).cast(pl.String))
            return _stage(as_text.iter_slices(bounds.PART_ROWS), reading)
        if type(frame).__module__.partition(".")[0] == "pandas" and hasattr(frame, "columns"):
            return _stage([_of_pandas(frame)], reading)
        return _stage(pa.RecordBatchReader.from_stream(frame), reading)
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


def _stage(batches: Iterable[pl.DataFrame | pa.RecordBatch | pa.Table], reading: Reading) -> RawTable:
    small_ones_together = filter(None, tables.in_groups(_decoded_batches(batches), len, _RECORDS))
    rest = (tables.as_batch(pa.Table.from_batches(group)) for group in small_ones_together)
    first = list(itertools.islice(rest, 1))
    chosen = (batch[: bounds.PREVIEW_ROWS] for batch in first) if reading.preview else itertools.chain(first, rest)
    if reading.options.records or not any(tables.holds_records(kind) for batch in first for kind in batch.schema.types):
        return tables.stage(reading.label, "typed", chosen, reading.folder)
    flattener = Flattener(reading)
    return flattener.stage(_flattened(chosen, flattener))


def _decoded_batches(frames: Iterable[pl.DataFrame | pa.RecordBatch | pa.Table]) -> Iterator[pa.RecordBatch]:
    """Another writer's dictionary may have a value twice, or codes too narrow to unite it with the next batch's."""
    for frame in frames:
        if isinstance(frame, pl.DataFrame):
            yield tables.as_batch(frame)
            continue
        batch = tables.as_batch(frame) if isinstance(frame, pa.Table) else frame
        cells = [_periods(each, _period(column)) for each, column in zip(batch.columns, frame.schema, strict=True)]
        yield pa.record_batch([_decoded(each) for each in cells], frame.schema.names)


def _decoded(cells: pa.Array) -> pa.Array:
    cells = tables.supported(cells)
    if pa.types.is_struct(cells.type) or tables.is_list(cells.type):
        return tables.with_children(cells, _decoded)
    is_text = pa.types.is_dictionary(cells.type) or pa.types.is_string(cells.type)
    return cells.cast(pa.large_string()) if is_text else cells


def _period(column: pa.Field) -> str | None:
    """The frequency of pandas' periods. pyarrow knows their type once pandas has used it; till then it is metadata."""
    if (column.metadata or {}).get(b"ARROW:extension:name") == b"pandas.period":
        return str(json.loads(column.metadata[b"ARROW:extension:metadata"])["freq"])
    return getattr(column.type, "freq", None)


def _periods(cells: pa.Array, frequency: str | None) -> pa.Array:
    """As pandas writes them in a CSV file, such as 2026-03. They are stored as counts from 1970."""
    if not frequency:
        return cells
    import pandas as pd

    coded = pc.dictionary_encode(tables.supported(cells))
    periods = pd.PeriodIndex.from_ordinals(coded.dictionary.to_numpy(), freq=frequency)
    return pa.array(map(str, periods), pa.large_string()).take(coded.indices)


def _flattened(batches: Iterable[pa.RecordBatch], flattener: Flattener) -> Iterator[pa.RecordBatch]:
    above = 0
    for batch in batches:
        for start in range(0, batch.num_rows, _RECORDS):
            records = _as_text(batch.slice(start, _RECORDS).to_struct_array())
            # The first few go one by one, which settles the order of the columns.
            for piece in (records[:100], records[100:]) if not above else (records,):
                if above and len(piece) and (plan := regular_records.plan_for(piece.type, flattener)):
                    yield regular_records.flatten(piece, above, plan, flattener, functools.partial(_records_at, piece))
                else:
                    yield from flattener.batches(enumerate(piece.to_pylist(), start=above + 1))
                above += len(piece)


def _records_at(records: pa.StructArray, positions: list[int]) -> list[Any]:
    return records.take(positions).to_pylist()


def _as_text(cells: pa.Array) -> pa.Array:
    if pa.types.is_struct(cells.type) or tables.is_list(cells.type):
        return tables.with_children(cells, _as_text)
    return spell(tables.series(cells)).to_arrow(compat_level=pl.CompatLevel.oldest())


def records_of(table: RawTable) -> Numbered:
    for cells in tables.batches(table, table.schema):
        tables.refuse_ragged(cells, table.label)
        rows = pa.record_batch({name: cells[name] for name in table.schema})
        for start in range(0, len(rows), step := _RECORDS // 10):
            texts = _as_text(rows.slice(start, step).to_struct_array())
            yield from zip(cells[ROW][start : start + step].to_pylist(), texts.to_pylist(), strict=True)


def read_avro(path: Path, reading: Reading) -> RawTable:
    return Flattener(reading).stage_records(avro_records(path, reading))


def avro_records(path: Path, reading: Reading) -> Numbered:
    import fastavro

    fastavro.read.LOGICAL_READERS.setdefault("fixed-uuid", lambda data, *_: uuid.UUID(bytes=data))  # Avro 1.12 has it
    with path.open("rb") as file:
        try:
            reader = fastavro.reader(file)
            singles = set(_single_floats(reader.writer_schema))
            for number, record in enumerate(reader, start=1):
                yield number, _spelled(record, singles, False)
        except Exception as error:  # fastavro has no error class of its own
            raise tables.unreadable(f"the Avro file {reading.label}", error) from None


def _single_floats(schema: Any) -> Iterator[str]:
    """The names of the 32-bit fields, whose 0.041 would otherwise be spelled 0.04100000113."""
    if isinstance(schema, dict) and "name" in schema:
        kinds = schema["type"] if isinstance(schema["type"], list) else [schema["type"]]
        if "float" in kinds or {"type": "float"} in kinds:
            yield schema["name"]
    if isinstance(schema, dict):  # but not its defaults, which are data
        schema = [schema.get(key) for key in ("type", "fields", "items", "values")]
    for inner in schema if isinstance(schema, list) else ():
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
