"""The first pass: convert the rows by the plan's rules, and spill them to disk by their auction's bucket."""

import itertools
import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc

from richads.errors import RichadsError
from richads.logs.intake.cells import STRING, TEXT, matching, series, spell, to_text, without
from richads.logs.intake.schema import dates, doubts, numbers
from richads.logs.intake.schema.assignment import Rule
from richads.logs.intake.tables import RAGGED, ROW, RawTable, batches, in_groups
from richads.logs.store import coded
from richads.logs.store.fingerprint import text_hashes
from richads.util.files import replacing

Columns = dict[str, pa.Array]
ROW_BITS = 40  # from here on, ROW also holds the table's number, above these bits
_ARROW_TYPES = {"float": pa.float64(), "integer": pa.int64(), "date": pa.date32(), "datetime": pa.timestamp("us")}
# With an exponent, or with so many digits before ".0" that a double cannot have held them all.
_ROUNDED = r"^-?(?:[0-9](?:[.,][0-9]+)?[eE]\+[0-9]{2}|[0-9]\.[0-9]+[eE](?:1[5-9]|[23][0-9])|[1-9][0-9]{16,}\.0)$"


class Share(NamedTuple):
    number: int  # of the table that this is a piece of
    table: RawTable
    rules: dict[str, Rule]


class Scatter(NamedTuple):
    shares: tuple[Share, ...]
    buckets: int
    stem: Path


class Scattered(NamedTuple):
    spills: list[Path]
    counts: doubts.Counts


def scatter(task: Scatter) -> Scattered:
    counts = doubts.Counts()
    return Scattered([spill(each, task, number) for number, each in enumerate(converted(task.shares, counts))], counts)


def converted(shares: Sequence[Share], counts: doubts.Counts) -> Iterator[Columns]:
    """A batch at a time. Adds to `counts`."""
    most = min(share.table.batch_rows for share in shares)
    wanted = ((share, [source for rule in share.rules.values() for source in rule.sources]) for share in shares)
    read = ((share, cells) for share, columns in wanted for cells in batches(share.table, columns))
    for group in in_groups(read, lambda pair: len(pair[1][ROW]), most):
        alike = itertools.groupby(group, lambda pair: (pair[0].rules, {n: c.type for n, c in pair[1].items()}))
        yield _join([_converted_together(list(pairs), counts) for _, pairs in alike])


def _converted_together(pairs: list[tuple[Share, Columns]], counts: doubts.Counts) -> Columns:
    """Files that are read by the same rules, since each call costs as much as a small file's rows."""
    (_, table, rules), _ = pairs[0]
    label = table.label if len(pairs) == 1 else f"{table.label} or a file after it"
    sizes = [(share.number, len(cells[ROW])) for share, cells in pairs]
    cells = _join([each | {ROW: pc.add(each[ROW], share.number << ROW_BITS)} for share, each in pairs])
    piece = {name: cells[name] for name in (ROW, RAGGED) if name in cells}
    for name, rule in rules.items():
        piece |= convert(name, rule, cells, len(cells[ROW]), label)
    for _, each in pairs:
        each.clear()  # to spare memory
    for (number, size), end in zip(sizes, itertools.accumulate(size for _, size in sizes), strict=True):
        own = {name: piece[name][end - size : end] for name in doubts.COLUMNS if name in piece}
        if len(sizes) > 1:
            own |= {name: coded.compact(each) for name, each in own.items() if coded.is_coded(each)}
        counts.update({(number, name): count for name, count in doubts.count(own, rules).items()})
    return piece


def _join(pieces: list[Columns]) -> Columns:
    """Empties the pieces as it goes, to spare memory."""
    types = {name: cells.type for piece in pieces for name, cells in piece.items()}
    sized = [(piece, len(piece[ROW])) for piece in pieces]
    joined = {}
    for name, type_ in types.items():
        cells = [piece.pop(name) if name in piece else pa.nulls(size, type_) for piece, size in sized]
        joined[name] = cells[0] if len(cells) == 1 else pa.chunked_array(cells).combine_chunks()
    pieces.clear()
    return joined


def spill(columns: Columns, task: Scatter, number: int) -> Path:
    buckets, path = task.buckets, Path(f"{task.stem}-{number}.arrow")
    auctions = columns["auction_id"]
    hashes = text_hashes(auctions.dictionary)
    bucket = coded.take((hashes % np.uint64(buckets)).astype(np.int32), coded.codes(auctions))
    batch = pa.record_batch(columns)
    if buckets > 1:
        order = coded.sort_by(np.arange(len(bucket), dtype=np.int32), bucket)
        batch = pc.take(batch, order, boundscheck=False)
    starts = [0, *np.bincount(bucket, minlength=buckets).cumsum().tolist()]
    schema = batch.schema.with_metadata({"starts": json.dumps(starts)})
    with replacing(path) as draft, pa.OSFile(str(draft), "wb") as file, pa.ipc.new_file(file, schema) as writer:
        writer.write_batch(batch)
    return path


def read_bucket(spills: Sequence[Path], bucket: int) -> Columns:
    """Empty if the bucket is. The files are mapped, so only the bucket's own rows are read."""
    pieces = []
    for path in spills:
        with pa.memory_map(str(path)) as file:
            reader = pa.ipc.open_file(file)
            start, stop = json.loads(reader.schema.metadata[b"starts"])[bucket : bucket + 2]
            if stop > start:
                batch = reader.get_batch(0).slice(start, stop - start)
                pieces.append({name: coded.copy(batch[name]) for name in batch.schema.names})
    return _join(pieces)


