"""Tune reserves by segment for revenue: one half of the auctions chooses them, and the other measures them."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import polars as pl

from richads.analysis.metrics import paid_for
from richads.analysis.stats import intervals
from richads.analysis.stats.intervals import Estimate, Floats
from richads.analysis.stats.totals import blocks_of, layout_of
from richads.analysis.what_if.bidders import values
from richads.analysis.what_if.bidders.accounts import accounts_of
from richads.analysis.what_if.bidders.advertiser_totals import Numbers, Wins, play, solved_by_all
from richads.analysis.what_if.bidders.reaction import Reaction
from richads.analysis.what_if.bidders.strategies import Strategies
from richads.analysis.what_if.findings import NotRevealed
from richads.analysis.what_if.tuning import reserve_curves
from richads.analysis.what_if.tuning.reserve_curves import CLICKS, REVENUE, Bidding, Curves, Grid, Segments
from richads.analysis.what_if.wording.sentences import why_not_revealed
from richads.errors import RichadsError
from richads.formatting import counted
from richads.logs.model import Log
from richads.mechanisms.records import Array
from richads.replay import segments
from richads.replay.engine import Replay
from richads.replay.scenario import Proposal, Scenario
from richads.replay.selection import CHOOSING, HELD_OUT, Piece, Selection, half_of
from richads.reserves import ReserveTable, Row
from richads.settings import TUNED_FOR
from richads.util import cache, validate
from richads.util.threads import Run

SMALLEST_SEGMENT = 100  # auctions, in both halves together
STANDARD_ERRORS = 2  # that a gain must exceed, and by which a loss of clicks must stay under the limit
TOO_SMALL, NO_CLEAR_GAIN, OVER_THE_LIMIT = "too few auctions", "no clear gain", "over the limit"
_LEAST_GAIN = 0.001  # of a segment's revenue; less is not worth a change
_FRONTIER_POINTS = 60


@dataclass(frozen=True)
class Goal:
    by: tuple[str, ...] = ()
    reaction: str = "profit"
    max_click_loss: float | None = None  # a share of the present clicks

    def __post_init__(self) -> None:
        names = filter(str.strip, self.by.split(",")) if isinstance(self.by, str) else validate.items("by", self.by)
        validate.settle(self, by=tuple(validate.text("A column in by", name).strip() for name in names))
        validate.one_of("The reaction to tune for", self.reaction, TUNED_FOR)
        if self.max_click_loss is not None:
            share = validate.number("max_click_loss", self.max_click_loss, least=0, most=1)
            validate.settle(self, max_click_loss=share)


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


class Chosen(NamedTuple):
    variant: Scenario  # with the table
    found: Segments
    grid: Grid
    steps: Steps
    trials: Numbers  # by segment
    auctions: int  # that chose


class Measured(NamedTuple):
    """On the held-out half, against the present reserves, under the reaction that was tuned for."""

    segments: pl.DataFrame
    frontier: pl.DataFrame
    over_one_reserve: Estimate  # the relative change in revenue; empty with a single segment


def measured_on(selection: Selection, proposal: Proposal, run: Run) -> Selection:
    """The held-out half where a side's reserves were tuned on this log, since the other half flatters them."""
    for side in proposal.variant, proposal.baseline:
        if side.tuned_on.startswith(_mark(selection.log)):
            return _half(selection, int(side.tuned_on.partition(":")[2]), HELD_OUT, run)
    return selection


