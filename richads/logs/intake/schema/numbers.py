"""Read numbers as people write them. Units move the exponent of the text, so 4.1% is exactly the double 0.041."""

from collections import Counter

import polars as pl
import pyarrow as pa
import pyarrow.compute as pc

from richads.logs import currencies
from richads.logs.intake.schema.texts import count_matching, is_string

SIZED = ("space", "space_limit")
_NOT_GIVEN = ["-", "–", "—", "na", "n/a", "null", "none", "<na>"]
_CODES = "|".join(currencies.CODES)
_CURRENCY = rf"[A-Z]{{0,2}}\p{{Sc}}|{_CODES}|kr\.?|zł|Kč|円|元"
_SIZE = r"(?i)^([0-9]+) ?(?:px)? ?[x×*] ?([0-9]+) ?(?:px)?$"
_WHOLE = r"^[+-]?[0-9]+$"
_SIMPLE = r"^(?:-?(?:0|[1-9][0-9]{0,14})(?:\.[0-9]+)?)?$"


def _pattern(mark: str, group: str) -> str:
    grouped = rf"[1-9][0-9]{{0,2}}(?:[{group} '’][0-9]{{3}})+|[1-9][0-9]?(?:[{group}][0-9]{{2}})+[{group}][0-9]{{3}}"
    return rf"^[+-]?(?:(?:[0-9]+|{grouped})(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][+-]?[0-9]{{1,4}})?$"


_PATTERNS = {"point": _pattern(".", ","), "comma": _pattern(",", ".")}


def is_given(cell: str) -> bool:
    return cell.lower() not in (*_NOT_GIVEN, "--", "\\n")


def given(text: pl.Series) -> pl.Series:
    """Without the words that stand for an empty cell."""
    return text.set(text.str.to_lowercase().is_in(_NOT_GIVEN).fill_null(False), None)


def extents(text: pl.Series) -> pl.Series:
    """A size such as 300x250 as its height, and a duration such as 30s without its unit."""
    return text.str.replace(_SIZE, "${2}").str.replace(r"(?i)([0-9]) ?s(?:ecs?|econds)?$", "${1}")


def _split(text: pl.Series) -> pl.DataFrame:
    """The figure, its currency sign, and whether it has a percent sign."""
    frame = text.to_frame("figure")
    figure = pl.col("figure")
    if not text.str.contains(r"[^0-9.,+-]").any():
        return frame.with_columns(currency=pl.lit(None, pl.String), percent=False)
    narrow = {chr(0xFEE0 + ord(letter)): letter for letter in "0123456789.,%+-$"} | {"−": "-"}
    frame = frame.select(figure.str.replace_many(narrow).str.strip_prefix("'"))
    signed = rf"^([+-]?)(?:{_CURRENCY}) ?| ?(?:{_CURRENCY})$"
    return frame.select(
        figure.str.replace(signed, "${1}").str.replace(r" ?(?:%|px)$", ""),
        currency=figure.str.extract(f"({_CURRENCY})"),
        percent=figure.str.ends_with("%"),
    )


def evidence(text: pl.Series) -> Counter[str]:
    """Counts the values that speak for each reading. `text` has no nulls."""
    parts = _split(given(text).drop_nulls())
    figure = pl.col("figure")
    point, comma = pl.col("point"), pl.col("comma")
    number = point | comma
    parts = parts.with_columns(**{name: figure.str.contains(pattern) for name, pattern in _PATTERNS.items()})
    counts = parts.select(
        point=point & ~comma,
        comma=comma & ~point,
        open_point=point & comma & figure.str.contains(".", literal=True),
        open_comma=point & comma & figure.str.contains(",", literal=True),
        number=number,
        not_number=~number,
        not_whole=~figure.str.contains(_WHOLE) | pl.col("percent"),
        size=figure.str.contains(_SIZE),
        code=figure.str.contains(r"^(?:0[0-9]|\+?[0-9]{16,}$)"),
        percent=number & pl.col("percent"),
        bare=number & ~pl.col("percent") & figure.str.contains("[1-9]"),
    ).sum()
    signs = parts.filter(number)["currency"].drop_nulls().unique()
    return +Counter(counts.row(0, named=True)) + Counter(f"currency {sign}" for sign in signs)


def parse(text: pl.Series, decimal: str, shift: int = 0, percents: bool = True) -> pl.Series:
    """Null where the text is no number. `shift` is the power of ten for values without a percent sign."""
    parts = _split(text)
    figure = pl.col("figure")
    valid = figure.str.contains(_PATTERNS[decimal]) & (~pl.col("percent") | percents)
    ungrouped = figure.str.replace_all("[, '’]" if decimal == "point" else "[. '’]", "")
    parts = parts.with_columns(figure=pl.when(valid).then(ungrouped.str.replace(",", ".", literal=True)))
    if shift or parts["percent"].any():
        exponent = figure.str.extract("[eE](.*)").cast(pl.Int32).fill_null(0)
        exponent += pl.when("percent").then(-2).otherwise(shift)
        parts = parts.select(figure=figure.str.replace("[eE].*", "") + "e" + exponent.cast(pl.String))
    return parts["figure"].cast(pl.Float64, strict=False)


def are_simple(cells: pa.Array) -> bool:
    """Each is empty, or digits with at most a minus and a point, as machines write them. Those have a quicker way."""
    return is_string(cells) and count_matching(cells, _SIMPLE) == len(cells)


def simple_evidence(cells: pa.Array) -> Counter[str]:
    """For cells that pass `are_simple`."""
    pointed = pc.match_substring(cells, ".").true_count
    open_point = pointed and count_matching(cells, r"^-?[1-9][0-9]{0,2}\.[0-9]{3}$")
    filled, bare = pc.not_equal(cells, "").true_count, count_matching(cells, "[1-9]")
    return +Counter(point=pointed - open_point, open_point=open_point, number=filled, not_whole=pointed, bare=bare)


def parse_simple(cells: pa.Array, shift: int) -> pa.Array:
    """For cells that pass `are_simple`."""
    cells = pc.if_else(pc.equal(cells, ""), pa.scalar(None, cells.type), cells)
    if shift:
        cells = pc.binary_join_element_wise(cells, pa.scalar(str(shift), cells.type), pa.scalar("e", cells.type))
    return pc.add(cells.cast(pa.float64()), 0.0)
