"""The table `log` that a query sees: all the files' rows, typed wherever that loses nothing."""

import itertools
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from richads.errors import RichadsError
from richads.logs import currencies, sql
from richads.logs.intake import bounds, tables
from richads.logs.intake.assembly import coded
from richads.logs.intake.assembly.scatter import convert
from richads.logs.intake.query.checks import vet
from richads.logs.intake.query.process import NUMBER, ORDERED, TEXT, number_column
from richads.logs.intake.schema import assignment, money, names, numbers, outcomes, plan
from richads.logs.intake.schema.assignment import Rule, Sources, distinct_cells
from richads.logs.intake.schema.texts import to_text
from richads.logs.intake.tables import ROW, Form, RawTable, Remarks, batches, series
from richads.logs.options import ID_FIELDS, NUMBER_FIELDS, ReadOptions
from richads.util.threads import Run

_MONEY_WORDS = {"price", "cpm", "ecpm", "cpc", "bid", "cost", "floor", "amount", "offer", "paid", "revenue"}
_MOST_READINGS = 200


class Table(NamedTuple):
    """The table `log`, as a Parquet file."""

    path: Path
    rows: int
    row_bytes: int = 1  # unpacked, where rows are widest
    form: Form = "text"  # of its result
    columns: Sequence[str] = ()
    readings: Sequence[Mapping[str, str]] = ({},)  # of the amounts that are written as text; the best first


def write_table(found: Sequence[RawTable], options: ReadOptions, path: Path, said: Remarks, run: Run) -> Table:
    """Of all the tables as one, with their columns matched by name."""
    assert options.query
    tree, notes = vet(options.query), said.notes
    spelled: dict[str, str] = {}
    sources = [Sources(each, {}, {spelled.setdefault(c.casefold(), c): c for c in each.columns}) for each in found]
    assignment.look_through(sources, run)
    for each in sources:  # their decimal marks speak for the other columns'
        each.fields = {field: columns[0] for field, columns in names.candidates(each.table.columns, options).items()}
    typed = {name: _rules(name, sources, options, notes) for name in spelled.values()}
    rules = {name: own for name, (own, _) in typed.items()} | outcomes.marks(sources, typed)
    amounts = {name: as_number for name, (_, as_number) in typed.items() if as_number and sql.may_name(tree, name)}
    zoneless = (name for name, own in rules.items() if own and own[0].type == "datetime" and not own[0].zoned)
    said.warnings.extend(sql.zone_warnings(tree, zoneless))
    row_bytes = _write(sources, rules | {number_column(name): own for name, own in amounts.items()}, path)
    # Where text is left for later, what the file's form said about its decimal mark still holds.
    commas = any(rule.decimal == "comma" for each in rules.values() for rule in each or ())
    form: Form = "semicolons" if commas else next((each.form for each in found if each.form != "typed"), "text")
    rows = sum(each.rows for each in found)
    return Table(path, rows, row_bytes, form, list(rules), _readings(amounts, sources, tree))


def _rules(
    name: str, sources: Sequence[Sources], options: ReadOptions, notes: list[str]
) -> tuple[list[Rule] | None, list[Rule] | None]:
    """None for a column that has one type already. Text, wherever a type would lose something of what it says.

    The second rules read such a text as numbers, if it holds amounts.
    """
    columns = [each.extras.get(name) for each in sources]
    first, *others = (each.table.schema.get(c or "", pl.String()) for each, c in zip(sources, columns, strict=True))
    if all(each == first for each in others) and (first.is_integer() or first.is_nested() or first.is_decimal()):
        return None, None
    text = [Rule("text", column) for column in columns]
    field = names.field_of(name, options.mapping)
    if field in ID_FIELDS:
        return plan.unite_whole_numbers(name, [each.table for each in sources], text, notes), None
    said: list[str] = []
    try:
        rules = plan.of_extra(name, sources, options, said) or text
    except RichadsError:
        return text, None
    if rules[0].type == "text" and _named_as_money(name) and any(map(_has_numbers, sources, columns)):
        notes += said
        return text, [Rule("float", column) for column in columns]  # such as prices, and "no bid"
    if (counts := _counts(name, sources))["percent"] or money.signs_in(counts):
        return text, rules if rules[0].type in ("float", "integer") else None
    if rules[0].type == "float" and field not in NUMBER_FIELDS and any(map(_has_twins, sources, columns)):
        return text, rules
    notes += said
    # Checked, a NaN stays what it is, and a fault.
    return [replace(rule, checked=True) for rule in rules] if field in NUMBER_FIELDS else rules, None


