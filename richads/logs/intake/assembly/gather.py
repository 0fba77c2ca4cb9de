"""The second pass: sort one bucket of whole auctions, check it, and write it as a part of the log."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from numpy.typing import NDArray

from richads.logs.intake.assembly.checks import ROW_FIELD, Mask, Runs, Terms, differs, empty, find_faults, keep_highest
from richads.logs.intake.assembly.scatter import ROW_BITS, Columns, read_bucket, unread
from richads.logs.intake.cells import TEXT, TRUTHS, series, spell, to_text
from richads.logs.intake.problems import EXAMPLES, Example, Fault
from richads.logs.intake.tables import RAGGED, ROW
from richads.logs.model import AD_COUNT, ADVERTISER_COUNT, ADVERTISER_RANK, AUCTION_KEY, SETTING_COLUMNS, Part
from richads.logs.store import coded
from richads.logs.store.fingerprint import absorb, digest, identities, row_hashes, text_hashes
from richads.util.files import replacing
from richads.util.naming import distinct_names


class Gather(NamedTuple):
    spills: tuple[Path, ...]
    bucket: int
    stored: tuple[str, ...]  # the log's columns
    labels: tuple[str, ...]  # of the tables
    stem: Path
    compression: str
    skip_invalid: bool
    terms: Terms
    keep_highest: bool


@dataclass
class Gathered:
    part: Part | None = None
    digest: int = 0  # the sum of the rows' hashes
    varying: set[str] = field(default_factory=set)  # the columns that change within an auction
    synthetic: bool = False
    largest_space: float = 0.0
    faults: list[Fault] = field(default_factory=list)
    auctions: int = 0
    invalid_auctions: int = 0
    repeats: int = 0  # the rows that a higher bid for the same ad replaced
    raised: int = 0  # the rows whose ctr may then have met another ad's bid
    set_aside: Path | None = None


def gather(task: Gather) -> Gathered:
    columns = read_bucket(task.spills, task.bucket)
    return make_part(columns, task) if columns else Gathered()


def make_part(columns: Columns, task: Gather, rows: coded.Rows | None = None) -> Gathered:
    """Of `rows`, or of all rows; they must be whole auctions. `columns` is used up."""
    result = Gathered()
    rows = np.arange(len(columns[ROW]), dtype=np.int32) if rows is None else rows
    if not len(rows):
        return result
    if task.keep_highest:
        kept, result.raised = keep_highest(columns, rows, task.stored, task.terms)
        rows, result.repeats = kept, len(rows) - len(kept)
    columns, auctions, advertisers, repeated = _sort(columns, rows, task.stored)
    found = [fault for fault in find_faults(columns, auctions, advertisers, repeated, task.terms) if fault[2].any()]
    result.auctions = len(auctions.starts)
    if found:
        invalid = auctions.any(np.logical_or.reduce([chosen for _, _, chosen in found]))
        result.faults = [_fault(columns, task.labels, *fault) for fault in found]
        result.invalid_auctions = int(np.count_nonzero(invalid & auctions.first))
        if not task.skip_invalid:
            return result
        result.set_aside = Path(f"{task.stem}-set-aside.parquet")
        with replacing(result.set_aside) as draft:
            _rejected_rows(columns, task, found, invalid).write_parquet(draft)
        if invalid.all():
            return result
        columns = {name: cells.filter(~invalid) for name, cells in columns.items()}
        auctions, advertisers = Runs(auctions.first[~invalid]), Runs(advertisers.first[~invalid])

    ads = {name: columns[name] for name in task.stored}
    if ads["ad_id"].null_count:
        ads["ad_id"] = _with_made_ids(ads["ad_id"], advertisers)
    if "max_ads" in ads:
        ads["max_ads"] = ads["max_ads"].cast(pa.int64())
    hashes = np.zeros(len(auctions.first), np.uint64)
    for name, cells in ads.items():
        values = identities(cells)
        absorb(hashes, name, values)
        if auctions.changes(values).any():
            result.varying.add(name)
        if name.casefold() == "synthetic":
            said = series(to_text(cells.unique())).str.to_lowercase()
            result.synthetic = any(map(TRUTHS.get, said))
    result.largest_space = float(ads["space"].to_numpy().max())
    result.digest = int(digest(hashes))
    result.part = _write(ads, auctions, advertisers, task)
    return result


def _sort(columns: Columns, rows: coded.Rows, stored: tuple[str, ...]) -> tuple[Columns, Runs, Runs, Mask]:
    """Returns the rows in stored order, their auctions and advertisers, and those that share an ad id."""
    auction, advertiser, ad = (coded.ranks(columns[name]) for name in ("auction_id", "advertiser_id", "ad_id"))
    if columns["ad_id"].null_count:
        # Ads without an id are ordered by their content, so that the ids they get do not depend on row order.
        by_content = (row_hashes(columns, stored) >> np.uint64(33)).astype(np.int32)
        ad = np.where(empty(columns, "ad_id"), by_content, ad)
    order = coded.sort_by(rows, auction)
    auctions = Runs(differs(coded.take(auction, order)))
    keys = coded.take(advertiser, order).astype(np.int64)
    keys <<= 32
    keys |= coded.take(ad, order)
    coded.sort_runs(auctions.first, keys, order)
    advertisers = Runs(auctions.first | differs(keys >> 32))
    repeated = np.zeros(len(ad), bool)
    again = np.flatnonzero(~(advertisers.first | differs(keys)))
    repeated[order[again]] = repeated[order[again - 1]] = True
    # Positive doubles sort as their bits do, and any other space is a fault.
    space = np.asarray(columns["space"]).view(np.int64)
    coded.sort_runs(advertisers.first, coded.take(space, order).copy(), order)
    ordered = {name: pc.take(columns.pop(name), order, boundscheck=False) for name in list(columns)}
    return ordered, auctions, advertisers, repeated[order] if len(again) else repeated[: len(order)]


def _with_made_ids(ids: pa.DictionaryArray, advertisers: Runs) -> pa.DictionaryArray:
    """ad1, ad2, ... by space; with zeros in front where an advertiser has ten or more, to keep that order."""
    lengths = advertisers.lengths
    position = np.arange(len(ids)) - np.repeat(advertisers.starts, lengths) + 1
    digits = np.repeat(np.log10(lengths).astype(np.int64) + 1, lengths)
    made = pc.dictionary_encode(pa.array(10**digits + position))
    texts = pa.array([f"ad{str(number)[1:]}" for number in made.dictionary.to_pylist()], pa.large_string())
    made = coded.from_codes(made.indices, texts)
    if ids.null_count == len(ids):
        return made
    return pc.dictionary_encode(pc.coalesce(ids.dictionary_decode(), made.dictionary_decode()))


def _write(ads: Columns, auctions: Runs, advertisers: Runs, task: Gather) -> Part:
    starts, lengths = auctions.starts, auctions.lengths
    owner = np.cumsum(advertisers.first, dtype=np.int32)
    rank = (owner - np.repeat(owner[starts], lengths)).astype(np.int16)
    ids = ads["auction_id"].take(starts).dictionary_decode()
    index = {
        "auction_id": ids,
        AUCTION_KEY: text_hashes(ids)[:-1],
        AD_COUNT: lengths.astype(np.int32),
        ADVERTISER_COUNT: rank[starts + lengths - 1].astype(np.int32) + 1,
    }
    for name, type_ in zip(SETTING_COLUMNS, (pa.float64(), pa.int64(), pa.float64()), strict=True):
        index[name] = ads[name].take(starts) if name in ads else pa.nulls(len(starts), type_)
    of_ads, of_auctions = Path(f"{task.stem}-ads.parquet"), Path(f"{task.stem}-auctions.parquet")
    for path, columns in (of_ads, ads | {ADVERTISER_RANK: rank}), (of_auctions, index):
        table = pa.table(columns)
        # Columns declared free of nulls are quicker to write and to read.
        schema = pa.schema([each.with_nullable(table[each.name].null_count > 0) for each in table.schema])
        with replacing(path) as draft:
            pq.write_table(
                pa.Table.from_arrays(table.columns, schema=schema),
                draft,
                row_group_size=len(table),
                compression=task.compression,
                # Compressed numbers read three times as fast from a dictionary, but are slower to write.
                use_dictionary=task.compression != "none" or [each.name for each in schema if each.type == TEXT],
                write_statistics=False,
                store_schema=False,
                write_batch_size=65_536,
            )
    return Part(of_ads, of_auctions, len(starts), len(rank), bid_unit=task.terms.bid_unit)


def _shown(columns: Columns, name: str, rows: NDArray[np.intp]) -> pl.Series:
    """Cells as text, with what could not be read as it was written."""
    text = series(spell(columns[name].take(rows)))
    return text.fill_null(series(columns[unread(name)].take(rows))) if unread(name) in columns else text


def _in_file_order(columns: Columns, chosen: Mask) -> tuple[NDArray[np.intp], NDArray[np.int64], NDArray[np.int64]]:
    """The chosen rows' positions, tables and row numbers."""
    origins = columns[ROW].to_numpy()
    rows = np.flatnonzero(chosen)
    rows = rows[np.argsort(origins[rows], kind="stable")]
    return rows, origins[rows] >> ROW_BITS, origins[rows] & (2**ROW_BITS - 1)


