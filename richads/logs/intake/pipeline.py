"""Make a checked log from files or a frame. The passes over the rows are tasks that may run anywhere, and twice."""

import hashlib
import itertools
import os
import secrets
import shutil
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl

from richads.errors import RichadsError
from richads.logs.intake import bounds
from richads.logs.intake.assembly.gather import Gather, Gathered, gather
from richads.logs.intake.assembly.scatter import Scatter, Share, scatter
from richads.logs.intake.assembly.shortcut import Direct, make_directly, shared_ids
from richads.logs.intake.formats.reading import Input, read_tables
from richads.logs.intake.meaning import plan
from richads.logs.intake.meaning.plan import Rule, Sources
from richads.logs.intake.meaning.survey import Survey, is_text, survey
from richads.logs.intake.tables import Chunk, Table
from richads.logs.log import Column, Kind, Log
from richads.logs.options import ReadOptions
from richads.logs.problems import FaultyAuctions, Question, counted, merge_faults
from richads.tasks import Run

_KINDS: dict[str, Kind] = {"float": "number", "integer": "number", "date": "date", "datetime": "date"}
_MOST_THREADS = 4  # each holds a batch in memory
_MOST_NOTES = 40
_LOADS_PER_BUCKET = 1_000  # on the shortcut, where a load spills two auctions at most


def _on_a_few_threads(function: Callable[[Any], Any], tasks: Sequence[Any]) -> Iterable[Any]:
    if len(tasks) < 2:
        return map(function, tasks)
    with ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS)) as pool:
        return list(pool.map(function, tasks))


def build_log(source: Input, options: ReadOptions, name: str, folder: Path, run: Run | None, lasting: bool) -> Log:
    """Writes the parts into `folder`. A log that is not `lasting` is not compressed."""
    work = folder / "work"
    try:
        work.mkdir()
        return _build(source, options, name, folder, work, run or _on_a_few_threads, "zstd" if lasting else "none")
    except (OSError, pl.exceptions.ComputeError) as error:
        raise RichadsError(f"Cannot import the log: {error}") from None
    finally:
        shutil.rmtree(work, ignore_errors=True)


def _build(source: Input, options: ReadOptions, name: str, folder: Path, work: Path, run: Run, compression: str) -> Log:
    notes: list[str] = []
    tables = read_tables(source, options, work, notes, run)
    assigned = plan.assign(tables, options, notes)
    _survey(assigned, run)
    rules = plan.make_rules(assigned, options, notes)

    results, ctr_counts = _make_parts(tables, rules, folder, work, run, compression, options.skip_invalid)
    _question_ctr(assigned, rules, ctr_counts, options)
    notes = list(dict.fromkeys(notes))
    if len(notes) > _MOST_NOTES:
        # The last notes, on how columns were read, matter most.
        notes = [f"{len(notes) - _MOST_NOTES:,} notes on single files are not shown.", *notes[-_MOST_NOTES:]]
    notes += _judge(results, assigned[0], options)

    parts = tuple(result.part for result in results if result.part)
    varying = set().union(*(result.varying for result in results))
    content = sum(result.digest for result in results) % 2**64, sum(part.row_count for part in parts)
    return Log(
        name=name,
        fingerprint=hashlib.sha256(repr(content).encode()).hexdigest()[:16],
        parts=parts,
        columns=tuple(Column(key, _KINDS.get(rule.type, "text"), key not in varying) for key, rule in rules[0].items()),
        synthetic=any(result.synthetic for result in results),
        notes=tuple(notes),
        skipped_auctions=sum(result.faulty_auctions for result in results),
        set_aside=tuple(result.set_aside for result in results if result.set_aside),
    )


