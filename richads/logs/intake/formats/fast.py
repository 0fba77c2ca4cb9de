"""DuckDB's readers, for large files in which every line is one regular row. That also makes the row numbers right."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from richads.logs.intake import bounds
from richads.logs.intake.formats.header import Header
from richads.logs.intake.tables import RAGGED, ROW

FROM_BYTES = 2**19
_CSV = """FROM read_csv($path, auto_detect = false, header = false, delim = $separator, quote = '"', escape = '"',
    skip = $skipped, columns = $columns, compression = 'none', hive_partitioning = false, strict_mode = true)"""
# Listing the keys of each line shows those that the first lines did not have.
_JSON_LINES = """SELECT json_extract_string(json, $pointers) AS cells, json_keys(json) AS keys
    FROM read_ndjson_objects($path, compression = 'uncompressed', hive_partitioning = false)"""


class Irregular(Exception):
    """The file needs a more forgiving reader."""


def suits(path: Path) -> bool:
    return path.stat().st_size >= FROM_BYTES


def csv_frames(path: Path, separator: str, header: Header) -> Iterator[pl.DataFrame]:
    skipped = header.position + header.height
    columns = {f"c{position}": "VARCHAR" for position in range(len(header.columns))}
    for frame, rows in _query(_CSV, path, skipped, separator=separator, skipped=skipped, columns=columns):
        if any(cells.str.starts_with(" ").any() and cells.str.contains('^ +"').any() for cells in frame):
            raise Irregular
        cells = dict(zip(header.columns, frame, strict=True))
        yield pl.DataFrame({**cells, ROW: rows}).with_columns(pl.lit(None, pl.Int64).alias(RAGGED))


def json_frames(path: Path, keys: Sequence[str], titles: Sequence[str]) -> Iterator[pl.DataFrame]:
    """For flat records with no key but these."""
    pointers = ["/" + key.replace("~", "~0").replace("/", "~1") for key in keys]
    for frame, rows in _query(_JSON_LINES, path, 0, pointers=pointers):
        for found in frame["keys"].unique().to_list():
            if not found or len(set(found)) < len(found) or not set(found) <= set(keys):
                raise Irregular
        columns = {title: frame["cells"].list.get(position) for position, title in enumerate(titles)}
        if any((cells.str.starts_with("{") | cells.str.starts_with("[")).any() for cells in columns.values()):
            raise Irregular
        yield pl.DataFrame({**columns, ROW: rows})


def _query(query: str, path: Path, above: int, /, **parameters: Any) -> Iterator[tuple[pl.DataFrame, pl.Series]]:
    """Batches and their line numbers, for rows that have `above` lines above them."""
    import duckdb

    parameters["path"] = re.sub(r"([*?\[])", r"[\1]", str(path))  # not a glob
    done = above
    try:
        with duckdb.connect(config={"autoinstall_known_extensions": False, "temp_directory": ""}) as connection:
            for batch in connection.sql(query, params=parameters).to_arrow_reader(2 * bounds.TEXT_BATCH_ROWS):
                yield pl.DataFrame(batch), pl.int_range(done + 1, done + 1 + batch.num_rows, eager=True)
                done += batch.num_rows
    except (duckdb.Error, OSError):
        raise Irregular from None
    if done != _count_lines(path):
        raise Irregular


def _count_lines(path: Path) -> int:
    """Up to the last that is not empty."""
    count, block = 0, b""
    with path.open("rb") as file:
        for block in iter(lambda: file.read(2**22), b""):
            count += block.count(b"\n")
    return count - block[len(block.rstrip(b"\r\n")) :].count(b"\n") + 1
