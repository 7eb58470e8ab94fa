"""Divides a channel into windows or cuts, whose edges depend on the samples alone and not on their blocks."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ....analysis.signals.cuts import CutFinder, CutRule, frame_size, frames_of
from ....core.records import Samples

_LONGEST_IDLE_NS = 1_000_000_000
"""How much of the idle time before a cut is kept for its tare."""


class Span(NamedTuple):
    """The time of one window or cut."""

    first_ns: int
    end_ns: int
    flag: str | None = None
    idle_ns: int = 0
    """For a cut, the time from which the channel was idle until the cut began."""


@dataclass
class Windows:
    """Windows of a set number of samples, counted from the stream's first. With no set rate, windows of UTC."""

    window_s: float
    open: Span | None = None
    """The window that is under way, as far as it has come."""
    place: tuple[int, int] = (0, 0)
    """Its stream, and its number in that stream."""
    count: int = 0
    """Its samples so far."""

    def feed(self, block: Samples) -> Iterator[Span]:
        """Gives the windows that the block ends. One that lacks samples is flagged."""
        size = max(round(self.window_s * block.rate_hz), 1)
        for number, piece in self._pieces(block, size):
            if self.open and self.place != (block.stream, number):
                yield self._close(self.open, is_whole=not block.rate_hz)
            first_ns = self.open.first_ns if self.open else piece.time_ns
            self.open = Span(first_ns, piece.last_ns + 1)
            self.place = block.stream, number
            self.count += len(piece.codes)
            if block.rate_hz and piece.end % size == 0:
                yield self._close(self.open, is_whole=self.count == size)

    def flush(self) -> Iterator[Span]:
        """Ends the window that is under way."""
        if self.open:
            yield self._close(self.open, is_whole=False)

    @property
    def needed_from_ns(self) -> int | None:
        """The time of the earliest sample that a span to come may have."""
        return self.open.first_ns if self.open else None

    def _close(self, span: Span, is_whole: bool) -> Span:
        self.open = None
        self.count = 0
        return span if is_whole else span._replace(flag="gap")

    def _pieces(self, block: Samples, size: int) -> Iterator[tuple[int, Samples]]:
        """The block cut at the windows' edges, each piece with its window's number."""
        if block.rate_hz:
            for number in range(block.first // size, (block.end - 1) // size + 1):
                yield number, block.between(max(block.first, number * size), min(block.end, (number + 1) * size))
            return
        numbers, starts = np.unique(block.times_ns() // round(self.window_s * 1e9), return_index=True)
        edges = [*(block.first + starts).tolist(), block.end]
        for number, (first, end) in zip(numbers.tolist(), itertools.pairwise(edges), strict=True):
            yield number, block.between(first, end)


@dataclass
class Cuts:
    """The cuts of a channel. The finder works on frames of a few samples, counted from the stream's first."""

    rule: CutRule
    finder: CutFinder = field(default_factory=CutFinder)
    expected: tuple[int, int] = (0, 0)
    """The stream and the counter with which the next block goes on, if none is lost."""
    partial_frame: list[float] = field(default_factory=list)
    """The values of a frame that is not yet full."""
    partial_frame_ns: int = 0
    """When that frame began."""
    idle_since_ns: int | None = None

    def feed(self, block: Samples, values: np.ndarray) -> Iterator[Span]:
        """Gives the cuts that the block ends. `values` are its calibrated samples."""
        size = frame_size(block.rate_hz)
        if self.idle_since_ns is None:
            self.idle_since_ns = block.time_ns
        if self.expected != (block.stream, block.first):
            self.partial_frame = []
        self.expected = block.stream, block.end

        skipped = 0 if self.partial_frame else -block.first % size  # up to the next frame's beginning
        values = np.concatenate([self.partial_frame, np.nan_to_num(values[skipped:], posinf=0, neginf=0)])
        earlier_ns = np.full(len(self.partial_frame), self.partial_frame_ns)
        times_ns = np.concatenate([earlier_ns, block.times_ns()[skipped:]])
        framed = len(values) // size * size
        self.partial_frame = values[framed:].tolist()
        self.partial_frame_ns = int(times_ns[framed]) if self.partial_frame else block.end_ns

        for begin_ns, end_ns, has_ended in self.finder.feed(self.rule, frames_of(values, times_ns, size)):
            idle_ns = max(self.idle_since_ns, begin_ns - _LONGEST_IDLE_NS)
            yield Span(begin_ns, end_ns, None if has_ended else "unfinished", idle_ns)
            self.idle_since_ns = end_ns

    def flush(self) -> Iterator[Span]:
        """Forgets a cut that is under way."""
        self.finder = CutFinder()
        self.partial_frame = []
        self.idle_since_ns = None
        yield from ()

    @property
    def needed_from_ns(self) -> int | None:
        """The time of the earliest sample that a span to come may have, with its idle time."""
        return (self.finder.begin_ns or self.partial_frame_ns) - _LONGEST_IDLE_NS
