"""Cut a slice of a log into pieces: the units of work, of progress and of caching."""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from richads.errors import RichadsError
from richads.logs import slicing
from richads.logs.model import AUCTION_KEY, Log, Part
from richads.logs.slicing import Slice
from richads.logs.store.fingerprint import mix
from richads.replay.weighting import Survey, Weighting, asked_for, period_of, usable
from richads.util.cache import remembered
from richads.util.threads import Run, add_up

PIECE_AUCTIONS = 20_000
# Streams of random numbers. Each is a function of the auction's id and the seed alone.
SAMPLE, COIN, BUCKET, START = range(4)
CHOOSING, HELD_OUT = range(2)  # the halves: the even buckets and the odd ones

Keys = NDArray[np.uint64]
Rows = NDArray[np.intp] | slice
Value = TypeVar("Value")


def draw(keys: Keys, seed: int, stream: int) -> Keys:
    """A uniform 64-bit number for each auction."""
    return mix(keys ^ np.random.SeedSequence([seed, stream]).generate_state(1, np.uint64))


@dataclass(frozen=True)
class Piece:
    """Of the auctions that the slice picks in one part, those numbered start:stop."""

    part: Part
    columns: tuple[str, ...]
    slice: Slice
    seed: int
    by_ad: frozenset[str]  # the columns that vary within auctions
    highest_draw: int | None = None  # a sample is the auctions with the lowest draws
    start: int = 0
    stop: int | None = None
    weighting: Weighting = Weighting()  # noqa: RUF009 (it is frozen)
    half: tuple[int, int] | None = None  # a seed, and which of its halves alone is picked


