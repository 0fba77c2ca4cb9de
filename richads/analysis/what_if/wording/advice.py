"""The advice on a what-if: a pure function of the long-run reactions' changes in revenue, and of the warnings."""

import math
from collections.abc import Iterable, Mapping
from typing import Literal, NamedTuple

from richads.formatting import capitalised, listed, percent
from richads.settings import EXAMPLE_POSITIONS, SETTINGS

Verdict = Literal["unknown", "neutral", "launch", "keep", "depends"]

EXAMPLE_CURVE = EXAMPLE_POSITIONS["Moderate"]
NEGLIGIBLE = 0.005  # a change in the opposite direction does not block a verdict unless it is larger
# Why a verdict is withheld.
TOO_FEW = "there are too few auctions for a confidence interval"
NO_VALUES = "advertisers' values cannot be inferred from their bids"
NOT_PRODUCTION = "the baseline does not reproduce production"
LACKS_BIDS = "the log seems to lack bids that would take part under the variant"
LACKS_RESERVE = "production seems to have a reserve that the baseline lacks"
# What advertisers do under each reaction.
_BEHAVIOURS = {
    "profit": "maximize profit",
    "return": "bid to a target ROAS",
    "spend": "pace to their current spend",
    "budget": "pace to their budgets",
}
CONDITIONS = {"none": "if bids stay unchanged"} | {name: f"if advertisers {does}" for name, does in _BEHAVIOURS.items()}
_SHARES = {
    "a tenth": 1 / 10, "a fifth": 1 / 5, "a quarter": 1 / 4, "a third": 1 / 3, "two fifths": 2 / 5, "half": 1 / 2,
    "three fifths": 3 / 5, "two thirds": 2 / 3, "three quarters": 3 / 4, "four fifths": 4 / 5, "nine tenths": 9 / 10,
}  # fmt: skip
_HEADLINES = {
    "launch": "Launch the variant.",
    "keep": "Keep the baseline.",
    "neutral": "Revenue does not change significantly.",
}
_NEXT_STEPS = {
    "launch": (
        "Roll it out in stages. Bids take time to adapt, so keep watching revenue, and the advertisers who lose, after "
        "the first days."
    ),
    "keep": "Drop this variant, or try a smaller change.",
    "neutral": "Decide on other grounds, such as welfare and who is hurt, or try a larger change.",
}
_REMEDIES = {
    TOO_FEW: "Widen the slice, or import more auctions.",
    NO_VALUES: "Set the position factors, or say how your advertisers bid, if you know either.",
    NOT_PRODUCTION: (
        "Use the Production page to find the baseline that matches production best, and to see where it does not."
    ),
    LACKS_BIDS: "Import a log that also has the bids that production filtered out.",
    LACKS_RESERVE: "Set the baseline's reserve to the one that production uses today.",
}
_HOW_TO_FIND_OUT = (
    "To see how advertisers react, run an A/B test that is split by market. A traffic split shows only the effect with "
    "bids unchanged, because advertisers bid the same in both arms."
)
_MEASURE_POSITIONS = (
    "Measure how much less attention each lower position gets, and enter that as position factors. If there is almost "
    "no difference, enter “1, 0.99”."
)
_Z_FOR_POWER = 1.959964 + 0.841621  # a two-sided test at 5%, with 80% power
TEST_SHARE = 0.1
DAYS_A_MONTH = 365.25 / 12


class Change(NamedTuple):
    relative: float | None  # infinite for a gain from nothing; None if there is no figure
    sign: int  # 0 unless it is significant


Changes = Mapping[str, Change]  # in revenue, by reaction


