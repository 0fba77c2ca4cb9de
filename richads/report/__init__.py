"""The review report: one HTML file that needs nothing else. `sections` gathers it, and `review.html` lays it out."""

from pathlib import Path

import jinja2
import vl_convert
from markupsafe import Markup

from richads.analysis import equilibrium
from richads.analysis.scorecard import with_yardsticks
from richads.charts import table
from richads.charts.style import Filled
from richads.replay.pieces import Selection
from richads.replay.scenario import Scenario
from richads.replay.scenario_file import SavedScenario
from richads.report import sections
from richads.tasks import Run

_CHART_STYLE = {
    "view": {"stroke": None},
    "font": "sans-serif",
    "axis": {"gridColor": "#e8eaed", "titleFontWeight": "normal"},
}


def render(
    selection: Selection, scenario: Scenario, saved: SavedScenario, search: equilibrium.Search | None, run: Run
) -> str:
    """`scenario` is the scorecard's, and `saved` holds any what-if. `search` asks for a mechanism's equilibria."""
    scenario = with_yardsticks(selection.log, scenario)
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters |= {"table": lambda each: Markup(table.to_html(each)), "svg": _svg}
    template = environment.from_string(Path(__file__).with_name("review.html").read_text(encoding="utf-8"))
    return template.render(
        css=Markup(table.CSS),
        about=sections.about(selection, scenario, saved, run),
        what_if=saved.proposal and sections.decision(selection, saved, saved.proposal, run),
        compared=sections.comparison(selection, scenario, saved, run),
        equilibria=search and sections.equilibria(selection, scenario, search, run),
    )


def _svg(chart: Filled) -> Markup:
    spec = chart.template | {"data": {"values": chart.data.to_dicts()}, "width": 280, "config": _CHART_STYLE}
    return Markup(vl_convert.vegalite_to_svg(spec, allowed_base_urls=[]))
