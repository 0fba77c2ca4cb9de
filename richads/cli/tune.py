"""richads tune"""

import argparse
from dataclasses import replace
from typing import Any

from richads import tuning_study
from richads.analysis.result import describe
from richads.analysis.what_if.tuning.goal import Goal, of_mechanisms
from richads.analysis.what_if.tuning.proposal import Tuning
from richads.analysis.what_if.wording import tuning as wording
from richads.cli import what_if
from richads.cli.results import header, say_afterwards
from richads.cli.studies import check_not_an_input, open_study, others_to_tune
from richads.cli.terminal import print_json, print_table
from richads.errors import RichadsError
from richads.present import tuning_tables
from richads.replay import output, scenario_file
from richads.replay.scenario import Request
from richads.setting_kinds import Number
from richads.settings import LIMITS
from richads.util.files import replacing
from richads.what_if_study import WhatIfStudy

SEGMENTS_LISTED = 40


def run_tune(args: argparse.Namespace) -> None:
    goal = _goal(args)
    if args.out:
        output.check_target(args.out, partitioned=False, suffixes=(*output.SUFFIXES, ".json"))
        check_not_an_input(args.out, args)
        if not goal.floors_alone and args.out.suffix.lower() != ".json":
            raise RichadsError(
                "A table holds only floors, and this proposal may change more. Write it to a .json file."
            )
    with open_study(args) as study:
        assert isinstance(study, WhatIfStudy)
        result = tuning_study.tune(study, goal)
        tuned, proposed = result.value, study.with_change(result.value.proposal.candidate.change)
        saved = proposed.to_save if args.out else None
    if saved:
        with replacing(args.out) as draft:
            draft.write_bytes(_tuned_file(saved, tuned, args.out.suffix))
    if args.json:
        document = header(study, result) | {name: getattr(tuned.goal, name) for name in ("by", *LIMITS)}
        document |= {"notes": (*result.notes, *result.background), "change": tuned.change}
        document |= {"chosen_on": tuned.chosen_on, "measured_on": tuned.assumed.auctions}
        document |= {name: getattr(tuned, name).to_dicts() for name in ("options", "reserves", "segments", "frontier")}
        document |= tuned.over_one_reserve.named("over_one_reserve")
        print_json(document | what_if.as_json(tuned.assumed._replace(advice=tuned.advice), result.units))
    else:
        _print(proposed, tuned)
    say_afterwards(study, result)


def _goal(args: argparse.Namespace) -> Goal:
    texts, share = {name: getattr(args, name) for name in LIMITS}, Number(least=0, most=1)
    limits = {
        name: share.parse(f"--{name.replace('_', '-')}", text) for name, text in texts.items() if text is not None
    }
    vary: Any = ",".join(args.vary or ["reserve"])
    return Goal(args.by, args.tuned_for, **limits, vary=vary, others=of_mechanisms(others_to_tune(args)))


def _print(proposed: WhatIfStudy, tuned: Tuning) -> None:
    print(*filter(None, [*wording.finding(tuned, proposed.log.bids), wording.against_one_reserve(tuned)]))
    if tuned.runners_up:
        print_table(tuning_tables.options(tuned, proposed.log.bids))
    if tuned.changed:
        print_table(tuning_tables.segments(tuned, proposed.units, SEGMENTS_LISTED))
    if tuned.changed and tuned.segments.height > SEGMENTS_LISTED:
        print(
            f"These are the {SEGMENTS_LISTED} largest changes among {tuned.segments.height:,} segments. --out and "
            "--json have all of them."
        )
    print(f"\n{wording.method(tuned, proposed.log.bids)}\n")
    if tuned.change:
        what_if.print_what_if(tuned.assumed, proposed)
    else:
        print(f"Next step: {tuned.advice.next_step}\n\nToday: {proposed.today}\n{describe(proposed.selection)}")


def _tuned_file(request: Request, tuned: Tuning, suffix: str) -> bytes:
    """The table, or as JSON the what-if that sets the proposal against today's auction."""
    if suffix.lower() != ".json":
        return output.table_bytes(tuned.reserves, suffix)
    saved = replace(request, reaction="", name="", log="", log_fingerprint="", view="")
    content = scenario_file.dumps(saved).encode()
    if len(content) > scenario_file.MAX_BYTES:
        raise RichadsError("These reserves are too many for a scenario file. Write them as .csv or .parquet.")
    return content
