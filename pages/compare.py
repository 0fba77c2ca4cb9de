"""Compare: welfare ratio, revenue against VCG and latency, side by side."""

import streamlit as st

from richads.analysis.result import describe_intervals
from richads.analysis.scorecard import headline, paper_figures, scoring
from richads.errors import RichadsError
from richads.formatting import escaped
from richads.present import scorecard_charts, scorecard_tables
from richads.replay.weighting import unused_weight_notes
from richads.ui import exports, sidebar, state, widgets
from richads.ui.computing import compute, compute_in_stages

context = sidebar.current()
selection = context.selection
scenario = scoring.with_yardsticks(selection.log, context.scenario)
widgets.heading("Compare mechanisms", context.scope)

summary = compute_in_stages(scoring.summarise, selection, scenario)
brute_force = compute(paper_figures.brute_force_sample, selection, scenario)
for alarm in headline.alarms(summary):
    st.warning(escaped(alarm), icon=":material/warning:")
widgets.headline(*headline.findings(summary, scorecard_tables.label_in_a_sentence))
if headline.lacks_truthful_twin(summary):
    st.button(
        "Add greedy-bpb-keep (bang-per-buck, no replacing), which stays truthful under a cap",
        icon=":material/add:",
        on_click=state.write,
        args=("mechanisms", ",".join([*context.scenario.mechanisms, headline.TRUTHFUL_UNDER_A_CAP])),
    )
with st.container(border=True):
    widgets.table(scorecard_tables.scorecard(summary.scorecard, brute_force.scorecard, scorecard_tables.label_of))
    widgets.notes([*scoring.caveats(summary), *unused_weight_notes(selection.log, selection.slice)])
    widgets.downloads("scorecard", lambda: summary.scorecard, escaped(describe_intervals(selection)))

for place, (title, chart) in zip(
    st.columns(3), scorecard_charts.headline_charts(summary, brute_force).items(), strict=True
):
    with place, widgets.card(title):
        widgets.chart(chart, f"{title}: its distribution over auctions, for each mechanism")
st.caption(
    "Bars count auctions. Those that equal the optimum or VCG are shown apart, by the dot at 100% and its label."
)


def against_fractional() -> None:
    st.caption("The fractional optimum may show an ad in part, so even the best real page can fall short.")
    if summary.tally.capped:
        widgets.notes(["It is not defined under a cap, so this figure replays every mechanism without one."])
    result = compute_in_stages(paper_figures.against_fractional, selection, scenario)
    widgets.chart(
        scorecard_charts.ratio_distribution(result, "welfare_ratio", "fractional-opt"), "Welfare against fractional-opt"
    )
    widgets.downloads("against-fractional-opt", lambda: result.scorecard.select("mechanism", "^.*welfare_ratio.*$"))


def heat_map() -> None:
    st.caption("Below the diagonal, the first mechanism does better. The last row and column are the optimum itself.")
    left, right = st.columns(2)
    with left:
        first = widgets.choice("Across", "heat.x", scenario.mechanisms)
    with right:
        second = widgets.choice("Up", "heat.y", sorted(scenario.mechanisms, key=lambda name: name == first))
    cells = compute_in_stages(paper_figures.heat_map, selection, scenario, first, second)
    widgets.chart(scorecard_charts.heat_map(cells, first, second), "Auctions by the welfare ratios of two mechanisms")
    widgets.downloads("heat-map", lambda: cells)


def allocation_time() -> None:
    st.caption(f"Choosing the ads only. Brute force was timed on a sample of {brute_force.auctions:,}.")
    widgets.chart(
        scorecard_charts.allocation_time([summary, brute_force]), "Share of auctions allocated within each time"
    )


def coin_runs() -> None:
    if not any(mechanism.rule.mix for mechanism in scenario.parsed):
        raise RichadsError("Add a mix, such as randomized-greedy, in the sidebar.")
    st.caption(
        "The scorecard gives a mix's exact expectation. Each dot here is one of 100 seeded runs that toss the coins."
    )
    runs = compute_in_stages(paper_figures.coin_runs, selection, scenario)
    widgets.chart(scorecard_charts.coin_runs(runs), "Welfare ratio and revenue against VCG in each run")
    widgets.table(scorecard_tables.coin_spread(paper_figures.coin_spread(runs)), runs, "coin-runs")


def capped_and_uncapped() -> None:
    cap = widgets.number(
        "Cap to compare", "compared_cap", paper_figures.cap_to_compare(scenario), least=1, most=1000, width=200
    )
    results = compute_in_stages(paper_figures.with_and_without_cap, selection, scenario, cap)
    st.caption("Each side is measured against the optimum and VCG under its own setting.")
    for place, (title, result) in zip(st.columns(2), results, strict=True):
        with place:
            st.markdown(f"**{title}**")
            chart = scorecard_charts.ratio_distribution(
                result, "welfare_ratio", "the optimum", beside=[each for _, each in results]
            )
            widgets.chart(chart, f"Welfare ratio: {title}")
    cards = paper_figures.side_by_side(results)
    widgets.table(scorecard_tables.by_setting(cards), cards, "capped-and-uncapped")
    widgets.notes(scoring.pricing_caveats(scenario.parsed, capped=True))


FIGURES = {
    "fractional": ("Against the fractional optimum", against_fractional),
    "heat": ("One against another", heat_map),
    "allocation": ("Allocation time", allocation_time),
    "coins": ("100 coin runs", coin_runs),
    "cap": ("Capped and uncapped", capped_and_uncapped),
}
with widgets.card("More figures"), widgets.contained():
    FIGURES[widgets.switch("Figure", "figure", {name: title for name, (title, _) in FIGURES.items()})][1]()

with widgets.card(
    "Take it with you", "The address of this page holds the whole view, so a copied link shows the same."
):
    exports.report_button(context)
    exports.auction_downloads(context)
widgets.glossary()
