"""The review report: one HTML file that needs nothing else. `report.html` lays out the sections gathered here."""

import json
from dataclasses import replace
from pathlib import Path

import jinja2
import polars as pl
import vl_convert
from markupsafe import Markup

from richads.analysis import slices
from richads.analysis.incentives import equilibrium
from richads.analysis.metrics import paid_for
from richads.analysis.result import describe, describe_intervals, describe_settings
from richads.analysis.scorecard import paper_figures, scoring
from richads.analysis.what_if import advice, findings, tuning_findings
from richads.analysis.what_if.candidates import Contest
from richads.analysis.what_if.tuning import Goal
from richads.present import (
    incentive_tables,
    scorecard_charts,
    scorecard_tables,
    slice_views,
    table,
    tuning_tables,
    what_if_charts,
    what_if_tables,
)
from richads.present.chart_style import Chart, Filled
from richads.replay import scenario_file
from richads.replay.scenario import Request, Scenario
from richads.study import Study
from richads.version import build

_AXES = {"gridColor": "#e8eaed", "titleFontWeight": "normal"}
_CHART_STYLE = {"view": {"stroke": None}, "font": "sans-serif", "axis": _AXES}
_UNCHECKED = "The log does not say what really happened, so the replay is not checked against it."
_MOST_ROWS = 40  # of segments

Section = dict[str, object]


def render(
    study: Study,
    compared: Scenario,
    search: equilibrium.Search | None,
    contest: Contest | None = None,
    goal: Goal | None = None,
) -> str:
    """`compared` is the scorecard's scenario, and `search` asks for a mechanism's equilibria.

    A what-if may have a `contest` of candidates, and the `goal` for which its variant's reserves were tuned.
    """
    side_by_side = study.with_scenario(compared).with_yardsticks()
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters |= {"table": lambda each: Markup(table.to_html(each)), "svg": _svg}
    template = environment.from_string(Path(__file__).with_name("report.html").read_text(encoding="utf-8"))
    return template.render(
        css=Markup(table.CSS),
        log=study.log,
        request=study.request,
        about=_about(study, side_by_side.scenario),
        what_if=study.request.baseline and _what_if(study),
        candidates=contest and _candidates(study, contest),
        tuning=goal and _tuning(study, goal),
        compared=_comparison(side_by_side),
        equilibria=search and _equilibria(side_by_side, search),
    )


def _svg(chart: Chart, width: int = 280) -> Markup:
    if isinstance(chart, Filled):
        labelled = chart.data.with_columns(pl.col("name").map_elements(scorecard_tables.label_of, pl.String))
        spec = chart.template | {"data": {"values": labelled.to_dicts()}}
    else:
        spec = chart.to_dict(validate=False)
    return Markup(vl_convert.vegalite_to_svg(spec | {"width": width, "config": _CHART_STYLE}, allowed_base_urls=[]))


def _about(study: Study, compared: Scenario) -> Section:
    request = study.request
    return {
        "title": request.title or ("Launch review" if request.baseline else "Mechanism review"),
        "scope": describe(study.selection),
        "build": build(),
        "intervals": describe_intervals(study.selection),
        "money": study.units.describe(),
        "assumptions": findings.ASSUMPTIONS,
        "terms": scorecard_tables.terms_for(study.log.bids),
        "scenario_file": _compact(Request(compared, request.slice)),
    }


