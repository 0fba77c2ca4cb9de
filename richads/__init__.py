"""Replay rich-ad auction mechanisms on auction logs. Only the names in `__all__` are public."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from richads.api import audit, backtest, calibrate, compare, equilibrium, replay_log, run_auction, tune, what_if
    from richads.errors import RichadsError
    from richads.logs.options import ReadOptions

__all__ = [
    "ReadOptions",
    "RichadsError",
    "audit",
    "backtest",
    "calibrate",
    "compare",
    "equilibrium",
    "replay_log",
    "run_auction",
    "tune",
    "what_if",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        """The libraries load on first use, so that the command can hear Ctrl-C before they do."""
        if name not in __all__:
            raise AttributeError(f"module 'richads' has no attribute {name!r}")
        import richads.api

        return getattr(richads.api, name)

    def __dir__() -> list[str]:
        return __all__
