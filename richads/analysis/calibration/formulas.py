"""The score formula that best explains the logged pages: bid × ctr^power × a column − a cost for each unit of space.

A shown ad must outrank every ad that could have stood in its place. Those pairs are known whatever the limit, the cap
and the prices, so the formula is found before them: it is the one that gets the fewest pairs in the wrong order.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from richads.analysis.calibration.evidence import Evidence, gather
from richads.eligibility import left_out
from richads.formatting import written
from richads.logs import slicing, sql
from richads.logs.model import FIELDS, Log, Part
from richads.mechanisms.batch import starts_advertiser, starts_of
from richads.mechanisms.records import Array, Floats
from richads.replay.formula import check_names
from richads.replay.scenario import Scenario
from richads.replay.selection import Selection
from richads.util.threads import Run

MOST_COLUMNS, MOST_PAIRS = 12, 100_000
HIGHEST_POWER, POWER_STEPS = 2, (0.25, 0.05, 0.01, 0.002)
_FOLLOWS_THE_BID = 0.5  # a correlation of logarithms, beyond which a column is more likely the score itself
_ROUNDING = 1e-9


class Formula(NamedTuple):
    power: float
    column: str = ""
    cost: float = 0.0

    def __str__(self) -> str:
        ctr = {0: "", 1: "ctr"}.get(self.power, f"pow(ctr, {written(self.power)})")  # type: ignore[call-overload]
        product = " * ".join(filter(None, ["bid", ctr, self.column and sql.as_typed(self.column)]))
        return product + (f" {'-' if self.cost > 0 else '+'} {written(abs(self.cost))} * space" if self.cost else "")

    @property
    def length(self) -> tuple[int, int]:
        """The shorter is the likelier, since real formulas have few terms and round numbers."""
        digits = (len(written(abs(each)).replace(".", "").strip("0")) for each in (self.power, self.cost))
        return bool(self.column) + bool(self.cost), sum(digits)

    def slope(self, seen: Evidence) -> Floats:
        slope = seen.batch.ctr**self.power
        return slope * seen.cells[self.column].to_numpy() if self.column else slope


def gather_with_scores(
    selection: Selection, scenario: Scenario, fee: float | None, run: Run, columns: Sequence[str] = ()
) -> tuple[Evidence, str]:
    """As `gather`, with the scores of the scenario's formula, or else of the likeliest. Also returns that."""
    if scenario.score:
        scored = scenario.with_mechanisms("by-score")
        check_names(scored, selection.log)
        return gather(selection, scored, fee, run, columns), scenario.score
    names = _complete_columns(selection.log, run)
    seen = gather(selection, scenario, fee, run, [*columns, *names])
    best = _likeliest(seen.only(seen.chooses), names)
    return seen.changed(slope=best.slope(seen), cost=best.cost * seen.batch.space), str(best)


def _complete_columns(log: Log, run: Run) -> list[str]:
    """Of numbers by ad. One empty or negative cell anywhere would stop a replay."""
    taken = {*FIELDS, *log.outcome_columns} - {"ctr" if log.bids.per_impression else ""}
    names = [
        each.name for each in log.columns if each.kind == "number" and not (each.per_auction or each.name in taken)
    ]
    sound = np.all(list(run(functools.partial(_are_complete, names), log.parts)), axis=0) if names else ()
    return [name for name, is_sound in zip(names, sound, strict=True) if is_sound][:MOST_COLUMNS]


def _are_complete(names: list[str], part: Part) -> list[bool]:
    return [bool((each.is_finite() & (each >= 0)).fill_null(False).all()) for each in slicing.read_rows(part, names)]


def _could_be_quality(seen: Evidence, name: str) -> bool:
    """An outcome, such as what was paid, is 0 for most losers."""
    cells, bids = seen.cells[name].to_numpy(), seen.batch.own_bids
    rows = (cells > 0) & (bids > 0)
    if (cells > 0).mean() < 0.9 or rows.sum() < 2 or not np.ptp(cells[rows]):
        return False
    return not np.ptp(bids[rows]) or np.corrcoef(np.log([cells[rows], bids[rows]]))[0, 1] < _FOLLOWS_THE_BID


