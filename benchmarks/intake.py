"""Reading, checking and grouping a text file, against DuckDB merely reading it; and the memory that a query takes."""

import contextlib
import functools
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import duckdb
import polars as pl
import psutil

from benchmarks.timing import Row, median_seconds
from richads import synthetic
from richads.logs.opening import open_log
from richads.logs.options import ReadOptions

AUCTIONS = 100_000
WIDE_COLUMNS, WIDE_SHARE = 600, 50  # the wide file has one in so many of the auctions, and about as many cells
CAPTURE_SHARE = 20
SMALL_FILES = 200
_BIDS = """SELECT id, seat, unnest(bid, recursive := true)
    FROM (SELECT response.id, unnest(response.seatbid, max_depth := 2) FROM read_json($1))"""
_UNNEST = """SELECT * EXCLUDE (ads), unnest(ads, recursive := true)
    FROM (SELECT * EXCLUDE (advertisers), unnest(advertisers, max_depth := 2) FROM read_json($1))"""


def write_csv(path: Path, auctions: int) -> None:
    pl.concat(synthetic.generate("benchmark", auctions, 0)).write_csv(path)


def write_nested(path: Path, auctions: int) -> None:
    """auction → advertisers → ads"""
    of_auction = ["auction_id", "device", "country", "synthetic"]
    ads = pl.concat(synthetic.generate("benchmark", auctions, 0))
    advertisers = ads.group_by(*of_auction, "advertiser_id", "bid", maintain_order=True).agg(
        ads=pl.struct("ad_id", "ctr", "space")
    )
    records = advertisers.group_by(of_auction, maintain_order=True).agg(
        advertisers=pl.struct("advertiser_id", "bid", "ads")
    )
    records.write_ndjson(path)


def write_wide(path: Path, auctions: int) -> None:
    """The further columns are whole numbers, decimals and words in turn."""
    ads = pl.concat(synthetic.generate("benchmark", max(auctions // WIDE_SHARE, 1), 0))
    further = []
    for number in range(WIDE_COLUMNS - ads.width):
        drawn = pl.int_range(pl.len()).hash(number) % 1000
        further.append((drawn, drawn / 100, "v" + (drawn % 20).cast(pl.String))[number % 3].alias(f"x{number}"))
    ads.with_columns(further).write_csv(path)


def write_responses(path: Path, auctions: int) -> None:
    """OpenRTB under a logger's key, with each advertiser's first ad as its bid."""
    ads = pl.concat(synthetic.generate("benchmark", max(auctions // CAPTURE_SHARE, 1), 0))
    bid = pl.struct(id="ad_id", impid=pl.lit("1"), price="bid", h="space").head(1)
    seats = ads.group_by("auction_id", seat="advertiser_id", maintain_order=True).agg(bid=bid)
    responses = seats.group_by(id="auction_id", maintain_order=True).agg(seatbid=pl.struct("seat", "bid"))
    responses.select(response=pl.struct(pl.all())).write_ndjson(path)


def write_small_files(folder: Path) -> None:
    """Of ten auctions each."""
    folder.mkdir()
    log = pl.concat(synthetic.generate("benchmark", 10 * SMALL_FILES, 0))
    for (number,), ads in log.group_by(pl.col("auction_id") // 10):
        ads.write_csv(folder / f"{number:03}.csv")


# How to write it, DuckDB's query, and the recipe.
FILES: dict[str, tuple[Callable[[Path, int], None], str, str | None]] = {
    "a CSV": (write_csv, "FROM read_csv($1)", None),
    "JSON Lines nested three deep": (write_nested, _UNNEST, None),
    f"a CSV of {WIDE_COLUMNS} columns": (write_wide, "FROM read_csv($1)", None),
    "an OpenRTB capture": (write_responses, _BIDS, "openrtb"),
}


def read_by_us(path: Path, recipe: str | None) -> int:
    with open_log(path, ReadOptions(recipe=recipe)) as log:
        return log.row_count


def read_by_duckdb(query: str, path: Path) -> int:
    with duckdb.connect() as connection:
        return sum(batch.num_rows for batch in connection.sql(query, params=[str(path)]).to_arrow_reader())


def measure(scratch: Path, auctions: int) -> Iterator[Row]:
    for title, (write, query, recipe) in FILES.items():
        path = scratch / "intake"
        write(path, min(auctions, AUCTIONS))
        readers = functools.partial(read_by_us, path, recipe), functools.partial(read_by_duckdb, query, path)
        rows, peers_rows = (read() for read in readers)  # this also warms both up
        if rows != peers_rows:
            raise AssertionError(f"{rows:,} rows were read from {title}, but DuckDB has {peers_rows:,}.")
        ours, peers = (median_seconds(read, 3) for read in readers)
        yield f"reading {title}, {rows:,} ads", f"{ours:.2f} s", f"DuckDB: {peers:.2f} s", f"{ours / peers:.1f}×"
        path.unlink()
    peaks = [_peak_with_a_query(scratch, count) for count in (auctions // 10, auctions)]
    figure = f"--query on a Parquet file of {auctions:,} auctions"
    yield figure, f"peak {peaks[1]:,.0f} MB", f"a tenth: {peaks[0]:,.0f} MB", f"{peaks[1] / peaks[0]:.1f}× the memory"


def _peak_with_a_query(scratch: Path, auctions: int) -> float:
    """In MB, of the command and the query's process together."""
    path, command = scratch / "queried.parquet", [sys.executable, "-m", "richads"]
    generate = ["generate", "--preset", "benchmark", "--auctions", str(auctions), "--out", str(path)]
    subprocess.run([*command, *generate], check=True, capture_output=True)
    query = "SELECT * REPLACE (bid * 1.1 AS bid) FROM log WHERE space < 400"
    replay = ["replay", str(path), "--mechanisms", "greedy-value", "--query", query]
    with psutil.Popen([*command, *replay], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        peak = 0
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                peak = max(peak, sum(each.memory_info().rss for each in (process, *process.children())))
            time.sleep(0.02)
    if process.returncode:
        raise RuntimeError(f"The replay with a query exited with {process.returncode}.")
    path.unlink()
    return peak / 1e6
