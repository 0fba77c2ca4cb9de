"""The advice on a what-if: a pure function of the lasting reactions' changes in revenue, and of the warnings."""

import math
from collections.abc import Iterable, Mapping
from typing import Literal, NamedTuple

from richads.formatting import capitalised, listed, percent
from richads.settings import EXAMPLE_POSITIONS, SETTINGS

Verdict = Literal["unknown", "neutral", "launch", "keep", "depends"]

EXAMPLE_CURVE = EXAMPLE_POSITIONS["Moderate"]
NEGLIGIBLE = 0.005  # a change the other way that is no larger does not stand in a verdict's way
# Why a verdict is withheld.
TOO_FEW = "there are too few auctions for a confidence interval"
NO_VALUES = "the bids do not reveal values"
NOT_PRODUCTION = "the baseline does not reproduce production"
LACKS_BIDS = "the log seems to lack bids that the variant would let in"
LACKS_RESERVE = "the log seems to have a reserve that the baseline lacks"
# What advertisers do under each reaction, and what their spend does.
_BEHAVIOURS = {
    "profit": ("seek profit", "seeks profit"),
    "return": ("bid to a target ROAS", "bids to a target ROAS"),
    "spend": ("spend no more", ""),
    "budget": ("pace to their budgets", "is paced to budgets"),
}
CONDITIONS = {"none": "if nobody reacts"} | {name: f"if advertisers {does}" for name, (does, _) in _BEHAVIOURS.items()}
_SHARES = {
    "a tenth": 1 / 10, "a fifth": 1 / 5, "a quarter": 1 / 4, "a third": 1 / 3, "two fifths": 2 / 5, "half": 1 / 2,
    "three fifths": 3 / 5, "two thirds": 2 / 3, "three quarters": 3 / 4, "four fifths": 4 / 5, "nine tenths": 9 / 10,
}  # fmt: skip
_HEADLINES = {
    "launch": "Launch the variant.",
    "keep": "Keep the baseline.",
    "neutral": "Revenue does not decide between them.",
}
_NEXT_STEPS = {
    "launch": "Roll it out in stages. Bids take time to adapt, so watch revenue and the losers beyond the first days.",
    "keep": "Drop this variant, or try a smaller change.",
    "neutral": "Decide on other grounds, such as welfare and who is hurt, or try a larger change.",
}
_REMEDIES = {
    TOO_FEW: "Widen the slice, or import more auctions.",
    NO_VALUES: "If you know the position factors, or how your advertisers bid, give them.",
    NOT_PRODUCTION: "Find the closest baseline on the Production page, which also shows where it fails.",
    LACKS_BIDS: "Import a log that also has the bids which were turned away.",
    LACKS_RESERVE: "Give the baseline today's reserve.",
}
_HOW_TO_FIND_OUT = (
    "Run a test that is split by market, to see the reaction. A split of traffic shows only the first hours, since "
    "advertisers bid alike in both arms."
)
_MEASURE_POSITIONS = (
    "Measure how much less attention each lower place gets, and give that as position factors. For next to no "
    "difference, give 1, 0.99."
)
_Z_FOR_POWER = 1.959964 + 0.841621  # a two-sided test at 5%, with 80% power
TEST_SHARE = 0.1
DAYS_A_MONTH = 365.25 / 12


class Change(NamedTuple):
    relative: float | None  # infinite for a gain from nothing; None if there is no figure
    sign: int  # 0 unless it is clear


Changes = Mapping[str, Change]  # in revenue, by reaction


class Evidence(NamedTuple):
    changes: Changes  # under each lasting reaction, or the one that the user picked
    obstacles: tuple[str, ...] = ()  # to any verdict
    with_curve: Changes | None = None  # the same under EXAMPLE_CURVE, where unknown position factors could matter
    others: Changes | None = None  # if the user picked one: under the other lasting reactions that have a figure
    settled: bool = True
    test: str = ""  # from `describe_test`


class Advice(NamedTuple):
    verdict: Verdict
    headline: str
    reasons: str
    next_step: str
    weighed: tuple[str, ...]  # the reactions that it rests on
    obstacles: tuple[str, ...] = ()  # why there is no verdict

    @property
    def text(self) -> str:
        return " ".join(filter(None, [self.headline, self.reasons, self.next_step]))