@dataclass(frozen=True)
class Selection:
    """The auctions that a slice picks, part by part."""

    log: Log
    slice: Slice
    matching: int  # before sampling or halving
    parts: tuple[tuple[Piece, int], ...]
    share: float = 1.0  # of the log's auctions that match, by weight
    share_of_traffic: float = 1.0  # the same, but of the auctions in the period that it picks

    @property
    def weighting(self) -> Weighting:
        return self.parts[0][0].weighting

    @property
    def count(self) -> int:
        return sum(count for _, count in self.parts)

    @property
    def sampled(self) -> bool:
        return self.count < self.matching

    def pieces(self, most_auctions: int | None = None) -> list[Piece]:
        half = -(-self.count // 2)  # even a small log keeps two threads busy
        size = max(min(most_auctions or PIECE_AUCTIONS, half), 1)
        pieces = []
        for piece, count in self.parts:
            cuts = np.linspace(0, count, -(-count // size) + 1).astype(int).tolist()
            pieces += [replace(piece, start=start, stop=stop) for start, stop in itertools.pairwise(cuts)]
        return pieces

    def total(self, run: Run, function: Callable[..., Value], *arguments: Any, most: int | None = None) -> Value:
        """function(*arguments, piece), added up over the pieces."""
        return add_up(run(functools.partial(function, *arguments), self.pieces(most)))


def piece_of(log: Log, part: Part, chosen: Slice, seed: int, **more: Any) -> Piece:
    by_ad = frozenset(each.name for each in log.columns if not each.per_auction)
    return Piece(part, tuple(slicing.columns_of(log)), chosen, seed, by_ad, **more)


def select(log: Log, chosen: Slice, seed: int, run: Run) -> Selection:
    slicing.check_conditions(log, chosen)
    unsampled, weighting = Slice(chosen.filters, chosen.where), asked_for(log, chosen)
    whole = [piece_of(log, part, unsampled, seed, weighting=weighting) for part in log.parts]
    counts = list(run(_count, whole)) if chosen.each else [part.auction_count for part in log.parts]
    matching, surveys = sum(counts), _surveys(whole, run)
    share = matching / log.auction_count
    if weighting.weight and matching:
        if not any(each.weight for each in surveys):
            raise RichadsError(f"The weight {weighting.weight} is 0 in every auction of the slice.")
        share = sum(each.weight for each in surveys) / sum(each.weight_of_part for each in surveys)
    weighting = weighting.given(surveys) if surveys else weighting
    parts = tuple((replace(piece, weighting=weighting), count) for piece, count in zip(whole, counts, strict=True))
    share_of_traffic = share
    if matching and (period := period_of(log, chosen)[0]).each:
        in_period, in_all = add_up(run(_weights, [replace(piece, slice=period) for piece in whole]))
        share_of_traffic = min(share * in_all / in_period, 1.0)
    everything = Selection(log, chosen, matching, parts, share, share_of_traffic)
    return _sampled(everything, chosen.sample, run) if chosen.sample and chosen.sample < matching else everything


def without_empty_period(log: Log, chosen: Slice, run: Run) -> tuple[Slice, list[str]]:
    """For a slice that was made on another log. A sentence says so, if its dates are dropped."""
    period, rest = period_of(log, chosen)
    if not period.each or select(log, period, 0, run).count:
        return chosen, []
    return rest, [f"“{period}” was left out: {log.name} has no auction then."]


def subsample(selection: Selection, most: int, run: Run) -> Selection:
    """At most so many of the same auctions."""
    return selection if selection.count <= most else _sampled(selection, most, run)


def half_of(selection: Selection, seed: int, which: int, run: Run) -> Selection:
    if not (half := _narrowed(selection, run, half=(seed, which))).count:
        raise RichadsError(f"Tuning holds half of the auctions out, so it needs more than {selection.count}.")
    return half


def only(selection: Selection, where: str, run: Run) -> Selection:
    """Those of the same auctions that also match this expression."""
    picked = selection.parts[0][0].slice
    return _narrowed(selection, run, slice=replace(picked, where=both(picked.where, where)))


def both(where: str, other: str) -> str:
    ending = "\n" if "--" in where else ""  # of a comment
    return f"({where}{ending}) AND {other}" if where else other


def _sampled(selection: Selection, most: int, run: Run) -> Selection:
    lowest = np.empty(0, np.uint64)
    for draws in run(functools.partial(_lowest_draws, most), [piece for piece, _ in selection.parts]):
        lowest = np.sort(np.concatenate([lowest, draws]))[:most]
    sampled = replace(selection, slice=replace(selection.slice, sample=most))
    return _narrowed(sampled, run, highest_draw=int(lowest[-1]))


def _narrowed(selection: Selection, run: Run, **limit: Any) -> Selection:
    """Fewer auctions may have fewer clusters, so those are found anew."""
    weighting = asked_for(selection.log, selection.slice)
    whole = [replace(piece, weighting=weighting, **limit) for piece, _ in selection.parts]
    counts, surveys = list(run(_count, whole)), _surveys(whole, run)
    weighting = weighting.given(surveys) if surveys else weighting
    parts = tuple((replace(piece, weighting=weighting), count) for piece, count in zip(whole, counts, strict=True))
    return replace(selection, parts=parts)


def sharing_clusters(one: Selection, other: Selection, run: Run) -> tuple[Selection, Selection]:
    """The same auctions, with one numbering for the clusters of both."""
    weighting = asked_for(one.log, one.slice)
    surveys = _surveys([replace(piece, weighting=weighting) for each in (one, other) for piece, _ in each.parts], run)
    weighting = weighting.given(surveys) if surveys else weighting

    def renumbered(selection: Selection) -> Selection:
        parts = ((replace(piece, weighting=weighting), count) for piece, count in selection.parts)
        return replace(selection, parts=tuple(parts))

    return renumbered(one), renumbered(other)


def all_traffic(log: Log, period: Slice, run: Run) -> Selection:
    """With no clusters, and with weights that nobody has checked."""
    weighting = Weighting(asked_for(log, period).weight)
    pieces = [piece_of(log, part, period, 0, weighting=weighting) for part in log.parts]
    counts = list(run(_count, pieces)) if period.each else [part.auction_count for part in log.parts]
    return Selection(log, period, sum(counts), tuple(zip(pieces, counts, strict=True)))


@remembered
def auctions_in(piece: Piece) -> NDArray[np.intp]:
    """Positions in the part."""
    picked = slicing.matching_auctions(piece.part, piece.columns, piece.slice)
    if piece.highest_draw is not None:
        picked &= _draws(piece, piece.seed, SAMPLE) <= np.uint64(piece.highest_draw)
    if piece.half:
        seed, which = piece.half
        picked &= _draws(piece, seed, BUCKET) % np.uint64(2) == which
    return np.flatnonzero(picked)[piece.start : piece.stop]


def rows_in(piece: Piece) -> Rows:
    """Where its auctions' rows lie in the part."""
    if len(picked := auctions_in(piece)) == piece.part.auction_count:
        return slice(0, piece.part.row_count)
    first_rows = slicing.first_rows(piece.part)
    if picked[-1] - picked[0] < len(picked):  # there is no gap
        return slice(int(first_rows[picked[0]]), int(first_rows[picked[-1] + 1]))
    sizes = np.diff(first_rows)[picked]
    return np.repeat(first_rows[picked + 1] - np.cumsum(sizes), sizes) + np.arange(sizes.sum())


def _surveys(whole: list[Piece], run: Run) -> list[Survey]:
    return list(run(_survey, whole)) if whole[0].weighting != Weighting() else []


def _survey(piece: Piece) -> Survey:
    return piece.weighting.survey(piece.part, auctions_in(piece))


def _weights(piece: Piece) -> tuple[float, float]:
    """Of its auctions, and of the whole part's."""
    weights = piece.weighting.weights(piece.part, np.arange(piece.part.auction_count))
    weights = np.where(usable(weights), weights, 0)  # only a slice's own are checked
    return float(weights[auctions_in(piece)].sum()), float(weights.sum())


def _draws(piece: Piece, seed: int, stream: int) -> Keys:
    return draw(slicing.read_index(piece.part)[AUCTION_KEY].to_numpy(), seed, stream)


def _count(piece: Piece) -> int:
    return len(auctions_in(piece))


def _lowest_draws(most: int, piece: Piece) -> Keys:
    return np.sort(_draws(piece, piece.seed, SAMPLE)[auctions_in(piece)])[:most]
