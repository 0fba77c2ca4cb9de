"""Segments, the auctions or ads that share their values in some columns; and a table of reserves applied to them."""

import functools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl
import pyarrow.compute as pc
from numpy.typing import NDArray

from richads.errors import RichadsError
from richads.formatting import counted, listed
from richads.logs import slicing
from richads.logs.intake.cells import series, to_text
from richads.logs.intake.schema import dates, numbers
from richads.logs.model import AD_COUNT, FIELDS, Log, Part
from richads.mechanisms.records import Floats
from richads.replay.selection import Piece, Rows, Selection, all_traffic, auctions_in, rows_in
from richads.replay.weighting import Positions, column_named, columns_for
from richads.reserves import A_STAR, ACTIONS, ANY, MARKS, MOST_ROWS, Cells, ReserveTable, Row, describe_segment
from richads.setting_kinds import ColumnName
from richads.util.cache import remembered
from richads.util.threads import Run

NO_ROW = -1
_NOT_SEGMENTS = *ACTIONS, *(name for name in FIELDS if name != "ad_id"), "synthetic"
_NAMED_ROWS = 3


class _OfAPart(NamedTuple):
    segments: list[Cells]
    places: Positions  # each row's among them
    kinds: list[pl.DataType]  # of the columns


def offered_columns(log: Log, per_auction: bool = False) -> list[str]:
    unfit = {*_NOT_SEGMENTS, *log.outcome_columns}
    names = [name for name in columns_for(log, ColumnName(per_auction=per_auction)) if name not in unfit]
    return names if per_auction else [*names, "advertiser_id"]


def columns_named(log: Log, names: Iterable[str], per_auction: bool = False) -> tuple[str, ...]:
    """As the log spells them."""
    found = tuple(column_named(log, "segment", name, ColumnName(per_auction=per_auction)) or name for name in names)
    for name in found:
        if not name or name in (*ACTIONS, *MARKS) or found.count(name) > 1:
            why = "it is named twice" if found.count(name) > 1 else "a table of reserves cannot have it as a column"
            raise RichadsError(f"Segments cannot be defined by {name!r}: {why}.")
    return found


def spelled_for(log: Log, table: ReserveTable) -> ReserveTable:
    beneath = table.beneath and spelled_for(log, table.beneath)
    return replace(table, columns=columns_named(log, table.columns), beneath=beneath)


def segments_in(piece: Piece, columns: tuple[str, ...]) -> tuple[list[Cells], Positions]:
    """The segments of the piece's part, and each of the piece's rows' place among them."""
    found, places, _ = _segments_of(piece.part, as_spelled(piece, columns), piece.by_ad)
    return found, places[rows_in(piece)]


def met_in(selection: Selection, columns: tuple[str, ...], run: Run, most: int = MOST_ROWS) -> list[Cells]:
    """In order."""
    met: set[Cells] = set()
    for found in run(functools.partial(_met_in, columns), selection.pieces()):
        if len(met := met | found) > most:
            raise RichadsError(f"There are over {most:,} segments by {listed(columns)}. Choose coarser columns.")
    return sorted(met, key=lambda cells: [each or "" for each in cells])


def _met_in(columns: tuple[str, ...], piece: Piece) -> set[Cells]:
    found, places = segments_in(piece, columns)
    return {found[place] for place in np.flatnonzero(np.bincount(places))}


def numbered(piece: Piece, columns: tuple[str, ...], known: Sequence[Cells], rows: Rows | None = None) -> Positions:
    """The place among these segments, or NO_ROW: of these rows of the part, or else of each auction's first."""
    found, places, _ = _segments_of(piece.part, as_spelled(piece, columns), piece.by_ad)
    numbers = {cells: number for number, cells in enumerate(known)}
    rows = slicing.first_rows(piece.part)[auctions_in(piece)] if rows is None else rows
    return np.array([numbers.get(cells, NO_ROW) for cells in found], np.intp)[places[rows]]


def reserves_at(piece: Piece, rows: Rows, reserve: float | None, table: ReserveTable | None) -> Floats | float:
    """Of these rows of the part, or one for all: the one that is given, or else the log's; and then the table's."""
    if not table:
        if reserve is None and "reserve" in piece.columns:
            return _logged_reserves(piece.part, "reserve" in piece.by_ad)[rows]
        return reserve or 0.0
    before, columns = reserves_at(piece, rows, reserve, table.beneath), as_spelled(piece, table.columns)
    places, applying = _applying_rows(piece.part, columns, piece.by_ad, table)
    factor, least = np.transpose([*map(_effect, table.rows), (1, 0)])[:, applying]
    if np.ndim(before):
        return _changed(before, factor[places[rows]], least[places[rows]])
    return _changed(before, factor, least)[places[rows]]


