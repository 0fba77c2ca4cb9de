"""Each account multiplies all its bids in the variant by one number, so that one quantity stays as in the baseline.

All move together, in rounds with shrinking steps. The rounds replay a sample that stays in memory. If that is not the
whole slice, a few more steps then stream over all of it, so memory grows with the accounts and not with the auctions.
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from richads.analysis.stats.intervals import Floats, Z
from richads.analysis.what_if.bidders import values
from richads.analysis.what_if.bidders.accounts import Accounts, Auctions, Market
from richads.analysis.what_if.bidders.advertiser_totals import Numbers, Played, play
from richads.analysis.what_if.bidders.books import Books, Task, auctions_of
from richads.analysis.what_if.bidders.reaction import Reaction
from richads.analysis.what_if.bidders.steering import Steering, Targets
from richads.analysis.what_if.bidders.values import Values
from richads.eligibility import below_reserve
from richads.util.threads import Run, in_parts

POWERS = np.linspace(0.7, 0.3, 8)  # of a round's steps: the share of the way to its target that an account goes
STEPS_A_ROUND = 2  # for targets and budgets, to one for profit
FINISHING_POWERS = 0.7, 0.5, 0.3


class Bids(NamedTuple):
    """How each account bids in the variant."""

    values: Values
    pace: Floats  # what its target or its budget makes of its values
    shading: Floats  # what seeking profit then makes of its bids; it never bids above a value

    def factors(self, auctions: Auctions) -> tuple[Floats, Floats]:
        """By row: what the bid is multiplied by, and value ÷ bid."""
        (bids, reserves), account = auctions.bids_and_reserves(auctions.variant), auctions.account
        ratios, pace = self.values.ratios(auctions), self.pace[account]
        factors = pace * np.minimum(self.shading[account], ratios)
        # It would sooner pay the floor than lose a click that is worth more.
        rises = below_reserve(bids * factors, reserves) & ~below_reserve(bids * pace * ratios, reserves)
        factors[rises] = reserves[rises] / bids[rises]
        return auctions.by_row(factors), auctions.by_row(ratios)


@dataclass(frozen=True, eq=False, kw_only=True)
class Multiplied(Reaction):
    bids: Bids

    def bids_after(self, auctions: Auctions) -> Floats:
        return super().bids_after(auctions) * self.bids.factors(auctions)[0][auctions.first_row]

    def sides(self, auctions: Auctions, baseline: Played) -> tuple[Played, Played]:
        factors, ratios = self.bids.factors(auctions)
        return baseline.valued(ratios), play(*auctions.variant, factors).valued(ratios)


def search(accounts: Accounts, targets: Targets, worth: Values, sample: Books, whole: Books, run: Run) -> Multiplied:
    market, seeks = accounts.market, worth.seeks
    truthful = market.proposal.variant.parsed[0].truthful_prices
    bids = Bids(worth, np.ones(len(seeks)), np.where(seeks & truthful, np.inf, 1))
    runs = in_parts(run, len(POWERS) + len(FINISHING_POWERS) + 1)

    def measure(steering: Steering, books: Books, run: Run) -> None:
        if steering.steers:
            steering.see(*accounts.add_up(run(functools.partial(_results, market, bids), books.tasks)))

    steering, rounds, luck = Steering(targets.scaled(whole, sample), sample, bids.pace), 0, worth.luck
    for power, run in zip(POWERS, runs, strict=False):
        before = bids
        if seeks.any() and not truthful:
            found = pl.concat(run(functools.partial(_margins, market, bids), sample.tasks))
            gap = worth.costs / (values.marginal_costs(found, seeks) * bids.shading)
            bids, luck = bids._replace(shading=bids.shading * gap**power), worth.luck - values.luck_in_costs(found)
        for _ in range(STEPS_A_ROUND):
            measure(steering, sample, run)
            if steering.is_close:
                break
            bids = bids._replace(pace=steering.step(power))
        if np.array_equal(before.pace, bids.pace) and np.array_equal(before.shading, bids.shading):
            break
        rounds += 1

    finishing = FINISHING_POWERS if whole is not sample else ()
    if finishing:
        steering = Steering(targets, whole, bids.pace, goal=steering.goal)
    measure(steering, whole, next(runs))
    for power in finishing:
        if steering.is_close:
            break
        bids, rounds = bids._replace(pace=steering.step(power)), rounds + 1
        measure(steering, whole, next(runs))

    # Their bids are off by as much as the two sides' marginal costs are, and what they spend goes with their bids.
    reach = Z * _standard_error(luck, sample) * float(whole.spend @ seeks / (whole.spend.sum() or 1))
    return Multiplied(
        errors=dict.fromkeys(("revenue", "price_per_click"), reach) if reach else {},
        market=market,
        bids=bids,
        numbers={"multiplier": bids.pace * np.minimum(bids.shading, worth.costs)},
        findings=steering.findings(),
        rounds=rounds,
        residual=steering.residual,
        unexplained=steering.shortfall,
    )


def _standard_error(luck: Floats | float, sample: Books) -> float:
    """Of a total over the sample's bidders, of whom those in one auction vary together."""
    if not np.any(luck):
        return 0.0
    firsts = [
        np.diff(auctions.auction, prepend=-1) > 0 for auctions, _ in sample.tasks if isinstance(auctions, Auctions)
    ]
    return float(np.linalg.norm(np.bincount(np.cumsum(np.concatenate(firsts)), luck)))


def _results(market: Market, bids: Bids, task: Task) -> tuple[Numbers, Floats]:
    auctions = auctions_of(market, task)
    played = play(*auctions.variant, bids.factors(auctions)[0])
    return auctions.accounts, auctions.totals(played, ("spend", "value"), auctions.weights)


def _margins(market: Market, bids: Bids, task: Task) -> pl.DataFrame:
    auctions = auctions_of(market, task)
    batch = auctions.variant.batch
    variant = auctions.variant._replace(batch=batch.changed(bid=batch.bid * bids.factors(auctions)[0]))
    return values.nudged(auctions, variant, bids.values.seeks)
