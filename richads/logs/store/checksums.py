"""Checksums of a Parquet file: one for its footer and one for each column, so that a read pays for what it reads."""

import itertools
import os
from collections.abc import Collection
from pathlib import Path
from typing import BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq
import xxhash

_BLOCK_BYTES = 2**18  # stays in the processor's cache
_TAIL_BYTES = 8  # the footer's length, and "PAR1"


class Damage(Exception):
    """The message continues a sentence that starts with the file's name."""


def of_file(path: Path) -> str:
    """XXH3 in hexadecimal, separated by spaces: of the footer, then of each column in the file's order."""
    with path.open("rb") as file:
        footer, checksum = _footer(file)
        return " ".join([checksum, *(_checksum(file, each) for each in _stretches(footer, file.tell()).values())])


def verify(path: Path, checksums: str, columns: Collection[str] | None = None) -> None:
    """No byte reaches a Parquet parser before its checksum has matched."""
    of_footer, *of_columns = checksums.split()
    with path.open("rb") as file:
        footer, checksum = _footer(file)
        if checksum != of_footer:
            raise Damage("does not match its checksum")
        for (name, stretches), expected in zip(_stretches(footer, file.tell()).items(), of_columns, strict=True):
            if (columns is None or name in columns) and _checksum(file, stretches) != expected:
                raise Damage(f"does not match its checksum in the column {name}")


def _footer(file: BinaryIO) -> tuple[bytes, str]:
    """The checksum also covers the file's first four bytes and its size."""
    start, size = file.read(4), file.seek(0, os.SEEK_END)
    file.seek(max(size - _TAIL_BYTES, 0))
    file.seek(max(size - _TAIL_BYTES - int.from_bytes(file.read(4), "little"), 0))
    footer = file.read()
    return footer, xxhash.xxh3_64_hexdigest(start + footer, seed=size)


def _stretches(footer: bytes, size: int) -> dict[str, list[tuple[int, int]]]:
    """Each column's bytes. A stretch runs up to the next one or to the footer, so that no byte is left out."""
    metadata = pq.read_metadata(pa.BufferReader(b"PAR1" + footer))
    # `metadata.schema` would make a reference cycle, and every read would leave its footer in memory.
    stretches: dict[str, list[tuple[int, int]]] = {name: [] for name in pq.ParquetSchema(metadata).names}
    starts = []
    for group in map(metadata.row_group, range(metadata.num_row_groups)):
        for number, name in enumerate(stretches):
            chunk = group.column(number)
            starts.append((chunk.dictionary_page_offset or chunk.data_page_offset, name))
    for (start, name), (stop, _) in itertools.pairwise([*sorted(starts), (size - len(footer), "")]):
        stretches[name].append((start, stop))
    return stretches


def _checksum(file: BinaryIO, stretches: list[tuple[int, int]]) -> str:
    checksum = xxhash.xxh3_64()
    for start, stop in stretches:
        file.seek(start)
        for left in range(stop - start, 0, -_BLOCK_BYTES):
            checksum.update(file.read(min(left, _BLOCK_BYTES)))
    return checksum.hexdigest()
