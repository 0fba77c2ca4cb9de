"""A what-if in the terminal, with the answer first; and as JSON."""

from typing import Any

import polars as pl

from richads.analysis.metrics import SIDE_EFFECTS, paid_for
from richads.analysis.result import Units, describe
from richads.analysis.what_if.forecast import ledgers
from richads.analysis.what_if.forecast.figures import WhatIf
from richads.analysis.what_if.wording import summary
from richads.cli.terminal import print_bars, print_table
from richads.present import what_if_tables
from richads.what_if_study import WhatIfStudy

MOST_HURT = 10


def print_what_if(result: WhatIf, study: WhatIfStudy) -> None:
    units, log = study.units, study.log
    if result.forecasts and (given := result.advice):
        print(f"{given.headline} {given.reasons}".rstrip(), summary.amount(result.forecasts, given, units), sep="\n")
        print_bars(
            {title: each.finite_range("revenue") for title, each in summary.stages(result.forecasts, given).items()}
        )
        result = result if study.request.reaction else summary.long_run(result.forecasts, given)
        print(f"\n{summary.side_effects(result, log.bids)}")
    else:
        given = None
        print(summary.finding(result))
        print_table(what_if_tables.changes(result, units, ("revenue", *SIDE_EFFECTS)))
        print()
    print(summary.who_is_hurt(result, log.bids))
    if by_strategy := what_if_tables.by_strategy(result, units):
        print_table(by_strategy)
    print(f"\nNext step: {given.next_step if given else 'For the verdict, use --reaction all.'}\n")
    print(f"Today: {study.today}\nChange: {study.change}")
    print(f"{describe(study.selection)}. {units.describe()}", flush=True)


def as_json(result: WhatIf, units: Units) -> dict[str, Any]:
    facts = {"name": result.reaction, "rounds": result.rounds, "miss": result.miss, "settled": result.settled}
    if result.reaction != "none":
        numbers = result.advertisers.with_columns(summary.account_name(result.advertisers)).sort("name")
        for column in {"multiplier", "value_ratio"}.intersection(numbers.columns):
            facts[f"{column}s"] = dict(zip(numbers["name"].to_list(), numbers[column].to_list(), strict=True))
    if result.how.limited_share is not None:
        facts["limited_share"] = result.how.limited_share
    ledger = ledgers.with_prices(result.advertisers, clicks := paid_for(units.bids))
    hurt = pl.concat(ledgers.extremes(ledger, each, MOST_HURT, 0) for each in (clicks, "price"))
    hurt = hurt.drop("price_change", "price_baseline").unique(maintain_order=True)
    document: dict[str, Any] = {"what_if": result.changes.to_dicts(), "reaction": facts}
    document["hurt"] = {"text": summary.who_is_hurt(result, units.bids), "advertisers": hurt.to_dicts()}
    document["by_strategy"] = result.strategies.to_dicts()
    if result.forecasts and (given := result.advice):
        document["forecasts"] = {name: each.changes.to_dicts() for name, each in result.forecasts.items()}
        document["advice"] = {"verdict": given.verdict, "text": given.text}
    return document | ({"currency": units.currency} if units.currency else {})
