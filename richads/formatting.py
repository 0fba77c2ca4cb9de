"""Numbers and text as people read them."""

import math
import re

import numpy as np

_SCALES = (1e12, " trillion"), (1e9, " billion"), (1e6, " million"), (0, "")
MISSING = "–"


def written(value: float, digits: int = 12) -> str:
    """As a person would type it: 0.00005, and not 5e-05."""
    return np.format_float_positional(value, digits, fractional=False, trim="-")


def significant(value: float, digits: int, trim: bool = True) -> str:
    """So many significant digits, with thousands set apart, and never an exponent."""
    if not value or not math.isfinite(value):
        return f"{value:z.0f}"
    value = float(f"{value:.{digits}g}")
    text = f"{value:,.{max(digits - 1 - math.floor(math.log10(abs(value))), 0)}f}"
    return text.rstrip("0").rstrip(".") if trim and "." in text else text


def in_words(value: float, digits: int = 3, trim: bool = False) -> str:
    """As in 4.02 million."""
    value = float(f"{value:.{digits}g}")
    size, word = next(each for each in _SCALES if abs(value) >= each[0])
    return significant(value / (size or 1), digits, trim) + word


def percent(share: float | None, signed: bool = False) -> str:
    """Never rounds to 0% or 100% what is not."""
    if share is None:
        return MISSING
    near_an_end = any(1e-9 < abs(share - end) < 5e-4 for end in (0, 1))
    return f"{share:{'+' if signed else ''}z.{3 if near_an_end else 1}%}"


def amount(value: float | None, signed: bool = False) -> str:
    if value is None:
        return MISSING
    return "+" * (signed and value > 0) + (f"{value:,.0f}" if abs(value) >= 1000 else significant(value, 4))


def duration(microseconds: float | None) -> str:
    if microseconds is None:
        return MISSING
    scale, unit = next(
        each for each in ((1, "µs"), (1e3, "ms"), (1e6, "s")) if microseconds < 995 * each[0] or each[1] == "s"
    )
    return f"{significant(microseconds / scale, 2)} {unit}"


def span(low: str, high: str) -> str:
    return "" if low == MISSING else low if low == high else f"{low} to {high}"


def counted(count: int, noun: str = "auction") -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def shorten(text: str, most: int = 60) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"


def escaped(text: str) -> str:
    """Escapes all punctuation. An invisible joiner keeps the rest from becoming a link or an emoji."""
    escaped = re.sub(r"([!-/:-@\[-`{-~])", r"\\\1", text)
    return re.sub(r"(\\:(?=\\/|\w+\\:|material)|www\\\.|\\@(?=\w+\\\.[a-z]))", "\\1\u2060", escaped).replace(
        "\n", "  \n"
    )
