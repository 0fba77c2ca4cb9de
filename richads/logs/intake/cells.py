"""Bring cells of any Arrow type to a few simple types, or to tidy text."""

import json
from collections.abc import Callable

import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow.types import is_dictionary

BLANKS = ["", "--", "\\N"]
TRUTHS = dict.fromkeys(["true", "t", "yes", "y", "1"], True) | dict.fromkeys(["false", "f", "no", "n", "0"], False)
STRING = pa.large_string()
TEXT = pa.dictionary(pa.int32(), STRING)
_STRINGS = pa.string(), STRING
_LISTS = pa.ListType, pa.LargeListType, pa.FixedSizeListType, pa.ListViewType, pa.LargeListViewType
_INVISIBLE = {"[\\x00\ufeff\u200b]": "", "[\u00a0\u202f\u2009]": " ", r"\r\n?": "\n"}


def supported(cells: pa.Array) -> pa.Array:
    """The same values, in a type that Polars takes. What has no simpler type becomes text."""
    kind, types = cells.type, pa.types
    if kind == pa.uuid():
        return pa.array([cell and str(cell) for cell in cells.to_pylist()], STRING)
    if isinstance(kind, pa.BaseExtensionType):
        return supported(cells.storage)
    if is_dictionary(kind):
        usable = kind.value_type in _STRINGS and not cells.dictionary.null_count
        return cells.cast(TEXT) if usable else supported(cells.dictionary).take(cells.indices)
    if types.is_timestamp(kind):
        return cells.cast(pa.timestamp("us", kind.tz and "UTC"), safe=False)
    if types.is_decimal(kind):
        fits = kind.precision <= 38 and 0 <= kind.scale <= kind.precision
        return cells.cast(pa.decimal128(38, kind.scale) if fits else STRING)
    if types.is_map(kind):
        return supported(cells.cast(pa.list_(pa.struct([kind.key_field, kind.item_field]))))
    if is_list(kind) or (types.is_struct(kind) and kind.num_fields):
        return with_leaves(cells, supported)
    if types.is_nested(kind) or types.is_interval(kind):
        return pa.array([None if cell is None else str(cell) for cell in cells.to_pylist()], STRING)
    if types.is_fixed_size_binary(kind) or types.is_binary_view(kind):
        return cells.cast(pa.large_binary())
    simpler = {pa.float16(): pa.float32(), pa.string_view(): STRING, pa.date64(): pa.date32()}
    return cells.cast(simpler[kind], safe=False) if kind in simpler else cells


def is_list(kind: pa.DataType) -> bool:
    return isinstance(kind, _LISTS)


def with_leaves(cells: pa.Array, change: Callable[[pa.Array], pa.Array]) -> pa.Array:
    """Records or lists of the same shape, whose values are changed."""
    if pa.types.is_struct(cells.type) and cells.type.num_fields:
        fields = [with_leaves(child, change) for child in cells.flatten()]
        return pa.StructArray.from_arrays(fields, cells.type.names, mask=cells.is_null())
    if not is_list(cells.type):
        return change(cells)
    lengths = cells.value_lengths().fill_null(0).cast(pa.int64())
    offsets = pa.concat_arrays([pa.array([0], pa.int64()), pc.cumulative_sum(lengths)])
    return pa.LargeListArray.from_arrays(offsets, with_leaves(cells.flatten(), change), mask=cells.is_null())


def with_codes(cells: pa.Array) -> pa.Array:
    return cells.cast(STRING).dictionary_encode() if cells.type in _STRINGS else cells


def without_codes(cells: pa.Array) -> pa.Array:
    return cells.cast(STRING) if is_dictionary(cells.type) or cells.type in _STRINGS else cells


def holds_records(kind: pa.DataType) -> bool:
    if isinstance(kind, pa.BaseExtensionType):
        return holds_records(kind.storage_type)
    return pa.types.is_map(kind) or (holds_records(kind.value_type) if is_list(kind) else pa.types.is_struct(kind))


def series(cells: pa.Array) -> pl.Series:
    return pl.Series("cell", cells.dictionary_decode() if is_dictionary(cells.type) else cells)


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
    if cells.type in _STRINGS or is_dictionary(cells.type):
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