def changed_by(row: Row, reserves: Floats) -> Floats:
    return _changed(reserves, *np.full((len(reserves), 2), _effect(row)).T)


def _effect(row: Row) -> tuple[float, float]:
    """A factor, and the least that comes out."""
    return {"reserve": (0, row.amount), "factor": (row.amount, 0), "at_least": (1, row.amount)}[row.action]


def _changed(reserve: Floats | float, factor: Floats, least: Floats) -> Floats:
    scaled, inexact = reserve * factor, (factor != 0) & (factor != 1)
    scaled[inexact] = pl.Series(scaled[inexact]).round_sig_figs(14).to_numpy()  # 0.2 × 1.5 is the 0.3 of a log
    return np.maximum(scaled, least)


@remembered
def _logged_reserves(part: Part, by_ad: bool) -> Floats:
    """By row."""
    if by_ad:
        return slicing.read_rows(part, ["reserve"]).to_series().fill_null(0).to_numpy()
    index = slicing.read_index(part)
    return np.repeat(index["reserve"].fill_null(0).to_numpy(), index[AD_COUNT].to_numpy())


def doubts(selection: Selection, table: ReserveTable, reserve: float | None, run: Run) -> tuple[list[str], list[str]]:
    """Warnings and notes about rows that do nothing. They go by the whole log, as a slice is meant to miss some."""
    table = spelled_for(selection.log, table)
    everything = [piece for piece, _ in all_traffic(selection.log, slicing.Slice(), run).parts]
    uses = np.any(list(run(functools.partial(_uses, table, reserve), everything)), axis=0)
    (matches, applies, bites), (_, left_over, others_have_reserves) = uses[:, :NO_ROW], uses[:, NO_ROW]
    starred = np.array([ANY in row.cells for row in table.rows])
    scales = np.array([row.action == "factor" and row.amount != 1 for row in table.rows])

    def about(chosen: NDArray[np.bool_], one: str, several: str, advice: str) -> Iterator[str]:
        if rows := [table.rows[number] for number in np.flatnonzero(chosen)]:
            named = [f"“{describe_segment(table.columns, row.cells)}”" for row in rows[:_NAMED_ROWS]]
            named += [f"{len(rows) - _NAMED_ROWS:,} more"] * (len(rows) > _NAMED_ROWS)
            what = one if len(rows) == 1 else several
            yield f"In the table of reserves, {counted(len(rows), 'row')} {what}: {listed(named)}. {advice}"

    spelling = f"Check the spelling and case. Use {ANY} for any value; an empty cell matches only empty ones."
    nothing = "To multiply today's reserve, set it as the reserve first."
    unmatched = about(~matches, "matches no auction", "match no auction", spelling)
    idle = about(scales & applies & ~bites, "multiplies a reserve of 0", "multiply a reserve of 0", nothing)
    warnings = [
        f"These reserves were tuned only on the auctions where {each.tuned_for}. Nothing says that they suit other "
        "traffic, so replay them on that slice, or tune again on this one."
        for each in table.layers
        if each.tuned_for and not _lies_within(selection.slice, each.tuned_for)
    ]
    notes = [*about(matches & ~applies, "never applies", "never apply", "An earlier row always matches.")]
    # A misspelt row would leave its auctions to a row with a star, or to none.
    (warnings if left_over or (applies & starred).any() else notes).extend(unmatched)
    # If other auctions have a reserve, then today's reserves are known, and these are really 0.
    (notes if bites.any() or others_have_reserves else warnings).extend(idle)
    return warnings, notes


def _lies_within(chosen: slicing.Slice, tuned_for: str) -> bool:
    """Whether it has all of these conditions, in any order."""
    unmet = f" and {tuned_for} and "
    for each in chosen.spelled_alike:
        unmet = unmet.replace(f" and {each} and ", " and ")
    return unmet == " and "


def _uses(table: ReserveTable, reserve: float | None, piece: Piece) -> NDArray[np.bool_]:
    """For each row: whether it matches an ad, is the first to match one, and then meets a reserve above 0.

    A last place says the same of the ads that no row matches.
    """
    found = _segments_of(piece.part, table.columns, piece.by_ad)
    matching, before = _matching_rows(found, table), reserves_at(piece, slice(None), reserve, table.beneath)
    has_a_reserve = np.bincount(found.places, before) if np.ndim(before) else np.full(len(matching), before)
    firsts = _firsts(matching)
    used = [row for each in matching for row in each], firsts, firsts[has_a_reserve > 0]
    return np.array([np.isin([*range(len(table.rows)), NO_ROW], each) for each in used])


def as_spelled(piece: Piece, columns: tuple[str, ...]) -> tuple[str, ...]:
    spellings = {name.lower(): name for name in piece.columns} | {name: name for name in piece.columns}
    return tuple(spellings.get(name) or spellings[name.lower()] for name in columns)


