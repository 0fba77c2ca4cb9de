"""What a what-if's figures say, in sentences that claim no more than they do."""

from collections.abc import Mapping

import polars as pl

from richads.analysis.result import Units
from richads.analysis.what_if.forecast import WhatIf
from richads.formatting import counted, listed, percent

CONDITIONS = {
    "none": "if nobody reacts",
    "return": "if advertisers keep their return",
    "spend": "if advertisers spend no more",
}
MEANINGS = {
    "none": "bids as logged, as in the first hours",
    "return": "the same spend ÷ value, as automated bidding aims for",
    "spend": "as under budgets: bids fall, but never rise",
}
ASSUMPTIONS = (
    "A replay reads logged bids as true values, and keeps them unless a reaction is named. An ad's ctr does not depend "
    "on its neighbours, nor on its place unless position factors are given."
)

LARGE_CHANGE = 0.1

Results = Mapping[str, WhatIf]  # by reaction


def sign(result: WhatIf, metric: str) -> int:
    """0 unless the change is clear of both chance and the reaction's own miss."""
    relative = result.relative(metric)
    if relative.value is None:
        return result.change(metric).sign
    return relative.sign if abs(relative.value) > result.miss else 0


def signs_differ(results: Results, metric: str) -> bool:
    return {1, -1} <= {sign(result, metric) for result in results.values()}


def finding(result: WhatIf) -> str:
    """Under one reaction."""
    effects = " and ".join(_effect(result, metric, metric) for metric in ("revenue", "welfare"))
    return f"On {counted(result.auctions)}, the variant {effects}, {CONDITIONS[result.reaction]}."


def agreement(results: Results, metric: str = "revenue") -> str:
    """One sentence: whether the reactions agree on the sign, and what each gives."""
    if all(result.change(metric).value == 0 for result in results.values()):
        return f"The variant leaves {metric} unchanged under every reaction."
    signs = {sign(result, metric) for result in results.values()}
    relative = {name: result.relative(metric).value for name, result in results.items()}
    if signs == {0} and None not in relative.values():
        sizes = (f"{percent(value, signed=True)} {CONDITIONS[name]}" for name, value in relative.items())
        return f"No reaction gives a clear sign: the variant changes {metric} by {listed(sizes, ', and ')}."
    if {1, -1} <= signs:
        opening = "The reactions disagree on the sign"
    elif 0 not in signs:
        opening = "The reactions agree on the sign"
    else:
        opening = "No reaction gives a clear sign" if signs == {0} else "The sign is clear under some reactions only"
    effects = (
        f"{_effect(result, metric, 'it' if number else metric)} {CONDITIONS[name]}"
        for number, (name, result) in enumerate(results.items())
    )
    return f"{opening}: the variant {listed(effects, ', and ')}."


def advice(results: Results) -> str:
    """What revenue, under all three reactions, says about a launch."""
    settled = all(result.settled for result in results.values())
    return _advice(results) + ("" if settled else " This is rough, as a reaction did not settle.")


def _advice(results: Results) -> str:
    if any(result.change("revenue").low is None for result in results.values()):
        return "Too few auctions to decide on."
    none, kept_return, kept_spend = signs = [sign(results[name], "revenue") for name in ("none", "return", "spend")]
    if 1 not in signs:
        if -1 not in signs:
            return "Revenue does not decide between them: no reaction shows a clear change in it."
        extent = "under some reactions, and clearly gains under none" if 0 in signs else "under every reaction"
        return f"Keep the baseline: the variant loses revenue {extent}."
    if kept_return > 0 and (none > 0 or -1 not in signs):
        unless = ", unless budgets hold most advertisers' spend" if kept_spend < 0 else ""
        return f"The variant is worth launching for revenue{unless}."
    if none > 0 and kept_return <= 0:
        fate = "turns into a loss" if kept_return < 0 else "is no longer clear"
        return f"Keep the baseline for now: the variant's gain in revenue {fate} once advertisers keep their return."
    return "Test before launching: the variant gains or loses revenue, depending on how advertisers react."


def earnings(results: Results, units: Units) -> str:
    """The range of the change in revenue over the reactions, in money."""
    values = ((result.change("revenue").value, name) for name, result in results.items())
    if not (changes := [(value, name) for value, name in values if value is not None]):
        return "There is no revenue to compare."
    (low, worst), (high, best) = min(changes), max(changes)
    baseline = f"Against the baseline's {units.total(results[best].row('revenue')['baseline'])} {units.period}"

    def size(change: float) -> str:  # in words, since a line may break after a minus sign
        return f"a {'gain' if change > 0 else 'loss'} of {units.total(abs(change))}" if change else "no change"

    if low == high:
        return f"{baseline}: {size(low)}."
    return f"{baseline}: from {size(low)} {CONDITIONS[worst]}, to {size(high)} {CONDITIONS[best]}."


def side_effects(results: Results) -> str:
    """Revenue is not all that a launch is judged by. Empty unless the page itself changes much."""
    shown = results["none"].relative("ads_shown").value or 0
    if abs(shown) < LARGE_CHANGE:
        return ""
    return f"The variant also shows {abs(shown):.0%} {'more' if shown > 0 else 'fewer'} ads, if nobody reacts."


def all_changes(results: Results) -> pl.DataFrame:
    return pl.concat(each.changes.select(pl.lit(name).alias("reaction"), pl.all()) for name, each in results.items())


def describe_rounds(results: Results) -> str:
    searches = [
        f"their {name} by {result.miss:.1%} after {counted(result.rounds, 'round')}"
        for name, result in results.items()
        if result.rounds
    ]
    return f"On average, advertisers still miss {', and '.join(searches)}." if searches else ""


def _effect(result: WhatIf, metric: str, subject: str) -> str:
    change, relative = result.change(metric).value, result.relative(metric).value
    if not change:
        return f"leaves {subject} unchanged" if change == 0 else f"has no {metric} to compare"
    if relative is None:
        return f"raises {subject} from nothing"
    if not sign(result, metric):
        return f"makes no clear change to {subject} ({percent(relative, signed=True)})"
    return f"{'raises' if relative > 0 else 'lowers'} {subject} by {percent(abs(relative))}"
