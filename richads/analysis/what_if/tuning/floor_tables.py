"""The quick search for floors: from each segment's curves, the tables that earn most for the clicks that they lose."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from richads.analysis.stats.intervals import Floats
from richads.analysis.what_if.bidders import values
from richads.analysis.what_if.bidders.accounts import accounts_of
from richads.analysis.what_if.bidders.advertiser_totals import Numbers
from richads.analysis.what_if.bidders.strategies import Strategies
from richads.analysis.what_if.findings import NotRevealed
from richads.analysis.what_if.tuning import reserve_curves
from richads.analysis.what_if.tuning.reserve_curves import CLICKS, REVENUE, Bidding, Curves, Grid, Segments
from richads.logs.model import Log
from richads.mechanisms.records import Array
from richads.replay import segments
from richads.replay.scenario import Proposal, Scenario
from richads.replay.selection import Selection, subsample
from richads.reserves import ReserveTable, Row
from richads.util.threads import Run, in_parts

FEWEST_AUCTIONS = 100  # in all segments and both halves together
STANDARD_ERRORS = 2  # that a gain must exceed, and by which a loss of clicks must stay under the limit
_LEAST_GAIN = 0.001  # of a segment's revenue; less is not worth a change

Rows = tuple[Row | None, ...]  # by segment; None leaves its reserves as they are


class Steps(NamedTuple):
    """From the trials that earn most, segment by segment to those that lose fewest clicks."""

    start: Numbers  # each segment's trial
    segment: Numbers
    before: Numbers
    after: Numbers

    def totals(self, amounts: Floats) -> Floats:
        """Of amounts by [segment, trial]: at the start, and after each step."""
        changes = amounts[self.segment, self.after] - amounts[self.segment, self.before]
        return np.cumsum([_at(amounts, self.start).sum(), *changes])


class Frontier(NamedTuple):
    grid: Grid
    curves: Curves
    gain: Floats  # by [segment, trial]; minus infinity where it is not significant
    loss: Floats  # of clicks, taken cautiously
    steps: Steps

    def within(self, share: float | None) -> Numbers:
        """The trials after the fewest steps that lose at most this share. The last goes only as far as it must."""
        steps, loss = self.steps, self.loss
        most_loss = np.inf if share is None else share * self.curves.present[CLICKS].sum()
        trials, taken = steps.start.copy(), int((steps.totals(loss)[:-1] > most_loss).sum())
        if not taken:
            return trials
        trials[steps.segment[:taken]] = steps.after[:taken]  # each segment's last step stays
        last = steps.segment[taken - 1]
        room = max(most_loss - _at(loss, trials).sum(), 0) + loss[last, trials[last]]
        trials[last] = np.where(loss[last] <= room, self.gain[last], -np.inf).argmax()
        return trials

    def along(self, count: int) -> list[Numbers]:
        """At most so many sets of trials, from that which keeps most clicks to that which earns most."""
        shares = self.steps.totals(self.loss) / (self.curves.present[CLICKS].sum() or 1)
        limits = shares[-1] + (shares[0] - shares[-1]) * np.linspace(0, 1, count)[:-1] ** 2
        return list({each.tobytes(): each for each in map(self.within, [*limits, None])}.values())

    def estimate(self, trials: Numbers) -> Floats:
        """The relative changes, by REVENUE or CLICKS."""
        return relative(_at(self.curves.change, trials).sum(axis=1), self.curves.present.sum(axis=1))


def relative(change: Floats, present: Floats) -> Floats:
    return np.divide(change, present, out=np.where(change == 0, 0, np.nan), where=present > 0)


def seeking_profit(half: Selection, proposal: Proposal, found: Segments, run: Run) -> Bidding | NotRevealed:
    if proposal.baseline.parsed[0].truthful_prices or half.count < FEWEST_AUCTIONS / 2:
        return Bidding(True)
    present = segments.columns_named(half.log, table.all_columns if (table := proposal.variant.reserves) else ())
    market, columns = accounts_of(half, proposal, Strategies(), run).market, (*found.columns, *present)
    sample, everybody = values.sample_of(half, market, run), np.ones(len(market.keys), bool)
    inferred = values.infer(sample, market, everybody, tuple(dict.fromkeys(columns)), run)
    return inferred if isinstance(inferred, NotRevealed) else Bidding(True, (market, inferred.values))


def search(
    half: Selection,
    scenario: Scenario,
    found: Segments,
    bidding: Bidding,
    ends: tuple[float, float] | None,
    common: float,
    run: Run,
) -> Frontier:
    """Where segments share auctions, each is tried beside the `common` floor in the others."""
    turns, runs = found.turns(half.log).max() + 1, in_parts(run, 2)
    half = subsample(half, max(half.count // turns, values.sample_size(half.log)), run)
    winners = reserve_curves.winners_of(half, scenario, found, bidding, next(runs))
    reserves = reserve_curves.reserves_to_try(winners, found).clip(*ends or (0, np.inf))
    grid, beside = found.grid(reserves, scenario), found.grid(np.full((len(reserves), 1), common), scenario)
    curves = reserve_curves.trace(half, scenario, found, bidding, grid, beside, next(runs))
    curves = reserve_curves.drawn_together(curves, reserves, winners, found)
    gain, loss = curves.change[REVENUE], _cautious_loss(curves)
    allowed = gain > np.maximum(STANDARD_ERRORS * curves.error[REVENUE], _LEAST_GAIN * curves.present[REVENUE, :, None])
    allowed &= ~np.isnan(grid.reserves) & (found.auctions.sum() >= FEWEST_AUCTIONS)
    allowed[:, 0] = True
    return Frontier(grid, curves, np.where(allowed, gain, -np.inf), loss, _steps(gain, loss, allowed))


def rows_of(found: Segments, grid: Grid, trials: Numbers) -> Rows:
    amounts, actions = _at(grid.reserves, trials).tolist(), np.where(grid.at_least, "at_least", "reserve").tolist()
    return tuple(None if np.isnan(each[2]) else Row(*each) for each in zip(found.cells, actions, amounts, strict=True))


def table_of(found: Segments, rows: Rows, alone: bool) -> ReserveTable:
    """A row for each segment. Unless it stands `alone`, every row sets a reserve, so another table's can follow."""
    filled = (row or found.unchanged(place) for place, row in enumerate(rows))
    return ReserveTable(found.columns, tuple(row for row in filled if alone or row.action == "reserve"))


