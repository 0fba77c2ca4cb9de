"""Each segment's revenue and clicks at some 25 reserves: a quick estimate, from replays at truthful prices."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import polars as pl

from richads.analysis.metrics import paid_for
from richads.analysis.stats.intervals import Floats
from richads.analysis.what_if.bidders.accounts import Market, Side
from richads.analysis.what_if.bidders.advertiser_totals import play
from richads.analysis.what_if.bidders.bands import quantile
from richads.analysis.what_if.bidders.values import Values
from richads.analysis.what_if.forecast import missing_bids
from richads.logs.model import Log
from richads.logs.slicing import column_of
from richads.mechanisms.batch import Batch
from richads.mechanisms.records import Array
from richads.replay import segments
from richads.replay.engine import Replay, each_replay, expected_of
from richads.replay.scenario import Proposal, Scenario
from richads.replay.selection import Selection
from richads.reserves import Cells, Row
from richads.util.threads import Run, add_up

# Of a segment's clicks, the shares that the reserves to try would cut off. A limit on lost clicks needs the low ones.
SHARES = 0.97 * np.linspace(0, 1, 25) ** 1.5
BORROWED_WINS = 1000  # a segment's own wins weigh against so many from all the traffic
_STANDARD_ERRORS = 2  # by which a segment's level of values must differ, to count as its own
_DIGITS = 3
_MOST_TURNS = 8
REVENUE, CLICKS = range(2)


@dataclass(frozen=True, eq=False)  # so that it can be part of a key in the cache
class Segments:
    """The arrays have an entry for each, the largest first."""

    columns: tuple[str, ...]
    cells: list[Cells]
    seen_all: bool  # of the log's reserves, which a slice may not have
    auctions: Array
    weight: Floats
    lowest: Floats  # of its present reserves
    highest: Floats
    lacks_bids: Array  # beneath them

    def unchanged(self, place: int) -> Row:
        """The row that leaves this segment's reserves as they are."""
        if self.seen_all and self.lowest[place] == self.highest[place]:
            return Row(self.cells[place], "reserve", float(self.lowest[place]))
        return Row(self.cells[place], "factor", 1.0)

    def places_in(self, replay: Replay) -> Array:
        """By row."""
        return segments.numbered(replay.piece, self.columns, self.cells, replay.prepared.rows)

    def turns(self, log: Log) -> Array:
        """Segments that share no auction can be tried at once. Others, such as formats, take turns."""
        by_ad = [place for place, name in enumerate(self.columns) if not column_of(log, name).per_auction]
        numbers: dict[Cells, int] = {}
        kinds = (tuple(cells[place] for place in by_ad) for cells in self.cells)
        return np.array([numbers.setdefault(kind, len(numbers)) % _MOST_TURNS for kind in kinds])

    def grid(self, reserves: Floats, scenario: Scenario) -> "Grid":
        """Of these by [segment, trial], but never beneath a reserve that hides bids."""
        # A row cannot be "at least" on top of another table's row, since only one row applies.
        at_least = self.lacks_bids & (self.lowest < self.highest) & (scenario.reserves is None)
        reserves = np.maximum(reserves, np.where(self.lacks_bids & ~at_least, self.highest, 0)[:, None])
        is_idle = (reserves <= self.lowest[:, None]) & (at_least[:, None] | (reserves == self.highest[:, None]))
        return Grid(np.column_stack([np.full(len(reserves), np.nan), np.where(is_idle, np.nan, reserves)]), at_least)


class Bidding(NamedTuple):
    """How advertisers answer a reserve: with the logged bids, or with their values at truthful prices."""

    seek_profit: bool = False
    inferred: tuple[Market, Values] | None = None  # None where the bids are the values

    def facing(self, replay: Replay) -> Side:
        batch, mechanism = replay.batch, replay.mechanism
        if self.inferred:
            market, values = self.inferred
            auctions = market.auctions_in(replay.piece)
            batch = batch.changed(bid=batch.bid * auctions.by_row(values.ratios(auctions)))
        return Side(batch, mechanism.with_truthful_prices if self.seek_profit else mechanism)


class Grid(NamedTuple):
    reserves: Floats  # [segment, trial]; NaN leaves the present ones, as trial 0 does
    at_least: Array  # by segment: it only raises the present reserves that are lower

    def floors(self, trial: int, places: Array, present: Floats) -> Floats:
        """By row."""
        keeps = self.at_least | np.isnan(self.reserves[:, trial])
        floors = np.nan_to_num(self.reserves[:, trial])[places]
        return np.maximum(floors, present * keeps[places]) if keeps.any() else floors


