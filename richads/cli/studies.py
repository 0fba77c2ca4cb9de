"""The study that a command's flags ask for."""

import argparse
import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from richads import warming
from richads.cli.flags import mechanism_names, read_options, setting_values
from richads.cli.terminal import say, show_progress
from richads.errors import RichadsError
from richads.logs.intake.reserve_files import read_reserves
from richads.logs.opening import files_read, open_log
from richads.logs.options import for_a_replay
from richads.replay import scenario_file
from richads.replay.dask import on_cluster
from richads.replay.scenario import Change, Request, Scenario
from richads.settings import AUCTION_SETTINGS
from richads.study import Study
from richads.util import validate
from richads.util.compiling import on_compiling
from richads.util.files import refuse_to_replace
from richads.util.threads import core_count, on_threads, with_progress
from richads.what_if_study import WhatIfStudy

COMPILING = "Compiling the auction code for this machine. Later runs load it from a cache."


def _request(args: argparse.Namespace) -> Request:
    given, request = setting_values(args), Request(Scenario(args.default_mechanisms))
    if args.scenario:
        request = scenario_file.load(args.scenario, [each.name for each in AUCTION_SETTINGS if each.name in given])
    names = mechanism_names(args) if args.mechanisms is not None and not others_to_tune(args) else None
    if args.command == "backtest" and not request.change:
        if args.scenario:
            raise RichadsError("A backtest needs a scenario with a change or a baseline, and this one has neither.")
        request = replace(request, change=Change())
    if request.change and names is not None:
        request = replace(request, change=replace(request.change, mechanism=_only(names, "the one after the change")))
    elif names is not None:
        request = replace(request, scenario=request.scenario.with_mechanisms(*names))
    if args.command == "tune" and not request.change:
        named = args.scenario or names is not None
        today = _only(request.scenario.mechanisms, "the one that runs today") if named else ""
        request = replace(request, change=Change(), today=today)
    given |= {} if args.reserves is None else {"reserves": read_reserves(args.reserves)}
    return request.with_settings({"sample": request.slice.sample or args.default_sample} | given)


def others_to_tune(args: argparse.Namespace) -> list[str]:
    """One mechanism alone is today's, or a scenario's change."""
    names = mechanism_names(args) if args.command == "tune" else []
    return names if len(names) > 1 or getattr(args, "today", None) else []


def _only(mechanisms: Sequence[str], which: str) -> str:
    if len(mechanisms) != 1:
        raise RichadsError(f"A what-if takes only one mechanism here, {which}, and not {len(mechanisms)}.")
    return mechanisms[0]


@contextlib.contextmanager
def open_study(args: argparse.Namespace) -> Iterator[Study]:
    request = _request(args)
    threads = None if args.threads is None else validate.whole("--threads", args.threads, least=1, most=1024)
    # The other commands warn before the work.
    answer_comes_first = request.change and args.command in ("replay", "tune", "backtest")
    fits = getattr(args, "fit", False)
    with contextlib.ExitStack() as stack:

        def compile_on_two_cores() -> None:
            say(COMPILING)
            if min(threads or 2, core_count()) > 1:
                sides = [request.today, request.change.mechanism] if request.change else request.scenario.mechanisms
                with contextlib.suppress(OSError):  # one core will do
                    stack.enter_context(warming.for_a_command(filter(None, sides)))

        stack.enter_context(on_compiling(compile_on_two_cores))
        cluster = stack.enter_context(on_cluster(args.scheduler, args.scratch)) if args.scheduler else None
        scratch = args.scratch and args.scratch.absolute()
        options = for_a_replay(read_options(args), request.scenario.reserve, request.slice.weight)
        log = stack.enter_context(open_log(args.logs, options, run=cluster, scratch=scratch))
        for note in () if answer_comes_first else log.notes:
            say(note)
        run = with_progress(cluster or on_threads(threads), show_progress)
        if args.scenario:
            request = replace(request, default_space_limit=None) if fits else request
            request, notes = scenario_file.for_log(request, log, run)
            for note in notes:
                say(note)
        study = Study.of(log, request, run)
        if args.command != "backtest":  # which finds today's auction in a slice of its own
            study = WhatIfStudy.starting_today(study) if request.change else study.with_production()
        for warning in () if answer_comes_first or fits else study.checked.warnings:
            say(warning)
        yield study


def check_not_an_input(out: Path, args: argparse.Namespace) -> None:
    if out.exists():
        named = map(Path, args.logs)  # also a file that a stored log of its name hides
        scenario = [scenario_file.file_of(args.scenario)] if args.scenario else []
        scenario += [Path(args.reserves).expanduser()] if args.reserves else []
        refuse_to_replace(out, [*files_read(args.logs, read_options(args)), *named, *scenario])
