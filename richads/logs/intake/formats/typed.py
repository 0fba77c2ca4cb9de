"""Read the formats whose columns have types: Parquet, Feather, ORC, Avro and Delta, and frames and Arrow streams."""

import datetime
import itertools
import json
from collections.abc import Iterable, Iterator
from decimal import Decimal
from pathlib import Path, PurePath
from typing import Any, Protocol
from urllib.parse import unquote

import msgspec
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc

from richads.errors import RichadsError
from richads.logs.intake import bounds, tables
from richads.logs.intake.cells import STRING, holds_records, spell, supported, with_leaves, without_codes
from richads.logs.intake.formats.nesting import Numbered, stage_flat
from richads.logs.intake.tables import ROW, RawTable, Reading

FRAME = "the frame"
_IN_ARROW = bytes, datetime.datetime, datetime.date, datetime.time, Decimal
_RECORDS = 20_000  # nested ones, at a time


class Frame(Protocol):
    """A frame of Polars or pandas, or any other Arrow stream."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> object: ...


def read_parquet(path: Path, reading: Reading) -> RawTable:
    with tables.open_parquet(path) as file:
        if any(holds_records(each.type) or each.type == pa.uuid() or _period(each) for each in file.schema_arrow):
            return _stage(file.iter_batches(_RECORDS), reading)
        return tables.of_parquet(reading.label, path, file)


def read_feather(path: Path, reading: Reading) -> RawTable:
    with pa.OSFile(str(path)) as file:
        reader = pa.ipc.open_file(file)
        return _stage(map(reader.get_batch, range(reader.num_record_batches)), reading)


def read_stream(path: Path, reading: Reading) -> RawTable:
    with pa.OSFile(str(path)) as file:
        return _stage(pa.ipc.open_stream(file), reading)


def read_orc(path: Path, reading: Reading) -> RawTable:
    from pyarrow import orc

    with pa.OSFile(str(path)) as file:
        stripes = orc.ORCFile(file)
        return _stage(map(stripes.read_stripe, range(stripes.nstripes)), reading)


def read_avro(path: Path, reading: Reading) -> RawTable:
    import fastavro

    def batches() -> Iterator[pa.RecordBatch]:
        with path.open("rb") as file:
            try:
                reader = fastavro.reader(file)
                while records := list(itertools.islice(reader, _RECORDS)):
                    rows = pa.array(msgspec.to_builtins(records, builtin_types=_IN_ARROW))  # UUIDs become text
                    has_singles = '"float"' in reader.metadata["avro.schema"]
                    yield pa.record_batch(with_leaves(rows, _single) if has_singles else rows)
            except (pa.ArrowInvalid, pa.ArrowTypeError) as error:
                raise RichadsError(
                    f"{reading.label} has a field with values of several types. Export it as text. {error}"
                ) from None
            except Exception as error:  # fastavro has no error class of its own
                raise tables.unreadable(reading.label, error) from None

    return _stage(batches(), reading, is_nested=True)


def _single(cells: pa.Array) -> pa.Array:
    """Python has only doubles, in which a 32-bit 0.041 is 0.04100000113."""
    fits = cells.type == pa.float64() and cells.cast(pa.float32()).cast(pa.float64()).equals(cells)
    return spell(cells.cast(pa.float32())).cast(pa.float64()) if fits else cells


def read_delta(folder: Path, reading: Reading) -> RawTable:
    """The live rows of the latest version."""
    try:
        import deltalake
    except ImportError:
        raise RichadsError(f"{reading.label} is a Delta table. To read it, pip install 'richads[delta]'.") from None
    try:
        table = deltalake.DeltaTable(folder)
        for name in map(unquote, pa.table(table.get_add_actions())["path"].to_pylist()):
            if ":/" in name or name.startswith("/") or ".." in PurePath(name).parts:
                raise RichadsError(f"The Delta table {reading.label} has a file outside its folder: {name}.")
        # Unlike the reader for pyarrow, this one obeys deletion vectors and renamed columns.
        rows = deltalake.QueryBuilder().register("log", table).execute("SELECT * FROM log")
        return _stage(pa.RecordBatchReader.from_stream(rows), reading)
    except deltalake.exceptions.DeltaError as error:
        raise tables.unreadable(reading.label, error) from None


def read_frame(frame: Any, reading: Reading) -> RawTable:
    if isinstance(frame, pl.DataFrame):
        if unfit := [name for name, dtype in frame.schema.items() if dtype == pl.Object]:
            raise RichadsError(f"The column “{unfit[0]}” holds Python objects. Convert it to text or numbers.")
        frame = frame.with_columns(pl.col(pl.Int128).cast(pl.String)).to_arrow()
    elif type(frame).__module__.partition(".")[0] == "pandas" and hasattr(frame, "columns"):
        frame = _of_pandas(frame)
    return _stage(pa.RecordBatchReader.from_stream(frame), reading)


def _of_pandas(frame: Any) -> pa.Table:
    """An index with a name is a column too, and a column of mixed values is text."""
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    columns = []
    for _, cells in (frame := frame.reset_index(named) if named else frame).items():
        try:
            columns.append(pa.array(cells, from_pandas=True))
        except (pa.ArrowException, OverflowError):
            columns.append(pa.array([*map(str, cells)], STRING, mask=cells.isna().to_numpy()))
    return pa.table(columns, [*map(str, frame.columns)])


def _stage(batches: Iterable[pa.RecordBatch], reading: Reading, is_nested: bool = False) -> RawTable:
    rest = tables.numbered(map(_decoded, batches))
    first = list(itertools.islice(rest, 1))
    is_nested = is_nested or any(holds_records(kind) for batch in first for kind in batch.schema.types)
    if is_nested and not reading.options.records:
        return stage_flat(itertools.chain(first, rest), reading)
    return tables.stage(reading.label, "typed", reading.some(itertools.chain(first, rest)), reading.folder)


def _decoded(batch: pa.RecordBatch) -> pa.RecordBatch:
    """Another writer's dictionary may have a value twice."""
    batch.validate(full=True)  # pyarrow takes a file's buffers as they lie, so damage would reach memory
    cells = [_periods(each, _period(column)) for each, column in zip(batch.columns, batch.schema, strict=True)]
    plain = [with_leaves(supported(each), without_codes) for each in cells]
    return pa.record_batch(plain, batch.schema.names)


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

    coded = pc.dictionary_encode(supported(cells))
    periods = pd.PeriodIndex.from_ordinals(coded.dictionary.to_numpy(), freq=frequency)
    return pa.array(map(str, periods), STRING).take(coded.indices)


def records_of(table: RawTable) -> Numbered:
    for cells in tables.batches(table, table.schema):
        tables.refuse_ragged(cells, table.label)
        rows = pa.record_batch({name: cells[name] for name in table.schema}).to_struct_array()
        for start in range(0, len(rows), step := bounds.PYTHON_ROWS):
            texts = with_leaves(rows.slice(start, step), spell)
            yield from zip(cells[ROW].slice(start, step).to_pylist(), texts.to_pylist(), strict=True)
