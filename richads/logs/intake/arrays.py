"""Bring Arrow arrays of any type to the few that Polars takes."""

import polars as pl
import pyarrow as pa
import pyarrow.compute as pc

_TEXT = pa.large_string()


def supported(cells: pa.Array) -> pa.Array:
    """The same values. What has no plainer type becomes text."""
    kind, types = cells.type, pa.types
    if isinstance(kind, pa.BaseExtensionType):
        return supported(cells.storage.cast(pa.bool_()) if kind == pa.bool8() else cells.storage)
    if types.is_dictionary(kind):
        return cells if kind.value_type in (pa.string(), _TEXT) else supported(cells.dictionary_decode())
    if types.is_timestamp(kind):
        return cells.cast(pa.timestamp("us", kind.tz and "UTC"), safe=False)
    if types.is_decimal(kind):
        fits = kind.precision <= 38 and 0 <= kind.scale <= kind.precision
        return cells.cast(pa.decimal128(38, kind.scale) if fits else _TEXT)
    if types.is_struct(kind) and kind.num_fields:
        children = [supported(child) for child in cells.flatten()]
        return pa.StructArray.from_arrays(children, [each.name for each in kind], mask=cells.is_null())
    if types.is_map(kind):
        return supported(cells.cast(pa.list_(pa.struct([kind.key_field, kind.item_field]))))
    if is_list(kind):
        return with_items(cells, supported(cells.flatten()))
    if types.is_run_end_encoded(kind):
        return supported(pc.run_end_decode(cells))
    if types.is_nested(kind) or types.is_interval(kind):
        return pa.array([None if cell is None else str(cell) for cell in cells.to_pylist()], _TEXT)
    if types.is_fixed_size_binary(kind) or types.is_binary_view(kind):
        return cells.cast(pa.large_binary())
    plainer = {pa.float16(): pa.float32(), pa.string_view(): _TEXT, pa.date64(): pa.date32()}
    return cells.cast(plainer[kind], safe=False) if kind in plainer else cells


def is_list(kind: pa.DataType) -> bool:
    return isinstance(
        kind, pa.ListType | pa.LargeListType | pa.FixedSizeListType | pa.ListViewType | pa.LargeListViewType
    )


def with_items(lists: pa.Array, items: pa.Array) -> pa.Array:
    """Lists of the same lengths, with other items."""
    lengths = lists.value_lengths().fill_null(0).cast(pa.int64())
    offsets = pa.concat_arrays([pa.array([0], pa.int64()), pc.cumulative_sum(lengths)])
    return pa.LargeListArray.from_arrays(offsets, items, mask=lists.is_null())


def series(cells: pa.Array) -> pl.Series:
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    return pl.Series("cell", cells)


def holds_records(kind: pa.DataType) -> bool:
    if isinstance(kind, pa.BaseExtensionType):
        return holds_records(kind.storage_type)
    return pa.types.is_map(kind) or (holds_records(kind.value_type) if is_list(kind) else pa.types.is_struct(kind))
