"""A look at the first rows of a log, before it is imported."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import polars as pl

from richads.errors import RichadsError
from richads.logs.intake.formats.reading import Reading, empty, read_table
from richads.logs.intake.formats.sources import find_files
from richads.logs.intake.meaning import names
from richads.logs.intake.meaning.texts import to_text
from richads.logs.intake.tables import ROW, batches, series
from richads.logs.opening import temporary_folder
from richads.logs.options import ReadOptions

_ROWS = 50


class Preview(NamedTuple):
    label: str  # of the first file that has rows
    columns: list[str]
    rows: pl.DataFrame  # as text; the first column is the row's number in the file
    notes: list[str]

    def fields(self, options: ReadOptions) -> dict[str, str]:
        """Field → column, where that is clear."""
        return {field: found[0] for field, found in names.candidates(self.columns, options).items() if len(found) == 1}


def preview(paths: Sequence[str | Path], options: ReadOptions) -> Preview:
    notes: list[str] = []
    with temporary_folder() as folder:
        try:
            for file in find_files(paths, Path(folder), notes):
                table = read_table(Reading(file, options, Path(folder), preview=True))
                if table.rows:
                    cells = next(batches(table, table.chunks[:1], table.columns))
                    shown = {name: to_text(series(cells[name][:_ROWS])) for name in table.columns}
                    numbers = {names.distinct([*shown, "row"])[-1]: series(cells[ROW][:_ROWS])}
                    return Preview(table.label, table.columns, pl.DataFrame(numbers | shown), [*notes, *table.notes])
        except OSError as error:
            raise RichadsError(f"Cannot read the log: {error}") from None
    raise empty(table)
