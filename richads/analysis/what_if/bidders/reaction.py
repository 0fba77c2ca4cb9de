"""What every model of advertisers gives a forecast: both sides of an auction, as they would then bid."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from richads.analysis.stats.intervals import Floats
from richads.analysis.what_if.bidders.advertiser_totals import Played, play, welfare_and_revenue
from richads.replay.engine import Replay
from richads.replay.scenario import Proposal
from richads.replay.selection import Piece

CONVERGED = 0.02  # the largest residual that counts as converged


@dataclass(frozen=True, eq=False, kw_only=True)  # so that it can be part of a key in the cache
class Reaction:
    """Worked out for one what-if. Here bids stay as logged; multipliers.py and profit.py have the others."""

    rounds: int = 0
    residual: float = 0.0  # how far advertisers are from their targets, on average by baseline spend
    least_change: float = 0.0  # a relative change must exceed this to be significant
    errors: Mapping[str, float] = field(default_factory=dict)  # by metric: the 95% reach of the model's estimates
    has_figures: bool = True  # or else the warnings say why not
    limited_share: float | None = None  # of the baseline's spend, under budgets
    value_curve: pl.DataFrame | None = None  # where values are inferred: as `Values.curve`
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def converged(self) -> bool:
        return self.residual <= CONVERGED

    def sides(self, baseline: Replay, variant: Replay) -> tuple[Played, Played]:
        return play(baseline), play(variant)

    def by_advertiser(self, names: pl.Series) -> pl.Series:
        """The one number that the model has for each, under the name of its column."""
        return pl.Series("multiplier", np.ones(len(names)))

    def welfare_and_revenue(self, proposal: Proposal, piece: Piece) -> tuple[Replay, list[Floats]]:
        """The baseline's replay, and those two amounts of each side by auction."""
        baseline = Replay(piece, proposal.baseline)
        return baseline, [side.amounts[:2] for side in self.sides(baseline, Replay(piece, proposal.variant))]


class _AsLogged(Reaction):
    def welfare_and_revenue(self, proposal: Proposal, piece: Piece) -> tuple[Replay, list[Floats]]:
        """These need no row's own payment, and the cache may have them."""
        replays = Replay(piece, proposal.baseline), Replay(piece, proposal.variant)
        return replays[0], [welfare_and_revenue(each) for each in replays]


NOBODY = _AsLogged()
