"""The intake's inner loops."""

import numpy as np
from numpy.typing import NDArray

from richads.eligibility import MAX_ADS_PER_AUCTION
from richads.util.compiling import kernel


@kernel
def _mix(bits: np.uint64) -> np.uint64:
    """The finaliser of SplitMix64."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@kernel
def hash_texts(ends: NDArray[np.int64], data: NDArray[np.uint8], hashes: NDArray[np.uint64]) -> None:
    """FNV-1a of each text's UTF-8, then mixed."""
    for text in range(len(ends) - 1):
        bits = np.uint64(0xCBF29CE484222325)
        for position in range(ends[text], ends[text + 1]):
            bits = (bits ^ np.uint64(data[position])) * np.uint64(0x100000001B3)
        hashes[text] = _mix(bits)


@kernel
def absorb(hashes: NDArray[np.uint64], salt: np.uint64, cells: NDArray[np.uint64]) -> None:
    for row in range(len(hashes)):
        hashes[row] += _mix(cells[row] ^ salt)


@kernel
def mix_all(hashes: NDArray[np.uint64]) -> None:
    for row in range(len(hashes)):
        hashes[row] = _mix(hashes[row])


@kernel
def counting_sort(
    key: NDArray[np.int32], order: NDArray[np.int32], starts: NDArray[np.int32], result: NDArray[np.int32]
) -> None:
    """`starts` is zeros, two more than the greatest key."""
    for row in order:
        starts[key[row] + 1] += 1
    for value in range(1, len(starts)):
        starts[value] += starts[value - 1]
    for row in order:
        result[starts[key[row]]] = row
        starts[key[row]] += 1


@kernel
def sort_runs(first: NDArray[np.bool_], keys: NDArray[np.int64], rows: NDArray[np.int32]) -> None:
    """Sort `keys` and `rows` stably by key, within each run that begins where `first` is set.

    By insertion, since runs are short and often nearly sorted. A run beyond the limit on ads is a fault
    whatever its order, so it is sorted only in stretches.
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
def number_values(
    values: NDArray[np.int64], table: NDArray[np.int32], codes: NDArray[np.int32], firsts: NDArray[np.int32]
) -> int:
    """Number the values as they first appear, and note where. `table` has a zero for each possible value."""
    count = 0
    for row in range(len(values)):
        if not table[values[row]]:
            firsts[count] = row
            count += 1
            table[values[row]] = count
        codes[row] = table[values[row]] - 1
    return count


@kernel
def take(values: NDArray[np.generic], rows: NDArray[np.int32], result: NDArray[np.generic]) -> None:
    for place in range(len(rows)):
        result[place] = values[np.uint32(rows[place])]
