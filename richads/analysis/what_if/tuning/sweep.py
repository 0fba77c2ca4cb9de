"""Replay a scenario at several values of one setting."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from richads.analysis.stats.intervals import Floats
from richads.analysis.what_if.bidders import advertiser_totals
from richads.eligibility import NO_LIMIT
from richads.errors import RichadsError
from richads.mechanisms.catalog import Mechanism, parse
from richads.replay import batches
from richads.replay.engine import TOO_MUCH_WORK, Replay
from richads.replay.scenario import Scenario
from richads.replay.selection import Piece, Selection, subsample
from richads.settings import EXAMPLE_POSITIONS, SETTINGS
from richads.util.threads import Run, add_up

SWEEPS = {name: SETTINGS[name].label for name in ("reserve", "space_limit", "max_ads")} | {
    "chance": "Draw probability",
    "power": "Power of ctr",
    "steepness": "Position steepness",
}
OF_A_RULE = {"chance": "a randomized mechanism", "power": "“Rank by score”"}
_USUAL_RANGES = {"max_ads": (1.0, 8.0), "chance": (0.0, 1.0), "power": (0.0, 1.0), "steepness": (0.0, 2.4)}
POINTS = 13


class Sweep(NamedTuple):
    points: pl.DataFrame  # mechanism, value (None: as it is), mean welfare and revenue, and on_frontier
    in_force: frozenset[str]  # at some value


def usual_range(selection: Selection, scenario: Scenario, setting: str, run: Run) -> tuple[float, float]:
    if setting in _USUAL_RANGES:
        return _USUAL_RANGES[setting]
    found = [batches.prepare(piece, scenario).batch for piece in subsample(selection, 500, run).pieces()]
    if setting == "reserve":
        step = np.quantile(np.concatenate([batch.own_bids for batch in found]), 0.9) / (POINTS - 1)
        return 0.0, float(f"{float(f'{step:.1g}') * (POINTS - 1):.3g}") or 1.0  # in round steps
    limit = float(np.median(np.concatenate([batch.space_limit for batch in found])))
    if limit == NO_LIMIT:
        limit = 2 * max(float(batch.space.max()) for batch in found)
    return limit / 2, limit * 2


def grid(setting: str, low: float, high: float) -> tuple[float, ...]:
    if setting == "space_limit" and low <= 0:
        raise RichadsError("A sweep of the space limit must start above 0.")
    if not low < high:
        raise RichadsError("The sweep must end above where it starts.")
    points = np.linspace(max(low, 1) if setting == "max_ads" else low, high, 11 if setting == "power" else POINTS)
    return tuple(dict.fromkeys(float(round(point) if setting == "max_ads" else f"{point:.4g}") for point in points))


def _at(scenario: Scenario, name: str, setting: str, value: float | None) -> Scenario:
    """None leaves the setting as it is."""
    scenario, mechanism = scenario.with_mechanisms(name), parse(name)
    if value is None or (setting in OF_A_RULE and not _has(mechanism, setting)):
        return scenario
    if setting in OF_A_RULE:
        return scenario.with_mechanisms(f"{mechanism.rule.name}@{value}:{mechanism.payment}")
    if setting == "steepness":
        return replace(scenario, positions=steepened(scenario.positions or EXAMPLE_POSITIONS["Moderate"], value))
    if setting == "reserve":
        return replace(scenario, reserve=value, reserves=None)
    return replace(scenario, **{setting: value})  # type: ignore[arg-type]


def _has(mechanism: Mechanism, setting: str) -> bool:
    return mechanism.rule.takes_power if setting == "power" else mechanism.rule.mix is not None


def moved_by(setting: str, scenario: Scenario) -> Scenario:
    """Without the mechanisms whose lines would be flat, or the same as another's."""
    if setting not in OF_A_RULE:
        return scenario
    kinds = {(each.rule, each.payment): each.name for each in reversed(scenario.parsed) if _has(each, setting)}
    if not kinds:
        raise RichadsError(f"Only {OF_A_RULE[setting]} has this setting. Choose it as the change's rule.")
    return scenario.with_mechanisms(*reversed(kinds.values()))


def peaks(swept: Sweep) -> str:
    points, sentences = swept.points.drop_nulls("value"), []
    for (name,), own in points.group_by("mechanism", maintain_order=True):
        revenue, welfare = (own["value"][own[amount].arg_max() or 0] for amount in ("revenue", "welfare"))
        rule = replace(parse(str(name)), chance=None, power=1.0).in_a_sentence
        sentences.append(
            f"Of the values tried, {rule} has the highest revenue at {revenue:g}, and the highest welfare at "
            f"{welfare:g}."
        )
    return " ".join(sentences)


def steepened(factors: tuple[float, ...], steepness: float) -> tuple[float, ...]:
    """Each position's share of the top one's clicks, to this power: 0 makes all equal, and 1 changes nothing."""
    return tuple(max(factors[0] * (factor / factors[0]) ** steepness, 1e-12) for factor in factors)


def notes(setting: str, scenario: Scenario) -> Iterator[str]:
    if setting == "steepness":
        whose = "your" if scenario.positions else "the example"
        factors = SETTINGS["positions"].kind.write(scenario.positions or EXAMPLE_POSITIONS["Moderate"])
        yield (
            f"A steepness of 0 makes all positions equally good, 1 gives {whose} factors ({factors}), and 2 squares "
            "each factor's ratio to the top one."
        )


def sweep(selection: Selection, scenario: Scenario, setting: str, values: tuple[float, ...], run: Run) -> Sweep:
    names = [mechanism.name for mechanism in scenario.parsed if mechanism.rule.family in ("monotone", "optimal")]
    if not names:
        raise RichadsError("A sweep needs a mechanism with prices that can be replayed.")
    scenarios = [_at(scenario, name, setting, value) for name in names for value in (None, *values)]
    totals, weight, in_force = selection.total(run, _sweep_piece, scenarios, most=3000)
    if not weight:
        raise RichadsError(f"No auction is left to sweep: each has a weight of 0, or is {TOO_MUCH_WORK} at some value.")
    welfare, revenue = totals.T / weight
    no_worse = (welfare >= welfare[:, None] * (1 - 1e-9)) & (revenue >= revenue[:, None] * (1 - 1e-9))
    points: dict[str, Any] = {"mechanism": np.repeat(names, 1 + len(values)), "value": [None, *values] * len(names)}
    points |= {"welfare": welfare, "revenue": revenue, "on_frontier": ~(no_worse & ~no_worse.T).any(axis=1)}
    return Sweep(pl.DataFrame(points), in_force)


def _sweep_piece(scenarios: list[Scenario], piece: Piece) -> tuple[Floats, float, frozenset[str]]:
    """Totals by [scenario, welfare or revenue], and the auctions' weight."""
    replays = [Replay(piece, scenario) for scenario in scenarios]
    sides = [advertiser_totals.welfare_and_revenue(replay) for replay in replays]
    solved = advertiser_totals.solved_by_all(sides)
    weights = replays[0].weights[solved]
    return np.array(sides)[:, :, solved] @ weights, weights.sum(), add_up(each.batch.in_force for each in replays)
