"""The review report: one HTML file that needs nothing else. `report.html` lays out the sections gathered here."""

import datetime
import functools
import json
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import jinja2
import vl_convert
from markupsafe import Markup

from richads import tuning_study
from richads.analysis import slices
from richads.analysis.incentives import equilibrium
from richads.analysis.metrics import paid_for
from richads.analysis.result import Result, Units, describe, describe_intervals, describe_settings
from richads.analysis.scorecard import paper_figures, scoring
from richads.analysis.what_if.forecast.figures import WhatIf
from richads.analysis.what_if.tuning.goal import Goal
from richads.analysis.what_if.tuning.proposal import Tuning
from richads.analysis.what_if.wording import advice, summary
from richads.analysis.what_if.wording import tuning as tuning_words
from richads.analysis.what_if.wording.sentences import sentence
from richads.errors import RichadsError
from richads.formatting import capitalised
from richads.logs.slicing import extent
from richads.present import (
    incentive_tables,
    scorecard_charts,
    scorecard_tables,
    slice_views,
    table,
    tuning_tables,
    what_if_charts,
    what_if_sides,
    what_if_tables,
)
from richads.present.chart_style import Chart, Filled
from richads.present.table import Table
from richads.replay import scenario_file
from richads.replay.scenario import Request, Scenario
from richads.replay.segments import spelled_for
from richads.replay.weighting import day_column
from richads.settings import EquilibriumSearch
from richads.study import Study
from richads.util.files import SystemFailure
from richads.version import build
from richads.what_if_study import WhatIfStudy

_AXES = {"gridColor": "#e8eaed", "titleFontWeight": "normal"}
_CHART_STYLE = {"view": {"stroke": None}, "font": "sans-serif", "axis": _AXES}
_UNCHECKED = "The log does not record which ads were shown, so the replay cannot be checked against production."
_ASSUMPTIONS = (
    "A replay takes each logged bid as the advertiser's value, except where a forecast infers values. An ad's ctr does "
    "not depend on the other ads shown, nor on its position unless position factors are set."
)
# Rows, so that a what-if keeps to two pages.
_SEGMENTS, _ADVERTISERS, _SLICES = 6, 5, 3
_SEGMENTS_IN_THE_APPENDIX = 200
_TITLE_LETTERS = 70

Section = dict[str, object]
ReserveRows = Callable[[int], tuple[Table | None, int]]  # at most so many rows, and the changes that they leave out


def render(
    study: Study,
    compared: Scenario,
    search: EquilibriumSearch | None,
    goal: Goal | None = None,
    appendix: bool = False,
) -> str:
    """`compared` is the scorecard's scenario, and `search` asks for a mechanism's equilibria.

    A what-if may have the `goal` for which it was tuned. It has the scorecard only in an `appendix`.
    """
    compared = study.naming_production(compared) if isinstance(study, WhatIfStudy) else compared
    side_by_side = study.with_scenario(compared).with_vcg()
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters |= {"table": lambda each: Markup(table.to_html(each)), "svg": _svg}
    template = environment.from_string(Path(__file__).with_name("report.html").read_text(encoding="utf-8"))
    sections: dict[str, object] = {"what_if": None, "tried": None, "details": None}
    if isinstance(study, WhatIfStudy):
        forecast, tuned = study.what_if(advised=True), _tuned(study, goal) if goal else None
        reserve_rows = _reserve_rows(study, tuned)
        sections["what_if"] = _what_if(study, forecast, tuned, reserve_rows)
        sections["tried"] = tuned and _tried(study, tuned)
        sections["details"] = appendix and _details(study, forecast.value, reserve_rows)
    return template.render(
        css=Markup(table.CSS),
        log=study.log,
        request=study.request,
        about=_about(study),
        compared=(appendix or not sections["what_if"]) and _comparison(side_by_side),
        equilibria=search and _equilibria(side_by_side, search),
        **sections,
    )


def _svg(chart: Chart, width: int = 280) -> Markup:
    if isinstance(chart, Filled):
        spec = chart.template | {"data": {"values": chart.data.to_dicts()}}
    else:
        spec = chart.to_dict(validate=False)
    return Markup(vl_convert.vegalite_to_svg(spec | {"width": width, "config": _CHART_STYLE}, allowed_base_urls=[]))


def _about(study: Study) -> Section:
    days = extent(study.log, column) if (column := day_column(study.log)) else ()
    period = f" · the log runs from {days[0]} to {days[1]}" if days else ""
    return {
        "title": study.request.title or _title(study),
        "scope": describe(study.selection) + period,
        "build": build(),
        "date": datetime.date.today().isoformat(),
        "intervals": describe_intervals(study.selection),
        "money": study.units.describe(),
        "assumptions": _ASSUMPTIONS,
        "terms": scorecard_tables.terms_for(study.log.bids),
    }


def _title(study: Study) -> str:
    if not isinstance(study, WhatIfStudy):
        return "Mechanism review"
    is_a_title = len(study.change) <= _TITLE_LETTERS and study.proposal.baseline != study.scenario
    return capitalised(study.change) if is_a_title else "Launch review"


