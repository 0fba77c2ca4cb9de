"""A few hundred logged auctions in memory, against which many guesses at production can be scored quickly."""

import functools
from typing import NamedTuple

import numpy as np

from richads.analysis.calibration.matching import CHOOSING, either, in_half, match
from richads.mechanisms.catalog import Mechanism
from richads.mechanisms.machinery import runner
from richads.mechanisms.machinery.records import Array, Floats
from richads.mechanisms.machinery.runner import Batch
from richads.replay import logged
from richads.replay.engine import Replay
from richads.replay.logged import Record
from richads.replay.scenario import Scenario
from richads.replay.selection import Piece, Selection, subsample, weights_of
from richads.util.threads import Run

_BY_ROW = ("advertiser", "bid", "ctr", "space", "position", "price", "money")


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
    """Auctions with sound outcomes. `arrays` has the fields of their Batch and Record, with a few more."""

    def __init__(self, arrays: dict[str, Array], factors: Floats, priced: bool, step: float) -> None:
        self.arrays, self.factors, self.priced, self.step = arrays, factors, priced, step
        self.count, start = len(arrays["size"]), np.concatenate([[0], np.cumsum(arrays["size"])])
        self.batch = runner.make_batch(start, *(arrays[name] for name in Batch._fields[1:-1]), factors)
        self.record = Record._make([*(arrays[name] for name in Record._fields[:-1]), priced])
        self.score = functools.cache(self._score)

    def only(self, kept: Array) -> "Evidence":
        return Evidence(_only(self.arrays, kept), self.factors, self.priced, self.step)

    def choosing_half(self) -> "Evidence":
        return self.only(self.arrays["chooses"])

    def sample(self, count: int) -> "Evidence":
        """By their keys, which are hashes: so a fair sample."""
        return self.only(np.argsort(np.argsort(self.arrays["key"])) < count)

    def _score(self, guess: Guess) -> Score:
        settings = {"limit": guess.space_limit, "cap": guess.max_ads, "reserve": guess.reserve}
        given = {name: np.full(self.count, value) for name, value in settings.items() if value is not None}
        batch = runner.make_batch(*self.batch._replace(**given))
        runs = (runner.run(batch, part, payments=True) for part, _ in guess.mechanism.parts)
        same, weights = either([match(batch, self.record, each, self.step) for each in runs]), self.arrays["weight"]
        return Score(float(weights @ same.prices / weights.sum()), float(weights @ same.ads / weights.sum()))


def gather(selection: Selection, scenario: Scenario, most: int, step: float, run: Run) -> Evidence:
    """From a seeded sample of at most so many auctions."""
    found = list(run(functools.partial(_arrays, scenario), subsample(selection, most, run).pieces()))
    arrays = {name: np.concatenate([each[name] for each in found]) for name in found[0]}
    return Evidence(arrays, np.array(scenario.positions or [1.0]), logged.has_prices(selection.log), step)


def _arrays(scenario: Scenario, piece: Piece) -> dict[str, Array]:
    replay, record, weights = Replay(piece, scenario), logged.record_of(piece), weights_of(piece)
    arrays = {name: getattr(each, name) for each in (replay.batch, record) for name in each._fields[:-1]}
    arrays |= {"size": np.diff(arrays.pop("start")), "weight": weights, "chooses": in_half(replay, CHOOSING)}
    return _only(arrays | {"key": replay.keys}, (record.fault == 0) & (weights > 0))


def _only(arrays: dict[str, Array], kept: Array) -> dict[str, Array]:
    rows = np.repeat(kept, arrays["size"])
    return {name: array[rows if name in _BY_ROW else kept] for name, array in arrays.items()}