def _what_if(study: Study) -> Section:
    result = study.what_if(study.shown_reactions)
    chosen, units, results, given = result.value, result.units, result.value.forecasts, result.value.advice
    assert results and given
    curve, slices_lost = results["profit"].how.value_curve, chosen.how.has_figures and study.what_if_slices(chosen.how)
    welfare = advice.describe("it", findings.changes_in(results, given.weighed, "welfare"))
    ledgers = {"Advertiser": chosen.advertisers, "Format": chosen.formats}
    clicks = paid_for(units.bids)
    moved = [what_if_tables.winners_and_losers(each, name, clicks, chosen, units) for name, each in ledgers.items()]
    sides = {"Variant": study.scenario, "Baseline": study.request.proposal.baseline}
    match = study.forecast_checked.match
    return {
        "sides": {name: (side.parsed[0].label, describe_settings(study.log, side)) for name, side in sides.items()},
        "advice": given,
        "earnings": findings.earnings(results, given, units),
        "welfare": f"{welfare} {findings.side_effects(results)}".strip(),
        "reactions": what_if_tables.reactions(results, given, units),
        "about_bars": findings.ABOUT_BARS,
        "rounds": findings.describe_rounds(results),
        "value_chart": None if curve is None else what_if_charts.values(curve, units.bids),
        "about_values": what_if_charts.ABOUT_VALUES,
        "production": match or _UNCHECKED,
        "warnings": [each for each in result.warnings if each != match],
        "notes": [each for each in result.notes if each != match],
        "condition": advice.CONDITIONS[chosen.reaction],
        "changes": what_if_tables.changes(chosen, units),
        "surplus": units.bids.say("Surplus is the value of an advertiser's {clicks} less what it pays."),
        "hurt": findings.who_is_hurt(chosen, units.bids),
        "ledgers": [each for each in moved if each.rows],
        "reserves": {
            name.lower(): (tuning_tables.reserves(side.reserves, _MOST_ROWS), len(side.reserves.rows))
            for name, side in sides.items()
            if side.reserves
        },
        "losses": slices_lost and slice_views.largest_losses(slices_lost.value, "revenue", units),
        "scenario_file": _compact(replace(study.request, title="", notes="", view="")),
    }


def _candidates(study: Study, contest: Contest) -> Section:
    baseline = study.request.proposal.baseline
    judged = study.with_no_change().candidates(contest).value
    return {
        "table": what_if_tables.candidates(judged, study.shown_reactions, study.reaction, study.log),
        "about": what_if_tables.about_candidates(contest, baseline, study.log),
        "warnings": [
            f"{each.candidate.name}: {warning}" for each in judged if each.result for warning in each.warnings
        ],
    }


def _tuning(study: Study, goal: Goal) -> Section | None:
    """Nothing, unless it gives the variant."""
    tuned, bids = study.with_no_change().tune(goal).value, study.log.bids
    if tuned.variant != study.scenario:
        return None
    return {
        "finding": f"{tuning_findings.finding(tuned, bids)} {tuning_findings.against_one_reserve(tuned)}",
        "method": tuning_findings.METHOD,
        "segments": tuning_tables.segments(tuned, study.units, _MOST_ROWS),
        "count": tuned.segments.height,
        "frontier": what_if_charts.frontier(tuned, bids),
        "about_frontier": what_if_charts.about_frontier(tuned, bids),
    }


def _comparison(study: Study) -> Section:
    result, label_of = study.scorecard_and_slices(), scorecard_tables.label_of
    summary, boards = result.value
    brute_force = None if paper_figures.BRUTE_FORCE in study.scenario.mechanisms else study.brute_force().value
    return {
        "settings": describe_settings(study.log, study.scenario),
        "findings": scoring.findings(summary, scorecard_tables.label_in_a_sentence),
        "scorecard": scorecard_tables.scorecard(summary.scorecard, brute_force and brute_force.scorecard, label_of),
        "warnings": result.warnings,
        "notes": result.notes,
        "charts": scorecard_charts.headline_charts(summary, brute_force),
        "losses": {
            label_of(name): slice_views.largest_losses(each, "welfare", result.units) for name, each in boards.items()
        },
        "losses_caveat": slices.CAVEAT,
    }


def _equilibria(study: Study, search: equilibrium.Search) -> Section:
    result = study.sampled(search.sample).with_mechanisms(search.mechanism).equilibrium(search.starts, search.rounds)
    return {
        "mechanism": scorecard_tables.label_of(result.value.mechanism),
        "scope": describe(result.selection),
        "finding": equilibrium.finding(result.value),
        "search": equilibrium.describe_search(result.value),
        "outcomes": incentive_tables.outcomes(result.value.outcomes),
        "anarchy": incentive_tables.anarchy(result.value.facts),
        "caveat": equilibrium.LOWER_BOUND_CAVEAT,
    }


def _compact(saved: Request) -> str:
    return json.dumps(json.loads(scenario_file.dumps(saved)), ensure_ascii=False)
