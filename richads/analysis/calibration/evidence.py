"""A sample of logged auctions in memory, on which guesses at production are scored."""

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from richads.analysis.calibration import charges
from richads.analysis.calibration.charges import Charges, Prices
from richads.analysis.calibration.matching import match, price_step, replayed_prices, same_ads
from richads.analysis.stats.totals import blocks_of
from richads.eligibility import TOLERANCE
from richads.logs.model import SETTING_COLUMNS, BidUnit
from richads.mechanisms import catalog, runner
from richads.mechanisms.batch import Batch, joined
from richads.mechanisms.catalog import Mechanism
from richads.mechanisms.records import Array, Floats
from richads.mechanisms.runner import Outcomes
from richads.replay import logged
from richads.replay.engine import Replay, each_replay
from richads.replay.scenario import Scenario
from richads.replay.selection import CHOOSING, Selection, subsample
from richads.settings import SETTINGS
from richads.util.threads import Run

MOST_AUCTIONS = 2000  # looked at, of which half do the choosing
SEARCHED = (*SETTING_COLUMNS, "min_score")
TELLING_PRICES = 0.25  # of the auctions with the same ads. Fewer match by chance, and must not bend the rule


class FromColumn(NamedTuple):
    """A setting that is read from one of the log's other columns."""

    setting: str
    column: str
    unit: str = ""  # as ReadOptions takes it
    factor: float = 1.0  # that this unit stands for


class Guess(NamedTuple):
    """A setting that is None stays as the user or the log gives it. Charges that are None are read off the prices."""

    mechanism: Mechanism
    space_limit: float | FromColumn | None
    max_ads: int | FromColumn | None
    reserve: float | FromColumn | None
    min_score: float | None = None
    charges: Charges | None = None


class Score(NamedTuple):
    """Shares of the auctions, and the charges under which they hold."""

    same_prices: float
    same_ads: float
    charges: Charges
    exact: int = 0  # the prices that the charges found leave as logged, to the last decimal, if most are

    @property
    def rank(self) -> tuple[float, ...]:
        telling = self.same_prices * (self.same_prices >= TELLING_PRICES * self.same_ads)
        return telling, self.same_ads, self.same_prices, self.exact, self.charges.count(0)


class Known(NamedTuple):
    """What holds for any of a log's auctions."""

    bids: BidUnit
    step: float
    fee: float | None  # if it is given
    seeks_increment: bool


class Evidence:
    """`cells` has the log's columns by row, and `auctions` each one's key, its weight, and whether it chooses."""

    def __init__(self, batch: Batch, cells: pl.DataFrame, auctions: pl.DataFrame, known: Known) -> None:
        self.batch, self.cells, self.auctions, self.known = batch, cells, auctions, known
        self.count, self.record = batch.auction_count, logged.read_record(batch, cells, known.bids)
        self.weights, self.chooses = auctions["weight"].to_numpy(), auctions["chooses"].to_numpy()
        self.score, self._ads = functools.cache(self._score), functools.cache(self._same_ads)

    def only(self, kept: Array) -> "Evidence":
        cells = self.cells.filter(self.batch.by_row(kept))
        return Evidence(self.batch.only(kept), cells, self.auctions.filter(kept), self.known)

    def changed(self, **arrays: Floats) -> "Evidence":
        return Evidence(self.batch.changed(**arrays), self.cells, self.auctions, self.known)

    def sample(self, count: int) -> "Evidence":
        """By their keys, which are hashes: so a fair sample."""
        return self.only(self.auctions["key"].rank("ordinal").to_numpy() <= count)

    def values(self, source: FromColumn) -> Floats:
        """By auction; a reserve by row. An empty cell is the default, as it would be after an import."""
        cells = self.cells[source.column].cast(pl.Float64) * source.factor
        cells = cells if source.setting == "reserve" else cells.gather(self.batch.start[:-1])
        return cells.round_sig_figs(14).fill_null(SETTINGS[source.setting].default).to_numpy()

    def same_ads(self, guess: Guess) -> float:
        """With the prices that take least work, since none changes a page."""
        quickest = replace(guess.mechanism, payment="first") if guess.mechanism.payment else catalog.parse("vcg")
        return self._ads(guess._replace(mechanism=quickest, charges=None))

    def prices(self, batch: Batch, mechanism: Mechanism, outcomes: Outcomes) -> Prices:
        record = self.record
        rows = np.flatnonzero(record.shown & batch.by_row(same_ads(batch, record, outcomes)))
        replayed, unit = replayed_prices(batch, record, outcomes, rows), batch.ctr[rows] / record.money[rows]
        above = replayed > batch.floors(mechanism.rule)[rows] * (1 + TOLERANCE)
        lift = unit * above * (self.known.seeks_increment and mechanism.payment in ("gsp", "next"))
        return Prices(record.price[rows], replayed, batch.bid[rows] * unit, above, lift, self.known.step)

    def _share(self, auctions: Array) -> float:
        return float(self.weights @ auctions / self.weights.sum())

    def _batch(self, guess: Guess) -> Batch:
        given = {name: value for name in SEARCHED if (value := getattr(guess, name)) is not None}
        read = {name: self.values(value) for name, value in given.items() if isinstance(value, FromColumn)}
        return self.batch.changed(**given | read)

    def _same_ads(self, guess: Guess) -> float:
        batch = self._batch(guess)
        same = [same_ads(batch, self.record, part) for part in itemised(batch, guess.mechanism)]
        return self._share(np.any(same, axis=0))

    def _score(self, guess: Guess) -> Score:
        batch, mechanism = self._batch(guess), guess.mechanism
        plain = functools.cache(lambda: itemised(batch, mechanism))

        def under(found: Charges) -> Score:
            parts = itemised(batch.changed(increment=found.increment), mechanism) if found.increment else plain()
            same = match(batch, self.record, parts, self.known.step, found.fee)
            return Score(self._share(same.prices), self._share(same.ads), found)

        if guess.charges or not self.record.priced:
            return under(guess.charges or Charges(fee=self.known.fee or 0.0))
        scores = []
        for prices in (self.prices(batch, mechanism, part) for part in plain()):
            found = charges.find(prices, self.known.fee)
            scores.append(under(found)._replace(exact=prices.exact_count(found)))
        return max(scores, key=lambda score: score.rank)


def itemised(batch: Batch, mechanism: Mechanism) -> list[Outcomes]:
    return [runner.run(batch, part, payments=True) for part, _ in mechanism.parts]


def gather(
    selection: Selection, scenario: Scenario, fee: float | None, run: Run, columns: Sequence[str] = ()
) -> Evidence:
    """The auctions with valid outcomes among a seeded sample, with these further columns, and without any edits."""
    sample, log = subsample(selection, MOST_AUCTIONS, run), selection.log
    pieces = each_replay(sample, replace(scenario, edits=()), run, _read, tuple(columns))
    batches, cells, auctions = zip(*pieces, strict=True)
    known = Known(log.bids, price_step(log, run), fee, scenario.increment is None)
    seen = Evidence(joined(batches), pl.concat(cells), pl.concat(auctions), known)
    return seen.only((seen.record.fault == 0) & (seen.weights > 0))


def _read(replay: Replay, columns: tuple[str, ...]) -> tuple[Batch, pl.DataFrame, pl.DataFrame]:
    auctions = {"key": replay.keys, "weight": replay.weights, "chooses": blocks_of(replay).half(CHOOSING)}
    return replay.batch, logged.outcome_columns(replay.prepared, *columns), pl.DataFrame(auctions)
