"""richads replay"""

import argparse
import functools
from pathlib import Path
from typing import Any

from richads.analysis import scorecard, what_if
from richads.analysis.scorecard import Summary
from richads.analysis.stats.tally import Tally, merge, tally
from richads.charts import tables
from richads.cli.replay_flags import Job, add_replay_flags, check_not_an_input, open_job
from richads.cli.terminal import print_json, print_table, say
from richads.replay import output
from richads.replay.engine import Replay
from richads.replay.pieces import Piece
from richads.replay.scenario import Scenario


def register(commands: Any) -> None:
    parser = commands.add_parser("replay", help="compare mechanisms on a log")
    add_replay_flags(parser)
    parser.add_argument(
        "--out", type=Path, metavar="FILE", help="a .csv or .parquet row for each auction and mechanism"
    )
    parser.add_argument("--json", action="store_true", help="print JSON instead of a table")
    parser.set_defaults(run=replay)


def replay(args: argparse.Namespace) -> None:
    partitioned = bool(args.scheduler and args.out and args.out.suffix.lower() == ".parquet")
    if args.out:
        output.check_target(args.out, partitioned=partitioned)
        check_not_an_input(args.out, args)
    with open_job(args) as job:
        change = job.baseline and what_if.compare(job.selection, job.baseline, job.scenario, job.run)
        if args.out:
            summary = _summarise_and_write(job, args.out, partitioned)
        else:
            summary = scorecard.summarise(job.selection, job.scenario, job.run)
    notes = list(dict.fromkeys([*scorecard.caveats(summary), *(change.notes if change else ())]))
    for note in notes:
        say(note)
    if args.json:
        extra = {"what_if": change.changes.to_dicts()} if change else {}
        print_json(job.header() | {"mechanisms": summary.scorecard.to_dicts(), "notes": notes} | extra)
        return
    job.print_heading()
    print(scorecard.finding(summary))
    print_table(tables.scorecard(summary.scorecard))
    if change:
        print(f"\nBaseline: {job.baseline}\nVariant, which the scorecard is for: {job.scenario}")
        print(what_if.finding(change))
        print_table(tables.changes(change.changes))


def _summarise_and_write(job: Job, out: Path, partitioned: bool) -> Summary:
    pieces = scorecard.pieces_for(job.selection, job.scenario)
    with output.piece_files(out, len(pieces), partitioned=partitioned) as paths:
        tallies = job.run(functools.partial(_tally_and_write, job.scenario), list(zip(pieces, paths, strict=True)))
        return scorecard.summary_of(job.scenario, merge(tallies))


def _tally_and_write(scenario: Scenario, task: tuple[Piece, Path]) -> Tally:
    piece, path = task
    replayed = Replay(piece, scenario)
    output.write_piece(replayed.results(), path)
    return tally(replayed)
