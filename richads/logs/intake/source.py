"""From what the user gave to the tables that are mapped: apply the recipe, read, and run the query."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from richads.errors import RichadsError
from richads.formatting import counted
from richads.logs import recipes
from richads.logs.intake import stored
from richads.logs.intake.formats.reading import Input, own_folder, read_tables
from richads.logs.intake.meaning import money, names
from richads.logs.intake.query.table import queried
from richads.logs.intake.query.vetting import vet
from richads.logs.intake.tables import Table
from richads.logs.model import Log
from richads.logs.options import ReadOptions
from richads.logs.problems import Question
from richads.util.threads import Run


class Read(NamedTuple):
    tables: list[Table]
    options: ReadOptions  # with the recipe's, and with the unit that the bids' name gives
    recipe: str  # for the log to remember
    columns: list[str]  # the first file's own
    warnings: list[str]


def read_source(source: Input, given: ReadOptions, work: Path, notes: list[str], run: Run) -> Read:
    told = given if isinstance(source, Log) else recipes.applied(given, notes)
    if told.query:
        vet(told.query)  # before a large file is read for nothing
    if isinstance(source, Log):
        tables = [stored.as_table(source, own_folder(work))]
        told, recipe = (
            stored.options_for(source, tables[0].columns, given),
            stored.recipe_after(source, tables[0].columns, given),
        )
        notes.append(f"Mapped anew from the stored log “{source.name}”.")
        if source.skipped_auctions:
            notes.append(f"That log lacks the {counted(source.skipped_auctions)} set aside when it was imported.")
    else:
        with suggesting_recipes(given, ()):
            tables = read_tables(source, told, work, notes, run)
        recipe = recipes.dumps(recipes.Recipe(told, match=_telling(tables[0].columns, told)))
    columns = tables[0].columns
    if told.query:
        tables = [queried(tables, told, own_folder(work), notes, run)]
        if not tables[0].rows:
            raise RichadsError("The query's result is empty: no row is left.")
    options = money.with_bid_unit(told, [table.columns for table in tables], notes)
    warnings = []
    # An exchange's own fields can pass for ours, and mean something else: one auctionId has several ad units.
    if not (told.query or "auction_id" in told.mapping) and (known := recipes.matching(columns, recipes.shipped())):
        text = f"The columns of {tables[0].label} match a recipe, and may be misread without it."
        if options != told and "bid" not in told.mapping:
            raise Question(text, "recipe", known)
        warnings.append(f"{text} Try --recipe {next(iter(known))}.")
    return Read(tables, options, recipe, columns, warnings)


@contextlib.contextmanager
def suggesting_recipes(given: ReadOptions, columns: Sequence[str]) -> Iterator[None]:
    """Adds to a refusal any recipe that matches."""
    try:
        yield
    except RichadsError as error:
        if given.recipe or given.query or not (known := recipes.for_refusal(error, columns, recipes.available())):
            raise
        raise Question(f"{error} But its columns match a recipe.", "recipe", known) from None


def _telling(columns: list[str], options: ReadOptions) -> tuple[str, ...]:
    """The columns by which the next such file is known."""
    fields = {found[0] for found in names.candidates(columns, options).values()}
    used = [each for each in columns if each in fields or each.casefold() in (options.query or "").casefold()]
    return tuple(used if len(used) > 2 else columns[:20])
