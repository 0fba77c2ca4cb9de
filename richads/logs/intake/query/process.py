"""A script of its own: runs one query, and writes its rows to standard output as an Arrow stream.

DuckDB's limits do not reach inside one function call. A process can be stopped, and refused memory, whatever it does.
"""

import contextlib
import itertools
import json
import os
import re
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import duckdb
import pyarrow as pa

REFUSED, OUT_OF_ROOM = 2, 3  # exit codes
# How the table gives an amount that is written as text. ORDERED is that text, but sorts and compares as its number.
NUMBER, ORDERED, TEXT = "number", "ordered", "text"
_OF_MEMORY = re.compile(r"([\w ]+: )*(Out of Memory|std::bad_alloc)")
_OF_A_TYPE = re.compile("(Binder|Conversion|Mismatch Type) Error")


def number_column(name: str) -> str:
    """Beside such a text in the file. No user's column starts with a space."""
    return f" number {name}"


def run(job: dict[str, Any]) -> None:
    with contextlib.suppress(ImportError, ValueError, OSError):  # not every system has these limits
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        # The libraries have reserved much already, and more for each core.
        reserved = int(Path("/proc/self/statm").read_text().split()[5]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_DATA, (reserved + job["process_bytes"],) * 2)
    connection = duckdb.connect(config=job["config"])
    connection.execute("SET GLOBAL TimeZone = 'UTC'")
    connection.execute("SET enable_progress_bar = false")
    connection.execute("SET GLOBAL allowed_paths = ?", [[job["path"], job["pattern"]]])
    file = connection.read_parquet(job["pattern"], hive_partitioning=False)
    connection.execute("SET GLOBAL enable_external_access = false")
    connection.execute("SET GLOBAL lock_configuration = true")
    schema, batches = _first_that_runs(connection, file, job)
    with pa.ipc.new_stream(sys.stdout.buffer, schema) as writer:
        for batch in batches:
            writer.write_batch(batch)


def _first_that_runs(
    connection: duckdb.DuckDBPyConnection, file: duckdb.DuckDBPyRelation, job: dict[str, Any]
) -> tuple[pa.Schema, Iterator[pa.RecordBatch]]:
    failures = []
    for reading in job["readings"]:
        _make_table(connection, file, reading)
        try:
            rows = connection.sql(job["query"]).to_arrow_reader(job["batch_rows"])
            return rows.schema, itertools.chain(list(itertools.islice(rows, 1)), rows)
        except (duckdb.Error, OSError) as error:
            if not _OF_A_TYPE.search(str(error).partition("\n")[0]):
                raise
            failures.append(error)
    raise failures[0]


def _make_table(connection: duckdb.DuckDBPyConnection, file: duckdb.DuckDBPyRelation, reading: dict[str, str]) -> None:
    def name(column: str) -> str:
        return '"' + column.replace('"', '""') + '"'

    connection.execute("DROP TYPE IF EXISTS amount")
    if ORDERED in reading.values():  # one type for all, so that they compare with each other
        pairs = (file.select(f"{name(each)} AS text, {name(number_column(each))} AS number") for each in reading)
        texts = " UNION ".join(f"({each.sql_query()})" for each in pairs)
        in_order = (
            f"SELECT text FROM ({texts}) WHERE text IS NOT NULL GROUP BY text ORDER BY min(number) NULLS FIRST, text"
        )
        connection.execute(f"CREATE TYPE amount AS ENUM ({in_order})")
    columns = []
    for each in (column for column in file.columns if not column.startswith(" ")):
        forms = {NUMBER: name(number_column(each)), ORDERED: f"{name(each)}::amount", TEXT: name(each)}
        columns.append(f"{forms[reading.get(each, TEXT)]} AS {name(each)}")
    file.select(", ".join(columns)).create_view("log")


def _end_with_the_parent() -> None:
    """However it ends, the system closes its end of the pipe."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


if __name__ == "__main__":
    try:
        given = json.loads(sys.stdin.buffer.readline())
        if os.name == "posix":
            threading.Thread(target=_end_with_the_parent, daemon=True).start()
        run(given)
    except Exception as error:
        sys.stderr.buffer.write(str(error)[:2000].encode(errors="replace"))
        lacks_room = isinstance(error, MemoryError) or _OF_MEMORY.match(str(error))
        sys.exit(OUT_OF_ROOM if lacks_room else REFUSED)
