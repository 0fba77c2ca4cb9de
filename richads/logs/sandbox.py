"""Evaluate a user's DuckDB expression over a table's rows, where it can see nothing else and change nothing."""

import functools
import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

import duckdb
import numpy as np
import polars as pl
from numpy.typing import NDArray

from richads.errors import RichadsError

TIME_LIMIT_SECONDS = 10
MAX_LENGTH = 10_000
_ROW = "_row_number"

# DuckDB's limits on time and memory do not reach inside one function call, so functions that can build huge values
# (repeat, range, replace) are not here. Nor are those that read settings or differ from run to run.
FUNCTIONS = frozenset(
    """
    abs ceil ceiling exp floor greatest isfinite isinf isnan least ln log log10 log2 mod pow power round sign sqrt trunc
    ascii concat concat_ws contains ends_with hash ilike_escape instr lcase left len length like_escape lower ltrim md5
    not_ilike_escape not_like_escape position prefix regexp_extract regexp_full_match regexp_matches reverse right rtrim
    split_part starts_with strip_accents strpos substr substring suffix trim ucase upper
    date date_add date_diff date_part date_trunc datediff datepart datetrunc day dayname dayofmonth dayofweek dayofyear
    epoch hour isodow last_day make_date minute month monthname quarter second strftime strptime to_days to_hours
    to_minutes to_months to_seconds to_weeks to_years try_strptime week weekday weekofyear year
    array_contains coalesce if ifnull list_contains list_value nullif row
    """.split()  # noqa: SIM905
)
_REFUSED = {
    "SUBQUERY": "a subquery",
    "WINDOW": "a window function",
    "STAR": "* or COLUMNS",
    "PARAMETER": "a parameter",
    "POSITIONAL_REFERENCE": "a column number",
    "LAMBDA": "a lambda",
}
_CLOCK_KEYWORDS = {"current_date", "current_time", "current_timestamp", "localtime", "localtimestamp"}


@functools.lru_cache(maxsize=64)
def names_in(expression: str) -> frozenset[str]:
    """Check that the text is one allowed expression. Returns the names that it mentions, in lower case."""
    if len(expression) > MAX_LENGTH:
        raise RichadsError(f"The where filter is longer than {MAX_LENGTH:,} characters.")
    try:
        duckdb.SQLExpression(expression)  # one expression, so it cannot close the parentheses put around it
        with _connect() as connection:
            query = f"SELECT ({expression}\n)"
            tree = json.loads(connection.execute("SELECT json_serialize_sql(?)", [query]).fetchall()[0][0])
        nodes = list(_nodes(tree))
    except (duckdb.Error, ValueError, TypeError, RuntimeError) as error:
        raise _not_understood(str(error)) from None
    if tree["error"] or len(tree["statements"]) != 1:
        raise _not_understood(tree.get("error_message", "It must be one expression."))
    for node in nodes:
        if node["class"] in _REFUSED:
            raise RichadsError(f"The where filter may look at one row at a time, so not at {_REFUSED[node['class']]}.")
        if node["class"] == "FUNCTION" and not node["is_operator"] and node["function_name"].lower() not in FUNCTIONS:
            raise RichadsError(f"The where filter may not call the function {node['function_name']}.")
    names = frozenset(name.lower() for node in nodes for name in node.get("column_names", ()))
    if names & _CLOCK_KEYWORDS:
        raise RichadsError("The where filter may not read the clock, or it could not be repeated. Write out the date.")
    return names


def matching_rows(table: pl.DataFrame, condition: str, parameters: Sequence[Any] = ()) -> NDArray[np.bool_]:
    """For a condition that `names_in` has passed, or one of the project's own."""
    matches = np.zeros(table.height, bool)
    with _connect() as connection:
        connection.register("log", table.with_row_index(_ROW).to_arrow())
        connection.execute(f"SET GLOBAL max_execution_time = {int(TIME_LIMIT_SECONDS * 1000)}")
        connection.execute("SET GLOBAL lock_configuration = true")
        try:
            rows = connection.sql(f"SELECT {_ROW} FROM log WHERE ({condition}\n)", params=list(parameters))
            matches[rows.fetchnumpy()[_ROW]] = True
        except duckdb.InterruptException:
            raise RichadsError(f"The where filter was stopped after {TIME_LIMIT_SECONDS} seconds.") from None
        except duckdb.Error as error:
            raise _not_understood(str(error)) from None
    return matches


def _connect() -> duckdb.DuckDBPyConnection:
    return duckdb.connect(
        config={
            "enable_external_access": False,
            "autoinstall_known_extensions": False,
            "autoload_known_extensions": False,
            "python_enable_replacements": False,
            "temp_directory": "",
            "memory_limit": "1GB",
            "threads": 1,
        }
    )


def _nodes(tree: Any) -> Iterator[dict[str, Any]]:
    if isinstance(tree, dict) and "class" in tree:
        yield tree
    for branch in tree.values() if isinstance(tree, dict) else tree if isinstance(tree, list) else ():
        yield from _nodes(branch)


def _not_understood(message: str) -> RichadsError:
    cause = message.strip().partition("\n")[0].replace("in FROM clause!", "in the log.")
    return RichadsError(f"The where filter is not valid: {re.sub(r'^[A-Za-z ]+ Error: ', '', cause)}")
