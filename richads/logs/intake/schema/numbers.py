"""Read numbers as people write them. Units move the exponent of the text, so 4.1% is exactly the double 0.041."""

import functools
import re
from collections import Counter

import pyarrow as pa
import pyarrow.compute as pc

from richads.logs import currencies
from richads.logs.intake.cells import STRING, without

SIZED = ("space", "space_limit")
NOT_GIVEN = ["-", "–", "—", "na", "n/a", "null", "none", "<na>"]
_CURRENCY = rf"[A-Z]{{0,2}}[$¢-¥₠-₿฿﷼￠￡￥￦]|{'|'.join(currencies.CODES)}|kr\.?|zł|Kč|円|元"
_DECORATED = re.compile(rf"(?s)'?([+-]?)(?:({_CURRENCY}) ?)?(.*?)(?: ?(%|px))?(?: ?({_CURRENCY}))?")
_SIZE = r"(?i)^([0-9]+) ?(?:px)? ?[x×*] ?([0-9]+) ?(?:px)?$"
_SECONDS = r"(?i)([0-9]) ?s(?:ecs?|econds)?$"
_NARROW = {chr(0xFEE0 + ord(letter)): letter for letter in "0123456789.,%+-$"} | {"−": "-"}
_ONES = bytes.maketrans(b"23456789", b"1" * 8)
_GROUPING = {"point": ",", "comma": "."}


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9][0-9]{{0,2}}(?:[{group} '’][0-9]{{3}})+|[1-9][0-9]?(?:[{group}][0-9]{{2}})+[{group}][0-9]{{3}}"
    return re.compile(rf"[+-]?(?:(?:[0-9]+|{grouped})(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][+-]?[0-9]{{1,4}})?")


_PATTERNS = {"point": _pattern(".", ","), "comma": _pattern(",", ".")}


def is_given(cell: str) -> bool:
    return cell.lower() not in (*NOT_GIVEN, "--", "\\n")


def given(text: pa.Array) -> pa.Array:
    """Without the words that stand for an empty cell."""
    return without(text, pc.is_in(pc.ascii_lower(text), pa.array(NOT_GIVEN, STRING)))


def extents(text: pa.Array) -> pa.Array:
    """A size such as 300x250 as its height, and a duration such as 30s without its unit."""
    heights = pc.replace_substring_regex(text, _SIZE, r"\2")
    return pc.replace_substring_regex(heights, _SECONDS, r"\1")


def space_units(text: pa.Array) -> pa.Array:
    """Seconds or pixels, where a cell says so."""
    in_pixels = pc.if_else(pc.match_substring_regex(text, f"{_SIZE}|px$"), "pixels", None)
    return pc.if_else(pc.match_substring_regex(text, _SECONDS), "seconds", in_pixels).cast(STRING)


def _narrowed(text: pa.Array) -> pa.Array:
    if pc.string_is_ascii(text).false_count and pc.match_substring_regex(text, f"[{''.join(_NARROW)}]").true_count:
        for wide, narrow in _NARROW.items():
            text = pc.replace_substring(text, wide, narrow)
    return text


def _shapes(text: pa.Array) -> pa.DictionaryArray:
    """With 1 for every digit but 0. A million numbers have few shapes, and a shape tells how its numbers are read."""
    valid, offsets, letters = text.buffers()
    ones = pa.py_buffer(bytes(letters or b"").translate(_ONES))
    return pa.Array.from_buffers(text.type, len(text), [valid, offsets, ones], offset=text.offset).dictionary_encode()


@functools.lru_cache(maxsize=2**16)
def _traits(shape: str) -> frozenset[str]:
    if not is_given(shape):
        return frozenset()
    parts = _DECORATED.fullmatch(shape)
    assert parts
    sign, before, digits, suffix, after = parts.groups()
    figure, currency = sign + digits, before or after
    point, comma = (bool(pattern.fullmatch(figure)) for pattern in _PATTERNS.values())
    number = point or comma
    traits = {
        "number" if number else "not_number": True,
        "fits point": point,
        "fits comma": comma,
        "point": point and not comma,
        "comma": comma and not point,
        "open_point": point and comma and "." in figure,
        "open_comma": point and comma and "," in figure,
        "not_whole": suffix == "%" or not re.fullmatch("[+-]?[01]+", figure),
        "size": re.match(_SIZE, shape),
        "px": suffix == "px",
        "seconds": re.search(_SECONDS, shape),
        "code": re.match(r"0[01]|\+?[01]{16,}$", figure),
        "percent": number and suffix == "%",
        "bare": number and suffix != "%" and "1" in figure,
        "decorated": number and re.search("[^01.,eE+-]", shape),
        f"currency {currency}": number and currency,
    }
    return frozenset(name for name, holds in traits.items() if holds)


def evidence(text: pa.Array) -> Counter[str]:
    """Counts the ways of writing that speak for each reading."""
    return Counter(trait for shape in _shapes(_narrowed(text)).dictionary.to_pylist() for trait in _traits(shape))


def parse(text: pa.Array, decimal: str, shift: int = 0, percents: bool = True) -> pa.Array:
    """Null where the text is no number. `shift` is the power of ten for values without a percent sign."""
    shapes = _shapes(text := _narrowed(text))
    traits = [_traits(shape) for shape in shapes.dictionary.to_pylist()]
    unfit = [f"fits {decimal}" not in each or ("percent" in each and not percents) for each in traits]
    figures = without(text, pa.array(unfit, pa.bool_()).take(shapes.indices))
    if any("decorated" in each for each in traits):
        figures = pc.replace_substring_regex(figures, f"{_CURRENCY}|px|[% '’]", "")
    if decimal == "comma" or pc.match_substring(shapes.dictionary, ",").true_count:
        figures = pc.replace_substring(pc.replace_substring(figures, _GROUPING[decimal], ""), ",", ".")
    if any(shifts := [-2 if "percent" in each else shift for each in traits]):
        powers = pa.array(shifts).take(shapes.indices)
        if pc.match_substring(figures, "e", ignore_case=True).true_count:
            figures, own = pc.extract_regex(figures, r"(?P<a>[^eE]*)[eE]?\+?(?P<b>.*)").flatten()
            powers = pc.add(powers, pc.utf8_lpad(own, 1, "0").cast(pa.int64()))
        figures = pc.binary_join_element_wise(figures, powers.cast(STRING), pa.scalar("e", STRING))
    return pc.add(figures.cast(pa.float64()), 0.0)  # which turns -0.0 into 0.0


def parse_either(text: pa.Array) -> pa.Array:
    """Where no question can be asked. A number like 1,234 has a thousands separator."""
    return pc.coalesce(parse(text, "point"), parse(text, "comma"))
