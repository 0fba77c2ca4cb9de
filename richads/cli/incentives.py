"""richads audit, and richads equilibrium"""

import argparse
from typing import Any

from richads.analysis.incentives import audit, equilibrium
from richads.cli.replay_flags import add_replay_flags, open_job
from richads.cli.terminal import print_json, print_table, say
from richads.present import incentive_tables

FINDINGS_LISTED = 10


def register(commands: Any) -> None:
    parser = commands.add_parser("audit", help="search for profitable misreports", description=audit.METHOD)
    add_replay_flags(parser)
    parser.add_argument("--json", action="store_true", help="print JSON instead of tables")
    parser.set_defaults(run=run_audit)

    about = f"Works on a sample of {equilibrium.DEFAULT_SAMPLE} auctions unless --sample says otherwise."
    parser = commands.add_parser(
        "equilibrium", help="let advertisers adapt to GSP, next or first prices", description=about
    )
    add_replay_flags(parser, (equilibrium.DEFAULT_MECHANISM,))
    add = parser.add_argument
    add(
        "--starts",
        type=int,
        default=equilibrium.DEFAULT_STARTS,
        metavar="N",
        help="of the dynamics (default: %(default)s)",
    )
    add(
        "--rounds", type=int, default=equilibrium.DEFAULT_ROUNDS, metavar="N", help="of learning (default: %(default)s)"
    )
    add("--json", action="store_true", help="print JSON instead of tables")
    parser.set_defaults(run=run_equilibrium, default_sample=equilibrium.DEFAULT_SAMPLE)


def run_audit(args: argparse.Namespace) -> None:
    with open_job(args) as job:
        summary, findings = audit.audit(job.selection, job.scenario, job.run)
    for note in audit.caveats(summary):
        say(note)
    if args.json:
        rows = [
            row | {"findings": findings.filter(mechanism=row["mechanism"]).head(FINDINGS_LISTED).to_dicts()}
            for row in summary.to_dicts()
        ]
        print_json(job.header() | {"mechanisms": rows})
        return
    job.print_heading()
    print(audit.finding(summary))
    print_table(incentive_tables.audit(summary))
    if (shown := audit.worth_showing(findings)).height:
        print_table(incentive_tables.findings(shown.head(FINDINGS_LISTED)))


def run_equilibrium(args: argparse.Namespace) -> None:
    with open_job(args) as job:
        results = [
            equilibrium.find_equilibria(
                job.selection, job.scenario.with_mechanisms(name), args.starts, args.rounds, job.run
            )
            for name in job.scenario.mechanisms
        ]
    say(equilibrium.LOWER_BOUND_CAVEAT)
    if args.json:
        rows = [{"mechanism": each.mechanism, **each.facts, "outcomes": each.outcomes.to_dicts()} for each in results]
        print_json(job.header() | {"mechanisms": rows})
        return
    job.print_heading()
    for each in results:
        print(f"\n{equilibrium.finding(each)}\n{equilibrium.describe_search(each)}")
        print_table(incentive_tables.outcomes(each.outcomes))
        print_table(incentive_tables.anarchy(each.facts))
