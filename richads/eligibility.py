"""The limits of an auction, and which ads they let take part. The intake, the kernels and the analyses all ask here.

The tests take numbers or arrays, and mechanisms/records.py compiles them into the kernels.
"""

import math
from typing import Any

MAX_ADS_PER_AUCTION = 10_000
NO_CAP = MAX_ADS_PER_AUCTION  # a cap that no auction can reach
NO_LIMIT = math.inf  # on space
MAX_POSITIONS = 10
TOLERANCE = 1e-12  # so that 0.1 + 0.2 fits in 0.3


def too_large(space: Any, limit: Any) -> Any:
    return space > limit * (1 + TOLERANCE)


def below_reserve(bid: Any, reserve: Any) -> Any:
    return reserve > bid * (1 + TOLERANCE)


def worthless(bid: Any, ctr: Any) -> Any:
    return bid * ctr <= 0


def left_out(bid: Any, ctr: Any, space: Any, limit: Any, reserve: Any) -> Any:
    """Whether an ad takes no part in its auction."""
    return too_large(space, limit) | worthless(bid, ctr) | below_reserve(bid, reserve)


def why_left_out(bid: float, ctr: float, space: float, limit: float, reserve: float) -> str:
    """Empty if it takes part."""
    if worthless(bid, ctr):
        return "It has no value."
    if too_large(space, limit):
        return "It is larger than the space limit."
    return "Its bid is below its floor." if below_reserve(bid, reserve) else ""
