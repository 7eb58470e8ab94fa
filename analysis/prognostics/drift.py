"""Gradual failure by linear and exponential drift: for a population of runs, and for the run in hand.

The models are those of Fedorov, Nagorkin and Vainer (2021), and numbers in brackets are that paper's equations.
docs/forecasting.md says where the printed formulas are departed from.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

from ..arrays import FloatArray
from ..tolerance import Tolerance

_SEARCH_GRID = np.concatenate([[0], np.geomspace(1e-3, 1e5, 80)])
"""The usages at which a fall of the probability is looked for, as multiples of the problem's own scale of usage."""

_SEARCH_PRECISION = 1e-9
"""The relative precision to which the usage of that fall is then found."""

_MIN_TREND_POINTS = 3
"""A line takes two points, and its scatter one more."""

_EXPONENTIAL_PARAMETERS = 3
"""The exponential model fits `start`, `a` and `b`."""

_MIN_EXPONENT = 0.1
"""The lowest `b` that a fit tries. Towards 0, the curve becomes a step at the start."""

_MAX_EXPONENT = 10
"""The highest `b` that a fit tries. Beyond it, the curve becomes a step at the end."""


@dataclass(frozen=True)
class Normal:
    """A normal distribution."""

    mean: float

    sd: float
    """The standard deviation."""


@dataclass(frozen=True)
class LinearDrift:
    """A parameter that drifts as Y = Y₀ + rate·t over a population of runs, where t is the usage.

    Y₀ and the rate differ from run to run, and are taken as normal and independent. So Y is normal too (13, 14):

        m = E Y₀ + t·E rate        s² = σ₀² + (σ_rate·t)²        P(t) = Φ((upper − m)/s) − Φ((lower − m)/s)

    For the next part of one run that has been measured, use `fit_trend`.
    """

    start: Normal
    """The distribution of Y₀, the value at a usage of 0."""

    rate: Normal
    """The distribution of the change of Y per unit of usage."""

    def in_tolerance(self, tolerance: Tolerance, usage: ArrayLike) -> FloatArray:
        """Returns P(t), the probability that a part made at this usage is in tolerance."""
        usage = np.asarray(usage, float)
        mean = self.start.mean + self.rate.mean * usage
        sd = np.hypot(self.start.sd, self.rate.sd * usage)
        return tolerance.probability(mean, sd)

    def usage_at(self, tolerance: Tolerance, p_min: float) -> float | None:
        """Returns the usage at which the probability first falls to `p_min`, or None if it never does."""
        distance = abs(tolerance.margin(self.start.mean)) + self.start.sd
        typical_rate = abs(self.rate.mean) + self.rate.sd
        has_scale = typical_rate and 0 < distance < math.inf
        usage_scale = distance / typical_rate if has_scale else 1
        return _first_fall(lambda usage: self.in_tolerance(tolerance, usage), p_min, usage_scale)


@dataclass(frozen=True)
class Trend:
    """The least-squares line through one run's measurements, as `fit_trend` gives it.

    The measurements are taken to scatter normally and independently about the line. A new one at usage t then follows
    Student's t with n − 2 degrees of freedom, centred on the line, with the squared scale

        scatter²·(1 + 1/n + (t − t̄)² / Σ(tᵢ − t̄)²)
    """

    count: int
    """n, the number of measurements."""

    centre_usage: float
    """t̄, the mean of their usages."""

    centre_value: float
    """The mean of their values, which is the line's value at `centre_usage`."""

    usage_squares: float
    """Σ(tᵢ − t̄)²."""

    rate: float
    """The slope of the line, per unit of usage."""

    scatter: float
    """The standard deviation of the measurements about the line."""

    def mean(self, usage: ArrayLike) -> FloatArray:
        """Returns the line's value at this usage."""
        return self.centre_value + self.rate * (np.asarray(usage, float) - self.centre_usage)

    def in_tolerance(self, tolerance: Tolerance, usage: ArrayLike) -> FloatArray:
        """Returns the probability that a new measurement at this usage is in tolerance."""
        spread = self.scatter * np.sqrt(1 + self._leverage(usage))
        return tolerance.probability(self.mean(usage), spread, self._dof)

    def usage_left(self, tolerance: Tolerance, p_min: float, usage: float) -> float | None:
        """Returns how far past `usage` the probability first falls to `p_min`.

        That is 0 if it is under `p_min` already, and None if it never falls so far.
        """
        usage_scale = math.sqrt(self.usage_squares / self.count)
        return _first_fall(lambda ahead: self.in_tolerance(tolerance, usage + ahead), p_min, usage_scale)

    def margin_p_value(self, tolerance: Tolerance, usage: float, sigmas: float) -> float:
        """Returns the p-value of the hypothesis that, at `usage`, the true line is `sigmas` σ inside the nearer limit.

        It is the probability of a margin as small as the fitted one, so a small value says that the line is nearer to
        the limit than that. The fitted margin over its standard error follows the non-central t distribution.
        """
        margin = tolerance.margin(float(self.mean(usage)))
        if self.scatter == 0:
            return float(margin >= 0)
        relative_error = math.sqrt(self._leverage(usage))
        t = margin / (self.scatter * relative_error)
        noncentrality = sigmas / relative_error
        p_value = float(special.nctdtr(self._dof, noncentrality, t))
        if math.isnan(p_value):  # SciPy gives up in the far tails
            return float(t > noncentrality)
        return p_value

    @property
    def _dof(self) -> int:
        return self.count - 2

    def _leverage(self, usage: ArrayLike) -> FloatArray:
        """Returns the variance of the line's value at this usage, in units of scatter²."""
        return 1 / self.count + (np.asarray(usage, float) - self.centre_usage) ** 2 / self.usage_squares


