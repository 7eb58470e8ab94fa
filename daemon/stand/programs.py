"""What the stand is to do: steps, each with a law for the speed, one for the load, and an end (docs/stand.md)."""

import math
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from ...analysis.tolerance import FloatArray
from ...core.files import read_file
from ...core.settings import Name, Number, Positive, Settings, parse_settings, wrong

MOST_STEPS = 200


class _Law(Settings):
    forms: ClassVar[list[tuple[str, ...]]] = [("constant",), ("ramp",), ("mean", "amplitude", "period_s")]

    constant: Number | None = None
    ramp: tuple[Number, Number] | None = None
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
        if {key for key, value in self if value is not None} not in map(set, self.forms):
            forms = "; ".join(", ".join(form) for form in self.forms[1:])
            raise wrong(f"should be a number, or a table with one of these sets of keys: {forms}")
        return self

    def at(self, time_s: ArrayLike, duration_s: float) -> FloatArray:
        """`duration_s` is that of a ramp."""
        time_s = np.asarray(time_s, float)
        if self.ramp:
            return np.interp(time_s, [0, duration_s], self.ramp)
        if self.period_s:
            return (self.mean or 0) + (self.amplitude or 0) * np.sin(2 * np.pi * time_s / self.period_s)
        return np.full_like(time_s, self.constant or 0)

    def slope(self, time_s: float, duration_s: float) -> float:
        if self.ramp:
            return (self.ramp[1] - self.ramp[0]) / duration_s
        turn = 2 * math.pi / (self.period_s or math.inf)
        return (self.amplitude or 0) * turn * math.cos(turn * time_s)

    @property
    def extremes(self) -> tuple[float, float]:
        middle, swing = self.constant or self.mean or 0, abs(self.amplitude or 0)
        return (min(self.ramp), max(self.ramp)) if self.ramp else (middle - swing, middle + swing)


class Speed(_Law):
    forms: ClassVar = [*_Law.forms, ("reciprocate", "stroke_mm")]

    reciprocate: Positive | None = None
    stroke_mm: Positive | None = None

    @property
    def highest(self) -> float:
        return self.reciprocate or max(map(abs, self.extremes))


class Load(_Law):
    forms: ClassVar = [*_Law.forms, ("levels", "each_s")]

    levels: Annotated[tuple[Number, ...], Field(min_length=1)] | None = None
    each_s: Positive | None = None

    @model_validator(mode="after")
    def _cannot_pull(self) -> Self:
        if self.extremes[0] < 0:
            raise wrong("goes under 0, and the press cannot pull")
        return self

    def at(self, time_s: ArrayLike, duration_s: float) -> FloatArray:
        if self.levels and self.each_s:
            return np.array(self.levels)[(np.asarray(time_s) // self.each_s).astype(int) % len(self.levels)]
        return super().at(time_s, duration_s)

    @property
    def extremes(self) -> tuple[float, float]:
        return (min(self.levels), max(self.levels)) if self.levels else super().extremes

    @property
    def cycle_s(self) -> float | None:
        return len(self.levels) * self.each_s if self.levels and self.each_s else self.period_s


class Until(Settings):
    """The first that is met ends the step."""

    time_s: Positive | None = None
    distance_mm: Positive | None = None
    cycles: Positive | None = None
    channel: Name | None = None
    above: Number | None = None
    below: Number | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if bool(self.channel) == (self.above is None and self.below is None):
            raise wrong("a measured condition needs channel, with above or below")
        if not (self.time_s or self.distance_mm or self.cycles or self.channel):
            raise wrong("needs time_s, distance_mm, cycles or channel")
        return self

    def is_met_by(self, value: float) -> bool:
        return (self.above is not None and value > self.above) or (self.below is not None and value < self.below)


class Step(Settings):
    speed_mm_s: Speed = Speed(constant=0)
    load_n: Load = Load(constant=0)
    until: Until

    @model_validator(mode="after")
    def _can_end(self) -> Self:
        speed, load, until = self.speed_mm_s, self.load_n, self.until
        if (speed.ramp or load.ramp) and not until.time_s:
            raise wrong("a ramp needs time_s", "until")
        if until.cycles and not (speed.stroke_mm or speed.period_s or load.cycle_s):
            raise wrong("needs a speed or a load that repeats", "until", "cycles")
        if until.distance_mm and not speed.highest:
            raise wrong("needs a speed", "until", "distance_mm")
        return self

    @property
    def longest_s(self) -> float:
        """By time, and by cycles that are timed. Those of a reciprocation are counted by the way that it has made."""
        speed, until = self.speed_mm_s, self.until
        cycle_s = math.inf if speed.stroke_mm else speed.period_s or self.load_n.cycle_s or math.inf
        return min(until.time_s or math.inf, (until.cycles or math.inf) * cycle_s)

    @property
    def farthest_mm(self) -> float:
        strokes_mm = 2 * (self.until.cycles or math.inf) * (self.speed_mm_s.stroke_mm or math.inf)
        return min(self.until.distance_mm or math.inf, strokes_mm)


class Program(Settings):
    steps: Annotated[tuple[Step, ...], Field(min_length=1, max_length=MOST_STEPS)]


def load_program(path: Path) -> Program:
    return parse_settings(Program, read_file(path), str(path))
