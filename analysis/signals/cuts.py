"""Finding each machining cycle in a signal, and the steady part of it.

The signal is taken in frames of 10 ms. A frame's level is its RMS about zero, which serves a force of either sign, a
microphone and a trigger alike.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..tolerance import FloatArray

_FRAME_S = 0.01
_SECOND = 1_000_000_000
_IDLE_FRAMES, _LEAST_IDLE_FRAMES = 100, 5
_NOISE_MULTIPLE = 6
_ENDS_AT_SHARE, _STEADY_AT_SHARE = 0.25, 0.5


@dataclass(frozen=True)
class CutRule:
    """A cut begins when the level passes `above`, and ends when it has stayed under `below` for `pause_s`.

    With no `above`, it is 6 times the noise over the recent idle level, and `below` is a quarter of the way from idle
    to the cut's own level. With `above` alone, `below` is half of it.
    """

    above: float | None = None
    below: float | None = None
    pause_s: float = 0.2
    min_s: float = 0.2
    max_s: float = 600
    trim: float = 0.1


class Frame(NamedTuple):
    time_ns: int
    level: float
    noise: float


class Cycle(NamedTuple):
    """`ended` is False if it was cut off at `max_s`."""

    begin_ns: int
    end_ns: int
    ended: bool


@dataclass(frozen=True)
class Cut:
    """Places among the samples. One that is not `whole` runs into an end of the signal, or past `max_s`."""

    cycle: slice
    steady: slice
    whole: bool


@dataclass
class CutFinder:
    """Takes one frame at a time, so that what it finds cannot depend on the blocks in which they came."""

    idle: list[Frame] = field(default_factory=list)
    idle_count: int = 0
    idle_level: float = 0
    threshold: float | None = None
    begin_ns: int | None = None
    quiet: list[Frame] = field(default_factory=list)
    sum: float = 0
    squares: float = 0

    def feed(self, rule: CutRule, frames: Iterable[Frame]) -> Iterator[Cycle]:
        for frame in frames:
            threshold = self.threshold if rule.above is None else rule.above
            if self.begin_ns is None and threshold is not None and frame.level > threshold:
                self.begin_ns, self.quiet, self.sum, self.squares = frame.time_ns, [], 0, 0
            if self.begin_ns is None:
                self._learn(frame)
            elif cycle := self._follow(rule, frame, self.begin_ns):
                quiet, self.begin_ns, self.idle, self.idle_count, self.threshold = self.quiet, None, [], 0, None
                for each in quiet:
                    self._learn(each)
                if cycle.end_ns - cycle.begin_ns >= rule.min_s * _SECOND:
                    yield cycle

    def _learn(self, frame: Frame) -> None:
        self.idle, self.idle_count = [*self.idle[1 - _IDLE_FRAMES :], frame], self.idle_count + 1
        if self.idle_count % (_LEAST_IDLE_FRAMES if len(self.idle) < _IDLE_FRAMES else _IDLE_FRAMES // 4) == 0:
            levels, noises = np.array([each[1:] for each in self.idle]).T
            self.idle_level = float(np.median(levels))
            noise = max(np.median(noises), 1.4826 * np.median(np.abs(levels - self.idle_level)))
            self.threshold = self.idle_level + _NOISE_MULTIPLE * float(noise)

    def _follow(self, rule: CutRule, frame: Frame, begin_ns: int) -> Cycle | None:
        if rule.above is None:
            rise = max(frame.level - self.idle_level, 0)
            self.sum, self.squares = self.sum + rise, self.squares + rise**2
            below = self.idle_level + _ENDS_AT_SHARE * self.squares / (self.sum or 1)
        else:
            below = rule.above / 2 if rule.below is None else rule.below
        self.quiet = [*self.quiet, frame] if frame.level < below else []
        if self.quiet and frame.time_ns - self.quiet[0].time_ns >= rule.pause_s * _SECOND:
            return Cycle(begin_ns, self.quiet[0].time_ns, ended=True)
        return Cycle(begin_ns, frame.time_ns, ended=False) if frame.time_ns - begin_ns >= rule.max_s * _SECOND else None


def frame_size(rate_hz: float) -> int:
    return max(round(_FRAME_S * rate_hz), 1)


def frames_of(values: FloatArray, times_ns: np.ndarray, size: int) -> Iterator[Frame]:
    """The whole frames among these samples."""
    rows = values[: len(values) // size * size].reshape(-1, size)
    return map(Frame, times_ns[::size].tolist(), _levels(rows).tolist(), rows.std(axis=1).tolist())


def steady_part(values: FloatArray, size: int, trim: float) -> slice:
    """A cycle from where it first to where it last has half its usual level, less `trim` of that at each end."""
    levels = np.nan_to_num(_levels(values[: len(values) // size * size].reshape(-1, size)), posinf=0)
    first, end = 0, len(values)
    if levels.any():
        ordered = np.sort(levels)
        usual = ordered[np.searchsorted(np.cumsum(ordered), ordered.sum() / 2)]  # a long, low lead-in weighs little
        engaged = np.flatnonzero(levels >= _STEADY_AT_SHARE * usual)
        first, end = size * int(engaged[0]), size * (int(engaged[-1]) + 1)
    margin = int(trim * (end - first))
    return slice(first + margin, end - margin)


def find_cuts(values: ArrayLike, rate_hz: float, rule: CutRule | None = None) -> list[Cut]:
    """The cuts of a whole recording, as the daemon finds them in a stream."""
    values, rule, size, finder = (
        np.nan_to_num(np.asarray(values, float)),
        rule or CutRule(),
        frame_size(rate_hz),
        CutFinder(),
    )
    times_ns = np.rint(np.arange(len(values) + 1) * (_SECOND / rate_hz)).astype(np.int64)
    cycles = list(finder.feed(rule, frames_of(values, times_ns, size)))
    if finder.begin_ns is not None and times_ns[-1] - finder.begin_ns >= rule.min_s * _SECOND:
        cycles.append(Cycle(finder.begin_ns, int(times_ns[-1]), ended=False))
    cuts = []
    for begin_ns, end_ns, ended in cycles:
        first, end = np.searchsorted(times_ns, [begin_ns, end_ns]).tolist()
        steady = steady_part(values[first:end], size, rule.trim)
        cuts.append(Cut(slice(first, end), slice(first + steady.start, first + steady.stop), ended and first > 0))
    return cuts


def _levels(rows: FloatArray) -> FloatArray:
    return np.sqrt(np.mean(np.square(rows), axis=1))
