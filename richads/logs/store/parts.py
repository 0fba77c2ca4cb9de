"""Read a log's files. All reading passes through here, and is checked, since the kernels trust what they are given."""

import contextlib
import functools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from richads.eligibility import MAX_ADS_PER_AUCTION
from richads.errors import RichadsError
from richads.logs.model import AD_COUNT, ADVERTISER_COUNT, ADVERTISER_RANK, AUCTION_KEY, SETTING_COLUMNS, Log, Part
from richads.logs.store import checksums, fingerprint
from richads.logs.store.checksums import Damage
from richads.util.cache import remembered
from richads.util.files import SystemFailure, raise_if_the_systems
from richads.util.validate import LARGEST

_ABOVE_ZERO = float(np.nextafter(0, 1))
# Each column's type, and its least and greatest value. Only SETTING_COLUMNS may be empty.
_BOUNDS: dict[str, tuple[Any, float, float]] = {
    "bid": (pl.Float64, 0, LARGEST),
    "ctr": (pl.Float64, 0, 1),
    "space": (pl.Float64, _ABOVE_ZERO, LARGEST),
    "space_limit": (pl.Float64, _ABOVE_ZERO, LARGEST),
    "max_ads": (pl.Int64, 1, 2**31),
    "reserve": (pl.Float64, 0, LARGEST),
    ADVERTISER_RANK: (pl.Int16, 0, MAX_ADS_PER_AUCTION - 1),
    AUCTION_KEY: (pl.UInt64, 0, 2**64),
    AD_COUNT: (pl.Int32, 1, MAX_ADS_PER_AUCTION),
    ADVERTISER_COUNT: (pl.Int32, 1, MAX_ADS_PER_AUCTION),
}
_INDEX = ["auction_id", AUCTION_KEY, AD_COUNT, ADVERTISER_COUNT, *SETTING_COLUMNS]


def damaged(cause: str) -> RichadsError:
    return RichadsError(f"The log is damaged: {cause}. Delete it and import it again.")


@remembered
@functools.lru_cache(maxsize=32)  # even a command asks for one many times, and it is small
def read_index(part: Part) -> pl.DataFrame:
    with _reading(part.auctions, sealed=bool(part.auctions_seal)):
        index = _read(part.auctions, part.auctions_seal, _INDEX, part.auction_count)
        if (ads := index[AD_COUNT].cast(pl.Int64).sum()) != part.row_count:
            raise Damage(f"counts {ads:,} ads instead of {part.row_count:,}")
        return index


def read_ads(part: Part, columns: list[str]) -> pl.DataFrame:
    with _reading(part.ads, sealed=bool(part.ads_seal)):
        unchecked = "ctr" if part.bids.per_impression else None
        return _read(part.ads, part.ads_seal, columns, part.row_count, unchecked)


def with_zones(part: Part, rows: pl.DataFrame) -> pl.DataFrame:
    """For SQL, in which AT TIME ZONE does opposite things to times with a zone and without."""
    times = (name for name in part.zoned if rows.schema.get(name) == pl.Datetime)
    return rows.with_columns(rows[name].dt.replace_time_zone("UTC") for name in times)


@remembered
def read_numbers(part: Part) -> tuple[NDArray[Any], ...]:
    """The kernels' arrays: each ad's advertiser, bid, ctr and space. A bid per impression has a ctr of 1."""
    columns = [ADVERTISER_RANK, "bid", "space", *["ctr"] * (not part.bids.per_impression)]
    rank, bid, space, *logged = (cells.to_numpy() for cells in read_ads(part, columns))
    ctr = logged[0] if logged else np.ones(len(bid))
    if not part.ads_seal:
        index = read_index(part)
        with _reading(part.ads):
            _check_order(index, rank, bid if logged else ctr, space)
    return rank, bid, ctr, space


def read_set_aside(log: Log) -> Iterator[pl.DataFrame]:
    for number, path in enumerate(log.set_aside):
        with _reading(path, sealed=bool(log.set_aside_seals)):
            if log.set_aside_seals:
                checksums.verify(path, log.set_aside_seals[number])
            yield _parse_warily(path, None)


def check_counts(part: Part) -> None:
    """For a manifest without a checksum, whose counts decide what is read at all."""
    for path, rows in (part.ads, part.row_count), (part.auctions, part.auction_count):
        with _reading(path), path.open("rb") as file:
            _check_rows(pq.read_metadata(file).num_rows, rows)


def _read(path: Path, expected: str, columns: list[str], rows: int, unchecked: str | None = None) -> pl.DataFrame:
    if expected:
        checksums.verify(path, expected, columns)
    table = pl.read_parquet(path, columns=columns, glob=False) if expected else _parse_warily(path, columns)
    _check_rows(table.height, rows)
    for name in columns:
        if name in _BOUNDS and name != unchecked and not _within(table[name], *_BOUNDS[name]):
            raise Damage(f"has an impossible value in the column {name}")
    return table


