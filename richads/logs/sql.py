"""Evaluate a user's DuckDB expression over a table's rows, where it can see nothing else and change nothing."""

import contextlib
import copy
import functools
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from richads.errors import RichadsError

if TYPE_CHECKING:  # loaded where it is used, since a replay without SQL starts sooner so
    import duckdb

TIME_LIMIT_SECONDS = 10
MAX_LENGTH = 10_000
CONFIG: dict[str, Any] = {
    "enable_external_access": False,
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "python_enable_replacements": False,
    "temp_directory": "",
    "memory_limit": "1GB",
    "threads": 1,
}
_ROW = "_row_number"
_SUBJECT = "The where filter"
_WITH_OFFSET = re.compile(r"\s*\d{4}[-/]\d\d?[-/]\d\d?[T ]+\d\d?:[\d:.]+ *(?:UTC|GMT)?[+-](?![0:]*\s*$)[\d:]+\s*")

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
    epoch_ms epoch_ns epoch_us make_timestamp make_timestamp_ms make_timestamp_ns timezone to_milliseconds to_timestamp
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
_OF_TEXT = re.compile(
    r"(?i)\|\||!?~~\*?|concat\w*|regexp_\w+|replace|translate|[lr]?trim|substr(ing)?|left|right|lower|upper|len(gth)?"
    r"|(str|string)_split\w*|split\w*|contains|(starts|ends)_with|prefix|suffix|instr|strpos|position"
    r"|array_(slice|extract)"
)
CLOCK_KEYWORDS = {"current_date", "current_time", "current_timestamp", "localtime", "localtimestamp"}


@functools.lru_cache(maxsize=64)
def names_in(expression: str, subject: str = _SUBJECT) -> frozenset[str]:
    """Check that the text is one allowed expression. Returns the names that it mentions, in lower case."""
    import duckdb

    if len(expression) > MAX_LENGTH:
        raise RichadsError(f"{subject} is longer than {MAX_LENGTH:,} characters.")
    try:
        duckdb.SQLExpression(expression)  # one expression, so it cannot close the parentheses put around it
    except (duckdb.Error, ValueError, TypeError, RuntimeError) as error:
        raise not_understood(str(error), subject) from None
    tree = parse_expression(expression, subject)
    nodes = [node for _, node, _ in records(tree) if "class" in node]
    for node in nodes:
        if node["class"] in _REFUSED:
            raise RichadsError(f"{subject} sees one row at a time, so it may not use {_REFUSED[node['class']]}.")
        if node["class"] == "FUNCTION" and not node["is_operator"] and node["function_name"].lower() not in FUNCTIONS:
            raise RichadsError(f"{subject} may not call the function {node['function_name']}.")
    if (names := names_under(tree)) & CLOCK_KEYWORDS:
        raise RichadsError(
            f"{subject} may not use the current date or time, since its result would change. Write out the date."
        )
    refuse_dropped_offsets(tree, subject)
    return names


def matching_rows(table: pl.DataFrame, condition: str, parameters: Sequence[Any] = ()) -> NDArray[np.bool_]:
    """For a condition that `names_in` has passed, or one of the project's own."""
    matches = np.zeros(table.height, bool)
    with _over(table.with_row_index(_ROW), _SUBJECT) as connection:
        rows = connection.sql(f"SELECT {_ROW} FROM log WHERE ({condition}\n)", params=list(parameters))
        matches[rows.fetchnumpy()[_ROW]] = True
    return matches


def evaluate(
    table: pl.DataFrame, expression: str, subject: str, column: str, stand_ins: Sequence[str]
) -> list[NDArray[np.float64]]:
    """An expression that `names_in` has passed, with each stand-in in the column's place. NaN where it is empty."""
    others = [quoted(name) for name in table.columns if name != column]
    calls = (f"formula({', '.join([each, *others])})::DOUBLE AS c{number}" for number, each in enumerate(stand_ins))
    with _over(table, subject) as connection:
        # As a macro, so that DuckDB works out only once what the calls share.
        connection.execute(f"CREATE TEMP MACRO formula({', '.join([quoted(column), *others])}) AS ({expression}\n)")
        found = connection.sql(f"SELECT {', '.join(calls)} FROM log").fetchnumpy()
    return [np.ma.filled(each, np.nan) for each in found.values()]


