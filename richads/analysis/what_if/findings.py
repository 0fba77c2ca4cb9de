"""What a what-if finds beside its figures. Each carries its numbers, and wording/sentences.py has its words."""

# Subclasses inherit `frozen`, which mypy does not know.
# mypy: disable-error-code="misc"

import enum
from typing import Literal

import msgspec

from richads.analysis.calibration.fitting import Changed
from richads.mechanisms.catalog import Mechanism
from richads.replay.scenario import Advertisers, Edit, Scenario


class Obstacle(enum.Enum):
    """Why a verdict is withheld."""

    TOO_FEW = enum.auto()
    NO_VALUES = enum.auto()
    NOT_PRODUCTION = enum.auto()
    EQUAL_FITS = enum.auto()
    LACKS_BIDS = enum.auto()
    LACKS_RESERVE = enum.auto()
    OUTLIERS = enum.auto()


class Finding(msgspec.Struct, frozen=True):
    """Not a dataclass, since making so many of those would slow every command's start."""


class Doubt(Finding):
    """Why the figures may be wrong: a warning."""


class Caveat(Finding):
    """A note that could change the decision."""


class Background(Finding):
    """How the figures were made."""


# How advertisers bid.


class Model(Background):
    pass


class StrategiesFrom(Caveat):
    """A column that nobody named."""

    column: str


class StrategiesRead(Background):
    values: tuple[tuple[str, str], ...]  # each with its strategy


class OnlySomeReact(Caveat):
    matching: int
    advertisers: int
    who: Advertisers


class Pooled(Background):
    advertisers: int
    fewest_wins: int


class Search(Finding):
    reaction: str
    rounds: int
    residual: float


class Converged(Search, Background):
    pass


class NotConverged(Search, Doubt):
    pass


class ValuesInferred(Background):
    median_ratio: float
    sampled: int  # the auctions that were used, if not all were
    segments: int  # with estimates of their own
    columns: tuple[str, ...]  # that make those


class TruthfulEquivalent(Background):
    """The variant is replayed at truthful prices, on values that first prices revealed."""

    mechanism: Mechanism


class NotRevealed(Doubt):
    why: Literal["few changes", "ties", "implausible"]
    amount: float  # the changes, the share of them that tie, or the median winner's value ÷ bid
    auctions: int


class FewSeekProfit(Background):
    """Too few for their values to be inferred, or to matter."""

    share: float  # of the baseline's spend


class BidsAtTheReserve(Doubt):
    share: float  # of the baseline's spend


class Budgets(Background):
    column: str
    day: str  # the column of dates, if there is one
    days: int
    constrained: float  # the share of the baseline's spend


class NoBudgetBinds(Doubt):
    column: str
    weighted: bool


class BeyondBudgets(Doubt):
    column: str
    share: float  # of the baseline's spend


class UnusedBudget(Caveat):
    column: str


# The two sides.


class FewAuctions(Caveat):
    pass


class Untruthful(Background):
    side: str
    truthfulness: str


class IdleEdit(Caveat):
    edit: Edit


class ScaledBids(Caveat):
    pass


class BeyondWorkBudget(Caveat):
    auctions: int


class HeldOut(Caveat):
    auctions: int


class Limit(Finding):
    """That the change was tuned under, and the most that a long-run forecast loses."""

    metric: str
    limit: float
    reaction: str
    loss: float


class WithinLimit(Limit, Caveat):
    pass


class BeyondLimit(Limit, Doubt):
    pass


class EmptyPages(Doubt):
    side: str
    share: float


class Outliers(Doubt):
    """Auctions that each make much of the revenue."""

    auctions: tuple[tuple[str, str, float], ...]  # each one's id, and its highest bidder and bid
    share: float  # together
    where: str  # the filter that leaves them out


# The log, and production.


class Match(Finding):
    """Of the baseline with production."""

    same_ads: float
    same_prices: float | None
    revenue_ratio: float | None
    fee: float


class GoodMatch(Match, Background):
    pass


class PoorMatch(Match, Doubt):
    pass


class WorseWhereChanged(Match, Caveat):
    """Among the auctions whose reserve changes."""


class PoorWhereChanged(Match, Doubt):
    pass


class ProductionChanged(Caveat):
    changed: Changed


class EqualFits(Doubt):
    """Today's auction could be either, and the change's effect on day one differs between them."""

    fits: tuple[Scenario, Scenario]  # the one that is used first
    difference: str  # of the other
    metric: str
    changes: tuple[float, float]


class InvalidOutcomes(Doubt):
    cause: str


class Gap(Doubt):
    """In the log's bids."""

    at_stake: float  # roughly, as a share of revenue
    share: float  # of the traffic


class LacksBids(Gap):
    setting: str  # that the variant loosens
    tightened: float  # the share of the traffic in which it does the opposite
    auctions: int  # in which it is loosened
    cut_into: int  # those of them that do have such bids
    segments: tuple[str, ...]  # that hold those auctions, if a few do
    from_reserve: float | None  # or else the lowest reserve among them, if that sets them apart


class LacksReserve(Gap):
    lowest: float  # of the levels at which the bids are cut off
    levels: int


class UnreadFloor(Doubt):
    column: str
