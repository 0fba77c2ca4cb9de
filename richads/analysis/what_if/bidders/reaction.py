"""What a model of advertisers gives a forecast: both sides of an auction, as they would then bid."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import polars as pl

from richads.analysis.stats.intervals import Floats
from richads.analysis.what_if.bidders.accounts import Auctions, Market
from richads.analysis.what_if.bidders.advertiser_totals import Played, play, welfare_and_revenue
from richads.analysis.what_if.findings import Finding
from richads.mechanisms.records import Array
from richads.replay.engine import Replay
from richads.replay.scenario import Proposal
from richads.replay.selection import Piece

CONVERGED = 0.02  # the largest residual that counts as converged


@dataclass(frozen=True, eq=False, kw_only=True)  # so that it can be part of a key in the cache
class Reaction:
    """Worked out for one what-if. Here bids stay as logged; multipliers.py and first_prices.py have the others."""

    market: Market | None = None  # None if nobody adapts
    has_figures: bool = True  # or else the findings say why not
    knows_bids: bool = True  # or else it goes straight from values to prices
    findings: tuple[Finding, ...] = ()
    numbers: Mapping[str, Floats] = field(default_factory=dict)  # by account: its multiplier, and its value_ratio
    constrained: Array | None = None  # by account, under budgets
    limited_share: float | None = None  # their share of the baseline's spend
    value_curve: pl.DataFrame | None = None  # where values are inferred: as `Inference.curve`
    rounds: int = 0
    residual: float = 0.0  # how far advertisers are from their targets, on average by baseline spend
    # What the model's error grows with.
    thin_share: float = 0.0  # of the spend that adapts, that of accounts with too few wins to measure
    rough_share: float = 0.0  # of the same, that of accounts which the model describes poorly
    changes: int = 0  # of clicks, from which values were inferred
    unexplained: float = 0.0  # the share of revenue by which the search fell short, or that hides its values
    errors: Mapping[str, float] = field(default_factory=dict)  # by metric: the 95% reach of the model's estimates

    @property
    def converged(self) -> bool:
        return self.residual <= CONVERGED

    def bids_after(self, auctions: Auctions) -> Floats:
        """By bidder, in the variant."""
        return auctions.bids_and_reserves(auctions.variant)[0]

    def sides(self, auctions: Auctions, baseline: Played) -> tuple[Played, Played]:
        """`baseline` is on the logged bids."""
        return baseline, play(*auctions.variant)

    def welfare_and_revenue(self, proposal: Proposal, piece: Piece) -> list[Floats]:
        """Of each side, by auction."""
        if not self.market:  # these need no row's own payment, and the cache may have them
            return [welfare_and_revenue(Replay(piece, each)) for each in (proposal.baseline, proposal.variant)]
        auctions = self.market.auctions_in(piece)
        return [side.amounts[:2] for side in self.sides(auctions, play(*auctions.baseline))]


NOBODY = Reaction()
