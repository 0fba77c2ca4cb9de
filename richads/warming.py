"""Fill the kernel cache from a second process, while the first compiles only what it needs next.

A process, since compiling holds the GIL. It ends when its input closes, so also if the first one is killed.
"""

import contextlib
import gc
import os
import subprocess
import sys
import threading
from collections.abc import Iterable, Iterator
from pathlib import Path

from richads.mechanisms import catalog, runner
from richads.settings import PAPERS_MECHANISM
from richads.util.files import locked, remove_scratch
from richads.util.kernel_cache import cache_root
from richads.version import build

FIRST_PAGE = (*catalog.DEFAULT_MECHANISMS, "vcg-brute-force", "fractional-opt")
_PATIENCE_SECONDS = 20
_waiting: list[subprocess.Popen[bytes]] = []
_drawn = threading.Event()


def is_warm() -> bool:
    return os.path.exists(_marker())  # noqa: PTH110, since Path.exists raises in a folder that cannot be read


def for_a_command(mechanisms: Iterable[str]) -> subprocess.Popen[bytes]:
    return _second_process(f"compile_beside_vcg({tuple(mechanisms)!r})")


@contextlib.contextmanager
def for_the_dashboard() -> Iterator[None]:
    if is_warm():
        with contextlib.suppress(OSError):
            os.utime(_marker())  # or it would be removed as unused
        yield
        return
    with _second_process("fill_cache()") as process:
        _waiting.append(process)
        yield


def first_page_is_drawn() -> None:
    with contextlib.suppress(IndexError, OSError, ValueError):  # nobody waits, or no longer
        if pipe := _waiting.pop().stdin:
            pipe.write(b".")


def _second_process(call: str) -> subprocess.Popen[bytes]:
    script = f"import sys; sys.path[:] = {sys.path!r}; import {__name__} as it; it.listen(); it.{call}"
    quiet = subprocess.DEVNULL  # what fails there fails again on first use, in sight
    command = [sys.executable, "-P", "-c", script]
    return subprocess.Popen(command, bufsize=0, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet)


def listen() -> None:
    gc.freeze()  # the libraries' objects never die
    gc.set_threshold(50_000)

    def until_the_parent_ends() -> None:
        while os.read(sys.stdin.fileno(), 1):
            _drawn.set()
        remove_scratch()
        os._exit(0)

    threading.Thread(target=until_the_parent_ends, daemon=True).start()


def fill_cache() -> None:
    with locked(cache_root() / "warming.lock", seconds=0):
        compile_beside_vcg(FIRST_PAGE)
        _drawn.wait(_PATIENCE_SECONDS)  # on a small machine, even a niced compiler slows the one that is waited for
        if hasattr(os, "nice"):
            os.nice(19)
        compile_the_rest()
        _marker().touch()


def compile_beside_vcg(mechanisms: Iterable[str]) -> None:
    """A scorecard starts with VCG, its baseline, and then finds these in the cache."""
    for mechanism in map(catalog.parse, mechanisms):
        for part, _ in mechanism.parts if mechanism.name != "vcg" else ():
            for kernels in runner.kernels_to_try(part)[:1]:
                runner.compiled(kernels)


def compile_the_rest() -> None:
    # Imported here, so that the compiling before this does not wait for Polars and DuckDB to load.
    from richads.incentives import margins
    from richads.logs.opening import named_log
    from richads.logs.slicing import Slice
    from richads.replay.scenario import Request, Scenario
    from richads.study import Study

    for mechanism in catalog.all_mechanisms():
        for kernels in runner.kernels_to_try(mechanism):
            runner.compiled(kernels)
    one_auction = Study.of(named_log("paper-examples"), Request(Scenario((PAPERS_MECHANISM,)), Slice(sample=1)), map)
    margins.loop()
    one_auction.audit()
    one_auction.equilibrium(starts=1, rounds=2)


def _marker() -> Path:
    return cache_root() / f"warm-{build()}-{sys.implementation.cache_tag}"
