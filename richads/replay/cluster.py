"""Run the same tasks on Dask distributed."""

import contextlib
import functools
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from richads.errors import RichadsError
from richads.replay.workers import in_order
from richads.tasks import Run

CONNECT_SECONDS = 15


@contextlib.contextmanager
def on_cluster(address: str, scratch: Path | None) -> Iterator[Run]:
    """Dask repeats the tasks of a worker that dies. Each result is taken once, so nothing is lost or counted twice."""
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise RichadsError("--scheduler needs Dask: install richads with its extra, as richads[dask].") from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise RichadsError(f"Cannot reach the scheduler at {address}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=CONNECT_SECONDS)
        except TimeoutError:
            raise RichadsError(f"The scheduler at {address} has no workers.") from None
        _check_shared(client, scratch)
        try:
            yield functools.partial(
                in_order, functools.partial(client.submit, pure=False), 4 * sum(client.nthreads().values())
            )
        except KilledWorker as error:
            raise RichadsError(f"The scheduler's workers kept dying on one task: {error}") from None


def _check_shared(client: Any, scratch: Path | None) -> None:
    try:
        marker = tempfile.TemporaryDirectory(dir=scratch and scratch.absolute())
    except OSError as error:
        raise RichadsError(f"Cannot write in the --scratch folder {scratch}: {error.strerror}.") from None
    with marker as path:
        if not all(client.run(Path.exists, Path(path), on_error="ignore").values()):
            raise RichadsError("Some workers cannot see the temporary folder. Name one that all share, with --scratch.")
