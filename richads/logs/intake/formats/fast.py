"""pyarrow's readers, for large files in which every line is one regular row. That also makes the row numbers right."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyarrow import csv, json

from richads.logs.intake import bounds
from richads.logs.intake.formats.layout import Header
from richads.logs.intake.tables import ROW, TEXT
from richads.util.compiling import kernel

FROM_BYTES = 2**19
BLOCK_BYTES = 2**24  # for one thread
_MOST_THREADS = 4

Bytes = NDArray[np.uint8]
_QUOTE, _BACKSLASH, _COLON, _FEED, _RETURN, _SPACE = b'"\\:\n\r '
_OPEN, _CLOSE, _MINUS, _PLUS, _POINT, _ZERO, _NINE = b"{}-+.09"
_A, _E, _F, _L, _R, _S, _T, _U, _CAPITAL_E = b"aeflrstuE"


class Irregular(Exception):
    """The text needs a more forgiving reader."""


def suits(path: Path) -> bool:
    return path.stat().st_size >= FROM_BYTES


def csv_batches(path: Path, separator: str, header: Header) -> Iterator[pa.RecordBatch]:
    above = header.position + header.height
    size = BLOCK_BYTES * (1 + len(header.columns) // 300)  # each column of each batch has a fixed cost
    reading = csv.ReadOptions(column_names=header.columns, block_size=size + 2**16)
    parsing = csv.ParseOptions(delimiter=separator)
    converting = csv.ConvertOptions(column_types=dict.fromkeys(header.columns, TEXT), check_utf8=False)
    for block in blocks(path, size * min(pa.cpu_count(), _MOST_THREADS), above):
        lines = np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n"))
        if b'"' in block and not _quoted_regularly(block, separator):
            raise Irregular
        try:
            table = csv.read_csv(pa.BufferReader(block), reading, parsing, converting)
        except pa.ArrowException:
            raise Irregular from None
        if table.num_rows != lines:
            raise Irregular
        for batch in table.to_batches():
            yield batch.append_column(ROW, pa.arange(above + 1, above + 1 + batch.num_rows))
            above += batch.num_rows
    if above == header.position + header.height:
        raise Irregular  # without a batch, the columns would be lost


def _quoted_regularly(block: bytearray, separator: str) -> bool:
    """pyarrow would pass over text after a closing quote, and over a quote after a space."""
    mark = rf"\x{ord(separator):02x}"
    cell = rf'"(?:[^"\r\n]|"")*"| *(?:[^" {mark}\r\n][^{mark}\r\n]*)?'
    ends = pa.py_buffer(np.array([0, len(block)], np.int64))
    whole = pa.Array.from_buffers(pa.large_binary(), 1, [None, ends, pa.py_buffer(block)])
    return bool(pc.match_substring_regex(whole, rf"^(?:(?:{cell})(?:{mark}|\r?\n))*$")[0].as_py())


def json_records(block: bytearray, shape: pa.StructType) -> pa.StructArray:
    """A record for each line, with numbers as written. Any key or kind of value beyond `shape` is irregular."""
    text = np.frombuffer(block, np.uint8)
    quoted = np.empty(3 * len(text), np.uint8)
    if (length := quote_numbers(text, quoted)) < 0:
        raise Irregular
    parsing = json.ParseOptions(explicit_schema=pa.schema(shape), unexpected_field_behavior="error")
    try:
        table = json.read_json(pa.BufferReader(quoted[:length]), json.ReadOptions(block_size=2**21), parsing)
        records = table.to_struct_array().combine_chunks()
        if b"\\u" in block:  # half of a surrogate pair would be no UTF-8
            records.validate(full=True)
    except pa.ArrowException:
        raise Irregular from None
    return records


def blocks(path: Path, size: int, skipped: int = 0) -> Iterator[bytearray]:
    """Whole lines, after the first `skipped`, each with its line feed. Empty lines at the very end are left out."""
    with path.open("rb") as file:
        file.seek(3 * (file.read(3) == b"\xef\xbb\xbf"))
        if any(re.search(rb"\r(?!\n)", file.readline(bounds.LINE_BYTES)) for _ in range(skipped)):
            raise Irregular
        while remaining := path.stat().st_size - file.tell():
            block = bytearray(min(size, remaining))
            if file.readinto(block) < len(block) or len(rest := file.readline(bounds.LINE_BYTES)) == bounds.LINE_BYTES:
                raise Irregular
            block += rest
            if not file.peek(1):
                while block.endswith((b"\r", b"\n")):
                    block.pop()
                block += b"\n" * bool(block)
            if block:
                yield block


@kernel
def quote_numbers(text: Bytes, result: Bytes) -> int:
    """Put JSON's numbers in quotes: every library's reader takes them through a double, so 2.10 would be 2.1.

    Returns the result's length, or -1 unless each line is one object. Truth values under a key are quoted too.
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
