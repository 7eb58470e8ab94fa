"""A stream of bytes on the event loop, be it a serial port, a socket or a pair of USB endpoints."""

import asyncio
import contextlib
import os
import termios
import time
from collections.abc import Awaitable, Callable
from typing import NoReturn, Self

from ...core.translation import _
from ..settings import SerialSettings
from .ports import LinkError, OpenPort, open_port

_READ_BYTES = 1 << 16
"""The most that one read asks for."""

_MOST_READS_IN_A_ROW = 64
"""After this many reads the event loop gets its turn, so that a flood on one link cannot hold up everything else."""

_TTY_BUFFER_BYTES = 4095
"""The most that Linux gives in one read of a tty. A shorter read has emptied the buffer."""

_MOST_DEFERRED_BYTES = 1 << 18
"""More than this is handed over without waiting for `defer`, which bounds the memory that a link can take."""

Defer = Callable[[Callable[[], None]], None]
"""Takes a function, and calls it later."""


class SerialLink:
    """A stream of bytes to a device, which calls `on_data` with the bytes as they come.

    An exception from `on_data` ends the link, and `wait_lost` raises it.
    """

    def __init__(self, port: OpenPort, name: str, on_data: Callable[[bytes], None]) -> None:
        self.defer: Defer | None = None
        """While this is set, bytes are still read at once, but are handed over only when it calls for them."""
        self._port = port
        self._on_data = on_data
        self._deferred = bytearray()
        self._loop = asyncio.get_running_loop()
        self._lost = asyncio.Event()
        self._error: Exception = disconnection(name)
        self._loop.add_reader(port.fileno(), self._on_readable)

    @classmethod
    async def open(cls, settings: SerialSettings, on_data: Callable[[bytes], None]) -> Self:
        """Opens the port that the settings name, without blocking the event loop. Raises `LinkError` if it cannot."""
        opening = asyncio.get_running_loop().run_in_executor(None, open_port, settings)
        try:
            port = await asyncio.shield(opening)
            return cls(port, settings.port, on_data)
        except asyncio.CancelledError:  # the thread goes on, and nobody else would close what it opens
            with contextlib.suppress(LinkError, OSError, termios.error):
                port = await opening
                await asyncio.to_thread(port.close)
            raise

    @property
    def is_lost(self) -> bool:
        return self._lost.is_set()

    def write(self, data: bytes) -> None:
        """Sends bytes without blocking.

        What does not fit is dropped. The device then does not answer, which is handled like any lost request.
        """
        try:
            os.write(self._port.fileno(), data)
        except BlockingIOError:
            pass
        except OSError:
            self._lose()

    async def wait_lost(self) -> NoReturn:
        """Waits until the link ends, and raises the reason."""
        await self._lost.wait()
        raise self._error

    async def wait_for(self, wanted: Awaitable[object], timeout_s: float) -> bool:
        """Waits for `wanted`, and returns whether it came in time. Raises if the link goes first."""
        wanted = asyncio.ensure_future(wanted)
        lost = asyncio.ensure_future(self.wait_lost())
        try:
            done, _pending = await asyncio.wait([wanted, lost], timeout=timeout_s, return_when=asyncio.FIRST_COMPLETED)
            if lost in done:
                lost.result()  # raises the reason
            return wanted in done
        finally:
            wanted.cancel()
            lost.cancel()

    async def wait_silence(self, heard_s: Callable[[], float], limit_s: float) -> None:
        """Returns once `heard_s()`, a reading of `time.monotonic`, is `limit_s` old. Raises if the link goes first."""
        while (left_s := heard_s() + limit_s - time.monotonic()) > 0:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(left_s):
                    await self.wait_lost()

    async def close(self) -> None:
        """Hands over what has already arrived, then lets go, so that the device can return under the same name."""
        if not self._lost.is_set():
            self.defer = None
            self._on_readable()
        self._lose()
        with contextlib.suppress(OSError, termios.error):
            await asyncio.shield(self._loop.run_in_executor(None, self._port.close))

    def hand_over(self) -> None:
        """Passes the bytes that have been read to `on_data`."""
        data = bytes(self._deferred)
        self._deferred = bytearray()
        try:
            if data:
                self._on_data(data)
        except Exception as error:
            self._error = error
            self._lose()

    def _on_readable(self) -> None:
        """Reads what has arrived, and hands it over now or has that done later."""
        bytes_before = len(self._deferred)
        with contextlib.suppress(OSError):
            for _read in range(_MOST_READS_IN_A_ROW):
                chunk = os.read(self._port.fileno(), _READ_BYTES)
                self._deferred += chunk
                if not chunk or (self.defer and len(chunk) < _TTY_BUFFER_BYTES):
                    break
        if len(self._deferred) == bytes_before:
            self._lose()  # readable, yet empty: that is how an unplugged port looks
        elif not self.defer or len(self._deferred) > _MOST_DEFERRED_BYTES:
            self.hand_over()
        elif not bytes_before:  # otherwise a hand-over has been asked for already
            self.defer(self.hand_over)

    def _lose(self) -> None:
        """Marks the link as ended, and hands over its last bytes."""
        if not self._lost.is_set():
            self._loop.remove_reader(self._port.fileno())
            self._lost.set()
            self.hand_over()


def silence(port: str, limit_s: float) -> LinkError:
    """The error for a device that has sent nothing for `limit_s`."""
    return LinkError(_("{port} is silent for {seconds:g} s", port=port, seconds=limit_s))


def disconnection(name: str) -> LinkError:
    """The error for a link that has ended."""
    return LinkError(_("{name} was disconnected", name=name))
