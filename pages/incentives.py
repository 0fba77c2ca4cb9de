"""Incentives: can an advertiser gain by misreporting, and what is left of the revenue once they do?"""

import streamlit as st

from richads.analysis.incentives import audit, equilibrium
from richads.analysis.result import describe
from richads.mechanisms import catalog
from richads.present import incentive_tables
from richads.present.scorecard_tables import label_in_a_sentence, label_of
from richads.settings import EquilibriumSearch
from richads.study import Study
from richads.ui import downloads, exports, mechanism_picker, messages, sidebar, widgets
from richads.ui.computing import compute

study = sidebar.current()
widgets.heading("Incentives", study.scope)


def sample_control(name: str, default: int) -> Study:
    size = widgets.number("Auctions to sample", name, default, least=1, most=100_000, step=100, width=190)
    return compute(Study.sampled, study, size)


def audit_view() -> None:
    rules = [rule for rule in mechanism_picker.REPLAYABLE if not audit.why_not_audited(catalog.parse(rule.name))]
    chosen = study.scenario.parsed
    usual = tuple(each.name for each in chosen if not audit.why_not_audited(each)) or ("vcg",)
    left, right = st.columns([3, 1])
    with left:
        names = mechanism_picker.several("Mechanisms to audit", "audit.mechanisms", rules, usual)
    with right:
        sample = sample_control("audit.sample", 500)
    with widgets.first_use():
        result = compute(Study.audit, sample.with_mechanisms(*names), text="Trying misreports…")
    summary, all_findings = result.value
    messages.warnings(result.warnings)
    widgets.headline(audit.finding(summary, result.checked.in_force, label_in_a_sentence))
    with widgets.card("Who can gain by misreporting", describe(result.selection)):
        downloads.table(incentive_tables.audit(summary, label_of), summary, "audit", result.settings)
        left_out = filter(None, (audit.why_not_audited(each, label_in_a_sentence) for each in chosen))
        messages.notes([*result.notes, *left_out, audit.METHOD])

    if (notable := audit.worth_showing(all_findings)).height:
        with widgets.card("Findings", "The largest gains come first. Each finding opens as a worked example."):
            found_under = {name: label_of(name) for name in notable["mechanism"].unique(maintain_order=True)}
            findings = notable.filter(mechanism=widgets.choice("Mechanism", "audit.focus", found_under, width=400))
            shown = widgets.paged(findings, "findings")

            def open_row(row: int) -> None:
                bid, hidden = incentive_tables.example_report(shown.row(row, named=True))
                auction, name, advertiser = shown["auction_id", "mechanism", "advertiser_id"].row(row)
                widgets.open_auction(auction, mechanism=name, advertiser=advertiser, bid=bid, hidden=hidden or None)

            widgets.table_with_buttons(incentive_tables.findings(shown, label_of), "Open", "finding", open_row)
            downloads.offer("findings", lambda: all_findings, result.settings, "All findings")


def equilibrium_view() -> None:
    usual = EquilibriumSearch()
    own = [each.name for each in study.scenario.parsed if each.payment in equilibrium.PAYMENTS]
    rules = [rule for rule in mechanism_picker.REPLAYABLE if rule.family == "monotone"]
    with widgets.row("top"):
        default = [*own, usual.mechanism][0]
        name = mechanism_picker.one("equilibrium.mechanism", rules, default, equilibrium.PAYMENTS).name
    with widgets.row("top"):
        sample = sample_control("equilibrium.sample", usual.sample).with_mechanisms(name)
        about = "Best responses start once from truthful bids, and otherwise from seeded random bids and sets of ads."
        starts = widgets.number("Starts", "equilibrium.starts", usual.starts, least=1, most=100, help=about, width=150)
        options = {"least": 2, "most": 10_000, "step": 100, "width": 190}
        rounds = widgets.number("Rounds of learning", "equilibrium.rounds", usual.rounds, **options)
    with widgets.first_use():
        result = compute(Study.equilibrium, sample, starts, rounds, text="Letting advertisers adapt…")
    found = result.value
    messages.warnings(result.warnings)
    widgets.headline(equilibrium.finding(found))
    with widgets.card("Welfare and revenue once advertisers adapt", describe(result.selection)):
        downloads.table(incentive_tables.outcomes(found.outcomes), found.outcomes, "equilibria", result.settings)
        messages.notes([equilibrium.describe_search(found), *equilibrium.METHOD])
    about = "How many times larger the optimum is than the welfare when advertisers bid strategically."
    with widgets.card("Price of anarchy", about):
        rows = equilibrium.anarchy_frame(found)
        downloads.table(incentive_tables.anarchy(found.facts), rows, "price-of-anarchy", result.settings)
        messages.notes(result.notes)
    exports.report_button(study, EquilibriumSearch(name, result.selection.count, starts, rounds))


if widgets.switch("View", "incentives", {"audit": "Audit", "equilibrium": "Equilibrium"}) == "audit":
    audit_view()
else:
    equilibrium_view()
widgets.glossary(study.log.bids)
