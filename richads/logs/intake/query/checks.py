"""Only one SELECT over the table `log` passes, and one that gives the same rows every time."""

import functools
import re
from typing import Any

from richads.errors import RichadsError
from richads.logs import sql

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


@functools.lru_cache(maxsize=64)
def vet(query: str) -> Any:
    """Returns its syntax tree."""
    if len(query) > MAX_LENGTH:
        raise RichadsError(f"The query is longer than {MAX_LENGTH:,} characters.")
    tree = sql.parse(query, SUBJECT)
    parts = [(key, part) for key, part, _ in sql.records(tree)]
    own = {each["key"].casefold() for key, part in parts if key == "cte_map" for each in part.get("map", ())}
    for name in (name for name in own if not re.fullmatch(r"\w+", name) or name in _system_tables()):
        raise RichadsError(f"The query may not use the name “{name}” after WITH. Choose another name.")
    for key, part in parts:
        if str(part.get("type")).endswith("_NODE") and part["type"] not in _STATEMENTS:
            raise RichadsError("The query must be one SELECT, which changes nothing.")
        if part.get("sample"):
            raise RichadsError(
                "The query may not sample rows, since that would split auctions. "
                "Set a sample size (--sample), which picks whole auctions."
            )
        if "class" in part:
            _vet_expression(part)
        elif key in ("from_table", "source") or (key in ("left", "right") and "cte_map" not in part):
            _vet_source(part, own)
    sql.refuse_dropped_offsets(tree, SUBJECT)
    return tree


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
        raise RichadsError(f"The query may read only the table log, not {name}.")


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
