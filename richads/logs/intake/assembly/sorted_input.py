"""One pass instead of two, for files in the order of their auction ids.

If the loads' ranges of ids do not overlap, only the auctions at their ends can go on in another load.
Those few are spilled, and the rest of each load becomes a part at once.
"""

import itertools
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from richads.logs.intake.assembly.gather import Gather, Gathered, make_part
from richads.logs.intake.assembly.scatter import Scatter, Scattered, Share, convert, converted, spill
from richads.logs.intake.tables import ROW, batches
from richads.logs.store import coded
from richads.util.threads import Run

Place = tuple[int, str]  # an id's length and text, which order 9 before 10


class Direct(NamedTuple):
    scatter: Scatter
    gather: Gather
    shared: tuple[str, ...]  # the ids that other loads have too


def shared_ids(loads: Sequence[tuple[Share, ...]], run: Run) -> list[tuple[str, ...]] | None:
    """For each load, or None if the input is not sorted. Two loads are tried first, which is enough to see disorder."""
    if any(share.table.rows > share.table.batch_rows for load in loads for share in load):
        return None
    if len(loads) == 1:
        return [()]
    ranges: list[tuple[Place, Place]] = []
    for round_ in filter(None, (loads[:2], loads[2:])):
        ranges += run(id_range, round_)
        if any(before[1] > after[0] for before, after in itertools.pairwise(sorted(ranges))):
            return None
    shared = {before[1] for before, after in itertools.pairwise(sorted(ranges)) if before[1] == after[0]}
    return [tuple(end[1] for end in ends if end in shared) for ends in ranges]


def id_range(load: tuple[Share, ...]) -> tuple[Place, Place]:
    """A missing id counts as "", which no real id is."""
    ends: list[Place] = []
    for _, table, rules in load:
        rule = rules["auction_id"]
        for cells in batches(table, rule.sources):
            ids = convert("auction_id", rule, cells, len(cells[ROW]), table.label)["auction_id"]
            ends += [(0, "")] * bool(ids.null_count)
            lengths = pc.utf8_length(ids.dictionary)
            for pick in (pc.min, pc.max) if len(lengths) else ():
                length = pick(lengths)
                ends.append((length.as_py(), pick(ids.dictionary.filter(pc.equal(lengths, length))).as_py()))
    return min(ends), max(ends)


def make_directly(task: Direct) -> tuple[Scattered, Gathered]:
    scattered = Scattered([], Counter())
    (columns,) = converted(task.scatter.shares, scattered.counts)
    if task.shared:
        ids = columns["auction_id"]
        by_code = pc.is_in(ids.dictionary, pa.array(task.shared, pa.large_string()))
        shared = np.append(by_code, "" in task.shared).take(coded.codes(ids))
        rows = np.flatnonzero(shared)
        ends = {name: coded.copy(cells.take(rows)) for name, cells in columns.items()}
        scattered.spills.append(spill(ends, task.scatter, 0))
        return scattered, make_part(columns, task.gather, np.flatnonzero(~shared).astype(np.int32))
    return scattered, make_part(columns, task.gather)
