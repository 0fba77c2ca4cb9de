"""How far a what-if can be trusted: whether its baseline reproduces production, and what the log may have left out."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from richads.analysis.calibration.matching import NEARLY_ALWAYS, calibrate, is_poor, reproduces
from richads.eligibility import below_reserve, left_out, too_large
from richads.errors import RichadsError
from richads.mechanisms.batch import Batch, starts_advertiser
from richads.mechanisms.records import Floats
from richads.replay import batches, logged
from richads.replay.scenario import Proposal
from richads.replay.selection import Piece, Selection
from richads.util.files import SystemFailure
from richads.util.threads import Run

HARDLY_ANY = 0.005  # of the auctions
_REMEDY = "The Production page, or the command “richads calibrate --fit”, finds the closest baseline."
_LOOSENED = (
    "lowers the reserve, but {} a bid beneath the baseline's reserve",
    "raises the cap, but {} more advertisers than the baseline's cap",
    "raises the space limit, but {} an advertiser that the baseline's limit keeps out",
)


class ForecastChecks(NamedTuple):
    match: str  # how well the baseline reproduces production; empty if the log has no outcomes
    notes: list[str]  # the match, if it is good
    warnings: list[str]
    lacks_bids: bool  # that the variant would admit
    misses_production: bool = False


def check(selection: Selection, proposal: Proposal, run: Run) -> ForecastChecks:
    empty, loosened = selection.total(run, _count, proposal)
    missing = list(_missing_bids(*loosened))
    warnings, lacks_bids = [*_empty_pages(empty / selection.count), *missing], bool(missing)
    if not logged.has_outcomes(selection.log):
        return ForecastChecks("", [], warnings, lacks_bids)
    try:
        row = calibrate(selection, proposal.baseline, run).mechanisms.row(0, named=True)
    except SystemFailure:
        raise
    except RichadsError as error:  # faulty outcomes never block a replay
        return ForecastChecks(str(error), [], [str(error), *warnings], lacks_bids)
    match = reproduces("Set beside production's log, the baseline", row)
    if not is_poor(row):
        return ForecastChecks(match, [match], warnings, lacks_bids)
    if misses := is_poor(row | {"same_prices": None}):
        match += f" That is a poor match, so this is a weak forecast of a change from what runs today. {_REMEDY}"
    else:
        match += f" It shows the logged ads in {row['same_ads']:.0%}, but often at other prices. {_REMEDY}"
    return ForecastChecks(match, [], [match, *warnings], lacks_bids, misses)


def _empty_pages(shares: Floats) -> Iterator[str]:
    for side, share in zip(("baseline", "variant"), shares, strict=True):
        if share >= NEARLY_ALWAYS:
            yield (
                f"Under the {side}, no ad can be shown in {share:.0%} of the auctions. Check that its space limit and "
                "reserve are in this log's units."
            )


def _missing_bids(loosened: Floats, with_losers: Floats) -> Iterator[str]:
    for text, count, seen in zip(_LOOSENED, loosened, with_losers, strict=True):
        if count and seen <= HARDLY_ANY * count:
            yield (
                f"The variant {text.format('hardly any auction has' if seen else 'no auction has')}. The log seems to "
                "hold only the bids that passed, so this forecast misses the ads that the change would let in."
            )


def _count(proposal: Proposal, piece: Piece) -> tuple[Floats, Floats]:
    old, new = (batches.prepare(piece, side).batch for side in (proposal.baseline, proposal.variant))
    unedited = batches.prepare(piece, replace(proposal.baseline, edits=())).batch if proposal.baseline.edits else old
    return np.array([_count_empty(old), _count_empty(new)]), _count_loosened(unedited, new)


def _count_empty(batch: Batch) -> int:
    absent = left_out(batch.bid, batch.ctr, batch.space, batch.by_row(batch.space_limit), batch.by_row(batch.reserve))
    return int(np.logical_and.reduceat(absent, batch.start[:-1]).sum())


def _count_loosened(old: Batch, new: Batch) -> Floats:
    """For reserve, cap and limit: the auctions where the variant loosens it, and those among them that it cut into."""
    loosened = np.array([new.reserve < old.reserve, new.max_ads > old.max_ads, new.space_limit > old.space_limit])
    if not loosened.any():
        return np.zeros((2, 3))
    first, start = starts_advertiser(old.start, old.advertiser), old.start[:-1]
    cut_into = [
        below_reserve(np.minimum.reduceat(np.where(old.bid > 0, old.bid, np.inf), start), old.reserve),
        np.add.reduceat(first, start, dtype=int) > old.max_ads,
        too_large(np.add.reduceat(old.space * first, start), old.space_limit),  # everyone's smallest ads
    ]
    return np.array([loosened.sum(axis=1), (loosened & cut_into).sum(axis=1)], float)
