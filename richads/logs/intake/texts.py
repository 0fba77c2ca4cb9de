"""Turn cells of any type into tidy text."""

import json

import polars as pl
import pyarrow as pa
import pyarrow.compute as pc

BLANKS = ["", "--", "\\N"]
STRING = pa.large_string()
_INVISIBLE = {"[\\x00\ufeff\u200b]": "", "[\u00a0\u202f\u2009]": " ", r"\r\n?": "\n"}


def series(cells: pa.Array) -> pl.Series:
    return pl.Series("cell", cells.dictionary_decode() if pa.types.is_dictionary(cells.type) else cells)


def to_text(cells: pa.Array) -> pa.Array:
    """Trimmed and in composed Unicode, so that texts which look alike are alike; blanks become null."""
    if pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type):
        return spell(series(cells).fill_nan(None).to_arrow())
    text = spell(cells)
    if not pc.all(pc.ascii_is_printable(text), min_count=0).as_py():
        text = series(text).str.normalize("NFC").to_arrow()
        for pattern, plain in _INVISIBLE.items():
            text = pc.replace_substring_regex(text, pattern, plain)
    text = pc.utf8_trim_whitespace(text)
    return without(text, pc.is_in(text, pa.array(BLANKS, STRING)))


def without(cells: pa.Array, unwanted: pa.Array) -> pa.Array:
    return pc.if_else(unwanted, None, cells) if unwanted.true_count else cells


def spell(cells: pa.Array) -> pa.Array:
    if cells.type in (pa.string(), STRING) or pa.types.is_dictionary(cells.type):
        return cells.cast(STRING)
    values = series(cells)
    if values.dtype == pl.Binary:
        return pa.array([None if cell is None else _decoded(cell) for cell in values], STRING)
    if values.dtype.is_nested():  # each different list once
        distinct = values.filter((hashes := values.hash()).is_first_distinct()).to_list()
        spelled = [None if each is None else json.dumps(each, default=str, ensure_ascii=False) for each in distinct]
        return pa.array(spelled, STRING).take(pc.dictionary_encode(hashes.to_arrow()).indices)
    text = values.dt.to_string("iso") if values.dtype == pl.Duration else values.cast(pl.String)
    return (text.str.strip_suffix(".0") if values.dtype.is_float() else text).to_arrow()


def _decoded(cell: bytes) -> str:
    text = cell.decode(errors="replace")
    return text if text.isprintable() and "\ufffd" not in text else cell.hex()


def matching(text: pa.Array, pattern: str) -> pa.Array:
    return text.filter(pc.match_substring_regex(text, pattern))
