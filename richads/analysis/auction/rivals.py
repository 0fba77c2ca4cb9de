"""Who or what set each winner's price, found by running the auction just above and just below it."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from richads.formatting import listed
from richads.mechanisms import runner
from richads.mechanisms.catalog import Mechanism
from richads.mechanisms.runner import Outcomes
from richads.replay.single_auction import SingleAuction

FLOOR, MIN_SCORE, NOBODY = "its floor", "the minimum score", "no rival"
_NUDGE = 1e-9
_MOST_STEPS = 8  # of a Myerson price


def price_set_by(auction: SingleAuction, part: Mechanism, winner: str) -> str:
    """Rivals by name, or words such as FLOOR. Empty where no one rival does, as with core prices."""
    if part.payment == "first":
        return "its bid"
    if part.payment:
        return listed(dict.fromkeys(_at_each_step(auction, part, winner)))
    return _displaced(auction, part, winner) if part.truthful_prices else ""


def _run(auction: SingleAuction, part: Mechanism, winner: str, bid: float) -> Outcomes:
    bids = auction.batch.bid.copy()
    bids[auction.rows_of(winner)] = bid
    return runner.run(auction.batch.changed(bid=bids, increment=0.0), part, payments=True)


def _page(outcomes: Outcomes) -> list[int]:
    """Its rows, from the top."""
    rows = np.flatnonzero(~np.isnan(outcomes.row_place))
    return rows[np.argsort(outcomes.row_place[rows])].tolist()


def _at_each_step(auction: SingleAuction, part: Mechanism, winner: str) -> Iterator[str]:
    """A Myerson price has a step wherever the paper's GSP would have its price; the others have just one."""
    is_myerson, own, bid = part.payment == "myerson", auction.rows_of(winner), auction.bid_of(winner)
    for _ in range(_MOST_STEPS if is_myerson else 1):
        outcomes = _run(auction, replace(part, payment="gsp") if is_myerson else part, winner, bid)
        if not (shown := [row for row in _page(outcomes) if row in own]):
            return
        price = float(outcomes.payment[shown[0]] / outcomes.row_clicks[shown[0]])
        yield _cause(auction, part, winner, price, bid)
        bid = price * (1 - _NUDGE)


def _cause(auction: SingleAuction, part: Mechanism, winner: str, price: float, bid: float) -> str:
    batch, own = auction.batch, auction.rows_of(winner)
    if not price:
        return NOBODY
    lowest_bids = batch.lowest_bids(part.rule)
    for row in own:
        if math.isclose(lowest_bids[row], price):
            return MIN_SCORE if batch.floors(part.rule)[row] > batch.reserve[row] else FLOOR
    above, below = (_page(_run(auction, part, winner, min(price * (1 + each), bid))) for each in (_NUDGE, -_NUDGE))
    ads = list(dict.fromkeys(row for row in (*above, *below) if row in own))
    if part.rule.takes_score and len(ads) > 1 and math.isclose(*auction.reported(winner, price).batch.scores[ads]):
        return f"its own ad “{auction.ads['ad_id'][ads[1]]}”"
    moved = (row for place, row in enumerate(below) if row not in own and row not in above[place : place + 1])
    return next((auction.ads["advertiser_id"][row] for row in moved), "")


def _displaced(auction: SingleAuction, part: Mechanism, winner: str) -> str:
    """Under VCG: those who would get more without it."""
    sides = (np.nan_to_num(_run(auction, part, winner, bid).row_clicks) for bid in (auction.bid_of(winner), 0))
    clicks = auction.ads.select("advertiser_id").with_columns(gain=-np.subtract(*sides))
    gains = clicks.group_by("advertiser_id", maintain_order=True).sum()
    names = [name for name, gain in gains.rows() if gain > _NUDGE * auction.batch.ctr.max()]
    if names:
        return listed(names)
    return FLOOR if auction.batch.reserve[auction.rows_of(winner)].any() else NOBODY
