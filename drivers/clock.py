"""Time: the host's clock with its steps made visible, and a device's counter mapped onto it."""

import math
import random
import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

from ..core.records import ClockStep, Timebase

SECOND = 1_000_000_000


class HostClock:
    """UTC that strictly rises, except at a step of the wall clock, which it follows and reports.

    It counts whole microseconds. The last three digits of every time are a mark that changes at each step and each
    start, so that a stretch of time which comes round again never overwrites its points in InfluxDB.
    """

    def __init__(
        self,
        on_step: Callable[[ClockStep], None] = lambda step: None,
        wall_ns: Callable[[], int] = time.time_ns,
        monotonic_ns: Callable[[], int] = time.monotonic_ns,
    ) -> None:
        self.steps = 0
        self._on_step, self._wall_ns, self._monotonic_ns = on_step, wall_ns, monotonic_ns
        self._offset_ns = wall_ns() - monotonic_ns()
        self._mark = random.randrange(1000)
        self._last_ns = 0

    def now_ns(self) -> int:
        before, wall, after = self._monotonic_ns(), self._wall_ns(), self._monotonic_ns()
        step_ns = wall - after - self._offset_ns
        if abs(step_ns) > SECOND // 2 + (after - before):
            self.steps += 1
            self._offset_ns += step_ns
            self._mark = (self._mark + 1) % 1000
            self._last_ns = self.marked(wall)
            self._on_step(ClockStep(self._last_ns, step_ns))
        self._last_ns = max(self.marked(after + self._offset_ns), self._last_ns + 1000)
        return self._last_ns

    def marked(self, time_ns: int) -> int:
        return time_ns - time_ns % 1000 + self._mark


class _Segment(NamedTuple):
    """After `start_s` of device time, UTC = origin_ns + pace · device time."""

    start_s: float
    origin_ns: int
    pace: float

    def time_ns(self, device_s: float) -> int:
        return self.origin_ns + round(device_s * self.pace * SECOND)


class DeviceClock:
    """Maps a device's own time, in seconds since its stream began, to UTC.

    The map is a chain of straight segments. An observation that disagrees with it changes the pace from the last
    stamped sample on, so that times never jump and no stamped sample moves. The error settles at the device's drift
    times `SETTLING_S`, plus the width of the observations.
    """

    SETTLING_S = 5
    JUMP_NS = 2 * SECOND

    def __init__(self, host: HostClock, max_drift: float = 1e-3) -> None:
        self._host, self._max_drift = host, max_drift
        self._segments: deque[_Segment] = deque(maxlen=1000)
        self._stamped_s = 0.0
        self._host_steps: int | None = None

    def anchor(self, device_s: float, time_ns: int, pace: float = 1) -> None:
        """From here on, `device_s` is `time_ns`."""
        self._stamped_s = max(self._stamped_s, device_s)
        if self._segments and self._segments[-1].start_s == device_s:
            self._segments.pop()
        self._segments.append(_Segment(device_s, self._host.marked(time_ns - round(device_s * pace * SECOND)), pace))

    def observe(self, device_s: float, earliest_ns: int, latest_ns: int) -> None:
        """The device's clock read `device_s` at some moment between these two times."""
        # A device that is ahead may be a fast simulator, so only a change of the host's clock can turn time back.
        host_changed, self._host_steps = self._host_steps != self._host.steps, self._host.steps
        if not self._segments:
            self.anchor(0, (earliest_ns + latest_ns) // 2 - round(device_s * SECOND))
            return
        present = self._segments[-1]
        start_ns, span_s = present.time_ns(self._stamped_s), device_s - self._stamped_s
        nominal_ns = start_ns + round(span_s * SECOND)
        error_ns = min(max(nominal_ns, earliest_ns), latest_ns) - nominal_ns
        beyond_drift = abs(error_ns) > self.JUMP_NS + self._max_drift * span_s * SECOND
        if beyond_drift and (error_ns > 0 or host_changed):
            self.anchor(self._stamped_s, start_ns + error_ns)
            return
        correction = error_ns / SECOND / max(self.SETTLING_S, span_s)
        pace = 1 + min(max(correction, -self._max_drift), self._max_drift)
        if pace != present.pace:
            self.anchor(self._stamped_s, start_ns, pace)

    def stamp(self, first: int, end: int, rate_hz: float) -> Iterator[tuple[int, int, Timebase]]:
        """Splits the counters from `first` to `end` into stretches that each have one timebase."""
        self._stamped_s = max(self._stamped_s, (end - 1) / rate_hz)
        return self._stretches(first, end, rate_hz)

    def time_ns(self, counter: int, rate_hz: float) -> int:
        """The time of one sample, which need not have been taken yet."""
        _, _, timebase = next(self._stretches(counter, counter + 1, rate_hz))
        return timebase.time_ns(counter)

    def _stretches(self, first: int, end: int, rate_hz: float) -> Iterator[tuple[int, int, Timebase]]:
        stretches = []
        for segment in reversed(self._segments):
            oldest = segment is self._segments[0]
            begins = first if oldest else max(first, math.floor(segment.start_s * rate_hz + 1e-3) + 1)
            if begins < end:
                stretches.append((begins, end, Timebase(segment.origin_ns, 1e6 * segment.pace / rate_hz)))
                end = begins
            if end <= first:
                break
        return reversed(stretches)
