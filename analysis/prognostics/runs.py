"""A run's measurements as they come: outliers kept out, steps measured, and old ones thinned.

A value far from the line through the last few is held back. If the next is in line again, it was an outlier. If three
in a row are off on the same side, the level has stepped, and the path goes on from there with its trend unbroken.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from ..tolerance import Tolerance
from .path import Points

_MOST_POINTS = 400
_LINE_POINTS, _ERROR_MEMORY, _LEAST_ERRORS = 12, 60, 5
_HELD_AT, _STAYS_AT, _OUTLIER_AT = 0.00135, 0.02, 5e-6
_STEP_POINTS, _STEP_MEASURED_OVER = 3, 20
_SURE_STEP_SCORE = 3.5
_LEAST_STEP, _GROSS, _IMPOSSIBLE = 0.05, 3, 10
_STUCK_REPEATS = 12
_FIRST_JUDGED_AT, _WILD_FIRST = 5, 8


class Point(NamedTuple):
    """`terms` are those of the factors' model. The `value` is less the steps that came before it."""

    usage: float
    value: float
    terms: tuple[float, ...] = ()
    number: float = 1


class Event(NamedTuple):
    """A `shift` of the level by `size`, a run of `impossible` readings, or a gauge that is `stuck` at one."""

    kind: Literal["shift", "impossible", "stuck"]
    size: float


