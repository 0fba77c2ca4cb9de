"""Find the rule, power, payment and settings that reproduce most logged auctions.

A guess is scored on a few hundred auctions in memory, and improved one part at a time until no part can be. Wherever
guesses tie, the one listed first wins.
"""

import functools
import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from richads.analysis.calibration.matching import calibrate, is_poor, match, price_step, reproduces
from richads.analysis.stats.totals import blocks_of
from richads.eligibility import NO_CAP
from richads.errors import RichadsError
from richads.formatting import counted, listed, written
from richads.logs.model import SETTING_COLUMNS, BidUnit
from richads.mechanisms import catalog, runner
from richads.mechanisms.batch import Batch, joined
from richads.mechanisms.catalog import Mechanism
from richads.mechanisms.records import Array
from richads.replay import logged
from richads.replay.engine import Replay, each_replay
from richads.replay.scenario import Scenario
from richads.replay.selection import CHOOSING, HELD_OUT, Selection, subsample
from richads.settings import BEYOND_THE_PAPER, DEFAULT_SPACE_LIMIT, SETTINGS
from richads.util.threads import Run

MOST_AUCTIONS = 2000  # looked at, of which half do the choosing
TRIAL_AUCTIONS, TRIAL_MARGIN = 100, 0.1  # a guess that trails by this much on so many is not scored on the rest
STARTS, MOST_ROUNDS, RUNNERS_UP = 3, 4, 4
POWER_STEPS = (0.05, 0.01, 0.002)
MIX_MUST_RECOVER = 0.25  # of what its better part misses: with two chances to match, it gains a little by luck alone
MOST_NAMED = 4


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
    batches, outcomes, auctions = zip(*each_replay(subsample(selection, most, run), scenario, run, _read), strict=True)
    seen = Evidence(joined(batches), pl.concat(outcomes), pl.concat(auctions), selection.log.bids, step)
    return seen.only((seen.record.fault == 0) & (seen.weights > 0))


def _read(replay: Replay) -> tuple[Batch, pl.DataFrame, pl.DataFrame]:
    auctions = {"key": replay.keys, "weight": replay.weights, "chooses": blocks_of(replay).half(CHOOSING)}
    return replay.batch, logged.outcome_columns(replay.prepared), pl.DataFrame(auctions)


class Fit(NamedTuple):
    scenario: Scenario  # with the one mechanism, and the settings that the log does not give
    settings: dict[str, Any]  # all of SETTING_COLUMNS; None for no cap, and where the log's own differ among auctions
    fitted: tuple[str, ...]  # the settings that were searched for
    chosen_on: int
    measured_on: int
    table: pl.DataFrame  # as Calibration.mechanisms, on the other half: the fit, then the runners-up at its settings
    equally_good: tuple[str, ...]  # on the half that chose

    def as_dict(self) -> dict[str, Any]:
        best, *others = self.table.drop("over_budget").to_dicts()
        more = {name: getattr(self, name) for name in ("fitted", "chosen_on", "measured_on", "equally_good")}
        return {"mechanism": best["mechanism"], **self.settings, **best, **more, "runners_up": others}


def fit(selection: Selection, scenario: Scenario, run: Run) -> Fit:
    """The scenario's settings and positions are kept, as are the log's; its mechanisms play no part."""
    logged.require_outcomes(selection.log)
    scenario = replace(scenario, edits=())
    seen = gather(selection, scenario, MOST_AUCTIONS, price_step(selection.log, run), run)
    evidence = seen.only(seen.auctions["chooses"].to_numpy())
    if evidence.count in (0, seen.count):
        raise RichadsError(f"A fit needs more auctions with sound outcomes than {seen.count}: half are held out.")
    free = tuple(name for name in SETTING_COLUMNS if getattr(scenario, name) is None and not selection.log.has(name))
    free = tuple(name for name in free if name != "reserve" or not scenario.reserves)
    search = _Search(evidence, {name: each if name in free else [None] for name, each in _candidates(seen).items()})
    best, rivals = search.ranking()
    equals = [guess.mechanism.name for guess in rivals if evidence.score(guess) == evidence.score(best)]
    others = [guess.mechanism.name for guess in rivals if guess.mechanism.name not in equals][:RUNNERS_UP]
    found = {name: getattr(best, name) for name in free if name != "max_ads" or best.max_ads != NO_CAP}
    scenario = replace(scenario, mechanisms=(best.mechanism.name,), **found)
    measured = calibrate(selection, scenario.with_mechanisms(best.mechanism.name, *others), run, HELD_OUT)
    settings = _settings(seen, scenario)
    return Fit(scenario, settings, free, evidence.count, measured.auctions, measured.mechanisms, tuple(equals))


