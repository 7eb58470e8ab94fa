"""What the stand is to do: steps, each with a profile of the speed, one of the load, and an end (docs/stand.md)."""

import math
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from ...analysis.arrays import FloatArray
from ...core.files import read_file
from ...core.settings import Name, Number, Positive, Settings, parse_settings, wrong

MOST_STEPS = 200
"""A program travels in one request and is recorded whole with its run, so its size is bounded."""


class _Profile(Settings):
    """How a speed or a load changes over the time of a step: as a constant, a ramp or a sine."""

    forms: ClassVar[list[tuple[str, ...]]] = [("constant",), ("ramp",), ("mean", "amplitude", "period_s")]
    """The sets of keys that may be given together. The first is that for which a bare number stands."""

    constant: Number | None = None
    ramp: tuple[Number, Number] | None = None
    """The first and the last value."""
    mean: Number | None = None
    amplitude: Number | None = None
    period_s: Positive | None = None

    @model_validator(mode="before")
    @classmethod
    def _number_is_constant(cls, given: Any) -> Any:
        if isinstance(given, dict | cls):
            return given
        if isinstance(given, bool) or not isinstance(given, int | float):
            raise wrong("should be a number or a table")
        return {"constant": given}

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        given_keys = {key for key, value in self if value is not None}
        if not any(given_keys == set(form) for form in self.forms):
            forms = "; ".join(", ".join(form) for form in self.forms[1:])
            raise wrong(f"should be a number, or a table with one of these sets of keys: {forms}")
        return self

    def at(self, time_s: ArrayLike, duration_s: float) -> FloatArray:
        """The values at these times since the step began. `duration_s` is that of a ramp."""
        time_s = np.asarray(time_s, float)
        if self.ramp:
            return np.interp(time_s, [0, duration_s], self.ramp)
        if self.period_s:
            return (self.mean or 0) + (self.amplitude or 0) * np.sin(2 * np.pi * time_s / self.period_s)
        return np.full_like(time_s, self.constant or 0)

    def slope(self, time_s: float, duration_s: float) -> float:
        """How fast the value changes at this time, per second. `duration_s` is that of a ramp."""
        if self.ramp:
            first, last = self.ramp
            return (last - first) / duration_s
        if self.period_s:
            angular_frequency = 2 * math.pi / self.period_s
            return (self.amplitude or 0) * angular_frequency * math.cos(angular_frequency * time_s)
        return 0.0

    @property
    def extremes(self) -> tuple[float, float]:
        """The least and the greatest value."""
        if self.ramp:
            return min(self.ramp), max(self.ramp)
        middle = self.constant or self.mean or 0
        swing = abs(self.amplitude or 0)
        return middle - swing, middle + swing


class Speed(_Profile):
    """The slide's speed in a step, in mm/s. It may also be a reciprocation."""

    forms: ClassVar = [*_Profile.forms, ("reciprocate", "stroke_mm")]

    reciprocate: Positive | None = None
    """The speed at which the slide goes to and fro."""
    stroke_mm: Positive | None = None
    """The length of one way."""

    @property
    def highest(self) -> float:
        """The highest speed, in either direction."""
        return self.reciprocate or max(abs(speed) for speed in self.extremes)


class Load(_Profile):
    """The load in a step, in N. It may also go round a list of levels."""

    forms: ClassVar = [*_Profile.forms, ("levels", "each_s")]

    levels: Annotated[tuple[Number, ...], Field(min_length=1)] | None = None
    each_s: Positive | None = None
    """How long each level is held."""

    @model_validator(mode="after")
    def _cannot_pull(self) -> Self:
        if min(self.extremes) < 0:
            raise wrong("goes under 0, and the press cannot pull")
        return self

    def at(self, time_s: ArrayLike, duration_s: float) -> FloatArray:
        if self.levels and self.each_s:
            levels_passed = (np.asarray(time_s) // self.each_s).astype(int)
            return np.array(self.levels)[levels_passed % len(self.levels)]
        return super().at(time_s, duration_s)

    @property
    def extremes(self) -> tuple[float, float]:
        if self.levels:
            return min(self.levels), max(self.levels)
        return super().extremes

    @property
    def highest(self) -> float:
        return max(self.extremes)

    @property
    def cycle_s(self) -> float | None:
        """The time after which the load repeats, or None if it does not."""
        if self.levels and self.each_s:
            return len(self.levels) * self.each_s
        return self.period_s


class Until(Settings):
    """The conditions that end a step. The first that is met does so."""

    time_s: Positive | None = None
    distance_mm: Positive | None = None
    """How far the slide has slid, in both directions together."""
    cycles: Positive | None = None
    """Cycles of the speed, or of the load if the speed has none."""
    channel: Name | None = None
    """The channel whose value is compared with `above` and `below`."""
    above: Number | None = None
    below: Number | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        has_threshold = self.above is not None or self.below is not None
        if bool(self.channel) != has_threshold:
            raise wrong("a measured condition needs channel, with above or below")
        if not (self.time_s or self.distance_mm or self.cycles or self.channel):
            raise wrong("needs time_s, distance_mm, cycles or channel")
        return self

    def is_met_by(self, value: float) -> bool:
        """Whether this value of `channel` ends the step."""
        is_above = self.above is not None and value > self.above
        is_below = self.below is not None and value < self.below
        return is_above or is_below


class Step(Settings):
    """One step of a program. Its time and its sliding begin once its first load has been reached."""

    speed_mm_s: Speed = Speed(constant=0)
    load_n: Load = Load(constant=0)
    until: Until

    @model_validator(mode="after")
    def _can_end(self) -> Self:
        speed = self.speed_mm_s
        load = self.load_n
        until = self.until
        if (speed.ramp or load.ramp) and not until.time_s:
            raise wrong("a ramp needs time_s", "until")
        if until.cycles and not (speed.stroke_mm or speed.period_s or load.cycle_s):
            raise wrong("needs a speed or a load that repeats", "until", "cycles")
        if until.distance_mm and not speed.highest:
            raise wrong("needs a speed", "until", "distance_mm")
        return self

    @property
    def longest_s(self) -> float:
        """The time after which the step ends, by `time_s` or by cycles that are timed. It may be infinite.

        The cycles of a reciprocation are not timed, but counted by the distance in `farthest_mm`.
        """
        longest_s = self.until.time_s or math.inf
        cycle_s = self.speed_mm_s.period_s or self.load_n.cycle_s
        if self.until.cycles and cycle_s and not self.speed_mm_s.stroke_mm:
            return min(longest_s, self.until.cycles * cycle_s)
        return longest_s

    @property
    def farthest_mm(self) -> float:
        """The distance after which the step ends, by `distance_mm` or by cycles of two strokes. It may be infinite."""
        farthest_mm = self.until.distance_mm or math.inf
        if self.until.cycles and self.speed_mm_s.stroke_mm:
            return min(farthest_mm, 2 * self.until.cycles * self.speed_mm_s.stroke_mm)
        return farthest_mm


class Program(Settings):
    """The steps that the stand runs, one after another."""

    steps: Annotated[tuple[Step, ...], Field(min_length=1, max_length=MOST_STEPS)]


def load_program(path: Path) -> Program:
    """Reads a program from a TOML file."""
    return parse_settings(Program, read_file(path), str(path))
