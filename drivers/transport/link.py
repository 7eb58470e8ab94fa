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
_MOST_READS_IN_A_ROW = 64
_TTY_BUFFER_BYTES = 4095
_MOST_DEFERRED_BYTES = 1 << 18

Defer = Callable[[Callable[[], None]], None]


class SerialLink:
    """Calls `on_data` with bytes as they come. An exception from it ends the link, and `wait_lost` raises it.

    While it has a `defer`, bytes are still read at once, but are handed over when that calls for them.
    """

    def __init__(self, port: OpenPort, name: str, on_data: Callable[[bytes], None]) -> None:
        self._port, self._on_data = port, on_data
        self.defer: Defer | None = None
        self._deferred = bytearray()
        self._loop = asyncio.get_running_loop()
        self._lost = asyncio.Event()
        self._error: Exception = disconnection(name)
        self._loop.add_reader(port.fileno(), self._on_readable)

    @classmethod
    async def open(cls, settings: SerialSettings, on_data: Callable[[bytes], None]) -> Self:
        opening = asyncio.get_running_loop().run_in_executor(None, open_port, settings)
        try:
            return cls(await asyncio.shield(opening), settings.port, on_data)
        except asyncio.CancelledError:  # the thread goes on, and nobody else would close what it opens
            with contextlib.suppress(LinkError, OSError, termios.error):
                await asyncio.to_thread((await opening).close)
            raise

    @property
    def is_lost(self) -> bool:
        return self._lost.is_set()

    def write(self, data: bytes) -> None:
        """What does not fit is dropped. The device then does not answer, which is handled like any lost request."""
        try:
            os.write(self._port.fileno(), data)
        except BlockingIOError:
            pass
        except OSError:
            self._lose()

    async def wait_lost(self) -> NoReturn:
        await self._lost.wait()
        raise self._error

    async def wait_for(self, wanted: Awaitable[object], timeout_s: float) -> bool:
        """Whether `wanted` came in time. Raises if the link goes first."""
        wanted, lost = asyncio.ensure_future(wanted), asyncio.ensure_future(self.wait_lost())
        try:
            done, _pending = await asyncio.wait([wanted, lost], timeout=timeout_s, return_when=asyncio.FIRST_COMPLETED)
            return lost.result() if lost in done else wanted in done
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
        data, self._deferred = bytes(self._deferred), bytearray()
        try:
            if data:
                self._on_data(data)
        except Exception as error:
            self._error = error
            self._lose()

    def _on_readable(self) -> None:
        had = len(self._deferred)
        with contextlib.suppress(OSError):
            for _attempt in range(_MOST_READS_IN_A_ROW):
                self._deferred += (chunk := os.read(self._port.fileno(), _READ_BYTES))
                if not chunk or (self.defer and len(chunk) < _TTY_BUFFER_BYTES):
                    break
        if len(self._deferred) == had:
            self._lose()  # readable, yet empty: that is how an unplugged port looks
        elif not self.defer or len(self._deferred) > _MOST_DEFERRED_BYTES:
            self.hand_over()
        elif not had:
            self.defer(self.hand_over)

    def _lose(self) -> None:
        if not self._lost.is_set():
            self._loop.remove_reader(self._port.fileno())
            self._lost.set()
            self.hand_over()


def silence(port: str, limit_s: float) -> LinkError:
    return LinkError(_("{port} is silent for {seconds:g} s", port=port, seconds=limit_s))


def disconnection(name: str) -> LinkError:
    return LinkError(_("{name} was disconnected", name=name))
