"""The first pass: convert the rows, and spill them to disk in the order of their auction's bucket."""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from richads.files import replacing
from richads.logs.intake import coded
from richads.logs.intake.convert import convert
from richads.logs.intake.plan import Rule
from richads.logs.intake.tables import RAGGED, ROW, Chunk, Table, batches

Columns = dict[str, pa.Array]
ROW_BITS = 40  # from here on, ROW also holds the table's number, above these bits
HIGH_CTR = 0.2  # few real click-through rates are higher


class Share(NamedTuple):
    """Some of one table's rows."""

    number: int
    table: Table
    chunks: tuple[Chunk, ...]
    rules: dict[str, Rule]


class Scatter(NamedTuple):
    shares: tuple[Share, ...]
    buckets: int
    stem: Path


class Scattered(NamedTuple):
    spills: list[Path]
    ctr_counts: Counter[tuple[int, str]]  # by the table's number and the range of values


def scatter(task: Scatter) -> Scattered:
    result = Scattered([], Counter())
    for number, pieces in enumerate(_loads(task, result.ctr_counts)):
        columns = _join(pieces)
        pieces.clear()
        result.spills.append(task.stem.with_name(f"{task.stem.name}-{number}.arrow"))
        _spill(columns, task.buckets, result.spills[-1])
    return result


def _loads(task: Scatter, ctr_counts: Counter[tuple[int, str]]) -> Iterator[list[Columns]]:
    pieces: list[Columns] = []
    held = 0
    for number, table, chunks, rules in task.shares:
        for chunk in chunks:
            for cells in batches(table, chunk, [rule.source for rule in rules.values() if rule.source]):
                rows = len(cells[ROW])
                if pieces and held + rows > table.batch_rows:
                    yield pieces
                    pieces, held = [], 0
                piece = {ROW: pc.add(cells[ROW].cast(pa.int64()), number << ROW_BITS)}
                if RAGGED in cells and cells[RAGGED].null_count < rows:
                    piece[RAGGED] = cells[RAGGED]
                for name, rule in rules.items():
                    piece |= convert(name, rule, cells.get(rule.source or ""), rows, table.label)
                ctr = piece["ctr"].to_numpy(zero_copy_only=False)
                for name, least in ("positive", 0), ("above a percent", 0.01), ("high", HIGH_CTR), ("above one", 1):
                    ctr_counts[number, name] += int(np.count_nonzero((ctr > least) & (ctr <= 100)))
                pieces.append(piece)
                held += rows
    yield pieces


def _join(pieces: Sequence[Columns]) -> Columns:
    types = {name: cells.type for piece in pieces for name, cells in piece.items()}
    return {
        name: coded.join([piece[name] if name in piece else pa.nulls(len(piece[ROW]), type_) for piece in pieces])
        for name, type_ in types.items()
    }


def _spill(columns: Columns, buckets: int, path: Path) -> None:
    auctions = columns["auction_id"]
    hashes = coded.text_hashes(auctions.dictionary)
    bucket = (hashes % np.uint64(buckets)).astype(np.int32).take(coded.codes(auctions))
    batch = pa.record_batch(columns)
    if buckets > 1:
        order = coded.sort_by(np.arange(len(bucket), dtype=np.int32), bucket)
        batch = pc.take(batch, order, boundscheck=False)
    starts = [0, *np.bincount(bucket, minlength=buckets).cumsum().tolist()]
    schema = batch.schema.with_metadata({"starts": json.dumps(starts)})
    with replacing(path) as draft, pa.OSFile(str(draft), "wb") as file, pa.ipc.new_file(file, schema) as writer:
        writer.write_batch(batch)


def read_bucket(spills: Sequence[Path], bucket: int) -> Columns:
    """Empty if the bucket is. The files are mapped, so only the bucket's own rows are read."""
    pieces = []
    for path in spills:
        with pa.memory_map(str(path)) as file:
            reader = pa.ipc.open_file(file)
            start, stop = json.loads(reader.schema.metadata[b"starts"])[bucket : bucket + 2]
            if stop > start:
                batch = reader.get_batch(0).slice(start, stop - start)
                pieces.append(
                    {
                        name: coded.compact(cells) if coded.is_coded(cells) else pa.concat_arrays([cells])
                        for name, cells in zip(batch.schema.names, batch.columns, strict=True)
                    }
                )
    return _join(pieces)
