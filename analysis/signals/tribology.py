"""Friction, wear and contact stiffness from the signals of a test stand (docs/diagnosis.md).

Contact approach against load, and wear against sliding distance, both follow the one-factor power law of Fedorov,
Nagorkin and Vainer (2021), their equation (8).
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from ..arrays import BoolArray, FloatArray

_POWER_LAW_PARAMETERS = 3
"""A power law has an offset, a coefficient and an exponent."""

_MIN_POINTS = 6
"""A fit needs this many different x, which is twice its number of parameters."""

_MIN_EXPONENT = 0.05
"""The lowest exponent that is tried. Towards 0, the curve becomes a step at the start."""

_MAX_EXPONENT = 3.0
"""The highest exponent that is tried."""

_EXPONENT_PRECISION = 1e-9
"""The search for the best exponent ends when it is known this well."""

_AT_BOUND_TOLERANCE = 1e-4
"""An exponent this close to an end of the search was stopped by it, and is no true optimum."""

_MIN_RISE_TO_SCATTER = 5
"""A curve that rises by no more than this many residual standard deviations is taken to be lost in the scatter."""

_MIN_LOAD_RATIO = 2
"""The highest load must be at least this times the lowest, or too little of the curve is seen to tell its bend."""

_FIRST_TOUCH_SHARE = 0.05
"""Loads under this share of the highest are left out: the curve bends most there, and the load's zero counts most."""

_TAIL_SHARE = 0.1
"""The total wear comes from a line through this last share of the distance. More would be smoother, but more bent."""

_MIN_TAIL_POINTS = 3
"""That line goes through at least this many different distances."""

_MAX_STEADY_SPEED_CHANGE = 0.1
"""Two speeds count as the same if they differ by less than this share of the lower."""

_JUMP_RATIO = 1000
"""A move of over this many times what the speed explains is a jump of the position counter."""

_JUMP_ALLOWANCE_MM = 1
"""A jump must exceed that by this much, so that a small move at almost no speed is not taken for one."""


@dataclass(frozen=True)
class PowerLaw:
    """The curve y = offset + coefficient · x^exponent."""

    offset: float
    coefficient: float
    exponent: float

    highest: float
    """The highest x to which the curve was fitted."""

    def rise(self, x: ArrayLike) -> FloatArray:
        """Returns y less the offset. A negative x counts as 0."""
        return self.coefficient * np.maximum(np.asarray(x, float), 0) ** self.exponent

    def slope(self, x: float) -> float:
        """Returns dy/dx."""
        return self.coefficient * self.exponent * x ** (self.exponent - 1)


@dataclass(frozen=True)
class Contact:
    """How two surfaces at rest approach each other under load."""

    law: PowerLaw
    """The approach δ in µm against the load N in newtons."""

    stiffness_n_um: float
    """The contact stiffness dN/dδ at the top load."""


@dataclass(frozen=True)
class Wear:
    """How a sample wore in sliding."""

    total_um: float
    """The depth that was worn away from the start to the end."""

    law: PowerLaw | None
    """The wear in µm against the distance in mm, or None if the wear is lost in the scatter."""


@dataclass(frozen=True)
class _Line:
    """A least-squares straight line."""

    intercept: float
    slope: float
    residual_squares: float


def fit_power_law(x: ArrayLike, y: ArrayLike) -> PowerLaw | None:
    """Fits y = offset + coefficient · x^exponent for x ≥ 0, by least squares on y itself.

    The offset is free, since a displacement sensor has no natural zero. The result is None if there are under 6
    different x, if the exponent is outside 0.05 to 3, or if the curve rises by under 5 times the scatter.
    """
    x = np.asarray(x, float)
    y = np.asarray(y, float)
    if len(np.unique(x)) < _MIN_POINTS:
        return None
    highest = float(x.max())

    def line_for(exponent: float) -> _Line:
        """For a given exponent, y is a straight line in the power of x."""
        return _fit_line((x / highest) ** exponent, y)

    best = optimize.fminbound(
        lambda exponent: line_for(exponent).residual_squares, _MIN_EXPONENT, _MAX_EXPONENT, xtol=_EXPONENT_PRECISION
    )
    exponent = float(best)  # pyright: ignore[reportArgumentType]
    if np.isclose(exponent, (_MIN_EXPONENT, _MAX_EXPONENT), atol=_AT_BOUND_TOLERANCE).any():
        return None

    line = line_for(exponent)
    rise = line.slope * (1 - (x.min() / highest) ** exponent)
    scatter = np.sqrt(line.residual_squares / (len(x) - _POWER_LAW_PARAMETERS))
    if not rise > _MIN_RISE_TO_SCATTER * scatter:
        return None
    return PowerLaw(line.intercept, line.slope / highest**exponent, exponent, highest)


