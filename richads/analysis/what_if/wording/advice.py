"""A decision in words: what to do, why, and what next."""

import math

from richads.analysis.result import Units
from richads.analysis.stats.intervals import Estimate
from richads.analysis.what_if.bidders.strategies import Strategies
from richads.analysis.what_if.findings import Obstacle
from richads.analysis.what_if.forecast.figures import Results
from richads.analysis.what_if.forecast.verdict import (
    EXAMPLE_CURVE,
    HALF,
    TEST_SHARE,
    Advice,
    Changes,
    Decision,
    Evidence,
    break_even,
    weeks_to_test,
)
from richads.formatting import capitalised, listed, percent
from richads.replay.scenario import Proposal
from richads.settings import SETTINGS

# What advertisers do in the forecasts that have all bid alike.
_BEHAVIOURS = {
    "profit": "maximize profit",
    "return": "bid to a target ROAS",
    "spend": "spend no more than today",
    "budget": "pace to their budgets",
}
CONDITIONS = {
    "none": "on day one",
    "automated": "once automated bids adapt",
    "adapted": "in the long run",
    HALF: "if only half of manual spend adapts",
    **{name: f"if advertisers {does}" for name, does in _BEHAVIOURS.items()},
}
# Each with its remedy.
OBSTACLES = {
    Obstacle.TOO_FEW: ("there are too few auctions to tell", "Widen the slice, or import more auctions."),
    Obstacle.NO_VALUES: (
        "advertisers' values cannot be inferred from their bids",
        "Set the position factors, or say how your advertisers bid, if you know either.",
    ),
    Obstacle.NOT_PRODUCTION: (
        "today's auction does not reproduce production",
        "Start from the fit to production, and see where that fails (richads calibrate --fit).",
    ),
    Obstacle.EQUAL_FITS: ("the result depends on which of two auctions runs today", "Say which one it is."),
    Obstacle.LACKS_BIDS: (
        "the log seems to lack bids that would take part after the change",
        "Import a log that also has the bids that production filtered out.",
    ),
    Obstacle.LACKS_RESERVE: (
        "production seems to have a reserve that today's auction lacks",
        "Set today's reserve to the one that production uses.",
    ),
    Obstacle.OUTLIERS: (
        "it would rest on single auctions",
        "Check the bids in the auctions that the warning names, and filter those auctions out.",
    ),
}
_SHARES = {
    "a tenth": 1 / 10, "a fifth": 1 / 5, "a quarter": 1 / 4, "a third": 1 / 3, "two fifths": 2 / 5, "half": 1 / 2,
    "three fifths": 3 / 5, "two thirds": 2 / 3, "three quarters": 3 / 4, "four fifths": 4 / 5, "nine tenths": 9 / 10,
}  # fmt: skip
# Each with its next step.
_HEADLINES = {
    "launch": (
        "Launch the change.",
        "Roll it out in stages, and keep watching revenue and the advertisers who lose while bids adapt.",
    ),
    "keep": ("Keep today's auction.", "Drop this change, or try a smaller one."),
    "neutral": (
        "No clear gain or loss.",
        "If you can accept any result in the range, decide on other grounds, such as welfare and who is hurt.",
    ),
}
_WHAT_TO_CHANGE = "Change the rule, a setting, or the reserves (floors) by segment."
_HOW_TO_FIND_OUT = (
    "To see how far bids really move, run an A/B test that is split by market. A traffic split shows only day one, "
    "because advertisers bid the same in both arms."
)
_MEASURE_POSITIONS = (
    "Measure how much less attention each lower position gets, and enter that as position factors. If there is almost "
    "no difference, enter “1, 0.99”."
)


def of_what_if(
    decision: Decision, results: Results, proposal: Proposal, strategies: Strategies, units: Units
) -> Advice:
    if proposal.baseline == proposal.variant:
        return Advice(decision, "Nothing is changed yet.", "", _WHAT_TO_CHANGE)
    if not decision.obstacles and not any(each.changes["change"].abs().sum() for each in results.values()):
        return Advice(decision, "The change makes no difference in these auctions.", "", _WHAT_TO_CHANGE)
    advice, day_one = advise(decision, strategies), results["none"]
    if decision.verdict == "launch" and day_one.sign("revenue") < 0:
        dip = f"Expect a dip: on day one, before bids adapt, revenue {effect(day_one.range('revenue'))}."
        return advice._replace(next_step=f"{dip} {advice.next_step}")
    if decision.verdict != "depends" or decision.with_curve or not units.monthly_auctions:
        return advice
    change = (day_one.change("revenue").value or 0) * abs(day_one.sign("revenue"))
    return advice._replace(next_step=f"{advice.next_step} {describe_test(change, day_one.variances, units.auctions)}")