def _settings(seen: Evidence, scenario: Scenario) -> dict[str, Any]:
    settings = {}
    for name in SETTING_COLUMNS:
        column = getattr(seen.batch, name)
        in_log = column[0].item() if (column == column[0]).all() else None
        settings[name] = in_log if getattr(scenario, name) is None else getattr(scenario, name)
    return settings | ({"max_ads": None} if settings["max_ads"] == NO_CAP else {})


def _candidates(seen: Evidence) -> dict[str, list[Any]]:
    """For each setting, the preferred value first. A few odd auctions must not hide the true one."""
    batch, record = seen.batch, seen.record
    rows = np.flatnonzero(record.shown & (batch.ctr > 0))
    if not len(rows):
        raise RichadsError("The log shows no ad in these auctions, so there is nothing to fit.")
    used = np.add.reduceat(batch.space * record.shown, batch.start[:-1])
    fullest, usual = _tidy(used.max()), _tidy(np.quantile(used, 0.98, method="higher"))
    rounded_up = [_tidy(_round(each, digits, math.ceil)) for each in (fullest, usual) for digits in (2, 1)]
    wider = [_tidy(fullest * factor) for factor in (1.05, 1.1, 1.25, 1.5, 2)]
    # A reserve binds on the advertiser's highest bid, so a price for an impression is scaled back to that.
    prices = (record.price * record.money / np.where(batch.ctr > 0, batch.ctr, 1) if record.priced else batch.bid)[rows]
    distinct, counts = np.unique([_tidy(price) for price in prices], return_counts=True)
    lowest, commonest = float(distinct[0]), float(distinct[counts.argmax()])
    beneath = [_tidy(_round(lowest, digits, math.floor)) for digits in (2, 1)] + [_tidy(lowest * k / 4) for k in (3, 2)]
    most = int(record.ads_shown.max())
    return {
        "space_limit": [fullest, *rounded_up, DEFAULT_SPACE_LIMIT, usual, *wider],
        "max_ads": [NO_CAP, most, *range(most - 1, max(most - 3, 0), -1), most + 1],
        "reserve": [lowest, commonest, 0.0, *beneath] if record.priced else [0.0, lowest],
    }


def _tidy(number: Any) -> float:
    return float(f"{number:.12g}")


def _round(number: float, digits: int, direction: Any) -> float:
    unit = 10.0 ** (math.floor(math.log10(number)) + 1 - digits) if number else 1.0
    return direction(_tidy(number / unit)) * unit


def _simplest_first(mechanisms: Iterable[Mechanism]) -> list[Mechanism]:
    """By the length of the name, except that next prices come before GSP's: they hold whatever the position factors."""
    return sorted(
        set(mechanisms), key=lambda each: (len(each.number), len(each.name.replace(":next", ":n")), each.name)
    )


def _with_powers(mechanism: Mechanism, powers: Iterable[float]) -> list[Mechanism]:
    if not mechanism.rule.takes_power:
        return [mechanism]
    return [replace(mechanism, power=round(float(power), 3)) for power in powers if -1e-9 < power < 1 + 1e-9]


