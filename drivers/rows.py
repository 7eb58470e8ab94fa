"""Times and gaps for devices that send rows of numbers and have no clock to ask: lines, frames and polls."""

import math
import secrets
import time
from collections.abc import Mapping

import numpy as np

from ..core.records import Gap, Position, Samples, Timebase
from .base import Context
from .clock import SECOND, DeviceClock


class RowSamples:
    """With a rate, rows are timed by counting them, and otherwise by their arrival.

    `per_row` names the channels, each with the number of its samples in a row. Announce rows with `arrived`, the lost
    ones included, then account for them in each channel with `put` and `skip`.
    """

    _EARLY_NS, _LATE_NS = SECOND // 10, SECOND // 4  # how far bursts may put a row's arrival from its time
    _PAUSE_S = 1.0
    _MAX_DRIFT = 0.05  # a microcontroller's loop keeps its rate only roughly

    def __init__(self, context: Context, per_row: Mapping[str, int], rate_hz: float | None) -> None:
        self._context, self._per_row, self._rate_hz = context, per_row, rate_hz or 0.0
        self._ends = {name: at for name in per_row if (at := context.positions.get(name))}
        self.begin_stream()

    def begin_stream(self, reason: str = "the link was down") -> None:
        """Nobody can know how many rows were lost since the last one."""
        self._reason, self._arrived_s = reason, math.inf
        self._stream, self._rows, self._observed_ns = 1 + secrets.randbelow(2**32 - 1), 0, 0
        self._next = dict.fromkeys(self._per_row, 0)
        self._clock = DeviceClock(self._context.clock, self._MAX_DRIFT)

    def is_after_pause(self, rows: int) -> bool:
        """Whether these rows, if they arrive now, are too few for the time that has passed."""
        return bool(self._rate_hz) and time.monotonic() - self._arrived_s > self._PAUSE_S + (rows + 1) / self._rate_hz

    def arrived(self, rows: int) -> None:
        """The last of this many more rows was taken just now."""
        is_first, self._rows = not self._rows, self._rows + rows
        self._arrived_s, self._arrived_ns = time.monotonic(), (now_ns := self._context.clock.now_ns())
        if not self._rate_hz:
            return
        last_s = (self._rows - 1 / max(self._per_row.values())) / self._rate_hz
        if is_first:
            start_ns = now_ns - round(last_s * SECOND)
            # Rows that come in a burst seem older than they are, and must not overlap the stream before.
            end_ns = max((at.time_ns for at in self._ends.values()), default=0)
            self._clock.anchor(0, end_ns + 1000 if 0 <= end_ns - start_ns < DeviceClock.JUMP_NS else start_ns)
        if abs(now_ns - self._observed_ns) > SECOND:
            self._observed_ns = now_ns
            self._clock.observe(last_s, now_ns - self._LATE_NS, now_ns + self._EARLY_NS)

    def put(self, channel: str, codes: np.ndarray, bits: int = 0) -> None:
        """A code that is not finite becomes a gap."""
        first, rate_hz = self._next[channel], self._rate_hz * self._per_row[channel]
        for begins, ends, timebase in self._advance(channel, len(codes)):
            block = Samples(
                channel, self._stream, begins, rate_hz, bits, timebase, codes[begins - first : ends - first]
            )
            changes = begins + 1 + np.flatnonzero(np.diff(np.isfinite(block.codes)))
            edges = [begins, *changes.tolist(), ends]
            for piece in map(block.between, edges, edges[1:]):
                if np.isfinite(piece.codes[0]):
                    self._context.emit(piece)
                else:
                    self._emit_gap(channel, piece.first, piece.end, timebase, "no number")

    def skip(self, channel: str, rows: int, reason: str) -> None:
        for begins, ends, timebase in self._advance(channel, rows * self._per_row[channel]):
            self._emit_gap(channel, begins, ends, timebase, reason)

    def _emit_gap(self, channel: str, first: int, end: int, timebase: Timebase, reason: str) -> None:
        span = timebase.time_ns(first), timebase.time_ns(end)
        self._context.emit(Gap(*span, channel, self._stream, first, end - first, reason))

    def _advance(self, channel: str, count: int) -> list[tuple[int, int, Timebase]]:
        """Stamps the channel's next samples. Before the first ones of a stream, it closes the old stream with a gap."""
        if not count:
            return []
        first = self._next[channel]
        end = self._next[channel] = first + count
        if self._rate_hz:
            stretches = list(self._clock.stamp(first, end, self._rate_hz * self._per_row[channel]))
        else:
            stretches = [(first, end, Timebase(self._arrived_ns - 1000 * (end - 1), 1.0))]
        if (at := self._ends.get(channel)) and at.stream != self._stream:
            resumed_ns = max(at.time_ns, stretches[0][2].time_ns(first))
            self._context.emit(Gap(at.time_ns, resumed_ns, channel, at.stream, at.next, None, self._reason))
        self._ends[channel] = Position(self._stream, end, stretches[-1][2].time_ns(end))
        return stretches
