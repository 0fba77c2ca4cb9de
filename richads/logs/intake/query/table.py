"""The table `log` that a query sees: all the files' rows, typed wherever that loses nothing."""

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from richads.errors import RichadsError
from richads.logs import currencies, sql
from richads.logs.intake import bounds, tables
from richads.logs.intake.assembly.scatter import convert
from richads.logs.intake.cells import series
from richads.logs.intake.query.checks import vet
from richads.logs.intake.schema import assignment, money, names, outcomes, plan
from richads.logs.intake.schema.assignment import Rule, Sources, distinct_cells
from richads.logs.intake.tables import ROW, Form, RawTable, Remarks, batches
from richads.logs.options import ID_FIELDS, NUMBER_FIELDS, ReadOptions
from richads.logs.store import coded
from richads.util.naming import words
from richads.util.threads import Run

_MONEY_WORDS = {"price", "cpm", "ecpm", "cpc", "bid", "cost", "floor", "amount", "offer", "paid", "revenue"}


class Table(NamedTuple):
    """The table `log`, as a Parquet file."""

    path: Path
    rows: int
    row_bytes: int = 1  # unpacked, where rows are widest
    form: Form = "text"  # of its result
    columns: Sequence[str] = ()


def write_table(found: Sequence[RawTable], options: ReadOptions, path: Path, said: Remarks, run: Run) -> Table:
    """Of all the tables as one, with their columns matched by name."""
    assert options.query
    tree, spelled = vet(options.query), dict[str, str]()
    sources = [Sources(each, {}, {spelled.setdefault(c.casefold(), c): c for c in each.columns}) for each in found]
    assignment.look_through(sources, run)
    for each in sources:  # their decimal marks speak for the other columns'
        each.fields = {field: columns[0] for field, columns in names.candidates(each.table.columns, options).items()}
    computed, as_text = sql.uses_of(tree, spelled.values())
    rules = {name: _rules(name, sources, options, said.notes, name in as_text - computed) for name in spelled.values()}
    for name in (name for name in sorted(computed) if _holds_amounts(name, sources, rules[name], options)):
        if name in as_text:
            advice = "An amount like $9.50 needs no cleaning, and a word like “no bid” is then NULL"
            raise RichadsError(f"The query uses “{name}” both as a number and as text. Use it as a number. {advice}.")
        rules[name] = _as_numbers(name, sources, options)
    rules |= outcomes.marks(sources, rules)
    zoneless = (name for name, own in rules.items() if own and own[0].type == "datetime" and not own[0].zoned)
    said.warnings.extend(sql.zone_warnings(tree, zoneless))
    row_bytes = _write(sources, rules, path)
    # Where text is left for later, what the file's form said about its decimal mark still holds.
    commas = any(rule.decimal == "comma" for each in rules.values() for rule in each or ())
    form: Form = "semicolons" if commas else next((each.form for each in found if each.form != "typed"), "text")
    return Table(path, sum(each.rows for each in found), row_bytes, form, list(rules))


def _rules(
    name: str, sources: Sequence[Sources], options: ReadOptions, notes: list[str], wanted_as_text: bool
) -> list[Rule] | None:
    """None for a column that has one type already. Text, wherever a type would lose something of what it says."""
    columns = [each.extras.get(name) for each in sources]
    first, *others = (each.table.schema.get(c or "", pl.String()) for each, c in zip(sources, columns, strict=True))
    is_exact = first.is_nested() or first.is_decimal() or (first.is_integer() and sources[0].table.form == "typed")
    if is_exact and all(each == first for each in others):
        return None
    field, counts = names.field_of(name, options.mapping), _counts(name, sources)
    text = [Rule("text", column) for column in columns]
    if field in ID_FIELDS or counts["percent"] or money.signs_in(counts):
        return text
    try:
        rules = plan.of_extra(name, sources, options, notes) or text
    except RichadsError:
        return text
    may_be_ids = field not in NUMBER_FIELDS and not _named_as_money(name)
    if rules[0].type == "float" and (wanted_as_text or (may_be_ids and any(map(_has_twins, sources, columns)))):
        return text
    return [replace(rule, checked=field in NUMBER_FIELDS) for rule in rules]  # so a NaN stays what it is, and a fault


def _named_as_money(name: str) -> bool:
    return not _MONEY_WORDS.isdisjoint([word for word in words(name) if not names.is_unit(word)][-1:])


def _counts(name: str, sources: Sequence[Sources]) -> Counter[str]:
    return sum((each.counts(each.extras.get(name)) for each in sources), Counter())


def _holds_amounts(name: str, sources: Sequence[Sources], rules: list[Rule] | None, options: ReadOptions) -> bool:
    """As text, which would put 9.5 above 10.25. Words may stand among them if the name says that they are money."""
    if not rules or rules[0].type != "text" or names.field_of(name, options.mapping) in ID_FIELDS:
        return False
    if (counts := _counts(name, sources))["number"] and _named_as_money(name):
        return True
    return bool(counts["not_whole"] or money.signs_in(counts)) and not (counts["not_number"] or counts["code"])


def _as_numbers(name: str, sources: Sequence[Sources], options: ReadOptions) -> list[Rule]:
    """A word among them, such as "no bid", is empty."""
    counts = _counts(name, sources)
    signs = [sign for each in sources for own in each.evidence.values() for sign in money.signs_in(own)]
    scaled_again = names.unit_in(name) == "percent" or "ctr" in options.units
    if (counts["percent"] and scaled_again) or (money.signs_in(counts) and len(currencies.distinct(signs)) > 1):
        why, cleaned = "percentages" if counts["percent"] else "several currencies", f"{sql.as_typed(name)}, '[^0-9.]'"
        raise RichadsError(
            f"The query computes with “{name}”, which has {why}. Make it a number first, wherever it is used, "
            f"as in regexp_replace({cleaned}, '', 'g')::DOUBLE."
        )
    pairs = ((each, each.extras.get(name)) for each in sources)
    return [Rule("float", column, decimal=plan.settled_mark(each, column, counts, options)) for each, column in pairs]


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
