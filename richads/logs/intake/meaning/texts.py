"""Turn cells of any type into tidy text."""

import json

import polars as pl

BLANKS = ["", "--", "\\N"]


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
