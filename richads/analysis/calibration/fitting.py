"""The rule, power, payment, settings and fee that reproduce most logged auctions, and what to say of them."""

import datetime
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import polars as pl

from richads.analysis.calibration import charges, formulas, periods
from richads.analysis.calibration.evidence import SEARCHED, Evidence, Guess, gather, itemised
from richads.analysis.calibration.matching import (
    GOOD_MATCH,
    calibrate,
    is_poor,
    prices_match,
    reproduces,
    unconfirmed_positions,
    why_no_ad_is_shown,
)
from richads.analysis.calibration.search import NoFit as NoFit
from richads.analysis.calibration.search import best_guess
from richads.analysis.result import differences
from richads.eligibility import NO_CAP, NO_LIMIT
from richads.formatting import counted, listed, written
from richads.logs.model import SETTING_COLUMNS
from richads.mechanisms import catalog
from richads.mechanisms.catalog import PAYMENTS, PRODUCTION
from richads.replay import logged
from richads.replay.scenario import Scenario
from richads.replay.selection import HELD_OUT, Selection
from richads.settings import SETTINGS
from richads.util import cache
from richads.util.threads import Run

RUNNERS_UP, MOST_NAMED = 4, 4
SHARED_SETTINGS = "Every mechanism here runs under those settings."
_NOT_WORTH_SAYING = ("max_ads", NO_CAP), ("min_score", 0)
POOR_FIT = (
    "The best fit is a poor match, so forecasts that start from it are unreliable. Give your ranking formula "
    "(--score), and check that the log has the losers' bids, and that any space limit, cap or reserve that varies is "
    "mapped to its column. You can also use a filter to fit one kind of traffic at a time."
)


class Changed(NamedTuple):
    """Production did, on this day."""

    day: datetime.date
    what: str

    def __str__(self) -> str:
        return f"Production changed on {self.day}: {self.what}. Only the auctions since then are used."


class Found(NamedTuple):
    """On the half that chooses."""

    selection: Selection  # if production changed, only the latest period
    scenario: Scenario  # with the one mechanism, and the settings that the log does not give
    fee: float
    settings: dict[str, Any]  # all of SETTING_COLUMNS; None for none, and where the log's own differ among auctions
    fitted: tuple[str, ...]  # the settings that were searched for; the increment and the score only if there is one
    chosen_on: int
    equals: tuple[Scenario, ...]  # which do just as well
    runners_up: tuple[str, ...]
    changed: Changed | None = None

    @property
    def charged(self) -> periods.Charged:
        return self.scenario, self.fee

    @property
    def as_production(self) -> Scenario:
        """Under that name."""
        return self.scenario.with_mechanisms(self.scenario.parsed[0].as_production.name)

    @property
    def equally_good(self) -> list[str]:
        """Other mechanisms."""
        return [each.mechanisms[0] for each in self.equals if each.mechanisms != self.scenario.mechanisms]


class Fit(NamedTuple):
    found: Found
    measured_on: int
    table: pl.DataFrame  # as Calibration.mechanisms, on the other half: the fit, then the runners-up at its settings

    @property
    def match(self) -> dict[str, Any]:
        return self.table.row(0, named=True)

    def as_dict(self) -> dict[str, Any]:
        best, *others = self.table.drop("over_budget").to_dicts()
        found = self.found
        values = {**found.settings, "increment": found.scenario.increment or 0.0, "fee": found.fee}
        values |= {"score": found.scenario.score, "min_score": found.scenario.min_score}
        values |= {"positions": found.scenario.positions or None}
        more = {"fitted": found.fitted, "chosen_on": found.chosen_on, "measured_on": self.measured_on}
        more |= {"equally_good": tuple(found.equally_good), "runners_up": others}
        changed_on = found.changed and found.changed.day.isoformat()
        return {"mechanism": best["mechanism"], **values, **best, **more, "changed_on": changed_on}


def free_settings(selection: Selection, scenario: Scenario) -> tuple[str, ...]:
    known = {*scenario.given, *filter(selection.log.has, SETTING_COLUMNS)}
    free = (name for name in SEARCHED if name not in known)
    return tuple(name for name in free if name != "reserve" or not scenario.reserves)


def fit(selection: Selection, scenario: Scenario, fee: float | None, run: Run) -> Fit:
    found = search(selection, scenario, fee, run)
    compared = found.scenario.with_mechanisms(*found.scenario.mechanisms, *found.runners_up)
    measured = calibrate(found.selection, compared, found.fee, run, HELD_OUT)
    return Fit(found, measured.auctions, measured.mechanisms)


def search(selection: Selection, scenario: Scenario, fee: float | None, run: Run) -> Found:
    """The scenario's settings, the log's, and a fee that is given are kept. The scenario's mechanisms play no part."""
    logged.require_outcomes(selection.log)
    arguments = selection, replace(scenario, mechanisms=("vcg",), edits=()), fee
    return cache.recall((search, *arguments), lambda: _of_the_latest_period(*arguments, run))


