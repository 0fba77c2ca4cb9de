"""Tables and names on their way out, where users' text must stay text."""

import io
import re

import polars as pl

# What a spreadsheet would evaluate. A signed number is only a number.
_FORMULA = r"^(?:\s*[=+\-@＝＋－＠]|[\t\r])"
_NUMBER = r"^[+-]?[0-9]+(?:\.[0-9]+)?(?:[eE][+-]?[0-9]+)?$"


def table_bytes(frame: pl.DataFrame, kind: str) -> bytes:
    """`kind` ends in csv or parquet. In CSV, text that would be a formula gets an apostrophe in front."""
    buffer = io.BytesIO()
    if kind.lower().endswith("parquet"):
        frame.write_parquet(buffer)
    else:
        texts = (pl.String, pl.Categorical, pl.Enum)
        safe = pl.DataFrame([_inert(cells.cast(pl.String)) if cells.dtype in texts else cells for cells in frame])
        titles = _inert(pl.Series(frame.columns, dtype=pl.String)).to_list()
        pl.DataFrame([titles], orient="row").write_csv(buffer, include_header=False)
        safe.write_csv(buffer, include_header=False)
    return buffer.getvalue()


def _inert(text: pl.Series) -> pl.Series:
    risky = (text.str.contains(_FORMULA) & ~text.str.contains(_NUMBER)).fill_null(False)
    return ("'" + text).zip_with(risky, text).alias(text.name) if risky.any() else text


def safe_file_name(text: str) -> str:
    """Letters, digits and a few marks, so that it is a plain name on every system."""
    name = re.sub(r"[^\w.-]+", "-", text).encode()[:120].decode(errors="ignore").strip(".-") or "untitled"
    return f"_{name}" if re.match(r"(?i)(con|prn|aux|nul|com\d|lpt\d)(\.|$)", name) else name
