"""The device's end of a serial cable: a pty behind a link, with the faults that cables have."""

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


class Device(Protocol):
    """Firmware with no I/O. `now_s` is simulated time."""

    def receive(self, data: bytes, now_s: float) -> None: ...

    def transmit(self, now_s: float) -> bytes:
        """The next bytes to send, or none if nothing is due."""
        ...


class Epoch:
    """Devices that have the same one as their `epoch` keep the same time, from when the first of their Ports starts."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._real_s: float | None = None

    def begin(self) -> float:
        with self._lock:
            self._real_s = self._real_s or time.monotonic()
            return self._real_s


@dataclass(frozen=True)
class Faults:
    """Chances are for each byte that the device sends. Times are simulated seconds."""

    noise: float = 0
    lost_bytes: float = 0
    unplug_every_s: float | None = None
    unplug_for_s: float = 1
    drift_ppm: float = 0

    def spoil(self, data: bytes, random: np.random.Generator) -> bytes:
        if not (self.noise or self.lost_bytes):
            return data
        spoilt = np.frombuffer(data, np.uint8).copy()
        hit = random.integers(len(data), size=random.binomial(len(data), self.noise))
        spoilt[hit] ^= random.integers(1, 256, len(hit), np.uint8)
        lost = random.integers(len(data), size=random.binomial(len(data), self.lost_bytes))
        return np.delete(spoilt, lost).tobytes()

    def unplugged(self, now_s: float) -> bool:
        every_s = self.unplug_every_s
        return every_s is not None and now_s % (every_s + self.unplug_for_s) >= every_s


class Port:
    """Serves a device on a pty to which `link` points. Set `plugged`, `faults` or `device` at any time."""

    def __init__(
        self, device: Device, link: Path, speed: float = 1, faults: Faults | None = None, seed: int = 0
    ) -> None:
        if link.exists() and not link.is_symlink():
            raise InputError(f"{link} exists and is not a link; name another path")
        self.device, self.link, self.speed, self.faults = device, link, speed, faults or Faults()
        self.plugged = True
        self._random = np.random.default_rng(seed)
        self._ends: tuple[int, int] | None = None
        self._unsent = b""
        self._stop = threading.Event()

    @contextlib.contextmanager
    def running(self) -> Iterator["Port"]:
        """Serves from a thread, so that a busy reader does not hold the device up."""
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
        now_s, real_s = 0.0, getattr(self.device, "epoch", Epoch()).begin()
        while not self._stop.is_set():
            before_s, real_s = real_s, time.monotonic()
            now_s += (real_s - before_s) * self.speed * (1 + self.faults.drift_ppm / 1e6)
            if self.plugged and not self.faults.unplugged(now_s):
                self._exchange(self._plug(), now_s)
            else:
                self._unplug()
                while self.device.transmit(now_s):
                    pass
                self._stop.wait(_TICK_S)

    def _exchange(self, fd: int, now_s: float) -> None:
        with contextlib.suppress(BlockingIOError):
            self.device.receive(os.read(fd, 4096), now_s)
        with contextlib.suppress(BlockingIOError):
            self._unsent = self._unsent[os.write(fd, self._unsent) :]
        if not self._unsent and (data := self.device.transmit(now_s)):
            self._unsent = self.faults.spoil(data, self._random)
        select.select([fd], [fd] if self._unsent else [], [], _TICK_S)

    def _plug(self) -> int:
        if not self._ends:
            # The far end stays open here too: otherwise reading fails whenever no program has the port.
            ours, theirs = os.openpty()
            try:
                tty.setraw(theirs)
                os.set_blocking(ours, False)
                self.link.unlink(missing_ok=True)
                self.link.symlink_to(os.ttyname(theirs))
            except OSError as error:
                os.close(ours)
                os.close(theirs)
                raise InputError(f"{self.link}: the link cannot be made: {error.strerror}") from None
            self._ends = ours, theirs
        return self._ends[0]

    def _unplug(self) -> None:
        if self._ends:
            self.link.unlink(missing_ok=True)
            for fd in self._ends:
                os.close(fd)
            self._ends, self._unsent = None, b""
