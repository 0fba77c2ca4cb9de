"""Numbers and text as people read them."""

import math
import re
from collections.abc import Iterable
from decimal import Decimal

_SCALES = (1e12, " trillion"), (1e9, " billion"), (1e6, " million"), (0, "")
MISSING = "–"


def written(value: float, digits: int = 12) -> str:
    """As a person would type it: 0.00005, and not 5e-05."""
    rounded = f"{value:.{digits}g}"
    return f"{Decimal(rounded):f}" if math.isfinite(value) else rounded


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


def percent(share: float | None, signed: bool = False, decimals: int = 1) -> str:
    """With more decimals where that keeps it from rounding to 0% or 100%."""
    if share is None:
        return MISSING
    gap = min(abs(share), abs(share - 1))
    if 1e-9 < gap < 0.005 / 10**decimals:
        decimals = max(decimals + 2, -math.floor(math.log10(200 * gap)))
    return f"{share:{'+' if signed else ''}z.{decimals}%}"


def rough_percent(share: float) -> str:
    """For a sentence: 15%, but 0.4% and 99.6%."""
    return percent(share, decimals=int(not 0.095 <= share < 0.995 and share < 1 - 1e-9))


def amount(value: float | None, signed: bool = False) -> str:
    if value is None:
        return MISSING
    return "+" * (signed and value > 0) + (f"{value:,.0f}" if abs(value) >= 1000 else significant(value, 4))


def duration(microseconds: float | None) -> str:
    if microseconds is None:
        return MISSING
    scale, unit = (1, "µs") if microseconds < 995 else (1e3, "ms") if microseconds < 995e3 else (1e6, "s")
    return f"{significant(microseconds / scale, 2)} {unit}"


def span(low: str, high: str) -> str:
    return "" if low == MISSING else low if low == high else f"{low} to {high}"


def count(number: float) -> str:
    return f"{number:,.0f}"


def counted(number: int, noun: str = "auction") -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listed(items: Iterable[str], last: str = " and ") -> str:
    *others, final = items
    return last.join(filter(None, [", ".join(others), final]))


def capitalised(text: str) -> str:
    """Unlike str.capitalize, it leaves the other letters alone."""
    return text[:1].upper() + text[1:]


def shorten(text: str, most: int = 60) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"


def escaped(text: str) -> str:
    """For Markdown. All punctuation is escaped, and an invisible joiner keeps the rest from being a link or emoji."""
    text = re.sub(r"([!-/:-@\[-`{-~])", r"\\\1", text)
    text = re.sub(r"(\\:(?=\\/|\w+\\:|material)|www\\\.|\\@(?=\w+\\\.[a-z]))", "\\1\u2060", text)
    return text.replace("\n", "  \n")
