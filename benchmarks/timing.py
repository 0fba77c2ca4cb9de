import statistics
import time
from collections.abc import Callable

Row = tuple[str, str, str, str]  # figure, measured, peer, ratio


def median_seconds(action: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        action()
        times.append(time.perf_counter() - began)
    return statistics.median(times)
