"""Shortcuts for text that needs no tidying, as machines write it. They give what the general readers give."""

from collections import Counter

import pyarrow as pa
import pyarrow.compute as pc

_NUMBER = r"^(?:-?(?:0|[1-9][0-9]{0,14})(?:\.[0-9]+)?)?$"
# No space at either end, no blank, and for an id nothing that could be a rounded number.
_TIDY = r"^[0-9A-Za-z](?:[ -~]*[!-~])?$"
_LIKE_A_FLOAT = r"^[0-9][0-9.,]*(?:\.0+|[eE]\+?[0-9]{2})$"
# Too few numbers for a date. What could be an empty cell, a truth value or an amount is ruled out below.
_WORD = r"^[A-Za-z][A-Za-z_-]*[0-9]*$"
_NO_WORD = r"(?i)^(?:nan?|null|none|true|false|(?:[a-z]{3}|kr)-?[0-9]+)$"


def is_numbers(cells: pa.Array) -> bool:
    """Each is empty, or digits with at most a minus and a decimal point."""
    return _is_text(cells) and _count(cells, _NUMBER) == len(cells)


def is_tidy(cells: pa.Array, as_id: bool) -> bool:
    return _is_text(cells) and _count(cells, _TIDY) == len(cells) and not (as_id and _count(cells, _LIKE_A_FLOAT))


def has_word(cells: pa.Array) -> bool:
    """Some cell can only be text."""
    words = cells.filter(pc.match_substring_regex(cells, _WORD)) if _is_text(cells) else ()
    return len(words) > 0 and _count(words, _NO_WORD) < len(words)


def evidence(cells: pa.Array) -> Counter[str]:
    """For cells that pass `is_numbers`."""
    pointed = pc.match_substring(cells, ".").true_count
    open_point = pointed and _count(cells, r"^-?[1-9][0-9]{0,2}\.[0-9]{3}$")
    filled, bare = pc.not_equal(cells, "").true_count, _count(cells, "[1-9]")
    return +Counter(point=pointed - open_point, open_point=open_point, number=filled, not_whole=pointed, bare=bare)


def parse(cells: pa.Array, shift: int) -> pa.Array:
    """For cells that pass `is_numbers`."""
    cells = pc.if_else(pc.equal(cells, ""), pa.scalar(None, cells.type), cells)
    if shift:
        cells = pc.binary_join_element_wise(cells, pa.scalar(str(shift), cells.type), pa.scalar("e", cells.type))
    return pc.add(cells.cast(pa.float64()), 0.0)


def _is_text(cells: pa.Array) -> bool:
    return bool(pa.types.is_string(cells.type) or pa.types.is_large_string(cells.type))


def _count(cells: pa.Array, pattern: str) -> int:
    return int(pc.match_substring_regex(cells, pattern).true_count)
