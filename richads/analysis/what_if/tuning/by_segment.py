"""What a proposal brings in each segment of the held-out half, and what its segments add to one floor for all."""

import numpy as np
import polars as pl

from richads.analysis.metrics import paid_for
from richads.analysis.stats import intervals
from richads.analysis.stats.intervals import Estimate, Floats
from richads.analysis.stats.totals import blocks_of, layout_of
from richads.analysis.what_if.bidders.accounts import Market, accounts_of
from richads.analysis.what_if.bidders.advertiser_totals import play, solved_by_all
from richads.analysis.what_if.bidders.reaction import Reaction
from richads.analysis.what_if.bidders.strategies import Strategies
from richads.analysis.what_if.tuning.floor_tables import FEWEST_AUCTIONS, Rows, relative
from richads.analysis.what_if.tuning.reserve_curves import CLICKS, REVENUE, Segments
from richads.mechanisms.records import Array
from richads.replay.engine import Replay
from richads.replay.scenario import Proposal
from richads.replay.selection import Piece, Selection
from richads.reserves import segment_name
from richads.util.threads import Run

TOO_SMALL, NO_CLEAR_GAIN, OVER_THE_LIMIT = "too few auctions", "no clear gain", "over the limit"

Forecast = tuple[Proposal, Reaction]


def totals(half: Selection, forecast: Forecast, found: Segments, run: Run) -> Floats:
    """[side, REVENUE or CLICKS, segment], which add up to the forecast."""
    proposal, how = forecast
    return half.total(run, _totals, how.market or accounts_of(half, proposal, Strategies(), run).market, how, found)


def _totals(market: Market, how: Reaction, found: Segments, piece: Piece) -> Floats:
    auctions, sums = market.auctions_in(piece), []
    sides = how.sides(auctions, play(*auctions.baseline))
    weights = auctions.weights * solved_by_all([side.amounts for side in sides])
    for side, scenario in zip(sides, (market.proposal.baseline, market.proposal.variant), strict=True):
        places, amounts = found.places_in(Replay(piece, scenario))[side.wins.row], ("spend", paid_for(piece.part.bids))
        sums.append([side.wins.totals(each, weights, places, len(found.cells)) for each in amounts])
    return np.array(sums)


def frame(found: Segments, rows: Rows, held_back: Array, sides: Floats) -> pl.DataFrame:
    """`held_back` marks the segments that would change but for a limit."""
    present, change = sides[0], sides[1] - sides[0]
    actions = np.array([row.action if row else "" for row in rows])
    amounts = np.array([row.amount if row else np.nan for row in rows])
    too_few = (found.auctions.sum() < FEWEST_AUCTIONS) | (found.auctions < FEWEST_AUCTIONS / 10)
    why_kept = np.select([actions != "", held_back > 0, too_few], ["", OVER_THE_LIMIT, TOO_SMALL], NO_CLEAR_GAIN)
    columns = {
        "segment": [segment_name(cells) or "all" for cells in found.cells],
        "auctions": found.auctions,
        "share": found.weight / found.weight.sum(),
        "today_low": found.lowest,
        "today_high": found.highest,
        "proposed": np.where(actions == "factor", np.nan, amounts),
        "at_least": actions == "at_least",
        "factor": np.where(actions == "factor", amounts, np.nan),
        "kept": pl.Series(why_kept).replace("", None),
        "revenue_change": relative(change[REVENUE], present[REVENUE]),
        "clicks_change": relative(change[CLICKS], present[CLICKS]),
        "contribution": relative(change[REVENUE], present[REVENUE].sum()),
    }
    return pl.DataFrame(columns, nan_to_null=True)


def gain_over(half: Selection, other: Forecast, forecast: Forecast, run: Run) -> Estimate:
    """The relative change in revenue from the one's variant to the other's."""
    (weight, _, before), (_, _, after) = half.total(run, _welfare_and_revenue, (other, forecast))
    gain = intervals.change_of_ratio(before, weight, after, weight, layout_of(half.weighting))[1]
    return gain.widened(forecast[1].errors.get("revenue", 0), least=-1.0)  # as for a slice, the error of the whole


def _welfare_and_revenue(forecasts: tuple[Forecast, Forecast], piece: Piece) -> Floats:
    sides = [how.welfare_and_revenue(proposal, piece)[1] for proposal, how in forecasts]
    return blocks_of(Replay(piece, forecasts[0][0].baseline)).by_side(sides, solved_by_all(sides))
