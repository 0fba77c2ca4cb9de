"""Put JSON's numbers in quotation marks. Every library's reader takes them through a double, so 2.10 would be 2.1."""

import numpy as np
from numpy.typing import NDArray

from richads.util.compiling import kernel

Bytes = NDArray[np.uint8]
_QUOTE, _BACKSLASH, _COLON, _FEED, _RETURN, _SPACE = b'"\\:\n\r '
_OPEN, _CLOSE, _MINUS, _PLUS, _POINT, _ZERO, _NINE = b"{}-+.09"
_A, _E, _F, _L, _R, _S, _T, _U, _CAPITAL_E = b"aeflrstuE"


@kernel
def quote_numbers(text: Bytes, result: Bytes) -> int:
    """Returns the result's length, or -1 unless each line is one object. Truth values under a key are quoted too.

    `text` ends in a line feed, and `result` is thrice as long. What is not valid is left for the parser to refuse.
    """
    place = length = depth = objects = 0
    before = _FEED
    while place < len(text):
        letter, end = text[place], place + 1
        if letter == _QUOTE:
            while text[end] != _QUOTE:
                end += text[end] == _BACKSLASH
                if text[end] == _FEED:
                    return -1
                end += 1
            end += 1
        elif letter in (_OPEN, _CLOSE):
            objects += depth == 0
            depth += 1 if letter == _OPEN else -1
        elif letter == _FEED:
            if depth or objects != 1:
                return -1
            objects = 0
        elif (letter == _RETURN and text[end] != _FEED) or (not depth and letter > _SPACE):
            return -1
        bare = 0
        if letter == _MINUS or _ZERO <= letter <= _NINE:
            bare = _end_of_number(text, place)
        elif before == _COLON:
            bare = _end_of_truth(text, place)
        if bare:
            if (before != _COLON and text[bare] <= _SPACE) or text[bare] == _COLON:
                return -1  # in quotes, it could pass for a key
            end, result[length] = bare, _QUOTE
            length += 1
        for each in range(np.uint64(place), np.uint64(end)):
            result[np.uint64(length)] = text[each]
            length += 1
        if bare:
            result[length] = _QUOTE
            length += 1
        place, before = end, (letter if letter > _SPACE else before)
    return length


@kernel
def _end_of_number(text: Bytes, start: int) -> int:
    """0 if there is none."""
    first = start + (text[start] == _MINUS)
    end = first + 1 if text[first] == _ZERO else _end_of_digits(text, first)
    if end and text[end] == _POINT:
        end = _end_of_digits(text, end + 1)
    if end and (text[end] == _E or text[end] == _CAPITAL_E):
        end = _end_of_digits(text, end + 1 + (text[end + 1] == _MINUS or text[end + 1] == _PLUS))
    return end


@kernel
def _end_of_digits(text: Bytes, start: int) -> int:
    end = start
    while _ZERO <= text[end] <= _NINE:
        end += 1
    return end if end > start else 0


@kernel
def _end_of_truth(text: Bytes, at: int) -> int:
    if text[at] == _T and text[at + 1] == _R and text[at + 2] == _U and text[at + 3] == _E:
        return at + 4
    if text[at] == _F and text[at + 1] == _A and text[at + 2] == _L and text[at + 3] == _S and text[at + 4] == _E:
        return at + 5
    return 0
