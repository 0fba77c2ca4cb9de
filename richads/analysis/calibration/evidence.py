"""A few hundred logged auctions in memory, against which many guesses at production can be scored quickly."""

import functools
from typing import NamedTuple

import polars as pl

from richads.analysis.calibration.matching import match
from richads.analysis.stats.totals import CHOOSING, blocks_of
from richads.logs.model import SETTING_COLUMNS, BidUnit
from richads.mechanisms.catalog import Mechanism
from richads.mechanisms.machinery import runner
from richads.mechanisms.machinery.batch import Batch, joined
from richads.mechanisms.machinery.records import Array
from richads.replay import logged
from richads.replay.engine import Replay
from richads.replay.scenario import Scenario
from richads.replay.selection import Piece, Selection, subsample, weights_of
from richads.util.threads import Run


class Guess(NamedTuple):
    """A setting that is None stays as the user or the log gives it."""

    mechanism: Mechanism
    space_limit: float | None
    max_ads: int | None
    reserve: float | None


class Score(NamedTuple):
    """Shares of the auctions. As tuples, they compare in the order that a fit ranks by."""

    same_prices: float
    same_ads: float


class Evidence:
    """`outcomes` has the logged columns by row, and `auctions` each one's key, its weight, and whether it chooses."""

    def __init__(self, batch: Batch, outcomes: pl.DataFrame, auctions: pl.DataFrame, bids: BidUnit, step: float):
        self.batch, self.outcomes, self.auctions, self.bids, self.step = batch, outcomes, auctions, bids, step
        self.count, self.record = batch.auction_count, logged.read_record(batch, outcomes, bids)
        self.weights, self.score = auctions["weight"].to_numpy(), functools.cache(self._score)

    def only(self, kept: Array) -> "Evidence":
        outcomes = self.outcomes.filter(self.batch.by_row(kept))
        return Evidence(self.batch.only(kept), outcomes, self.auctions.filter(kept), self.bids, self.step)

    def choosing_half(self) -> "Evidence":
        return self.only(self.auctions["chooses"].to_numpy())

    def sample(self, count: int) -> "Evidence":
        """By their keys, which are hashes: so a fair sample."""
        return self.only(self.auctions["key"].rank("ordinal").to_numpy() <= count)

    def _score(self, guess: Guess) -> Score:
        settings = {name: getattr(guess, name) for name in SETTING_COLUMNS}
        batch = self.batch.changed(**{name: value for name, value in settings.items() if value is not None})
        parts = (runner.run(batch, part, payments=True) for part, _ in guess.mechanism.parts)
        same, weights = match(batch, self.record, parts, self.step), self.weights
        return Score(float(weights @ same.prices / weights.sum()), float(weights @ same.ads / weights.sum()))


def gather(selection: Selection, scenario: Scenario, most: int, step: float, run: Run) -> Evidence:
    """The auctions with sound outcomes, among a seeded sample of at most so many."""
    pieces = subsample(selection, most, run).pieces()
    batches, outcomes, auctions = zip(*run(functools.partial(_read, scenario), pieces), strict=True)
    seen = Evidence(joined(batches), pl.concat(outcomes), pl.concat(auctions), selection.log.bids, step)
    return seen.only((seen.record.fault == 0) & (seen.weights > 0))


def _read(scenario: Scenario, piece: Piece) -> tuple[Batch, pl.DataFrame, pl.DataFrame]:
    replay = Replay(piece, scenario)
    auctions = {"key": replay.keys, "weight": weights_of(piece), "chooses": blocks_of(replay).half(CHOOSING)}
    return replay.batch, logged.outcome_columns(piece, replay.prepared), pl.DataFrame(auctions)
