"""Production: which mechanism reproduces what the log says happened, where it fails to, and a past launch."""

from collections.abc import Sequence
from typing import Any

import streamlit as st

from richads.analysis.calibration import fitting
from richads.analysis.calibration.evidence import FromColumn
from richads.analysis.result import describe
from richads.formatting import counted, escaped
from richads.present import calibration_charts, calibration_tables
from richads.replay import logged
from richads.study import Study
from richads.ui import downloads, filters, messages, past_launch, score_fields, sidebar, widgets
from richads.ui.computing import compute
from richads.ui.logs import upload


def import_with(columns: Sequence[FromColumn]) -> None:
    """The Logs page takes it from there."""
    upload.reimport(log)
    pending = st.session_state["upload"]
    for each in columns:
        pending.change_field(each.setting, mapping=each.column, units=each.unit or None)
    pending.fix()
    widgets.go_to("logs")


def show_the_match() -> None:
    answer = st.container()
    has_a_formula = bool(study.scenario.score) or study.scenario.min_score is not None
    with st.expander("Your ranking formula", expanded=has_a_formula, key="fold:formula"):
        score_fields.show(study, study.scenario)
    with answer, widgets.first_use():
        result = compute(Study.fit, study, text="Trying rules and settings…")
    fit, fitted = result.value, study.as_fitted(result.value)
    fee = fit.found.fee
    with answer:
        widgets.headline(*fitting.finding(fit))
        messages.warnings(result.warnings)
    unmapped = compute(Study.unmapped_columns, study, text="Trying the log's other columns…").value
    if unmapped.columns:
        st.info(escaped(unmapped.finding), icon=":material/lightbulb:")
    with widgets.row():
        if unmapped.columns:
            title, about = (
                "Map and re-import",
                "Stores a copy of the log with these columns mapped, and switches to it.",
            )
            if st.button(title, type="primary", icon=":material/table_edit:", help=about):
                import_with(unmapped.columns)
        kind: Any = "secondary" if unmapped.columns else "primary"
        if st.button("Try a change to this auction", type=kind, icon=":material/alt_route:"):
            widgets.go_to("what_if", today=None)
        if changed := fit.found.changed:
            st.button(
                f"Check a forecast against the launch on {changed.day}",
                icon=":material/history:",
                on_click=past_launch.open_the_found_one,
            )
    overall = compute(Study.calibrate, fitted, fee).value
    messages.notes(note for note in overall.notes if note not in result.notes)

    about = (
        "All are measured on the held-out auctions, with the best match's settings. A setting that comes from the "
        "sidebar or the log is not fitted."
    )
    with widgets.card("The best match and the runners-up", about):
        downloads.table(calibration_tables.matches(fit.table, fitted=True), fit.table, "fit", result.settings)
        messages.notes(result.notes)

    if (clicks := study.position_factors) and clicks.table.height:
        about = (
            "The share of its ctr that an ad keeps in each position, from logged clicks, with 95% confidence intervals."
        )
        with widgets.card("Position factors", about):
            left, right = st.columns(2, gap="large")
            with left:
                widgets.chart(calibration_charts.position_factors(clicks.table), "The factor of each position")
            with right:
                downloads.table(
                    calibration_tables.position_factors(clicks.table), clicks.table, "positions", result.settings
                )

    show_disagreements(fitted, fit, overall.auctions, result.settings)


def show_disagreements(fitted: Study, fit: fitting.Fit, auctions: int, settings: str) -> None:
    fee = fit.found.fee
    found = compute(Study.diagnose, fitted, fee).value
    if found.disagreeing:
        with widgets.card("Where the replay and the log disagree most"):
            if found.slices.is_empty():
                st.caption("No slice of the auctions stands out by more than chance would explain.")
            else:
                filters.table_of_slices(log, calibration_tables.slices(found.slices), found.filters, "slice")
        listed = "The" if found.auctions.height == found.disagreeing else f"The {found.auctions.height:,}"
        title = f"Ads or prices differ from the log in {found.disagreeing:,} of all {counted(auctions)}"
        with widgets.card(title, f"{listed} largest differences in revenue come first."):
            shown = widgets.paged(found.auctions, "disagreeing", 8)

            def open_row(row: int) -> None:
                widgets.open_auction(shown["auction_id"][row], replay=fit.found.as_production)

            widgets.table_with_buttons(calibration_tables.auctions(shown), "Open", "auction", open_row)
            downloads.offer("disagreeing-auctions", lambda: found.auctions, settings)

    if (gaps := compute(Study.price_gaps, fitted, fee).value).bins.height:
        with st.expander("How the prices differ" + " (sampled)" * gaps.sampled, expanded=bool(gaps.finding)):
            about = (
                "The charts show the logged price minus the replayed price, for the ads that both show. A fee that the "
                "replay lacks makes a sharp peak away from 0 in the first chart, and a bid increment makes one in the "
                "second. Grey bars collect all larger differences."
            )
            st.caption(escaped(f"{gaps.finding} {about}".lstrip()))
            titles = ("share", "As a share of the replayed price"), ("amount", f"As an amount {log.bids.per}")
            charts = {
                f"Gaps between prices. {title}": calibration_charts.gap_histogram(gaps.bins, kind, title)
                for kind, title in titles
            }
            widgets.charts(charts)


study = sidebar.as_chosen()
log = study.log
widgets.heading("Production", describe(study.selection))

if not logged.has_outcomes(log):
    with widgets.card("This log does not say what was really shown"):
        st.markdown(
            "With two more columns, richads finds the mechanism that reproduces your auctions, says how often it does, "
            "and starts every what-if from it.\n\n"
            "- `logged_position`: the ad's position, 1 at the top, and empty or 0 if not shown. True and false also "
            "work.\n"
            f"- `logged_price`: its {log.bids.price}, in the same unit as the bids.\n\n"
            "A third, `logged_clicks`, gives the position factors. "
            "If the log has them under other names, map them on the Logs page. The sample shows what you would get."
        )
        st.page_link(widgets.page_file("logs"), label="Go to Logs", icon=":material/database:")
    st.stop()

if widgets.switch("View", "check", {"match": "The match", "launch": "A past launch"}) == "launch":
    past_launch.show(study)
else:
    show_the_match()
widgets.glossary(log.bids)