def _fit_line(x: FloatArray, y: FloatArray) -> _Line:
    x_deviations = x - x.mean()
    slope = np.sum(x_deviations * (y - y.mean())) / np.sum(x_deviations**2)
    intercept = y.mean() - slope * x.mean()
    residuals = y - intercept - slope * x
    return _Line(float(intercept), float(slope), float(np.sum(residuals**2)))


def fit_contact(load_n: ArrayLike, approach_um: ArrayLike, top_n: float | None = None) -> Contact | None:
    """Fits the approach δ = δ₀ + c·N^m to readings taken while a contact at rest was loaded.

    The stiffness is N^(1−m) / (c·m) at the load `top_n`, which is by default the highest one given. Loads under a
    twentieth of the highest are left out.

    The result is None if the load does not at least double, or if `fit_power_law` finds no curve.
    """
    load_n = np.asarray(load_n, float)
    is_firm = load_n >= _FIRST_TOUCH_SHARE * load_n.max(initial=0)
    load_n = load_n[is_firm]
    approach_um = np.asarray(approach_um, float)[is_firm]
    if not len(load_n) or load_n.max() < _MIN_LOAD_RATIO * load_n.min():
        return None
    curve = fit_power_law(load_n, approach_um)
    if curve is None:
        return None
    compliance_um_n = curve.slope(top_n or curve.highest)
    return Contact(curve, 1 / compliance_um_n)


def fit_wear(distance_mm: ArrayLike, depth_um: ArrayLike, end_mm: float | None = None) -> Wear | None:
    """Fits the wear h = h₀ + c·L^m against the sliding distance L, and finds the total wear.

    The depth h is the approach less its elastic part, and its first point must be the unworn one. The total does not
    rest on the power law. It comes from a straight line through the last tenth of the distance, taken at `end_mm`,
    which is by default the last distance.

    The result is None if there are under 6 different distances.
    """
    distance_mm = np.asarray(distance_mm, float)
    depth_um = np.asarray(depth_um, float)
    distinct_mm = np.unique(distance_mm)
    if len(distinct_mm) < _MIN_POINTS:
        return None
    if end_mm is None:
        end_mm = distance_mm.max()
    tail_start_mm = min((1 - _TAIL_SHARE) * distance_mm.max(), distinct_mm[-_MIN_TAIL_POINTS])
    in_tail = distance_mm >= tail_start_mm
    end_depth_um, _ = np.polynomial.polynomial.polyfit(distance_mm[in_tail] - end_mm, depth_um[in_tail], 1)
    return Wear(float(end_depth_um - depth_um[0]), fit_power_law(distance_mm, depth_um))


def is_steady(speed_before: ArrayLike, speed_after: ArrayLike) -> BoolArray:
    """Says whether the slide moved the same way at two readings, with speeds within a tenth of each other."""
    before = np.asarray(speed_before, float)
    after = np.asarray(speed_after, float)
    lower_speed = np.minimum(np.abs(before), np.abs(after))
    return np.abs(after - before) < _MAX_STEADY_SPEED_CHANGE * lower_speed


def friction_coefficient(friction_n: ArrayLike, load_n: ArrayLike) -> float | None:
    """Returns the coefficient of friction Σ|F| / ΣN over the readings, or None if there was no load.

    Over strokes both ways, an error in the zero of the friction force F cancels.
    """
    total_load_n = float(np.sum(np.asarray(load_n, float)))
    if total_load_n > 0:
        return float(np.sum(np.abs(friction_n))) / total_load_n
    return None


def sliding_distance(time_s: ArrayLike, position_mm: ArrayLike, speed_mm_s: ArrayLike) -> FloatArray:
    """Returns the length of the path, in mm, that the slide has covered from the first reading to each one.

    Where the slide turned back between two readings, its acceleration is taken as constant. Where the position jumps,
    as when the counter of a turning sample wraps, the speed is integrated instead.
    """
    speed_mm_s = np.asarray(speed_mm_s, float)
    speed_before = speed_mm_s[:-1]
    speed_after = speed_mm_s[1:]
    summed_speeds = np.abs(speed_before) + np.abs(speed_after)
    interval_s = np.diff(np.asarray(time_s, float))

    has_turned = speed_before * speed_after < 0
    mean_speed_in_turn = np.divide(
        speed_before**2 + speed_after**2, 2 * summed_speeds, out=np.zeros_like(summed_speeds), where=has_turned
    )
    by_turn_mm = mean_speed_in_turn * interval_s
    by_speed_mm = summed_speeds / 2 * interval_s
    by_position_mm = np.abs(np.diff(np.asarray(position_mm, float)))

    has_jumped = (by_speed_mm > 0) & (by_position_mm > _JUMP_RATIO * by_speed_mm + _JUMP_ALLOWANCE_MM)
    steps_mm = np.where(has_jumped, by_speed_mm, np.maximum(by_position_mm, by_turn_mm))
    return np.concatenate([[0.0], np.cumsum(steps_mm)])
