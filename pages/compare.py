"""Compare: welfare ratio, revenue against VCG and latency, side by side."""

import polars as pl
import streamlit as st

from richads.analysis.scorecard import paper_figures, scoring
from richads.formatting import escaped
from richads.mechanisms import catalog
from richads.present import scorecard_charts, scorecard_tables
from richads.replay.engine import LOGGED
from richads.replay.logged import has_outcomes
from richads.study import Study
from richads.ui import downloads, exports, messages, sidebar, state, what_if_view, widgets
from richads.ui.computing import compute, compute_in_stages

chosen = sidebar.current()
study = chosen.with_vcg()
scenario = study.scenario
with widgets.row():
    st.header("Compare mechanisms", anchor=False)
    if has_outcomes(study.log) and not any(each.is_production for each in scenario.parsed):
        about = "Finds the auction that reproduces the log's outcomes, and runs every mechanism under its settings."
        added = "mechanisms", ",".join([catalog.PRODUCTION.name, *chosen.scenario.mechanisms])
        st.button("Add Production", "ra-add-production", about, icon=":material/add:", on_click=state.write, args=added)
st.caption(escaped(study.scope))

result = compute_in_stages(Study.scorecard, study)
summary, brute_force = result.value, compute(Study.brute_force, study).value
messages.warnings(result.warnings)
widgets.headline(*scoring.findings(summary, scorecard_tables.label_in_a_sentence))

charts = scorecard_charts.headline_charts(summary, brute_force)
for place, (title, chart) in zip(st.columns(3), charts.items(), strict=True):
    with place, widgets.card(title, height="stretch"):
        widgets.chart(chart, f"{title}: its distribution over auctions, for each mechanism")
st.caption(
    "Bars count auctions, and a dot stands for those equal to the optimum or VCG. "
    "The charts follow Figures 2 to 4 of the Rich Ads paper."
)

with st.container(border=True):
    widgets.table(scorecard_tables.short_scorecard(summary))
    if any(map(scoring.mark_of, scenario.mechanisms)):
        st.caption(
            "A benchmark is never tagged as best in welfare or revenue, and neither is a revenue marked "
            f"{scoring.MARK}."
        )
    messages.notes(result.notes)
    if scoring.lacks_truthful_twin(summary):
        twin = catalog.parse(scoring.TRUTHFUL_UNDER_A_CAP)
        added = "mechanisms", ",".join([*sidebar.as_chosen().scenario.mechanisms, twin.name])
        label = f"Add {twin.in_a_sentence}, which stays truthful under a cap"
        widgets.text_button(label, "add", on_click=state.write, args=added)
    proposals = [each.name for each in scenario.parsed if each.priced and each != LOGGED and not each.is_production]
    if marked := list(filter(scoring.mark_of, proposals)):
        what_if_view.forecast_links(marked[0])
    if has_outcomes(study.log):
        what_if_view.production_link(proposals[0])
    with st.expander("All figures, with confidence intervals"):
        # Production ran under settings of its own, so only a what-if can say what another mechanism would earn there.
        card = summary.scorecard.select(pl.exclude("^revenue_vs_logged.*$"))
        widgets.table(scorecard_tables.scorecard(card, brute_force.scorecard, scorecard_tables.label_of))
        downloads.offer("scorecard", lambda: summary.scorecard, result.settings, escaped(result.intervals))


def against_fractional() -> None:
    st.caption(
        "The paper's Figure 1. The fractional optimum may show an ad in part, so even the best real page can "
        "fall short."
    )
    figure = compute_in_stages(Study.against_fractional, study)
    messages.notes(figure.notes)
    chart = scorecard_charts.ratio_distribution(figure.value, "welfare_ratio", "the fractional optimum")
    widgets.chart(chart, "Welfare against the fractional optimum")
    card = figure.value.scorecard
    downloads.offer("against-fractional-opt", lambda: card.select("mechanism", "^.*welfare_ratio.*$"), figure.settings)


def heat_map() -> None:
    st.caption(
        "The heat map in the paper's Figure 2. Below the diagonal, the mechanism on the horizontal axis does better. "
        "The last row and column count auctions that reach the optimum."
    )
    labels = {each.name: each.label for each in scenario.parsed}
    left, right = st.columns(2)
    with left:
        first = widgets.choice("Horizontal axis", "heat.x", labels)
    with right:
        others_first = dict(sorted(labels.items(), key=lambda each: each[0] == first))
        second = widgets.choice("Vertical axis", "heat.y", others_first)
    figure = compute_in_stages(Study.heat_map, study, first, second)
    cells = figure.value
    widgets.chart(scorecard_charts.heat_map(cells, first, second), "Auctions by the welfare ratios of two mechanisms")
    downloads.offer("heat-map", lambda: cells, figure.settings)


def allocation_time() -> None:
    st.caption(
        "The paper's Figure 6: the time to choose the ads, without prices. "
        f"Brute force was timed on a sample of {brute_force.auctions:,}."
    )
    chart = scorecard_charts.allocation_time([summary, brute_force])
    widgets.chart(chart, "Share of auctions allocated within each time")


def random_runs() -> None:
    figure = compute_in_stages(Study.random_runs, study)
    runs = figure.value
    st.caption(
        "The runs behind the ± in the paper's Tables 2 and 3. The scorecard gives a randomized mechanism's exact "
        "expected value, while each dot here is one of 100 seeded runs with real random draws."
    )
    widgets.chart(scorecard_charts.random_runs(runs), "Welfare ratio and revenue against VCG in each run")
    spread = scorecard_tables.spread_of_runs(paper_figures.spread_of_runs(runs))
    downloads.table(spread, runs, "random-runs", figure.settings)


def capped_and_uncapped() -> None:
    usual = scenario.max_ads if scenario.max_ads and scenario.max_ads <= 1000 else paper_figures.PAPERS_CAP
    cap = widgets.number("Cap to compare", "compared_cap", usual, least=1, most=1000, width=200)
    figure = compute_in_stages(Study.with_and_without_cap, study, cap)
    st.caption(
        f"The paper's Figure 5, which has a cap of {paper_figures.PAPERS_CAP}. "
        "Each side is measured against the optimum and VCG under its own setting."
    )
    both = list(figure.value.values())
    for place, (title, side) in zip(st.columns(2), figure.value.items(), strict=True):
        with place:
            st.markdown(f"**{title}**")
            chart = scorecard_charts.ratio_distribution(side, "welfare_ratio", "the optimum", beside=both)
            widgets.chart(chart, f"Welfare ratio: {title}")
    cards = paper_figures.side_by_side(figure.value)
    downloads.table(scorecard_tables.by_setting(cards), cards, "capped-and-uncapped", figure.settings)
    messages.notes(figure.notes)


FIGURES = {
    "fractional": ("Against the fractional optimum", against_fractional),
    "heat": ("One against another", heat_map),
    "allocation": ("Allocation time", allocation_time),
    "coins": ("100 random runs", random_runs),
    "cap": ("Capped and uncapped", capped_and_uncapped),
}
with widgets.card("More figures", "The paper's other figures, drawn for these auctions."), messages.contained():
    FIGURES[widgets.switch("Figure", "figure", {name: title for name, (title, _) in FIGURES.items()})][1]()

about = "The address of this page holds the whole view, so a copied link shows the same figures."
with widgets.card("Share and export", about):
    exports.report_button(chosen)
    exports.auction_downloads(chosen)
widgets.glossary(study.log.bids)