@dataclass
class Run:
    """`since_step` counts the points over which the last step is still being measured, and is otherwise None.

    A step that nobody announced has its size in `found_step`, which is 0 for as long as it may be chance.
    `worst_terms` are those of the least favourable recent setting, if the setting keeps changing.
    """

    points: list[Point] = field(default_factory=list)
    held: list[Point] = field(default_factory=list)
    offset: float = 0
    since_step: int | None = None
    found_step: float | None = None
    error_squares: float = 0
    error_count: float = 0
    last_reading: float | None = None
    repeats: int = 0
    worst_terms: tuple[float, ...] = ()

    def add(
        self,
        usage: float,
        value: float,
        tolerance: Tolerance,
        terms: Sequence[float] = (),
        effects: Sequence[float] = (),
    ) -> Event | None:
        """`effects` are the coefficients of `terms`, as far as they are known."""
        self.repeats, self.last_reading = self.repeats + 1 if value == self.last_reading else 1, value
        if self._may_be_stuck():
            return Event("stuck", value) if self.repeats >= _STUCK_REPEATS else None
        points, point = self.points, Point(usage, value - self.offset, tuple(terms))
        if points and usage < points[-1].usage:
            if len(points) < 2 or usage < points[-2].usage:
                return None
            points.pop()  # its usage was garbled
        if len(points) >= _STEP_POINTS and points[-_STEP_POINTS].terms == points[-1].terms != point.terms:
            self.expect_step()
        self.worst_terms = _least_favourable([*points[-_STEP_MEASURED_OVER:], point], effects, self.offset, tolerance)
        if not points or self.since_step == 0:
            self._accept([point], effects)
            return None
        if len(points) == _FIRST_JUDGED_AT and _is_first_wild(
            _adjusted(points, terms, effects), self.offset, tolerance
        ):
            del points[0]
        was_found = self.found_step
        event = self._screen(point, tolerance, effects)
        is_new = self.found_step and (not was_found or self.since_step == _STEP_POINTS) and not self.held
        return event or (Event("shift", self.found_step or 0) if is_new else None)

    def expect_step(self, size: float | None = None) -> None:
        """The level has been moved on purpose: by `size`, or else by what the next measurements show."""
        self.held, self.found_step = [], None
        if size is None:
            self.since_step = 0
        else:
            self.offset, self.since_step = self.offset + size, None

    def measure_step(self, effects: Sequence[float]) -> None:
        """Again, with all the points since the last step and with what is now known of the factors."""
        after = self.since_step or 0
        around = self.points[-after - _STEP_MEASURED_OVER :]
        if not 0 < after < len(around):
            return
        is_after = np.arange(len(around)) >= len(around) - after
        columns = [is_after, np.ones(len(around)), [point.usage - around[-1].usage for point in around]]
        design = np.column_stack(columns if len(around) > 3 else columns[:2])
        (step, *_), squares, *_ = np.linalg.lstsq(design, _adjusted(around, around[-1].terms, effects))
        if self.found_step is not None:
            variance = squares[0] / (len(around) - 3) * np.linalg.inv(design.T @ design)[0, 0] if len(squares) else 0
            step = step if (self.found_step + step) ** 2 > _SURE_STEP_SCORE**2 * variance else -self.found_step
            self.found_step += float(step)
        step = float(step)
        self.points[-after:] = [point._replace(value=point.value - step) for point in self.points[-after:]]
        self.offset += step

    def as_points(self, effects: Sequence[float] = ()) -> Points | None:
        """As they would have been at the present offset and `terms`. None while there are too few for a path."""
        if len(self.points) < 3 or self.points[0].usage == self.points[-1].usage:
            return None
        usage, _, _, counts = zip(*self.points, strict=True)
        values = np.array(_adjusted(self.points, self.terms, effects)) + self.offset
        return Points(np.array(usage) - self.origin, values, np.array(counts, float))

    @property
    def terms(self) -> tuple[float, ...]:
        """Those that the run is forecast at."""
        return self.worst_terms or (self.points[-1].terms if self.points else ())

    @property
    def is_in_doubt(self) -> bool:
        """Whether the last measurement was held back."""
        return bool(self.held) or self._may_be_stuck()

    @property
    def step(self) -> float:
        """The usual usage from one measurement to the next, of late."""
        recent = self.points[-_LINE_POINTS * 4 :]
        return (recent[-1].usage - recent[0].usage) / max(len(recent) - 1, 1)

    @property
    def origin(self) -> float:
        """The usage at which the run began: 0, unless the counter ran on from an earlier one."""
        first, *others = self.points[:_LINE_POINTS]
        step = (others[-1].usage - first.usage) / sum(point.number for point in others) if others else 0
        return 0 if 0 <= first.usage <= 3 * step else first.usage - step

    def _screen(self, point: Point, tolerance: Tolerance, effects: Sequence[float]) -> Event | None:
        recent = self.points[-_LINE_POINTS:]
        values = _adjusted(recent, point.terms, effects)
        usages = [each.usage for each in recent]
        expected, rise, leverage = _line_at(usages, values, point.usage)
        has_no_slope = len(set(usages)) < 3 and point.usage > usages[-1]  # as with many readings at each usage
        error, (span, size) = point.value - expected, _scales(tolerance, self.points[0].value)
        gross = min(abs(error), abs(point.value - values[-1])) > _GROSS * size + 3 * abs(rise)

        def is_off(chance: float) -> bool:
            if gross or has_no_slope or self.error_count < _LEAST_ERRORS:
                return gross
            usual = math.sqrt(self.error_squares / self.error_count * (1 + leverage))
            return abs(error) > max(_score(chance, int(self.error_count)) * usual, 3 * abs(rise), _LEAST_STEP * span)

        if self.held and not (is_off(_STAYS_AT) and (error > 0) == (self.held[0].value > expected)):
            self._accept([each for each in self.held if each.number], effects)
            self.held = []
        if not (self.held or is_off(_HELD_AT)):
            self._learn(
                error**2 / (1 + leverage) if len(recent) > 1 and not (has_no_slope and len(recent) > 2) else None
            )
            self._accept([point], effects)
            return None
        self.held = [*self.held[1 - _STEP_POINTS :], point._replace(number=float(not is_off(_OUTLIER_AT)))]
        if len(self.held) < _STEP_POINTS:
            return None
        if len(self.points) >= _STEP_POINTS and abs(error) > _IMPOSSIBLE * size:
            return Event("impossible", point.value + self.offset)
        held, self.held = [each._replace(number=1.0) for each in self.held], []
        if len(self.points) < _STEP_POINTS:  # it was the first that were wrong
            self.points = held
            return None
        if abs(error) > 2 * abs(held[0].value - expected):  # not a step, but a path that bends away
            self._learn(error**2)
            self._accept(held, effects)
            return None
        self.since_step, self.found_step = 0, 0.0
        self._accept(held, effects)
        return None

    def _learn(self, square: float | None) -> None:
        if square is not None:
            kept = 1 - 1 / _ERROR_MEMORY
            self.error_squares, self.error_count = kept * self.error_squares + square, kept * self.error_count + 1

    def _accept(self, fresh: list[Point], effects: Sequence[float]) -> None:
        points = self.points
        points += [point for point in fresh if not points or point.usage >= points[-1].usage]
        if self.since_step is not None and fresh:
            self.since_step += len(fresh)
            self.measure_step(effects)
            self.since_step = self.since_step if self.since_step < _STEP_MEASURED_OVER else None
        if len(points) > _MOST_POINTS:
            old = points[_LINE_POINTS : _MOST_POINTS // 2]
            self.points = [*points[:_LINE_POINTS], *_thinned(old), *points[_MOST_POINTS // 2 :]]

    def _may_be_stuck(self) -> bool:
        """Only a reading that used to scatter can be called stuck. A coarse gauge repeats itself for ever."""
        if self.repeats < _STEP_POINTS or len(self.points) < 2 * _STUCK_REPEATS:
            return False
        steps = np.diff([point.value for point in self.points[-3 * _STUCK_REPEATS :]])
        return bool(np.mean(steps == 0) <= 0.2 and np.mean(steps[1:] * steps[:-1] < 0) >= 0.3)


def _adjusted(points: Sequence[Point], to: Sequence[float], effects: Sequence[float]) -> list[float]:
    if not len(effects):
        return [point.value for point in points]
    moved = (np.array(to) - np.array([point.terms for point in points])) @ np.array(effects)
    return (moved + [point.value for point in points]).tolist()


def _is_first_wild(values: list[float], offset: float, tolerance: Tolerance) -> bool:
    """As a first part is before the set-up is corrected. A run-in is not, since it moves towards the limit."""
    first, *others = (value + offset for value in values)
    is_far = abs(first - others[0]) > _WILD_FIRST * (max(others) - min(others))
    return is_far and tolerance.margin(first) < min(map(tolerance.margin, others))


def _least_favourable(
    recent: Sequence[Point], effects: Sequence[float], offset: float, tolerance: Tolerance
) -> tuple[float, ...]:
    if not len(effects) or sum(a.terms != b.terms for a, b in itertools.pairwise(recent)) < _STEP_POINTS:
        return ()
    moved = np.array([point.terms for point in recent]) @ np.array(effects)
    level = float(np.median([point.value for point in recent] - moved)) + offset
    return recent[int(np.argmin([tolerance.margin(level + each) for each in moved.tolist()]))].terms


def _line_at(usage: list[float], values: list[float], at: float) -> tuple[float, float, float]:
    """The least-squares line's value, its rise from the last usage, and the leverage."""
    centre, mean = sum(usage) / len(usage), sum(values) / len(values)
    squares = sum((each - centre) ** 2 for each in usage) or math.inf
    slope = sum((each - centre) * (value - mean) for each, value in zip(usage, values, strict=True)) / squares
    return mean + slope * (at - centre), slope * (at - usage[-1]), 1 / len(usage) + (at - centre) ** 2 / squares


def _scales(tolerance: Tolerance, start: float) -> tuple[float, float]:
    """The span that a run has to use up, and a size of error that no real part comes near."""
    if math.isfinite(width := tolerance.upper - tolerance.lower):
        return width, width
    span = abs(tolerance.margin(start))
    return span, max(span, abs(start) / 4) or math.inf


def _thinned(points: list[Point]) -> list[Point]:
    """Half as many, each the mean of about the same number of measurements."""
    counts = np.array([point.number for point in points])
    starts = np.unique(
        np.searchsorted(np.cumsum(counts), np.linspace(0, counts.sum(), len(points) // 2, False), "right")
    )
    rows = np.array([(point.usage, point.value, *point.terms) for point in points])
    totals = np.add.reduceat(counts, starts)
    means = np.add.reduceat(rows * counts[:, None], starts) / totals[:, None]
    return [
        Point(usage, value, tuple(terms), total)
        for (usage, value, *terms), total in zip(means.tolist(), totals.tolist(), strict=True)
    ]


@lru_cache(maxsize=256)
def _score(chance: float, dof: int) -> float:
    return -float(special.stdtrit(dof, chance))
