"""The review report: one HTML file that needs nothing else. `report.html` lays out the sections gathered here."""

import json
from dataclasses import replace
from pathlib import Path

import jinja2
import vl_convert
from markupsafe import Markup

from richads.analysis.incentives import equilibrium
from richads.analysis.result import Money, describe, describe_intervals, describe_settings
from richads.analysis.scorecard import headline, paper_figures, scoring
from richads.analysis.scorecard.scoring import with_yardsticks
from richads.analysis.slices import leaderboard
from richads.analysis.what_if import advice as deciding
from richads.analysis.what_if import forecast
from richads.analysis.what_if.forecast_checks import standing
from richads.present import incentive_tables, scorecard_charts, scorecard_tables, slice_tables, table, what_if_tables
from richads.present.chart_style import Filled
from richads.replay import scenario_file
from richads.replay.data_checks import cautions
from richads.replay.scenario import REACTIONS, Proposal, Request, Scenario
from richads.replay.selection import Selection, subsample
from richads.replay.weighting import unused_weight_notes
from richads.util.threads import Run
from richads.version import VERSION

_CHART_STYLE = {
    "view": {"stroke": None},
    "font": "sans-serif",
    "axis": {"gridColor": "#e8eaed", "titleFontWeight": "normal"},
}


def render(
    selection: Selection, scenario: Scenario, saved: Request, search: equilibrium.Search | None, run: Run
) -> str:
    """`scenario` is the scorecard's, and `saved` holds any what-if. `search` asks for a mechanism's equilibria."""
    scenario = with_yardsticks(selection.log, scenario)
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters |= {"table": lambda each: Markup(table.to_html(each)), "svg": _svg}
    template = environment.from_string(Path(__file__).with_name("report.html").read_text(encoding="utf-8"))
    return template.render(
        css=Markup(table.CSS),
        about=about(selection, scenario, saved, run),
        what_if=saved.proposal and decision(selection, saved, saved.proposal, run),
        compared=comparison(selection, scenario, saved, run),
        equilibria=search and equilibria(selection, scenario, search, run),
    )


def _svg(chart: Filled) -> Markup:
    spec = chart.template | {"data": {"values": chart.data.to_dicts()}, "width": 280, "config": _CHART_STYLE}
    return Markup(vl_convert.vegalite_to_svg(spec, allowed_base_urls=[]))


_UNCHECKED = "The log does not say what really happened, so the replay is not checked against it."

Section = dict[str, object]


def about(selection: Selection, scenario: Scenario, saved: Request, run: Run) -> Section:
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
        "terms": scorecard_tables.terms_for(log.bids),
        "scenario_file": _compact(Request(scenario, selection.slice)),
    }


def decision(selection: Selection, saved: Request, proposal: Proposal, run: Run) -> Section:
    log, money = selection.log, Money.of(saved, selection)
    results = forecast.compare(selection, proposal, tuple(REACTIONS), run)
    chosen = results[saved.reaction or "none"]
    board = leaderboard.of_settled(selection, proposal, chosen.reaction, chosen.how, run)
    production = standing(selection, proposal, run)
    ledgers = {"Advertiser": chosen.advertisers, "Format": chosen.formats}
    moved = {name: forecast.extremes(ledger, "surplus", 5) for name, ledger in ledgers.items()}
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


def comparison(selection: Selection, scenario: Scenario, saved: Request, run: Run) -> Section:
    summary, boards = leaderboard.summarise_with_boards(selection, scenario, run)
    timed_apart = paper_figures.BRUTE_FORCE not in scenario.mechanisms
    brute_force = paper_figures.brute_force_sample(selection, scenario, run) if timed_apart else None
    money = Money.of(saved, selection)
    return {
        "settings": describe_settings(selection.log, scenario),
        "findings": [*headline.alarms(summary), *headline.findings(summary, scorecard_tables.label_in_a_sentence)],
        "scorecard": scorecard_tables.scorecard(
            summary.scorecard, brute_force and brute_force.scorecard, scorecard_tables.label_of
        ),
        "caveats": list(scoring.caveats(summary)),
        "charts": scorecard_charts.headline_charts(summary, brute_force, scorecard_tables.label_of),
        "losses": {
            scorecard_tables.label_of(name): slice_tables.largest_losses(each, "welfare", money)
            for name, each in boards.items()
        },
        "losses_caveat": leaderboard.CAVEAT,
    }


def equilibria(selection: Selection, scenario: Scenario, search: equilibrium.Search, run: Run) -> Section:
    sample = subsample(selection, search.sample, run)
    result = equilibrium.find_equilibria(
        sample, scenario.with_mechanisms(search.mechanism), search.starts, search.rounds, run
    )
    return {
        "mechanism": scorecard_tables.label_of(result.mechanism),
        "scope": describe(sample),
        "finding": equilibrium.finding(result),
        "search": equilibrium.describe_search(result),
        "outcomes": incentive_tables.outcomes(result.outcomes),
        "anarchy": incentive_tables.anarchy(result.facts),
        "caveat": equilibrium.LOWER_BOUND_CAVEAT,
    }


def _compact(saved: Request) -> str:
    return json.dumps(json.loads(scenario_file.dumps(saved)), ensure_ascii=False)
