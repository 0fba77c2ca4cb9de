"""The user's own SELECT, between reading and mapping: vet it, type its table, and run it where it can do no harm.

Only one SELECT over the table `log` passes. Its process, with bounded time, memory and output, is a second defence.
"""

import functools
import glob
import itertools
import json
import re
import sys
import threading
import time
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from subprocess import PIPE, Popen
from typing import Any

import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from richads.errors import RichadsError
from richads.formatting import counted
from richads.logs import sql
from richads.logs.intake import bounds, query_process, tables
from richads.logs.intake.assembly.scatter import convert
from richads.logs.intake.schema import assignment, money, names, plan
from richads.logs.intake.schema.assignment import Rule, Sources, distinct_cells
from richads.logs.intake.tables import RAGGED, ROW, Form, RawTable, batches, series
from richads.logs.options import ID_FIELDS, NUMBER_FIELDS, ReadOptions
from richads.util.naming import distinct_names
from richads.util.threads import Run

LABEL = "the query's result"
SUBJECT = "The query"
MAX_LENGTH = 50_000
_STATEMENTS = {"SELECT_NODE", "SET_OPERATION_NODE", "RECURSIVE_CTE_NODE", "CTE_NODE"}
_SOURCES = {"BASE_TABLE", "TABLE_FUNCTION", "SUBQUERY", "JOIN", "EMPTY", "EXPRESSION_LIST", "PIVOT"}
_TABLE_FUNCTIONS = {"unnest", "range", "generate_series", "json_each", "json_tree"}
# These read the clock, chance, the settings or the catalog, wait, or take SQL as text.
_NOT_OF_THE_LOG = re.compile(
    r"(?i)(current_|get_current|pg_|has_|txid|duckdb_|json_(de)?serialize|uuid(v\d)?$|gen_random|inet_(cl|se)).*"
    r"|now|today|ago|random|setseed|localtime(stamp)?|transaction_timestamp|nextval|currval|setval|getenv|getvariable"
    r"|in_search_path|write_log|sleep_ms|stats|version|get_block_size|format_type|(session_)?user|\w+_description"
)


