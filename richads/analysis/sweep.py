"""Replay a scenario at several values of one setting."""

import functools
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from richads.analysis.stats import intervals
from richads.analysis.stats.intervals import BUCKETS, Floats
from richads.analysis.what_if import totals_by_bucket
from richads.errors import RichadsError
from richads.replay import batches
from richads.replay.engine import AMOUNTS, Replay, check_scenario
from richads.replay.pieces import Piece, Selection, subsample
from richads.replay.scenario import Scenario
from richads.tasks import Run

SETTINGS = {"reserve": "Reserve", "space_limit": "Space limit", "max_ads": "Cap", "chance": "Mix probability"}
POINTS = 13
_AUCTIONS, _WELFARE, _REVENUE = range(3)  # rows of `totals_by_bucket`


class Sweep(NamedTuple):
    points: pl.DataFrame  # mechanism, value (None: as it is), mean welfare and revenue, and on_frontier
    best_reserves: pl.DataFrame  # empty unless the reserve was swept
    capped: bool


def usual_range(selection: Selection, scenario: Scenario, setting: str, run: Run) -> tuple[float, float]:
    if setting in ("max_ads", "chance"):
        return (1.0, 8.0) if setting == "max_ads" else (0.0, 1.0)
    found = [batches.prepare(piece, scenario).batch for piece in subsample(selection, 500, run).pieces()]
    if setting == "reserve":
        step = np.quantile(np.concatenate([batch.bid for batch in found]), 0.9) / (POINTS - 1)
        return 0.0, float(f"{float(f'{step:.1g}') * (POINTS - 1):.3g}") or 1.0  # in round steps
    limit = float(np.median(np.concatenate([batch.limit for batch in found])))
    return limit / 2, limit * 2


def grid(setting: str, low: float, high: float) -> tuple[float, ...]:
    if setting == "space_limit" and low <= 0:
        raise RichadsError("A sweep of the space limit must start above 0.")
    if not low < high:
        raise RichadsError("The sweep must end above where it starts.")
    points = np.linspace(max(low, 1) if setting == "max_ads" else low, high, POINTS)
    return tuple(dict.fromkeys(float(round(point) if setting == "max_ads" else f"{point:.4g}") for point in points))


def _at(scenario: Scenario, name: str, setting: str, value: float) -> Scenario:
    scenario = scenario.with_mechanisms(name)
    if setting != "chance":
        return replace(scenario, **{setting: value})  # type: ignore[arg-type]
    mechanism = scenario.parsed[0]
    return scenario.with_mechanisms(replace(mechanism, chance=value).name) if mechanism.rule.mix else scenario


def sweep(selection: Selection, scenario: Scenario, setting: str, values: tuple[float, ...], run: Run) -> Sweep:
    check_scenario(selection.log, scenario)
    names = [mechanism.name for mechanism in scenario.parsed if mechanism.priced]
    if not names:
        raise RichadsError("A sweep needs a mechanism with prices.")
    scenarios = [
        each
        for name in names
        for each in (scenario.with_mechanisms(name), *(_at(scenario, name, setting, value) for value in values))
    ]
    totals: Floats = np.zeros((len(scenarios), 1 + len(AMOUNTS), BUCKETS))
    capped = False
    for more, under_cap in run(functools.partial(_sweep_piece, scenarios), selection.pieces(3000)):
        totals, capped = totals + more, capped or under_cap
    totals = totals.reshape(len(names), 1 + len(values), -1, BUCKETS)
    auctions = int(totals[0, 0, _AUCTIONS].sum())
    if not auctions:
        raise RichadsError("Every auction was beyond the work budget somewhere in this sweep.")
    welfare, revenue = (totals[:, :, row].sum(axis=-1).ravel() / auctions for row in (_WELFARE, _REVENUE))
    no_worse = (welfare >= welfare[:, None] * (1 - 1e-9)) & (revenue >= revenue[:, None] * (1 - 1e-9))
    points: dict[str, Any] = {"mechanism": np.repeat(names, 1 + len(values)), "value": [None, *values] * len(names)}
    points |= {"welfare": welfare, "revenue": revenue, "on_frontier": ~(no_worse & ~no_worse.T).any(axis=1)}
    best = [_best_reserve(*each, values) for each in zip(names, totals, strict=True)] if setting == "reserve" else []
    return Sweep(
        pl.DataFrame(points),
        pl.DataFrame([row for row in best if row]).with_columns(pl.col(pl.Null).cast(pl.Float64)),
        capped,
    )


def _sweep_piece(scenarios: list[Scenario], piece: Piece) -> tuple[Floats, bool]:
    replays = [Replay(piece, scenario) for scenario in scenarios]
    return totals_by_bucket(replays)[0], any(replay.capped.any() for replay in replays)


def _best_reserve(name: str, totals: Floats, values: tuple[float, ...]) -> dict[str, object] | None:
    """Chosen on the even buckets and measured on the odd ones, so that the choice does not flatter the result.

    The present reserves are a candidate too, shown as None: a log's own may well beat any single value.
    """
    choosing, held_out = totals[:, :, ::2], totals[:, :, 1::2]
    if not choosing[0, _AUCTIONS].any() or not held_out[0, _AUCTIONS].any():
        return None
    best = int(np.argmax(choosing[:, _REVENUE].sum(axis=-1)))
    present, chosen = held_out[0], held_out[best]
    return {
        "mechanism": name,
        "reserve": values[best - 1] if best else None,
        "at_range_end": best == len(values) or (best == 1 and values[0] > 0),
        "held_out_auctions": int(present[_AUCTIONS].sum()),
        "revenue": intervals.ratio(chosen[_REVENUE], chosen[_AUCTIONS]).value,
        **intervals.ratio(chosen[_REVENUE] - present[_REVENUE], present[_REVENUE]).named("revenue_change"),
        "welfare_change": intervals.ratio(chosen[_WELFARE] - present[_WELFARE], present[_WELFARE]).value,
    }
