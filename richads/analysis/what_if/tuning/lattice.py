"""A search for the best point of a lattice in few trials: each axis alone, and then where a model of the rest points.

The model is a Gaussian process, as in Bayesian optimization. It takes the axes' effects as mostly adding up.
"""

from collections.abc import Callable, Collection, Iterator, Sequence

import numpy as np

from richads.analysis.stats.intervals import Floats
from richads.mechanisms.records import Array

Point = tuple[int, ...]

PROBES = 0.25, 0.7  # the shares of the way from home to each end of an axis
GUIDED_TRIALS = 6  # at most, for each axis
COST_OF_A_CHANGE = 0.003  # of revenue, so that a setting which adds nothing is left alone
_DRAWS = 3000
_REACH = 0.5  # of an axis, over which results are alike
_TOGETHER = 0.3  # the weight of what the axes do beyond the sum of their effects
_OPTIMISM = 0.5  # standard deviations
_CLIFF = 0.1  # larger changes are compressed, or they would drown the differences near the top


def most_trials(axes: int) -> int:
    return 1 + axes * (2 * len(PROBES) + GUIDED_TRIALS + 1)


def explore(
    sizes: Sequence[int], home: Point, exclusive: Collection[int], measure: Callable[[Point], Floats]
) -> dict[Point, Floats]:
    """`measure` gives a point's gain, and then its room under each limit. Of the `exclusive` axes, only one moves."""
    tried = {point: measure(point) for point in dict.fromkeys([home, *_probes(sizes, home)])}
    rng = np.random.default_rng(0)
    for _ in range(GUIDED_TRIALS * len(sizes)):
        if (point := _most_promising(np.array(sizes), home, list(exclusive), tried, rng)) is None:
            break
        tried[point] = measure(point)
    # The best without each of its changes, which shows what that one is worth.
    best = _best(tried, home)
    for axis in range(len(sizes)):
        if (point := (*best[:axis], home[axis], *best[axis + 1 :])) not in tried:
            tried[point] = measure(point)
    return tried


def _worth(results: Floats, points: Array, home: Point) -> tuple[Floats, Floats]:
    """Keys to sort by: the gain less the cost of the changes; and before that, how far the limits are broken."""
    return results[:, 0] - COST_OF_A_CHANGE * (points != home).sum(axis=1), results[:, 1:].clip(max=0).sum(axis=1)


def _best(tried: dict[Point, Floats], home: Point) -> Point:
    return list(tried)[np.lexsort(_worth(np.array(list(tried.values())), np.array(list(tried)), home))[-1]]


def _probes(sizes: Sequence[int], home: Point) -> Iterator[Point]:
    for axis, (size, place) in enumerate(zip(sizes, home, strict=True)):
        for way in -place, size - 1 - place:
            for share in PROBES:
                step = int(np.sign(way) * np.ceil(share * abs(way)))
                yield *home[:axis], place + step, *home[axis + 1 :]


def _most_promising(
    sizes: Array, home: Point, exclusive: list[int], tried: dict[Point, Floats], rng: np.random.Generator
) -> Point | None:
    """Nothing, once no other point is expected to beat the best."""
    points, results = np.array(list(tried)), np.array(list(tried.values()))
    best = list(tried).index(_best(tried, home))

    # Each coordinate is the best point's, near it, home's, or anywhere.
    shape = _DRAWS, len(sizes)
    near, anywhere = points[best] + rng.integers(-2, 3, shape), rng.integers(0, sizes, shape)
    options = np.choose(rng.integers(0, 4, shape), [points[best], near, home, anywhere]).clip(0, sizes - 1)
    options = np.unique(options[(options != home)[:, exclusive].sum(axis=1) <= 1], axis=0)
    options = options[[tuple(each) not in tried for each in options.tolist()]]
    if not len(options):
        return None

    mean, deviation = _predict(points / sizes, np.arcsinh(results / _CLIFF), options / sizes)
    hoped = _CLIFF * np.sinh(mean + _OPTIMISM * deviation * (np.arange(results.shape[1]) == 0))
    (worth, broken), (hoped_worth, shortfall) = _worth(results, points, home), _worth(hoped, options, home)
    choice = np.lexsort((hoped_worth, shortfall))[-1]
    if not broken[best] and (shortfall[choice] < 0 or hoped_worth[choice] < worth[best]):
        return None
    return tuple(options[choice].tolist())


def _predict(known: Floats, results: Floats, wanted: Floats) -> tuple[Floats, Floats]:
    """The mean and the standard deviation, by [wanted, result]."""

    def likeness(some: Floats, others: Floats) -> Floats:
        distance = np.sqrt(3) * np.abs(some[:, None] - others) / _REACH
        by_axis = (1 + distance) * np.exp(-distance)  # Matérn's, of order 3/2
        return by_axis.mean(axis=2) + _TOGETHER * by_axis.prod(axis=2)

    inverse = np.linalg.inv(likeness(known, known) + 1e-5 * np.eye(len(known)))
    between, centre = likeness(wanted, known), results.mean(axis=0)
    weights = inverse @ (results - centre)
    variance = ((results - centre) * weights).mean(axis=0)
    unknown = (1 + _TOGETHER - (between @ inverse * between).sum(axis=1)).clip(0)
    return centre + between @ weights, np.sqrt(unknown[:, None] * variance.clip(0))
