import json
import statistics
import time
from collections.abc import Callable, Mapping
from pathlib import Path

Row = tuple[str, str, str, str]  # figure, measured, peer, ratio


def median_seconds(action: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        action()
        times.append(time.perf_counter() - began)
    return statistics.median(times)


def what_if_file(scratch: Path, baseline: Mapping[str, object], variant: Mapping[str, object]) -> Path:
    document = {"format": "richads-scenario", "version": 1, "baseline": baseline, "scenario": variant}
    (file := scratch / "what-if.json").write_text(json.dumps(document))
    return file
