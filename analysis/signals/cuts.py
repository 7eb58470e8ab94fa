"""Finding each machining cycle in a signal, and the steady part of it.

The signal is taken in frames of 10 ms. A frame's level is its RMS about zero, which serves a force of either sign, a
microphone and a trigger alike.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import FloatArray

_NS_PER_S = 1_000_000_000

_FRAME_S = 0.01
"""The length of a frame. A longer one would give a steadier level, and place the ends of a cut less exactly."""

_IDLE_WINDOW_FRAMES = 100
"""The idle level and its noise are those of this many recent frames, which is one second."""

_EARLY_UPDATE_FRAMES = 5
"""While the idle window is still filling, the threshold is updated this often, so that there is one early."""

_UPDATE_FRAMES = _IDLE_WINDOW_FRAMES // 4
"""Once the idle window is full, the threshold is updated this often. Medians at every frame would be slow."""

_THRESHOLD_NOISE_MULTIPLE = 6
"""A cut begins this many times the noise over the idle level. Less would find lighter cuts, and more false ones."""

_SD_PER_MEDIAN_DEVIATION = 1.4826
"""The standard deviation of a normal distribution over its median absolute deviation."""

_END_LEVEL_SHARE = 0.25
"""A cut ends when the level is under this share of the way from the idle level to the cut's own."""

_STEADY_LEVEL_SHARE = 0.5
"""The tool counts as fully engaged where the level is at least this share of the cut's usual one."""


@dataclass(frozen=True)
class CutRule:
    """The rule by which cuts are told from idle time in a signal.

    A cut begins when the level passes `above`, and ends when it has stayed under `below` for `pause_s`. The level is
    the RMS of each 10 ms, in the signal's own unit.
    """

    above: float | None = None
    """The level over which a cut begins. By default it is 6 times the noise over the recent idle level."""

    below: float | None = None
    """The level under which a cut ends. By default it is half of `above`.

    Without `above` it is not used: a cut then ends a quarter of the way from the idle level to its own.
    """

    pause_s: float = 0.2
    """A dip that is shorter than this does not end a cut."""

    min_s: float = 0.2
    """A shorter cut is ignored."""

    max_s: float = 600
    """A cut is ended by force when it has lasted this long."""

    trim: float = 0.1
    """The share of the engaged part of a cut that is left out at each end, to give its steady part."""


class Frame(NamedTuple):
    """A summary of 10 ms of a signal."""

    time_ns: int
    """The time of its first sample."""

    level: float
    """The RMS of its samples about zero."""

    noise: float
    """The standard deviation of its samples."""


class Cycle(NamedTuple):
    """The span of time that one cut took."""

    begin_ns: int
    end_ns: int

    ended: bool
    """False if the signal had not gone quiet, but the cycle was cut off at `max_s` or by the end of a recording."""


@dataclass(frozen=True)
class Cut:
    """Where one cut lies among the samples of a recording."""

    cycle: slice
    """The samples of the whole cut."""

    steady: slice
    """The samples of its steady part, without the tool's entry and exit."""

    whole: bool
    """False if the cut runs into an end of the recording, or past `max_s`."""


@dataclass
class CutFinder:
    """Finds the cuts in a stream of frames.

    It takes one frame at a time, so that what it finds cannot depend on the blocks in which the samples came.
    """

    idle: list[Frame] = field(default_factory=list)
    """The most recent frames since the last cut."""

    idle_count: int = 0
    """The number of all frames since the last cut."""

    idle_level: float = 0
    """The median level of the `idle` frames."""

    threshold: float | None = None
    """The level over which a cut begins if the rule gives none. It is None until enough idle frames were seen."""

    begin_ns: int | None = None
    """When the present cut began, or None between cuts."""

    quiet: list[Frame] = field(default_factory=list)
    """The latest frames of the present cut, for as long as all of them are low enough to end it."""

    sum: float = 0
    """The sum of the present cut's levels, each less the idle level."""

    squares: float = 0
    """The sum of the squares of the same."""

    def feed(self, rule: CutRule, frames: Iterable[Frame]) -> Iterator[Cycle]:
        """Takes the next frames, and yields each cycle that ends among them."""
        for frame in frames:
            if self.begin_ns is None:
                threshold = self.threshold if rule.above is None else rule.above
                if threshold is not None and frame.level > threshold:
                    self._begin_cut(frame.time_ns)
            if self.begin_ns is None:
                self._add_idle_frame(frame)
                continue
            cycle = self._add_cutting_frame(rule, frame, self.begin_ns)
            if cycle is None:
                continue
            self._end_cut()
            if cycle.end_ns - cycle.begin_ns >= rule.min_s * _NS_PER_S:
                yield cycle

    def _begin_cut(self, time_ns: int) -> None:
        self.begin_ns = time_ns
        self.quiet = []
        self.sum = 0
        self.squares = 0

    def _end_cut(self) -> None:
        """Begins to learn the idle level anew, starting with the quiet frames that ended the cut."""
        self.begin_ns = None
        self.idle = []
        self.idle_count = 0
        self.threshold = None
        for frame in self.quiet:
            self._add_idle_frame(frame)

    def _add_idle_frame(self, frame: Frame) -> None:
        kept = self.idle[-(_IDLE_WINDOW_FRAMES - 1) :]
        self.idle = [*kept, frame]
        self.idle_count += 1
        is_filling = len(self.idle) < _IDLE_WINDOW_FRAMES
        update_interval = _EARLY_UPDATE_FRAMES if is_filling else _UPDATE_FRAMES
        if self.idle_count % update_interval == 0:
            self._update_threshold()

    def _update_threshold(self) -> None:
        """Sets the idle level and the threshold from the idle frames, by medians, which a stray knock does not move."""
        levels = np.array([frame.level for frame in self.idle])
        self.idle_level = float(np.median(levels))
        noise_within_frames = np.median([frame.noise for frame in self.idle])
        noise_between_frames = _SD_PER_MEDIAN_DEVIATION * np.median(np.abs(levels - self.idle_level))
        noise = float(max(noise_within_frames, noise_between_frames))
        self.threshold = self.idle_level + _THRESHOLD_NOISE_MULTIPLE * noise

    def _add_cutting_frame(self, rule: CutRule, frame: Frame, begin_ns: int) -> Cycle | None:
        """Takes a frame of the present cut, and returns the cycle if that frame ends it."""
        if rule.above is None:
            rise = max(frame.level - self.idle_level, 0)
            self.sum += rise
            self.squares += rise**2
            # squares / sum is the cut's own level: the mean rise, with each frame weighted by its rise.
            end_level = self.idle_level + _END_LEVEL_SHARE * self.squares / (self.sum or 1)
        elif rule.below is None:
            end_level = rule.above / 2
        else:
            end_level = rule.below

        if frame.level < end_level:
            self.quiet = [*self.quiet, frame]
            quiet_since_ns = self.quiet[0].time_ns
            if frame.time_ns - quiet_since_ns >= rule.pause_s * _NS_PER_S:
                return Cycle(begin_ns, quiet_since_ns, ended=True)
        else:
            self.quiet = []

        if frame.time_ns - begin_ns >= rule.max_s * _NS_PER_S:
            return Cycle(begin_ns, frame.time_ns, ended=False)
        return None


