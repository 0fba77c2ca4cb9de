"""Say which auctions a figure is about."""

from richads.logs.log import DEFAULT_SPACE_LIMIT, Log
from richads.logs.problems import counted
from richads.logs.slicing import columns_of, conditions
from richads.replay.pieces import Selection
from richads.replay.scenario import Scenario


def describe(selection: Selection, scenario: Scenario | None = None) -> str:
    log = selection.log
    facts = [log.label]
    if selection.sampled:
        facts.append(f"{selection.count:,} sampled from {counted(selection.matching)}")
    else:
        facts.append(counted(selection.count))
    facts += map(str, conditions(selection.slice.filters, selection.slice.where))
    if log.skipped_auctions:
        facts.append(f"{counted(log.skipped_auctions, 'faulty auction')} left out")
    return " · ".join([*facts, describe_settings(log, scenario)] if scenario else facts)


def describe_settings(log: Log, scenario: Scenario) -> str:
    defaulted = scenario.space_limit is None and "space_limit" not in columns_of(log)
    return scenario.describe_settings() + (f"; space limit {DEFAULT_SPACE_LIMIT:g} by default" if defaulted else "")