def _likeliest(seen: Evidence, names: list[str]) -> Formula:
    plain = Formula(0 if seen.known.bids.per_impression else 1)
    if not seen.record.shown.any():
        return plain
    pairs, wrong = _pairs(seen), dict[Formula, int]()
    for column in "", *(name for name in names if _could_be_quality(seen, name)):
        own = _wrong_pairs(seen, pairs, plain._replace(column=column))
        for step in () if seen.known.bids.per_impression else POWER_STEPS:
            powers = np.round(min(own, key=own.__getitem__).power + step * np.arange(-4, 5), 3)
            for power in powers[(powers >= 0) & (powers <= HIGHEST_POWER)].tolist():
                own |= {} if Formula(power, column) in own else _wrong_pairs(seen, pairs, Formula(power, column))
        wrong |= own
    fewest = min(wrong.values())
    about_as_few = fewest and 1.05 * fewest + 2  # a log without noise leaves no room for luck
    return min((each for each in wrong if wrong[each] <= about_as_few), key=lambda each: (each.length, wrong[each]))


def _pairs(seen: Evidence) -> tuple[Array, Array]:
    """The rows of shown ads, and of ads that would have fitted there and whose advertiser was not shown before."""
    batch, position = seen.batch, np.where(seen.record.shown, seen.record.position, np.inf)
    winners = np.flatnonzero(seen.record.shown)
    sizes = np.diff(batch.start)[batch.auction_of(winners)]
    winners, sizes = (each[starts_of(sizes)[:-1] < MOST_PAIRS] for each in (winners, sizes))
    pair_starts, shown = starts_of(sizes)[:-1], np.repeat(winners, sizes)
    other = np.repeat(batch.start[batch.auction_of(winners)] - pair_starts, sizes) + np.arange(len(shown))

    is_lower = np.isfinite(position[other]) & (position[other] > position[shown])
    room = batch.space[shown] + np.repeat(np.add.reduceat(batch.space[other] * is_lower, pair_starts), sizes)
    first = starts_advertiser(batch.start, batch.advertiser)
    owner = np.cumsum(first) - 1
    waiting = np.minimum.reduceat(position, np.flatnonzero(first))[owner[other]] > position[shown]
    reserve = np.maximum(batch.reserve, batch.own_bids[seen.record.shown].min())  # the log may not give its own
    rivals = ~left_out(batch.own_bids[other], batch.ctr[other], batch.space[other], room, reserve[other])
    rivals &= (waiting | (owner[other] == owner[shown])) & (other != shown)
    return shown[rivals], other[rivals]


def _wrong_pairs(seen: Evidence, pairs: tuple[Array, Array], formula: Formula) -> dict[Formula, int]:
    """Their number without a cost, and at the best cost in more and more digits. Each pair bounds it on one side."""
    (shown, other), score, space = pairs, formula.slope(seen) * seen.batch.own_bids, seen.batch.space
    lead, larger = score[shown] * (1 + _ROUNDING) - score[other], space[shown] - space[other]
    at_most, at_least = (np.sort(lead[rows] / larger[rows]) for rows in (larger > 0, larger < 0))
    whatever_the_cost = int((lead[larger == 0] < 0).sum())

    def wrong_at(costs: Floats) -> Array:
        too_low = len(at_least) - np.searchsorted(at_least, costs, "right")
        return whatever_the_cost + np.searchsorted(at_most, costs) + too_low

    costs = [0.0]
    if len(at_most) and len(at_least):
        lowest = at_least[wrong_at(at_least).argmin()]
        middle = (lowest + at_most[min(np.searchsorted(at_most, lowest), len(at_most) - 1)]) / 2
        costs += [float(f"{middle:.{digits}g}") for digits in range(1, 5)]
    return {
        formula._replace(cost=cost): int(count) for cost, count in zip(costs, wrong_at(np.array(costs)), strict=True)
    }
