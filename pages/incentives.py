"""Incentives: can an advertiser gain by lying, and what is left of the revenue once they do?"""

import streamlit as st

from richads.analysis.incentives import audit, equilibrium
from richads.analysis.result import describe
from richads.mechanisms import catalog
from richads.present import incentive_tables
from richads.replay.selection import Selection, subsample
from richads.ui import exports, mechanism_picker, sidebar, widgets
from richads.ui.computing import compute

context = sidebar.current()
widgets.heading("Incentives", context.scope)


def sample_control(name: str, default: int) -> Selection:
    size = widgets.number("Auctions to sample", name, default, least=1, most=100_000, step=100, width=190)
    return compute(subsample, context.selection, size)


def audit_view() -> None:
    rules = [rule for rule in mechanism_picker.REPLAYABLE if not audit.why_not_audited(catalog.parse(rule.name))]
    chosen = context.scenario.parsed
    usual = tuple(each.name for each in chosen if not audit.why_not_audited(each)) or ("vcg",)
    left, right = st.columns([3, 1])
    with left:
        names = mechanism_picker.several("Mechanisms to audit", "audit.mechanisms", rules, usual)
    with right:
        sample = sample_control("audit.sample", 500)
    with widgets.first_use():
        result = compute(audit.audit, sample, context.scenario.with_mechanisms(*names), text="Trying misreports…")
    widgets.headline(audit.finding(result.summary))
    with widgets.card("Who can gain by misreporting", describe(sample)):
        widgets.table(incentive_tables.audit(result.summary), result.summary, "audit")
        left_out = filter(None, map(audit.why_not_audited, chosen))
        widgets.notes([*audit.caveats(result.summary), *left_out, audit.METHOD])

    if (notable := audit.worth_showing(result.findings)).height:
        with widgets.card("Findings", "The largest gains first. Each opens as a worked example."):
            found_under = notable["mechanism"].unique(maintain_order=True).to_list()
            findings = notable.filter(mechanism=widgets.choice("Under", "audit.focus", found_under, width=300))
            shown = widgets.paged(findings, "findings")
            row = widgets.table_with_buttons(incentive_tables.findings(shown), "Open", "finding")
            if row is not None:
                finding = shown.row(row, named=True)
                bid, hidden = incentive_tables.example_report(finding)
                widgets.open_auction(
                    finding["auction_id"],
                    mechanism=finding["mechanism"],
                    advertiser=finding["advertiser_id"],
                    bid=bid,
                    hidden=hidden or None,
                )
            widgets.downloads("findings", lambda: result.findings, "All findings")


def equilibrium_view() -> None:
    own = [each.name for each in context.scenario.parsed if each.payment in equilibrium.PAYMENTS]
    rules = [rule for rule in mechanism_picker.REPLAYABLE if rule.family == "monotone"]
    with st.container(horizontal=True):
        default = [*own, equilibrium.DEFAULT_MECHANISM][0]
        name = mechanism_picker.one("equilibrium.mechanism", rules, default, equilibrium.PAYMENTS).name
    with st.container(horizontal=True):
        sample = sample_control("equilibrium.sample", equilibrium.DEFAULT_SAMPLE)
        about = "Best responses start once from the truth, and otherwise from seeded random reports."
        starts = widgets.number(
            "Starts", "equilibrium.starts", equilibrium.DEFAULT_STARTS, least=1, most=100, help=about, width=150
        )
        rounds = widgets.number(
            "Rounds of learning",
            "equilibrium.rounds",
            equilibrium.DEFAULT_ROUNDS,
            least=2,
            most=10_000,
            step=100,
            width=190,
        )
    with widgets.first_use():
        scenario = context.scenario.with_mechanisms(name)
        result = compute(
            equilibrium.find_equilibria, sample, scenario, starts, rounds, text="Letting advertisers adapt…"
        )
    widgets.headline(equilibrium.finding(result))
    with widgets.card("Welfare and revenue once advertisers adapt", describe(sample)):
        widgets.table(incentive_tables.outcomes(result.outcomes), result.outcomes, "equilibria")
        widgets.notes([equilibrium.describe_search(result), *equilibrium.METHOD])
    with widgets.card(
        "Price of anarchy", "How many times larger the optimum is than the welfare that selfish bidding leaves."
    ):
        widgets.table(incentive_tables.anarchy(result.facts), equilibrium.anarchy_frame(result), "price-of-anarchy")
        widgets.notes([equilibrium.LOWER_BOUND_CAVEAT])
    exports.report_button(context, search=equilibrium.Search(name, sample.count, starts, rounds))


if widgets.switch("View", "incentives", {"audit": "Audit", "equilibrium": "Equilibrium"}) == "audit":
    audit_view()
else:
    equilibrium_view()
widgets.glossary()