def choose(selection: Selection, proposal: Proposal, goal: Goal, run: Run) -> Chosen:
    """For the variant's mechanism and settings. The baseline is what the bids were made for."""
    scenario, log = proposal.variant, selection.log
    found = reserve_curves.survey(selection, proposal, segments.columns_named(log, goal.by, per_auction=True), run)
    half = _half(selection, scenario.seed, CHOOSING, run)
    bidding = _bidding(half, proposal, goal, found, run)
    grid = reserve_curves.grid_for(half, scenario, found, bidding, run)
    curves = reserve_curves.trace(half, scenario, found, bidding, grid, run)
    gain, loss = curves.change[REVENUE], _cautious_loss(curves)
    allowed = gain > np.maximum(STANDARD_ERRORS * curves.error[REVENUE], _LEAST_GAIN * curves.present[REVENUE, :, None])
    allowed &= (found.auctions >= SMALLEST_SEGMENT)[:, None]
    allowed[:, 0] = True
    steps = _steps(gain, loss, allowed)
    most_loss = np.inf if goal.max_click_loss is None else goal.max_click_loss * curves.present[CLICKS].sum()
    trials = _within(most_loss, steps, np.where(allowed, gain, -np.inf), loss)
    table = _table(found, grid, trials, scenario.reserves is None)
    if scenario.reserves and scenario.reserves == proposal.baseline.reserves:
        table = table.over(scenario.reserves) if table.rows else scenario.reserves
    else:
        table = table.followed_by(scenario.reserves and segments.spelled_for(log, scenario.reserves))
    mark = f"{_mark(log)}{scenario.seed}"
    variant = replace(scenario, reserves=table, tuned_on=mark, max_click_loss=goal.max_click_loss)
    return Chosen(variant, found, grid, steps, trials, half.count)


def measure(selection: Selection, proposal: Proposal, goal: Goal, chosen: Chosen, how: Reaction, run: Run) -> Measured:
    """`how` is from the forecast of the chosen reserves."""
    half, found = _half(selection, proposal.variant.seed, HELD_OUT, run), chosen.found
    bidding = _bidding(half, proposal, goal, found, run)
    curves = reserve_curves.trace(half, proposal.variant, found, bidding, chosen.grid, run)
    over_one = Estimate()
    if len(found.cells) > 1 and chosen.trials.any():
        one = choose(selection, proposal, replace(goal, by=()), run).variant
        (weight, before, _), (_, after, _) = half.total(run, _revenues, (one, chosen.variant), bidding)
        over_one = intervals.change_of_ratio(before, weight, after, weight, layout_of(half.weighting))[1]
    present, change = curves.present, _at(curves.change, chosen.trials)
    if how.market and proposal.baseline == proposal.variant:  # so that the segments add up to the forecast
        present, after = half.total(run, _forecast_by_segment, how, found)
        change = after - present
    return Measured(_by_segment(chosen, present, change), _frontier(chosen, curves, present, change), over_one)


def _mark(log: Log) -> str:
    return f"{log.fingerprint}:"


def _half(selection: Selection, seed: int, which: int, run: Run) -> Selection:
    if not (half := half_of(selection, seed, which, run)).count:
        raise RichadsError(
            f"Tuning reserves needs more than {counted(selection.count)}, because half of them are held out."
        )
    return half


def _bidding(half: Selection, proposal: Proposal, goal: Goal, found: Segments, run: Run) -> Bidding:
    truthful, tunable = proposal.baseline.parsed[0].truthful_prices, (found.auctions >= SMALLEST_SEGMENT).any()
    if goal.reaction == "none" or truthful or not tunable:
        return Bidding(goal.reaction == "profit")
    present = segments.columns_named(half.log, table.all_columns if (table := proposal.variant.reserves) else ())
    arguments = half, proposal, tuple(dict.fromkeys([*found.columns, *present]))
    return cache.recall((_seeking_profit, *arguments), lambda: _seeking_profit(*arguments, run))


def _seeking_profit(half: Selection, proposal: Proposal, columns: tuple[str, ...], run: Run) -> Bidding:
    market = accounts_of(half, proposal, Strategies(), run).market
    inferred = values.infer(values.sample_of(half, market, run), market, np.ones(len(market.keys), bool), columns, run)
    if isinstance(inferred, NotRevealed):
        raise RichadsError(
            "Values cannot be inferred from these bids, so reserves cannot be tuned for profit-maximizing advertisers. "
            f"{why_not_revealed(inferred)} You can still tune them for unchanged bids (the reaction none)."
        )
    return Bidding(True, (market, inferred.values))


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


