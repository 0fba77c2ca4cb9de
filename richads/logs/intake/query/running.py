"""Run a vetted query over a Parquet file, in a process with bounded time, memory and output."""

import glob
import json
import subprocess
import sys
import threading
import time
from collections.abc import Generator
from pathlib import Path

import pyarrow as pa

from richads.errors import RichadsError
from richads.logs import sql
from richads.logs.intake import bounds
from richads.logs.intake.query import child
from richads.logs.intake.query.vetting import SUBJECT


def rows_of(query: str, path: Path, rows: int, batch_rows: int) -> Generator[pa.RecordBatch, None, None]:
    """The file has so many `rows`, and is the table `log`. What does not fit in memory spills beside it."""
    seconds = bounds.QUERY_SECONDS + rows / bounds.QUERY_ROWS_A_SECOND
    most_bytes = bounds.QUERY_FREE_BYTES + bounds.PACKING_RATIO * path.stat().st_size
    config = sql.CONFIG | {
        "enable_external_access": True,  # until the view is made
        "temp_directory": str(path.with_name("spill")),
        "max_temp_directory_size": f"{most_bytes}B",
        "memory_limit": f"{bounds.QUERY_MEMORY_BYTES}B",
        "threads": 2,
    }
    job = {"query": query, "config": config, "seconds": seconds, "batch_rows": batch_rows, "path": str(path)}
    job |= {"pattern": glob.escape(str(path)), "process_bytes": bounds.QUERY_PROCESS_BYTES}
    said = path.with_name("errors")
    with (
        said.open("wb") as errors,
        subprocess.Popen(
            [sys.executable, "-P", child.__file__], stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=errors
        ) as process,
    ):
        assert process.stdin and process.stdout
        clock = threading.Timer(seconds, process.kill)
        began = time.monotonic()
        clock.start()
        try:
            with process.stdin:
                process.stdin.write(json.dumps(job).encode())
            written = 0
            for batch in pa.ipc.open_stream(process.stdout):
                if (written := written + batch.nbytes + 8 * batch.num_rows) > most_bytes:
                    raise RichadsError(
                        f"The query's result is over {most_bytes // 2**20:,} MB, the limit for this log."
                    )
                yield batch
            failed = bool(process.wait())
        except (pa.ArrowException, OSError):
            failed = True
            process.stdout.close()
            process.wait()
        finally:
            clock.cancel()
            process.kill()
    if failed and process.returncode == child.REFUSED:
        raise sql.not_understood(said.read_text("utf-8", "replace"), SUBJECT)
    if failed and time.monotonic() - began >= seconds:
        raise RichadsError(f"The query was stopped after {seconds:.0f} seconds, the limit for this log.")
    if failed:
        raise RichadsError("The query needs more memory, or more room on the disk, than it may have.")