class Evidence(NamedTuple):
    changes: Changes  # under each long-run reaction, or the one that the user picked
    obstacles: tuple[str, ...] = ()  # to any verdict
    with_curve: Changes | None = None  # the same under EXAMPLE_CURVE, where unknown position factors could matter
    others: Changes | None = None  # if the user picked one: under the other long-run reactions that have a figure
    converged: bool = True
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
        headline, next_step = "It depends on how advertisers bid.", _HOW_TO_FIND_OUT
        reasons.append(_break_even(changes))
    elif verdict != "neutral" and evidence.with_curve is not None and verdict_on(evidence.with_curve) != verdict:
        verdict, headline = "depends", "It depends on the position factors, which are not set."
        curve = f"with the example factors {SETTINGS['positions'].kind.write(EXAMPLE_CURVE)}, it"
        reasons = [
            describe("if all positions are equally good, revenue", changes),
            describe(curve, evidence.with_curve),
        ]
        next_step = f"{_MEASURE_POSITIONS} {_HOW_TO_FIND_OUT}"
    else:
        headline, next_step = _HEADLINES[verdict], _NEXT_STEPS[verdict]
    if evidence.others is not None:
        reasons += [f"This assumes, as you specified, that advertisers {_BEHAVIOURS[name]}." for name in changes]
        if verdict in ("launch", "keep") and verdict_on(everyones := {**changes, **evidence.others}) == "depends":
            reasons.append(f"If only some do, the result can differ. {_break_even(everyones)}")
    if not evidence.converged and verdict != "unknown":
        reasons.append("These figures are rough, because the model of a reaction did not converge.")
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
    """As in: Revenue rises by 5% if advertisers maximize profit, and falls by 2% if they bid to a target ROAS."""
    conditions = [CONDITIONS[name] for name in changes]
    conditions[1:] = [each.replace("advertisers", "they") for each in conditions[1:]]
    effects: Iterable[str] = map("{} {}".format, map(effect, changes.values()), conditions)
    if all(change.relative == 0 for change in changes.values()) and len(changes) > 1:
        effects = ["stays the same under each reaction"]
    return f"{capitalised(subject)} {listed(effects, ', and ')}."


def effect(change: Change) -> str:
    if not change.relative:
        return "cannot be forecast" if change.relative is None else "stays the same"
    if math.isinf(change.relative):
        return "rises from zero"
    if not change.sign:
        return f"shows no significant change ({percent(change.relative, signed=True)})"
    return f"{'rises' if change.sign > 0 else 'falls'} by {percent(abs(change.relative))}"


def _break_even(changes: Changes) -> str:
    """Between the best reaction and the worst, as if each group's spend changed as it would if all bid its way."""
    sizes = {name: change.relative or 0 for name, change in changes.items()}
    best, worst = max(sizes, key=sizes.__getitem__), min(sizes, key=sizes.__getitem__)
    needed = -sizes[worst] / (sizes[best] - sizes[worst])
    raises, lowers = "raises" if changes[best].sign else "may raise", "lowers" if changes[worst].sign else "may lower"
    nearest = min(_SHARES, key=lambda words: abs(_SHARES[words] - needed))
    share = "even a small share" if needed < 0.05 else "nearly all" if needed > 0.95 else f"more than about {nearest}"
    return (
        f"If some advertisers {_BEHAVIOURS[best]} and the rest {_BEHAVIOURS[worst]}, the variant {raises} revenue when "
        f"the first group has {share} of the spend, and {lowers} it otherwise."
    )


def weeks_to_test(change: float, variances: tuple[float, float], auctions_a_month: float) -> int:
    """For TEST_SHARE of the traffic to show this change in revenue per auction, given its variance on each side."""
    auctions = _Z_FOR_POWER**2 * (variances[0] / (1 - TEST_SHARE) + variances[1] / TEST_SHARE) / change**2
    return max(math.ceil(auctions / auctions_a_month * DAYS_A_MONTH / 7), 1)


def describe_test(change: float, variances: tuple[float, float], auctions_a_month: float) -> str:
    """`change` is that with bids unchanged, or 0 if it is not significant."""
    if not change:
        return "Here that effect on revenue is not significant, so a traffic split would show little."
    weeks = weeks_to_test(change, variances, auctions_a_month)
    days = "over a year" if weeks > 52 else f"{7 * weeks} days (in whole weeks)"
    return f"A {TEST_SHARE:.0%} traffic split needs {days} to detect that effect with 80% power."
