"""Time: the host's clock with its steps made visible, and a device's counter mapped onto it."""

import math
import random
import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

from ..core.records import ClockStep, Timebase

MICROSECOND = 1_000
MILLISECOND = 1_000_000
SECOND = 1_000_000_000
"""All three are in nanoseconds, the unit of every recorded time."""

_SMALLEST_STEP_NS = SECOND // 2
"""A smaller change of the wall clock is not followed, until such changes have added up to this."""

_KEPT_SEGMENTS = 1000
"""Bounds the memory of a device's clock. Samples from before the oldest segment are timed by extending that one."""

_ROUNDING_SAMPLES = 1e-3
"""Keeps a sample that lies exactly on the start of a segment in the segment before, whatever the rounding."""


class HostClock:
    """A UTC clock that strictly rises, except at a step of the wall clock, which it follows and reports.

    It counts whole microseconds. The last three digits of every time are a mark that changes at each step and each
    start, so that a period of time which comes round again never overwrites its points in InfluxDB.
    """

    def __init__(
        self,
        on_step: Callable[[ClockStep], None] = lambda step: None,
        wall_ns: Callable[[], int] = time.time_ns,
        monotonic_ns: Callable[[], int] = time.monotonic_ns,
    ) -> None:
        self.steps = 0
        """How many steps of the wall clock have been followed."""
        self._on_step = on_step
        self._wall_ns = wall_ns
        self._monotonic_ns = monotonic_ns
        self._offset_ns = wall_ns() - monotonic_ns()
        self._mark = random.randrange(MICROSECOND)
        self._last_ns = 0

    def now_ns(self) -> int:
        """The present time, at least a microsecond after the last one that was given."""
        before_ns = self._monotonic_ns()
        wall_ns = self._wall_ns()
        after_ns = self._monotonic_ns()
        step_ns = wall_ns - after_ns - self._offset_ns
        # If the process was held up between the readings, that delay must not look like a step.
        if abs(step_ns) > _SMALLEST_STEP_NS + (after_ns - before_ns):
            self._follow_step(step_ns, wall_ns)
        self._last_ns = max(self.marked(after_ns + self._offset_ns), self._last_ns + MICROSECOND)
        return self._last_ns

    def marked(self, time_ns: int) -> int:
        """The time with its last three digits replaced by the present mark."""
        return time_ns - time_ns % MICROSECOND + self._mark

    def _follow_step(self, step_ns: int, wall_ns: int) -> None:
        self.steps += 1
        self._offset_ns += step_ns
        self._mark = (self._mark + 1) % MICROSECOND
        self._last_ns = self.marked(wall_ns)
        self._on_step(ClockStep(self._last_ns, step_ns))


class TimedRange(NamedTuple):
    """Consecutive samples that share one timebase."""

    first: int
    """The counter of the first sample."""

    end: int
    """The counter after that of the last sample."""

    timebase: Timebase


class _Segment(NamedTuple):
    """One straight piece of the map from a device's time to UTC: UTC = origin_ns + slope · device time."""

    start_s: float
    """The device time after which this segment applies."""

    origin_ns: int

    slope: float
    """The host's seconds in one second of the device."""

    def time_ns(self, device_s: float) -> int:
        return self.origin_ns + round(device_s * self.slope * SECOND)


class DeviceClock:
    """Maps a device's own time, in seconds since its stream began, to UTC.

    The map is a chain of straight segments. An observation that disagrees with it changes the slope from the last
    stamped sample on, so that times never jump and no stamped sample moves. The error settles at the device's drift
    times `SETTLING_S`, plus the width of the observations.
    """

    SETTLING_S = 5
    """The time over which an error is steered out. A longer one smooths more jitter, and leaves a larger error."""

    JUMP_NS = 2 * SECOND
    """An error that exceeds any possible drift by this much is corrected by a jump, as steering would be too slow."""

    def __init__(self, host: HostClock, max_drift: float = 1e-3) -> None:
        self._host = host
        self._max_drift = max_drift
        self._segments: deque[_Segment] = deque(maxlen=_KEPT_SEGMENTS)
        self._stamped_s = 0.0
        """The device time of the latest sample that has been given a time."""
        self._host_steps: int | None = None

    def anchor(self, device_s: float, time_ns: int, slope: float = 1) -> None:
        """Begins a new segment, in which the device time `device_s` is the UTC time `time_ns`."""
        self._stamped_s = max(self._stamped_s, device_s)
        if self._segments and self._segments[-1].start_s == device_s:
            self._segments.pop()
        origin_ns = self._host.marked(time_ns - round(device_s * slope * SECOND))
        self._segments.append(_Segment(device_s, origin_ns, slope))

    def observe(self, device_s: float, earliest_ns: int, latest_ns: int) -> None:
        """Steers the map by the fact that the device's clock read `device_s` at some moment between these two times."""
        has_host_stepped = self._host_steps != self._host.steps
        self._host_steps = self._host.steps
        if not self._segments:
            middle_ns = (earliest_ns + latest_ns) // 2
            self.anchor(0, middle_ns - round(device_s * SECOND))
            return

        present = self._segments[-1]
        start_ns = present.time_ns(self._stamped_s)
        span_s = device_s - self._stamped_s
        nominal_ns = start_ns + round(span_s * SECOND)
        nearest_possible_ns = min(max(nominal_ns, earliest_ns), latest_ns)
        error_ns = nearest_possible_ns - nominal_ns

        is_beyond_drift = abs(error_ns) > self.JUMP_NS + self._max_drift * span_s * SECOND
        # A device that is ahead may be a fast simulator, so only a change of the host's clock can turn time back.
        if is_beyond_drift and (error_ns > 0 or has_host_stepped):
            self.anchor(self._stamped_s, start_ns + error_ns)
            return

        correction = error_ns / SECOND / max(self.SETTLING_S, span_s)
        slope = 1 + min(max(correction, -self._max_drift), self._max_drift)
        if slope != present.slope:
            self.anchor(self._stamped_s, start_ns, slope)

    def stamp(self, first: int, end: int, rate_hz: float) -> Iterator[TimedRange]:
        """Gives the samples from `first` to before `end` their final times, in ranges that each have one timebase."""
        self._stamped_s = max(self._stamped_s, (end - 1) / rate_hz)
        return self._ranges(first, end, rate_hz)

    def time_ns(self, counter: int, rate_hz: float) -> int:
        """The time of one sample, which need not have been taken yet."""
        timed = next(self._ranges(counter, counter + 1, rate_hz))
        return timed.timebase.time_ns(counter)

    def _ranges(self, first: int, end: int, rate_hz: float) -> Iterator[TimedRange]:
        """Splits the counters at the starts of segments. It searches from the newest, in which most samples lie."""
        newest_first = []
        for segment in reversed(self._segments):
            if segment is self._segments[0]:
                begin = first
            else:
                first_in_segment = math.floor(segment.start_s * rate_hz + _ROUNDING_SAMPLES) + 1
                begin = max(first, first_in_segment)
            if begin < end:
                period_us = 1e6 * segment.slope / rate_hz
                newest_first.append(TimedRange(begin, end, Timebase(segment.origin_ns, period_us)))
                end = begin
            if end <= first:
                break
        return reversed(newest_first)
