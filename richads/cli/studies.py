"""The study that a command's flags ask for."""

import argparse
import contextlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from richads import warming
from richads.cli.flags import mechanism_names, read_options, setting_values
from richads.cli.terminal import say, show_progress
from richads.errors import RichadsError
from richads.logs.intake.reserve_files import read_reserves
from richads.logs.opening import files_read, open_log
from richads.replay import scenario_file
from richads.replay.dask import on_cluster
from richads.replay.scenario import Request, Scenario
from richads.study import Study
from richads.util import validate
from richads.util.compiling import on_compiling
from richads.util.files import refuse_to_replace
from richads.util.threads import core_count, on_threads, with_progress

COMPILING = "Compiling the auction code for this machine. Later runs load it from a cache."


def _request(args: argparse.Namespace) -> Request:
    request = scenario_file.load(args.scenario) if args.scenario else Request(Scenario(args.default_mechanisms))
    if args.mechanisms is not None:
        scenario = request.scenario.with_mechanisms(*mechanism_names(args))
        if request.baseline and len(scenario.mechanisms) > 1:
            raise RichadsError("This scenario is a what-if, so --mechanisms may name only one: the variant's.")
        request = replace(request, scenario=scenario)
    request = request.against_itself() if args.command == "tune" else request
    given = setting_values(args) | ({} if args.reserves is None else {"reserves": read_reserves(args.reserves)})
    return request.with_settings({"sample": request.slice.sample or args.default_sample} | given)


@contextlib.contextmanager
def open_study(args: argparse.Namespace) -> Iterator[Study]:
    request = _request(args)
    threads = None if args.threads is None else validate.whole("--threads", args.threads, least=1, most=1024)
    answer_comes_first = request.baseline and args.command in ("replay", "tune")  # the others warn before the work
    with contextlib.ExitStack() as stack:

        def compile_on_two_cores() -> None:
            say(COMPILING)
            if min(threads or 2, core_count()) > 1:
                sides = filter(None, [request.scenario, request.baseline])
                with contextlib.suppress(OSError):  # one core will do
                    stack.enter_context(warming.for_a_command(name for side in sides for name in side.mechanisms))

        stack.enter_context(on_compiling(compile_on_two_cores))
        cluster = stack.enter_context(on_cluster(args.scheduler, args.scratch)) if args.scheduler else None
        scratch = args.scratch and args.scratch.absolute()
        log = stack.enter_context(open_log(args.logs, read_options(args), run=cluster, scratch=scratch))
        for note in () if answer_comes_first else log.notes:
            say(note)
        study = Study.of(log, request, with_progress(cluster or on_threads(threads), show_progress))
        for warning in () if answer_comes_first else study.checked.warnings:
            say(warning)
        yield study


def check_not_an_input(out: Path, args: argparse.Namespace) -> None:
    if out.exists():
        named = map(Path, args.logs)  # also a file that a stored log of its name hides
        scenario = [scenario_file.file_of(args.scenario)] if args.scenario else []
        scenario += [Path(args.reserves).expanduser()] if args.reserves else []
        refuse_to_replace(out, [*files_read(args.logs, read_options(args)), *named, *scenario])
