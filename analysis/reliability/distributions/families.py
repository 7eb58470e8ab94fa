"""Families of distributions, fitted by maximum likelihood to many censored samples at once.

Every family is described by a scale, which is a typical time, and a sharpness, which is about 1 over the coefficient of
variation. A member of a family is a point (ln scale, ln sharpness). Arrays of times and of points have a row for each
sample.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from ...arrays import BoolArray, FloatArray, IndexArray
from .newton import maximise
from .times import Erlang, Gamma, Law, LogNormalTime, Weibull

HIGHEST_ORDER = 100
"""The most stages of a fitted Erlang distribution. It is as many as the exact cycle time can take in an uptime."""

_Curve = Callable[[FloatArray, FloatArray, FloatArray], FloatArray]
"""A function of the times, the scale and the sharpness."""

_LOWEST_POINT = np.array([-200, -3])
"""A fit stays over this ln scale and ln sharpness: any practical time, and a sharpness from about 0.05."""

_HIGHEST_POINT = np.array([200, 6])
"""A fit stays under this ln scale and ln sharpness: any practical time, and a sharpness up to about 400."""

_STARTING_LOG_SPREADS = (0.01, 3)
"""A fit starts from the spread of the times' logarithms, held in this range so that the start is within bounds."""

_MIN_LOG_LIKELIHOOD = -1e300
"""Stands for a log-likelihood of −inf or NaN, so that differences of it are still numbers."""

_ORDER_TOLERANCE = 1e-3
"""A fitted order that is over a whole number by less than this does not get one more stage."""


@dataclass(frozen=True)
class Family:
    """A family of distributions of time, such as Weibull's."""

    parameters: int
    """How many parameters are fitted. With 1, the sharpness stays at 1."""

    log_density: _Curve
    log_survival: _Curve

    member: Callable[[float, float], Law]
    """Makes the distribution with a given scale and sharpness."""

    fitted_as: "Family | None" = None
    """Another family, whose estimates this one takes in place of its own."""

    def log_likelihood(self, times: FloatArray, censored: BoolArray, points: FloatArray) -> FloatArray:
        """Returns each sample's log-likelihood: by the density of an ended time, and the survival of a censored one."""
        scale, sharpness = np.exp(points.T)
        with np.errstate(all="ignore"):
            terms = self.log_density(times, scale[:, np.newaxis], sharpness[:, np.newaxis])
            rows, _ = np.nonzero(censored)
            terms[censored] = self.log_survival(times[censored], scale[rows], sharpness[rows])
            return np.fmax(terms.sum(axis=1), _MIN_LOG_LIKELIHOOD)

    def cdf(self, times: FloatArray, points: FloatArray) -> FloatArray:
        """Returns the distribution function at each sample's times, for that sample's point."""
        scale, sharpness = np.exp(points.T)
        with np.errstate(all="ignore"):
            return -np.expm1(self.log_survival(times, scale[:, np.newaxis], sharpness[:, np.newaxis]))

    def fit(self, times: FloatArray, censored: BoolArray) -> FloatArray:
        """Returns the point of the greatest likelihood for each sample."""
        if self.parameters == 1:
            exponential_means = times.sum(axis=1) / (~censored).sum(axis=1)
            return np.column_stack([np.log(exponential_means), np.zeros(len(times))])
        family = self.fitted_as or self

        def log_likelihood(rows: IndexArray, points: FloatArray) -> FloatArray:
            return family.log_likelihood(times[rows], censored[rows], points)

        log_spreads = np.clip(np.log(times).std(axis=1), *_STARTING_LOG_SPREADS)
        start = np.column_stack([np.log(times.mean(axis=1)), -np.log(log_spreads)])
        return maximise(log_likelihood, start, _LOWEST_POINT, _HIGHEST_POINT)

    def member_at(self, point: FloatArray) -> Law:
        """Returns the distribution that one point stands for."""
        scale, sharpness = np.exp(point).tolist()
        return self.member(scale, sharpness)


# The Weibull family, whose sharpness is its shape. The exponential family is the same with a shape of 1.


def _weibull_log_density(times: FloatArray, scale: FloatArray, shape: FloatArray) -> FloatArray:
    log_cumulative_hazard = shape * np.log(times / scale)
    return np.log(shape / times) + log_cumulative_hazard - np.exp(log_cumulative_hazard)


def _weibull_log_survival(times: FloatArray, scale: FloatArray, shape: FloatArray) -> FloatArray:
    return -((times / scale) ** shape)


def _weibull_member(scale: float, shape: float) -> Weibull:
    return Weibull(shape=shape, scale=scale)