def _make_parts(
    tables: Sequence[Table],
    rules: Sequence[dict[str, Rule]],
    folder: Path,
    work: Path,
    run: Run,
    compression: str,
    skip_invalid: bool,
) -> tuple[list[Gathered], Counter[tuple[int, str]]]:
    token = secrets.token_hex(4)  # no two logs share a path, so results remembered by path never go stale
    stems = (folder / f"{token}-{number:05}" for number in itertools.count())
    blank = Gather((), 0, tuple(rules[0]), tuple(table.label for table in tables), folder, compression, skip_invalid)
    part_rows = min(bounds.PART_ROWS, *(table.batch_rows for table in tables))
    loads = list(_loads(tables, rules, part_rows))
    if (shared := shared_ids(loads, run)) is not None:
        buckets = 1 + len(loads) // _LOADS_PER_BUCKET
        direct = [
            Direct(Scatter(load, buckets, work / f"spill-{number}"), blank._replace(stem=next(stems)), ids)
            for number, (load, ids) in enumerate(zip(loads, shared, strict=True))
        ]
        scattered, results = map(list, zip(*run(make_directly, direct), strict=True))
    else:
        buckets = -(-sum(table.rows for table in tables) // part_rows)
        loads = list(_loads(tables, rules, min(table.batch_rows for table in tables)))
        tasks = [Scatter(load, buckets, work / f"spill-{number}") for number, load in enumerate(loads)]
        scattered, results = list(run(scatter, tasks)), []
    if spills := tuple(path for each in scattered for path in each.spills):
        results += run(gather, [blank._replace(spills=spills, bucket=n, stem=next(stems)) for n in range(buckets)])
    return results, sum((each.ctr_counts for each in scattered), Counter())


def _stretches(table: Table, most: int) -> Iterator[tuple[Chunk, ...]]:
    """The table's chunks, with at most that many rows at a time unless one chunk has more."""
    start = rows = 0
    for position, chunk in enumerate(table.chunks):
        if rows and rows + chunk.rows > most:
            yield table.chunks[start:position]
            start, rows = position, 0
        rows += chunk.rows
    yield table.chunks[start:]


def _loads(tables: Sequence[Table], rules: Sequence[dict[str, Rule]], most: int) -> Iterator[tuple[Share, ...]]:
    """Large tables are cut up, and small ones put together."""
    shares: list[Share] = []
    held = 0
    for number, table in enumerate(tables):
        for chunks in _stretches(table, most):
            rows = sum(chunk.rows for chunk in chunks)
            if shares and held + rows > most:
                yield tuple(shares)
                shares, held = [], 0
            shares.append(Share(number, replace(table, chunks=()), chunks, rules[number]))
            held += rows
    yield tuple(shares)


def _survey(assigned: Sequence[Sources], run: Run) -> None:
    """The first stretch goes ahead, since it shows most extra columns to be text, which spares reading the rest."""
    stretches = [(each, chunks) for each in assigned for chunks in _stretches(each.table, each.table.batch_rows)]
    for round_ in stretches[:1], stretches[1:]:
        first = assigned[0]
        settled = {name for name, column in first.extras.items() if is_text(first.counts(column))}
        tasks = []
        for each, chunks in round_:
            fields, extras = each.to_survey()
            extras = tuple(column for name, column in each.extras.items() if column in extras and name not in settled)
            if fields or extras:
                tasks.append((each, Survey(replace(each.table, chunks=()), chunks, fields, extras)))
        for (each, _), evidence in zip(tasks, run(survey, [task for _, task in tasks]) if tasks else (), strict=True):
            for column, counts in evidence.items():
                each.evidence[column] = each.counts(column) + counts


def _question_ctr(
    assigned: Sequence[Sources],
    rules: Sequence[dict[str, Rule]],
    counts: Counter[tuple[int, str]],
    options: ReadOptions,
) -> None:
    """A few values above 1 among plausible fractions are faults. More than that, and the column may be in percent."""
    for number, (each, rule) in enumerate(zip(assigned, (rule["ctr"] for rule in rules), strict=True)):
        if rule.source is None or "ctr" in options.units or each.counts(rule.source)["percent"]:
            continue
        positive, high, above = (counts[number, name] for name in ("positive", "high", "above one"))
        where = f"ctr (column “{rule.source}” of {each.table.label})"
        if rule.unit is None and (2 * above > positive or (above >= 3 and 2 * high > positive)):
            text = f"{where} has {counted(above, 'value')} above 1 and no percent sign."
            raise Question(text, "units", plan.CTR_UNITS, "ctr")
        if rule.unit == "percent" and each.table.form == "sheet" and not counts[number, "above a percent"]:
            text = f"{where} is named as a percentage, but a spreadsheet keeps a cell that shows 4.1% as 0.041."
            raise Question(text, "units", plan.CTR_UNITS, "ctr")


def _judge(results: Sequence[Gathered], sources: Sources, options: ReadOptions) -> list[str]:
    """Refuses faulty auctions, or returns the notes on setting them aside."""
    merged = merge_faults(fault for result in results for fault in result.faults)
    if not (faults := tuple(replace(fault, column=sources.fields.get(fault.field, "")) for fault in merged)):
        return []
    faulty, total = sum(each.faulty_auctions for each in results), sum(each.auctions for each in results)
    if not options.skip_invalid or faulty == total:
        raise FaultyAuctions(faults, faulty, total)
    notes = [f"Set aside {faulty:,} of {counted(total, 'auction')} as faulty.", *map(str, faults)]
    if orphans := sum(fault.rows for fault in faults if (fault.field, fault.problem) == ("auction_id", "is missing")):
        if orphans >= max(3, total / 2):  # as with merged cells, where most auctions would be left incomplete
            raise RichadsError(f"{orphans:,} rows have no auction_id: too many to set aside. Give every row its id.")
        notes.append("The rows without an auction_id count as one auction. Any auction they belong to lacks them.")
    return notes