def _of_the_latest_period(selection: Selection, scenario: Scenario, fee: float | None, run: Run) -> Found:
    def among(period: Callable[..., Selection], day: datetime.date) -> Found:
        return _of_one_period(period(found.selection, day, scenario.seed, run), scenario, fee, run)

    found = _of_one_period(selection, scenario, fee, run)
    while guess := periods.likeliest_day(found.selection, found.charged, run):
        try:
            early, late = among(periods.before, guess), among(periods.since, guess)
            if not (day := periods.day_between(found.selection, early.charged, late.charged, run)):
                break
            late = late if day == guess else among(periods.since, day)
        except NoFit:  # one of the periods has no valid outcomes
            break
        facts = list(differences(selection.log, early.scenario, late.scenario))
        if early.fee != late.fee:
            facts.append(f"a fee of {written(100 * late.fee, 4)}% in place of {written(100 * early.fee, 4)}%")
        found = late._replace(changed=Changed(day, "; ".join(facts)))
    return found


def _of_one_period(selection: Selection, scenario: Scenario, fee: float | None, run: Run) -> Found:
    seen, score = formulas.gather_with_scores(selection, scenario, fee, run)
    if not (seen.record.shown & (seen.batch.ctr > 0)).any():
        raise NoFit(f"There is nothing to fit. {why_no_ad_is_shown(selection, run)}")
    searching, best = best_guess(seen, free_settings(selection, scenario), bool(scenario.score))
    rivals, (increment, fee) = searching.rivals(best), searching.evidence.score(best).charges
    equals = searching.equals(best, rivals)
    runners_up = tuple(guess.mechanism.name for guess in rivals if guess not in equals)[:RUNNERS_UP]
    beside = {"increment": increment, "score": best.mechanism.rule.takes_score and not scenario.score and score}
    found: dict[str, Any] = {name: value for name, value in beside.items() if value}

    def scenario_of(guess: Guess) -> Scenario:
        values = {name: getattr(guess, name) for name in searching.free}
        values = {name: value for name, value in values.items() if (name, value) not in _NOT_WORTH_SAYING}
        return replace(scenario, mechanisms=(guess.mechanism.name,), **values, **found)

    return Found(
        selection=selection,
        scenario=scenario_of(best),
        fee=fee,
        settings=_settings(seen, scenario_of(best)),
        fitted=(*searching.free, *found),
        chosen_on=searching.evidence.count,
        equals=tuple(map(scenario_of, equals)),
        runners_up=runners_up,
    )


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
    lifted = ("max_ads", NO_CAP), ("space_limit", NO_LIMIT)
    return {name: None if (name, value) in lifted else value for name, value in settings.items()}


def _described(fit: Found) -> str:
    facts = []
    for setting in (SETTINGS[name] for name in ("min_score", "max_ads", "reserve", "space_limit", "increment")):
        value = fit.scenario.in_use.get(setting.name)
        if value is not None and value != setting.default:
            article = "an" if setting.name == "increment" else "a"
            facts.append(f"{article} {setting.noun} of {written(value, 4 if setting.in_bid_unit else 6)}")
    facts += [f"a fee of {written(100 * fit.fee, 4)}%"] * bool(fit.fee)
    mechanism, score = fit.scenario.parsed[0], fit.scenario.in_use.get("score")
    rule = f"a ranking by {score} at {PAYMENTS[mechanism.payment or '']}" if score else mechanism.in_a_sentence
    return rule + (f", with {listed(facts)}" if facts else "")


def fit_warnings(fit: Fit) -> Iterator[str]:
    if is_poor(fit.match):
        yield POOR_FIT


def finding(fit: Fit) -> list[str]:
    """How well it matches; and then, as details, what it is, its prices and since when it has run."""
    match = reproduces(f"The replay of {PRODUCTION.label}", fit.match, "held-out auctions")
    return [
        match,
        f"It is {_described(fit.found)}.",
        *prices_match(fit.match),
        *map(str, filter(None, [fit.found.changed])),
    ]


def fit_notes(fit: Fit) -> Iterator[str]:
    found = fit.found
    yield f"The fit was chosen on {counted(found.chosen_on)} and measured on {fit.measured_on:,} held-out ones."
    if found.fee:
        yield "Replayed prices are compared after the fee. Amounts in comparisons and what-ifs are before it."
    yield from unconfirmed_positions(found.selection.log, found.scenario)
    if equals := [catalog.parse(name).in_a_sentence for name in found.equally_good]:
        more = [f"{len(equals) - MOST_NAMED} more"] * (len(equals) > MOST_NAMED)
        named = listed([*equals[:MOST_NAMED], *more])
        yield f"These fit the log as well as the best match, and are not in the table: {named}."
    if any(name in found.fitted and found.settings[name] for name in ("reserve", "space_limit")):
        yield (
            "A fitted reserve is estimated from the lowest prices, and a fitted space limit from the fullest pages. If "
            "you know the real values, set them."
        )
