"""What can be said of a tuning."""

from collections.abc import Iterable, Iterator

from richads.analysis.stats.intervals import Estimate
from richads.analysis.what_if.bidders.strategies import Strategies
from richads.analysis.what_if.forecast.verdict import Advice
from richads.analysis.what_if.tuning.goal import Goal
from richads.analysis.what_if.tuning.proposal import Option, Tuning
from richads.analysis.what_if.wording.advice import CONDITIONS, advise, effect, which_column
from richads.analysis.what_if.wording.summary import LARGE_CHANGE
from richads.formatting import capitalised, counted, listed, percent, rough_percent
from richads.logs.model import BidUnit
from richads.settings import EVERY_REACTION, TUNABLE

_WHAT_ELSE = "Let more settings vary, or try other mechanisms."


def _condition(goal: Goal, strategies: Strategies) -> str:
    if goal.reaction != EVERY_REACTION:
        return CONDITIONS[goal.reaction]
    return CONDITIONS["adapted"] if strategies.known else "in the least favourable long-run forecast"


def _within(goal: Goal, bids: BidUnit) -> str:
    limits = [
        f"{percent(limit)} of {bids.say('{clicks}') if name == 'clicks' else name}"
        for name, limit in goal.limits.items()
    ]
    return f" while losing at most {listed(limits)}" if limits else ""


def change_nothing(given: Advice, goal: Goal, strategies: Strategies, bids: BidUnit, failed: Option | None) -> Advice:
    """`failed` is the favourite, if the held-out half did not bear it out."""
    if given.decision.obstacles:
        return advise(given.decision, strategies)
    gain = f"raises revenue significantly {_condition(goal, strategies)}{_within(goal, bids)}"
    reasons = f"No auction that was tried {gain}."
    if failed:
        reasons = f"The held-out half does not confirm that the best auction found ({failed.words}) {gain}."
    unsure = not strategies.known and goal.reaction == EVERY_REACTION
    next_step = f"{_WHAT_ELSE} {which_column(strategies, 'narrow the forecast')}" if unsure else _WHAT_ELSE
    return Advice(given.decision, "Change nothing.", reasons, next_step)


def finding(tuned: Tuning, bids: BidUnit) -> tuple[str, str]:
    """The answer, and the figures behind it."""
    if not tuned.change:
        return tuned.advice.headline, tuned.advice.reasons
    result = tuned.assumed
    revenue, clicks, welfare = (effect(result.range(metric)) for metric in ("revenue", "clicks", "welfare"))
    return f"Proposal: {tuned.proposal.words}.", (
        f"{capitalised(CONDITIONS[result.reaction])}, revenue {revenue}, the number of {bids.say('{clicks}')} "
        f"{clicks}, and welfare {welfare}."
    )


def verdict(tuned: Tuning) -> str:
    """With its reasons only if they add to the proposal's own figures."""
    given = tuned.advice
    return f"The verdict: {given.headline} {given.reasons if given.verdict != 'launch' else ''}".rstrip()


def method(tuned: Tuning, bids: BidUnit) -> str:
    aim = f"the most revenue {_condition(tuned.goal, tuned.strategies)}{_within(tuned.goal, bids)}"
    return (
        f"The search looked for {aim}. It chose on {counted(tuned.chosen_on)}, and the figures are measured on "
        f"{tuned.assumed.auctions:,} others, the held-out half."
    )


def against_one_reserve(tuned: Tuning) -> str:
    """Whether the segments are worth having."""
    if (gain := tuned.over_one_reserve).value is None:
        return ""
    within_the_error = abs(gain.value) <= tuned.assumed.row("revenue")["model_error"]
    said = effect(Estimate(gain.value) if within_the_error else gain)
    return f"Compared with the best auction found with one floor for all, or with today's, revenue {said}."


def notes(proposal: Option, never_loosened: Iterable[str]) -> Iterator[str]:
    if (more := proposal.result.relative("space_used").value or 0) > LARGE_CHANGE:
        yield f"Ads would fill {rough_percent(more)} more space. What that costs the rest of the page is not forecast."
    if names := [TUNABLE[each].lower() for each in TUNABLE if each in proposal.measured.at_an_end]:
        yield f"The proposal is at the end of the range for the {listed(names)}, so a wider range may earn more."
    if names := [TUNABLE[each].lower() for each in TUNABLE if each in never_loosened]:
        yield (
            f"The log seems to lack the bids that today's auction keeps out, so the search did not loosen the "
            f"{listed(names)} there."
        )
