"""The limits of an auction, and which ads they let take part. The intake, the kernels and the analyses all ask here."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

MAX_ADS_PER_AUCTION = 10_000


_TOLERANCE = 1e-12  # so that 0.1 + 0.2 fits in 0.3, as in the kernels


def limit_binds(
    start: NDArray[Any], advertiser: NDArray[Any], space: NDArray[Any], limit: NDArray[Any]
) -> NDArray[np.bool_]:
    """Auction k has the rows start[k]:start[k + 1], sorted by advertiser and then by space."""
    is_largest = np.diff(advertiser, append=-1) != 0
    is_largest[start[1:] - 1] = True
    return np.add.reduceat(space * is_largest, start[:-1]) > limit * (1 + _TOLERANCE)


NO_CAP = MAX_ADS_PER_AUCTION  # a cap that no auction can reach
MAX_POSITIONS = 10
