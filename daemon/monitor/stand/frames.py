"""Channels of any rate, which arrive at different times, as means on one grid of short frames."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

FRAME_S = 0.02
"""The length of a frame. It is short against a step of a program, and one period of the mains at 50 Hz."""

_NEIGHBOURHOOD_S = 1.5 * FRAME_S
"""From a frame's middle to the far edge of its neighbour."""

_KEPT_FRAMES = 2
"""So many frames before a time are needed to interpolate there."""


class FrameSum(NamedTuple):
    """One channel's samples in one frame."""

    number: int
    samples: int
    sum_of_times_s: float
    sum_of_values: float


@dataclass
class Frames:
    """One channel's frames that are still needed."""

    sums: list[FrameSum] = field(default_factory=list)

    def add(self, times_s: np.ndarray, values: np.ndarray) -> None:
        """Adds samples. Those that belong to a frame before the last one come too late, and are dropped."""
        numbers = np.floor(times_s / FRAME_S).astype(np.int64)
        starts = np.flatnonzero(np.diff(numbers, prepend=numbers[:1] - 1))
        columns = (np.add.reduceat(each, starts).tolist() for each in (np.ones_like(numbers), times_s, values))
        for number, samples, sum_of_times_s, sum_of_values in zip(numbers[starts].tolist(), *columns, strict=True):
            if self.sums and number == self.sums[-1].number:
                earlier = self.sums.pop()
                samples += earlier.samples
                sum_of_times_s += earlier.sum_of_times_s
                sum_of_values += earlier.sum_of_values
            if not self.sums or number > self.sums[-1].number:
                self.sums.append(FrameSum(number, samples, sum_of_times_s, sum_of_values))

    @property
    def numbers(self) -> list[int]:
        return [each.number for each in self.sums]

    @property
    def settled(self) -> int:
        """No later sample can change what is read for a frame before this one."""
        return self.sums[-1 - _KEPT_FRAMES].number if len(self.sums) > _KEPT_FRAMES else 0

    def points(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean time and the mean value of each frame."""
        _, counts, times_s, values = np.array(self.sums, float).reshape(-1, 4).T
        return times_s / counts, values / counts

    def at(self, times_s: np.ndarray) -> np.ndarray:
        """The values at those times, or NaN if the channel has given none."""
        return np.interp(times_s, *self.points()) if self.sums else np.full(len(times_s), np.nan)

    def around(self, times_s: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The values on either side of the frames with these middles, and the later one's time.

        Each frame is taken with its neighbours, since `at` reads those too.
        """
        known_s, values = self.points()
        before = np.searchsorted(known_s, times_s - _NEIGHBOURHOOD_S, side="right") - 1
        after = np.searchsorted(known_s, times_s + _NEIGHBOURHOOD_S)
        return values.take(before, mode="clip"), values.take(after, mode="clip"), known_s.take(after, mode="clip")

    def forget(self, before: int) -> None:
        """Drops the frames before that number, but for those that are needed to interpolate."""
        earlier = sum(number < before for number in self.numbers)
        del self.sums[: max(earlier - _KEPT_FRAMES, 0)]


@dataclass
class Bins:
    """Rows of numbers as a bounded series of means. When it is full, neighbours are joined."""

    most: int = 128
    size: int = 1
    """How many rows make a full bin."""
    sums: list[list[float]] = field(default_factory=list)
    """For each bin, its count of rows and then the sum of each column."""

    def add(self, *columns: np.ndarray) -> None:
        for row in np.column_stack([np.ones(len(columns[0])), *columns]).tolist():
            if len(self.sums) == self.most and self.sums[-1][0] == self.size:
                self.sums = np.add(self.sums[::2], self.sums[1::2]).tolist()
                self.size *= 2
            if self.sums and self.sums[-1][0] < self.size:
                self.sums[-1] = [total + each for total, each in zip(self.sums[-1], row, strict=True)]
            else:
                self.sums.append(row)

    def means(self) -> np.ndarray:
        """A row for each column, with its mean in each bin."""
        counts, *columns = np.array(self.sums).T
        return np.array(columns) / counts