class Winners(NamedTuple):
    """Those who would win with no reserve: an entry for each segment and value."""

    segment: Array
    value: Floats
    clicks: Floats
    wins: Floats  # whatever their weights

    def total(self, amounts: Floats, found: Segments) -> Floats:
        return np.bincount(self.segment, amounts, len(found.cells)).astype(float)


class Curves(NamedTuple):
    present: Floats  # [REVENUE or CLICKS, segment]: the totals
    change: Floats  # [REVENUE or CLICKS, segment, trial]
    error: Floats  # the standard error of each change
    auctions: Array  # by segment


def survey(selection: Selection, proposal: Proposal, columns: tuple[str, ...], run: Run) -> Segments:
    """With the variant's reserves as the present ones."""
    scenario, log = proposal.variant, selection.log
    cells, hiding = (
        segments.met_in(selection, columns, run),
        missing_bids.hiding_reserves(selection, proposal.baseline, run),
    )
    found = each_replay(
        selection, replace(scenario, edits=()), run, _survey_piece, columns, cells, proposal.baseline, hiding
    )
    sums, lowest, highest = zip(*found, strict=True)
    auctions, weight, hiding_bids = add_up(sums)
    order = np.argsort(-weight, kind="stable")
    facts = auctions.astype(int), weight, np.min(lowest, axis=0), np.max(highest, axis=0), hiding_bids > 0
    one_for_all = not scenario.reserves and (scenario.reserve is not None or not log.has("reserve"))
    seen_all = one_for_all or selection.count == log.auction_count
    return Segments(columns, [cells[each] for each in order], seen_all, *(each[order] for each in facts))


def _survey_piece(
    replay: Replay, columns: tuple[str, ...], cells: list[Cells], baseline: Scenario, hiding: Floats
) -> tuple[Floats, Floats, Floats]:
    """An auction counts in each segment that it has an ad in."""
    places, batch = segments.numbered(replay.piece, columns, cells, replay.prepared.rows), replay.batch
    lowest, highest = np.full(len(cells), np.inf), np.zeros(len(cells))
    np.minimum.at(lowest, places, batch.reserve)
    np.maximum.at(highest, places, batch.reserve)
    hidden = np.bincount(places, missing_bids.hides_bids(replay.piece, baseline, hiding), len(cells))
    auction, place = _pairs(batch, places)
    counted = (np.bincount(place, each[auction], len(cells)) for each in (replay.weights > 0, replay.weights))
    return np.array([*counted, hidden]), lowest, highest


def _pairs(batch: Batch, places: Array) -> tuple[Array, Array]:
    """Each auction with each segment that it has an ad in."""
    pairs = pl.DataFrame({"auction": batch.by_row(np.arange(batch.auction_count)), "place": places})
    auction, place = (each.to_numpy() for each in pairs.unique(maintain_order=True))
    return auction, place


def winners_of(selection: Selection, scenario: Scenario, found: Segments, bidding: Bidding, run: Run) -> Winners:
    frame = add_up(each_replay(selection, scenario, run, _winning_values, found, bidding)).unnest("at")
    return Winners(*(each.to_numpy() for each in frame.filter(pl.col("clicks") > 0).sort("segment", "value")))


def _winning_values(replay: Replay, found: Segments, bidding: Bidding) -> pl.DataFrame:
    """Values are rounded down, so that a reserve at one still lets its bidder in."""
    batch, mechanism = bidding.facing(replay)
    wins = play(batch.changed(reserve=0.0), mechanism).wins
    values, clicks = batch.own_bids[wins.row], getattr(wins, paid_for(replay.piece.part.bids))
    unit = 10 ** (np.floor(np.log10(values)) + 1 - _DIGITS)
    rounded = pl.Series(np.floor(values / unit + 1e-11) * unit).round_sig_figs(_DIGITS)
    rows = {"segment": found.places_in(replay)[wins.row], "value": rounded, "wins": wins.impressions}
    frame = pl.DataFrame(rows | {"clicks": clicks * replay.weights[wins.auction]})
    return frame.group_by(at=pl.struct("segment", "value"), maintain_order=True).agg(pl.sum("clicks", "wins"))


