"""Replay a scenario on one piece of a log."""

import functools
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from richads.logs.model import AUCTION_KEY
from richads.logs.options import ID_FIELDS
from richads.mechanisms import catalog, runner
from richads.mechanisms.batch import Batch
from richads.mechanisms.catalog import Mechanism
from richads.mechanisms.records import Floats
from richads.mechanisms.runner import Outcomes
from richads.replay import batches, logged, winners
from richads.replay.scenario import Scenario
from richads.replay.selection import COIN, Keys, Piece, Selection, Value, auctions_in, draw
from richads.settings import SETTINGS
from richads.util import cache
from richads.util.threads import Run, add_up

VCG, OPTIMUM, LOGGED = map(catalog.parse, ("vcg", "int-opt", "logged"))
AMOUNTS = ("welfare", "revenue", "clicks", "ads_shown", "space_used")
RESULT_COLUMNS = ("auction_id", "mechanism", *AMOUNTS, "allocation_us", "latency_us", "note")
OVER_BUDGET = "beyond the work budget"  # as the rows of a result have it
TOO_MUCH_WORK = f"{OVER_BUDGET} (the limit on computation)"  # for a sentence


def why_undefined(mechanism: Mechanism, scenario: Scenario) -> str:
    if mechanism == LOGGED:
        return "not defined where the logged outcome is invalid or unknown"
    # The last that the scenario gives is the surest cause; else it is the log's cap.
    given = [name for name in mechanism.rule.undefined_with if name in scenario.given]
    return f"not defined {SETTINGS[given[-1] if given else 'max_ads'].phrase}"


