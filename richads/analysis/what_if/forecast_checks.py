"""How far a what-if can be trusted: whether its baseline reproduces production, and what the log may have left out."""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from richads.analysis.calibration import wording
from richads.analysis.calibration.matching import NEARLY_ALWAYS, calibrate
from richads.errors import RichadsError
from richads.mechanisms.machinery.auction import TOLERANCE
from richads.mechanisms.machinery.records import Floats
from richads.replay import batches, logged
from richads.replay.scenario import Proposal, Scenario
from richads.replay.selection import Piece, Selection
from richads.util.threads import Run

HARDLY_ANY = 0.005  # of the auctions
_LOOSENED = (
    "lowers the reserve, but {} a bid beneath the baseline's reserve",
    "raises the cap, but {} more advertisers than the baseline's cap",
    "raises the space limit, but {} an advertiser that the baseline's limit keeps out",
)


class Standing(NamedTuple):
    match: str  # empty if the log has no outcomes
    weak: bool
    warnings: list[str]
    figures: dict[str, Any] | None  # the baseline's row of Calibration.mechanisms


def standing(selection: Selection, proposal: Proposal, run: Run) -> Standing:
    warnings = [*_empty_pages(selection, proposal, run), *_missing_bids(selection, proposal, run)]
    if not logged.has_outcomes(selection.log):
        return Standing("", False, warnings, None)
    try:
        row = calibrate(selection, proposal.baseline, run).mechanisms.row(0, named=True)
    except RichadsError as error:  # faulty outcomes never block a replay
        return Standing(str(error), True, warnings, None)
    match = wording.reproduces("Set beside production's log, the baseline", row)
    if weak := wording.is_poor(row):
        match += " That is a poor match, so this is a weak forecast of a change from what runs today."
    return Standing(match, weak, warnings, row)


def _empty_pages(selection: Selection, proposal: Proposal, run: Run) -> Iterator[str]:
    empty = sum(run(functools.partial(_count_empty, proposal), selection.pieces()), np.zeros(2))
    for side, count in zip(("baseline", "variant"), empty, strict=True):
        if count >= NEARLY_ALWAYS * selection.count:
            yield (
                f"Under the {side}, no ad can be shown in {count / selection.count:.0%} of the auctions. Check that "
                "its space limit and reserve are in this log's units."
            )


def _count_empty(proposal: Proposal, piece: Piece) -> Floats:
    counts = []
    for side in proposal.baseline, proposal.variant:
        batch = batches.prepare(piece, side).batch
        limit, reserve = (np.repeat(each, np.diff(batch.start)) for each in (batch.limit, batch.reserve))
        takes_part = (
            (batch.space <= limit * (1 + TOLERANCE)) & (batch.bid * (1 + TOLERANCE) >= reserve) & (batch.ctr > 0)
        )
        counts.append(np.count_nonzero(~np.logical_or.reduceat(takes_part, batch.start[:-1])))
    return np.array(counts)


def _missing_bids(selection: Selection, proposal: Proposal, run: Run) -> Iterator[str]:
    loosened, with_losers = sum(run(functools.partial(_count_loosened, proposal), selection.pieces()), np.zeros((2, 3)))
    for text, count, seen in zip(_LOOSENED, loosened, with_losers, strict=True):
        if count and seen <= HARDLY_ANY * count:
            yield (
                f"The variant {text.format('hardly any auction has' if seen else 'no auction has')}. The log seems to "
                "hold only the bids that passed, so this forecast misses the ads that the change would let in."
            )


def _count_loosened(proposal: Proposal, piece: Piece) -> Floats:
    """For reserve, cap and limit: the auctions where the variant loosens it, and those among them that it cut into."""
    old, new = (
        batches.prepare(piece, Scenario(space_limit=side.space_limit, max_ads=side.max_ads, reserve=side.reserve)).batch
        for side in (proposal.baseline, proposal.variant)
    )
    loosened = np.array([new.reserve < old.reserve, new.cap > old.cap, new.limit > old.limit])
    if not loosened.any():
        return np.zeros((2, 3))
    first, start = batches.starts_advertiser(old.start, old.advertiser), old.start[:-1]
    cut_into = [
        np.minimum.reduceat(np.where(old.bid > 0, old.bid, np.inf), start) < old.reserve * (1 - TOLERANCE),
        np.add.reduceat(first, start, dtype=int) > old.cap,
        np.add.reduceat(old.space * first, start) > old.limit * (1 + TOLERANCE),  # everyone's smallest ads
    ]
    return np.array([loosened.sum(axis=1), (loosened & cut_into).sum(axis=1)], float)
