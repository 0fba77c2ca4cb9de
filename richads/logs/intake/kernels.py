"""The intake's inner loops."""

import numpy as np
from numpy.typing import NDArray

from richads.compiled import kernel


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
    """`order` holds every row once; `starts` is zeros, two more than the greatest key."""
    for row in range(len(key)):
        starts[key[row] + 1] += 1
    for value in range(1, len(starts)):
        starts[value] += starts[value - 1]
    for row in order:
        result[starts[key[row]]] = row
        starts[key[row]] += 1
