"""The values that each setting may take in a search, and the auction that they make together."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from richads.analysis.stats.intervals import Floats
from richads.analysis.what_if.bidders.bands import quantile
from richads.analysis.what_if.forecast import missing_bids
from richads.analysis.what_if.tuning import floor_tables, reserve_curves
from richads.analysis.what_if.tuning.floor_tables import Frontier, Rows
from richads.analysis.what_if.tuning.goal import Varied
from richads.analysis.what_if.tuning.reserve_curves import Bidding, Segments
from richads.eligibility import NO_CAP
from richads.formatting import written
from richads.logs.model import Log
from richads.mechanisms.batch import Batch
from richads.replay.engine import Replay, expected_of
from richads.replay.scenario import Proposal, Scenario
from richads.replay.selection import Selection, subsample
from richads.reserves import Row
from richads.util.threads import Run

# The three ways to change floors, which exclude each other.
COMMON, FACTOR, BY_SEGMENT = FLOORS = "one floor", "today's floors scaled", "floors by segment"
_STEPS = 20
_SHARES = 0.97 * np.linspace(0, 1, 61) ** 2  # of the clicks, that a floor would cut off
_FACTORS = 0, 0.25, 0.4, 0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95, 1.05, 1.1, 1.15, 1.2, 1.3, 1.4, 1.5, 1.75, 2, 2.5, 3
_AUCTIONS_FOR_RANGES = 500
_POWER = re.compile(r"(?i)\bpow(?:er)?\s*\(\s*ctr\s*,\s*(\d*\.?\d+)\s*\)|\bctr\s*(?:\^|\*\*)\s*(\d*\.?\d+)|\bctr\b")


class Axis(NamedTuple):
    name: str  # a setting, or one of FLOORS
    values: list[Any]  # in order. None leaves it as it is, and floors are Rows.
    lacks_bids: bool = False  # so it has no value that is looser than the present one

    @property
    def home(self) -> int:
        return self.values.index(None)


def why_fixed(log: Log, scenario: Scenario, setting: str) -> str:
    """Nothing, if it can be varied."""
    mechanism = scenario.parsed[0]
    if setting == "min_score" and not mechanism.rule.takes_score:
        return f"{mechanism.in_a_sentence} has none, and only “Rank by formula” (by-score) does"
    if setting == "power" and log.bids.per_impression:
        return "bids for an impression have no ctr"
    if setting == "power" and _power_of(scenario) is None:
        is_scored = mechanism.rule.takes_score
        return "the formula must name ctr just once" if is_scored else f"{mechanism.in_a_sentence} has none"
    return ""


def applied(scenario: Scenario, setting: str, value: float) -> Scenario:
    mechanism = scenario.parsed[0]
    if setting == "power" and mechanism.rule.takes_score:
        return replace(scenario, score=_POWER.sub(f"pow(ctr, {written(value)})", scenario.score or "bid * ctr"))
    if setting == "power":
        return scenario.with_mechanisms(replace(mechanism, power=value).name)
    return replace(scenario, **{setting: value})  # type: ignore[arg-type]


def of_settings(selection: Selection, proposal: Proposal, vary: Sequence[Varied], run: Run) -> Iterator[Axis]:
    """All but floors. None is loosened if the log lacks the bids which that would let in."""
    start, few = proposal.variant, subsample(selection, _AUCTIONS_FOR_RANGES, run).pieces()
    for setting, ends in vary:
        if setting == "reserve" or why_fixed(selection.log, start, setting):
            continue
        present, values = _range(setting, ends, start, [Replay(piece, start).batch for piece in few])
        looser, loosest = (-1, min(values)) if setting == "min_score" else (1, max(values))
        loosened = replace(proposal, variant=applied(start, setting, loosest))
        if lacks_bids := any(gap.setting == setting for gap in missing_bids.let_in(selection, loosened, run)):
            values = [each for each in values if (looser * (each - present) <= 0).all()]
        values = [each for each in values if (present != each).any()]
        yield _around(setting, values, int(np.searchsorted(values, np.median(present))))._replace(lacks_bids=lacks_bids)


def _range(
    setting: str, ends: tuple[float, float] | None, scenario: Scenario, batches: list[Batch]
) -> tuple[Floats, list[float]]:
    """The present value in some auctions, and round values to try."""
    if setting == "power":
        return np.array([_power_of(scenario)]), _round_steps(*ends or (0, 1))
    present = np.concatenate([getattr(batch, setting) for batch in batches])
    if setting == "min_score":
        scores = np.concatenate([np.maximum.reduceat(batch.scores, batch.start[:-1]) for batch in batches])
        return present, _round_steps(*ends or (0, max(np.median(scores), 2 * present.max())))
    amount = "ads_shown" if setting == "max_ads" else "space_used"
    fullest = np.nan_to_num(np.hstack([expected_of(batch, scenario.parsed[0], amount) for batch in batches])).max()
    usual = float(np.median(present))
    if setting == "space_limit":
        return present, _round_steps(*ends or ((usual / 2, 2 * usual) if usual < np.inf else (fullest / 4, fullest)))
    low, high = ends or (1, min(usual + 4, 2 * fullest + 1) if usual < NO_CAP else fullest)
    return present, sorted({round(each) for each in _round_steps(low, max(high, low))})


def _round_steps(low: float, high: float) -> list[float]:
    """About _STEPS of them, and both ends."""
    if high <= low:
        return [float(low)]
    unit = 10 ** np.floor(np.log10((high - low) / _STEPS))
    step = next(unit * each for each in (1, 2, 5, 10) if unit * each * _STEPS * 1.5 >= high - low)
    inner = step * np.arange(np.ceil(low / step), high / step)
    return sorted({float(f"{each:.6g}") for each in (low, *inner, high)})


def _power_of(scenario: Scenario) -> float | None:
    if not (mechanism := scenario.parsed[0]).rule.takes_score:
        return mechanism.power if mechanism.rule.takes_power else None
    found = _POWER.findall(scenario.score or "bid * ctr")
    return float("".join(found[0]) or 1) if len(found) == 1 else None


def common_floors(
    selection: Selection, scenario: Scenario, found: Segments, ends: tuple[float, float] | None, run: Run
) -> Axis:
    amounts = _round_steps(*ends) if ends else [0.0]
    winners = reserve_curves.winners_of(selection, scenario, found, Bidding(), run)
    if not ends and len(winners.value):
        amounts += np.unique(quantile(winners.value, winners.clicks, _SHARES)).tolist()
    grid, count = found.grid(np.tile(amounts, (len(found.cells), 1)), scenario), len(found.cells)
    tables = {floor_tables.rows_of(found, grid, np.full(count, trial)): each for trial, each in enumerate(amounts, 1)}
    tables = {rows: amount for rows, amount in tables.items() if any(rows)}
    present = np.average((found.lowest + found.highest) / 2, weights=found.weight)
    return _around(COMMON, list(tables), int(np.searchsorted(list(tables.values()), present)))


def scaled_floors(found: Segments) -> Axis:
    """For floors that already follow what auctions are worth, which one amount would throw away."""
    factors = [each for each in _FACTORS if each > 1 or not found.lacks_bids.any()]
    tables = [tuple(Row(cells, "factor", float(each)) for cells in found.cells) for each in factors]
    return _around(FACTOR, tables, sum(each < 1 for each in factors))


def floors_by_segment(found: Segments, frontier: Frontier) -> Axis:
    points = [each for each in frontier.along(_STEPS) if each.any()]
    tables: list[Rows] = [floor_tables.rows_of(found, frontier.grid, each) for each in points]
    gaining_clicks = [each for each in points if frontier.estimate(each)[reserve_curves.CLICKS] > 0]
    return _around(BY_SEGMENT, tables, len(gaining_clicks))


def _around(name: str, values: list[Any], lower: int) -> Axis:
    return Axis(name, [*values[:lower], None, *values[lower:]])
