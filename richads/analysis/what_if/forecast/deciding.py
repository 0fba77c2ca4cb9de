"""The forecasts that a verdict needs, and the further ones that test it."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from richads.analysis.what_if.bidders.strategies import Strategies
from richads.analysis.what_if.bidders.values import sample_size
from richads.analysis.what_if.findings import (
    BeyondLimit,
    BidsAtTheReserve,
    EqualFits,
    Finding,
    LacksBids,
    LacksReserve,
    Limit,
    Obstacle,
    Outliers,
    WithinLimit,
)
from richads.analysis.what_if.forecast.checks import ForecastChecks
from richads.analysis.what_if.forecast.figures import Results, compare
from richads.analysis.what_if.forecast.verdict import (
    EXAMPLE_CURVE,
    LARGEST_ERROR,
    MANUAL_IN,
    NEGLIGIBLE,
    Decision,
    Evidence,
    decide,
)
from richads.replay.scenario import Change, Proposal
from richads.replay.selection import Selection, only, subsample
from richads.settings import LIMITS, STAGES
from richads.util.threads import Run

_MOST_OF_THE_REVENUE = 0.5


def reactions_for(proposal: Proposal, strategies: Strategies) -> tuple[str, ...]:
    """Day one first."""
    if strategies.known:
        return tuple(STAGES)
    return ("none", "profit", "return", "budget") if proposal.budget else ("none", "profit", "return")


def forecast_and_decide(
    selection: Selection,
    proposal: Proposal,
    strategies: Strategies,
    reactions: tuple[str, ...],
    checks: ForecastChecks,
    run: Run,
) -> tuple[Results, Decision]:
    """`reactions` has at least those of `reactions_for`."""
    results, needed = compare(selection, proposal, strategies, reactions, run), reactions_for(proposal, strategies)
    evidence = _evidence(results, needed)
    obstacles = _obstacles(evidence, [*checks.others, *(found for each in results.values() for found in each.findings)])
    obstacles += (Obstacle.NOT_PRODUCTION,) if checks.misses_production else ()
    for found in (each for each in results["none"].findings if isinstance(each, Outliers)):
        if found.share > _MOST_OF_THE_REVENUE:
            obstacles += (Obstacle.OUTLIERS,)
        elif not obstacles:
            without = _evidence(compare(only(selection, found.where, run), proposal, strategies, needed, run), needed)
            obstacles += () if decide(without).verdict == decide(evidence).verdict else (Obstacle.OUTLIERS,)

    decision, sides = decide(evidence, obstacles), (proposal.baseline, proposal.variant)
    places_unknown = results["none"].several_ads and not any(side.positions for side in sides)
    if places_unknown and decision.verdict in ("launch", "keep"):
        baseline, variant = (replace(side, positions=EXAMPLE_CURVE) for side in sides)
        sample = subsample(selection, sample_size(selection.log), run)
        curved = compare(sample, replace(proposal, baseline=baseline, variant=variant), strategies, needed, run)
        # A sample's wider confidence intervals say nothing of the positions.
        decision = decide(evidence, with_curve=_evidence(curved, needed, with_intervals=sample == selection))
    return results, decision


def long_run(results: Results, needed: tuple[str, ...]) -> list[str]:
    """Where no budget binds, pacing would only repeat day one."""
    names = (name for name in needed if name not in ("none", "automated"))
    return [name for name in names if name != "budget" or results[name].how.limited_share]


def against_the_limits(change: Change, results: Results, names: Iterable[str]) -> Iterator[Limit]:
    """Those that the change was tuned under, each in the least favourable of these forecasts."""
    for setting, metric in LIMITS.items():
        losses = {name: -value for name in names if (value := results[name].relative(metric).value) is not None}
        if (limit := getattr(change, setting)) is not None and losses:
            worst = max(losses, key=losses.__getitem__)
            yield (BeyondLimit if losses[worst] > limit else WithinLimit)(metric, limit, worst, losses[worst])


def _evidence(results: Results, needed: tuple[str, ...], with_intervals: bool = True) -> Evidence:
    names = long_run(results, needed)
    changes = {name: results[name].range("revenue", with_intervals) for name in needed}
    before = MANUAL_IN[names[0]]
    some_are_manual = not results[before].changes.equals(results[names[0]].changes)
    return Evidence({name: changes[name] for name in names}, changes[before] if some_are_manual else None)


def _obstacles(evidence: Evidence, findings: list[Finding]) -> tuple[Obstacle, ...]:
    found, smallest = [], min(abs(change.value or 0) for change in evidence.long_run.values())
    for kind, obstacle in (LacksBids, Obstacle.LACKS_BIDS), (LacksReserve, Obstacle.LACKS_RESERVE):
        at_stake = sum(gap.at_stake for gap in findings if isinstance(gap, kind))
        if at_stake > max(smallest / 2, NEGLIGIBLE):  # it is rough, so it must be well under
            found.append(obstacle)
    if any(each.share > max(smallest / 2, LARGEST_ERROR) for each in findings if isinstance(each, BidsAtTheReserve)):
        found.append(Obstacle.NO_VALUES)  # more is unknown than the model's error can stand for
    if any(isinstance(each, EqualFits) for each in findings):
        found.append(Obstacle.EQUAL_FITS)
    return tuple(found)