def advise(evidence: Evidence) -> Advice:
    changes, verdict = evidence.changes, verdict_on(evidence.changes)
    reasons = [describe("revenue", changes)]
    if obstacles := evidence.obstacles or (NO_VALUES,) * (verdict == "unknown"):
        verdict, headline, reasons = "unknown", f"No verdict: {listed(obstacles, ', and ')}.", []
        next_step = " ".join(_REMEDIES[each] for each in obstacles)
    elif verdict == "depends":
        headline, next_step = f"It depends on how advertisers bid. {_tipping_point(changes)}", _HOW_TO_FIND_OUT
    elif verdict != "neutral" and evidence.with_curve is not None and verdict_on(evidence.with_curve) != verdict:
        verdict, headline = "depends", "It depends on the position factors, which are not given."
        curve = f"with the example factors {SETTINGS['positions'].kind.write(EXAMPLE_CURVE)}, it"
        reasons = [describe("with all places alike, revenue", changes), describe(curve, evidence.with_curve)]
        next_step = f"{_MEASURE_POSITIONS} {_HOW_TO_FIND_OUT}"
    else:
        headline, next_step = _HEADLINES[verdict], _NEXT_STEPS[verdict]
    if evidence.others is not None:
        reasons += [f"This rests on your word that advertisers {_BEHAVIOURS[name][0]}." for name in changes]
        if verdict in ("launch", "keep") and verdict_on(everyones := {**changes, **evidence.others}) == "depends":
            reasons.append(f"If not all do, it depends. {_tipping_point(everyones)}")
    if not evidence.settled and verdict != "unknown":
        reasons.append("It is rough, as a reaction did not settle.")
    if verdict == "depends":
        next_step = f"{next_step} {evidence.test}".rstrip()
    return Advice(verdict, headline, " ".join(reasons), next_step, tuple(changes), obstacles)


def verdict_on(changes: Changes) -> Verdict:
    """By the figures alone."""
    if any(change.relative is None for change in changes.values()):
        return "unknown"
    if not any(change.sign for change in changes.values()):
        return "neutral"
    sides = [
        side
        for side in (1, -1)
        if any(change.sign == side for change in changes.values())
        and not any(-side * (change.relative or 0) > NEGLIGIBLE for change in changes.values())
    ]
    return "launch" if sides == [1] else "keep" if sides == [-1] else "depends"


def describe(subject: str, changes: Changes) -> str:
    """As in: Revenue rises by 5% if advertisers seek profit, and falls by 2% if they bid to a target ROAS."""
    conditions = [CONDITIONS[name] for name in changes]
    conditions[1:] = [each.replace("advertisers", "they") for each in conditions[1:]]
    effects: Iterable[str] = map("{} {}".format, map(effect, changes.values()), conditions)
    if all(change.relative == 0 for change in changes.values()) and len(changes) > 1:
        effects = ["stays the same under each reaction"]
    return f"{capitalised(subject)} {listed(effects, ', and ')}."


def effect(change: Change) -> str:
    if not change.relative:
        return "has no figure" if change.relative is None else "stays the same"
    if math.isinf(change.relative):
        return "rises from nothing"
    if not change.sign:
        return f"shows no clear change ({percent(change.relative, signed=True)})"
    return f"{'rises' if change.sign > 0 else 'falls'} by {percent(abs(change.relative))}"


def _tipping_point(changes: Changes) -> str:
    """Between the best reaction and the worst, as if each part of spend changed as the whole would."""
    sizes = {name: change.relative or 0 for name, change in changes.items()}
    best, worst = max(sizes, key=sizes.__getitem__), min(sizes, key=sizes.__getitem__)
    needed = -sizes[worst] / (sizes[best] - sizes[worst])
    pays, loses = "pays" if changes[best].sign else "may pay", "loses" if changes[worst].sign else "may lose"
    nearest = min(_SHARES, key=lambda words: abs(_SHARES[words] - needed))
    share = "even a little" if needed < 0.05 else "nearly all" if needed > 0.95 else f"more than about {nearest} of"
    helps, hurts = _BEHAVIOURS[best][1], _BEHAVIOURS[worst][1]
    return f"The variant {pays} if {share} spend {helps}; it {loses} if too much spend {hurts}."


def weeks_to_test(change: float, variances: tuple[float, float], auctions_a_month: float) -> int:
    """For TEST_SHARE of the traffic to show this change in revenue per auction, given its variance on each side."""
    auctions = _Z_FOR_POWER**2 * (variances[0] / (1 - TEST_SHARE) + variances[1] / TEST_SHARE) / change**2
    return max(math.ceil(auctions / auctions_a_month * DAYS_A_MONTH / 7), 1)


def describe_test(change: float, variances: tuple[float, float], auctions_a_month: float) -> str:
    """`change` is that of the first hours, or 0 if it is not clear."""
    if not change:
        return "Here the first hours bring no clear change in revenue, so a split of traffic would show little."
    weeks = weeks_to_test(change, variances, auctions_a_month)
    days = "over a year" if weeks > 52 else f"{7 * weeks} days (in whole weeks)"
    return f"A {TEST_SHARE:.0%} split of traffic needs {days} to detect the first hours' change with 80% power."
