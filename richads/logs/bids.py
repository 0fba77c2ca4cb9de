"""What a bid pays for: a click, an impression, or a thousand of them. Its scale, and the words for it."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class BidUnit:
    per_impression: bool
    scale: float  # what a bid of 1 pays for one click or impression
    per: str  # as in "bid per click"
    price: str  # as in "the least price per click"

    @property
    def events(self) -> str:
        return "impressions" if self.per_impression else "clicks"

    def say(self, text: str) -> str:
        """A sentence that was written for bids per click, in this unit's words."""
        if not self.per_impression:
            return text
        words = {
            "price per click": self.price,
            "Price per click": self.price[0].upper() + self.price[1:],
            "per click": self.per,
            "bid × ctr": "the bid for one impression",
            "a click": "an impression",
            "clicks": "impressions",
            "Clicks": "Impressions",
            "click": "impression",
        }
        return re.sub(rf"\b(?:{'|'.join(words)})\b", lambda found: words[found[0]], text)

    def as_clicks(self, own: Floats, first: NDArray[np.bool_]) -> tuple[Floats, Floats]:
        """Ads' own bids for an impression, as the paper's bid and ctr: the advertiser's highest, and each one's share.

        `first` marks each advertiser's first row. The share carries the scale, so bid × ctr is money.
        """
        starts = np.flatnonzero(first)
        highest = np.repeat(np.maximum.reduceat(own, starts), np.diff(starts, append=len(own)))
        return highest, np.divide(own, highest, out=np.zeros(len(own)), where=highest > 0) * self.scale


BID_UNITS = {
    "click": BidUnit(False, 1.0, "per click", "price per click"),
    "cpm": BidUnit(True, 0.001, "(CPM)", "CPM"),
    "impression": BidUnit(True, 1.0, "per impression", "price per impression"),
}
PER_CLICK = BID_UNITS["click"]
