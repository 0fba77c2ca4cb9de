"""`make bench`: every speed figure, as a ratio to its peer in the same run, and then the accuracy in simulations.

Run it on an otherwise idle machine.
"""

import argparse
import functools
import os
import platform
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from benchmarks import backtest, forecasts, intake, kernels, launches, live_tuning, replays, side_by_side
from benchmarks.timing import Row
from richads.util.threads import core_count

parser = argparse.ArgumentParser("make bench ARGS=", description=__doc__)
names = "replays", "own", "beside", "kernels", "intake", "forecasts", "reserves", "backtest", "tuning", "launches"
parser.add_argument("--only", choices=names)
about = "the commit to take turns with (default: %(default)s, the last release)"
parser.add_argument("--beside", default=side_by_side.LAST_RELEASE, metavar="COMMIT", help=about)
parser.add_argument("--auctions", type=int, default=1_000_000, help="of the large log (default: %(default)s)")
args = parser.parse_args()

# Replays come first, while this process is small: a child's peak memory starts from its parent's.
PARTS: dict[str, Callable[[Path, int], Iterator[Row]]] = {
    "replays": replays.measure,
    "own": replays.measure_own_auction,
    "beside": functools.partial(side_by_side.measure, args.beside),
    "kernels": kernels.measure,
    "intake": intake.measure,
    "forecasts": forecasts.measure,
    "reserves": forecasts.measure_reserves,
}

SIMULATIONS = {"backtest": backtest.report, "tuning": live_tuning.report, "launches": launches.report}

print(f"Synthetic logs; {core_count()} cores, {platform.machine()}, Python {platform.python_version()}\n")
if args.only not in SIMULATIONS:
    print("| figure | measured | peer | ratio |\n|---|---|---|---|")
with tempfile.TemporaryDirectory() as scratch:
    os.environ["RICHADS_HOME"] = str(Path(scratch, "home"))
    for name, measure in PARTS.items():
        if args.only in (None, name):
            for row in measure(Path(scratch), args.auctions):
                print("|", " | ".join(row), "|", flush=True)
    for name, report in SIMULATIONS.items():
        if args.only in (None, name):
            print(end="" if args.only else "\n")
            for line in report():
                print(line, flush=True)
