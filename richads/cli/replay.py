"""richads replay"""

import argparse
import functools
from pathlib import Path
from typing import Any

import polars as pl

from richads.analysis.result import Money, describe_intervals
from richads.analysis.scorecard import headline, scoring
from richads.analysis.scorecard.scoring import Summary
from richads.analysis.scorecard.tally import Tally, merge, tally
from richads.analysis.what_if import advice, forecast
from richads.analysis.what_if.forecast_checks import standing
from richads.cli.replay_flags import Job, add_replay_flags, add_what_if_flags, check_not_an_input, open_job
from richads.cli.terminal import print_json, print_table, say
from richads.present import scorecard_tables, what_if_tables
from richads.replay import output
from richads.replay.engine import Replay
from richads.replay.scenario import Scenario
from richads.replay.selection import Piece


def register(commands: Any) -> None:
    parser = commands.add_parser("replay", help="compare mechanisms on a log")
    add_replay_flags(parser)
    add_what_if_flags(parser)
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
        proposal, reaction = job.saved.proposal, job.saved.reaction or "none"
        change = proposal and forecast.compare(job.selection, proposal, [reaction], job.run)[reaction]
        production = proposal and standing(job.selection, proposal, job.run)
        if args.out:
            summary = _summarise_and_write(job, args.out, partitioned)
        else:
            summary = scoring.summarise(job.selection, job.scenario, job.run)
    notes = list(dict.fromkeys([*scoring.caveats(summary), *(change.notes if change else ())]))
    notes += [advice.MODEL] * (reaction != "none")
    notes += filter(None, [production.match, *production.warnings]) if production else []
    for note in notes:
        say(note)
    if args.json:
        extra = _what_if_json(change, Money.of(job.saved, job.selection)) if change else {}
        print_json(
            job.header()
            | {
                "mechanisms": summary.scorecard.to_dicts(),
                "intervals": describe_intervals(job.selection),
                "notes": notes,
            }
            | extra
        )
        return
    job.print_heading()
    print(*headline.findings(summary), sep="\n")
    print_table(scorecard_tables.scorecard(summary.scorecard))
    print(describe_intervals(job.selection))
    if change:
        _print_what_if(job, change)


def _what_if_json(change: forecast.WhatIf, money: Money) -> dict[str, Any]:
    rows = change.changes
    if money.monthly_auctions:
        monthly = pl.when(pl.col("metric") != "price_per_click").then(pl.col("^change.*$") * money.auctions)
        rows = rows.with_columns(monthly.name.prefix("monthly_"))
    facts = {"name": change.reaction, "rounds": change.rounds, "miss": change.miss, "settled": change.settled}
    if change.reaction != "none":
        facts["multipliers"] = dict(change.advertisers.select("name", "multiplier").sort("name").iter_rows())
    return {"what_if": rows.to_dicts(), "reaction": facts, **({"currency": money.currency} if money.currency else {})}


def _print_what_if(job: Job, change: forecast.WhatIf) -> None:
    money = Money.of(job.saved, job.selection)
    print(f"\nBaseline: {job.baseline}\nVariant, which the scorecard is for, on the logged bids: {job.scenario}")
    print(advice.finding(change))
    print_table(what_if_tables.changes(change, money, job.selection.log.bids))
    print(money.describe(), advice.describe_rounds({change.reaction: change}))
    if change.reaction == "none":
        print("Advertisers do react: try --reaction return, and --reaction spend.")


def _summarise_and_write(job: Job, out: Path, partitioned: bool) -> Summary:
    pieces = scoring.pieces_for(job.selection, job.scenario)
    with output.piece_files(out, len(pieces), partitioned=partitioned) as paths:
        tallies = job.run(functools.partial(_tally_and_write, job.scenario), list(zip(pieces, paths, strict=True)))
        return scoring.summary_of(job.scenario, merge(tallies))


def _tally_and_write(scenario: Scenario, task: tuple[Piece, Path]) -> Tally:
    piece, path = task
    replayed = Replay(piece, scenario)
    output.write_piece(replayed.results(), path)
    return tally(replayed)