def reserves_to_try(winners: Winners, found: Segments) -> Floats:
    """[segment, each of SHARES]. A small segment's are everyone's, moved to its level of values if that differs."""
    if not len(winners.value):
        return np.zeros((len(found.cells), len(SHARES)))
    logs, clicks, wins = np.log(winners.value), winners.total(winners.clicks, found), winners.total(winners.wins, found)
    overall = np.average(logs, weights=winners.clicks)
    gap = winners.total(winners.clicks * (logs - overall), found) / clicks.clip(1e-300)
    noise = np.average((logs - overall - gap[winners.segment]) ** 2, weights=winners.clicks) / wins.clip(1)
    level = gap * (1 - _STANDARD_ERRORS**2 * noise / (gap**2).clip(1e-12)).clip(0)
    reserves = level[:, None] + quantile(logs - level[winners.segment], winners.clicks, SHARES)
    trust = _trust(winners, found)
    for own in np.split(np.arange(len(logs)), np.flatnonzero(np.diff(winners.segment)) + 1):
        place = winners.segment[own[0]]
        reserves[place] += trust[place] * (quantile(logs[own], winners.clicks[own], SHARES) - reserves[place])
    # Bids gather at round amounts, and a reserve just above one would lose them all.
    values = np.unique(winners.value)
    return values[np.searchsorted(np.log(values[1:] * values[:-1]) / 2, reserves)]


def _trust(winners: Winners, found: Segments) -> Floats:
    wins = winners.total(winners.wins, found)
    return wins / (wins + BORROWED_WINS)


def drawn_together(curves: Curves, reserves: Floats, winners: Winners, found: Segments) -> Curves:
    """Each segment's curves, drawn towards the mean shape of all. Alone, a small one's peak is mostly luck."""
    sizes = np.array([winners.total(winners.clicks * each, found) for each in (winners.value, 1)])[..., None]
    wins, trust = winners.total(winners.wins, found), _trust(winners, found)[:, None]
    weights = (wins / (wins.sum() or 1))[:, None] / sizes.clip(1e-300)
    # Today's reserves differ among segments, so shapes start from the lowest trial.
    shape = curves.change[..., 1:] - curves.change[..., 1:2]
    pull = (1 - trust) * (sizes * (weights * shape).sum(axis=1, keepdims=True) - shape)
    change, today = curves.change.copy(), (found.lowest + found.highest) / 2
    for amount, place in np.ndindex(*pull.shape[:2]):
        own = pull[amount, place]
        change[amount, place, 1:] += own - np.interp(today[place], reserves[place], own)
    shared_error = sizes * np.linalg.norm(weights * curves.error, axis=1, keepdims=True)
    return curves._replace(change=change, error=trust * curves.error + (1 - trust) * shared_error)


def trace(
    selection: Selection, scenario: Scenario, found: Segments, bidding: Bidding, grid: Grid, beside: Grid, run: Run
) -> Curves:
    """While one segment has its turn, the others in its auctions have the last trial of `beside`."""
    arguments = found, found.turns(selection.log), bidding, grid, beside
    present, change, squares, auctions = add_up(
        each_replay(selection, scenario, run, _trace_piece, *arguments, most=5000)
    )
    return Curves(present, change, np.sqrt((squares - change**2 / auctions.clip(1)[:, None]).clip(0)), auctions)


def _trace_piece(
    replay: Replay, found: Segments, turns: Array, bidding: Bidding, grid: Grid, beside: Grid
) -> tuple[Floats, Floats, Floats, Array]:
    """As Curves, but with the total of each auction's squared change in place of the error."""
    (batch, mechanism), places, count = bidding.facing(replay), found.places_in(replay), len(found.cells)
    auctions, segment = _pairs(batch, places)
    present, (change, squares) = np.zeros((2, count)), np.zeros((2, 2, *grid.reserves.shape))
    clicks = "ads_shown" if replay.piece.part.bids.per_impression else "clicks"

    def earned(trial: int, turn: int) -> Floats:
        floors = grid.floors(trial, places, batch.reserve)
        if turns.any():
            floors = np.where(turns[places] == turn, floors, beside.floors(-1, places, batch.reserve))
        return expected_of(batch.changed(reserve=floors), mechanism, "revenue", clicks)

    for turn in np.unique(turns[segment]):
        auction, place = auctions[turns[segment] == turn], segment[turns[segment] == turn]
        weights = replay.weights[auction] / np.bincount(auction)[auction]  # those who share a turn share the change
        before = earned(0, turn)[:, auction]
        present += [np.bincount(place, each, count) for each in np.nan_to_num(before) * weights]
        for trial in range(1, grid.reserves.shape[1]):
            # An auction beyond the work budget counts as unchanged.
            changes = np.nan_to_num(earned(trial, turn)[:, auction] - before) * weights
            change[..., trial] += [np.bincount(place, each, count) for each in changes]
            squares[..., trial] += [np.bincount(place, each**2, count) for each in changes]
    return present, change, squares, np.bincount(segment, replay.weights[auctions] > 0, count)
