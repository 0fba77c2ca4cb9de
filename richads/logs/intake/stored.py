"""A stored log as the source of another, so that its fields can be mapped anew without its files."""

from dataclasses import replace
from pathlib import Path

from richads.errors import RichadsError
from richads.logs import parts, recipes
from richads.logs.intake import bounds, tables
from richads.logs.intake.meaning import names
from richads.logs.intake.tables import Table
from richads.logs.model import BID_UNITS, FIELDS, REQUIRED, Log
from richads.logs.options import MARKERS, ReadOptions, unit_among

_OF_FILES = ("encoding", "sheet", "columns", "separator", "unnest", "recipe")


def columns_of(log: Log) -> list[str]:
    """Without the ids that were made up for its ads, which would not fit other auctions."""
    made_up = bool(log.sources) and "ad_id" not in dict(log.sources)
    return [column.name for column in log.columns if not (made_up and column.name == "ad_id")]


def as_table(log: Log, folder: Path, preview: bool = False) -> Table:
    columns = columns_of(log)
    frames = (parts.read_ads(part, columns) for part in (log.parts[:1] if preview else log.parts))
    return tables.stage(
        log.name, "typed", (each.head(bounds.PREVIEW_ROWS) if preview else each for each in frames), folder
    )


def options_for(log: Log, columns: list[str], given: ReadOptions) -> ReadOptions:
    """What `given` leaves open stays as it is. A column may be called by the name that it had in the file."""
    anew = given.mapping or given.query  # only then is there text to read as numbers or dates
    if any(getattr(given, option) for option in _OF_FILES) or ((given.decimal or given.date_order) and not anew):
        raise RichadsError(
            f"The log “{log.name}” is already imported, so options for reading files do not apply to it."
        )
    by_source = {source: name for name, source in reversed(log.sources)}
    mapping = {
        field: wanted if given.query or names.find_mapped(field, wanted, columns) else by_source.get(wanted, wanted)
        for field, wanted in given.mapping.items()
    }
    kept = _present_mapping(log, columns)
    if mapping.get("bid", "bid") != "bid":
        kept = {field: column for field, column in kept.items() if field not in MARKERS}
    unit = log.bid_unit if log.bids.per_impression and not unit_among(given, "bid", BID_UNITS) else None
    before = ReadOptions(mapping={} if given.query else kept, units={"bid": unit} if unit else {})
    return recipes.merged(before, replace(given, mapping=mapping))


def _present_mapping(log: Log, columns: list[str]) -> dict[str, str]:
    fields = {field: field if field in columns else "" for field in FIELDS if field in columns or field not in REQUIRED}
    # Markers are not looked for again, since the bid has lost any name like bid_usd that overruled them.
    return fields | {marker: dict(log.markers).get(marker, "") for marker in MARKERS if log.sources}


def recipe_after(log: Log, columns: list[str], given: ReadOptions) -> str:
    """The recipe that would read the log's files so at once; none if that would take two queries."""
    if given.query or not log.recipe:
        return ""
    recipe, sources = recipes.parse(log.recipe, log.name), dict(log.sources)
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
