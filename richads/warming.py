"""Fill the kernel cache in a second process, while the dashboard compiles only what its first page needs."""

import contextlib
import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from pathlib import Path

from richads.logs.opening import named_log
from richads.logs.slicing import Slice
from richads.mechanisms import catalog, runner
from richads.replay.scenario import Request, Scenario
from richads.settings import PAPERS_MECHANISM
from richads.study import Study
from richads.util.compiling import cache_root
from richads.util.files import locked, remove_scratch
from richads.util.threads import on_threads
from richads.version import build

_PATIENCE_SECONDS = 45
_waiting: list[subprocess.Popen[bytes]] = []


def is_warm() -> bool:
    return os.path.exists(_marker())  # noqa: PTH110, since Path.exists raises in a folder that cannot be read


@contextlib.contextmanager
def in_background() -> Iterator[None]:
    """A process, since compiling holds the GIL. It ends when its input closes, so also if this process is killed."""
    if is_warm():
        with contextlib.suppress(OSError):
            os.utime(_marker())  # or it would be removed as unused
        yield
        return
    script = f"import sys; sys.path[:] = {sys.path!r}; import {__name__} as it; it.fill_cache()"
    quiet = subprocess.DEVNULL  # what fails there fails again on first use, in sight
    command = [sys.executable, "-P", "-c", script]
    with subprocess.Popen(command, bufsize=0, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet) as process:
        _waiting.append(process)
        yield


def first_page_is_drawn() -> None:
    with contextlib.suppress(IndexError, OSError, ValueError):  # nobody waits, or no longer
        if pipe := _waiting.pop().stdin:
            pipe.write(b".")


def fill_cache() -> None:
    drawn = threading.Event()

    def end_with_parent() -> None:
        while os.read(sys.stdin.fileno(), 1):
            drawn.set()
        remove_scratch()
        os._exit(0)

    threading.Thread(target=end_with_parent, daemon=True).start()
    with locked(cache_root() / "warming.lock", seconds=0):
        compile_first_page()
        drawn.wait(_PATIENCE_SECONDS)  # on a small machine, even a niced compiler slows the one that is waited for
        if hasattr(os, "nice"):
            os.nice(19)
        compile_the_rest()
        _marker().touch()


def compile_first_page() -> None:
    """The dashboard starts with VCG, which takes longest, and then finds these in the cache."""
    for name in *catalog.DEFAULT_MECHANISMS, "vcg-brute-force", "fractional-opt":
        for part, _ in catalog.parse(name).parts if name != "vcg" else ():
            runner.kernels_of(part)


def compile_the_rest() -> None:
    runner.warm_up()
    request = Request(Scenario((PAPERS_MECHANISM,)), Slice(sample=1))
    one_auction = Study.of(named_log("paper-examples"), request, on_threads())
    one_auction.audit()
    one_auction.equilibrium(starts=1, rounds=2)


def _marker() -> Path:
    return cache_root() / f"warm-{build()}-{sys.implementation.cache_tag}"
