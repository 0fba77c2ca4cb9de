"""Columns as integer codes into a dictionary, so that text is tidied, hashed and sorted once for each value."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from richads.logs.intake.assembly import kernels

Rows = NDArray[np.int32]


def is_coded(cells: pa.Array) -> bool:
    return bool(pa.types.is_dictionary(cells.type))


def from_codes(indices: Any, dictionary: pa.Array) -> pa.DictionaryArray:
    return pa.DictionaryArray.from_arrays(indices, dictionary, safe=False)


def compact(cells: pa.Array) -> pa.DictionaryArray:
    """Coded, with only the values in use."""
    if is_coded(cells):
        used = compact(cells.indices)
        return from_codes(used.indices, cells.dictionary.take(used.dictionary))
    if pa.types.is_signed_integer(cells.type) and len(cells) and not cells.null_count:
        numbers = cells.to_numpy()
        low, high = int(numbers.min()), int(numbers.max())
        if high - low < 4 * len(cells):  # a table over the range is quicker than hashing
            indices, firsts = np.empty((2, len(cells)), np.int32)
            offsets = np.subtract(numbers, low, dtype=np.int64)
            count = kernels.number_values(offsets, np.zeros(high - low + 1, np.int32), indices, firsts)
            return from_codes(indices, cells.take(firsts[:count]))
    return pc.dictionary_encode(cells)


def join(pieces: Sequence[pa.Array]) -> pa.Array:
    if len(pieces) == 1:
        return pieces[0]
    return pa.chunked_array(pieces).combine_chunks()


def ranks(cells: pa.DictionaryArray) -> Rows:
    """Numbers that sort as the cells do: text by code point, and nulls last."""
    rank = np.full(len(cells.dictionary) + 1, len(cells.dictionary), np.int32)
    rank[pc.sort_indices(cells.dictionary).to_numpy()] = np.arange(len(cells.dictionary))
    return take(rank, codes(cells))


def codes(cells: pa.DictionaryArray) -> Rows:
    """A null has the code after the dictionary's last."""
    indices = cells.indices.fill_null(len(cells.dictionary)) if cells.null_count else cells.indices
    return indices.to_numpy()


def take(values: NDArray[Any], rows: Rows) -> NDArray[Any]:
    """NumPy's own would first widen the indices, which takes longer than the rest."""
    result = np.empty(len(rows), values.dtype)
    kernels.take(_frozen(values), _frozen(rows), result)
    return result


def sort_by(rows: Rows, key: Rows) -> Rows:
    """`rows`, sorted stably by their keys."""
    result = np.empty_like(rows)
    kernels.counting_sort(_frozen(key), _frozen(rows), np.zeros(key.max(initial=0) + 2, np.int32), result)
    return result


def text_hashes(texts: pa.Array) -> NDArray[np.uint64]:
    """Of large strings, with a last entry of 0 for nulls. Stored logs rely on this never changing."""
    result = np.zeros(len(texts) + 1, np.uint64)
    if len(texts):
        _, offsets, data = texts.buffers()
        ends = np.frombuffer(offsets, np.int64)[texts.offset : texts.offset + len(texts) + 1]
        kernels.hash_texts(_frozen(ends), _frozen(np.frombuffer(data or b"", np.uint8)), result)
    return result


def identities(cells: pa.Array) -> NDArray[np.uint64]:
    """Equal for equal cells, in whichever type a number or a date is held."""
    if is_coded(cells):
        return take(text_hashes(cells.dictionary), codes(cells))
    if pa.types.is_temporal(cells.type):
        cells = cells.cast(pa.timestamp("us"), safe=False).cast(pa.int64())
    numbers = cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    return numbers.view(np.uint64)


def absorb(hashes: NDArray[np.uint64], name: str, cells: NDArray[np.uint64]) -> None:
    """Add a column to each row's hash. The order of the columns does not matter."""
    kernels.absorb(hashes, text_hashes(pa.array([name.casefold()], pa.large_string()))[0], _frozen(cells))


def row_hashes(columns: Mapping[str, pa.Array], names: Sequence[str]) -> NDArray[np.uint64]:
    hashes = np.zeros(len(columns[names[0]]), np.uint64)
    for name in names:
        absorb(hashes, name, identities(columns[name]))
    return hashes


def _frozen(array: NDArray[Any]) -> NDArray[Any]:
    """Arrow's arrays are read-only; making all so spares Numba a second compilation."""
    view = array.view()
    view.flags.writeable = False
    return view
