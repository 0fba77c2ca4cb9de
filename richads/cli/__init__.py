"""The `richads` command. The slow imports come late, so that Ctrl-C is heard from the start."""

import argparse
import contextlib
import gc
import importlib
import io
import os
import sys
from collections.abc import Sequence

from richads.cli.signals import stop_on_signals
from richads.errors import RichadsError
from richads.version import VERSION

_MODULES = "app", "analyses", "logs", "generate"


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("richads", description="Replay rich-ad auction mechanisms on auction logs.")
    parser.add_argument("--version", action="version", version=VERSION)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for module in _MODULES:
        importlib.import_module(f"richads.cli.{module}").register(commands)
    for command in commands.choices.values():
        command.allow_abbrev = False  # or a new flag could break a script that shortened an old one
    return parser


def run() -> None:
    """As a program. Freezing spares the half second that collecting Numba's objects takes, during and after a run."""
    stop_on_signals()
    gc.disable()
    build_parser()
    gc.freeze()
    gc.enable()
    code = main()
    gc.freeze()
    sys.exit(code)


def main(arguments: Sequence[str] | None = None) -> int:
    from richads.cli.terminal import say
    from richads.util.compiling import announce_compiling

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
        _drop_output()
        return 141
    except OSError as error:  # such as a full disk behind `>`
        say(f"richads: {error}")
        _drop_output()
        return 2
    return 0


def _drop_output() -> None:
    """Or Python would try to write it again as it ends."""
    with contextlib.suppress(OSError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