def _within(most_loss: float, steps: Steps, gain: Floats, loss: Floats) -> Numbers:
    """The trials after the fewest steps that meet the limit. The last step goes only as far as it must."""
    trials, taken = steps.start.copy(), int((steps.totals(loss)[:-1] > most_loss).sum())
    if not taken:
        return trials
    for segment, after in zip(steps.segment[:taken], steps.after[:taken], strict=True):
        trials[segment] = after
    last = steps.segment[taken - 1]
    room = max(most_loss - _at(loss, trials).sum(), 0) + loss[last, trials[last]]
    trials[last] = np.where(loss[last] <= room, gain[last], -np.inf).argmax()
    return trials


def _table(found: Segments, grid: Grid, trials: Numbers, alone: bool) -> ReserveTable:
    """A row for each segment. Unless it stands `alone`, every row sets a reserve, so another table's can follow."""
    rows = []
    for place, (cells, trial) in enumerate(zip(found.cells, trials, strict=True)):
        if trial:
            action = "at_least" if grid.at_least[place] else "reserve"
            rows.append(Row(cells, action, float(grid.reserves[place, trial])))
        elif (row := found.unchanged(place)).action == "reserve" or alone:
            rows.append(row)
    return ReserveTable(found.columns, tuple(rows))


def _revenues(sides: tuple[Scenario, Scenario], bidding: Bidding, piece: Piece) -> Floats:
    replays = [Replay(piece, each) for each in sides]
    facing = zip(replays, map(bidding.facing, replays), strict=True)
    amounts = [reserve_curves.revenue_and_clicks(replay, mechanism, batch) for replay, (batch, mechanism) in facing]
    return blocks_of(replays[0]).by_side(amounts, solved_by_all(amounts))


def _forecast_by_segment(how: Reaction, found: Segments, piece: Piece) -> Floats:
    """[side, REVENUE or CLICKS, segment]."""
    assert how.market
    auctions, places = how.market.auctions_in(piece), found.places_in(piece)
    sides = how.sides(auctions, play(*auctions.baseline))
    weights = auctions.weights * solved_by_all([side.amounts for side in sides])

    def totals(wins: Wins) -> list[Floats]:
        amounts = "spend", paid_for(piece.part.bids)
        return [wins.totals(each, weights, places[wins.auction], len(found.cells)) for each in amounts]

    return np.array([totals(side.wins) for side in sides])


def _relative(change: Floats, present: Floats) -> Floats:
    return np.divide(change, present, out=np.where(change == 0, 0, np.nan), where=present > 0)


def _by_segment(chosen: Chosen, present: Floats, change: Floats) -> pl.DataFrame:
    found = chosen.found
    why_kept = [chosen.trials > 0, found.auctions < SMALLEST_SEGMENT, chosen.steps.start > 0]
    columns = {
        "segment": [" · ".join(each or "(empty)" for each in cells) or "all" for cells in found.cells],
        "auctions": found.auctions,
        "share": found.weight / found.weight.sum(),
        "today_low": found.lowest,
        "today_high": found.highest,
        "proposed": _at(chosen.grid.reserves, chosen.trials),
        "at_least": chosen.grid.at_least & (chosen.trials > 0),
        "kept": pl.Series(np.select(why_kept, ["", TOO_SMALL, OVER_THE_LIMIT], NO_CLEAR_GAIN)).replace("", None),
        "revenue_change": _relative(change[REVENUE], present[REVENUE]),
        "clicks_change": _relative(change[CLICKS], present[CLICKS]),
        "contribution": _relative(change[REVENUE], present[REVENUE].sum()),
    }
    return pl.DataFrame(columns, nan_to_null=True)


def _frontier(chosen: Chosen, curves: Curves, present: Floats, change: Floats) -> pl.DataFrame:
    """Relative changes: along the steps, and then of the proposal."""
    path = np.array([chosen.steps.totals(each) for each in curves.change])
    shown = np.unique(np.linspace(0, path.shape[1] - 1, _FRONTIER_POINTS).round().astype(int))
    along = _relative(path[:, shown], curves.present.sum(axis=1, keepdims=True))
    revenue, clicks = np.column_stack([along, _relative(change.sum(axis=1), present.sum(axis=1))]).round(12)
    columns = {"clicks_change": clicks, "revenue_change": revenue, "proposed": np.arange(len(clicks)) == len(shown)}
    return pl.DataFrame(columns, nan_to_null=True)
