"""Each segment's revenue and clicks at some 25 reserves. Segments do not affect each other, so a pass serves all."""

import functools
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from richads.analysis.metrics import paid_for
from richads.analysis.stats.intervals import Floats
from richads.analysis.what_if.bidders.accounts import Market, Side
from richads.analysis.what_if.bidders.advertiser_totals import play
from richads.analysis.what_if.bidders.values import Values
from richads.analysis.what_if.forecast import missing_bids
from richads.mechanisms.batch import Batch
from richads.mechanisms.catalog import Mechanism
from richads.mechanisms.records import Array
from richads.replay import segments
from richads.replay.engine import Replay, each_replay, expected_of
from richads.replay.scenario import Proposal, Scenario
from richads.replay.selection import Piece, Selection, rows_in
from richads.reserves import Cells, Row
from richads.util.threads import Run, add_up

# Of a segment's clicks, the shares that the reserves to try would cut off. A limit on lost clicks needs the low ones.
_SHARES = 0.97 * np.linspace(0, 1, 25) ** 1.5
_DIGITS = 3
REVENUE, CLICKS = range(2)


class Segments(NamedTuple):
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

    def places_in(self, piece: Piece) -> Array:
        return segments.numbered(piece, self.columns, self.cells)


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
    reserves: Floats  # [segment, trial]; trial 0 is NaN, for the present ones
    at_least: Array  # by segment: it only raises the present reserves that are lower


class Curves(NamedTuple):
    present: Floats  # [REVENUE or CLICKS, segment]: the totals
    change: Floats  # [REVENUE or CLICKS, segment, trial]
    squares: Floats  # the same, of each auction's change
    auctions: Array  # by segment

    @property
    def error(self) -> Floats:
        """The standard error of each change."""
        return np.sqrt((self.squares - self.change**2 / self.auctions.clip(1)[:, None]).clip(0))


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
    places, batch = segments.numbered(replay.piece, columns, cells, rows_in(replay.piece)), replay.batch
    lowest, highest = np.full(len(cells), np.inf), np.zeros(len(cells))
    np.minimum.at(lowest, places, batch.reserve)
    np.maximum.at(highest, places, batch.reserve)
    hidden = np.bincount(places, missing_bids.hides_bids(replay.piece, baseline, hiding), len(cells))
    pairs = pl.DataFrame({"auction": batch.by_row(np.arange(batch.auction_count)), "place": places})
    auction, place = (each.to_numpy() for each in pairs.unique(maintain_order=True))
    counted = (np.bincount(place, each[auction], len(cells)) for each in (replay.weights > 0, replay.weights))
    return np.array([*counted, hidden]), lowest, highest


def grid_for(selection: Selection, scenario: Scenario, found: Segments, bidding: Bidding, run: Run) -> Grid:
    """Over the values of those who would win with no reserve, and never beneath a reserve that hides bids."""
    clicks = add_up(each_replay(selection, scenario, run, _winning_values, found, bidding)).unnest("at")
    reserves = np.zeros((len(found.cells), 1 + len(_SHARES)))
    for (place,), own in clicks.sort("value").partition_by("segment", as_dict=True).items():
        below = own["clicks"].cum_sum().to_numpy()
        reserves[place, 1:] = own["value"].to_numpy()[np.searchsorted(below, _SHARES * below[-1])]
    # A row cannot be "at least" on top of another table's row, since only one row applies.
    at_least = found.lacks_bids & (found.lowest < found.highest) & (scenario.reserves is None)
    reserves = np.maximum(reserves, np.where(found.lacks_bids & ~at_least, found.highest, 0)[:, None])
    reserves[:, 0] = np.nan
    return Grid(reserves, at_least)


def _winning_values(replay: Replay, found: Segments, bidding: Bidding) -> pl.DataFrame:
    """Clicks by segment and value. Values are rounded down, so that a reserve at one still lets its bidder in."""
    batch, mechanism = bidding.facing(replay)
    wins = play(batch.changed(reserve=0.0), mechanism).wins
    values, clicks = batch.own_bids[wins.row], getattr(wins, paid_for(replay.piece.part.bids))
    unit = 10 ** (np.floor(np.log10(values)) + 1 - _DIGITS)
    rounded = pl.Series(np.floor(values / unit + 1e-11) * unit).round_sig_figs(_DIGITS)
    rows = {"segment": found.places_in(replay.piece)[wins.auction], "value": rounded}
    frame = pl.DataFrame(rows | {"clicks": clicks * replay.weights[wins.auction]})
    return frame.group_by(at=pl.struct("segment", "value"), maintain_order=True).agg(pl.sum("clicks"))


def trace(selection: Selection, scenario: Scenario, found: Segments, bidding: Bidding, grid: Grid, run: Run) -> Curves:
    return add_up(each_replay(selection, scenario, run, _trace_piece, found, bidding, grid, most=5000))


def _trace_piece(replay: Replay, found: Segments, bidding: Bidding, grid: Grid) -> Curves:
    (batch, mechanism), places = bidding.facing(replay), found.places_in(replay.piece)
    at_least = batch.reserve * batch.by_row(grid.at_least[places])

    def by_segment(amounts: Floats) -> Floats:
        return np.array([np.bincount(places, each, len(found.cells)) for each in amounts])

    earned = functools.partial(revenue_and_clicks, replay, mechanism)
    present, change, squares = earned(batch), *np.zeros((2, 2, *grid.reserves.shape))
    for trial in range(1, grid.reserves.shape[1]):
        reserve = np.maximum(batch.by_row(grid.reserves[places, trial]), at_least)
        # An auction beyond the work budget counts as unchanged.
        changes = np.nan_to_num(earned(batch.changed(reserve=reserve)) - present) * replay.weights
        change[..., trial], squares[..., trial] = by_segment(changes), by_segment(changes**2)
    auctions = np.bincount(places, replay.weights > 0, len(found.cells))
    return Curves(by_segment(np.nan_to_num(present) * replay.weights), change, squares, auctions)


def revenue_and_clicks(replay: Replay, mechanism: Mechanism, batch: Batch) -> Floats:
    """[REVENUE or CLICKS, auction]. With bids per impression, those stand for the clicks."""
    return expected_of(batch, mechanism, "revenue", "ads_shown" if replay.piece.part.bids.per_impression else "clicks")