@dataclass(frozen=True)
class ExponentialDrift:
    """A parameter that drifts as Y = start·exp(a·t^b), where t is the usage (16).

    The parts are taken to be spread evenly within ± `half_width` of that curve. So for a rising Y, the probability of
    a good part is 1 until Y + half_width reaches the upper limit, and then falls as 0.5 + (upper − Y)/(2·half_width).
    """

    start: float
    """The value at a usage of 0."""

    a: float
    """How fast ln Y changes. It is negative if Y decays."""

    b: float
    """The exponent of the usage. Over 1, the change of ln Y speeds up."""

    half_width: float
    """The furthest that a part lies from the curve."""

    def mean(self, usage: ArrayLike) -> FloatArray:
        """Returns the curve's value at this usage."""
        return self.start * np.exp(self.a * np.asarray(usage, float) ** self.b)

    def in_tolerance(self, tolerance: Tolerance, usage: ArrayLike) -> FloatArray:
        """Returns the probability that a part made at this usage is in tolerance."""
        mean = self.mean(usage)
        if not self.half_width:
            return tolerance.probability(mean, 0)
        lowest_good = np.maximum(mean - self.half_width, tolerance.lower)
        highest_good = np.minimum(mean + self.half_width, tolerance.upper)
        return np.maximum(highest_good - lowest_good, 0) / (2 * self.half_width)

    def critical_usage(self, tolerance: Tolerance) -> float | None:
        """Returns the usage until which every part is good, or None if that stays so for ever.

        For a rising Y it is (ln((upper − half_width) / start) / a)^(1/b).
        """
        if tolerance.margin(self.start) <= self.half_width:
            return 0.0
        if not self.a or not self.start:  # the curve is flat
            return None
        is_rising = self.a * self.start > 0
        last_safe_mean = tolerance.upper - self.half_width if is_rising else tolerance.lower + self.half_width
        if not 0 < last_safe_mean / self.start < math.inf:
            return None
        return (math.log(last_safe_mean / self.start) / self.a) ** (1 / self.b)


def fit_trend(usage: ArrayLike, values: ArrayLike) -> Trend | None:
    """Fits a straight line to one run's measurements, by least squares.

    The result is None if there are under three measurements, or all are at one usage. Raises ValueError unless the two
    arguments are equally long lists of finite numbers.
    """
    usage = np.asarray(usage, float)
    values = np.asarray(values, float)
    if usage.ndim != 1 or usage.shape != values.shape or not np.isfinite([usage, values]).all():
        raise ValueError("usage and values must be equally long lists of finite numbers")
    count = len(usage)
    if count < _MIN_TREND_POINTS:
        return None
    centre_usage, usage_deviations = _centred(usage)
    centre_value, value_deviations = _centred(values)
    usage_squares = float(np.sum(usage_deviations**2))
    if not usage_squares:
        return None
    rate = float(np.sum(usage_deviations * value_deviations)) / usage_squares
    residuals = value_deviations - rate * usage_deviations
    scatter = math.sqrt(np.sum(residuals**2) / (count - 2))
    return Trend(count, centre_usage, centre_value, usage_squares, rate, scatter)


def fit_exponential(usage: ArrayLike, values: ArrayLike) -> ExponentialDrift:
    """Fits Y = start·exp(a·t^b) by least squares on ln Y, for b from 0.1 to 10.

    The half-width is √3 times the residuals' standard deviation, as it is for a uniform distribution. Raises ValueError
    unless the values are over 0, at four or more different usages that are not negative.
    """
    usage = np.asarray(usage, float)
    values = np.asarray(values, float)
    if len(np.unique(usage)) <= _EXPONENTIAL_PARAMETERS or usage.min() < 0 or values.min() <= 0:
        raise ValueError("the exponential law needs values over 0, at four or more usages that are not negative")
    last_usage = float(usage.max())

    def line_for(b: float) -> Trend:
        """For a given b, ln Y is a straight line in t^b."""
        line = fit_trend((usage / last_usage) ** b, np.log(values))
        assert line
        return line

    def scatter_for(log_b: float) -> float:
        return line_for(math.exp(log_b)).scatter

    best_log_b = optimize.fminbound(scatter_for, math.log(_MIN_EXPONENT), math.log(_MAX_EXPONENT))
    b = math.exp(best_log_b)  # pyright: ignore[reportArgumentType]
    line = line_for(b)
    curve = ExponentialDrift(start=math.exp(line.mean(0)), a=line.rate / last_usage**b, b=b, half_width=0)
    residual_squares = np.sum((values - curve.mean(usage)) ** 2)
    dof = len(usage) - _EXPONENTIAL_PARAMETERS
    return replace(curve, half_width=math.sqrt(3 * residual_squares / dof))


def _centred(numbers: FloatArray) -> tuple[float, FloatArray]:
    """Returns the mean and the deviations from it, which are exactly zero if all the numbers are equal."""
    mean = float(numbers[0] + np.mean(numbers - numbers[0]))
    return mean, numbers - mean


def _first_fall(probability: Callable[[FloatArray], FloatArray], p_min: float, usage_scale: float) -> float | None:
    """Returns the first usage from 0 on at which the probability falls under `p_min`, or None if it never does.

    The probability need not be monotonic, so a grid finds the first fall before a root finder refines it.
    """
    grid = usage_scale * _SEARCH_GRID
    under = np.flatnonzero(probability(grid) < p_min)
    if not under.size:
        return None
    first_under = under[0]
    if first_under == 0:
        return 0.0
    before = grid[first_under - 1]
    after = grid[first_under]
    found = optimize.root_scalar(
        lambda usage: probability(usage) - p_min, bracket=(before, after), xtol=_SEARCH_PRECISION * after
    )
    return float(found.root)
