"""The first pass: convert the rows, and spill them to disk in the order of their auction's bucket."""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from richads.logs.intake.assembly import coded
from richads.logs.intake.assembly.convert import convert
from richads.logs.intake.schema import doubts
from richads.logs.intake.schema.assignment import Rule
from richads.logs.intake.tables import RAGGED, ROW, RawTable, batches
from richads.logs.store.fingerprint import text_hashes
from richads.util.files import replacing

Columns = dict[str, pa.Array]
ROW_BITS = 40  # from here on, ROW also holds the table's number, above these bits


class Share(NamedTuple):
    number: int  # of the table that this is a piece of
    table: RawTable
    rules: dict[str, Rule]


class Scatter(NamedTuple):
    shares: tuple[Share, ...]
    buckets: int
    stem: Path


@dataclass
class Scattered:
    spills: list[Path] = field(default_factory=list)
    counts: doubts.Counts = field(default_factory=Counter)


def scatter(task: Scatter) -> Scattered:
    result = Scattered()
    for number, columns in enumerate(converted(task.shares, result.counts)):
        result.spills.append(spill(columns, task, number))
    return result


def converted(shares: Sequence[Share], counts: doubts.Counts) -> Iterator[Columns]:
    """A batch at a time. Adds to `counts`."""
    pieces: list[Columns] = []
    for number, table, rules in shares:
        for cells in batches(table, [source for rule in rules.values() for source in rule.sources]):
            rows = len(cells[ROW])
            if pieces and sum(len(piece[ROW]) for piece in pieces) + rows > table.batch_rows:
                yield _join(pieces)
            piece = {ROW: pc.add(cells[ROW].cast(pa.int64()), number << ROW_BITS)}
            if RAGGED in cells and cells[RAGGED].null_count < rows:
                piece[RAGGED] = cells[RAGGED]
            for name, rule in rules.items():
                piece |= convert(name, rule, cells, rows, table.label)
            for name, count in doubts.count(piece, rules).items():
                counts[number, name] += count
            pieces.append(piece)
    cells.clear()
    yield _join(pieces)


def _join(pieces: list[Columns]) -> Columns:
    """Empties the pieces as it goes, to spare memory."""
    types = {name: cells.type for piece in pieces for name, cells in piece.items()}
    sized = [(piece, len(piece[ROW])) for piece in pieces]
    joined = {}
    for name, type_ in types.items():
        cells = [piece.pop(name) if name in piece else pa.nulls(size, type_) for piece, size in sized]
        joined[name] = cells[0] if len(cells) == 1 else pa.chunked_array(cells).combine_chunks()
    pieces.clear()
    return joined


def spill(columns: Columns, task: Scatter, number: int) -> Path:
    buckets, path = task.buckets, Path(f"{task.stem}-{number}.arrow")
    auctions = columns["auction_id"]
    hashes = text_hashes(auctions.dictionary)
    bucket = coded.take((hashes % np.uint64(buckets)).astype(np.int32), coded.codes(auctions))
    batch = pa.record_batch(columns)
    if buckets > 1:
        order = coded.sort_by(np.arange(len(bucket), dtype=np.int32), bucket)
        batch = pc.take(batch, order, boundscheck=False)
    starts = [0, *np.bincount(bucket, minlength=buckets).cumsum().tolist()]
    schema = batch.schema.with_metadata({"starts": json.dumps(starts)})
    with replacing(path) as draft, pa.OSFile(str(draft), "wb") as file, pa.ipc.new_file(file, schema) as writer:
        writer.write_batch(batch)
    return path


def read_bucket(spills: Sequence[Path], bucket: int) -> Columns:
    """Empty if the bucket is. The files are mapped, so only the bucket's own rows are read."""
    pieces = []
    for path in spills:
        with pa.memory_map(str(path)) as file:
            reader = pa.ipc.open_file(file)
            start, stop = json.loads(reader.schema.metadata[b"starts"])[bucket : bucket + 2]
            if stop > start:
                batch = reader.get_batch(0).slice(start, stop - start)
                pieces.append({name: coded.copy(batch[name]) for name in batch.schema.names})
    return _join(pieces)
