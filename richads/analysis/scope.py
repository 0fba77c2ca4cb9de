"""Say which auctions a figure is about."""

from richads.logs import problems
from richads.logs.slicing import columns_of, conditions
from richads.replay.pieces import Selection
from richads.replay.scenario import DEFAULT_SPACE_LIMIT, Scenario


def counted(count: int, noun: str = "auction") -> str:
    return problems.counted(count, noun)


def describe(selection: Selection, scenario: Scenario | None = None) -> str:
    log = selection.log
    facts = [f"{log.name} (synthetic)" if log.synthetic else log.name]
    if selection.sampled:
        facts.append(f"{selection.count:,} sampled from {counted(selection.matching)}")
    else:
        facts.append(counted(selection.count))
    facts += map(str, conditions(selection.slice.filters, selection.slice.where))
    if log.skipped_auctions:
        facts.append(f"{counted(log.skipped_auctions, 'faulty auction')} left out")
    if scenario:
        facts.append(scenario.describe_settings())
        if scenario.space_limit is None and "space_limit" not in columns_of(log):
            facts.append(f"space limit {DEFAULT_SPACE_LIMIT:g} by default")
    return " · ".join(facts)
