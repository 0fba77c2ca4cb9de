"""The two sides of a what-if in words: what the baseline is, what the variant changes, and who bids."""

from collections.abc import Callable, Iterator

from richads.analysis.result import Units, describe_settings, describe_unset
from richads.analysis.what_if.bidders.strategies import Strategies
from richads.analysis.what_if.tuning.reserve_curves import Segments
from richads.formatting import amount, percent
from richads.logs.model import Log
from richads.present.table import Cell, Column, Table, label
from richads.replay.scenario import Request, Scenario, describe_setting
from richads.reserves import Cells
from richads.settings import AUCTION_SETTINGS, STRATEGIES, Setting


def describe_side(log: Log, side: Scenario, money: Callable[[str], str] = str) -> str:
    """`money` adds a currency to a price."""
    return f"{side.parsed[0].label}; {describe_settings(log, side, money)}"


def describe_change(log: Log, baseline: Scenario, variant: Scenario, money: Callable[[str], str] = str) -> str:
    """Only that in which the variant differs."""
    return "; ".join(_differences(log, baseline, variant, money)) or "the same as the baseline"


def describe_advertisers(strategies: Strategies, request: Request) -> str:
    if strategies.everybody:
        facts = [f"all bid alike ({STRATEGIES[strategies.everybody]})"]
    elif strategies.unknown:
        facts = [f"strategies not known: say what the values of the column “{strategies.column}” mean"]
    else:
        facts = [f"strategies from the column “{strategies.column}”" if strategies.known else "strategies not known"]
    facts += [f"budgets from {request.budget}"] if request.budget else []
    return "; ".join([*facts, "only some react"] if request.reacting else facts)


def _differences(log: Log, baseline: Scenario, variant: Scenario, money: Callable[[str], str]) -> Iterator[str]:
    if variant.mechanisms != baseline.mechanisms:
        yield " in place of ".join(side.parsed[0].in_a_sentence for side in (variant, baseline))
    for setting in AUCTION_SETTINGS:
        if (new := _in_force(log, variant, setting, money)) != (old := _in_force(log, baseline, setting, money)):
            yield f"{new} in place of {old}"
    if variant.reserves != baseline.reserves:
        yield str(variant.reserves or "no reserves by segment")
    yield from (str(edit) for edit in variant.edits if edit not in baseline.edits)
    yield from (f"without the edit “{edit}”" for edit in baseline.edits if edit not in variant.edits)
    if variant.edits != baseline.edits and set(variant.edits) == set(baseline.edits):
        yield f"the same edits, reordered or repeated: {', then '.join(map(str, variant.edits))}"


def _in_force(log: Log, side: Scenario, setting: Setting, money: Callable[[str], str]) -> str:
    if setting.name in side.given:
        return describe_setting(setting, side.given[setting.name], money)
    return describe_unset(log, setting)


def reserves(before: Segments, after: Segments, whose: str, units: Units, most: int) -> tuple[Table, int]:
    """The largest segments whose reserve changes, and then others; and how many changes that leaves out.

    `whose` are the baseline's reserves, such as "Today's".
    """
    old, new = (
        dict(zip(each.cells, zip(each.lowest, each.highest, strict=True), strict=True)) for each in (before, after)
    )
    shares = dict(zip(before.cells, before.weight / (before.weight.sum() or 1), strict=True))

    def row(cells: Cells) -> list[Cell]:
        name = " · ".join("(empty)" if each is None else each for each in cells)
        rises = {percent(b / a - 1, True, 0) if a else "" for a, b in zip(old[cells], new[cells], strict=True)}
        change = "" if old[cells] == new[cells] or len(rises) > 1 else rises.pop()
        texts = name, percent(shares[cells]), *(units.reserves(*each[cells]) for each in (old, new)), change
        return list(map(Cell, texts))

    changed, titles = [each for each in old if old[each] != new[each]], [f"{whose} reserve", "Proposed", "Change"]
    listed = [*changed, *(each for each in old if old[each] == new[each])][:most]
    table = Table([label(" · ".join(before.columns)), *map(Column, ["Auctions", *titles])], list(map(row, listed)))
    return table, max(len(changed) - most, 0)


def describe_reserves(found: Segments, whose: str, units: Units) -> str:
    lowest, highest = (units.with_currency(amount(each)) for each in (found.lowest.min(), found.highest.max()))
    extent = f"is {lowest} in every auction" if lowest == highest else f"ranges from {lowest} to {highest}"
    return f"{whose} reserve (floor) {extent}."
