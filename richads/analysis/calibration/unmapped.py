"""Columns that are only sliced by, but would explain a fit's misses as the space limit, the cap or the reserve.

Their names play no part. A column that the logged pages respect, and often reach, joins a second search, and counts if
it then does clearly better on the held-out half.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from richads.analysis.calibration.evidence import Evidence, FromColumn, Score
from richads.analysis.calibration.fitting import free_settings
from richads.analysis.calibration.formulas import gather_with_scores
from richads.analysis.calibration.matching import NEARLY_ALWAYS, tolerance
from richads.analysis.calibration.search import best_guess
from richads.eligibility import NO_CAP, below_reserve, too_large
from richads.formatting import listed, percent
from richads.logs.model import BID_UNITS, FIELDS, SETTING_COLUMNS, Column
from richads.logs.options import UNITS
from richads.mechanisms.records import Floats
from richads.replay import logged
from richads.replay.scenario import Scenario
from richads.replay.selection import Selection
from richads.settings import SETTINGS
from richads.util.threads import Run

MOST_COLUMNS, MOST_TRIED = 100, 3  # that are looked at; and for each setting, searched with
LEAST_GAIN, LEAST_GAIN_AUCTIONS = 0.02, 5
OFTEN = 0.05  # of the pages reach a true limit, or come near it
ALWAYS = 0.98  # a column that equals what was paid or filled so often is an outcome, and no setting
_IN_WORDS = {"cents": "in cents", "micros": "in micros", "cpm": "as a CPM", "impression": "per impression"}


class Unmapped(NamedTuple):
    columns: tuple[FromColumn, ...]
    finding: str
    flags: tuple[str, ...]  # that read the log's files so

    def as_dict(self) -> dict[str, Any]:
        rows = [{"field": each.setting, "column": each.column, "unit": each.unit or None} for each in self.columns]
        return {"unmapped_columns": rows}


NONE_FOUND = Unmapped((), "", ())


def find(selection: Selection, scenario: Scenario, fee: float | None, run: Run) -> Unmapped:
    """For the same arguments as a fit."""
    logged.require_outcomes(selection.log)
    log, free = selection.log, free_settings(selection, scenario)
    settings, keeps_the_score = [name for name in free if name in SETTING_COLUMNS], bool(scenario.score)
    taken = {*FIELDS, *log.outcome_columns}
    columns = [each for each in log.columns if each.kind == "number" and each.name not in taken]
    if not settings or not (columns := columns[:MOST_COLUMNS]):
        return NONE_FOUND
    seen, _ = gather_with_scores(selection, scenario, fee, run, [each.name for each in columns])
    if not (tried := [each for setting in settings for each in _likeliest(seen, setting, columns, log.bid_unit)]):
        return NONE_FOUND
    _, best = best_guess(seen, free, keeps_the_score, tried)
    if not any(each in best for each in tried):
        return NONE_FOUND
    (_, plain), held_out = best_guess(seen, free, keeps_the_score), seen.only(~seen.chooses)
    before, after = held_out.score(plain), held_out.score(best)
    least = max(LEAST_GAIN, LEAST_GAIN_AUCTIONS / held_out.count)

    def helps(setting: str) -> bool:
        return _gain(held_out.score(best._replace(**{setting: getattr(plain, setting)})), after) >= least

    found = tuple(each for each in tried if each in best and helps(each.setting))
    if not found or _gain(before, after) < least:
        return NONE_FOUND
    sources = dict(log.sources)
    flags = [("--map", f"{each.setting}={sources.get(each.column, each.column)}") for each in found]
    flags += [("--unit", f"{each.setting}={each.unit}") for each in found if each.unit]
    return Unmapped(found, _finding(found, before, after, log.bid_unit), tuple(word for pair in flags for word in pair))


def _gain(before: Score, after: Score) -> float:
    """In the ads shown; or in prices, if that costs no ads to speak of."""
    ads = after.same_ads - before.same_ads
    return max(ads, after.same_prices - before.same_prices) if ads > -LEAST_GAIN else ads


def _likeliest(seen: Evidence, setting: str, columns: list[Column], bid_unit: str) -> list[FromColumn]:
    names = [each.name for each in columns if each.per_auction or setting == "reserve"]
    units = list(_units_of_a_reserve(bid_unit)) if setting == "reserve" else [("", 1.0)]
    sources = (FromColumn(setting, name, *unit) for name in names for unit in units)
    reached = {each: _reached(seen, setting, seen.values(each)) for each in sources}
    return sorted((each for each in reached if reached[each] >= OFTEN), key=lambda each: -reached[each])[:MOST_TRIED]


def _units_of_a_reserve(bid_unit: str) -> Iterator[tuple[str, float]]:
    """With their factors. A floor for an impression cannot be turned into one per click."""
    others = [name for name in BID_UNITS if "click" not in (name, bid_unit) and name != bid_unit]
    for unit in [bid_unit, *others]:
        for money, shift in UNITS["reserve"].items():
            factor = 10.0**shift * BID_UNITS[unit].scale / BID_UNITS[bid_unit].scale
            yield money if unit == "click" else f"{unit},{money}", factor


def _reached(seen: Evidence, setting: str, values: Floats) -> float:
    """The share of the logged pages that come near these values. 0 if they could not be that setting."""
    batch, record, starts = seen.batch, seen.record, seen.batch.start[:-1]
    filled, is_outcome = record.ads_shown > 0, np.zeros(seen.count, bool)
    if setting == "space_limit":
        used = np.add.reduceat(batch.space * record.shown, starts)
        valid, broken, near = values > 0, too_large(used, values), used > 0.8 * values
        is_outcome = np.isclose(used, values)
    elif setting == "max_ads":
        valid = (values >= 1) & (values <= NO_CAP) & (values == np.floor(values))
        broken, near = record.ads_shown > values, record.ads_shown == values
    else:
        bid, price = (np.where(record.shown, each, np.nan) for each in (batch.own_bids, record.price))
        at_it = np.abs(price - values) <= tolerance(price, seen.known.step)
        broken, near, is_outcome = map(
            batch.any_row, (below_reserve(bid, values), np.fmin(bid, price) < 1.5 * values, at_it)
        )
        valid = values >= 0
    if not valid.all() or not np.ptp(values) or not filled.any():
        return 0.0
    respected = (~broken[filled]).mean() >= NEARLY_ALWAYS and is_outcome[filled].mean() < ALWAYS
    return float(near[filled].mean()) * respected


def _finding(found: tuple[FromColumn, ...], before: Score, after: Score, bid_unit: str) -> str:
    def reading(source: FromColumn) -> str:
        units = [_IN_WORDS[word] for word in source.unit.split(",") if word in _IN_WORDS and word != bid_unit]
        return f"“{source.column}” as the {SETTINGS[source.setting].noun}" + f" ({', '.join(units)})" * bool(units)

    by_ads = after.same_ads - before.same_ads >= LEAST_GAIN
    old, new = (percent(each.same_ads if by_ads else each.same_prices, decimals=0) for each in (before, after))
    return (
        f"With the column{'s' * (len(found) > 1)} {listed(map(reading, found))}, a fit reproduces the "
        f"{'ads shown' if by_ads else 'ads and their prices'} in {new} of sampled auctions, up from {old}."
    )
