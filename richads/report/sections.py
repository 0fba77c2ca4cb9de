"""What each section of the report says, with mechanisms under their plain labels."""

import json
from dataclasses import replace

from richads.analysis import decision as deciding
from richads.analysis import equilibrium, figures, headline, leaderboard, scorecard, what_if
from richads.analysis.money import Money
from richads.analysis.production.standing import standing
from richads.analysis.scope import describe, describe_intervals, describe_settings
from richads.charts import compare, incentive_tables, slice_tables, tables, what_if_tables
from richads.replay import scenario_file
from richads.replay.cautions import cautions
from richads.replay.pieces import Selection, subsample
from richads.replay.proposal import REACTIONS, Proposal
from richads.replay.scenario import Scenario
from richads.replay.scenario_file import SavedScenario
from richads.replay.weighing import unused_weight_notes
from richads.tasks import Run
from richads.version import VERSION

_UNCHECKED = "The log does not say what really happened, so the replay is not checked against it."

Section = dict[str, object]


def about(selection: Selection, scenario: Scenario, saved: SavedScenario, run: Run) -> Section:
    log = selection.log
    return {
        "title": saved.title or ("Launch review" if saved.baseline else "Mechanism review"),
        "notes": saved.notes,
        "scope": describe(selection),
        "log": log,
        "slice": str(selection.slice),
        "seed": scenario.seed,
        "version": VERSION,
        "intervals": describe_intervals(selection),
        "warnings": [*cautions(selection, scenario, run), *unused_weight_notes(log, selection.slice)],
        "money": Money.of(saved, selection).describe(),
        "assumptions": deciding.ASSUMPTIONS,
        "terms": tables.terms_for(log.bids),
        "scenario_file": _compact(SavedScenario(scenario, selection.slice)),
    }


def decision(selection: Selection, saved: SavedScenario, proposal: Proposal, run: Run) -> Section:
    log, money = selection.log, Money.of(saved, selection)
    results = what_if.compare(selection, proposal, tuple(REACTIONS), run)
    chosen = results[saved.reaction or "none"]
    board = leaderboard.of_settled(selection, proposal, chosen.reaction, chosen.how, run)
    production = standing(selection, proposal, run)
    ledgers = {"Advertiser": chosen.advertisers, "Format": chosen.formats}
    moved = {name: what_if.extremes(ledger, "surplus", 5) for name, ledger in ledgers.items()}
    sides = {"Variant": proposal.variant, "Baseline": proposal.baseline}
    return {
        "sides": {name: (side.parsed[0].label, describe_settings(log, side)) for name, side in sides.items()},
        "advice": deciding.advice(results),
        "earnings": deciding.earnings(results, money),
        "revenue": deciding.agreement(results),
        "welfare": f"{deciding.agreement(results, 'welfare')} {deciding.side_effects(results)}".strip(),
        "reactions": what_if_tables.reactions(results, money, log.bids),
        "model": f"{deciding.MODEL} {deciding.describe_rounds(results)}",
        "notes": deciding.notes(results),
        "production": " ".join([production.match or _UNCHECKED, *production.warnings]),
        "condition": deciding.CONDITIONS[chosen.reaction],
        "changes": what_if_tables.changes(chosen, money, log.bids),
        "surplus": log.bids.say("Surplus is the value of an advertiser's clicks less what it pays."),
        "ledgers": [
            what_if_tables.winners_and_losers(rows, name, "surplus", chosen, money)
            for name, rows in moved.items()
            if rows.height
        ],
        "losses": slice_tables.largest_losses(board, "revenue", money),
        "scenario_file": _compact(replace(saved, title="", notes="", view="")),
    }


def comparison(selection: Selection, scenario: Scenario, saved: SavedScenario, run: Run) -> Section:
    summary, boards = leaderboard.summarise_with_boards(selection, scenario, run)
    timed_apart = figures.BRUTE_FORCE not in scenario.mechanisms
    brute_force = figures.brute_force_sample(selection, scenario, run) if timed_apart else None
    money = Money.of(saved, selection)
    return {
        "settings": describe_settings(selection.log, scenario),
        "findings": [*headline.alarms(summary), *headline.findings(summary, tables.label_in_a_sentence)],
        "scorecard": tables.scorecard(summary.scorecard, brute_force and brute_force.scorecard, tables.label_of),
        "caveats": list(scorecard.caveats(summary)),
        "charts": compare.headline_charts(summary, brute_force, tables.label_of),
        "losses": {
            tables.label_of(name): slice_tables.largest_losses(each, "welfare", money) for name, each in boards.items()
        },
        "losses_caveat": leaderboard.CAVEAT,
    }


def equilibria(selection: Selection, scenario: Scenario, search: equilibrium.Search, run: Run) -> Section:
    sample = subsample(selection, search.sample, run)
    result = equilibrium.find_equilibria(
        sample, scenario.with_mechanisms(search.mechanism), search.starts, search.rounds, run
    )
    return {
        "mechanism": tables.label_of(result.mechanism),
        "scope": describe(sample),
        "finding": equilibrium.finding(result),
        "search": equilibrium.describe_search(result),
        "outcomes": incentive_tables.outcomes(result.outcomes),
        "anarchy": incentive_tables.anarchy(result.facts),
        "caveat": equilibrium.LOWER_BOUND_CAVEAT,
    }


def _compact(saved: SavedScenario) -> str:
    return json.dumps(json.loads(scenario_file.dumps(saved)), ensure_ascii=False)
