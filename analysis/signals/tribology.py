"""Friction, wear and contact stiffness from the signals of a test stand (docs/diagnosis.md)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import optimize

from ..tolerance import FloatArray

_STEADY = 0.1
_EXPONENTS = 0.05, 3.0
_FEWEST_POINTS = 6
_CLEAR_RISE = 5
_LEAST_LOAD_RATIO = 2
_FIRST_TOUCH = 0.05
_TAIL = 0.1


@dataclass(frozen=True)
class PowerLaw:
    """y = offset + coefficient · x^exponent, fitted for x up to `highest`."""

    offset: float
    coefficient: float
    exponent: float
    highest: float

    def rise(self, x: ArrayLike) -> FloatArray:
        return self.coefficient * np.maximum(np.asarray(x, float), 0) ** self.exponent

    def slope(self, x: float) -> float:
        return self.coefficient * self.exponent * x ** (self.exponent - 1)


@dataclass(frozen=True)
class Contact:
    """The approach in µm against the load in N, and dN/dδ at the top load, which is by default the highest given."""

    law: PowerLaw
    stiffness_n_um: float


@dataclass(frozen=True)
class Wear:
    """`law` is the wear in µm against the distance in mm, or None if the wear is lost in the scatter."""

    total_um: float
    law: PowerLaw | None


def fit_power_law(x: ArrayLike, y: ArrayLike) -> PowerLaw | None:
    """Least squares on y itself, for x ≥ 0. The offset is free, since a displacement sensor has no natural zero.

    None if there are under 6 points, the exponent is outside 0.05 to 3, or the rise is under 5 times the scatter.
    """
    x, y = np.asarray(x, float), np.asarray(y, float)
    if len(np.unique(x)) < _FEWEST_POINTS:
        return None
    highest = float(x.max())

    def line(exponent: float) -> tuple[float, float, float]:
        powers = (x / highest) ** exponent
        centred = powers - powers.mean()
        slope = np.sum(centred * (y - y.mean())) / np.sum(centred**2)
        offset = y.mean() - slope * powers.mean()
        return float(offset), float(slope), float(np.sum((y - offset - slope * powers) ** 2))

    exponent = float(optimize.fminbound(lambda each: line(each)[2], *_EXPONENTS, xtol=1e-9))  # pyright: ignore[reportArgumentType]
    offset, top, squares = line(exponent)
    rise = top * (1 - (x.min() / highest) ** exponent)
    if np.isclose(exponent, _EXPONENTS, atol=1e-4).any() or not rise > _CLEAR_RISE * np.sqrt(squares / (len(x) - 3)):
        return None
    return PowerLaw(offset, top / highest**exponent, exponent, highest)


def fit_contact(load_n: ArrayLike, approach_um: ArrayLike, top_n: float | None = None) -> Contact | None:
    """δ = δ₀ + c·N^m, from loading at rest over which the load at least doubles. The stiffness is N^(1−m) / (c·m).

    Loads under a twentieth of the highest are left out: the curve bends most there, and the load's zero counts most.
    """
    load_n = np.asarray(load_n, float)
    firm = load_n >= _FIRST_TOUCH * load_n.max(initial=0)
    load_n, approach_um = load_n[firm], np.asarray(approach_um, float)[firm]
    if not len(load_n) or load_n.max() < _LEAST_LOAD_RATIO * load_n.min():
        return None
    law = fit_power_law(load_n, approach_um)
    return law and Contact(law, 1 / law.slope(top_n or law.highest))


def fit_wear(distance_mm: ArrayLike, depth_um: ArrayLike, end_mm: float | None = None) -> Wear | None:
    """h = h₀ + c·L^m, where the depth h is the approach less its elastic part and its first point is the unworn one.

    The total does not rest on the law: it is a straight line through the last tenth of the points, taken at `end_mm`.
    """
    distance_mm, depth_um = np.asarray(distance_mm, float), np.asarray(depth_um, float)
    if len(np.unique(distance_mm)) < _FEWEST_POINTS:
        return None
    tail = distance_mm >= min((1 - _TAIL) * distance_mm.max(), np.unique(distance_mm)[-3])
    from_end = distance_mm[tail] - (distance_mm.max() if end_mm is None else end_mm)
    at_end = np.polynomial.polynomial.polyfit(from_end, depth_um[tail], 1)[0]
    return Wear(float(at_end - depth_um[0]), fit_power_law(distance_mm, depth_um))


def is_steady(speed_before: ArrayLike, speed_after: ArrayLike) -> NDArray[np.bool_]:
    """Whether the slide moved one way at two readings, with speeds within a tenth of each other."""
    before, after = np.asarray(speed_before, float), np.asarray(speed_after, float)
    return np.abs(after - before) < _STEADY * np.minimum(np.abs(before), np.abs(after))


def friction_coefficient(friction_n: ArrayLike, load_n: ArrayLike) -> float | None:
    """Σ|F| / ΣN. Over strokes both ways, an error in the zero of F cancels."""
    load = float(np.sum(np.asarray(load_n, float)))
    return float(np.sum(np.abs(friction_n))) / load if load > 0 else None


def sliding_distance(time_s: ArrayLike, position_mm: ArrayLike, speed_mm_s: ArrayLike) -> FloatArray:
    """The path from the first reading to each one.

    A turning point between two readings is that of a constant acceleration. Where the position jumps, as when the
    counter of a turning sample wraps, the speed is integrated instead.
    """
    speed, moved = np.asarray(speed_mm_s, float), np.abs(np.diff(np.asarray(position_mm, float)))
    before, after, lasted_s = speed[:-1], speed[1:], np.diff(np.asarray(time_s, float))
    both = np.abs(before) + np.abs(after)
    turned = np.divide(before**2 + after**2, 2 * both, out=np.zeros_like(both), where=before * after < 0) * lasted_s
    by_speed = both / 2 * lasted_s
    path = np.where((by_speed > 0) & (moved > 1000 * by_speed + 1), by_speed, np.maximum(moved, turned))
    return np.concatenate([[0.0], np.cumsum(path)])
