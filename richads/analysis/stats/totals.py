"""The blocks by which totals are kept, so that they merge across pieces and still give intervals.

The first BUCKETS blocks divide the auctions at random, the same way for every mechanism and scenario, which keeps
comparisons paired. Any further blocks are the clusters, and hold every auction a second time.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from richads.analysis.stats.intervals import BUCKETS, Floats, Layout
from richads.replay.engine import Replay
from richads.replay.selection import BUCKET, auctions_in, draw
from richads.replay.weighting import Weighting


class Blocks(NamedTuple):
    """Of a piece's auctions."""

    numbers: NDArray[np.intp]  # a row of buckets and, if there are clusters, a row of those
    weights: Floats
    size: int  # the number of blocks

    def half(self, which: int) -> NDArray[np.bool_]:
        """The auctions that choose, or those that are held out, so that a choice does not flatter its own result."""
        return self.numbers[0] % 2 == which

    def totals(self, amounts: Floats, kept: NDArray[np.bool_] | slice = slice(None)) -> Floats:
        """The weighted total in each block."""
        numbers = self.numbers[:, kept]
        weighted = np.tile(amounts[kept] * self.weights[kept], len(numbers))
        return np.bincount(numbers.ravel(), weighted, self.size).astype(float)

    def split(self, auctions: NDArray[Any], groups: NDArray[Any], count: int) -> "Blocks":
        """Of these auctions: a set of blocks for each of so many groups, one after the other."""
        numbers = self.numbers[:, auctions] + groups.astype(np.intp) * self.size
        return Blocks(numbers, self.weights[auctions], count * self.size)

    def by_side(self, sides: Sequence[Floats], kept: NDArray[np.bool_]) -> Floats:
        """Totals by [side, the weight and then each amount, block]. A side is [amount, auction]."""
        return np.array([[self.totals(row, kept) for row in (np.ones(len(kept)), *side)] for side in sides])


def blocks_of(replay: Replay) -> Blocks:
    piece, weighting = replay.piece, replay.piece.weighting
    numbers = [(draw(replay.keys, replay.scenario.seed, BUCKET) % np.uint64(BUCKETS)).astype(np.intp)]
    if weighting.clusters:
        numbers.append(BUCKETS + weighting.cluster_numbers(piece.part, auctions_in(piece)))
    return Blocks(np.array(numbers), replay.weights, BUCKETS + weighting.clusters)


def layout_of(weighting: Weighting) -> Layout:
    """Of totals that have an entry for every block."""
    return Layout(BUCKETS, weighting.fewest_clusters)


def layout_among(numbers: NDArray[Any], fewest_clusters: int) -> Layout:
    """Of totals that have entries for these blocks only, in order."""
    return Layout(int((numbers < BUCKETS).sum()), fewest_clusters)


def whole(totals: Floats) -> Any:
    """The sum over all auctions, of totals whose last axis has an entry for every block."""
    return totals[..., :BUCKETS].sum(axis=-1)
