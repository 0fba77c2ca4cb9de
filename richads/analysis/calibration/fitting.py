"""The rule, power, payment, settings and fee that reproduce most logged auctions, and what to say of them."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import polars as pl

from richads.analysis.calibration import charges
from richads.analysis.calibration.evidence import Evidence, gather, itemised
from richads.analysis.calibration.matching import (
    GOOD_MATCH,
    UNCONFIRMED_POSITIONS,
    calibrate,
    is_poor,
    prices_match,
    reproduces,
)
from richads.analysis.calibration.search import Search
from richads.eligibility import NO_CAP
from richads.formatting import counted, listed, written
from richads.logs.model import SETTING_COLUMNS
from richads.mechanisms import catalog
from richads.replay import logged
from richads.replay.scenario import Scenario
from richads.replay.selection import HELD_OUT, Selection
from richads.settings import SETTINGS
from richads.util.threads import Run

RUNNERS_UP, MOST_NAMED = 4, 4
POOR_FIT = (
    "The best fit is a poor match, so forecasts that start from it are unreliable. Check that the log has the losers' "
    "bids, and that any space limit, cap or reserve that varies by auction is mapped to its column. You can also use a "
    "filter to fit one kind of traffic at a time."
)


class Fit(NamedTuple):
    scenario: Scenario  # with the one mechanism, and the settings that the log does not give
    settings: dict[str, Any]  # all of SETTING_COLUMNS; None for no cap, and where the log's own differ among auctions
    fitted: tuple[str, ...]  # the settings that were searched for; the increment only if there is one
    chosen_on: int
    measured_on: int
    table: pl.DataFrame  # as Calibration.mechanisms, on the other half: the fit, then the runners-up at its settings
    equally_good: tuple[str, ...]  # on the half that chose
    fee: float

    @property
    def match(self) -> dict[str, Any]:
        return self.table.row(0, named=True)

    def as_dict(self) -> dict[str, Any]:
        best, *others = self.table.drop("over_budget").to_dicts()
        found = {**self.settings, "increment": self.scenario.increment or 0.0, "fee": self.fee}
        more = {name: getattr(self, name) for name in ("fitted", "chosen_on", "measured_on", "equally_good")}
        return {"mechanism": best["mechanism"], **found, **best, **more, "runners_up": others}


def free_settings(selection: Selection, scenario: Scenario) -> tuple[str, ...]:
    free = (name for name in SETTING_COLUMNS if getattr(scenario, name) is None and not selection.log.has(name))
    return tuple(name for name in free if name != "reserve" or not scenario.reserves)


def fit(selection: Selection, scenario: Scenario, fee: float | None, run: Run) -> Fit:
    """The scenario's settings, the log's, and a fee that is given are kept. The scenario's mechanisms play no part."""
    logged.require_outcomes(selection.log)
    seen, free = gather(selection, scenario, fee, run), free_settings(selection, scenario)
    search = Search(seen, free)
    best, score = search.best(), search.evidence.score
    rivals, (increment, fee) = search.rivals(best), score(best).charges
    equals = [guess.mechanism.name for guess in rivals if score(guess) == score(best)]
    others = [guess.mechanism.name for guess in rivals if guess.mechanism.name not in equals][:RUNNERS_UP]
    found = {name: getattr(best, name) for name in free if name != "max_ads" or best.max_ads != NO_CAP}
    if increment:
        found, free = found | {"increment": increment}, (*free, "increment")
    scenario = replace(scenario, mechanisms=(best.mechanism.name,), edits=(), **found)
    measured = calibrate(selection, scenario.with_mechanisms(best.mechanism.name, *others), fee, run, HELD_OUT)
    halves = search.evidence.count, measured.auctions
    return Fit(scenario, _settings(seen, scenario), free, *halves, measured.mechanisms, tuple(equals), fee)


def fee_of(selection: Selection, scenario: Scenario, run: Run) -> float:
    """The share by which the logged prices fall short of its one mechanism's, if that holds ad by ad. Else 0."""
    as_it_is = replace(scenario, increment=scenario.increment or 0.0)  # so that no increment is sought
    seen, mechanism = gather(selection, as_it_is, None, run), scenario.parsed[0]
    prices = (seen.prices(seen.batch, mechanism, part) for part in itemised(seen.batch, mechanism))
    return max(charges.find(each, None, least_share=GOOD_MATCH).fee for each in prices)


def _settings(seen: Evidence, scenario: Scenario) -> dict[str, Any]:
    settings = {}
    for name in SETTING_COLUMNS:
        column = getattr(seen.batch, name)
        in_log = column[0].item() if (column == column[0]).all() else None
        settings[name] = in_log if getattr(scenario, name) is None else getattr(scenario, name)
    return settings | ({"max_ads": None} if settings["max_ads"] == NO_CAP else {})


def _described(fit: Fit) -> str:
    facts = []
    for setting in (SETTINGS[name] for name in ("max_ads", "reserve", "space_limit", "increment")):
        value = getattr(fit.scenario, setting.name)
        if value is not None and (value != setting.default or setting.name == "space_limit"):
            article = "an" if setting.name == "increment" else "a"
            facts.append(f"{article} {setting.noun} of {written(value, 4 if setting.in_bid_unit else 6)}")
    facts += [f"a fee of {written(100 * fit.fee, 4)}%"] * bool(fit.fee)
    return fit.scenario.parsed[0].in_a_sentence + (f" with {listed(facts)}" if facts else "")


def fit_warnings(fit: Fit) -> Iterator[str]:
    if is_poor(fit.match):
        yield POOR_FIT


def finding(fit: Fit) -> list[str]:
    """How well it matches; and then, as a detail, its prices."""
    return [reproduces(_described(fit), fit.match, "held-out auctions"), *prices_match(fit.match)]


def fit_notes(fit: Fit) -> Iterator[str]:
    yield f"The fit was chosen on {counted(fit.chosen_on)} and measured on {fit.measured_on:,} held-out ones."
    if fit.fee:
        yield "Replayed prices are compared after the fee. Amounts in comparisons and what-ifs are before it."
    if fit.scenario.parsed[0].payment == "next":
        yield UNCONFIRMED_POSITIONS
    if equals := [catalog.parse(name).in_a_sentence for name in fit.equally_good]:
        more = [f"{len(equals) - MOST_NAMED} more"] * (len(equals) > MOST_NAMED)
        named = listed([*equals[:MOST_NAMED], *more])
        yield f"These fit the log as well as the best match, and are not in the table: {named}."
    if "reserve" in fit.fitted or "space_limit" in fit.fitted:
        yield (
            "A fitted reserve is estimated from the lowest prices, and a fitted space limit from the fullest pages. If "
            "you know the real values, set them."
        )
