"""95% intervals for ratios of totals, from totals by bucket.

Auctions fall into buckets at random, the same for every mechanism, which keeps the intervals paired.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

BUCKETS = 1024
FEWEST_BUCKETS = 10
Z = 1.959963984540054

Floats = NDArray[np.float64]


class Estimate(NamedTuple):
    value: float | None = None
    low: float | None = None
    high: float | None = None

    def named(self, name: str) -> dict[str, float | None]:
        return {name: self.value, f"{name}_low": self.low, f"{name}_high": self.high}


def ratio(top: Floats, bottom: Floats) -> Estimate:
    """Σtop / Σbottom. A mean is the case where `bottom` counts auctions."""
    used = (top != 0) | (bottom != 0)
    return _around(*_linearised(top[used], bottom[used])) if bottom.sum() > 0 else Estimate()


def change_of_ratio(top: Floats, bottom: Floats, new_top: Floats, new_bottom: Floats) -> Estimate:
    if bottom.sum() <= 0 or new_bottom.sum() <= 0:
        return Estimate()
    (old, old_errors), (new, new_errors) = _linearised(top, bottom), _linearised(new_top, new_bottom)
    return _around(new - old, new_errors - old_errors)


def _linearised(top: Floats, bottom: Floats) -> tuple[float, Floats]:
    """The ratio, and each bucket's share of its error (the delta method)."""
    value = float(top.sum() / bottom.sum())
    return value, (top - value * bottom) / bottom.sum()


def _around(value: float, errors: Floats) -> Estimate:
    """Heavy-tailed bids make the normal interval too short, so each side takes the wider of two corrections to it.

    One is the Edgeworth term of the symmetric t interval; the other is Hall's (1992) transformation for skewness.
    """
    count, scale = len(errors), np.abs(errors).max(initial=0)
    if count < FEWEST_BUCKETS:
        return Estimate(value)
    if scale == 0:
        return Estimate(value, value, value)
    spread = np.sqrt(np.mean((errors / scale) ** 2)) * scale
    standard = errors / spread
    skew, kurtosis = np.mean(standard**2 * standard), np.mean((standard**2) ** 2) - 3
    edgeworth = skew**2 * (Z**4 + 2 * Z**2 - 3) / 18 - kurtosis * (Z**2 - 3) / 12 + (Z**2 + 1) / 4
    symmetric, lean = Z * (1 + max(edgeworth, 0) / count), skew / np.sqrt(count)

    def hall(quantile: float) -> float:
        return quantile if abs(lean) < 1e-6 else float(3 / lean * (np.cbrt(1 + lean * (quantile - lean / 6)) - 1))

    error = spread * count / np.sqrt(count - 1)
    return Estimate(
        value, float(value - error * max(symmetric, hall(Z))), float(value + error * max(symmetric, -hall(-Z)))
    )
