"""richads report"""

import argparse
from pathlib import Path
from typing import Any

from richads.analysis.incentives.equilibrium import Search
from richads.cli.replay_flags import add_replay_flags, add_what_if_flags, check_not_an_input, open_job
from richads.util.files import replacing


def register(commands: Any) -> None:
    parser = commands.add_parser("report", help="write a review report as one HTML file")
    add_replay_flags(parser)
    add_what_if_flags(parser)
    parser.add_argument("--out", type=Path, metavar="FILE", required=True, help="the HTML file to write")
    parser.add_argument("--equilibrium", metavar="MECHANISM", help="include this GSP mechanism's equilibria")
    parser.add_argument("--title", metavar="TEXT", help="the report's heading")
    parser.add_argument("--notes", metavar="TEXT", help="your own words, to stand beneath it")
    parser.set_defaults(run=write_report)


def write_report(args: argparse.Namespace) -> None:
    from richads.present.report import render  # Altair is slow to import

    check_not_an_input(args.out, args)
    with replacing(args.out) as draft, open_job(args) as job:
        search = Search(args.equilibrium) if args.equilibrium else None
        compared = job.scenario.with_mechanisms(*job.scenario.mechanisms, *(job.baseline or job.scenario).mechanisms)
        draft.write_text(render(job.selection, compared, job.saved, search, job.run), encoding="utf-8")
