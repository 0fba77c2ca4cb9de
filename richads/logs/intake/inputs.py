"""From files, a frame or a stored log to the tables that are mapped: apply the recipe, read, and run the query."""

import contextlib
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from richads.errors import RichadsError
from richads.formatting import counted
from richads.logs import recipes
from richads.logs.intake import bounds, tables
from richads.logs.intake.formats.captures import bids, search
from richads.logs.intake.formats.catalog import read_tables
from richads.logs.intake.formats.typed import Frame
from richads.logs.intake.problems import Question, choices, recipes_for
from richads.logs.intake.query.checks import vet
from richads.logs.intake.schema import money, names
from richads.logs.intake.tables import RawTable, Remarks, own_folder
from richads.logs.model import BID_UNITS, FIELDS, REQUIRED, Log
from richads.logs.options import MARKERS, WEIGHT, ReadOptions, unit_among
from richads.logs.sql import names_under
from richads.logs.store import parts
from richads.util.threads import Run

Input = Frame | Log | Sequence[str | Path]
_OF_FILES = ("encoding", "sheet", "columns", "separator", "unnest", "recipe", "records")
_ASSUMED_OF_FILES = {"copies", "skip-special", "replay-special", "auction-per-record", "auction-per-id"}


class Read(NamedTuple):
    tables: list[RawTable]
    options: ReadOptions  # with the recipe's, and with the unit that the bids' name gives
    recipe: str  # for the log to remember
    seen: list[str]  # the first file's own columns and keys
    warnings: list[str]


def read_source(source: Input, given: ReadOptions, work: Path, notes: list[str], run: Run) -> Read:
    asked = given if isinstance(source, Log) else recipes.applied(given, notes)
    told, said = search.as_asked(asked), Remarks(notes, warnings=[])
    if told.query:
        vet(told.query)  # before a large file is read for nothing
    if isinstance(source, Log):
        tables = [as_table(source, own_folder(work))]
        told, recipe = options_for(source, given), recipe_after(source, given)
        notes.append(f"Re-imported from the stored log “{source.name}”.")
        notes += [f"When that log was imported: {warning}" for warning in source.warnings]
        if source.skipped_auctions:
            notes.append(
                f"That log lacks the {counted(source.skipped_auctions, 'invalid auction')} that its import rejected."
            )
    else:
        with suggesting_recipes(given, ()):
            tables = read_tables(source, told, work, notes, run)
        if told.records:
            tables = bids.as_bids(tables, told, work, said)
        elif 0 < len(idle := [each for each in tables if has_no_bids(each, told)]) < len(tables):
            notes += [f"Skipped {each.label}, which has no bids." for each in idle]
            tables = [each for each in tables if each not in idle]
        match = search.SHAPES[told.records].match if told.records else _telling(tables[0].columns, told)
        recipe = recipes.dumps(recipes.Recipe(asked, match=match))
    columns, keys = tables[0].columns, tables[0].keys
    if told.query:
        from richads.logs.intake.query.run import queried  # which loads DuckDB

        tables = [queried(tables, told, own_folder(work), said, run)]
        if not tables[0].rows:
            raise RichadsError("The query's result is empty: no row is left.")
    if told.records and "currency" in tables[0].columns:  # and no logger's column of a like name
        told = replace(told, mapping={"currency": "currency", **told.mapping})
    if asked.records and "max_ads" not in {*told.constants, *told.mapping, *tables[0].columns}:
        told = replace(told, constants={**told.constants, "max_ads": 1})  # a slot that is no pod has one winner
    options = money.with_bid_unit(told, [table.columns for table in tables], notes)
    # An exchange's own fields can pass for ours, and mean something else: one auctionId has several ad units.
    if not (told.query or "auction_id" in told.mapping) and (known := recipes.matching(columns, recipes.shipped())):
        text = f"The columns of {tables[0].label} match a recipe, and may be misread without it."
        if options != told and "bid" not in told.mapping:
            raise Question(text, choices("recipe", known))
        said.warnings.append(f"{text} Try --recipe {next(iter(known))}.")
    return Read(tables, options, recipe, [*columns, *keys], said.warnings)


@contextlib.contextmanager
def suggesting_recipes(given: ReadOptions, columns: Sequence[str]) -> Iterator[None]:
    """Adds to a refusal any recipe that matches."""
    try:
        yield
    except RichadsError as error:
        if given.recipe or given.query or not (known := recipes_for(error, columns, recipes.available())):
            raise
        raise Question(f"{error} However, the file's columns match a recipe.", choices("recipe", known)) from None


