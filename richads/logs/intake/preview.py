"""A look at the first rows of a log, before it is imported."""

import functools
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple

import polars as pl

from richads.errors import RichadsError
from richads.logs.intake import bounds, inputs
from richads.logs.intake.cells import series, to_text
from richads.logs.intake.formats.captures import bids, search
from richads.logs.intake.formats.catalog import empty, read_table
from richads.logs.intake.formats.input_files import find_files
from richads.logs.intake.query.run import queried
from richads.logs.intake.schema import money, names
from richads.logs.intake.tables import ROW, RawTable, Remarks, batches, own_folder
from richads.logs.model import OUTCOMES, Log
from richads.logs.options import MAPPABLE, NUMBER_FIELDS, ReadOptions, bid_unit_of
from richads.util.files import TemporaryFolder
from richads.util.naming import distinct_names, words

_ROWS = 50
_NOTHING = r"(?i)^(|0+([.,]0+)?|f|false|n|no|na|n/a|nan|null|none|-)$"
_A_PLACE = r"(?i)^([0-9]+(\.0+)?|t|true|y|yes)$"
_LIKE_KEY_PARTS = {"date", "day", "dt", "hour", "slot", "placement", "unit", "imp", "impid", "pod"}


class Preview(NamedTuple):
    label: str  # of the first file that has rows
    columns: list[str]  # those to map: the query's, if there is one
    rows: pl.DataFrame  # as text; the first column is the row's number
    notes: list[str]
    own_columns: list[str]  # the file's
    query_error: str = ""  # then the columns and rows are the file's
    keys: tuple[str, ...] = ()  # of any JSON in the file

    def bid_unit(self, options: ReadOptions) -> str:
        return bid_unit_of(self._settled(options))

    def fields(self, options: ReadOptions) -> dict[str, str]:
        """Field → column, where that is clear."""
        found = names.candidates(self.columns, self._settled(options))
        return {field: columns[0] for field, columns in found.items() if len(columns) == 1}

    def lacking(self, options: ReadOptions) -> list[str]:
        given = {*self.fields(options), *options.constants}
        return [field for field in names.required(self._settled(options)) if field not in given]

    def key(self, field: str, options: ReadOptions) -> tuple[str, ...]:
        """All the columns of an id."""
        wanted = options.mapping.get(field) or self.fields(options).get(field)
        return names.find_mapped(field, wanted, self.columns) if wanted else ()

    def suggestions(self, options: ReadOptions, declined: Collection[str] = ()) -> dict[str, str]:
        """Field → column, to offer and never to read unasked."""
        found, free = self.fields(options), self._unused(options)
        auction = self.key("auction_id", options) or tuple(names.suggest(free, ["auction_id"]).values())
        fits = functools.partial(_could_hold, self.rows, auction)
        # A “cpc” passes for the bid. But if only some ads have one, beside a likelier bid, it is what they paid.
        bid = found.get("bid") if "bid" not in options.mapping else None
        if bid and fits("logged_price", bid) and names.suggest([bid, *free], ["bid"], fits).get("bid", bid) != bid:
            free.append(found.pop("bid"))
        settled = {*found, *options.constants, *declined, *["ctr"] * (self.bid_unit(options) != "click")}
        likely = names.suggest(free, [field for field in MAPPABLE if field not in settled], fits)
        if "logged_position" not in {*found, *likely}:
            return {field: column for field, column in likely.items() if field not in OUTCOMES}  # they need it
        return likely

    def longer_keys(self, options: ReadOptions) -> dict[str, str]:
        """Columns that an auction's id often lacks, and its mapping with each."""
        likely = [column for column in self._unused(options) if _LIKE_KEY_PARTS.intersection(words(column))]
        return {column: ",".join([*self.key("auction_id", options), column]) for column in likely[:3]}

    def _unused(self, options: ReadOptions) -> list[str]:
        used = *self.fields(options).values(), *self.key("auction_id", options)
        return [column for column in self.columns if column not in used]

    def _settled(self, options: ReadOptions) -> ReadOptions:
        return options if "ctr" in options.constants else money.with_bid_unit(options, [self.columns], [])


def _could_hold(rows: pl.DataFrame, auction: Sequence[str], field: str, column: str) -> bool:
    """Going by a few rows, as text. `auction` has the columns of the auction's id, if they are known."""
    cells = rows[column].fill_null("")
    given = cells.filter(~cells.str.contains(_NOTHING))
    numbers = given.str.contains(r"^\W*([A-Z]{3} ?)?[0-9]").all()
    one_for_each_auction = not auction or rows.n_unique(auction) == rows.n_unique([*{*auction, column}])
    has_gaps = len(given) < len(cells)
    if field == "logged_position":  # a rank that every ad has does not tell which were shown
        return has_gaps and len(given) > 0 and given.str.contains(_A_PLACE).all()
    if field == "logged_price":
        repeated = bool(auction) and one_for_each_auction and rows.n_unique(auction) < rows.height
        return numbers and len(given) > 0 and (has_gaps or repeated)
    if field == "logged_clicks":  # the first rows may well have none
        return has_gaps and given.str.contains(_A_PLACE).all()
    if field in ("space_limit", "max_ads", "reserve"):
        return numbers and (one_for_each_auction or field == "reserve")
    return 2 * len(given) > len(cells) and (numbers or field not in NUMBER_FIELDS)


def preview(source: Sequence[str | Path] | Log, options: ReadOptions) -> Preview:
    said, options = Remarks([], []), search.as_asked(options)
    with TemporaryFolder() as folder:
        try:
            own = table = _first_table(source, options, Path(folder), said)
            error = ""
            if options.query:
                try:
                    table = queried([own.head], options, own_folder(Path(folder)), said, map, preview=True)
                except RichadsError as refusal:
                    error = str(refusal)
            notes = [*said.notes, *said.warnings]
            return Preview(own.label, table.columns or own.columns, _shown(table), notes, own.columns, error, own.keys)
        except OSError as error:
            raise RichadsError(f"Cannot read the log: {error}") from None


def _first_table(source: Sequence[str | Path] | Log, options: ReadOptions, work: Path, said: Remarks) -> RawTable:
    if isinstance(source, Log):
        return inputs.as_table(source, work, preview=True)
    found = []
    for file in find_files(source, options, work, said.notes):
        if (table := read_table(file, options, work, preview=True)).rows:
            said.notes.extend(table.notes)
            if not (options.records or inputs.has_no_bids(table, options)):
                return table
            found.append(table)  # a request, or an auction's end, may lie in another file than the bids
    if not found:
        raise empty(table)
    if not options.records:
        return found[0]
    first = bids.as_bids(found, options, work, said)[0]
    if any(table.rows >= bounds.PREVIEW_ROWS for table in found):
        said.notes.insert(0, "The counts here are of the first records only.")
    return first


def _shown(table: RawTable) -> pl.DataFrame:
    for cells in batches(table.head, table.columns):
        shown = {name: series(to_text(cells[name][:_ROWS])) for name in table.columns}
        return pl.DataFrame({distinct_names([*shown, "row"])[-1]: series(cells[ROW][:_ROWS])} | shown)
    return pl.DataFrame(schema=dict.fromkeys(table.columns, pl.String))
