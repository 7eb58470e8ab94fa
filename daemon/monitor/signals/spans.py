"""Divides a channel into windows or cuts, whose edges depend on the samples alone and not on their blocks."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ....analysis.signals.cuts import CutFinder, CutRule, frame_size, frames_of
from ....core.records import Samples

_IDLE_NS = 1_000_000_000


class Span(NamedTuple):
    """For a cut, the channel was idle from `idle_ns` until it began."""

    first_ns: int
    end_ns: int
    flag: str | None = None
    idle_ns: int = 0


@dataclass
class Windows:
    """Windows of a set number of samples, counted from the stream's first. With no set rate, windows of UTC."""

    window_s: float
    open: Span | None = None
    place: tuple[int, int] = (0, 0)
    count: int = 0

    def feed(self, block: Samples) -> Iterator[Span]:
        size = max(round(self.window_s * block.rate_hz), 1)
        for index, piece in self._pieces(block, size):
            if self.open and self.place != (block.stream, index):
                yield self._close(self.open, whole=not block.rate_hz)
            self.open = Span(self.open.first_ns if self.open else piece.time_ns, piece.last_ns + 1)
            self.place, self.count = (block.stream, index), self.count + len(piece.codes)
            if block.rate_hz and piece.end % size == 0:
                yield self._close(self.open, whole=self.count == size)

    def flush(self) -> Iterator[Span]:
        if self.open:
            yield self._close(self.open, whole=False)

    @property
    def needed_from_ns(self) -> int | None:
        return self.open and self.open.first_ns

    def _close(self, span: Span, whole: bool) -> Span:
        self.open, self.count = None, 0
        return span if whole else span._replace(flag="gap")

    def _pieces(self, block: Samples, size: int) -> Iterator[tuple[int, Samples]]:
        if block.rate_hz:
            for index in range(block.first // size, (block.end - 1) // size + 1):
                yield index, block.between(max(block.first, index * size), min(block.end, (index + 1) * size))
        else:
            indices, starts = np.unique(block.times_ns() // round(self.window_s * 1e9), return_index=True)
            edges = [*(block.first + starts).tolist(), block.end]
            yield from zip(indices.tolist(), map(block.between, edges, edges[1:]), strict=True)


@dataclass
class Cuts:
    """`held` are the values of a frame that is not yet full. It began at `held_ns`."""

    rule: CutRule
    finder: CutFinder = field(default_factory=CutFinder)
    expected: tuple[int, int] = (0, 0)
    held: list[float] = field(default_factory=list)
    held_ns: int = 0
    idle_since_ns: int | None = None

    def feed(self, block: Samples, values: np.ndarray) -> Iterator[Span]:
        size, times_ns = frame_size(block.rate_hz), block.times_ns()
        if self.idle_since_ns is None:
            self.idle_since_ns = block.time_ns
        if self.expected != (block.stream, block.first):
            self.held = []
        skipped = 0 if self.held else -block.first % size
        values = np.concatenate([self.held, np.nan_to_num(values[skipped:], posinf=0, neginf=0)])
        times_ns = np.concatenate([np.full(len(self.held), self.held_ns), times_ns[skipped:]])
        framed = len(values) // size * size
        self.expected, self.held = (block.stream, block.end), values[framed:].tolist()
        self.held_ns = int(times_ns[framed]) if self.held else block.end_ns
        for begin_ns, end_ns, ended in self.finder.feed(self.rule, frames_of(values, times_ns, size)):
            yield Span(begin_ns, end_ns, None if ended else "unfinished", max(self.idle_since_ns, begin_ns - _IDLE_NS))
            self.idle_since_ns = end_ns

    def flush(self) -> Iterator[Span]:
        """Forgets a cut that is under way."""
        self.finder, self.held, self.idle_since_ns = CutFinder(), [], None
        yield from ()

    @property
    def needed_from_ns(self) -> int | None:
        return (self.finder.begin_ns or self.held_ns) - _IDLE_NS
