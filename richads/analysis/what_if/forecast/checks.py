"""How far a what-if can be trusted: whether its baseline reproduces production, and what the log may have left out."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from richads.analysis.calibration import matching
from richads.analysis.calibration.fitting import fee_of
from richads.analysis.calibration.matching import GOOD_MATCH, NEARLY_ALWAYS, calibrate, is_poor, reproduces
from richads.analysis.scorecard.scoring import FEW_AUCTIONS
from richads.analysis.what_if.forecast import missing_bids
from richads.analysis.what_if.forecast.missing_bids import Gap
from richads.eligibility import left_out
from richads.errors import RichadsError
from richads.formatting import written
from richads.mechanisms.records import Floats
from richads.replay import batches, logged
from richads.replay.engine import Replay
from richads.replay.scenario import Proposal, Scenario
from richads.replay.selection import Piece, Selection
from richads.util.files import SystemFailure
from richads.util.threads import Run

_POOR = "That is a poor match, so the forecast is an unreliable guide to what would change in production."
_CLEARLY_WORSE = 0.02  # in the share of auctions that match


class ForecastChecks(NamedTuple):
    match: str  # how well the baseline reproduces production; empty if the log has no outcomes
    notes: list[str]  # the match if it is good, and how much worse it is where the reserve changes
    warnings: list[str]
    gaps: list[Gap]  # in the log's bids; their warnings are among the others
    misses_production: bool = False


def check(selection: Selection, proposal: Proposal, run: Run) -> ForecastChecks:
    match = _match(selection, proposal.baseline, run)
    gaps = list(missing_bids.let_in(selection, proposal, run))
    if not match.same_prices:  # or else the log has shown that the baseline has production's reserves
        gaps += missing_bids.unstated_reserves(selection, proposal, run)
    empty = selection.total(run, _count_empty, proposal) / selection.count
    warnings = [*[match.text] * bool(match.text and not match.good), *_empty_pages(empty)]
    notes = [match.text] * match.good
    if match.good and (changed := _match_where_reserves_change(selection, proposal, match, run)).text:
        (warnings if changed.poor else notes).append(changed.text)
    warnings += [*(gap.warning for gap in gaps), *missing_bids.unread_floors(selection.log, proposal)]
    return ForecastChecks(match.text, notes, warnings, gaps, match.poor)


class _Match(NamedTuple):
    """It is neither good nor poor if there is nothing to compare."""

    text: str = ""
    good: bool = False
    poor: bool = False
    same_prices: bool = False  # it is good, and so are any prices
    fee: float = 0.0
    share: float = 0.0  # of the auctions that match in all that the log says


def _match(selection: Selection, baseline: Scenario, run: Run) -> _Match:
    if not logged.has_outcomes(selection.log):
        return _Match()
    try:
        row, fee = calibrate(selection, baseline, 0.0, run).mechanisms.row(0, named=True), 0.0
    except SystemFailure:
        raise
    except RichadsError as error:  # invalid outcomes never block a replay
        return _Match(str(error))
    amounts_differ = is_poor(row) or _prices_differ(row)  # empty pages match in price under any fee
    if row["same_ads"] >= GOOD_MATCH and amounts_differ and (fee := fee_of(selection, baseline, run)):
        row = calibrate(selection, baseline, fee, run).mechanisms.row(0, named=True)
    text = reproduces("The baseline", row)
    if fee:
        text = f"{text.removesuffix('.')} after a fee of {written(100 * fee, 4)}%."
    if is_poor(row):
        return _Match(f"{text} {_POOR}", poor=True)
    details = ["The amounts here are before that fee."] if fee else matching.prices_match(row)
    return _Match(" ".join([text, *details]), good=True, same_prices=not _prices_differ(row), fee=fee, share=_full(row))


def _prices_differ(row: dict[str, Any]) -> bool:
    return row["same_prices"] is not None and row["same_prices"] < GOOD_MATCH


def _full(row: dict[str, Any]) -> float:
    return row["same_ads"] if row["same_prices"] is None else row["same_prices"]


def _match_where_reserves_change(selection: Selection, proposal: Proposal, overall: _Match, run: Run) -> _Match:
    """A good match overall may hide a worse one in the very segment that is changed. Else it has no text."""
    if proposal.baseline.reserves == proposal.variant.reserves:
        return _Match()
    step, priced = matching.price_step(selection.log, run), selection.log.has(logged.PRICE)
    auctions, weight, *sums = selection.total(run, _count_where_reserves_change, proposal, step, overall.fee)
    if auctions < FEW_AUCTIONS or not weight:
        return _Match()
    row = matching.shares(sums, weight, priced)
    if not is_poor(row) and _full(row) > overall.share - _CLEARLY_WORSE:
        return _Match()
    figures = reproduces("Where the variant changes the reserve, the baseline", row), *matching.prices_match(row)
    meaning = "The forecast is therefore less reliable than the overall match and the confidence intervals suggest."
    return _Match(" ".join([*figures, meaning]), poor=is_poor(row))


def _count_where_reserves_change(proposal: Proposal, step: float, fee: float, piece: Piece) -> Floats:
    """Their number, their weight, and their `matching.totals`."""
    baseline, variant = (replace(side, edits=()) for side in (proposal.baseline, proposal.variant))
    replay, reserves = Replay(piece, baseline), batches.prepare(piece, variant).batch.reserve
    changed = (replay.batch.reserve != reserves) & (logged.record_of(piece).fault == 0)
    same, weights = matching.match_of(replay, replay.mechanism, step, fee), replay.weights * changed
    return np.array([changed.sum(), weights.sum(), *matching.totals(replay, replay.mechanism, same, fee, weights)])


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
