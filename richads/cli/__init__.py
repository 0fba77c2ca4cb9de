"""The `richads` command."""

import argparse
import gc
import io
import os
import sys
from collections.abc import Sequence

from richads.cli import app, generate, incentives, logs, replay, report
from richads.cli.terminal import say
from richads.compiled import announce_compiling
from richads.errors import RichadsError
from richads.version import VERSION


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("richads", description="Replay rich-ad auction mechanisms on auction logs.")
    parser.add_argument("--version", action="version", version=VERSION)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for module in app, replay, report, incentives, logs, generate:
        module.register(commands)
    for command in commands.choices.values():
        command.allow_abbrev = False  # or a new flag could break a script that shortened an old one
    return parser


def run() -> None:
    """As a program. Freezing spares the half second that collecting Numba's objects takes, during and after a run."""
    gc.freeze()
    code = main()
    gc.freeze()
    sys.exit(code)


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    args = build_parser().parse_args(arguments)
    announce_compiling(say)
    try:
        args.run(args)
        sys.stdout.flush()
    except RichadsError as error:
        say(f"richads: {error}")
        return 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    return 0