def with_floors(log: Log, today: Scenario, scenario: Scenario, found: Segments, rows: Rows) -> Scenario:
    if not any(rows):
        return scenario
    table, present = table_of(found, rows, scenario.reserves is None), scenario.reserves
    if present and present == today.reserves:
        return replace(scenario, reserves=table.over(present))
    return replace(scenario, reserves=table.followed_by(present and segments.spelled_for(log, present)))


def _cautious_loss(curves: Curves) -> Floats:
    """The clicks lost, and STANDARD_ERRORS more: the search favours trials whose loss is low by luck.

    The error counts one auction more than was seen, or a reserve just beneath the lowest winner would be free.
    """
    one_more = curves.present[CLICKS] / curves.auctions.clip(1)
    loss = STANDARD_ERRORS * np.hypot(curves.error[CLICKS], one_more[:, None]) - curves.change[CLICKS]
    loss[:, 0] = 0
    return loss


def _at(amounts: Floats, trials: Numbers) -> Floats:
    return amounts[..., np.arange(len(trials)), trials]


def _steps(gain: Floats, loss: Floats, allowed: Array) -> Steps:
    """As a price on lost clicks rises from 0, each segment steps down the concave hull of its trials."""
    start = trials = np.where(allowed, gain, -np.inf).argmax(axis=1)
    found, last_price = [], np.zeros(len(start))
    for _ in range(gain.shape[1]):
        forgone, spared = _at(gain, trials)[:, None] - gain, _at(loss, trials)[:, None] - loss
        prices = np.divide(forgone, spared, out=np.full(gain.shape, np.inf), where=allowed & (spared > 0))
        last_price = np.maximum(prices.min(axis=1), last_price)  # so that rounding cannot swap a segment's steps
        moves, after = np.isfinite(last_price), prices.argmin(axis=1)
        found.append([last_price[moves], np.flatnonzero(moves), trials[moves], after[moves]])
        trials = np.where(moves, after, trials)
    price, *columns = map(np.concatenate, zip(*found, strict=True))
    return Steps(start, *(each[np.argsort(price, kind="stable")] for each in columns))
