"""Columns as integer codes into a dictionary, so that text is tidied, hashed and sorted once for each value."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from richads.eligibility import MAX_ADS_PER_AUCTION
from richads.logs.store.fingerprint import read_only
from richads.util.compiling import kernel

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
            count = _number_values(offsets, np.zeros(high - low + 1, np.int32), indices, firsts)
            return from_codes(indices, cells.take(firsts[:count]))
    return pc.dictionary_encode(cells)


def copy(cells: pa.Array) -> pa.Array:
    """That holds on to nothing of the larger array which the cells came from."""
    return compact(cells) if is_coded(cells) else pa.concat_arrays([cells])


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
    """Read-only. NumPy's own would first widen the indices, which takes longer than the rest."""
    return pc.take(values, rows, boundscheck=False).to_numpy()


def sort_by(rows: Rows, key: Rows) -> Rows:
    """`rows`, sorted stably by their keys."""
    result = np.empty_like(rows)
    _counting_sort(read_only(key), read_only(rows), np.zeros(key.max(initial=0) + 2, np.int32), result)
    return result


@kernel
def _counting_sort(key: Rows, order: Rows, starts: Rows, result: Rows) -> None:
    """`starts` is zeros, two more than the greatest key."""
    for row in order:
        starts[key[row] + 1] += 1
    for value in range(1, len(starts)):
        starts[value] += starts[value - 1]
    for row in order:
        result[starts[key[row]]] = row
        starts[key[row]] += 1


@kernel
def sort_runs(first: NDArray[np.bool_], keys: NDArray[np.int64], rows: Rows) -> None:
    """Sort `keys` and `rows` stably by key, within each run that begins where `first` is set.

    By insertion, since runs are short and often nearly sorted. A run beyond the limit on ads is a fault
    whatever its order, so it is sorted only in pieces.
    """
    start = 0
    for place in range(len(rows)):
        if first[place] or place - start == MAX_ADS_PER_AUCTION:
            start = place
        key, row = keys[place], rows[place]
        hole = np.uint64(place)  # unsigned, which spares the test for negative indices
        while hole > np.uint64(start) and keys[hole - np.uint64(1)] > key:
            keys[hole], rows[hole] = keys[hole - np.uint64(1)], rows[hole - np.uint64(1)]
            hole -= np.uint64(1)
        keys[hole], rows[hole] = key, row


@kernel
def _number_values(values: NDArray[np.int64], table: Rows, codes: Rows, firsts: Rows) -> int:
    """Number the values as they first appear, and note where. `table` has a zero for each possible value."""
    count = 0
    for row in range(len(values)):
        if not table[values[row]]:
            firsts[count] = row
            count += 1
            table[values[row]] = count
        codes[row] = table[values[row]] - 1
    return count