class _Search:
    def __init__(self, evidence: Evidence, candidates: dict[str, list[Any]]) -> None:
        self.evidence, self.trial, self.candidates = evidence, evidence.sample(TRIAL_AUCTIONS), candidates
        offered = [each for each in catalog.all_mechanisms() if each.priced and not each.rule.slow]
        if not evidence.record.priced:  # then nothing tells payments apart
            offered = [each for each in offered if each.payment == "myerson" or each.name == "vcg"]
        self.mixes = _simplest_first(each for each in offered if each.rule.mix)
        self.kinds = _simplest_first(each for each in offered if not each.rule.mix)
        powers = np.arange(0, 1.001, POWER_STEPS[0])
        self.mechanisms = _simplest_first(each for kind in self.kinds for each in _with_powers(kind, powers))

    def ranking(self) -> tuple[Guess, list[Guess]]:
        """The best guess; and at its settings each other rule and payment, from the best down."""
        ends = [self._climb(start) for start in self._starts()]
        order = _simplest_first(guess.mechanism for guess in ends)
        best = self._best(sorted(ends, key=lambda guess: order.index(guess.mechanism)))
        mix, missed = self._best(best._replace(mechanism=each) for each in self.mixes), self._missed(best)
        if self._missed(mix) < (1 - MIX_MUST_RECOVER) * missed:
            best = self._climb_settings(mix)
        rivals = []
        for kind in [*self.kinds, *(self.mixes if best.mechanism.rule.mix else [])]:
            if (kind.rule, kind.payment) != (best.mechanism.rule, best.mechanism.payment):
                of_kind = [each for each in self.mechanisms if (each.rule, each.payment) == (kind.rule, kind.payment)]
                of_kind = _simplest_first([kind, *of_kind, *_with_powers(kind, [best.mechanism.power])])
                rivals.append(max((best._replace(mechanism=each) for each in of_kind), key=self.trial.score))
        return best, sorted(rivals, key=self.evidence.score, reverse=True)

    def _missed(self, guess: Guess) -> float:
        score = self.evidence.score(guess)
        return 1 - (score.same_prices if self.evidence.record.priced else score.same_ads)

    def _starts(self) -> list[Guess]:
        """The best guess for each of the few rules that do best at the likeliest settings."""
        limits, caps, reserves = (list(dict.fromkeys(self.candidates[name])) for name in SETTING_COLUMNS)
        coarse = [each for each in self.mechanisms if each.power % 0.25 == 0]
        guesses = itertools.starmap(Guess, itertools.product(coarse, limits[:1], caps[:2], reserves[:2]))
        starts: dict[str, Guess] = {}
        for guess in sorted(guesses, key=lambda each: sum(self.trial.score(each)), reverse=True):
            starts.setdefault(guess.mechanism.rule.name, guess)
        return list(starts.values())[:STARTS]

    def _climb(self, guess: Guess) -> Guess:
        for _ in range(MOST_ROUNDS):
            before = guess
            guess = self._best_mechanism(guess, self.mechanisms)
            for step in POWER_STEPS[1:]:
                powers = guess.mechanism.power + step * np.arange(-4, 5)
                guess = self._best_mechanism(guess, _with_powers(guess.mechanism, powers))
            guess = self._climb_settings(guess)
            if guess == before:
                break
        return guess

    def _best_mechanism(self, guess: Guess, options: list[Mechanism]) -> Guess:
        return self._best(guess._replace(mechanism=each) for each in _simplest_first([guess.mechanism, *options]))

    def _climb_settings(self, guess: Guess) -> Guess:
        for name in SETTING_COLUMNS:
            now = getattr(guess, name)
            nearby = [_tidy(now * each) for each in (0.97, 0.99, 1.01, 1.03)] if now and name == "space_limit" else []
            changes: list[dict[str, Any]] = [{name: value} for value in [*self.candidates[name], now, *nearby]]
            guess = self._best(guess._replace(**change) for change in changes)
        return guess

    def _best(self, guesses: Iterable[Guess]) -> Guess:
        trials = {guess: self.trial.score(guess) for guess in guesses}
        prices, ads = (share - TRIAL_MARGIN for share in max(trials.values()))
        close = (guess for guess, score in trials.items() if score.same_prices >= prices and score.same_ads >= ads)
        return max(close, key=self.evidence.score)


def mechanism_with_settings(scenario: Scenario) -> str:
    mechanism = scenario.parsed[0]
    facts = [f"a power of {mechanism.number}"] if mechanism.power != 1 else []
    facts += [catalog.PAYMENTS[mechanism.payment]] if mechanism.payment else []
    for setting in (*BEYOND_THE_PAPER, SETTINGS["space_limit"]):
        value = getattr(scenario, setting.name)
        if setting.by_auction and value is not None and (value != setting.default or not setting.phrase):
            facts.append(f"a {setting.noun} of {written(value, 4 if setting.in_bid_unit else 6)}")
    return mechanism.rule.name + (f" with {listed(facts)}" if facts else "")


def fit_warnings(fit: Fit) -> Iterator[str]:
    if is_poor(fit.table.row(0, named=True)):
        yield "The best fit is a poor match, so a forecast from it is weak. The Production page shows where it fails."


def finding(fit: Fit) -> str:
    return reproduces(mechanism_with_settings(fit.scenario), fit.table.row(0, named=True), "held-out auctions")


def fit_notes(fit: Fit) -> Iterator[str]:
    yield (
        f"Chosen on {counted(fit.chosen_on)} and measured on {fit.measured_on:,} others. An auction is reproduced if "
        "just the logged ads are shown, each within 1% of its logged price or within the log's last decimal place."
    )
    if fit.scenario.parsed[0].payment in ("gsp", "next"):
        yield "GSP and next prices are second prices: a winner pays the lowest bid that would have won it the same."
    if equals := fit.equally_good:
        more = f" and {len(equals) - MOST_NAMED} more" if len(equals) > MOST_NAMED else ""
        yield f"Not listed, as the log cannot tell them from the best: {', '.join(equals[:MOST_NAMED])}{more}."
    if "reserve" in fit.fitted or "space_limit" in fit.fitted:
        yield "Fitted settings come from the lowest prices and fullest pages. If you know the real ones, give them."
