"""The review report: one HTML file that needs nothing else, with the charts drawn as SVG."""

import json
from pathlib import Path

import jinja2
import vl_convert
from markupsafe import Markup

from richads.analysis import breakdown, decision, equilibrium, figures, scorecard, what_if
from richads.analysis.money import Money
from richads.analysis.scope import describe
from richads.charts import compare, decisions, incentive_tables, table, tables, what_if_tables
from richads.charts.style import Chart, Filled
from richads.replay import scenario_file
from richads.replay.pieces import Selection, subsample
from richads.replay.proposal import Proposal
from richads.replay.scenario import Scenario
from richads.replay.scenario_file import SavedScenario
from richads.tasks import Run
from richads.version import VERSION

_CHART_STYLE = {
    "view": {"stroke": None},
    "font": "sans-serif",
    "axis": {"gridColor": "#e8eaed", "titleFontWeight": "normal"},
}


def render(
    selection: Selection,
    scenario: Scenario,
    saved: SavedScenario,
    search: equilibrium.Search | None,
    run: Run,
) -> str:
    """`saved` may hold a what-if; `search` asks for a GSP mechanism's equilibria."""
    scenario = scenario.with_mechanisms(*scenario.mechanisms, "vcg")
    summary = scorecard.summarise(selection, scenario, run)
    brute_force = (
        None if figures.BRUTE_FORCE in scenario.mechanisms else figures.brute_force_sample(selection, scenario, run)
    )
    simple = [mechanism.name for mechanism in scenario.parsed if mechanism.rule.family == "monotone"]
    worst = {
        name: breakdown.worst_slices(selection, scenario.with_mechanisms(name), "welfare_ratio", run)[0]
        for name in simple
    }
    sections: dict[str, object] = {
        "scope": describe(selection, scenario),
        "log": selection.log,
        "slice": str(selection.slice),
        "scenario": scenario,
        "version": VERSION,
        "finding": scorecard.finding(summary),
        "scorecard": tables.scorecard(summary.scorecard, brute_force and brute_force.scorecard),
        "caveats": list(scorecard.caveats(summary)),
        "charts": compare.headline_charts(summary, brute_force),
        "worst_slices": {name: tables.worst_slices(rows.head(5), "Welfare vs VCG") for name, rows in worst.items()},
        "ranking_caveat": breakdown.RANKING_CAVEAT,
        "assumptions": decision.ASSUMPTIONS,
        "terms": tables.TERMS,
        "scenario_file": _compact(SavedScenario(scenario, selection.slice)),
        "what_if": saved.proposal and _what_if(selection, saved.proposal, run),
        "equilibria": search and _equilibria(selection, scenario, search, run),
    }
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters |= {"table": lambda each: Markup(table.to_html(each)), "svg": _svg}
    template = environment.from_string(Path(__file__).with_name("review.html").read_text(encoding="utf-8"))
    return template.render(css=Markup(table.CSS), **sections)


def _what_if(selection: Selection, proposal: Proposal, run: Run) -> dict[str, object]:
    baseline, variant = proposal.baseline, proposal.variant
    result = what_if.compare(selection, proposal, ["none"], run)["none"]
    moved = {
        title: what_if.extremes(ledger, "surplus", 5)
        for title, ledger in zip(what_if.LEDGERS, (result.advertisers, result.formats), strict=True)
    }
    return {
        "sides": {"Baseline": baseline, "Variant": variant},
        "finding": decision.finding(result),
        "changes": what_if_tables.changes(result, Money()),
        "notes": result.notes,
        "charts": {
            title: decisions.winners_and_losers(rows, "surplus") for title, rows in moved.items() if rows.height
        },
        "scenario_file": _compact(SavedScenario(variant, selection.slice, baseline)),
    }


def _equilibria(selection: Selection, scenario: Scenario, search: equilibrium.Search, run: Run) -> dict[str, object]:
    sample = subsample(selection, search.sample, run)
    result = equilibrium.find_equilibria(
        sample, scenario.with_mechanisms(search.mechanism), search.starts, search.rounds, run
    )
    return {
        "scope": describe(sample),
        "finding": equilibrium.finding(result),
        "search": equilibrium.describe_search(result),
        "outcomes": incentive_tables.outcomes(result.outcomes),
        "anarchy": incentive_tables.anarchy(result.facts),
        "caveat": equilibrium.LOWER_BOUND_CAVEAT,
    }


def _compact(saved: SavedScenario) -> str:
    return json.dumps(json.loads(scenario_file.dumps(saved)), ensure_ascii=False)


def _svg(chart: Chart) -> Markup:
    spec = (
        chart.template | {"data": {"values": chart.data.to_dicts()}} if isinstance(chart, Filled) else chart.to_dict()
    )
    spec |= {"width": 280, "config": _CHART_STYLE}
    return Markup(vl_convert.vegalite_to_svg(spec, allowed_base_urls=[]))