def advise(decision: Decision, strategies: Strategies) -> Advice:
    evidence = decision.evidence
    if decision.obstacles:
        causes, remedies = zip(*(OBSTACLES[each] for each in decision.obstacles), strict=True)
        return Advice(decision, f"No verdict: {listed(causes, ', and ')}.", "", " ".join(remedies))
    reasons = describe("revenue", evidence.changes)
    if decision.with_curve:
        curve = f"with the example factors {SETTINGS['positions'].kind.write(EXAMPLE_CURVE)}, it"
        reasons = describe("if all positions are equally good, revenue", evidence.changes)
        reasons += f" {describe(curve, decision.with_curve.changes)}"
        return Advice(decision, "It depends on the position factors, which are not set.", reasons, _MEASURE_POSITIONS)
    if decision.verdict != "depends":
        headline, next_step = _HEADLINES[decision.verdict]
        next_step += "" if strategies.known else f" {which_column(strategies, 'narrow the range')}"
    elif strategies.known:
        headline, next_step = f"It depends on manual bidders: the change {_pays_when(evidence)}.", _HOW_TO_FIND_OUT
    else:
        headline = "It depends on how advertisers bid."
        next_step = f"{which_column(strategies, 'settle it')} {_HOW_TO_FIND_OUT}"
        if len({(each.value or 0) > 0 for each in evidence.long_run.values()}) > 1:
            reasons += f" {_tipping_share(evidence.long_run)}"
        else:
            reasons += f" If they bid by hand, it {_pays_when(evidence)}."
    return Advice(decision, headline, reasons, next_step)


def which_column(strategies: Strategies, would: str) -> str:
    if strategies.unknown:
        return f"The column “{strategies.column}” could {would}. {strategies.question()}"
    if strategies.column:
        return f"The column “{strategies.column}” could {would}: choose it as how advertisers bid (--bidding)."
    return (
        f"A column with each advertiser's bidding strategy would {would}. Name it “strategy”, with values such as "
        "manual, target ROAS and budget pacing."
    )


def describe(subject: str, changes: Changes) -> str:
    """As in: Revenue rises by 5% if advertisers maximize profit, and falls by 2% if they bid to a target ROAS."""
    if len(changes) > 1 and all(change.value == 0 for change in changes.values()):
        return f"{capitalised(subject)} stays the same in every forecast."
    conditions = CONDITIONS | ({HALF: "if only half of their spend adapts so"} if "profit" in changes else {})
    first, *others = (f"{effect(change)} {conditions[name]}" for name, change in changes.items())
    effects = first, *(each.replace("advertisers", "they") for each in others)
    return f"{capitalised(subject)} {listed(effects, ', and ')}."


def effect(change: Estimate) -> str:
    if not change.value:
        return "cannot be forecast" if change.value is None else "stays the same"
    if math.isinf(change.value):
        return "rises from zero"
    if not change.sign:
        return f"shows no significant change ({percent(change.value, signed=True)})"
    return f"{'rises' if change.sign > 0 else 'falls'} by {percent(abs(change.value))}"


def _pays_when(evidence: Evidence) -> str:
    before, after = evidence.before_manual or Estimate(), evidence.long_run[evidence.with_manual]
    share, pays = _in_words(break_even(before, after)), "pays" if after.sign > 0 or before.sign > 0 else "may pay"
    return f"{pays} {'once' if (after.value or 0) > 0 else 'only until'} {share} of manual spend has adapted"


def _tipping_share(changes: Changes) -> str:
    """Between the best forecast and the worst, as if each group's spend changed as it would if all bid its way."""
    worst, *_, best = sorted(changes, key=lambda name: changes[name].value or 0)
    pays, share = "pays" if changes[best].sign else "may pay", _in_words(break_even(changes[worst], changes[best]))
    share = f"at least {share}" if share.startswith("about") else share
    return f"It {pays} if those who {_BEHAVIOURS[best]} have {share} of the spend, and the rest {_BEHAVIOURS[worst]}."


def _in_words(share: float) -> str:
    if not 0.05 <= share <= 0.95:
        return "even a small share" if share < 0.05 else "nearly all"
    return f"about {min(_SHARES, key=lambda words: abs(_SHARES[words] - share))}"


def describe_test(change: float, variances: tuple[float, float], auctions_a_month: float) -> str:
    """`change` is day one's, or 0 if it is not significant."""
    if not change:
        return "Here day one's change in revenue is not significant, so a traffic split would show little."
    weeks = weeks_to_test(change, variances, auctions_a_month)
    days = "over a year" if weeks > 52 else f"{7 * weeks} days (in whole weeks)"
    return f"A {TEST_SHARE:.0%} traffic split needs {days} to detect day one's change with 80% power."