def _parse_warily(path: Path, columns: list[str] | None) -> pl.DataFrame:
    """pyarrow refuses malformed files that make Polars panic."""
    with path.open("rb") as file:
        table = pq.ParquetFile(file).read(columns, use_threads=False)
    table.validate(full=True)
    if columns is not None and table.column_names != columns:
        raise Damage("lacks a column")
    if any(pa.types.is_binary(kind) for kind in table.schema.types):
        raise Damage("has lost the type of a column")
    return pl.DataFrame(table)


def _check_rows(found: int, expected: int) -> None:
    if found != expected:
        raise Damage(f"has {found:,} rows instead of {expected:,}")


def _within(cells: pl.Series, dtype: Any, least: float, greatest: float) -> bool:
    if cells.dtype != dtype or (cells.null_count() and cells.name not in SETTING_COLUMNS):
        return False
    if cells.null_count() == len(cells):
        return True
    numbers = (cells.drop_nulls() if cells.null_count() else cells).to_numpy()
    return bool(least <= numbers.min() and numbers.max() <= greatest)  # NaN fails both


def _check_order(index: pl.DataFrame, rank: NDArray[Any], bid: NDArray[Any], space: NDArray[Any]) -> None:
    """Advertisers are numbered from 0 in each auction, have one bid each, and their ads grow."""
    last = np.cumsum(index[AD_COUNT].to_numpy(), dtype=np.int64) - 1
    steps = np.diff(rank)
    sound = (steps == 1) | ((steps == 0) & (bid[1:] == bid[:-1]) & (space[1:] >= space[:-1]))
    sound[last[:-1]] = rank[last[:-1] + 1] == 0
    if rank[0] or not sound.all() or not np.array_equal(rank[last] + 1, index[ADVERTISER_COUNT].to_numpy()):
        raise Damage("does not agree with its index of auctions")


@contextlib.contextmanager
def _reading(path: Path, *, sealed: bool = False) -> Iterator[None]:
    """A `sealed` file is parsed only once its checksum has matched, so a parser that fails shows no damage."""
    try:
        yield
    except FileNotFoundError:
        if not path.parent.exists():
            raise RichadsError("The log was deleted or renamed while in use.") from None
        raise damaged(f"{path.name} is missing") from None
    except Damage as error:
        raise damaged(f"{path.name} {error}") from None
    except (OSError, MemoryError, ValueError, pa.ArrowException, pl.exceptions.PolarsError) as error:
        raise_if_the_systems(error, path)
        cause = str(error).strip().partition("\n")[0]
        if sealed and not isinstance(error, IsADirectoryError):
            raise SystemFailure(f"Cannot read {path}: {cause}.") from None
        raise damaged(f"{path.name} cannot be read ({cause})") from None


def verify(log: Log) -> None:
    """Read through every byte of a stored log, to say whether it is damaged."""
    for _ in read_set_aside(log):
        pass
    if all(part.ads_seal for part in log.parts):
        for part in log.parts:
            for path, expected in (part.ads, part.ads_seal), (part.auctions, part.auctions_seal):
                with _reading(path, sealed=True):
                    checksums.verify(path, expected)
        return
    # Version 1 has no checksums, but its fingerprint is a hash of every cell.
    if fingerprint.of_log(log.parts, (_digest(log, part) for part in log.parts)) != log.fingerprint:
        raise damaged("its rows do not match its fingerprint")


def _digest(log: Log, part: Part) -> int:
    read_numbers(part)
    ads = read_ads(part, [column.name for column in log.columns])
    index = read_index(part)
    firsts = ads.filter(pl.col("auction_id").is_first_distinct())
    repeated = [name for name in ("auction_id", *SETTING_COLUMNS) if name in ads.columns]
    if (
        not firsts.select(repeated).equals(index.select(repeated))
        or any(index[name].count() for name in SETTING_COLUMNS if name not in repeated)
        or not np.array_equal(fingerprint.identities(_as_arrow(index["auction_id"])), index[AUCTION_KEY].to_numpy())
    ):
        raise damaged(f"{part.auctions.name} does not agree with the rows")
    return int(fingerprint.digest(fingerprint.row_hashes({each.name: _as_arrow(each) for each in ads}, ads.columns)))


def _as_arrow(cells: pl.Series) -> pa.Array:
    """As the intake held them."""
    array = cells.rechunk().to_arrow()
    return array.cast(pa.large_string()).dictionary_encode() if cells.dtype == pl.String else array
