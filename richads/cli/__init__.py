"""The `richads` command. The libraries load last, so that help, a wrong flag and Ctrl-C do not wait for them."""

import contextlib
import gc
import io
import os
import pkgutil
import sys
from collections.abc import Callable, Sequence

from richads.cli.signals import stop_on_signals
from richads.errors import RichadsError


def run() -> None:
    """As a program. Nothing of the libraries' is garbage, and looking through it all would take half a second."""
    stop_on_signals()
    gc.disable()
    code = main(loaded=_collect_new_objects_only)
    gc.freeze()
    sys.exit(code)


def _collect_new_objects_only() -> None:
    gc.freeze()
    gc.set_threshold(50_000)  # compiling makes millions of small ones
    gc.enable()


def main(arguments: Sequence[str] | None = None, loaded: Callable[[], None] = lambda: None) -> int:
    from richads.cli import flags
    from richads.cli.parser import build_parser

    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    args = build_parser().parse_args(arguments)
    try:
        flags.check(args)
        command = pkgutil.resolve_name(f"richads.cli.{args.run}")
        loaded()
        command(args)
        sys.stdout.flush()
    except RichadsError as error:
        print(f"richads: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # as under `| head`
        _drop_output()
        return 141
    except OSError as error:  # such as a full disk behind `>`
        print(f"richads: {error}", file=sys.stderr)
        _drop_output()
        return 2
    return 0


def _drop_output() -> None:
    """Or Python would try to write it again as it ends."""
    with contextlib.suppress(OSError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
