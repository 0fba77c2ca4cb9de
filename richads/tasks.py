"""How work is handed to threads or to a cluster."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

# run(function, tasks) gives the results in the tasks' order. A task may run in another process, and more than once.
Run = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]
