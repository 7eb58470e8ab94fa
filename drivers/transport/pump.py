"""A descriptor for a device that has none, so that the event loop treats all links alike."""

import contextlib
import socket
import threading
from collections.abc import Callable

READ_WAIT_S = 0.1


class Pump:
    """Threads carry bytes between blocking calls and a socket pair, whose buffer is the bounded queue.

    `read` returns within `READ_WAIT_S`, with nothing if need be. An `OSError` from it or `write` ends the stream.
    """

    def __init__(self, read: Callable[[], bytes], write: Callable[[bytes], object], close: Callable[[], None]) -> None:
        self._read, self._write, self._close = read, write, close
        self._near, self._far = socket.socketpair()
        self._near.setblocking(False)
        self._closing = False
        self._threads = [
            threading.Thread(target=self._carry, args=[job], name="link", daemon=True)
            for job in (self._inwards, self._outwards)
        ]
        for thread in self._threads:
            thread.start()

    def fileno(self) -> int:
        return self._near.fileno()

    def close(self) -> None:
        self._closing = True
        self._near.close()
        for thread in self._threads:
            thread.join(timeout=2)  # a write to a stalled peer ends only when the device is closed
        self._far.close()
        self._close()

    def _carry(self, job: Callable[[], None]) -> None:
        try:
            with contextlib.suppress(OSError):
                job()
        finally:
            with contextlib.suppress(OSError):
                self._far.shutdown(socket.SHUT_RDWR)

    def _inwards(self) -> None:
        while not self._closing:
            if data := self._read():
                self._far.sendall(data)

    def _outwards(self) -> None:
        while data := self._far.recv(4096):
            self._write(data)
