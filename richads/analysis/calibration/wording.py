"""The sentences about how well a replay reproduces production."""

from collections.abc import Iterator
from typing import Any

from richads.analysis.calibration.fitting import Fit
from richads.formatting import counted, listed, percent, written
from richads.mechanisms import catalog
from richads.replay.scenario import Scenario
from richads.settings import BEYOND_THE_PAPER, SETTINGS

GOOD_MATCH, REVENUE_WITHIN = 0.8, 0.05
MOST_NAMED = 4


def share(value: float) -> str:
    return percent(value, decimals=0)


def mechanism_with_settings(scenario: Scenario) -> str:
    mechanism = scenario.parsed[0]
    facts = [f"a power of {mechanism.number}"] if mechanism.power != 1 else []
    facts += [catalog.PAYMENTS[mechanism.payment]] if mechanism.payment else []
    for setting in (*BEYOND_THE_PAPER, SETTINGS["space_limit"]):
        value = getattr(scenario, setting.name)
        if setting.by_auction and value is not None and (value != setting.default or not setting.phrase):
            facts.append(f"a {setting.noun} of {written(value, 4 if setting.in_bid_unit else 6)}")
    return mechanism.rule.name + (f" with {listed(facts)}" if facts else "")


def reproduces(subject: str, row: dict[str, Any], auctions: str = "auctions") -> str:
    """For a row of Calibration.mechanisms."""
    if row["same_prices"] is None:
        return f"{subject} shows the logged ads in {share(row['same_ads'])} of {auctions}."
    revenue = "" if row["revenue_ratio"] is None else f", and earns {share(row['revenue_ratio'])} of their revenue"
    return f"{subject} reproduces {share(row['same_prices'])} of {auctions}{revenue}."


def is_poor(row: dict[str, Any]) -> bool:
    matched, revenue = row["same_ads"] if row["same_prices"] is None else row["same_prices"], row["revenue_ratio"]
    return matched < GOOD_MATCH or (revenue is not None and abs(revenue - 1) > REVENUE_WITHIN)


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
