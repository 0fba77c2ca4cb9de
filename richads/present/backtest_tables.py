"""The display tables of a backtest: what happened beside each forecast, in outcomes and in bids."""

from richads.analysis.metrics import METRICS
from richads.analysis.stats.intervals import Estimate
from richads.analysis.what_if.backtest.closest import Backtest
from richads.formatting import count, percent
from richads.logs.model import BidUnit
from richads.present.table import Cell, Column, Scale, Table, label, signed_span
from richads.settings import REACTIONS, STRATEGIES

_SHOWN = "revenue", "clicks", "price_per_click"
ABOUT_BIDS = (
    "Each advertiser that bids in both slices is compared with itself. Other auctions, or a new mix of them, also move "
    "the actual figure."
)


def outcomes(found: Backtest, bids: BidUnit) -> Table:
    rows = []
    for name in _SHOWN:
        changes = [found.happened(name), *(each.finite_range(name) for each in found.forecasts.values())]
        rows.append([Cell(bids.say(METRICS[name].label), "" if METRICS[name].of else "per auction"), *_cells(changes)])
    return Table([label("Change in"), *_columns(found)], rows)


def bid_moves(found: Backtest) -> Table:
    rows = []
    for row in found.bids.to_dicts():
        changes = [Estimate.from_row(row, "actual"), *(Estimate(row[name]) for name in found.forecasts)]
        who = Cell(STRATEGIES.get(row["strategy"], "All advertisers"), f"{count(row['advertisers'])} in both slices")
        rows.append([who, *_cells(changes)])
    return Table([label("Change in the bids of"), *_columns(found)], rows)


def _columns(found: Backtest) -> list[Column]:
    closest = found.closest if found.change != "none" and found.ran_the_change else ""
    forecasts = (
        Column(REACTIONS[name], group="Forecast", detail="closest" * (name == closest)) for name in found.forecasts
    )
    return [Column("Actual", "With its 95% confidence interval."), *forecasts]


def _cells(changes: list[Estimate]) -> list[Cell]:
    """On one scale. They are neither good nor bad here, only near or far."""
    scale = Scale.around_zero(end for each in changes for end in each)
    return [
        Cell(percent(each.value, signed=True), signed_span(each), bar=scale.interval(each, 0 if place else None))
        for place, each in enumerate(changes)
    ]