def queried(
    found: Sequence[RawTable], options: ReadOptions, folder: Path, notes: list[str], run: Run, preview: bool = False
) -> RawTable:
    """Of all the tables as one, with their columns matched by name."""
    assert options.query
    vet(options.query)
    spelled: dict[str, str] = {}
    sources = [Sources(each, {}, {spelled.setdefault(c.casefold(), c): c for c in each.columns}) for each in found]
    assignment.look_through(sources, run)
    for each in sources:  # their decimal marks speak for the other columns'
        each.fields = {field: columns[0] for field, columns in names.candidates(each.table.columns, options).items()}
    rules = {name: _safe_rules(name, sources, options, notes) for name in spelled.values()}
    _write(sources, rules, path := folder / "log.parquet")

    # Where text is left for later, what the file's form said about its decimal mark still holds.
    commas = any(rule.decimal == "comma" for each in rules.values() for rule in each or ())
    form: Form = "semicolons" if commas else next((each.form for each in found if each.form != "typed"), "text")
    rows = sum(each.rows for each in found)
    size = bounds.PREVIEW_ROWS if preview else min(found[0].batch_rows, bounds.PART_ROWS // 2)
    try:
        with closing(rows_of(options.query, path, rows, size)) as result:
            table = tables.stage(LABEL, form, itertools.islice(_numbered(result), 1 if preview else None), folder)
    except RichadsError as error:
        if "not found in the log" not in str(error):
            raise
        raise RichadsError(f"{error} Its columns are: {names.listing(list(rules))}.") from None
    path.unlink()
    if not preview:
        notes.append(f"The query took {counted(rows, 'row')} and gave {table.rows:,}.")
    return table


def _numbered(result: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    done = 0
    for batch in result:
        with tables.refusing_damage(LABEL):
            named = tables.as_batch(batch.rename_columns(distinct_names(batch.schema.names)))
        yield named.append_column(ROW, pa.arange(done + 1, done + 1 + batch.num_rows))
        done += batch.num_rows


def _safe_rules(name: str, sources: Sequence[Sources], options: ReadOptions, notes: list[str]) -> list[Rule] | None:
    """None for a column that has one type already. Text, wherever a type would lose something of what it says."""
    columns = [each.extras.get(name) for each in sources]
    first, *others = (each.table.schema.get(c or "", pl.String()) for each, c in zip(sources, columns, strict=True))
    if all(each == first for each in others) and (first.is_integer() or first.is_nested() or first.is_decimal()):
        return None
    text = [Rule("text", column) for column in columns]
    field = names.field_of(name, options.mapping)
    counts = [each.counts(column) for each, column in zip(sources, columns, strict=True)]
    if field in ID_FIELDS:
        return plan.unite_whole_numbers(name, [each.table for each in sources], text, notes)
    if any(own["percent"] or money.signs_in(own) for own in counts):
        return text
    said: list[str] = []
    try:
        rules = plan.of_extra(name, sources, options, said) or text
    except RichadsError:
        return text
    if rules[0].type == "float" and field not in NUMBER_FIELDS and any(map(_has_twins, sources, columns)):
        return text
    notes += said
    # Checked, a NaN stays what it is, and a fault.
    return [replace(rule, checked=True) for rule in rules] if field in NUMBER_FIELDS else rules


def _has_twins(sources: Sources, column: str | None) -> bool:
    """Such as 1.1 and 1.10, which may be two ids."""
    for cells in batches(sources.table, [column]) if column and sources.untyped(column) else ():
        text = series(distinct_cells(cells[column or ""])).cast(pl.String).str.strip_suffix(".0").unique()
        if (numbers := text.cast(pl.Float64, strict=False).drop_nulls()).n_unique() < len(numbers):
            return True
    return False


def _write(sources: Sequence[Sources], rules: dict[str, list[Rule] | None], path: Path) -> None:
    typed = (batch for number, each in enumerate(sources) for batch in _typed(number, each, rules))
    first = next(typed)
    with pq.ParquetWriter(path, first.schema, compression="lz4", write_statistics=False, store_schema=False) as writer:
        for batch in itertools.chain([first], typed):
            writer.write_batch(batch.cast(first.schema), row_group_size=2**17)


def _typed(number: int, sources: Sources, rules: dict[str, list[Rule] | None]) -> Iterator[pa.RecordBatch]:
    table = sources.table
    for cells in batches(table, table.columns):
        rows = len(cells[ROW])
        if RAGGED in cells and cells[RAGGED].null_count < rows:
            raise RichadsError(
                f"Row {cells[ROW].filter(cells[RAGGED].is_valid())[0]} of {table.label} has more or fewer cells than "
                "the header. After a query, its auction could not be found and set aside. Correct that row."
            )
        columns = {}
        for name, each in rules.items():
            rule = each[number] if each else None
            column = convert(name, rule, cells, rows, table.label)[name] if rule else cells[sources.extras[name]]
            columns[name] = pc.equal(column, "true") if rule and rule.type == "truth" else column
        yield pa.record_batch(columns)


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
    said, command = path.with_name("errors"), [sys.executable, "-P", query_process.__file__]
    with said.open("wb") as errors, Popen(command, stdin=PIPE, stdout=PIPE, stderr=errors) as process:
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
                    raise RichadsError(f"The query's result is over {most_bytes // 2**20:,} MB, this log's limit.")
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
    if process.returncode == query_process.REFUSED:
        raise sql.not_understood(said.read_text("utf-8", "replace"), SUBJECT)
    if time.monotonic() - began >= seconds:
        raise RichadsError(f"The query was stopped after {seconds:.0f} seconds, the limit for this log.")
    raise RichadsError("The query needs more memory, or more room on the disk, than it may have.")


@functools.lru_cache(maxsize=64)
def vet(query: str) -> None:
    if len(query) > MAX_LENGTH:
        raise RichadsError(f"The query is longer than {MAX_LENGTH:,} characters.")
    tree = sql.parse(query, SUBJECT)
    parts = [(key, part) for key, part, _ in sql.records(tree)]
    own = {each["key"].casefold() for key, part in parts if key == "cte_map" for each in part.get("map", ())}
    for name in (name for name in own if not re.fullmatch(r"\w+", name) or name in _system_tables()):
        raise RichadsError(f"The query needs another name than “{name}” after WITH.")
    for key, part in parts:
        if str(part.get("type")).endswith("_NODE") and part["type"] not in _STATEMENTS:
            raise RichadsError("The query must be one SELECT, which changes nothing.")
        if part.get("sample"):
            raise RichadsError("The query may not sample rows, which would break auctions up. Use --sample.")
        if "class" in part:
            _vet_expression(part)
        elif key in ("from_table", "source") or (key in ("left", "right") and "cte_map" not in part):
            _vet_source(part, own)
    sql.refuse_dropped_offsets(tree, SUBJECT)


def _vet_source(source: dict[str, Any], own: set[str]) -> None:
    name = str(source["type"]).lower().replace("show_ref", "a description of tables")
    if source["type"] == "BASE_TABLE":
        name = ".".join(source["qualified_name"]["path"])
        allowed = name.casefold() in {"log", *own}
    elif source["type"] == "TABLE_FUNCTION":
        name = str(source["function"].get("function_name"))
        allowed = name.casefold() in _TABLE_FUNCTIONS
    else:
        allowed = source["type"] in _SOURCES
    if not allowed:
        raise RichadsError(f"The query may read the table log and nothing else, so not {name}.")


def _vet_expression(node: dict[str, Any]) -> None:
    if node["class"] == "PARAMETER":
        raise RichadsError("The query may not have a parameter.")
    name = node.get("function_name", "")
    keywords = sql.CLOCK_KEYWORDS.intersection(each.lower() for each in node.get("column_names", ()))
    if keywords or _NOT_OF_THE_LOG.fullmatch(name) or (name == "age" and len(node.get("arguments", ())) == 1):
        raise RichadsError(
            f"The query must give the same rows every time, from the log alone. It may not use {name or min(keywords)}."
        )


@functools.cache
def _system_tables() -> frozenset[str]:
    """A part of the query under such a name would let the real one pass elsewhere in it."""
    with sql.connect() as connection:
        views = connection.sql("SELECT view_name FROM duckdb_views() WHERE view_name LIKE '%\\_%' ESCAPE '\\'")
        return frozenset(name for (name,) in views.fetchall())
