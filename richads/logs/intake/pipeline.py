"""Make a checked log from files or a frame. The passes over the rows are tasks that may run anywhere, and twice."""

import itertools
import secrets
import shutil
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import polars as pl

from richads.errors import RichadsError
from richads.formatting import counted
from richads.logs.intake import bounds, questions
from richads.logs.intake.assembly.checks import Terms
from richads.logs.intake.assembly.gather import Gather, Gathered, gather
from richads.logs.intake.assembly.scatter import Scatter, Share, scatter
from richads.logs.intake.assembly.sorted_input import Direct, make_directly, shared_ids
from richads.logs.intake.inputs import Input, read_source, suggesting_recipes
from richads.logs.intake.problems import InvalidAuctions, merge_faults
from richads.logs.intake.schema import assignment, doubts, money, outcomes, plan
from richads.logs.intake.schema.assignment import Rule, Sources
from richads.logs.intake.tables import RawTable, in_groups
from richads.logs.model import Column, Kind, Log
from richads.logs.options import ReadOptions, bid_unit_of
from richads.logs.store import fingerprint
from richads.util.threads import Run, on_a_few_threads

_KINDS: dict[str, Kind] = {"float": "number", "integer": "number", "date": "date", "datetime": "date"}
_MOST_NOTES = 40
_LOADS_PER_BUCKET = 1_000  # for sorted input, where a load spills two auctions at most


def build_log(source: Input, options: ReadOptions, name: str, folder: Path, run: Run | None, lasting: bool) -> Log:
    """Writes the parts into `folder`. A log that is not `lasting` is not compressed."""
    work = folder / "work"
    try:
        work.mkdir()
        return _build(source, options, name, folder, work, run or on_a_few_threads, "zstd" if lasting else "none")
    except (OSError, pl.exceptions.ComputeError) as error:
        raise RichadsError(f"Cannot import the log: {error}") from None
    finally:
        shutil.rmtree(work, ignore_errors=True)


def _build(source: Input, given: ReadOptions, name: str, folder: Path, work: Path, run: Run, compression: str) -> Log:
    notes: list[str] = []
    tables, options, recipe, seen, warnings = read_source(source, given, work, notes, run)
    with suggesting_recipes(given, seen):
        assigned = assignment.assign(tables, options, notes)
    assignment.look_through(assigned, run)
    rules = plan.make_rules(assigned, options, notes)
    markers = money.mark(assigned, rules, options)
    if "space_unit" in rules[0]:
        markers["space_unit"] = "space_unit"
    terms = Terms(bid_unit_of(options), plan.width_column(assigned, rules, options))

    labels, keep_highest = tuple(table.label for table in tables), options.repeats == "highest"
    blank = Gather((), 0, tuple(rules[0]), labels, folder, compression, options.skip_invalid, terms, keep_highest)
    results, counts = _make_parts(tables, rules, blank, work, run)
    doubts.question_ctr(assigned, rules, counts, options)
    if not isinstance(source, Log):
        doubts.question_files(assigned, counts, options)
    notes = list(dict.fromkeys(notes))
    if len(notes) > _MOST_NOTES:
        # The last notes, on how columns were read, matter most.
        notes = [f"{len(notes) - _MOST_NOTES:,} notes on individual files are not shown.", *notes[-_MOST_NOTES:]]
    if repeats := sum(result.repeats for result in results):
        notes.append(f"Kept an advertiser's highest bid for each ad, and dropped {counted(repeats, 'other row')}.")
    notes += _judge(results, assigned[0], options)

    zoned = tuple(key for key, rule in rules[0].items() if rule.zoned)
    made = [result.part for result in results if result.part]
    without_outcomes = outcomes.files_without(made, rules[0])
    parts = tuple(replace(part, zoned=zoned, without_outcomes=without_outcomes) for part in made)
    varying = set().union(*(result.varying for result in results))
    if "reserve" in varying:
        notes.append("The reserve varies within auctions, so each ad has its own floor. An empty cell means none.")
    skipped_before = source.skipped_auctions if isinstance(source, Log) else 0
    log = Log(
        name=name,
        fingerprint=fingerprint.of_log(parts, (result.digest for result in results)),
        parts=parts,
        columns=tuple(Column(key, _KINDS.get(rule.type, "text"), key not in varying) for key, rule in rules[0].items()),
        synthetic=any(result.synthetic for result in results),
        notes=tuple(notes),
        skipped_auctions=skipped_before + sum(result.invalid_auctions for result in results),
        set_aside=tuple(result.set_aside for result in results if result.set_aside),
        sources=tuple((key, ",".join(rule.sources)) for key, rule in rules[0].items() if rule.source),
        markers=tuple(markers.items()),
        warnings=(*warnings, *doubts.warnings(counts)),
        recipe=recipe,
        largest_space=max(result.largest_space for result in results),
        assumed=tuple(options.assume),
    )
    settled = [each.name for each in source.columns] if isinstance(source, Log) else []
    new_rules = {key: rule for key, rule in rules[0].items() if key not in settled or rule.source != key}
    questions.about_amounts(log, new_rules, options)
    if "raised-bids" not in options.assume and (raised := sum(result.raised for result in results)):
        raise questions.of_raised_bids(log, raised)
    if not isinstance(source, Log):  # which was asked when it was stored, or has always been replayed as it is
        sources = {key: rule.source for each in reversed(rules) for key, rule in each.items() if rule.source}
        questions.about_unused_columns(log, sources, options)
    return questions.with_weight(log, options)