def find_cuts(values: ArrayLike, rate_hz: float, rule: CutRule | None = None) -> list[Cut]:
    """Finds the cuts in a whole recording, as the daemon finds them in a stream.

    `values` are evenly spaced samples of a force, a microphone or a trigger, and a NaN counts as 0. With the default
    rule, the recording must begin idle and move away from zero in a cut. See docs/sensors.md.
    """
    values = np.nan_to_num(np.asarray(values, float))
    rule = rule or CutRule()
    size = frame_size(rate_hz)
    # There is one time more than there are samples, for the end of the last.
    times_ns = np.rint(np.arange(len(values) + 1) * (_NS_PER_S / rate_hz)).astype(np.int64)

    finder = CutFinder()
    cycles = list(finder.feed(rule, frames_of(values, times_ns, size)))
    if finder.begin_ns is not None and times_ns[-1] - finder.begin_ns >= rule.min_s * _NS_PER_S:
        cycles.append(Cycle(finder.begin_ns, int(times_ns[-1]), ended=False))

    cuts = []
    for cycle in cycles:
        first, end = np.searchsorted(times_ns, [cycle.begin_ns, cycle.end_ns]).tolist()
        steady = steady_part(values[first:end], size, rule.trim)
        cut = Cut(
            cycle=slice(first, end),
            steady=slice(first + steady.start, first + steady.stop),
            whole=cycle.ended and first > 0,
        )
        cuts.append(cut)
    return cuts


def frame_size(rate_hz: float) -> int:
    """Returns the number of samples in a frame."""
    return max(round(_FRAME_S * rate_hz), 1)


def frames_of(values: FloatArray, times_ns: np.ndarray, size: int) -> Iterator[Frame]:
    """Summarises the samples in frames of `size`. Those after the last whole frame are left out."""
    rows = _frame_rows(values, size)
    frame_times_ns = times_ns[::size].tolist()
    levels = _levels(rows).tolist()
    noises = rows.std(axis=1).tolist()
    return map(Frame, frame_times_ns, levels, noises)


def steady_part(values: FloatArray, size: int, trim: float) -> slice:
    """Returns the steady part of one cycle's samples, which are taken in frames of `size`.

    It runs from the first to the last frame with half the cycle's usual level, less the share `trim` at each end.
    """
    levels = np.nan_to_num(_levels(_frame_rows(values, size)), posinf=0)
    first = 0
    end = len(values)
    if levels.any():
        engaged_frames = np.flatnonzero(levels >= _STEADY_LEVEL_SHARE * _usual_level(levels))
        first = size * int(engaged_frames[0])
        end = size * (int(engaged_frames[-1]) + 1)
    trimmed = int(trim * (end - first))
    return slice(first + trimmed, end - trimmed)


def _usual_level(levels: FloatArray) -> float:
    """Returns the median of the levels, each weighted by itself, so that a long, low lead-in weighs little."""
    ordered = np.sort(levels)
    return float(ordered[np.searchsorted(np.cumsum(ordered), ordered.sum() / 2)])


def _frame_rows(values: FloatArray, size: int) -> FloatArray:
    """Returns the samples with a row for each whole frame."""
    whole_frames = len(values) // size
    return values[: whole_frames * size].reshape(-1, size)


def _levels(rows: FloatArray) -> FloatArray:
    return np.sqrt(np.mean(np.square(rows), axis=1))
