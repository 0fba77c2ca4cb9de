"""Hashes of ids and of rows. They seed samples and draws and make a log's fingerprint, so they must never change."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numba.extending import register_jitable
from numpy.typing import NDArray

from richads.logs.model import Part
from richads.util.compiling import kernel


def of_log(parts: Sequence[Part], digests: Iterable[int]) -> str:
    content = sum(digests) % 2**64, sum(part.row_count for part in parts)
    unit = parts[0].bid_unit if parts[0].bids.per_impression else ""
    return hashlib.sha256(f"{content}{unit}".encode()).hexdigest()[:16]


def text_hashes(texts: pa.Array) -> NDArray[np.uint64]:
    """Of large strings, with a last entry of 0 for nulls."""
    result = np.zeros(len(texts) + 1, np.uint64)
    if len(texts):
        _, offsets, data = texts.buffers()
        ends = np.frombuffer(offsets, np.int64)[texts.offset : texts.offset + len(texts) + 1]
        _hash_texts(read_only(ends), read_only(np.frombuffer(data or b"", np.uint8)), result)
    return result


def identities(cells: pa.Array) -> NDArray[np.uint64]:
    """Equal for equal cells, in whichever type a number or a date is held."""
    if pa.types.is_dictionary(cells.type):
        codes = cells.indices.fill_null(len(cells.dictionary)) if cells.null_count else cells.indices
        return pc.take(text_hashes(cells.dictionary), codes, boundscheck=False).to_numpy()
    if pa.types.is_temporal(cells.type):
        cells = cells.cast(pa.timestamp("us"), safe=False).cast(pa.int64())
    numbers = cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    return numbers.view(np.uint64)


def absorb(hashes: NDArray[np.uint64], name: str, cells: NDArray[np.uint64]) -> None:
    """Add a column to each row's hash. The order of the columns does not matter."""
    _absorb(hashes, text_hashes(pa.array([name.casefold()], pa.large_string()))[0], read_only(cells))


def row_hashes(columns: Mapping[str, pa.Array], names: Sequence[str]) -> NDArray[np.uint64]:
    hashes = np.zeros(len(columns[names[0]]), np.uint64)
    for name in names:
        absorb(hashes, name, identities(columns[name]))
    return hashes


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """Arrow's arrays are read-only; making all so spares Numba a second compilation."""
    view = array.view()
    view.flags.writeable = False
    return view


@register_jitable  # type: ignore[untyped-decorator]
def mix(bits: Any) -> Any:
    """The finaliser of SplitMix64, of an array or in a kernel."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@kernel
def _hash_texts(ends: NDArray[np.int64], data: NDArray[np.uint8], hashes: NDArray[np.uint64]) -> None:
    """FNV-1a of each text's UTF-8, then mixed."""
    for text in range(len(ends) - 1):
        bits = np.uint64(0xCBF29CE484222325)
        for position in range(ends[text], ends[text + 1]):
            bits = (bits ^ np.uint64(data[position])) * np.uint64(0x100000001B3)
        hashes[text] = mix(bits)


@kernel
def _absorb(hashes: NDArray[np.uint64], salt: np.uint64, cells: NDArray[np.uint64]) -> None:
    for row in range(len(hashes)):
        hashes[row] += mix(cells[row] ^ salt)


@kernel
def digest(hashes: NDArray[np.uint64]) -> np.uint64:
    """Of rows with these hashes, in any order."""
    total = np.uint64(0)
    for bits in hashes:
        total += mix(bits)
    return total