def _make_parts(
    tables: Sequence[RawTable], rules: Sequence[dict[str, Rule]], blank: Gather, work: Path, run: Run
) -> tuple[list[Gathered], doubts.Counts]:
    token = secrets.token_hex(4)  # no two logs share a path, so results remembered by path never go stale
    stems = (blank.stem / f"{token}-{number:05}" for number in itertools.count())
    part_rows = min(bounds.PART_ROWS, *(table.batch_rows for table in tables))
    loads = _loads(tables, rules, part_rows)
    if (shared := shared_ids(loads, run)) is not None:
        buckets = 1 + len(loads) // _LOADS_PER_BUCKET
        direct = [
            Direct(Scatter(load, buckets, work / f"spill-{number}"), blank._replace(stem=next(stems)), ends)
            for number, (load, ends) in enumerate(zip(loads, shared, strict=True))
        ]
        scattered, results = map(list, zip(*run(make_directly, direct), strict=True))
    else:
        buckets = -(-sum(table.rows for table in tables) // part_rows)
        loads = _loads(tables, rules, min(table.batch_rows for table in tables))
        tasks = [Scatter(load, buckets, work / f"spill-{number}") for number, load in enumerate(loads)]
        scattered, results = list(run(scatter, tasks)), []
    if spills := tuple(path for each in scattered for path in each.spills):
        results += run(gather, [blank._replace(spills=spills, bucket=n, stem=next(stems)) for n in range(buckets)])
    return results, sum((each.counts for each in scattered), Counter())


def _loads(tables: Sequence[RawTable], rules: Sequence[dict[str, Rule]], most: int) -> list[tuple[Share, ...]]:
    """Large tables are cut up, and small ones put together."""
    shares = (Share(n, piece, rules[n]) for n, table in enumerate(tables) for piece in table.pieces(most))
    return list(in_groups(shares, lambda share: share.table.rows, most))


def _judge(results: Sequence[Gathered], sources: Sources, options: ReadOptions) -> list[str]:
    """Raises on invalid auctions, or returns the notes on rejecting them."""
    merged = merge_faults(fault for result in results for fault in result.faults)
    columns = sources.fields | {field: ",".join(key) for field, key in sources.keys.items()}
    if not (faults := tuple(replace(fault, column=columns.get(fault.field, "")) for fault in merged)):
        return []
    invalid, total = sum(each.invalid_auctions for each in results), sum(each.auctions for each in results)
    if not options.skip_invalid or invalid == total:
        raise InvalidAuctions(faults, invalid, total)
    notes = [f"Rejected {invalid:,} of {counted(total, 'auction')} as invalid.", *map(str, faults)]
    if orphans := sum(fault.rows for fault in faults if (fault.field, fault.problem) == ("auction_id", "is missing")):
        if orphans >= max(3, total / 2):  # as with merged cells, where most auctions would be left incomplete
            raise RichadsError(
                f"{orphans:,} rows have no auction_id, which is too many to reject. Give every row its auction's id."
            )
        notes.append(
            "The rows without an auction_id count as one rejected auction. "
            "The auctions that they belong to are replayed without them."
        )
    return notes
