"""Turn cells of any type into tidy text."""

import json

import polars as pl
import pyarrow as pa
import pyarrow.compute as pc

BLANKS = ["", "--", "\\N"]
# No space at either end, no blank, and for an id nothing that could be a rounded number.
_TIDY = r"^[0-9A-Za-z](?:[ -~]*[!-~])?$"
_LIKE_A_FLOAT = r"^[0-9][0-9.,]*(?:\.0+|[eE]\+?[0-9]{2})$"
# Too few numbers for a date. What could be an empty cell, a truth value or an amount is ruled out below.
_WORD = r"^[A-Za-z][A-Za-z_-]*[0-9]*$"
_NO_WORD = r"(?i)^(?:nan?|null|none|true|false|(?:[a-z]{3}|kr)-?[0-9]+)$"


def to_text(cells: pl.Series) -> pl.Series:
    """Trimmed and in composed Unicode, so that texts which look alike are alike; blanks become null."""
    if cells.dtype.is_integer() or cells.dtype == pl.Boolean:
        return cells.cast(pl.String)
    if cells.dtype.is_float():
        return cells.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    text = spell(cells)
    if text.str.contains(r"[^ -~]").any():
        text = text.str.normalize("NFC").str.replace_all(r"[\x00\ufeff\u200b]", "")
        text = text.str.replace_all(r"[\u00a0\u202f\u2009]", " ").str.replace_all(r"\r\n?", "\n")
    text = text.str.strip_chars()
    blank = text.is_in(BLANKS)
    return text.set(blank.fill_null(False), None) if blank.any() else text


def spell(cells: pl.Series) -> pl.Series:
    if cells.dtype == pl.Binary:
        return pl.Series([None if cell is None else decode(cell) for cell in cells], dtype=pl.String)
    if cells.dtype.is_nested():
        spelled = [None if cell is None else json.dumps(cell, default=str) for cell in cells.to_list()]
        return pl.Series(spelled, dtype=pl.String)
    return cells.dt.to_string("iso") if cells.dtype == pl.Duration else cells.cast(pl.String)


def decode(cell: bytes) -> str:
    try:
        return text if (text := cell.decode()).isprintable() else cell.hex()
    except UnicodeDecodeError:
        return cell.hex()


def is_tidy(cells: pa.Array, as_id: bool) -> bool:
    """Then `to_text` would change nothing, and can be spared."""
    return (
        is_string(cells)
        and count_matching(cells, _TIDY) == len(cells)
        and not (as_id and count_matching(cells, _LIKE_A_FLOAT))
    )


def has_word(cells: pa.Array) -> bool:
    """Some cell can only be text."""
    words = cells.filter(pc.match_substring_regex(cells, _WORD)) if is_string(cells) else ()
    return len(words) > 0 and count_matching(words, _NO_WORD) < len(words)


def is_string(cells: pa.Array) -> bool:
    return bool(pa.types.is_string(cells.type) or pa.types.is_large_string(cells.type))


def count_matching(cells: pa.Array, pattern: str) -> int:
    return int(pc.match_substring_regex(cells, pattern).true_count)
