"""How far a what-if can be trusted: whether its baseline reproduces production, and what the log may have left out."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from richads.analysis.calibration.matching import NEARLY_ALWAYS, calibrate, is_poor, reproduces
from richads.analysis.what_if import missing_bids
from richads.analysis.what_if.missing_bids import Gap
from richads.eligibility import left_out
from richads.errors import RichadsError
from richads.mechanisms.records import Floats
from richads.replay import batches, logged
from richads.replay.scenario import Proposal
from richads.replay.selection import Piece, Selection
from richads.util.files import SystemFailure
from richads.util.threads import Run

_REMEDY = "The Production page, or the command “richads calibrate --fit”, finds the closest baseline."


class ForecastChecks(NamedTuple):
    match: str  # how well the baseline reproduces production; empty if the log has no outcomes
    notes: list[str]  # the match, if it is good
    warnings: list[str]
    gaps: list[Gap]  # in the log's bids; their warnings are among the others
    misses_production: bool = False


def check(selection: Selection, proposal: Proposal, run: Run) -> ForecastChecks:
    match, good, misses = _match(selection, proposal, run)
    gaps = list(missing_bids.let_in(selection, proposal, run))
    if not good:  # or else the log has shown that the baseline has production's reserves
        gaps += missing_bids.unstated_reserves(selection, proposal, run)
    empty = selection.total(run, _count_empty, proposal) / selection.count
    warnings = [*[match] * bool(match and not good), *_empty_pages(empty), *(gap.warning for gap in gaps)]
    warnings += missing_bids.unread_floors(selection.log, proposal)
    return ForecastChecks(match, [match] * good, warnings, gaps, misses)


def _match(selection: Selection, proposal: Proposal, run: Run) -> tuple[str, bool, bool]:
    """In words; whether it is good; and whether it misses the ads or the revenue, and not only prices."""
    if not logged.has_outcomes(selection.log):
        return "", False, False
    try:
        row = calibrate(selection, proposal.baseline, run).mechanisms.row(0, named=True)
    except SystemFailure:
        raise
    except RichadsError as error:  # faulty outcomes never block a replay
        return str(error), False, False
    match = reproduces("Set beside production's log, the baseline", row)
    if not is_poor(row):
        return match, True, False
    if misses := is_poor(row | {"same_prices": None}):
        match += f" That is a poor match, so this is a weak forecast of a change from what runs today. {_REMEDY}"
    else:
        match += f" It shows the logged ads in {row['same_ads']:.0%}, but often at other prices. {_REMEDY}"
    return match, False, misses


def _empty_pages(shares: Floats) -> Iterator[str]:
    for side, share in zip(("baseline", "variant"), shares, strict=True):
        if share >= NEARLY_ALWAYS:
            yield (
                f"Under the {side}, no ad can be shown in {share:.0%} of the auctions. Check that its space limit and "
                "reserve are in this log's units."
            )


def _count_empty(proposal: Proposal, piece: Piece) -> Floats:
    """On each side."""
    counts = []
    for batch in (batches.prepare(piece, side).batch for side in (proposal.baseline, proposal.variant)):
        limit, reserve = batch.by_row(batch.space_limit), batch.by_row(batch.reserve)
        absent = left_out(batch.bid, batch.ctr, batch.space, limit, reserve)
        counts.append(np.logical_and.reduceat(absent, batch.start[:-1]).sum())
    return np.array(counts, float)
