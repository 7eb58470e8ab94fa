"""Gradual failure by the linear and exponential laws: for a population of runs, and for the run in hand."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

from ..tolerance import FloatArray, Tolerance

_AHEAD = np.concatenate([[0], np.geomspace(1e-3, 1e5, 80)])


@dataclass(frozen=True)
class Normal:
    mean: float
    sd: float


@dataclass(frozen=True)
class LinearDrift:
    """Y = Y0 + rate·t over a population of runs, with Y0 and rate normal and independent.

    P(t) = Φ((upper − m)/s) − Φ((lower − m)/s), where m = E Y0 + t·E rate and s² = σ₀² + (σ_rate·t)².
    """

    start: Normal
    rate: Normal

    def in_tolerance(self, tolerance: Tolerance, usage: ArrayLike) -> FloatArray:
        usage = np.asarray(usage, float)
        spread = np.hypot(self.start.sd, self.rate.sd * usage)
        return tolerance.probability(self.start.mean + self.rate.mean * usage, spread)

    def usage_at(self, tolerance: Tolerance, p_min: float) -> float | None:
        """The usage at which the probability first falls to `p_min`, or None if it never does."""
        reach = abs(tolerance.margin(self.start.mean)) + self.start.sd
        pace = abs(self.rate.mean) + self.rate.sd
        scale = reach / pace if pace and 0 < reach < math.inf else 1
        return _first_fall(lambda usage: self.in_tolerance(tolerance, usage), p_min, scale)


@dataclass(frozen=True)
class Trend:
    """The least-squares line through one run's measurements, which scatter normally and independently about it.

    A new measurement at usage t follows Student's t with n − 2 degrees of freedom, centred on the line, with the
    squared scale scatter²·(1 + 1/n + (t − t̄)²/Σ(tᵢ − t̄)²).
    """

    count: int
    centre_usage: float
    centre_value: float
    usage_squares: float
    rate: float
    scatter: float

    def mean(self, usage: ArrayLike) -> FloatArray:
        return self.centre_value + self.rate * (np.asarray(usage, float) - self.centre_usage)

    def in_tolerance(self, tolerance: Tolerance, usage: ArrayLike) -> FloatArray:
        spread = self.scatter * np.sqrt(1 + self._leverage(usage))
        return tolerance.probability(self.mean(usage), spread, self.count - 2)

    def usage_left(self, tolerance: Tolerance, p_min: float, usage: float) -> float | None:
        """How far past `usage` the probability first falls to `p_min`: 0 if it is under it, None if it never does."""
        scale = math.sqrt(self.usage_squares / self.count)
        return _first_fall(lambda ahead: self.in_tolerance(tolerance, usage + ahead), p_min, scale)

    def margin_p_value(self, tolerance: Tolerance, usage: float, sigmas: float) -> float:
        """How likely so small a margin at `usage` would be if the true line were `sigmas` σ inside the nearer limit.

        The margin over its standard error follows the non-central t distribution.
        """
        margin = tolerance.margin(float(self.mean(usage)))
        if self.scatter == 0:
            return float(margin >= 0)
        root = math.sqrt(self._leverage(usage))
        observed, supposed = margin / (self.scatter * root), sigmas / root
        p_value = float(special.nctdtr(self.count - 2, supposed, observed))
        return float(observed > supposed) if math.isnan(p_value) else p_value  # SciPy gives up in the far tails

    def _leverage(self, usage: ArrayLike) -> FloatArray:
        return 1 / self.count + (np.asarray(usage, float) - self.centre_usage) ** 2 / self.usage_squares


def fit_trend(usage: ArrayLike, values: ArrayLike) -> Trend | None:
    """None when there is not enough data: under three measurements, or all of them at one usage."""
    usage, values = np.asarray(usage, float), np.asarray(values, float)
    if usage.ndim != 1 or usage.shape != values.shape or not np.isfinite([usage, values]).all():
        raise ValueError("usage and values must be equally long lists of finite numbers")
    if len(usage) < 3:
        return None
    centre_usage, along = _centred(usage)
    centre_value, rise = _centred(values)
    if not (squares := float(np.sum(along**2))):
        return None
    rate = float(np.sum(along * rise)) / squares
    scatter = math.sqrt(np.sum((rise - rate * along) ** 2) / (len(usage) - 2))
    return Trend(len(usage), centre_usage, centre_value, squares, rate, scatter)


def _centred(numbers: FloatArray) -> tuple[float, FloatArray]:
    """The mean and the deviations from it, which are exactly zero where all the numbers are equal."""
    centre = float(numbers[0] + np.mean(numbers - numbers[0]))
    return centre, numbers - centre


def _first_fall(probability: Callable[[FloatArray], FloatArray], p_min: float, scale: float) -> float | None:
    grid = scale * _AHEAD
    under = np.flatnonzero(probability(grid) < p_min)
    if not under.size:
        return None
    if under[0] == 0:
        return 0.0
    before, after = grid[under[0] - 1], grid[under[0]]
    found = optimize.root_scalar(lambda at: probability(at) - p_min, bracket=(before, after), xtol=1e-9 * after)
    return float(found.root)


@dataclass(frozen=True)
class ExponentialDrift:
    """Y = start·exp(a·t^b), with the parts spread evenly within ± half_width of it.

    P is 1 until Y + half_width reaches the upper limit, and then falls as 0.5 + (upper − Y)/(2·half_width).
    """

    start: float
    a: float
    b: float
    half_width: float

    def mean(self, usage: ArrayLike) -> FloatArray:
        return self.start * np.exp(self.a * np.asarray(usage, float) ** self.b)

    def in_tolerance(self, tolerance: Tolerance, usage: ArrayLike) -> FloatArray:
        mean = self.mean(usage)
        if not self.half_width:
            return tolerance.probability(mean, 0)
        lowest, highest = mean - self.half_width, mean + self.half_width
        inside = np.minimum(highest, tolerance.upper) - np.maximum(lowest, tolerance.lower)
        return np.maximum(inside, 0) / (2 * self.half_width)

    def critical_usage(self, tolerance: Tolerance) -> float | None:
        """Until when every part is good, or None for ever."""
        edge = tolerance.upper - self.half_width if self.a * self.start > 0 else tolerance.lower + self.half_width
        if tolerance.margin(self.start) <= self.half_width:
            return 0.0
        if not (self.a and 0 < edge / self.start < math.inf):
            return None
        return (math.log(edge / self.start) / self.a) ** (1 / self.b)


def fit_exponential(usage: ArrayLike, values: ArrayLike) -> ExponentialDrift:
    """By least squares on ln Y, for b from 0.1 to 10. The half-width is √3 times the residuals' standard deviation."""
    usage, values = np.asarray(usage, float), np.asarray(values, float)
    if len(np.unique(usage)) < 4 or usage.min() < 0 or values.min() <= 0:
        raise ValueError("the exponential law needs values over 0, at four or more usages that are not negative")

    def line(b: float) -> Trend:
        trend = fit_trend((usage / usage.max()) ** b, np.log(values))
        assert trend
        return trend

    b = math.exp(optimize.fminbound(lambda log_b: line(math.exp(log_b)).scatter, math.log(0.1), math.log(10)))  # pyright: ignore[reportArgumentType]
    law = ExponentialDrift(math.exp(line(b).mean(0)), line(b).rate / float(usage.max()) ** b, b, 0)
    return replace(law, half_width=math.sqrt(3 * np.sum((values - law.mean(usage)) ** 2) / (len(usage) - 3)))
