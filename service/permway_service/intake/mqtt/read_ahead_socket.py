"""A socket that reads ahead, so that a broker need not wait for paho, our MQTT client library.

paho makes several system calls for each packet, which is slower than a burst can arrive. The broker
Mosquitto drops packets once 1,000 are waiting to be written to a client, however many the client
has said that it will take (its Receive Maximum).
"""

import socket
import ssl
from typing import Any

_CHUNK_BYTES = 2**20
_MOST_BUFFERED_BYTES = 64 * 2**20


class ReadAheadSocket:
    """Wraps a non-blocking socket. What is read from it comes from a buffer that `fill` tops up."""

    def __init__(self, wrapped: socket.socket) -> None:
        self._wrapped = wrapped
        self._buffer = bytearray()
        self._failure: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        """Leave everything but reading to the wrapped socket."""
        return getattr(self._wrapped, name)

    def fill(self) -> None:
        """Move all that has arrived into the buffer, as far as there is room."""
        while self._failure is None and len(self._buffer) < _MOST_BUFFERED_BYTES:
            try:
                chunk = self._wrapped.recv(_CHUNK_BYTES)
            except (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError):
                return
            except OSError as error:
                self._failure = error
                return
            if not chunk:
                self._failure = ConnectionResetError("the broker closed the connection")
            self._buffer += chunk

    def pending(self) -> int:
        """Return how many bytes are in the buffer. paho asks this before it waits for more."""
        return len(self._buffer)

    def recv(self, size: int) -> bytes:
        """Return up to *size* bytes. A failure is raised only after all that came before it."""
        if not self._buffer:
            self.fill()
        if not self._buffer:
            raise self._failure or BlockingIOError()
        data = bytes(self._buffer[:size])
        del self._buffer[:size]
        return data
