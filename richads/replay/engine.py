"""Replay a scenario on one piece of a log."""

import copy
from dataclasses import replace

import numpy as np
import polars as pl
from numpy.typing import NDArray

from richads.eligibility import NO_CAP, limit_binds
from richads.logs import slicing
from richads.logs.model import AUCTION_KEY, Log
from richads.mechanisms import catalog
from richads.mechanisms.catalog import Mechanism
from richads.mechanisms.machinery import runner
from richads.mechanisms.machinery.runner import Outcomes
from richads.replay import batches, logged
from richads.replay.scenario import Scenario
from richads.replay.selection import COIN, Keys, Piece, draw
from richads.util.cache import keep, recall

VCG, OPTIMUM, LOGGED = map(catalog.parse, ("vcg", "int-opt", "logged"))
AMOUNTS = ("welfare", "revenue", "clicks", "ads_shown", "space_used")
RESULT_COLUMNS = ("auction_id", "mechanism", *AMOUNTS, "allocation_us", "latency_us", "note")
OVER_BUDGET = "beyond the work budget"

Floats = NDArray[np.float64]


def why_undefined(mechanism: Mechanism, scenario: Scenario) -> str:
    if mechanism == LOGGED:
        return "not defined where the logged outcome is faulty"
    return "not defined with positions" if scenario.positions else "not defined under a cap"


def check_scenario(log: Log, scenario: Scenario) -> None:
    if LOGGED in scenario.parsed:
        logged.require_outcomes(log)
    for edit in scenario.edits:
        slicing.check_conditions(log, edit.filters, edit.where)


def first_part_wins(keys: Keys, seed: int, chance: float) -> NDArray[np.bool_]:
    """Each auction's seeded coin."""
    return draw(keys, seed, COIN) / 2.0**64 < chance


class Replay:
    """Runs each rule at most once, however many mixes and baselines need it."""

    def __init__(self, piece: Piece, scenario: Scenario) -> None:
        self.piece, self.scenario = piece, scenario
        self.prepared = batches.prepare(piece, scenario)
        self.auctions, self.batch = self.prepared.auctions, self.prepared.batch
        self.keys: Keys = self.auctions[AUCTION_KEY].to_numpy()
        self.capped: NDArray[np.bool_] = self.batch.cap < NO_CAP
        self._outcomes: dict[str, Outcomes] = {}

    def outcomes(self, part: Mechanism) -> Outcomes:
        if part.name not in self._outcomes:
            key = (Replay, self.piece, replace(self.scenario, mechanisms=(part.name,)))
            self._outcomes[part.name] = recall(key) or self._run(part, payments=False)
            keep(key, self._outcomes[part.name])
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

    def with_bids_times(self, factors: Floats) -> "Replay":
        """A factor for each row. Ask it for `itemised` outcomes first: remembered ones are of the logged bids."""
        other = copy.copy(self)
        other.batch, other._outcomes = runner.make_batch(*self.batch._replace(bid=self.batch.bid * factors)), {}
        return other

    def expected(self, mechanism: Mechanism, amount: str) -> Floats:
        """A mix reports its exact expectation."""
        first, *rest = (chance * getattr(self.outcomes(part), amount) for part, chance in mechanism.parts)
        return sum(rest, first)

    def microseconds(self, mechanism: Mechanism, clock: str) -> Floats:
        """A mix takes the time of the part that its coin picks."""
        times = [getattr(self.outcomes(part), clock) / 1000 for part, _ in mechanism.parts]
        if len(times) == 1:
            return times[0]
        return np.where(first_part_wins(self.keys, self.scenario.seed, mechanism.parts[0][1]), *times)

    def vcg_revenue(self) -> Floats:
        if not any(mechanism.priced for mechanism in self.scenario.parsed):
            return np.full(len(self.keys), np.nan)
        return self.outcomes(VCG).revenue

    def optimum(self) -> Floats:
        """Without a reserve, VCG has found it already."""
        if any(mechanism.priced for mechanism in self.scenario.parsed) and not self.batch.reserve.any():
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
        return (self.capped | bool(self.scenario.positions)) & (not mechanism.rule.defined_under_cap)

    def results(self) -> pl.DataFrame:
        """RESULT_COLUMNS: a row for each auction and mechanism."""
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
        return pl.concat(frames).select(RESULT_COLUMNS)[by_auction]

    def winners(self, mechanism: Mechanism) -> pl.DataFrame:
        """A row for each ad that a part of the mechanism shows."""
        if mechanism == LOGGED and self.scenario.edits:
            return self._without_edits().winners(mechanism)
        labels = batches.read_columns(self.piece, self.prepared, ["advertiser_id", "ad_id"])
        auction_of_row, frames = batches.auction_of_rows(self.batch), []
        for part, chance in mechanism.parts:
            outcomes = self.itemised(part)
            rows = np.flatnonzero(~np.isnan(outcomes.row_clicks))
            frames.append(
                pl.DataFrame(
                    {
                        "auction_id": self.auctions["auction_id"][auction_of_row[rows]],
                        "mechanism": pl.repeat(mechanism.name, len(rows), eager=True),
                        "rule": pl.repeat(part.rule.name, len(rows), eager=True),
                        "probability": np.full(len(rows), chance),
                        **{name: labels[name][rows] for name in ("advertiser_id", "ad_id")},
                        **{name: getattr(self.batch, name)[rows] for name in ("bid", "ctr", "space")},
                        "payment": outcomes.payment[rows],
                        "price_per_click": outcomes.payment[rows] / outcomes.row_clicks[rows],
                        "place": outcomes.row_place[rows].astype(np.int64),
                        "clicks": outcomes.row_clicks[rows],
                    }
                )
            )
        return pl.concat(frames).fill_nan(None)

    def default_limit_facts(self) -> tuple[int, int]:
        """The auctions that fall back on the default limit, and those among them in which it binds."""
        defaulted = self.auctions["space_limit"].is_null().to_numpy() & (self.scenario.space_limit is None)
        if not defaulted.any():
            return 0, 0
        binds = limit_binds(self.batch.start, self.batch.advertiser, self.batch.space, self.batch.limit)
        return int(defaulted.sum()), int((defaulted & binds).sum())


def results_of(scenario: Scenario, piece: Piece) -> pl.DataFrame:
    return Replay(piece, scenario).results()


def winners_of(scenario: Scenario, piece: Piece) -> pl.DataFrame:
    replay = Replay(piece, scenario)
    frames = [replay.winners(mechanism) for mechanism in scenario.parsed if mechanism.priced]
    winners = pl.concat(frames or [replay.winners(VCG).clear()]).sort("auction_id", maintain_order=True)
    if not (bids := piece.part.bids).per_impression:
        return winners
    own = (pl.col("bid", "price_per_click") * pl.col("ctr") / bids.scale).round_sig_figs(14)
    return winners.with_columns(own).rename({"price_per_click": "price"}).drop("ctr", "clicks")