class Replay:
    """Runs each rule at most once, however many randomized mechanisms and baselines need it."""

    def __init__(self, piece: Piece, scenario: Scenario) -> None:
        self.piece, self.scenario = piece, scenario
        self.mechanism = scenario.parsed[0]  # for analyses of one
        self.prepared = batches.prepare(piece, scenario)
        self.auctions, self.batch = self.prepared.auctions, self.prepared.batch
        self.keys: Keys = self.auctions[AUCTION_KEY].to_numpy()
        self.weights = piece.weighting.weights(piece.part, auctions_in(piece))
        self._outcomes: dict[str, Outcomes] = {}

    def outcomes(self, part: Mechanism) -> Outcomes:
        if part.name not in self._outcomes:
            key = (Replay, self.piece, self.scenario.with_mechanisms(part.name))
            self._outcomes[part.name] = cache.recall(key, lambda: self._run(part, payments=False))
        return self._outcomes[part.name]

    def itemised(self, part: Mechanism) -> Outcomes:
        """With each row's payment too. These are large, and so are not remembered beyond this replay."""
        if part.name not in self._outcomes or not len(self._outcomes[part.name].payment):
            self._outcomes[part.name] = self._run(part, payments=True)
        return self._outcomes[part.name]

    def _run(self, part: Mechanism, payments: bool) -> Outcomes:
        if part == LOGGED:
            return logged.outcomes(self._without_edits().batch, logged.record_of(self.piece))
        return runner.run(self.batch, part, payments=payments)

    def _without_edits(self) -> "Replay":
        return Replay(self.piece, replace(self.scenario, edits=())) if self.scenario.edits else self

    def expected(self, mechanism: Mechanism, amount: str) -> Floats:
        """For a randomized mechanism, the exact expectation."""
        first, *rest = (chance * getattr(self.outcomes(part), amount) for part, chance in mechanism.parts)
        return sum(rest, first)

    def drawn(self, mechanism: Mechanism, amount: str, seed: int) -> Floats:
        """For a randomized mechanism, that of the rule which each auction's seeded draw picks."""
        sides = [getattr(self.outcomes(part), amount) for part, _ in mechanism.parts]
        if len(sides) == 1:
            return sides[0]
        return np.where(draw(self.keys, seed, COIN) / 2.0**64 < mechanism.parts[0][1], *sides)

    def microseconds(self, mechanism: Mechanism, clock: str) -> Floats:
        return self.drawn(mechanism, clock, self.scenario.seed) / 1000

    def vcg_revenue(self) -> Floats:
        if not any(mechanism.priced for mechanism in self.scenario.parsed):
            return np.full(len(self.keys), np.nan)
        return self.outcomes(VCG).revenue

    def optimum(self) -> Floats:
        """Without a reserve, VCG has found it already."""
        if any(mechanism.priced for mechanism in self.scenario.parsed) and not self.batch.has_reserves:
            welfare = self.outcomes(VCG).welfare
            if not np.isnan(welfare).any():
                return welfare
        return self.outcomes(OPTIMUM).welfare

    def numbers(self, mechanism: Mechanism) -> dict[str, Floats]:
        """The numeric RESULT_COLUMNS, with NaN for no result."""
        blank = np.full(len(self.keys), np.nan)
        numbers = {name: self.expected(mechanism, name) if mechanism.priced else blank for name in AMOUNTS}
        if self.piece.part.bids.per_impression:
            numbers["clicks"] = blank
        return numbers | {
            "welfare": self.expected(mechanism, "welfare"),
            "allocation_us": self.microseconds(mechanism, "allocation_ns"),
            "latency_us": self.microseconds(mechanism, "latency_ns"),
        }

    def undefined(self, mechanism: Mechanism) -> NDArray[np.bool_]:
        if mechanism == LOGGED:
            return logged.record_of(self.piece).fault > 0
        return self.batch.applies_any(mechanism.rule.undefined_with)

    def results(self) -> pl.DataFrame:
        """A row for each auction and mechanism: RESULT_COLUMNS, and the `weight` if the auctions have one."""
        frames = []
        for mechanism in self.scenario.parsed:
            note = pl.when(pl.Series(self.undefined(mechanism))).then(pl.lit(why_undefined(mechanism, self.scenario)))
            frames.append(
                pl.DataFrame(self.numbers(mechanism), nan_to_null=True).with_columns(
                    auction_id=self.auctions["auction_id"],
                    mechanism=pl.lit(mechanism.name),
                    note=note.when(pl.col("welfare").is_null()).then(pl.lit(OVER_BUDGET)),
                )
            )
        by_auction = np.arange(len(frames) * len(self.keys)).reshape(len(frames), -1).T.ravel()
        rows = pl.concat(frames).select(RESULT_COLUMNS)[by_auction]
        return rows.with_columns(weight=self.weights.repeat(len(frames))) if self.piece.weighting.weight else rows

    def winners(self) -> pl.DataFrame:
        """As `winners.table` in the bids' unit, after each one's auction and the mechanism."""
        frames = [self._winners(mechanism) for mechanism in self.scenario.parsed if mechanism.priced]
        table = pl.concat(frames or [self._winners(VCG).clear()]).sort("auction_id", maintain_order=True)
        return winners.with_own_columns(winners.in_bid_unit(table, self.piece.part.bids), self.piece.part.bids)

    def _winners(self, mechanism: Mechanism) -> pl.DataFrame:
        if mechanism == LOGGED and self.scenario.edits:
            return self._without_edits()._winners(mechanism)
        table = winners.table(self.batch, self.prepared.read(ID_FIELDS), mechanism, self.itemised)
        return table.select("auction_id", pl.lit(mechanism.name).alias("mechanism"), pl.exclude("auction_id"))


def expected_of(batch: Batch, mechanism: Mechanism, *amounts: str) -> Floats:
    """[amount, auction], for a batch that is no scenario's own, and so is not remembered."""
    runs = [(chance, runner.run(batch, part)) for part, chance in mechanism.parts]
    return add_up(chance * np.array([getattr(each, name) for name in amounts]) for chance, each in runs)


def pieces_for(selection: Selection, scenario: Scenario, most: int | None = None) -> list[Piece]:
    return selection.pieces(most or (500 if any(mechanism.rule.slow for mechanism in scenario.parsed) else None))


def each_replay(
    selection: Selection, scenario: Scenario, run: Run, measure: Callable[..., Value], *extra: Any, most: int = 0
) -> Iterable[Value]:
    """measure(replay, *extra) for each piece, in order. A piece has so many auctions at `most`, if that is given."""
    return run(functools.partial(_measure, scenario, measure, extra), pieces_for(selection, scenario, most))


def _measure(scenario: Scenario, measure: Callable[..., Value], extra: tuple[Any, ...], piece: Piece) -> Value:
    return measure(Replay(piece, scenario), *extra)
