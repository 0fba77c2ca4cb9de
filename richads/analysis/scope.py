"""Say which auctions a figure is about."""

from richads.logs.log import DEFAULT_SPACE_LIMIT, Log
from richads.logs.problems import counted
from richads.logs.slicing import columns_of, conditions
from richads.replay.pieces import Selection
from richads.replay.scenario import Scenario
from richads.replay.weighing import FEWEST_DAYS, MOST_CLUSTERS, NO_CLUSTERS


def describe(selection: Selection, scenario: Scenario | None = None) -> str:
    log = selection.log
    facts = [log.label]
    if selection.sampled:
        facts.append(f"{selection.count:,} sampled from {counted(selection.matching)}")
    else:
        facts.append(counted(selection.count))
    if log.bids.per_impression:
        facts.append("bids in CPM" if log.bid_unit == "cpm" else f"bids {log.bids.per}")
    facts += map(str, conditions(selection.slice.filters, selection.slice.where))
    if selection.weighing.weight:
        facts.append(f"weighted by {selection.weighing.weight}")
    if log.skipped_auctions:
        facts.append(f"{counted(log.skipped_auctions, 'faulty auction')} left out")
    return " · ".join([*facts, describe_settings(log, scenario)] if scenario else facts)


def describe_intervals(selection: Selection) -> str:
    """Which kind they are."""
    weighing, asked = selection.weighing, selection.slice.cluster
    count = f"{len(weighing.keys):,}" if weighing.keys else f"over {MOST_CLUSTERS:,}"
    if weighing.by_day:
        return f"95% intervals allow for swings from day to day ({count} days of the column {weighing.cluster})."
    if weighing.cluster:
        return f"95% intervals let auctions with the same {weighing.cluster} vary together ({count} values)."
    if not asked:
        reason = f"the slice has no dates, or fewer than {FEWEST_DAYS} days"
    else:
        reason = "clusters are switched off" if asked.lower() == NO_CLUSTERS else f"{asked} has only one value here"
    return f"95% intervals take auctions as independent, as {reason}. If days differ, they are too short."


def describe_settings(log: Log, scenario: Scenario) -> str:
    defaulted = scenario.space_limit is None and "space_limit" not in columns_of(log)
    return scenario.describe_settings() + (f"; space limit {DEFAULT_SPACE_LIMIT:g} by default" if defaulted else "")
