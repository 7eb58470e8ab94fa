"""The device's end of a simulated serial cable: a pty behind a link, with the faults that cables have."""

import contextlib
import os
import select
import threading
import time
import tty
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np

from ..core.errors import InputError

_TICK_S = 0.01
"""The longest that a port sleeps before it asks its device again. Shorter would be more punctual, and cost more."""
_READ_BYTES = 4096


class Device(Protocol):
    """The firmware of a simulated device. It does no I/O, and `now_s` is simulated time."""

    def receive(self, data: bytes, now_s: float) -> None:
        """Takes bytes that the host has sent."""
        ...

    def transmit(self, now_s: float) -> bytes:
        """Returns the next bytes to send, or none if nothing is due."""
        ...


class Epoch:
    """The start of simulated time. Devices that have the same one as their `epoch` keep the same time."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._real_s: float | None = None

    def begin(self) -> float:
        """Returns the start on the monotonic clock. The first call, from the first port that runs, sets it."""
        with self._lock:
            if self._real_s is None:
                self._real_s = time.monotonic()
            return self._real_s


@dataclass(frozen=True)
class Faults:
    """What goes wrong on a cable. Times are in simulated seconds."""

    noise: float = 0
    """The probability that a byte which the device sends is changed."""
    lost_bytes: float = 0
    """The probability that such a byte is lost."""
    unplug_every_s: float | None = None
    """How long the cable stays in before it is pulled again."""
    unplug_for_s: float = 1
    """How long it then stays out."""
    drift_ppm: float = 0
    """How much the device's clock runs fast."""

    def spoil(self, data: bytes, random: np.random.Generator) -> bytes:
        """Changes and drops random bytes of what the device sends."""
        if not (self.noise or self.lost_bytes):
            return data
        spoilt = np.frombuffer(data, np.uint8).copy()
        changed = random.integers(len(data), size=random.binomial(len(data), self.noise))
        spoilt[changed] ^= random.integers(1, 256, len(changed), np.uint8)
        lost = random.integers(len(data), size=random.binomial(len(data), self.lost_bytes))
        return np.delete(spoilt, lost).tobytes()

    def unplugged(self, now_s: float) -> bool:
        """Whether the cable is out at this time."""
        if self.unplug_every_s is None:
            return False
        period_s = self.unplug_every_s + self.unplug_for_s
        return now_s % period_s >= self.unplug_every_s


@dataclass(frozen=True)
class _Pty:
    """The file descriptors of a pseudo-terminal's two ends."""

    device_fd: int
    host_fd: int
    """This stays open here too. Otherwise reading the other end fails whenever no program has the port."""

    def close(self) -> None:
        os.close(self.device_fd)
        os.close(self.host_fd)


class Port:
    """Serves a device on a pty to which `link` points. `plugged`, `faults` and `device` may be set at any time."""

    def __init__(
        self, device: Device, link: Path, speed: float = 1, faults: Faults | None = None, seed: int = 0
    ) -> None:
        if link.exists() and not link.is_symlink():
            raise InputError(f"{link} exists and is not a link; name another path")
        self.device = device
        self.link = link
        self.speed = speed
        """How many simulated seconds pass in a real one."""
        self.faults = faults or Faults()
        self.plugged = True
        self._random = np.random.default_rng(seed)
        self._pty: _Pty | None = None
        self._unsent = b""
        self._stop = threading.Event()

    @contextlib.contextmanager
    def running(self) -> Iterator["Port"]:
        """Serves the device during the block. It does so from a thread, so that a busy reader does not hold it up."""
        self._plug()
        thread = threading.Thread(target=self._serve, name=f"simulator on {self.link}", daemon=True)
        thread.start()
        try:
            yield self
        finally:
            self._stop.set()
            thread.join()
            self._unplug()

    def _serve(self) -> None:
        epoch: Epoch = getattr(self.device, "epoch", Epoch())
        last_real_s = epoch.begin()
        now_s = 0.0
        while not self._stop.is_set():
            real_s = time.monotonic()
            now_s += (real_s - last_real_s) * self.speed * (1 + self.faults.drift_ppm / 1e6)
            last_real_s = real_s
            if self.plugged and not self.faults.unplugged(now_s):
                self._exchange(self._plug().device_fd, now_s)
            else:
                self._unplug()
                while self.device.transmit(now_s):  # the device goes on sending, to nobody
                    pass
                self._stop.wait(_TICK_S)

    def _exchange(self, fd: int, now_s: float) -> None:
        """Passes bytes both ways without blocking, and then waits until there is more to do."""
        with contextlib.suppress(BlockingIOError):
            self.device.receive(os.read(fd, _READ_BYTES), now_s)
        with contextlib.suppress(BlockingIOError):
            written = os.write(fd, self._unsent)
            self._unsent = self._unsent[written:]
        if not self._unsent:
            data = self.device.transmit(now_s)
            if data:
                self._unsent = self.faults.spoil(data, self._random)
        to_write = [fd] if self._unsent else []
        select.select([fd], to_write, [], _TICK_S)

    def _plug(self) -> _Pty:
        """Opens a pty and points the link at it, unless that has been done already."""
        if self._pty is None:
            pty = _Pty(*os.openpty())
            try:
                tty.setraw(pty.host_fd)
                os.set_blocking(pty.device_fd, False)
                self.link.unlink(missing_ok=True)
                self.link.symlink_to(os.ttyname(pty.host_fd))
            except OSError as error:
                pty.close()
                raise InputError(f"{self.link}: the link cannot be made: {error.strerror}") from None
            self._pty = pty
        return self._pty

    def _unplug(self) -> None:
        if self._pty is not None:
            self.link.unlink(missing_ok=True)
            self._pty.close()
            self._pty = None
            self._unsent = b""
