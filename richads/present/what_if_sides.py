"""A what-if's reserves before and after the change."""

from richads.analysis.result import Units
from richads.analysis.what_if.tuning.reserve_curves import Segments
from richads.formatting import amount, percent
from richads.present.table import Cell, Column, Table, label
from richads.reserves import Cells, segment_name


def reserves(before: Segments, after: Segments, units: Units, most: int) -> tuple[Table, int]:
    """The largest segments whose reserve changes, and then others; and how many changes that leaves out."""
    old, new = (
        dict(zip(each.cells, zip(each.lowest, each.highest, strict=True), strict=True)) for each in (before, after)
    )
    shares = dict(zip(before.cells, before.weight / (before.weight.sum() or 1), strict=True))

    def row(cells: Cells) -> list[Cell]:
        name = segment_name(cells)
        rises = {percent(b / a - 1, True, 0) if a else "" for a, b in zip(old[cells], new[cells], strict=True)}
        change = "" if old[cells] == new[cells] or len(rises) > 1 else rises.pop()
        texts = name, percent(shares[cells]), *(units.reserves(*each[cells]) for each in (old, new)), change
        return list(map(Cell, texts))

    changed, titles = [each for each in old if old[each] != new[each]], ["Today's reserve", "Proposed", "Change"]
    listed = [*changed, *(each for each in old if old[each] == new[each])][:most]
    table = Table([label(" · ".join(before.columns)), *map(Column, ["Auctions", *titles])], list(map(row, listed)))
    return table, max(len(changed) - most, 0)


def describe_reserves(found: Segments, units: Units) -> str:
    lowest, highest = (units.with_currency(amount(each)) for each in (found.lowest.min(), found.highest.max()))
    extent = f"is {lowest} in every auction" if lowest == highest else f"ranges from {lowest} to {highest}"
    return f"Today's reserve (floor) {extent}."