def has_no_bids(table: RawTable, options: ReadOptions) -> bool:
    """Such as an hour's file that only lists its auctions, once each. Nothing in it looks like a part of an ad."""
    found, of_an_ad = names.candidates(table.columns, options), ["advertiser_id", "bid", "ctr", "logged_price"]
    if "auction_id" not in found or found.keys() & of_an_ad or names.suggest([*table.columns, *table.keys], of_an_ad):
        return False
    ids = next(tables.batches(table, found["auction_id"]))[found["auction_id"][0]]
    return len(ids.unique()) == len(ids)


def _telling(columns: list[str], options: ReadOptions) -> tuple[str, ...]:
    """The columns by which the next such file is known."""
    fields = {found[0] for found in names.candidates(columns, options).values()}
    used = [each for each in columns if each in fields or each.casefold() in (options.query or "").casefold()]
    return tuple(used if len(used) > 2 else columns[:20])


def _columns_of(log: Log) -> list[str]:
    """Without the ids that were made up for its ads, which would not fit other auctions."""
    made_up = bool(log.sources) and "ad_id" not in dict(log.sources)
    return [column.name for column in log.columns if not (made_up and column.name == "ad_id")]


def as_table(log: Log, folder: Path, preview: bool = False) -> RawTable:
    columns = _columns_of(log)
    frames = (parts.with_zones(part, parts.read_ads(part, columns)) for part in log.parts)
    rows = [next(frames).head(bounds.PREVIEW_ROWS)] if preview else frames
    return tables.stage(log.name, "typed", tables.numbered(map(tables.as_batch, rows)), folder)


def refuse_options_of_files(log: Log, given: ReadOptions) -> None:
    of_files = [getattr(given, option) for option in _OF_FILES]
    if not (given.mapping or given.query):  # only with those is there text to read as numbers or dates
        of_files += [given.decimal, given.date_order]
    if any(of_files) or _ASSUMED_OF_FILES & ({*given.assume} - {*log.assumed}):
        raise RichadsError(
            f"The log “{log.name}” is already imported, so options for reading files do not apply to it."
        )


def options_for(log: Log, given: ReadOptions) -> ReadOptions:
    """What `given` leaves open stays as it is. A column may be called by the name that it had in the file."""
    refuse_options_of_files(log, given)
    columns, by_source = _columns_of(log), {source: name for name, source in reversed(log.sources)}
    mapping = {
        field: wanted if given.query or names.find_mapped(field, wanted, columns) else by_source.get(wanted, wanted)
        for field, wanted in given.mapping.items()
    }
    kept = _present_mapping(log, columns)
    if mapping.get("bid", "bid") != "bid":
        kept = {field: column for field, column in kept.items() if field not in MARKERS}
    unit = log.bid_unit if log.bids.per_impression and not unit_among(given, "bid", BID_UNITS) else None
    before = ReadOptions(mapping={} if given.query else kept, units={"bid": unit} if unit else {}, assume=log.assumed)
    return recipes.merged(before, replace(given, mapping=mapping))


def _present_mapping(log: Log, columns: list[str]) -> dict[str, str]:
    fields = {field: field if field in columns else "" for field in FIELDS if field in columns or field not in REQUIRED}
    # Markers are not looked for again, since the bid has lost any name like bid_usd that overruled them.
    markers = {marker: dict(log.markers).get(marker, "") for marker in MARKERS if log.sources}
    return fields | markers | {WEIGHT: log.weight}


def recipe_after(log: Log, given: ReadOptions) -> str:
    """The recipe that would read the log's files so at once; none if that would take two queries."""
    if not log.recipe:
        return ""
    recipe, sources, columns = recipes.parse(log.recipe, log.name), dict(log.sources), _columns_of(log)
    if given.query:
        # A filter on columns that the files have under the same names means the same there.
        same = {name.lower() for name, source in log.sources if name == source and name not in FIELDS}
        filters = re.match(r"(?is)(select \*\s+)?from log where ", given.query)
        if recipe.options.query or not filters or not names_under(vet(given.query)) <= same:
            return ""
    moved, mapping = dict(given.mapping.items() - _present_mapping(log, columns).items()), {}
    for field, wanted in sorted(moved.items()):
        found = names.find_mapped(field, wanted, columns)
        mapping[field] = ",".join(sources.get(column, column) for column in found) if found else wanted
    # A scale such as micros belonged to the column that the field had before.
    units = {field: unit for field, unit in recipe.options.units.items() if field not in moved}
    if "bid" in moved and log.bids.per_impression:
        units["bid"] = log.bid_unit
    options = recipes.merged(replace(recipe.options, units=units), replace(given, mapping=mapping))
    return recipes.dumps(replace(recipe, options=options))