def _named_as_money(name: str) -> bool:
    last = [word for word in names.words(name) if not names.is_unit(word)][-1:]
    return not _MONEY_WORDS.isdisjoint(last)


def _has_numbers(sources: Sources, column: str | None) -> bool:
    """Among the first rows, and with a decimal point."""
    for cells in batches(sources.table.head, [column]) if column else ():
        counts = numbers.evidence(to_text(series(cells[column or ""][: bounds.PREVIEW_ROWS])).drop_nulls())
        return bool(counts["number"] and not counts["comma"] and not counts["open_comma"])
    return False


def _counts(name: str, sources: Sequence[Sources]) -> Counter[str]:
    return sum((each.counts(each.extras.get(name)) for each in sources), Counter())


def _readings(amounts: dict[str, list[Rule]], sources: Sequence[Sources], tree: Any) -> list[dict[str, str]]:
    """A query may compute with $9.50, or clean it as text. It gets the first of these readings that it can run on."""
    signs = [sign for each in sources for counts in each.evidence.values() for sign in money.signs_in(counts)]
    spells = any(sql.makes_text(node) for _, node, _ in sql.records(tree))

    def choices(name: str) -> list[str]:
        counts = _counts(name, sources)
        # As numbers, words would vanish, a unit could be applied twice, or currencies could mix unseen.
        unread = counts["not_number"] or counts["code"] or (counts["comma"] and amounts[name][0].decimal == "point")
        if unread or counts["percent"] or (money.signs_in(counts) and len(currencies.distinct(signs)) > 1):
            return [ORDERED, TEXT]
        is_money = money.signs_in(counts) or _named_as_money(name)
        return [NUMBER, ORDERED, TEXT] if is_money and not spells else [ORDERED, NUMBER, TEXT]

    ranked = [choices(name) for name in amounts]
    combinations = [*itertools.islice(itertools.product(*ranked), _MOST_READINGS), (TEXT,) * len(amounts)]
    combinations.sort(key=lambda chosen: sum(map(list.index, ranked, chosen)))
    return [dict(zip(amounts, chosen, strict=True)) for chosen in dict.fromkeys(combinations)]


def _has_twins(sources: Sources, column: str | None) -> bool:
    """Such as 1.1 and 1.10, which may be two ids."""
    for cells in batches(sources.table, [column]) if column and sources.untyped(column) else ():
        text = series(distinct_cells(cells[column or ""])).cast(pl.String).str.strip_suffix(".0").unique()
        if (numbers := text.cast(pl.Float64, strict=False).drop_nulls()).n_unique() < len(numbers):
            return True
    return False


def _write(sources: Sequence[Sources], rules: dict[str, list[Rule] | None], path: Path) -> int:
    """Returns the bytes of a row, where rows are widest."""
    typed = (batch for number, each in enumerate(sources) for batch in _typed(number, each, rules))
    first, widest = next(typed), 1
    with pq.ParquetWriter(path, first.schema, compression="lz4", write_statistics=False, store_schema=False) as writer:
        for batch in itertools.chain([first], typed):
            widest = max(widest, row_bytes := sum(map(_cell_bytes, batch.columns)))
            for start in range(0, len(batch), step := min(2**17, rows_at_a_time(row_bytes))):
                # Each row group would get its batch's whole dictionary.
                cells = [coded.compact(each) if coded.is_coded(each) else each for each in batch[start:][:step].columns]
                writer.write_batch(pa.record_batch(cells, batch.schema.names).cast(first.schema))
    return widest


def _cell_bytes(cells: pa.Array) -> int:
    """On average, once unpacked."""
    if coded.is_coded(cells):
        return 8 + int(pc.mean(pc.binary_length(cells.dictionary).take(cells.indices).fill_null(0)).as_py() or 0)
    return 1 + cells.nbytes // max(len(cells), 1)


def rows_at_a_time(row_bytes: int) -> int:
    return max(bounds.QUERY_BATCH_BYTES // row_bytes, 1)


def _typed(number: int, sources: Sources, rules: dict[str, list[Rule] | None]) -> Iterator[pa.RecordBatch]:
    table = sources.table
    for cells in batches(table, table.columns):
        rows = len(cells[ROW])
        tables.refuse_ragged(cells, table.label)
        columns = {}
        for name, each in rules.items():
            rule = each[number] if each else None
            column = convert(name, rule, cells, rows, table.label)[name] if rule else cells[sources.extras[name]]
            column = pc.equal(column, "true") if rule and rule.type == "truth" else column
            columns[name] = column.cast(pa.timestamp("us", "UTC")) if rule and rule.zoned else column
        yield pa.record_batch(columns)
