"""Replay rich-ad auction mechanisms on auction logs. Only the names in `__all__` are public."""

from richads.api import audit, compare, equilibrium, replay_log, run_auction, what_if
from richads.errors import RichadsError
from richads.logs.options import ReadOptions

__all__ = ["ReadOptions", "RichadsError", "audit", "compare", "equilibrium", "replay_log", "run_auction", "what_if"]
