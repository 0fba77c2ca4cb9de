"""Run the same tasks on Dask distributed."""

import contextlib
import functools
import logging
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from richads.errors import RichadsError
from richads.util.files import TemporaryFolder
from richads.util.threads import Run, in_order
from richads.version import build

CONNECT_SECONDS = 15
WORKERLESS_SECONDS = 60  # time for a lost worker to be replaced
_POLL_SECONDS = 1
_LOG = logging.getLogger("richads")
_REMEDY = "Install the same richads on the scheduler and on every worker, and restart them."


@contextlib.contextmanager
def on_cluster(address: str, scratch: Path | None) -> Iterator[Run]:
    """Dask repeats the tasks of a worker that dies. Each result is taken once, so nothing is lost or counted twice."""
    try:
        from distributed import Client
    except ImportError:
        raise RichadsError("--scheduler needs Dask: install richads with its extra, as richads[dask].") from None
    with _quiet_dask():
        try:
            client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise RichadsError(f"Cannot reach the scheduler at {address}: {error}") from None
        with client:
            cluster = _Cluster(client, address)
            with cluster.explaining():
                ahead = 4 * cluster.check(scratch)
            yield functools.partial(in_order, functools.partial(_Task, cluster), ahead)


class _Cluster:
    def __init__(self, client: Any, address: str) -> None:
        self.client, self.address = client, address

    def check(self, scratch: Path | None) -> int:
        """Returns the number of threads."""
        try:
            self.client.wait_for_workers(1, timeout=CONNECT_SECONDS)
        except TimeoutError:
            raise RichadsError(f"The scheduler at {self.address} has no workers.") from None
        self._check_builds()
        try:
            marker = TemporaryFolder(scratch and scratch.absolute())
        except RichadsError as error:
            raise RichadsError(f"{error} --scratch sets that folder.") from None
        with marker as path:
            if not all(self.client.run(Path.exists, Path(path), on_error="ignore").values()):
                raise RichadsError(
                    "Some workers cannot see the temporary folder. Use --scratch to name a folder that all of them "
                    "share."
                )
        return sum(self.client.nthreads().values())

    def _check_builds(self) -> None:
        """Dask's own check does not cover richads, and its scheduler unpickles tasks too."""

        def installed() -> str:  # nested, so that it travels whole to a machine without richads
            try:
                from richads import version
            except ImportError:
                return "no richads"
            return f"richads {version.build()}"

        found = {"The scheduler": self.client.run_on_scheduler(installed)}
        found |= {f"The worker {name}": each for name, each in self.client.run(installed, on_error="ignore").items()}
        for who, each in found.items():
            if each != f"richads {build()}":
                raise RichadsError(f"{who} has {each}, and this is richads {build()}. {_REMEDY}")

    def wait_for(self, future: Any) -> Any:
        alone_since = None
        while True:
            with contextlib.suppress(TimeoutError):
                future.exception(timeout=_POLL_SECONDS)
                break
            if self.client.status != "running":
                raise ConnectionError
            if self.client.nthreads():
                alone_since = None
            elif alone_since is None:
                alone_since = time.monotonic()
                _LOG.warning("The scheduler has no workers left. Waiting %s seconds for one.", WORKERLESS_SECONDS)
            elif time.monotonic() - alone_since > WORKERLESS_SECONDS:
                raise RichadsError(f"The scheduler at {self.address} has no workers left.")
        return future.result()  # out here, since the task's own error may be a TimeoutError

    @contextlib.contextmanager
    def explaining(self) -> Iterator[None]:
        from distributed import KilledWorker

        try:
            yield
        except RichadsError:
            raise
        except KilledWorker as error:
            raise RichadsError(f"The scheduler's workers kept dying on one task: {error}") from None
        except Exception:
            if not self._reachable():
                raise RichadsError(f"Lost the scheduler at {self.address} before the work was done.") from None
            self._check_builds()  # a worker that joined later may not even be able to unpickle its task
            raise

    def _reachable(self) -> bool:
        with contextlib.suppress(Exception):
            return self.client.status == "running" and self.client.nthreads() is not None
        return False


class _Task:
    """A future that gives a result or a clear error, and never waits in silence for what cannot come."""

    def __init__(self, cluster: _Cluster, function: Callable[[Any], Any], task: Any) -> None:
        self.cluster = cluster
        with cluster.explaining():
            self.future = cluster.client.submit(functools.partial(_on_worker, build(), function), task, pure=False)

    def result(self) -> Any:
        with self.cluster.explaining():
            return self.cluster.wait_for(self.future)

    def cancel(self) -> None:
        self.future.release()  # unlike Dask's `cancel`, this does not wait for an answer


def _on_worker(wanted: str, function: Callable[[Any], Any], task: Any) -> Any:
    if build() != wanted:
        raise RichadsError(f"A worker that joined has richads {build()}, and this is richads {wanted}. {_REMEDY}")
    return function(task)


@contextlib.contextmanager
def _quiet_dask() -> Iterator[None]:
    """It logs tracebacks for what is reported here in one line."""
    loggers = [logging.getLogger(name) for name in ("distributed", "distributed.client", "tornado.application")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
