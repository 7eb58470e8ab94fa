"""A descriptor for a device that has none, so that the event loop treats all links alike."""

import contextlib
import socket
import threading
from collections.abc import Callable

READ_WAIT_S = 0.1
"""The longest that a `read` may block, and so the longest that closing has to wait for it."""

_JOIN_TIMEOUT_S = 2
"""Closing waits no longer for a thread, since a write to a stalled peer ends only when the device is closed."""

_WRITE_BYTES = 4096
"""The most that is passed to one `write`."""


class Pump:
    """Gives a descriptor to a device that offers only blocking `read` and `write` calls.

    Two threads carry bytes between those calls and a socket pair, whose buffer is the bounded queue. `read` must
    return within `READ_WAIT_S`, with nothing if need be. An `OSError` from it or from `write` ends the stream.
    """

    def __init__(self, read: Callable[[], bytes], write: Callable[[bytes], object], close: Callable[[], None]) -> None:
        self._read = read
        self._write = write
        self._close = close
        self._loop_end, self._device_end = socket.socketpair()
        self._loop_end.setblocking(False)
        self._is_closing = False
        self._threads = [
            threading.Thread(target=self._run, args=[job], name="link", daemon=True)
            for job in (self._copy_from_device, self._copy_to_device)
        ]
        for thread in self._threads:
            thread.start()

    def fileno(self) -> int:
        return self._loop_end.fileno()

    def close(self) -> None:
        """Ends both threads, and then closes the device. It blocks."""
        self._is_closing = True
        self._loop_end.close()
        for thread in self._threads:
            thread.join(timeout=_JOIN_TIMEOUT_S)
        self._device_end.close()
        self._close()

    def _run(self, job: Callable[[], None]) -> None:
        """Runs one direction. However that ends, the event loop then sees the end of the stream."""
        try:
            with contextlib.suppress(OSError):
                job()
        finally:
            with contextlib.suppress(OSError):
                self._device_end.shutdown(socket.SHUT_RDWR)

    def _copy_from_device(self) -> None:
        while not self._is_closing:
            if data := self._read():
                self._device_end.sendall(data)

    def _copy_to_device(self) -> None:
        while data := self._device_end.recv(_WRITE_BYTES):
            self._write(data)