def _what_if(study: WhatIfStudy, result: Result[WhatIf], tuned: Tuning | None, reserve_rows: ReserveRows) -> Section:
    log, proposal = study.log, study.proposal
    chosen, units, results, given = result.value, result.units, result.value.forecasts, result.value.advice
    assert results and given
    long_run, matched = summary.long_run(results, given), study.forecast_checked.match
    match = sentence(matched, units.bids) if matched else _UNCHECKED
    board = chosen.how.has_figures and study.what_if_slices(chosen).value
    segments, unlisted = reserve_rows(_SEGMENTS)
    reserves_vary = proposal.baseline.reserves or (proposal.baseline.reserve is None and log.has("reserve"))
    return {
        "advice": given,
        "change": capitalised(study.change),
        "tuned": tuned and tuning_words.against_one_reserve(tuned),
        "baseline": study.today,
        "reserves": what_if_sides.describe_reserves(study.with_no_change().segments(()), units)
        if reserves_vary
        else "",
        "segments": segments,
        "unlisted": unlisted,
        "advertisers_bid": capitalised(study.strategies.describe(study.request)),
        "amount": summary.amount(results, given, units),
        "stages": what_if_charts.stages(summary.stages(results, given)),
        "changes": what_if_tables.changes(long_run, units),
        "about_bars": what_if_tables.ABOUT_BARS,
        "clicks": units.bids.say("{Clicks}"),
        "side_effects": summary.side_effects(long_run, units.bids),
        "production": match,
        "warnings": [each for each in result.warnings if each != match],
        "notes": result.notes,
        "models": [each for each in result.background if each != match],
        "by_strategy": what_if_tables.by_strategy(chosen, units),
        "hurt": summary.who_is_hurt(chosen, units.bids),
        "advertisers": _ledger(chosen, "Advertiser", units, losers=_ADVERTISERS, winners=0),
        "surplus": units.bids.say(
            "The table lists the advertisers who lose the most {clicks} or, if none loses any, whose price rises most. "
            "Surplus is the value of an advertiser's {clicks} minus what it pays."
        ),
        "condition": advice.CONDITIONS[chosen.reaction],
        "losses": board and slice_views.describe_losses(board, log, "revenue", units, _SLICES),
        "scenario_file": _compact(replace(study.to_save, title="", notes="", view="")),
    }


def _ledger(result: WhatIf, name: str, units: Units, **most: int) -> Table:
    ledger = result.advertisers if name == "Advertiser" else result.formats
    return what_if_tables.winners_and_losers(ledger, name, paid_for(units.bids), result, units, **most)


def _tuned(study: WhatIfStudy, goal: Goal) -> Tuning | None:
    """Nothing, unless it gives the change."""
    tuned = tuning_study.tune(study.with_no_change(), goal).value
    return tuned if tuned.variant == study.scenario else None


def _no_rows(_most: int) -> tuple[None, int]:
    return None, 0


def _reserve_rows(study: WhatIfStudy, tuned: Tuning | None) -> ReserveRows:
    """Surveys the segments once, for the two pages and the appendix. There are rows if a side has a table."""
    if tuned and tuned.changed and tuned.goal.by:
        return lambda most: (tuning_tables.segments(tuned, study.units, most), max(tuned.changed - most, 0))
    tables = [side.reserves for side in (study.scenario, study.proposal.baseline) if side.reserves]
    if not (
        columns := tuple(dict.fromkeys(name for each in tables for name in spelled_for(study.log, each).all_columns))
    ):
        return _no_rows
    try:
        before, after = (each.segments(columns) for each in (study.with_no_change(), study))
    except SystemFailure:
        raise
    except RichadsError:  # there are too many segments to list
        return _no_rows
    return functools.partial(what_if_sides.reserves, before, after, study.units)


def _details(study: Study, chosen: WhatIf, reserve_rows: ReserveRows) -> Section:
    units = study.units
    assert chosen.forecasts
    curve, bids = summary.value_curve(chosen.forecasts), units.bids
    segments, unlisted = reserve_rows(_SEGMENTS_IN_THE_APPENDIX)
    return {
        "reactions": what_if_tables.reactions(chosen.forecasts, units),
        "ledgers": [each for name in ("Advertiser", "Format") if (each := _ledger(chosen, name, units)).rows],
        "value_chart": None if curve is None else what_if_charts.values(curve, bids),
        "about_values": what_if_charts.ABOUT_VALUES,
        "segments": segments and len(segments.rows) > _SEGMENTS and segments,
        "unlisted": unlisted,
    }


def _tried(study: WhatIfStudy, tuned: Tuning) -> Section:
    bids = study.log.bids
    return {
        "method": " ".join([tuning_words.method(tuned, bids), *tuning_words.notes(tuned)]),
        "options": tuned.runners_up and tuning_tables.options(tuned, bids),
        "frontier": what_if_charts.frontier(tuned, bids),
        "about_frontier": what_if_charts.about_frontier(tuned),
    }


def _comparison(study: Study) -> Section:
    result, label_of = study.scorecard_and_slices(), scorecard_tables.label_of
    summary, boards = result.value
    brute_force = None if paper_figures.BRUTE_FORCE in study.scenario.mechanisms else study.brute_force().value
    return {
        "settings": describe_settings(study.log, study.scenario, study.units.with_currency),
        "findings": scoring.findings(summary, scorecard_tables.label_in_a_sentence),
        "scorecard": scorecard_tables.scorecard(summary.scorecard, brute_force and brute_force.scorecard, label_of),
        "warnings": result.warnings,
        "notes": result.notes,
        "charts": scorecard_charts.headline_charts(summary, brute_force),
        "losses": {
            label_of(name): slice_views.largest_losses(each, "welfare", result.units) for name, each in boards.items()
        },
        "losses_caveat": slices.CAVEAT,
        "scenario_file": _compact(Request(study.scenario, study.request.slice)),
    }


def _equilibria(study: Study, search: EquilibriumSearch) -> Section:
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
