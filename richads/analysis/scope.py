"""Say which auctions a figure is about."""

from richads.logs.slicing import conditions
from richads.replay.pieces import Selection


def counted(count: int, noun: str = "auction") -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def describe(selection: Selection) -> str:
    log = selection.log
    facts = [f"{log.name} (synthetic)" if log.synthetic else log.name]
    if selection.sampled:
        facts.append(f"{selection.count:,} sampled from {counted(selection.matching)}")
    else:
        facts.append(counted(selection.count))
    facts += map(str, conditions(selection.slice.filters, selection.slice.where))
    if log.skipped_auctions:
        facts.append(f"{counted(log.skipped_auctions, 'faulty auction')} left out")
    return " · ".join(facts)
