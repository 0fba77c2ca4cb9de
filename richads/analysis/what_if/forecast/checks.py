"""How far a what-if can be trusted: whether its baseline reproduces production, and what the log may have left out."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from richads.analysis.calibration import matching
from richads.analysis.calibration.fitting import fee_of
from richads.analysis.calibration.matching import GOOD_MATCH, NEARLY_ALWAYS, calibrate, is_poor
from richads.analysis.scorecard.scoring import FEW_AUCTIONS
from richads.analysis.what_if.findings import (
    EmptyPages,
    Finding,
    GoodMatch,
    InvalidOutcomes,
    Match,
    PoorMatch,
    PoorWhereChanged,
    WorseWhereChanged,
)
from richads.analysis.what_if.forecast import missing_bids
from richads.eligibility import left_out
from richads.errors import RichadsError
from richads.mechanisms.records import Floats
from richads.replay import batches, logged
from richads.replay.engine import Replay
from richads.replay.scenario import Proposal, Scenario
from richads.replay.selection import Piece, Selection
from richads.util.files import SystemFailure
from richads.util.threads import Run

CLEARLY_WORSE = 0.02  # in the share of auctions that match


class ForecastChecks(NamedTuple):
    match: Finding | None  # how well the baseline reproduces production, if the log has outcomes
    others: tuple[Finding, ...]

    @property
    def misses_production(self) -> bool:
        return isinstance(self.match, PoorMatch)


def check(selection: Selection, proposal: Proposal, run: Run) -> ForecastChecks:
    match = match_to_production(selection, proposal.baseline, run)
    empty = zip(("baseline", "variant"), selection.total(run, _count_empty, proposal) / selection.count, strict=True)
    others: list[Finding] = [EmptyPages(side, share) for side, share in empty if share >= NEARLY_ALWAYS]
    if isinstance(match, GoodMatch):
        others += _match_where_reserves_change(selection, proposal, match, run)
    others += missing_bids.let_in(selection, proposal, run)
    if not isinstance(match, GoodMatch) or _prices_differ(match):  # or else the baseline has production's reserves
        others += missing_bids.unstated_reserves(selection, proposal, run)
    return ForecastChecks(match, (*others, *missing_bids.unread_floors(selection.log, proposal)))


def match_to_production(selection: Selection, baseline: Scenario, run: Run) -> Finding | None:
    if not logged.has_outcomes(selection.log):
        return None

    def under(fee: float) -> Match:
        row = calibrate(selection, baseline, fee, run).mechanisms.row(0, named=True)
        return _of_row(PoorMatch if is_poor(row) else GoodMatch, row, fee)

    try:
        match = under(0.0)
    except SystemFailure:
        raise
    except RichadsError as error:  # invalid outcomes never block a replay
        return InvalidOutcomes(str(error))
    amounts_differ = isinstance(match, PoorMatch) or _prices_differ(match)  # empty pages match in price under any fee
    if match.same_ads >= GOOD_MATCH and amounts_differ and (fee := fee_of(selection, baseline, run)):
        return under(fee)
    return match


def _of_row(kind: type[Match], row: dict[str, Any], fee: float) -> Match:
    return kind(row["same_ads"], row["same_prices"], row["revenue_ratio"], fee)


def _prices_differ(match: Match) -> bool:
    return match.same_prices is not None and match.same_prices < GOOD_MATCH


def _full(match: Match) -> float:
    """The share of the auctions that match in all that the log says."""
    return match.same_ads if match.same_prices is None else match.same_prices


def share_matched(match: Finding | None) -> float:
    """0 unless it is a good match."""
    return _full(match) if isinstance(match, GoodMatch) else 0.0


def _match_where_reserves_change(selection: Selection, proposal: Proposal, overall: Match, run: Run) -> Iterator[Match]:
    """A good match overall may hide a worse one in the very segment that is changed."""
    if proposal.baseline.reserves == proposal.variant.reserves:
        return
    step, priced = matching.price_step(selection.log, run), selection.log.has(logged.PRICE)
    auctions, weight, *sums = selection.total(run, _count_where_reserves_change, proposal, step, overall.fee)
    if auctions < FEW_AUCTIONS or not weight:
        return
    row = matching.shares(sums, weight, priced)
    match = _of_row(PoorWhereChanged if is_poor(row) else WorseWhereChanged, row, overall.fee)
    if is_poor(row) or _full(match) <= _full(overall) - CLEARLY_WORSE:
        yield match


def _count_where_reserves_change(proposal: Proposal, step: float, fee: float, piece: Piece) -> Floats:
    """Their number, their weight, and their `matching.totals`."""
    baseline, variant = (replace(side, edits=()) for side in (proposal.baseline, proposal.variant))
    replay, reserves = Replay(piece, baseline), batches.prepare(piece, variant).batch.reserve
    changed = replay.batch.any_row(replay.batch.reserve != reserves) & (logged.record_of(piece).fault == 0)
    same, weights = matching.match_of(replay, replay.mechanism, step, fee), replay.weights * changed
    return np.array([changed.sum(), weights.sum(), *matching.totals(replay, replay.mechanism, same, fee, weights)])


def _count_empty(proposal: Proposal, piece: Piece) -> Floats:
    """On each side."""
    counts = []
    for side in proposal.baseline, proposal.variant:
        batch, rule = batches.prepare(piece, side).batch, side.parsed[0].rule
        absent = left_out(batch.own_bids, batch.ctr, batch.space, batch.by_row(batch.space_limit), batch.floors(rule))
        counts.append(np.logical_and.reduceat(absent, batch.start[:-1]).sum())
    return np.array(counts, float)