def _exponential_member(mean: float, _sharpness: float) -> Erlang:
    return Erlang.of_mean(mean)


# The gamma family, whose scale is its mean and whose shape is the square of its sharpness.


def _gamma_log_density(times: FloatArray, mean: FloatArray, sharpness: FloatArray) -> FloatArray:
    shape = sharpness**2
    reduced_times = shape * times / mean
    return shape * np.log(reduced_times) - reduced_times - np.log(times) - special.gammaln(shape)


def _gamma_log_survival(times: FloatArray, mean: FloatArray, sharpness: FloatArray) -> FloatArray:
    shape = sharpness**2
    return np.log(special.gammaincc(shape, shape * times / mean))


def _gamma_member(mean: float, sharpness: float) -> Gamma:
    shape = sharpness**2
    return Gamma(shape=shape, scale=mean / shape)


# The log-normal family, whose scale is its median and whose sharpness is 1/σ.


def _lognormal_log_density(times: FloatArray, median: FloatArray, sharpness: FloatArray) -> FloatArray:
    z_scores = sharpness * np.log(times / median)
    return np.log(sharpness / times / math.sqrt(2 * math.pi)) - z_scores**2 / 2


def _lognormal_log_survival(times: FloatArray, median: FloatArray, sharpness: FloatArray) -> FloatArray:
    return special.log_ndtr(-sharpness * np.log(times / median))


def _lognormal_member(median: float, sharpness: float) -> LogNormalTime:
    return LogNormalTime(median=median, sigma=1 / sharpness)


# The generalised Erlang family, which has the mean and the variance of the gamma family's member at the same point.


@dataclass(frozen=True)
class _ErlangStages:
    """Some equal exponential stages in a row, and then a last one with a rate of its own."""

    equal_count: FloatArray
    equal_rate: FloatArray
    last_rate: FloatArray


def _erlang_stages(mean: FloatArray, sharpness: FloatArray) -> _ErlangStages:
    """Returns the fewest stages that have this mean, and 1/sharpness as their coefficient of variation."""
    order = np.clip(np.ceil(sharpness**2 - _ORDER_TOLERANCE), 1, HIGHEST_ORDER)
    equal_count = order - 1
    excess_variance = np.maximum(order / sharpness**2 - 1, 0)  # relative to that of stages that are all equal
    last_share_of_mean = (1 - np.sqrt(equal_count * excess_variance)) / order
    equal_share_of_mean = np.where(order > 1, (1 - last_share_of_mean) / np.maximum(equal_count, 1), 1)
    return _ErlangStages(equal_count, 1 / (equal_share_of_mean * mean), 1 / (last_share_of_mean * mean))


def _erlang_log_density(times: FloatArray, mean: FloatArray, sharpness: FloatArray) -> FloatArray:
    """Convolves the equal stages with the last one, by Kummer's function, which stays exact where their rates meet."""
    stages = _erlang_stages(mean, sharpness)
    count = stages.equal_count
    exposure = stages.equal_rate * times
    log_poisson = special.xlogy(count, exposure) - exposure - special.gammaln(count + 1)
    kummer = special.hyp1f1(1, count + 1, (stages.equal_rate - stages.last_rate) * times)
    return np.log(stages.last_rate * kummer) + log_poisson


def _erlang_log_survival(times: FloatArray, mean: FloatArray, sharpness: FloatArray) -> FloatArray:
    stages = _erlang_stages(mean, sharpness)
    in_equal_stages = special.gammaincc(stages.equal_count, stages.equal_rate * times)
    in_last_stage = np.exp(_erlang_log_density(times, mean, sharpness)) / stages.last_rate
    return np.log(in_equal_stages + in_last_stage)


def _erlang_member(mean: float, sharpness: float) -> Erlang:
    stages = _erlang_stages(np.array(mean), np.array(sharpness))
    equal_rates = (float(stages.equal_rate),) * int(stages.equal_count)
    return Erlang((*equal_rates, float(stages.last_rate)))


_GAMMA = Family(2, _gamma_log_density, _gamma_log_survival, _gamma_member)

FAMILIES = {
    "exponential": Family(1, _weibull_log_density, _weibull_log_survival, _exponential_member),
    "erlang": Family(2, _erlang_log_density, _erlang_log_survival, _erlang_member, fitted_as=_GAMMA),
    "gamma": _GAMMA,
    "weibull": Family(2, _weibull_log_density, _weibull_log_survival, _weibull_member),
    "lognormal": Family(2, _lognormal_log_density, _lognormal_log_survival, _lognormal_member),
}
"""Every family that is fitted, by its name."""