@contextlib.contextmanager
def _over(table: pl.DataFrame, subject: str) -> Iterator["duckdb.DuckDBPyConnection"]:
    """A connection that has it as `log`."""
    import duckdb

    with connect() as connection:
        connection.register("log", table.to_arrow())
        connection.execute("SET GLOBAL TimeZone = 'UTC'")  # as a log's times are
        connection.execute(f"SET GLOBAL max_execution_time = {int(TIME_LIMIT_SECONDS * 1000)}")
        connection.execute("SET GLOBAL lock_configuration = true")
        try:
            yield connection
        except duckdb.InterruptException:
            raise RichadsError(f"{subject} was stopped after {TIME_LIMIT_SECONDS} seconds.") from None
        except duckdb.Error as error:
            raise not_understood(str(error), subject) from None


@functools.lru_cache(maxsize=64)
def parse_expression(expression: str, subject: str = _SUBJECT) -> Any:
    return parse(f"SELECT ({expression}\n)", subject)


@functools.lru_cache(maxsize=64)
def conjuncts(expression: str) -> list[str]:
    """The expressions that AND joins in this one, or else itself; all in DuckDB's own spelling."""
    tree = copy.deepcopy(parse_expression(expression))
    select = tree["statements"][0]["node"]
    (whole,) = select["select_list"]
    found = []
    with connect() as connection:
        for each in whole["children"] if whole["type"] == "CONJUNCTION_AND" else [whole]:
            select["select_list"] = [each]
            ((text,),) = connection.execute("SELECT json_deserialize_sql(?)", [json.dumps(tree)]).fetchall()
            found.append(text.removeprefix("SELECT "))
    return found


def parse(statement: str, subject: str) -> Any:
    """DuckDB's syntax tree of one SELECT."""
    import duckdb

    try:
        with connect() as connection:
            tree = json.loads(connection.execute("SELECT json_serialize_sql(?)", [statement]).fetchall()[0][0])
    except (duckdb.Error, ValueError, TypeError, RuntimeError) as error:
        raise not_understood(str(error), subject) from None
    if tree["error"] or len(tree["statements"]) != 1:
        cause = tree.get("error_message", "Only SELECT")
        if cause.startswith("Only SELECT"):
            # DuckDB makes two statements of such a PIVOT, and the first creates a type.
            pivots = "error_message" in tree and re.search(r"(?i)\bpivot(_wider)?\b", statement)
            cause = (
                "PIVOT needs its values listed, as in ON device IN ('phone', 'tv')."
                if pivots
                else "It must be one SELECT."
            )
        raise not_understood(cause, subject)
    return tree


def refuse_dropped_offsets(tree: Any, subject: str) -> None:
    """DuckDB drops the offset of a plain literal without a word, when it compares it with a log's times."""
    for _, node, parent in records(tree):
        text = node.get("literal", {}).get("text", "") if node.get("class") == "CONSTANT" else ""
        target = parent.get("type_expr", {}).get("type_name", "") or parent.get("function_name", "")
        if _WITH_OFFSET.fullmatch(text) and not re.search("(?i)tz|zone|strptime", target):
            raise RichadsError(f"{subject} would lose the time zone offset of '{text}'. Write TIMESTAMPTZ '{text}'.")


def names_under(tree: Any) -> frozenset[str]:
    """Of columns, in lower case."""
    return frozenset(name.lower() for _, node, _ in records(tree) for name in node.get("column_names", ()))


