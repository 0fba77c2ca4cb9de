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
from richads.logs.store import checksums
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
INDEX = ["auction_id", AUCTION_KEY, AD_COUNT, ADVERTISER_COUNT, *SETTING_COLUMNS]


def damaged(cause: str) -> RichadsError:
    return RichadsError(f"The log is damaged: {cause}. Delete it and import it again.")


@remembered
@functools.lru_cache(maxsize=32)  # even a command asks for one many times, and it is small
def read_index(part: Part) -> pl.DataFrame:
    index = read_file(part.auctions, part.auctions_seal, INDEX, part.auction_count)
    if (ads := index[AD_COUNT].cast(pl.Int64).sum()) != part.row_count:
        raise damaged(f"{part.auctions.name} counts {ads:,} ads instead of {part.row_count:,}")
    return index


def read_ads(part: Part, columns: list[str]) -> pl.DataFrame:
    return read_file(part.ads, part.ads_seal, columns, part.row_count, "ctr" if part.bids.per_impression else None)


def with_zones(part: Part, rows: pl.DataFrame) -> pl.DataFrame:
    """For SQL, in which AT TIME ZONE does opposite things to times with a zone and without."""
    times = (name for name in part.zoned if rows.schema.get(name) == pl.Datetime)
    return rows.with_columns(rows[name].dt.replace_time_zone("UTC") for name in times)


@remembered
def read_numbers(part: Part) -> tuple[NDArray[Any], ...]:
    """The kernels' arrays: each ad's advertiser, bid, ctr and space. A bid per impression has a ctr of 1."""
    columns = [ADVERTISER_RANK, "bid", "space", *["ctr"] * (not part.bids.per_impression)]
    rank, bid, space, *logged = (cells.to_numpy() for cells in read_ads(part, columns))
    return rank, bid, logged[0] if logged else np.ones(len(bid)), space


def read_set_aside(log: Log) -> Iterator[pl.DataFrame]:
    for number, path in enumerate(log.set_aside):
        with _reading(path, sealed=bool(log.set_aside_seals)):
            if log.set_aside_seals:
                checksums.verify(path, log.set_aside_seals[number])
            yield _parse_warily(path, None)


def read_file(path: Path, seal: str, columns: list[str], rows: int, unchecked: str | None = None) -> pl.DataFrame:
    with _reading(path, sealed=bool(seal)):
        if seal:
            checksums.verify(path, seal, columns)
        table = pl.read_parquet(path, columns=columns, glob=False) if seal else _parse_warily(path, columns)
        if table.height != rows:
            raise Damage(f"has {table.height:,} rows instead of {rows:,}")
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


def _within(cells: pl.Series, dtype: Any, least: float, greatest: float) -> bool:
    if cells.dtype != dtype or (cells.null_count() and cells.name not in SETTING_COLUMNS):
        return False
    if cells.null_count() == len(cells):
        return True
    numbers = (cells.drop_nulls() if cells.null_count() else cells).to_numpy()
    return bool(least <= numbers.min() and numbers.max() <= greatest)  # NaN fails both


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
    for part in log.parts:
        for path, expected in (part.ads, part.ads_seal), (part.auctions, part.auctions_seal):
            with _reading(path, sealed=True):
                checksums.verify(path, expected)
