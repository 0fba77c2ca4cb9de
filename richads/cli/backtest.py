"""richads backtest"""

import argparse

from richads import backtest_study
from richads.analysis.what_if.wording import backtest as wording
from richads.cli import what_if
from richads.cli.results import header, say_afterwards
from richads.cli.studies import open_study
from richads.cli.terminal import print_json, print_table
from richads.present import backtest_tables
from richads.study import Study
from richads.what_if_study import WhatIfStudy


def run_backtest(args: argparse.Namespace) -> None:
    with open_study(args) as study:
        result = backtest_study.backtest(study, args.before, args.after)
    found, bids = result.value, study.log.bids
    answer = *wording.finding(found, bids), wording.of_the_mix(found)
    if args.json:
        document = header(WhatIfStudy.starting_today(Study(result.selection, found.request, study.run)), result)
        document |= {"notes": (*result.notes, *result.background), "intervals": result.intervals}
        document |= {name: getattr(found, name).to_dicts() for name in ("actual", "bids", "mix")}
        document |= {"closest": found.closest, "as_close": found.close[1:], "text": " ".join(answer)}
        for side, where, count in zip(("before", "after"), found.slices, found.auctions, strict=True):
            document[side] = {"where": where, "auctions": count}
        print_json(document | what_if.as_json(found.forecast, result.units))
    else:
        print(*answer[:2])
        print_table(backtest_tables.outcomes(found, bids))
        if found.bids.height:
            print_table(backtest_tables.bid_moves(found))
        print(
            "",
            *filter(None, [answer[2], wording.next_step(found)]),
            "",
            *wording.sides(found),
            study.log.label,
            sep="\n",
        )
    say_afterwards(study, result)
