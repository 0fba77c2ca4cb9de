"""Production: which mechanism reproduces what the log says happened, and where it fails to."""

import streamlit as st

from richads.analysis.calibration import fitting
from richads.formatting import counted, escaped
from richads.present import calibration_views
from richads.present.calibration_views import gap_histogram
from richads.replay import logged
from richads.study import Study
from richads.ui import filters, sidebar, what_if_controls, widgets
from richads.ui.computing import compute

study = sidebar.current()
log = study.log
widgets.heading("Production", study.scope)

if not logged.has_outcomes(log):
    with widgets.card("This log does not say what was really shown"):
        st.markdown(
            "With two more columns, richads finds the mechanism that reproduces your auctions, says how often it "
            "does, and makes it the baseline of a what-if.\n\n"
            "- `logged_position`: the ad's place, 1 at the top, and empty or 0 if not shown. True and false serve.\n"
            f"- `logged_price`: its {log.bids.price}, in the same unit as the bids.\n\n"
            "If the log has them under other names, map them on the Logs page. The sample shows what you would get."
        )
        st.page_link(widgets.page_file("logs"), label="Go to Logs", icon=":material/database:")
    st.stop()

with widgets.first_use():
    result = compute(Study.fit, study, text="Trying rules and settings…")
fit, fitted = result.value, study.with_scenario(result.value.scenario)
widgets.headline(fitting.finding(fit))
widgets.warnings(result.warnings)
overall, gaps = compute(Study.calibrate, fitted).value, compute(Study.price_gaps, fitted).value
for note in filter(None, [gaps.finding, *overall.notes]):
    st.info(escaped(note), icon=":material/info:")
if st.button("Use as the baseline", type="primary", icon=":material/alt_route:", help=what_if_controls.ABOUT_STARTING):
    what_if_controls.start_from(fit.scenario, fit.fitted)

about = "On the held-out auctions, all at the best match's settings. The sidebar's and the log's are kept, not fitted."
with widgets.card("The best match and the runners-up", about):
    widgets.table(calibration_views.matches(fit.table), fit.table, "fit")
    widgets.notes(result.notes)

if gaps.bins.height:
    about = (
        "Logged less replayed price, for the ads that both show. A fee would make a sharp peak off 0 in the first "
        "chart, and a bid increment in the second. Grey bars hold all that lies beyond."
    )
    with widgets.card("How the prices differ" + " (sampled)" * gaps.sampled, about):
        titles = ("share", "As a share of the replayed price"), ("amount", f"As an amount {log.bids.per}")
        charts = {f"Gaps between prices. {title}": gap_histogram(gaps.bins, kind, title) for kind, title in titles}
        widgets.charts(charts)

found = compute(Study.diagnose, fitted).value
if found.disagreeing:
    with widgets.card("Where they disagree most"):
        if found.slices.is_empty():
            st.caption("No slice of the auctions' own columns stands out by more than chance would explain.")
        else:
            filters.table_of_slices(log, calibration_views.slices(found.slices), found.filters, "slice")
    listed = "The" if found.auctions.height == found.disagreeing else f"The {found.auctions.height:,}"
    title = f"Not reproduced: {found.disagreeing:,} of all {counted(overall.auctions)}"
    with widgets.card(title, f"{listed} largest differences in revenue first."):
        shown = widgets.paged(found.auctions, "disagreeing", 8)
        if (row := widgets.table_with_buttons(calibration_views.auctions(shown), "Open", "auction")) is not None:
            widgets.open_auction(shown["auction_id"][row], replay=fit.scenario)
        widgets.downloads("disagreeing-auctions", lambda: found.auctions)
widgets.glossary(log.bids)
