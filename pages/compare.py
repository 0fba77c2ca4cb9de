"""Compare: welfare ratio, revenue against VCG and latency, side by side."""

import streamlit as st

from richads.analysis.scorecard import paper_figures, scoring
from richads.formatting import escaped
from richads.present import scorecard_charts, scorecard_tables
from richads.study import Study
from richads.ui import exports, sidebar, state, what_if_controls, widgets
from richads.ui.computing import compute, compute_in_stages

chosen = sidebar.current()
study = chosen.with_yardsticks()
scenario = study.scenario
widgets.heading("Compare mechanisms", study.scope)

result = compute_in_stages(Study.scorecard, study)
summary, brute_force = result.value, compute(Study.brute_force, study).value
widgets.warnings(result.warnings)
widgets.headline(*scoring.findings(summary, scorecard_tables.label_in_a_sentence))
if scoring.lacks_truthful_twin(summary):
    st.button(
        "Add greedy-bpb-keep (bang-per-buck, no replacing), which stays truthful under a cap",
        icon=":material/add:",
        on_click=state.write,
        args=("mechanisms", ",".join([*chosen.scenario.mechanisms, scoring.TRUTHFUL_UNDER_A_CAP])),
    )
with st.container(border=True):
    widgets.table(scorecard_tables.scorecard(summary.scorecard, brute_force.scorecard, scorecard_tables.label_of))
    if marked := [name for name in scenario.mechanisms if scoring.mark_of(name)]:
        widgets.notes([scoring.MARKED_CAVEAT])
        what_if_controls.forecast_links(marked[0])
    widgets.notes(result.notes)
    widgets.downloads("scorecard", lambda: summary.scorecard, escaped(result.intervals))

charts = scorecard_charts.headline_charts(summary, brute_force)
for place, (title, chart) in zip(st.columns(3), charts.items(), strict=True):
    with place, widgets.card(title):
        widgets.chart(chart, f"{title}: its distribution over auctions, for each mechanism")
st.caption(
    "Bars count auctions. Those that equal the optimum or VCG are shown apart, by the dot at 100% and its label."
)


def against_fractional() -> None:
    st.caption("The fractional optimum may show an ad in part, so even the best real page can fall short.")
    figure = compute_in_stages(Study.against_fractional, study)
    widgets.notes(figure.notes)
    chart = scorecard_charts.ratio_distribution(figure.value, "welfare_ratio", "fractional-opt")
    widgets.chart(chart, "Welfare against fractional-opt")
    card = figure.value.scorecard
    widgets.downloads("against-fractional-opt", lambda: card.select("mechanism", "^.*welfare_ratio.*$"))


def heat_map() -> None:
    st.caption("Below the diagonal, the first mechanism does better. The last row and column are the optimum itself.")
    left, right = st.columns(2)
    with left:
        first = widgets.choice("Across", "heat.x", scenario.mechanisms)
    with right:
        second = widgets.choice("Up", "heat.y", sorted(scenario.mechanisms, key=lambda name: name == first))
    cells = compute_in_stages(Study.heat_map, study, first, second).value
    widgets.chart(scorecard_charts.heat_map(cells, first, second), "Auctions by the welfare ratios of two mechanisms")
    widgets.downloads("heat-map", lambda: cells)


def allocation_time() -> None:
    st.caption(f"Choosing the ads only. Brute force was timed on a sample of {brute_force.auctions:,}.")
    chart = scorecard_charts.allocation_time([summary, brute_force])
    widgets.chart(chart, "Share of auctions allocated within each time")


def coin_runs() -> None:
    runs = compute_in_stages(Study.coin_runs, study).value
    st.caption(
        "The scorecard gives a mix's exact expectation. Each dot here is one of 100 seeded runs that toss the coins."
    )
    widgets.chart(scorecard_charts.coin_runs(runs), "Welfare ratio and revenue against VCG in each run")
    widgets.table(scorecard_tables.coin_spread(paper_figures.coin_spread(runs)), runs, "coin-runs")


def capped_and_uncapped() -> None:
    usual = scenario.max_ads if scenario.max_ads and scenario.max_ads <= 1000 else paper_figures.PAPERS_CAP
    cap = widgets.number("Cap to compare", "compared_cap", usual, least=1, most=1000, width=200)
    figure = compute_in_stages(Study.with_and_without_cap, study, cap)
    st.caption("Each side is measured against the optimum and VCG under its own setting.")
    both = list(figure.value.values())
    for place, (title, side) in zip(st.columns(2), figure.value.items(), strict=True):
        with place:
            st.markdown(f"**{title}**")
            chart = scorecard_charts.ratio_distribution(side, "welfare_ratio", "the optimum", beside=both)
            widgets.chart(chart, f"Welfare ratio: {title}")
    cards = paper_figures.side_by_side(figure.value)
    widgets.table(scorecard_tables.by_setting(cards), cards, "capped-and-uncapped")
    widgets.notes(figure.notes)


FIGURES = {
    "fractional": ("Against the fractional optimum", against_fractional),
    "heat": ("One against another", heat_map),
    "allocation": ("Allocation time", allocation_time),
    "coins": ("100 coin runs", coin_runs),
    "cap": ("Capped and uncapped", capped_and_uncapped),
}
with widgets.card("More figures"), widgets.contained():
    FIGURES[widgets.switch("Figure", "figure", {name: title for name, (title, _) in FIGURES.items()})][1]()

about = "The address of this page holds the whole view, so a copied link shows the same."
with widgets.card("Take it with you", about):
    exports.report_button(chosen)
    exports.auction_downloads(chosen)
widgets.glossary(study.log.bids)
