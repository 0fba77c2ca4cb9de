"""What can be said of a tuning."""

from collections.abc import Iterator

from richads.analysis.stats.intervals import Estimate
from richads.analysis.what_if.bidders.strategies import Strategies
from richads.analysis.what_if.forecast.verdict import Advice
from richads.analysis.what_if.tuning.goal import Goal
from richads.analysis.what_if.tuning.proposal import Option, Tuning
from richads.analysis.what_if.wording.advice import CONDITIONS, advise, effect, which_column
from richads.analysis.what_if.wording.summary import LARGE_CHANGE
from richads.formatting import capitalised, counted, listed, percent, rough_percent, span, written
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
    reasons = f"Nothing that was tried {gain}, in the auctions that the search used."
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
    figures = f"revenue {revenue}, the number of {bids.say('{clicks}')} {clicks}, and welfare {welfare}."
    moved = {*tuned.proposal.tried.moved, *["reserve"] * bool(tuned.changed)}
    alone = [_noun(tuned.goal, setting) for setting, _ in tuned.goal.vary if setting not in moved]
    kept = f"It leaves {listed(alone)} alone. " if alone and moved else ""
    title = "Proposal" if tuned.advice.verdict in ("launch", "depends") else "Best found, but not advised"
    return f"{title}: {tuned.proposal.words}.", f"{kept}{capitalised(CONDITIONS[result.reaction])}, {figures}"


def verdict(tuned: Tuning) -> str:
    """With its reasons only if they add to the proposal's own figures."""
    given = tuned.advice
    return f"The verdict: {given.headline} {given.reasons if given.verdict != 'launch' else ''}".rstrip()


def method(tuned: Tuning, bids: BidUnit) -> str:
    goal = tuned.goal
    ranges = (f" ({span(*map(written, ends))})" if ends else "" for _, ends in goal.vary)
    varied = [_noun(goal, setting) + text for (setting, _), text in zip(goal.vary, ranges, strict=True)]
    what = f"varied {listed(varied)}" if varied else "compared the auctions as they are,"
    aim = f"the most revenue {_condition(goal, tuned.strategies)}{_within(goal, bids)}"
    return f"The search {what} for {aim}. It used {counted(tuned.chosen_on)}."


def _noun(goal: Goal, setting: str) -> str:
    by = f" by {listed(goal.by)}" if goal.by else ""
    return f"floors{by}" if setting == "reserve" else f"the {TUNABLE[setting].lower()}"


def against_one_reserve(tuned: Tuning) -> str:
    """Whether the segments are worth having."""
    if (gain := tuned.over_one_reserve).value is None:
        return ""
    within_the_error = abs(gain.value) <= tuned.assumed.row("revenue")["model_error"]
    said = effect(Estimate(gain.value) if within_the_error else gain)
    return f"Compared with the best auction measured without floors by segment, revenue {said}."


def notes(tuned: Tuning) -> Iterator[str]:
    if (more := tuned.assumed.relative("space_used").value or 0) > LARGE_CHANGE:
        yield f"Ads would fill {rough_percent(more)} more space. What that costs the rest of the page is not forecast."
    if names := [_noun(tuned.goal, each) for each in TUNABLE if each in tuned.proposal.tried.at_an_end]:
        yield f"The proposal is at the end of the range for {listed(names)}, so a wider range may earn more."
    if names := [_noun(tuned.goal, each) for each in TUNABLE if each in tuned.never_loosened]:
        yield f"The search did not loosen {listed(names)} where the log seems to lack the bids that this would let in."
