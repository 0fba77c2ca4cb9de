"""Tell the rows of files that have no outcomes from ads that were not shown: both have empty cells.

A column may become the outcome later, by a mapping or a query. So each row remembers which likely columns its file
lacked, and files that lack the same ones have no outcomes if they show no ad at all.
"""

from collections.abc import Collection, Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from richads.logs.intake.cells import TRUTHS
from richads.logs.intake.schema.assignment import Rule, Sources
from richads.logs.intake.schema.names import suggest
from richads.logs.intake.schema.numbers import NOT_GIVEN
from richads.logs.model import OUTCOMES, Part
from richads.logs.store.parts import read_ads

POSITION, FILE_LACKS = "logged_position", "file_lacks"
_AS_COUNTS = {word: str(int(truth)) for word, truth in TRUTHS.items()}
_AS_COUNTS |= dict.fromkeys([*NOT_GIVEN, "", "nan", "\\n"], "0")


def marks(files: Sequence[Sources], kept: Collection[str]) -> dict[str, list[Rule]]:
    """FILE_LACKS with a rule for each file, if they differ in the likely outcomes kept. One that has it keeps it."""
    called = {name: column for each in files for name, column in each.extras.items() if name in kept}
    called = {name: column for name, column in called.items() if name in OUTCOMES or suggest([name], OUTCOMES)}
    lacking = [", ".join(sorted({called[name] for name in called.keys() - each.extras})) for each in files]
    if not any(lacking):
        return {}
    pairs = zip((each.extras.get(FILE_LACKS) for each in files), lacking, strict=True)
    return {FILE_LACKS: [Rule("text", own, None if own else names or None) for own, names in pairs]}


def files_without(parts: Sequence[Part], columns: Collection[str]) -> tuple[str, ...]:
    """The values of FILE_LACKS beside which no ad is shown."""
    marked: set[str] = set()
    telling: set[str] = set()
    for part in parts if POSITION in columns and FILE_LACKS in columns else ():
        cells = read_ads(part, [POSITION, FILE_LACKS]).unique().drop_nulls(FILE_LACKS)
        lacks = cells[FILE_LACKS].cast(pl.String)
        marked.update(lacks)
        telling.update(lacks.filter(counts(cells[POSITION]) != 0))
    return tuple(sorted(marked - telling))


def counts(cells: pl.Series) -> NDArray[np.float64]:
    """Positions or clicks: 0 for none, and NaN where a cell cannot be read."""
    if cells.dtype.is_numeric():
        return cells.cast(pl.Float64).fill_nan(0).fill_null(0).to_numpy()
    text = cells.cast(pl.String).fill_null("").str.strip_chars().str.to_lowercase().replace(_AS_COUNTS)
    return text.cast(pl.Float64, strict=False).to_numpy()
