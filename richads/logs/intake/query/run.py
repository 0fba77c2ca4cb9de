"""Run a query where it can do no harm. Its process, with bounded time, memory and output, is a defence behind `vet`."""

import glob
import itertools
import json
import sys
import threading
import time
from collections.abc import Generator, Sequence
from contextlib import closing
from pathlib import Path
from subprocess import PIPE, Popen

import pyarrow as pa

from richads.errors import RichadsError
from richads.formatting import counted, shorten
from richads.logs import sql
from richads.logs.intake import bounds, tables
from richads.logs.intake.cells import supported
from richads.logs.intake.query import process as query_process
from richads.logs.intake.query.checks import SUBJECT
from richads.logs.intake.query.table import Table, rows_at_a_time, write_table
from richads.logs.intake.schema import names
from richads.logs.intake.tables import RawTable, Remarks
from richads.logs.options import ReadOptions
from richads.util.naming import distinct_names
from richads.util.threads import Run

LABEL = "the query's result"


def queried(
    found: Sequence[RawTable], options: ReadOptions, folder: Path, said: Remarks, run: Run, preview: bool = False
) -> RawTable:
    assert options.query
    log = write_table(found, options, folder / "log.parquet", said, run)
    size = bounds.PREVIEW_ROWS if preview else min(found[0].batch_rows, bounds.PART_ROWS // 2)
    try:
        with closing(rows_of(options.query, log, min(size, rows_at_a_time(log.row_bytes)))) as result:
            rows = tables.numbered(itertools.islice(map(_named, result), 1 if preview else None))
            table = tables.stage(LABEL, log.form, rows, folder)
    except RichadsError as error:
        if "not found in the log" not in str(error):
            raise
        raise RichadsError(f"{error} Its columns are: {names.listing(log.columns)}.") from None
    log.path.unlink()
    if not preview:
        text = shorten(" ".join(options.query.split()), 200)
        said.notes.append(f"The query read {counted(log.rows, 'row')} and returned {table.rows:,}: {text}")
    return table


def _named(batch: pa.RecordBatch) -> pa.RecordBatch:
    with tables.refusing_damage(LABEL):
        return pa.record_batch([supported(each) for each in batch.columns], distinct_names(batch.schema.names))


def rows_of(query: str, log: Table, batch_rows: int) -> Generator[pa.RecordBatch, None, None]:
    """What does not fit in memory spills beside the table's file."""
    path, unpacked = log.path, log.rows * log.row_bytes
    seconds = bounds.QUERY_SECONDS + max(log.rows / bounds.QUERY_ROWS_A_SECOND, unpacked / bounds.QUERY_BYTES_A_SECOND)
    most_bytes = bounds.QUERY_FREE_BYTES + max(bounds.PACKING_RATIO * path.stat().st_size, 4 * unpacked)
    config = sql.CONFIG | {
        "enable_external_access": True,  # until the view is made
        "temp_directory": str(path.with_name("spill")),
        "max_temp_directory_size": f"{most_bytes}B",
        "memory_limit": f"{bounds.QUERY_MEMORY_BYTES}B",
        "threads": 2,
    }
    job = {"query": query, "config": config, "seconds": seconds, "batch_rows": batch_rows, "path": str(path)}
    job |= {"pattern": glob.escape(str(path)), "process_bytes": bounds.QUERY_PROCESS_BYTES}
    said, command = path.with_name("errors"), [sys.executable, "-P", query_process.__file__]
    with said.open("wb") as errors, Popen(command, stdin=PIPE, stdout=PIPE, stderr=errors) as process:
        assert process.stdin and process.stdout
        clock = threading.Timer(seconds, process.kill)
        began = time.monotonic()
        clock.start()
        try:
            process.stdin.write(json.dumps(job).encode() + b"\n")  # it ends when this pipe closes
            process.stdin.flush()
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
    if not failed:
        return
    cause = said.read_text("utf-8", "replace").strip()
    if process.returncode == query_process.REFUSED:
        raise sql.not_understood(cause, SUBJECT)
    if time.monotonic() - began >= seconds:
        raise RichadsError(f"The query was stopped after {seconds:.0f} seconds, the limit for this log.")
    if process.returncode == query_process.OUT_OF_ROOM or "bad_alloc" in cause:
        raise RichadsError("The query needs more memory or disk space than its limit allows. Simplify it.")
    last_words = cause.rpartition("\n")[2] or "The system may have stopped it for lack of memory."
    raise RichadsError(f"The query's process ended with code {process.returncode}. {last_words}")
