"""The commands that analyse a log: replay, report, calibrate, audit and equilibrium."""

import argparse
import shlex
from dataclasses import replace
from typing import Any

from richads.analysis.calibration import fitting, matching
from richads.analysis.calibration.unmapped import Unmapped
from richads.analysis.incentives import audit, equilibrium
from richads.analysis.result import Result, flags_for
from richads.analysis.scorecard import scoring
from richads.cli import what_if
from richads.cli.results import header, say_afterwards, say_first
from richads.cli.studies import check_not_an_input, open_study
from richads.cli.terminal import print_json, print_table, say
from richads.formatting import written
from richads.present import calibration_tables, incentive_tables, scorecard_tables
from richads.replay import output
from richads.setting_kinds import Number
from richads.settings import EquilibriumSearch
from richads.util.files import replacing
from richads.what_if_study import WhatIfStudy

FINDINGS_LISTED = 10
_TRY_A_FIT = "“richads calibrate --fit” searches for the mechanism and settings that reproduce production."


def run_replay(args: argparse.Namespace) -> None:
    partitioned = bool(args.scheduler and args.out and args.out.suffix.lower() == ".parquet")
    if args.out:
        output.check_target(args.out, partitioned=partitioned)
        check_not_an_input(args.out, args)
    with open_study(args) as study:
        forecast = study.what_if() if isinstance(study, WhatIfStudy) else None
        card = study.write_rows(args.out, partitioned) if args.out else None
        if not card and (args.json or not forecast):
            card = study.scorecard()
    if card and not forecast:
        say_first(study, card)
    if card and args.json:
        results: list[Result[Any]] = [card, *filter(None, [forecast])]
        notes = list(dict.fromkeys(note for each in results for note in (*each.notes, *each.background)))
        document = header(study, *results)
        document |= {"mechanisms": card.value.scorecard.to_dicts(), "intervals": card.intervals, "notes": notes}
        print_json(document | (what_if.as_json(forecast.value, card.units) if forecast else {}))
    elif forecast and isinstance(study, WhatIfStudy):
        what_if.print_what_if(forecast.value, study)
    elif card:
        print(study.scope, *scoring.findings(card.value), sep="\n")
        print_table(scorecard_tables.scorecard(card.value.scorecard))
        print(card.intervals)
    if forecast:
        say_afterwards(study, forecast)


def run_report(args: argparse.Namespace) -> None:
    from richads.present.report import render  # Altair is slow to import

    check_not_an_input(args.out, args)
    with replacing(args.out) as draft, open_study(args) as study:
        search, variant = EquilibriumSearch(args.equilibrium) if args.equilibrium else None, study.scenario
        compared = variant.with_mechanisms(*variant.mechanisms, *filter(None, [study.request.today]))
        draft.write_text(render(study, compared, search, appendix=args.appendix), encoding="utf-8")


def run_calibrate(args: argparse.Namespace) -> None:
    fee = matching.checked_fee(args.fee)
    with open_study(args) as study:
        fits = [(study.fit(fee), study.unmapped_columns(fee))] if args.fit else []
        for best, _ in fits:
            study = study.with_the_limit_of(best.value)
            for warning in study.checked.warnings:
                say(warning)
        result = study.calibrate(fee or 0.0)
    # Beside tables, a poor fit is the conclusion, and so comes last.
    said = [best if args.json else replace(best, doubts=()) for best, _ in fits]
    say_first(study, result, *said)
    document, found, factors = header(study, result, *said), result.value, result.value.position_factors
    if args.json:
        document |= {"auctions": found.auctions, "faulty_outcomes": found.faulty_outcomes, "notes": found.notes}
        document |= {"unknown_outcomes": found.unknown_outcomes, "fee": fee or 0.0}
        document["mechanisms"] = found.mechanisms.to_dicts()
        document["position_factors"] = None if factors is None else factors.to_dicts()
        for best, columns in fits:
            document["fit"] = best.value.as_dict() | columns.value.as_dict()
            if columns.value.columns:
                say(_how_to_map(columns.value))
        print_json(document)
        return
    print(study.scope + (f"; fee {written(fee)}" if fee else ""))
    print_table(calibration_tables.matches(found.mechanisms, with_names=True))
    if factors is not None and factors.height:
        print_table(calibration_tables.position_factors(factors))
    if not fits and all(map(matching.is_poor, found.mechanisms.to_dicts())):
        print(f"\nEach of these is a poor match. {_TRY_A_FIT}")
    for best, columns in fits:
        print("\n" + " ".join(fitting.finding(best.value)))
        print_table(calibration_tables.matches(best.value.table, with_names=True, fitted=True))
        print("", *_how_to_replay(best.value.found), *best.doubts, sep="\n")
        if columns.value.columns:
            print(_how_to_map(columns.value))


def _how_to_replay(fit: fitting.Found) -> list[str]:
    flags = flags_for(fit.scenario, "--mechanisms")
    with_fee = f"To calibrate it, with the fee that only this command takes: {flags} --fee {Number().write(fit.fee)}"
    return [f"To replay it, before the fee: {flags}", with_fee] if fit.fee else [f"To replay it: {flags}"]


def _how_to_map(found: Unmapped) -> str:
    return f"{found.finding} To read the log that way, add: {shlex.join(found.flags)}"


def run_audit(args: argparse.Namespace) -> None:
    with open_study(args) as study:
        result = study.audit()
    say_first(study, result)
    document, (summary, found) = header(study, result), result.value
    if args.json:
        rows = [
            row | {"findings": found.filter(mechanism=row["mechanism"]).head(FINDINGS_LISTED).to_dicts()}
            for row in summary.to_dicts()
        ]
        print_json(document | {"mechanisms": rows})
        return
    print(study.scope, audit.finding(summary, result.checked.in_force), sep="\n")
    print_table(incentive_tables.audit(summary))
    if (shown := audit.worth_showing(found)).height:
        print_table(incentive_tables.findings(shown.head(FINDINGS_LISTED)))


def run_equilibrium(args: argparse.Namespace) -> None:
    with open_study(args) as study:
        studies = map(study.with_mechanisms, study.scenario.mechanisms)
        results = [each.equilibrium(args.starts, args.rounds) for each in studies]
    say_first(study, *results)
    document, found = header(study, *results), [result.value for result in results]
    if args.json:
        rows = [{"mechanism": each.mechanism, **each.facts, "outcomes": each.outcomes.to_dicts()} for each in found]
        print_json(document | {"mechanisms": rows})
        return
    print(study.scope)
    for each in found:
        print(f"\n{equilibrium.finding(each)}\n{equilibrium.describe_search(each)}")
        print_table(incentive_tables.outcomes(each.outcomes))
        print_table(incentive_tables.anarchy(each.facts))