@remembered
def _segments_of(part: Part, columns: tuple[str, ...], by_ad: frozenset[str]) -> _OfAPart:
    if not columns:
        return _OfAPart([()], np.zeros(part.row_count, np.intp), [])
    by_auction, logged = by_ad.isdisjoint(columns), slicing.read_rows(part, list(columns))
    first_rows = slicing.first_rows(part)
    logged = logged[first_rows[:-1]] if by_auction else logged
    # Hashes are told apart far sooner than values.
    kinds = pc.dictionary_encode(logged.hash_rows().to_arrow()).indices.to_numpy()
    examples, known = np.zeros(kinds.max() + 1, np.intp), dict[Cells, int]()
    examples[kinds] = np.arange(len(kinds))
    cells = zip(*(_as_keys(logged[name].gather(examples)).to_list() for name in columns), strict=True)
    places = np.array([known.setdefault(each, len(known)) for each in cells], np.intp)[kinds]
    kinds_of_columns = [logged.schema[name] for name in columns]
    return _OfAPart(list(known), np.repeat(places, np.diff(first_rows)) if by_auction else places, kinds_of_columns)


@remembered
def _applying_rows(
    part: Part, columns: tuple[str, ...], by_ad: frozenset[str], table: ReserveTable
) -> tuple[Positions, Positions]:
    """The segment of each of the part's rows, and the table's row for each segment."""
    found = _segments_of(part, columns, by_ad)
    return found.places, _firsts(_matching_rows(found, table))


def _firsts(matching: list[list[int]]) -> Positions:
    return np.array([min(rows, default=NO_ROW) for rows in matching], np.intp)


def _matching_rows(found: _OfAPart, table: ReserveTable) -> list[list[int]]:
    """For each segment. One lookup for each pattern of stars, however many rows there are."""
    written = [
        _read_as(pl.Series(name, [row.cells[place] for row in table.rows], pl.String), kind)
        for place, (name, kind) in enumerate(zip(table.columns, found.kinds, strict=True))
    ]
    rows: dict[Cells, list[int]] = {}
    for number in range(len(table.rows)):
        rows.setdefault(tuple(cells[number] for cells in written), []).append(number)
    patterns = {tuple(cell == ANY for cell in cells) for cells in rows}

    def starred(segment: Cells, pattern: tuple[bool, ...]) -> Cells:
        return tuple(ANY if star else cell for cell, star in zip(segment, pattern, strict=True))

    return [[row for pattern in patterns for row in rows.get(starred(each, pattern), ())] for each in found.segments]


def _as_keys(cells: pl.Series) -> pl.Series:
    """A log's values as a table spells them. A time counts by its day."""
    if cells.dtype != pl.String:
        return series(to_text((cells.cast(pl.Date) if cells.dtype.is_temporal() else cells).rechunk().to_arrow()))
    return _unguarded(cells).replace(ANY, A_STAR)


def _unguarded(text: pl.Series) -> pl.Series:
    """Without what a spreadsheet does to it: the capitals of TRUE, and the mark that keeps =A1 from being run."""
    text = text.str.replace(r"^'([=+\-@＝＋－＠])", "${1}")
    return text.str.replace("^(?i)true$", "true").str.replace("^(?i)false$", "false")


def _read_as(text: pl.Series, kind: pl.DataType) -> list[str | None]:
    """A table's cells as `_as_keys` would give them. One that cannot be read so stays, and matches nothing."""
    if kind == pl.String:
        return _unguarded(text).to_list()
    if kind.is_temporal():
        day_first, month_first = (dates.parse(text, order, numbers=True) for order in ("dmy", "mdy"))
        dated = day_first.fill_null(month_first).count()
        if len(fitting := [each for each in (day_first, month_first) if each.count() == dated]) == 1:
            day_first = month_first = fitting[0]  # a date like 3/18/2026 shows the order of the others
        for cell in text.filter((day_first != month_first).fill_null(False)).head(1):
            raise RichadsError(
                f"In the table of reserves, {text.name} “{cell}” could mean either of two dates. Write YYYY-MM-DD."
            )
        return _as_keys(day_first.fill_null(month_first)).fill_null(text).to_list()
    values = _as_keys(series(numbers.parse_either(text.to_arrow())))
    exact = _as_keys(text.cast(pl.Int64, strict=False)) if kind.is_integer() else values
    return exact.fill_null(values).fill_null(text).to_list()


def as_frame(table: ReserveTable) -> pl.DataFrame:
    """Its own rows as a file has them, with a column for each of ACTIONS."""
    marks = {name: pl.String for name in MARKS if getattr(table, name)}
    kinds = dict.fromkeys(table.columns, pl.String) | dict.fromkeys(ACTIONS, pl.Float64) | marks
    return pl.DataFrame(table.records, kinds)
