"""Stopping on Ctrl-C or SIGTERM.

The compiler can swallow a KeyboardInterrupt or turn it into another error, so the request is remembered too.
"""

import signal
import threading

_heard = threading.Event()


def listen() -> None:
    def stop(*_: object) -> None:
        _heard.set()
        raise KeyboardInterrupt

    signal.signal(signal.SIGINT, stop)
    signal.signal(signal.SIGTERM, stop)


def heard() -> bool:
    return _heard.is_set()


def check() -> None:
    if heard():
        raise KeyboardInterrupt
