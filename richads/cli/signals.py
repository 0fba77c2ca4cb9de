"""End at once on Ctrl-C, SIGTERM or a closed terminal, and leave no temporary file behind.

Raising an exception would not do: it waits for the kernels to return, and libraries turn it into errors of their own.
"""

import functools
import os
import signal
import socket
import threading
from typing import NoReturn

from richads.util.files import remove_scratch

_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


@functools.cache  # which also keeps the sockets open
def stop_on_signals() -> tuple[socket.socket, socket.socket]:
    """A handler runs only when the main thread is between two Python statements, so a thread listens as well."""
    wanted = [number for number in _SIGNALS if signal.getsignal(number) != signal.SIG_IGN]  # as under nohup
    for number in wanted:
        signal.signal(number, _stop)
    heard, told = socket.socketpair()
    told.setblocking(False)
    signal.set_wakeup_fd(told.fileno(), warn_on_full_buffer=False)

    def listen() -> None:
        while received := heard.recv(1):
            if received[0] in wanted:
                _stop(received[0])

    threading.Thread(target=listen, name="richads-signals", daemon=True).start()
    return heard, told


def _stop(number: int, _frame: object = None) -> NoReturn:
    try:
        remove_scratch()
    finally:
        os._exit(128 + number)
