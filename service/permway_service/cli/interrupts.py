"""Stopping on Ctrl-C or SIGTERM.

Either signal raises KeyboardInterrupt. But while Numba is compiling the simulation's inner loops,
it can swallow that exception or turn it into another. So the request to stop is remembered too.
"""

import signal
import threading

_stop_requested = threading.Event()


def install_handlers() -> None:
    signal.signal(signal.SIGINT, _request_stop)
    signal.signal(signal.SIGTERM, _request_stop)


def is_stop_requested() -> bool:
    return _stop_requested.is_set()


def raise_if_stop_requested() -> None:
    """Raise KeyboardInterrupt again, in case the first one was swallowed."""
    if is_stop_requested():
        raise KeyboardInterrupt


def _request_stop(*_: object) -> None:
    _stop_requested.set()
    raise KeyboardInterrupt
