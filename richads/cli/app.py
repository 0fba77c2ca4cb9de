"""richads app"""

import argparse
import runpy
import sys

from richads.util import validate
from richads.version import BUNDLE


def run_app(args: argparse.Namespace) -> None:
    address = args.address or "0.0.0.0"  # as Streamlit takes it, but then it would print a URL without a host
    # Streamlit reads the theme and the other settings from .streamlit/ beside the script.
    command = ["streamlit", "run", str(BUNDLE / "app.py"), f"--server.address={address}"]
    if args.port is not None:
        command.append(f"--server.port={validate.whole('--port', args.port, least=1, most=65535)}")
    # In this process, which imports nothing from the current folder and cleans up when it is stopped.
    sys.argv = command
    runpy.run_module("richads.ui", run_name="__main__")