def _fault(columns: Columns, labels: tuple[str, ...], name: str, problem: str, chosen: Mask) -> Fault:
    rows, tables, numbers = (each[:EXAMPLES] for each in _in_file_order(columns, chosen))
    values = _shown(columns, RAGGED, rows) + " cells" if name == ROW_FIELD else _shown(columns, name, rows)
    files = [labels[table] for table in tables]
    examples = map(Example, files, numbers.tolist(), _shown(columns, "auction_id", rows), values)
    return Fault(name, problem, int(np.count_nonzero(chosen)), tuple(examples))


def _rejected_rows(columns: Columns, task: Gather, found: list[tuple[str, str, Mask]], invalid: Mask) -> pl.DataFrame:
    rows, tables, numbers = _in_file_order(columns, invalid)
    problems = [pl.when(pl.Series(chosen[rows])).then(pl.lit(f"{name} {problem}")) for name, problem, chosen in found]
    origin = [
        pl.Series(task.labels).gather(tables),
        pl.Series(numbers),
        pl.select(pl.concat_str(problems, separator="; ", ignore_nulls=True).replace("", None)).to_series(),
    ]
    cells = [*origin, *(_shown(columns, name, rows) for name in task.stored)]
    titles = distinct_names([*task.stored, "source_file", "source_row", "fault"])
    return pl.DataFrame(dict(zip(titles[-3:] + titles[:-3], cells, strict=True)))
