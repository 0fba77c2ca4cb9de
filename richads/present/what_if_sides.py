"""The two sides of a what-if in words: what the baseline is, what the variant changes, and both sides' reserves."""

from collections.abc import Iterator

from richads.analysis.result import describe_settings, describe_unset
from richads.analysis.what_if.reserve_curves import Segments
from richads.formatting import amount, percent, span
from richads.logs.model import Log
from richads.present.table import Cell, Column, Table, label
from richads.replay.scenario import Scenario
from richads.settings import AUCTION_SETTINGS, Setting


def describe_side(log: Log, side: Scenario) -> str:
    return f"{side.parsed[0].label}; {describe_settings(log, side)}"


def describe_change(log: Log, baseline: Scenario, variant: Scenario) -> str:
    """Only that in which the variant differs."""
    return "; ".join(_differences(log, baseline, variant)) or "the same as the baseline"


def _differences(log: Log, baseline: Scenario, variant: Scenario) -> Iterator[str]:
    if variant.mechanisms != baseline.mechanisms:
        yield " in place of ".join(side.parsed[0].in_a_sentence for side in (variant, baseline))
    for setting in AUCTION_SETTINGS:
        if (new := _in_force(log, variant, setting)) != (old := _in_force(log, baseline, setting)):
            yield f"{new} in place of {old}"
    if variant.reserves != baseline.reserves:
        yield str(variant.reserves or "no reserves by segment")
    yield from (str(edit) for edit in variant.edits if edit not in baseline.edits)
    yield from (f"without the edit “{edit}”" for edit in baseline.edits if edit not in variant.edits)
    if variant.edits != baseline.edits and set(variant.edits) == set(baseline.edits):
        yield f"the edits in another order or number: {', then '.join(map(str, variant.edits))}"


def _in_force(log: Log, side: Scenario, setting: Setting) -> str:
    if setting.name in side.given:
        return setting.describe(side.given[setting.name])
    return describe_unset(log, setting)


def reserves(today: Segments, proposed: Segments) -> Table:
    """Of the same segments. Those that change come first, and then the largest."""
    after = dict(zip(proposed.cells, _ranges(proposed), strict=True))
    rows = []
    for cells, weight, before in zip(today.cells, today.weight, _ranges(today), strict=True):
        name = " · ".join("(empty)" if each is None else each for each in cells) or "All auctions"
        share = percent(weight / (today.weight.sum() or 1))
        rows.append([Cell(name), Cell(share), Cell(before), Cell(after[cells])])
    columns = [label(" · ".join(today.columns) or "Segment"), Column("Auctions")]
    columns += [Column("Today's reserve"), Column("Proposed reserve")]
    return Table(columns, sorted(rows, key=lambda row: row[2] == row[3]))


def describe_reserves(today: Segments) -> str:
    lowest, highest = amount(today.lowest.min()), amount(today.highest.max())
    extent = f"is {lowest} in every auction" if lowest == highest else f"runs from {lowest} to {highest}"
    return f"Today's reserve (floor) {extent}."


def _ranges(found: Segments) -> list[str]:
    return [span(amount(low), amount(high)) for low, high in zip(found.lowest, found.highest, strict=True)]
