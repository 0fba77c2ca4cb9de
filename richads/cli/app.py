"""richads app"""

import argparse
import runpy
import sys
from typing import Any

from richads.util import validate
from richads.version import BUNDLE


def register(commands: Any) -> None:
    parser = commands.add_parser("app", help="start the dashboard")
    parser.add_argument("--port", type=int, metavar="N", help="(default: 8501, or the next that is free)")
    about = "to listen on; whoever reaches it sees every log (default: %(default)s)"
    parser.add_argument("--address", default="127.0.0.1", help=about)
    parser.set_defaults(run=start)


def start(args: argparse.Namespace) -> None:
    address = args.address or "0.0.0.0"  # as Streamlit takes it, but then it would print a URL without a host
    # Streamlit reads the theme and the other settings from .streamlit/ beside the script.
    command = ["streamlit", "run", str(BUNDLE / "app.py"), f"--server.address={address}"]
    if args.port is not None:
        command.append(f"--server.port={validate.whole('--port', args.port, least=1, most=65535)}")
    # In this process, which imports nothing from the current folder and cleans up when it is stopped.
    sys.argv = command
    runpy.run_module("richads.ui", run_name="__main__")