def unread(field: str) -> str:
    """The name of the column that keeps the text of this field's cells that are no numbers."""
    return f" unread {field}"


def convert(name: str, rule: Rule, batch: Mapping[str, pa.Array], rows: int, label: str) -> dict[str, pa.Array]:
    """The stored column `name`, and unread(name) if there is need."""
    if not rule.further:
        return _convert(name, rule, batch.get(rule.source or ""), rows, label)
    parts = [_convert(name, rule, batch[source], rows, label)[name] for source in rule.sources]
    return {name: _joined(parts, may_lack=name == "ad_id")}


def _joined(parts: list[pa.DictionaryArray], may_lack: bool) -> pa.DictionaryArray:
    """Texts with a bar between them. Bars within them are escaped, so that different parts never give one id."""
    together = np.zeros(len(parts[0]), np.int32)
    for part in parts:
        pairs = together.astype(np.int64) * (len(part.dictionary) + 1) + coded.codes(part)
        together = coded.compact(pa.array(pairs)).indices.to_numpy()
    example = np.empty(together.max() + 1, np.int64)
    example[together] = np.arange(len(together))
    texts = pl.DataFrame({str(number): series(part.take(example)) for number, part in enumerate(parts)})
    escaped = pl.all().str.replace_all(r"([|\\])", r"\${1}")
    joined = pl.concat_str(escaped.fill_null("") if may_lack else escaped, separator="|")
    text = texts.select(pl.when(pl.any_horizontal(pl.all().is_not_null())).then(joined)).to_series()
    return _recode(pa.array(together), text.to_arrow())


def _convert(name: str, rule: Rule, cells: pa.Array | None, rows: int, label: str) -> dict[str, pa.Array]:
    arrow_type, shift = _ARROW_TYPES.get(rule.type, TEXT), rule.shift
    if isinstance(rule.constant, str):
        return {name: coded.from_codes(np.zeros(rows, np.int32), pa.array([rule.constant], pa.large_string()))}
    if rule.constant is not None:
        return {name: pa.array(np.full(rows, rule.constant + 0.0))}
    if cells is None or cells.null_count == rows:
        return {name: pa.nulls(rows, arrow_type)}
    if rule.type in ("float", "integer") and not shift:
        if pa.types.is_integer(cells.type):
            return {name: cells.cast(arrow_type, safe=False)}
        if cells.type == pa.float64():
            floats = pc.add(cells, 0.0)  # turns -0.0 into 0.0
            return {name: floats if rule.checked else series(floats).fill_nan(None).to_arrow()}
    if rule.type in ("date", "datetime") and pa.types.is_temporal(cells.type):
        return {name: cells.cast(arrow_type, safe=False)}

    indices, distinct = _split(cells)
    if arrow_type == TEXT:
        text = to_text(distinct)
        if rule.type == "id":
            _refuse_rounded_ids(name, distinct, text, label)
        text = pc.ascii_lower(text) if rule.type == "truth" else text
        text = numbers.space_units(text) if rule.type == "space unit" else text
        is_unchanged = pa.types.is_integer(distinct.type) or text.equals(distinct)
        return {name: coded.from_codes(indices, text) if is_unchanged else _recode(indices, text)}
    keeps_nan = pa.types.is_floating(distinct.type) and rule.checked  # where it is a fault, not an empty cell
    text = spell(distinct) if keeps_nan else numbers.given(to_text(distinct))
    if rule.type in ("date", "datetime"):
        moments = dates.parse(series(text), rule.date_order, dates.named_as_date(rule.source or ""))
        return {name: moments.to_arrow().cast(arrow_type, safe=False).take(indices)}
    decimal = rule.decimal if distinct.type in (pa.string(), STRING) else "point"
    figures = numbers.extents(text) if rule.checked and name in numbers.SIZED else text
    values = numbers.parse(figures, decimal, shift, percents=name == "ctr" or not (rule.checked or rule.unit))
    if name == "logged_price" and rule.unit:  # so that a price that cannot be read differs from none
        values = pc.coalesce(values, pc.if_else(pc.equal(pc.ascii_lower(text), "nan"), None, float("nan")))
    converted = {name: values.cast(arrow_type).take(indices)}
    if rule.checked and values.null_count > text.null_count:
        converted[unread(name)] = _recode(indices, without(text, values.is_valid()))
    return converted


def _split(cells: pa.Array) -> tuple[pa.Array, pa.Array]:
    """The distinct values, and for each row the position of its own."""
    if pa.types.is_nested(cells.type):
        return pa.arange(0, len(cells)), cells
    usable = coded.is_coded(cells) and cells.indices.type == pa.int32()
    if not (usable and len(cells.dictionary) < len(cells) / 8):
        cells = coded.compact(cells)
    return cells.indices, cells.dictionary


def _recode(indices: pa.Array, text: pa.Array) -> pa.DictionaryArray:
    """Tidying may have made two values one, or one null."""
    merged = pc.dictionary_encode(text)
    return coded.from_codes(merged.indices.take(indices), merged.dictionary)


def _refuse_rounded_ids(name: str, distinct: pa.Array, text: pa.Array, label: str) -> None:
    if pa.types.is_integer(distinct.type):
        return
    if pa.types.is_floating(distinct.type):
        values = np.abs(np.asarray(distinct))
        rounded = text.filter(
            (values >= (2**53 if values.dtype == np.float64 else 2**24)) | (values > np.floor(values))
        )
    else:
        rounded = matching(text, _ROUNDED)
    if len(rounded):
        raise RichadsError(
            f"{name} in {label} has values like {rounded[0]}. These are ids that were rounded as numbers, so "
            "different ids may have become the same. Export the column as text."
        )
