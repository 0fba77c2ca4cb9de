"""The runners of tasks, which live in richads.tasks."""

from richads.tasks import core_count, on_threads, with_progress

__all__ = ["core_count", "on_threads", "with_progress"]
