"""Times and gaps for devices that send rows of numbers and have no clock to ask: lines, frames and polls."""

import math
import secrets
import time
from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from ..core.records import Gap, Position, Samples, Timebase
from .base import Context
from .clock import MICROSECOND, SECOND, DeviceClock, TimedRange


def random_id() -> int:
    """A random number of 32 bits that is never 0, as for a new stream."""
    return 1 + secrets.randbelow(2**32 - 1)


class RowSamples:
    """Gives times to rows of numbers, and emits them as blocks of samples and gaps.

    With a rate, rows are timed by counting them, and otherwise by their arrival. `per_row` names the channels, each
    with the number of its samples in a row. Announce rows with `arrived`, the lost ones included, then account for
    them in each channel with `put` and `skip`.
    """

    _EARLY_NS = SECOND // 10
    """How far bursts may put a row's arrival before its time, without the clock being steered."""

    _LATE_NS = SECOND // 4
    """How far bursts may put a row's arrival after its time, without the clock being steered."""

    _OBSERVE_EVERY_NS = SECOND
    """How often the clock is steered. Each time may begin a new timebase, and so split a block."""

    _PAUSE_S = 1.0
    """Rows that come this much later than their rate explains show that the device has paused."""

    _MAX_DRIFT = 0.05
    """A microcontroller's loop keeps its rate only roughly."""

    def __init__(self, context: Context, per_row: Mapping[str, int], rate_hz: float | None) -> None:
        self._context = context
        self._per_row = per_row
        self._rate_hz = rate_hz or 0.0
        self._ends = {name: context.positions[name] for name in per_row if name in context.positions}
        """Where each channel's last block or gap ended, in this stream or an earlier one."""
        self.begin_stream()

    def begin_stream(self, reason: str = "the link was down") -> None:
        """Begins to count from 0 again, after a break in which an unknown number of rows was lost."""
        self._break_reason = reason
        self._stream = random_id()
        self._rows = 0
        self._next_counter = dict.fromkeys(self._per_row, 0)
        self._arrived_s = math.inf  # so that the first rows do not seem to follow a pause
        self._observed_ns = 0
        self._clock = DeviceClock(self._context.clock, self._MAX_DRIFT)

    def is_after_pause(self, rows: int) -> bool:
        """Whether these rows, if they arrive now, are too few for the time that has passed."""
        if not self._rate_hz:
            return False
        passed_s = time.monotonic() - self._arrived_s
        return passed_s > self._PAUSE_S + (rows + 1) / self._rate_hz

    def arrived(self, rows: int) -> None:
        """Announces this many more rows, the last of which was taken just now."""
        are_first_rows = not self._rows
        self._rows += rows
        self._arrived_s = time.monotonic()
        now_ns = self._context.clock.now_ns()
        self._arrived_ns = now_ns
        if not self._rate_hz:
            return
        most_per_row = max(self._per_row.values())
        last_sample_s = (self._rows - 1 / most_per_row) / self._rate_hz
        if are_first_rows:
            self._start_clock(now_ns - round(last_sample_s * SECOND))
        if abs(now_ns - self._observed_ns) > self._OBSERVE_EVERY_NS:
            self._observed_ns = now_ns
            self._clock.observe(last_sample_s, now_ns - self._LATE_NS, now_ns + self._EARLY_NS)

    def put(self, channel: str, codes: np.ndarray, bits: int = 0) -> None:
        """Emits the channel's next samples. A code that is not finite becomes a gap."""
        offset = self._next_counter[channel]
        rate_hz = self._rate_hz * self._per_row[channel]
        for first, end, timebase in self._advance(channel, len(codes)):
            block = Samples(channel, self._stream, first, rate_hz, bits, timebase, codes[first - offset : end - offset])
            self._emit_block(block)

    def skip(self, channel: str, rows: int, reason: str) -> None:
        """Emits a gap in place of the channel's next rows."""
        for first, end, timebase in self._advance(channel, rows * self._per_row[channel]):
            self._emit_gap(channel, first, end, timebase, reason)

    def _start_clock(self, start_ns: int) -> None:
        """Sets the time of the stream's first sample."""
        # Rows that come in a burst seem older than they are, and must not overlap the stream before.
        previous_end_ns = max((position.time_ns for position in self._ends.values()), default=0)
        overlap_ns = previous_end_ns - start_ns
        if 0 <= overlap_ns < DeviceClock.JUMP_NS:
            start_ns = previous_end_ns + MICROSECOND
        self._clock.anchor(0, start_ns)

    def _emit_block(self, block: Samples) -> None:
        """Emits each run of finite codes as a block, and each run of other codes as a gap."""
        changes = block.first + 1 + np.flatnonzero(np.diff(np.isfinite(block.codes)))
        for first, end in pairwise([block.first, *changes.tolist(), block.end]):
            piece = block.between(first, end)
            if np.isfinite(piece.codes[0]):
                self._context.emit(piece)
            else:
                self._emit_gap(block.channel, piece.first, piece.end, block.timebase, "no number")

    def _emit_gap(self, channel: str, first: int, end: int, timebase: Timebase, reason: str) -> None:
        start_ns = timebase.time_ns(first)
        end_ns = timebase.time_ns(end)
        self._context.emit(Gap(start_ns, end_ns, channel, self._stream, first, end - first, reason))

    def _advance(self, channel: str, count: int) -> list[TimedRange]:
        """Stamps the channel's next samples. Before the first ones of a stream, it closes the old stream with a gap."""
        if not count:
            return []
        first = self._next_counter[channel]
        end = first + count
        self._next_counter[channel] = end
        if self._rate_hz:
            ranges = list(self._clock.stamp(first, end, self._rate_hz * self._per_row[channel]))
        else:
            # The last sample gets the time of arrival, and the others come before it a microsecond apart.
            origin_ns = self._arrived_ns - MICROSECOND * (end - 1)
            ranges = [TimedRange(first, end, Timebase(origin_ns, period_us=1.0))]
        previous = self._ends.get(channel)
        if previous and previous.stream != self._stream:
            self._close_stream(channel, previous, ranges[0].timebase.time_ns(first))
        self._ends[channel] = Position(self._stream, end, ranges[-1].timebase.time_ns(end))
        return ranges

    def _close_stream(self, channel: str, last: Position, resumed_ns: int) -> None:
        """Emits a gap of an unknown number of samples, from where an old stream ended to where the new one begins."""
        end_ns = max(last.time_ns, resumed_ns)
        self._context.emit(Gap(last.time_ns, end_ns, channel, last.stream, last.next, None, self._break_reason))
