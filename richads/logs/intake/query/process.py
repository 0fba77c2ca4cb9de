"""A script of its own: runs one query, and writes its rows to standard output as an Arrow stream.

DuckDB's limits do not reach inside one function call. A process can be stopped, and refused memory, whatever it does.
"""

import contextlib
import json
import os
import re
import sys
import threading
from pathlib import Path
from typing import Any

import duckdb
import pyarrow as pa

REFUSED, OUT_OF_ROOM = 2, 3  # exit codes
_OF_MEMORY = re.compile(r"([\w ]+: )*(Out of Memory|std::bad_alloc)")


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
    connection.read_parquet(job["pattern"], hive_partitioning=False).create_view("log")
    connection.execute("SET GLOBAL enable_external_access = false")
    connection.execute("SET GLOBAL lock_configuration = true")
    rows = connection.sql(job["query"]).to_arrow_reader(job["batch_rows"])
    with pa.ipc.new_stream(sys.stdout.buffer, rows.schema) as writer:
        for batch in rows:
            writer.write_batch(batch)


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
