"""Who bids. An account is an advertiser under one strategy, and a bidder is an account in one auction."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from richads.analysis.stats.intervals import Floats
from richads.analysis.what_if.bidders.advertiser_totals import Numbers, Played, play
from richads.analysis.what_if.bidders.strategies import MANUAL, Strategies
from richads.mechanisms.batch import Batch, starts_advertiser
from richads.mechanisms.catalog import Mechanism
from richads.mechanisms.records import Array
from richads.replay import batches
from richads.replay.scenario import Proposal, Scenario
from richads.replay.selection import Keys, Piece, Selection, auctions_in
from richads.settings import STRATEGIES
from richads.util.cache import remembered
from richads.util.threads import Run

CROWD = 64  # bidders in one auction
_LAYERS = 5


class Side(NamedTuple):
    batch: Batch
    mechanism: Mechanism


class Auctions(NamedTuple):
    """A piece under both sides. No edit moves a row to another bidder."""

    piece: Piece
    baseline: Side
    variant: Side
    weights: Floats  # by auction
    accounts: Numbers  # those that bid here, by their places among all
    # By bidder.
    rows: Numbers  # how many each has
    first_row: Numbers
    auction: Numbers
    local: Numbers  # its place in `accounts`

    @property
    def account(self) -> Numbers:
        return self.accounts[self.local]

    def by_row(self, by_bidder: Array) -> Array:
        return np.repeat(by_bidder, self.rows)

    def bids_and_reserves(self, side: Side) -> tuple[Floats, Floats]:
        """A bidder's reserve is the lowest bid at which one of its ads takes part."""
        floors = side.batch.lowest_bids(side.mechanism.rule)
        return side.batch.bid[self.first_row], np.minimum.reduceat(floors, self.first_row)

    def winners(self, played: Played) -> Numbers:
        """The bidder of each win."""
        return np.searchsorted(self.first_row, played.wins.row, "right") - 1

    def totals(self, played: Played, amounts: Iterable[str], weights: Floats) -> Floats:
        """[amount, each of `accounts`]."""
        places = self.local[self.winners(played)]
        return np.array([played.wins.totals(name, weights, places, len(self.accounts)) for name in amounts])

    def without_hopeless(self) -> "Auctions":
        """A crowded auction keeps only its winners, those who would win without them, and so on for a few layers."""
        kept = (np.bincount(self.auction) <= CROWD)[self.auction]
        for batch, mechanism in () if kept.all() else (self.baseline, self.variant):
            batch, taken = batch.changed(reserve=0.0), np.zeros(len(kept), bool)  # some will rise to the reserve
            for _ in range(_LAYERS):
                taken[self.winners(play(batch, mechanism, self.by_row(~taken)))] = True
            kept |= taken
        if kept.all():
            return self
        sides = (side._replace(batch=side.batch.with_rows(self.by_row(kept))) for side in (self.baseline, self.variant))
        rows = self.rows[kept]
        bidders = rows, np.cumsum(rows) - rows, self.auction[kept], self.local[kept]
        return Auctions(self.piece, next(sides), next(sides), self.weights, self.accounts, *bidders)


@dataclass(frozen=True, eq=False)
class Market:
    """All that a task needs to tell whose each bid is."""

    proposal: Proposal
    strategies: Strategies
    keys: Keys  # of the slice's accounts, sorted

    def auctions_in(self, piece: Piece) -> Auctions:
        scenarios = self.proposal.baseline, self.proposal.variant
        baseline, variant = (Side(batches.prepare(piece, each).batch, each.parsed[0]) for each in scenarios)
        found, first_row, local = _accounts_in(piece, self.strategies)
        weights = piece.weighting.weights(piece.part, auctions_in(piece))
        bidders = np.diff(first_row, append=len(baseline.batch.bid)), first_row, baseline.batch.auction_of(first_row)
        accounts = np.searchsorted(self.keys, found["key"].to_numpy())
        return Auctions(piece, baseline, variant, weights, accounts, *bidders, local)


class Accounts(NamedTuple):
    market: Market
    names: pl.Series
    labels: Array  # places in STRATEGIES. Where strategies are unknown, all are manual.

    def add_up(self, results: Iterable[tuple[Numbers, Floats]]) -> Floats:
        """Of pieces' totals, each with its accounts, which are its last axis."""
        total = np.empty(0)
        for places, found in results:
            total = total if total.size else np.zeros((*found.shape[:-1], len(self.labels)))
            total[..., places] += found
        return total


def accounts_of(selection: Selection, proposal: Proposal, strategies: Strategies, run: Run) -> Accounts:
    found = run(functools.partial(_listed, strategies), selection.pieces())
    every = functools.reduce(lambda some, more: pl.concat([some, more]).unique("key"), found).sort("key")
    return Accounts(Market(proposal, strategies, every["key"].to_numpy()), every["name"], every["label"].to_numpy())


def _listed(strategies: Strategies, piece: Piece) -> pl.DataFrame:
    return _accounts_in(piece, strategies)[0]


@remembered
def _accounts_in(piece: Piece, strategies: Strategies) -> tuple[pl.DataFrame, Numbers, Numbers]:
    """Their `key`, `name` and `label`, sorted by key; and each bidder's first row, and its place among them."""
    prepared = batches.prepare(piece, Scenario())
    batch = prepared.batch
    first_row = np.flatnonzero(starts_advertiser(batch.start, batch.advertiser))
    names = prepared.read(["advertiser_id"]).to_series().gather(first_row)
    labels = np.full(len(first_row), list(STRATEGIES).index(strategies.everybody) if strategies.everybody else MANUAL)
    if strategies.by_column:  # a bidder has one bid, so its most valuable ad speaks for the others
        value = batch.bid * batch.ctr
        best = np.repeat(np.maximum.reduceat(value, first_row), np.diff(first_row, append=len(value)))
        rows = np.flatnonzero(value == best)
        cells = prepared.read([strategies.column]).to_series().gather(rows[np.searchsorted(rows, first_row)])
        labels = strategies.labels(cells)
    # Hashes are compared far sooner than names.
    keys, first, places = np.unique(names.hash(0).to_numpy() + labels.astype(np.uint64), True, True)
    accounts = pl.DataFrame({"key": keys, "name": names.gather(first), "label": labels[first].astype(np.int8)})
    return accounts, first_row, places
