"""The flags of every command that replays a log, and the job that they describe."""

import argparse
import contextlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from richads.analysis.result import describe
from richads.cli.read_flags import add_read_flags, read_options
from richads.cli.terminal import say, show_progress
from richads.eligibility import NO_CAP
from richads.errors import RichadsError
from richads.logs.opening import files_read, open_log
from richads.mechanisms.catalog import DEFAULT_MECHANISMS, PAYMENTS
from richads.replay import scenario_file
from richads.replay.dask import on_cluster
from richads.replay.data_checks import cautions
from richads.replay.scenario import REACTIONS, Advertisers, Request, Scenario
from richads.replay.selection import Selection, require_auctions, select
from richads.replay.weighting import unused_weight_notes
from richads.util import validate
from richads.util.files import refuse_to_replace
from richads.util.json_files import to_json
from richads.util.threads import Run, on_threads, with_progress


class Job(NamedTuple):
    selection: Selection
    scenario: Scenario
    baseline: Scenario | None
    run: Run
    saved: Request  # all of the above but the log, and the rest of a what-if
    warnings: list[str]  # about the auctions

    def header(self) -> dict[str, Any]:
        """What every JSON result starts with."""
        log = self.selection.log
        return {
            "auctions": self.selection.count,
            "sampled": self.selection.sampled,
            "synthetic": log.synthetic,
            "skipped_auctions": log.skipped_auctions,
            "log_fingerprint": log.fingerprint,
            "bid_unit": log.bid_unit,
            "warnings": self.warnings,
            "slice": to_json(self.selection.slice),
            "scenario": to_json(self.scenario),
            **({"baseline": to_json(self.baseline)} if self.baseline else {}),
        }

    def print_heading(self) -> None:
        print(describe(self.selection, self.scenario))


def cap(text: str) -> int:
    return NO_CAP if text.lower() == "none" else int(text)


def add_replay_flags(parser: argparse.ArgumentParser, mechanisms: tuple[str, ...] = DEFAULT_MECHANISMS) -> None:
    add_read_flags(parser)
    add = parser.add_argument_group("what to replay").add_argument
    spelling = f"RULE[@CHANCE or POWER][:{'|'.join(PAYMENTS)}]"
    add("--mechanisms", metavar="A,B", help=f"each as {spelling} (default: {','.join(mechanisms)})")
    add("--space-limit", type=float, metavar="W", help="the most total space (default: the log's column, else 500)")
    add("--max-ads", type=cap, metavar="K", help="the cap on advertisers shown, or none (default: the log's column)")
    add(
        "--reserve",
        type=float,
        metavar="R",
        help="the least price per click or CPM, as the bids are (default: the log's column, else 0)",
    )
    add(
        "--positions", metavar="F,F", help="each place's share of the top place's clicks, as 1,0.6,0.4 (default: all 1)"
    )
    add("--where", metavar="SQL", help="keep the auctions with a row that matches this DuckDB expression")
    add("--weight", metavar="COLUMN", help="how many auctions each one stands for (default: 1)")
    add("--cluster", metavar="COLUMN", help="auctions that vary together, for intervals; or none (default: the day)")
    add("--sample", type=int, metavar="N", help="use a seeded sample of at most N auctions")
    add("--seed", type=int, metavar="N", help="for samples and coins (default: 0)")
    add("--scenario", metavar="FILE", help="a scenario file or a saved scenario's name; the flags above override it")
    add = parser.add_argument_group("where to run").add_argument
    add("--threads", type=int, metavar="N", help="for the kernels (default: one for each core)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler's workers")
    add("--scratch", type=Path, metavar="FOLDER", help="for temporary files; Dask workers must all see it")
    parser.set_defaults(default_mechanisms=mechanisms, default_sample=None)


def add_what_if_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("for a what-if: a --scenario with a baseline").add_argument
    add("--reaction", choices=REACTIONS, help="what advertisers keep as in the baseline (default: none)")
    add("--reacting", metavar="SQL", help="only advertisers with a row that matches this expression react")
    add("--currency", metavar="NAME", help="what to call the bids' currency, such as $ or EUR")
    add(
        "--monthly-auctions", type=float, metavar="N", help="the traffic that the log stands for, to show money a month"
    )


@contextlib.contextmanager
def open_job(args: argparse.Namespace) -> Iterator[Job]:
    def given(*names: str) -> dict[str, Any]:
        return {name: getattr(args, name) for name in names if getattr(args, name, None) is not None}

    saved = scenario_file.load(args.scenario) if args.scenario else Request(Scenario(args.default_mechanisms))
    overrides = given("space_limit", "max_ads", "reserve", "positions", "seed")
    scenario = replace(saved.scenario, **overrides)
    if args.mechanisms is not None:
        scenario = scenario.with_mechanisms(*filter(str.strip, args.mechanisms.split(",")))
    baseline = saved.baseline and replace(replace(saved.baseline, seed=scenario.seed), **overrides)
    if baseline and len(scenario.mechanisms) > 1:
        raise RichadsError("This scenario is a what-if, so --mechanisms may name only one: the variant's.")
    chosen = replace(saved.slice, sample=saved.slice.sample or args.default_sample)
    chosen = replace(chosen, **given("where", "sample", "weight", "cluster"))
    saved = replace(saved, scenario=scenario, slice=chosen, baseline=baseline)
    saved = replace(saved, **given("reaction", "currency", "monthly_auctions", "title", "notes"))
    if given("reacting"):
        saved = replace(saved, reacting=Advertisers(where=args.reacting))
    threads = None if args.threads is None else validate.whole("--threads", args.threads, least=1, most=1024)

    with contextlib.ExitStack() as stack:
        cluster = stack.enter_context(on_cluster(args.scheduler, args.scratch)) if args.scheduler else None
        scratch = args.scratch and args.scratch.absolute()
        log = stack.enter_context(open_log(args.logs, read_options(args), run=cluster, scratch=scratch))
        for note in (*log.notes, *unused_weight_notes(log, chosen)):
            say(note)
        run = cluster or on_threads(threads)
        selection = require_auctions(select(log, chosen, scenario.seed, run))
        for warning in (warnings := cautions(selection, scenario, run)):
            say(warning)
        yield Job(selection, scenario, baseline, with_progress(run, show_progress), saved, warnings)


def check_not_an_input(out: Path, args: argparse.Namespace) -> None:
    if out.exists():
        named = map(Path, args.logs)  # also a file that a stored log of its name hides
        scenario = [scenario_file.file_of(args.scenario)] if args.scenario else []
        refuse_to_replace(out, [*files_read(args.logs, read_options(args)), *named, *scenario])
