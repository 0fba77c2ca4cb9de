"""95% intervals for ratios of totals, from totals by block (see totals.py)."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

BUCKETS = 1024
FEWEST_BUCKETS = 10
Z = 1.959963984540054
_NOTHING = 1e-9  # of a total: what rounding leaves once its only cluster is taken out

Floats = NDArray[np.float64]


class Estimate(NamedTuple):
    value: float | None = None
    low: float | None = None
    high: float | None = None

    def named(self, name: str) -> dict[str, float | None]:
        return {name: self.value, f"{name}_low": self.low, f"{name}_high": self.high}

    @classmethod
    def from_row(cls, row: dict[str, Any], name: str) -> "Estimate":
        return cls(row[name], row[f"{name}_low"], row[f"{name}_high"])

    @property
    def sign(self) -> int:
        """0 unless the whole interval lies on one side of zero."""
        return 0 if self.low is None or self.high is None else (self.low > 0) - (self.high < 0)

    def widened(self, reach: float, least: float = -math.inf) -> "Estimate":
        """By another error, which is independent and reaches so far on each side."""
        if not reach or self.value is None or self.low is None or self.high is None:
            return self
        below, above = (math.hypot(end - self.value, reach) for end in (self.low, self.high))
        return Estimate(self.value, max(self.value - below, least), self.value + above)


class Layout(NamedTuple):
    """An array of totals holds `buckets` entries, and then any by cluster."""

    buckets: int | None = None
    fewest_clusters: int = 2

    @property
    def clusters(self) -> slice:
        return slice(0) if self.buckets is None else slice(self.buckets, None)


ONLY_BUCKETS = Layout()


def ratio(top: Floats, bottom: Floats, layout: Layout = ONLY_BUCKETS) -> Estimate:
    """Σtop / Σbottom. A mean is the case where `bottom` counts auctions."""
    if bottom[: layout.buckets].sum() <= 0:
        return Estimate()
    used = (top != 0) | (bottom != 0)
    return _estimate(*_with_errors(top, bottom, layout), used, np.abs(bottom), layout)


def change_of_ratio(
    top: Floats, bottom: Floats, new_top: Floats, new_bottom: Floats, layout: Layout = ONLY_BUCKETS
) -> tuple[Estimate, Estimate]:
    """The new ratio less the old; and that as a share of the old, whose own error then counts too."""
    if bottom[: layout.buckets].sum() <= 0 or new_bottom[: layout.buckets].sum() <= 0:
        return Estimate(), Estimate()
    (old, old_errors), (new, new_errors) = _with_errors(top, bottom, layout), _with_errors(new_top, new_bottom, layout)
    used = (top != 0) | (bottom != 0) | (new_top != 0) | (new_bottom != 0)
    if np.abs(new_errors - old_errors).max() + abs(new - old) <= 1e-12 * old:  # rounding alone
        new, new_errors = old, old_errors
    change = _estimate(new - old, new_errors - old_errors, used, bottom, layout)
    if not old:
        return change, Estimate()
    errors = (new_errors - old_errors * (new / old)) / old
    # Without a cluster, the old ratio is less by that cluster's error.
    remaining = 1 - old_errors[layout.clusters] / old
    errors[layout.clusters] /= np.where(remaining > _NOTHING, remaining, 1)
    relative = _estimate((new - old) / old, errors, used, np.abs(top), layout)
    return change, relative if relative.low is None else relative._replace(low=max(relative.low, -1.0))


@functools.cache
def student(freedom: int) -> float:
    """The 97.5% point of Student's t: a bisection on its distribution function, a finite series in an angle."""
    powers = np.arange(freedom % 2, freedom - 1, 2)
    factors = np.cumprod(np.where(powers > 1, (powers - 1) / np.maximum(powers, 1), 1.0))
    low, high = 0.0, math.pi / 2
    for _ in range(50):
        angle = (low + high) / 2
        within = math.sin(angle) * float(factors @ math.cos(angle) ** powers)
        within = (angle + within) * 2 / math.pi if freedom % 2 else within
        low, high = (angle, high) if within < 0.95 else (low, angle)
    return math.sqrt(freedom) * math.tan(low)


def _with_errors(top: Floats, bottom: Floats, layout: Layout) -> tuple[float, Floats]:
    """The ratio, and each block's share of its error.

    A bucket's is by the delta method. A cluster's is by the jackknife: what the ratio loses if the cluster is left out.
    """
    divisor = bottom[: layout.buckets].sum()
    value = float(top[: layout.buckets].sum() / divisor)
    errors, remaining = (top - value * bottom) / divisor, 1 - bottom[layout.clusters] / divisor
    errors[layout.clusters] /= np.where(remaining > _NOTHING, remaining, 1)
    return value, errors


def _estimate(value: float, errors: Floats, used: NDArray[np.bool_], sizes: Floats, layout: Layout) -> Estimate:
    """On each side, the wider of the interval over auctions and Student's t over clusters."""
    alone = _around(value, errors[: layout.buckets][used[: layout.buckets]])
    together, sizes = (each[layout.clusters][used[layout.clusters]] for each in (errors, sizes))
    if alone.low is None or alone.high is None or len(together) < layout.fewest_clusters:
        return alone
    # Clusters of unequal size are worth fewer of equal size (Kish): two full days and three stray ones are two days.
    effective = 1 / np.sum((sizes / sizes.sum()) ** 2)
    reach = student(max(round(effective) - 1, 1)) * math.hypot(*together) * math.sqrt(1 - 1 / len(together))
    return Estimate(value, min(alone.low, value - reach), max(alone.high, value + reach))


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
    below, above = max(symmetric, hall(Z)), max(symmetric, -hall(-Z))
    return Estimate(value, float(value - error * below), float(value + error * above))
