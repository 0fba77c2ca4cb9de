"""What the commands say beside their results, and what each one's JSON starts with."""

import sys
from typing import Any

from richads.analysis.result import Result
from richads.cli.terminal import say
from richads.study import Study
from richads.util.json_files import to_json


def say_afterwards(study: Study, result: Result[Any]) -> None:
    sys.stdout.flush()
    for sentence in dict.fromkeys([*result.warnings, *study.log.notes, *result.notes]):
        say(sentence)


def say_first(study: Study, *results: Result[Any]) -> None:
    warnings = (warning for result in results for warning in result.warnings)
    for sentence in dict.fromkeys([*warnings, *(note for result in results for note in result.notes)]):
        if sentence not in study.checked.warnings:  # those came before the work
            say(sentence)


def header(study: Study, *results: Result[Any]) -> dict[str, Any]:
    """What every JSON result starts with."""
    warnings = list(dict.fromkeys(warning for result in results for warning in result.warnings))
    log, request = study.log, study.request
    return {
        "auctions": study.selection.count,
        "sampled": study.selection.sampled,
        "synthetic": log.synthetic,
        "skipped_auctions": log.skipped_auctions,
        "log_fingerprint": log.fingerprint,
        "bid_unit": log.bid_unit,
        "warnings": warnings,
        "slice": to_json(request.slice),
        "scenario": to_json(study.scenario),
        **({"baseline": to_json(request.proposal.baseline)} if request.change else {}),
    }
