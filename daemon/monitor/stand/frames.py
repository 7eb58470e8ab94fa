"""Channels of any rate, which arrive at different times, as means on one grid of short frames."""

from dataclasses import dataclass, field

import numpy as np

FRAME_S = 0.02


@dataclass
class Frames:
    """One channel's frames that are still needed, each as its number and its samples' count, Σ time and Σ value."""

    sums: list[tuple[int, int, float, float]] = field(default_factory=list)

    def add(self, times_s: np.ndarray, values: np.ndarray) -> None:
        numbers = np.floor(times_s / FRAME_S).astype(np.int64)
        starts = np.flatnonzero(np.diff(numbers, prepend=numbers[:1] - 1))
        columns = (np.add.reduceat(each, starts).tolist() for each in (np.ones_like(numbers), times_s, values))
        for number, count, time_s, value in zip(numbers[starts].tolist(), *columns, strict=True):
            if self.sums and number == self.sums[-1][0]:
                _, earlier, earlier_s, earlier_value = self.sums.pop()
                self.sums.append((number, earlier + count, earlier_s + time_s, earlier_value + value))
            elif not self.sums or number > self.sums[-1][0]:
                self.sums.append((number, count, time_s, value))

    @property
    def numbers(self) -> list[int]:
        return [each[0] for each in self.sums]

    @property
    def settled(self) -> int:
        """No later sample can change what is read for a frame before this one."""
        return self.sums[-3][0] if len(self.sums) > 2 else 0

    def points(self) -> tuple[np.ndarray, np.ndarray]:
        _, counts, times_s, values = np.array(self.sums, float).reshape(-1, 4).T
        return times_s / counts, values / counts

    def at(self, times_s: np.ndarray) -> np.ndarray:
        return np.interp(times_s, *self.points()) if self.sums else np.full(len(times_s), np.nan)

    def around(self, times_s: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The values on either side of the frames with these middles, and the later one's time.

        Each frame is taken with its neighbours, since `at` reads those too.
        """
        known_s, values = self.points()
        before = np.searchsorted(known_s, times_s - 1.5 * FRAME_S, side="right") - 1
        after = np.searchsorted(known_s, times_s + 1.5 * FRAME_S)
        return values.take(before, mode="clip"), values.take(after, mode="clip"), known_s.take(after, mode="clip")

    def forget(self, before: int) -> None:
        """Two earlier frames stay, to interpolate from."""
        del self.sums[: max(sum(number < before for number in self.numbers) - 2, 0)]


@dataclass
class Bins:
    """Rows of numbers as a bounded series of means. When it is full, neighbours are joined."""

    most: int = 128
    size: int = 1
    sums: list[list[float]] = field(default_factory=list)

    def add(self, *columns: np.ndarray) -> None:
        for row in np.column_stack([np.ones(len(columns[0])), *columns]).tolist():
            if len(self.sums) == self.most and self.sums[-1][0] == self.size:
                self.sums, self.size = np.add(self.sums[::2], self.sums[1::2]).tolist(), 2 * self.size
            if self.sums and self.sums[-1][0] < self.size:
                self.sums[-1] = [total + each for total, each in zip(self.sums[-1], row, strict=True)]
            else:
                self.sums.append(row)

    def means(self) -> np.ndarray:
        counts, *columns = np.array(self.sums).T
        return np.array(columns) / counts