def uses_of(tree: Any, columns: Iterable[str]) -> tuple[set[str], set[str]]:
    """The columns that a query orders, compares or calculates with; and those that it takes as text.

    An alias counts as its column. Merely selecting one, or grouping by it, is neither.
    """
    computed, as_text, cast = set[str](), set[str](), set[str]()
    aliases, unnamed = [], False
    for key, node, parent in records(tree):
        modifiers = node.get("modifiers", [])
        orders = (order["expression"]["class"] for each in modifiers for order in each.get("orders", []))
        by_place = len(modifiers) > 1 and not {"CONSTANT", "STAR"}.isdisjoint(orders)  # with a LIMIT or DISTINCT ON
        unnamed |= by_place or node.get("columns") is True or bool(node.get("rename_list"))
        if "column_names" in node and key == "select_list":
            aliases.append((node["column_names"][-1].lower(), node["alias"].lower()))
        elif "column_names" in node and key not in ("group_expressions", "partitions") and not _is_neutral(parent):
            (as_text if _takes_text(parent) else cast if parent.get("class") == "CAST" else computed).add(
                node["column_names"][-1].lower()
            )
    for uses in [computed, as_text, cast] * len(aliases):
        uses |= {name for name, alias in aliases if alias in uses}
    names = {name.lower(): name for name in columns}
    computed |= (set(names) if unnamed else cast) - as_text  # these work on either type
    return {names[each] for each in computed & names.keys()}, {names[each] for each in as_text & names.keys()}


def _is_neutral(node: dict[str, Any]) -> bool:
    return node.get("function_name") in ("count", "typeof") or str(node.get("type")).endswith("_NULL")


def _takes_text(node: dict[str, Any]) -> bool:
    kind = str(node.get("type"))
    if kind in ("COMPARE_EQUAL", "COMPARE_NOTEQUAL", "COMPARE_IN", "COMPARE_NOT_IN"):
        return any(each.get("literal", {}).get("kind") == "STRING" for _, each, _ in records(node))
    is_a_cast = node.get("type_expr", {}).get("type_name", "").upper() in ("VARCHAR", "TEXT", "STRING")
    return is_a_cast or bool(_OF_TEXT.fullmatch(node.get("function_name") or kind))


def zone_warnings(tree: Any, zoneless: Iterable[str]) -> Iterator[str]:
    """For the columns of times without a zone that AT TIME ZONE takes for local times, which is seldom meant."""
    calls = (node["arguments"] for _, node, _ in records(tree) if node.get("function_name") == "timezone")
    pairs = ([each["expression"] for each in arguments] for arguments in calls if len(arguments) == 2)
    shifted = {
        time["column_names"][-1].lower()
        for zone, time in pairs
        if "column_names" in time and zone.get("literal", {}).get("text", "").upper() not in ("UTC", "GMT")
    }
    for name in (name for name in zoneless if name.lower() in shifted):
        yield (
            f"“{name}” has no time zone, so AT TIME ZONE reads its times as local times in that zone. "
            f"If they are in UTC, write {quoted(name)} AT TIME ZONE 'UTC' AT TIME ZONE …"
        )


def connect() -> "duckdb.DuckDBPyConnection":
    import duckdb

    return duckdb.connect(config=CONFIG)


def records(tree: Any) -> Iterator[tuple[str, dict[str, Any], dict[str, Any]]]:
    """Every record of a syntax tree, with the key that it stands under and the expression that it is a part of."""
    pending: list[tuple[str, Any, dict[str, Any]]] = [("", tree, {})]
    while pending:
        key, part, parent = pending.pop()
        if isinstance(part, dict):
            yield key, part, parent
            pending += [(name, each, part if "class" in part else parent) for name, each in reversed(part.items())]
        elif isinstance(part, list):
            pending += [(key, each, parent) for each in reversed(part)]


def not_understood(message: str, subject: str = _SUBJECT) -> RichadsError:
    cause = message.strip().partition("\n")[0].replace("in FROM clause!", "in the log.")
    return RichadsError(f"{subject} is not valid: {re.sub(r'^([A-Za-z ]+ Error: )+', '', cause)}")


def quoted(column: str) -> str:
    """As a name in SQL."""
    return '"' + column.replace('"', '""') + '"'


def as_typed(column: str) -> str:
    """Quoted only if it has to be, for advice."""
    return column if re.fullmatch(r"[a-z_]+", column) else quoted(column)


def literal(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"
