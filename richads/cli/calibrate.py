"""richads calibrate"""

import argparse
from typing import Any

from richads.analysis.calibration import wording
from richads.analysis.calibration.fitting import fit
from richads.analysis.calibration.matching import calibrate
from richads.cli.replay_flags import add_replay_flags, open_job
from richads.cli.terminal import print_json, print_table, say
from richads.present import calibration_tables


def register(commands: Any) -> None:
    about = "The log needs a logged_position, and for prices a logged_price."
    parser = commands.add_parser("calibrate", help="see how well a replay reproduces production", description=about)
    add_replay_flags(parser)
    parser.add_argument("--fit", action="store_true", help="also search for the mechanism and settings that do best")
    parser.add_argument("--json", action="store_true", help="print JSON instead of tables")
    parser.set_defaults(run=run_calibrate)


def run_calibrate(args: argparse.Namespace) -> None:
    with open_job(args) as job:
        result = calibrate(job.selection, job.scenario, job.run)
        best = fit(job.selection, job.scenario, job.run) if args.fit else None
    for note in (*result.notes, *(wording.fit_notes(best) if best else ())):
        say(note)
    if args.json:
        figures = {"auctions": result.auctions, "faulty_outcomes": result.faults, "notes": result.notes}
        figures["mechanisms"] = result.mechanisms.to_dicts()
        print_json(job.header() | figures | ({"fit": best.as_dict()} if best else {}))
        return
    job.print_heading()
    print_table(calibration_tables.matches(result.mechanisms))
    if best:
        print(f"\n{wording.finding(best)}")
        print_table(calibration_tables.matches(best.table))
