"""Families of laws, fitted by maximum likelihood to many censored samples at once.

A member is a point (ln scale, ln sharpness), and a sample a row. A bootstrap refits hundreds of samples, which is
why Newton's method runs on whole arrays here: SciPy's optimisers take one problem at a time.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ...arrays import FloatArray
from .times import Erlang, Gamma, Law, LogNormalTime, Weibull

HIGHEST_ORDER = 100

Flags = NDArray[np.bool_]
_Curve = Callable[[FloatArray, FloatArray, FloatArray], FloatArray]

_BOUNDS = np.array([-200, -3]), np.array([200, 6])
_STEP = 1e-4
_STENCIL = _STEP * np.array([[1, 0], [-1, 0], [0, 1], [0, -1], [1, 1], [-1, -1]])


@dataclass(frozen=True)
class Family:
    """The curves take times, the scale and the sharpness. A family with `fitted_as` takes that one's estimates."""

    parameters: int
    log_density: _Curve
    log_survival: _Curve
    member: Callable[[float, float], Law]
    fitted_as: "Family | None" = None

    def log_likelihood(self, times: FloatArray, censored: Flags, points: FloatArray) -> FloatArray:
        scale, sharpness = np.exp(points.T)
        with np.errstate(all="ignore"):
            terms = self.log_density(times, scale[:, None], sharpness[:, None])
            rows = np.nonzero(censored)[0]
            terms[censored] = self.log_survival(times[censored], scale[rows], sharpness[rows])
            return np.fmax(terms.sum(axis=1), -1e300)

    def cdf(self, times: FloatArray, points: FloatArray) -> FloatArray:
        scale, sharpness = np.exp(points.T)
        with np.errstate(all="ignore"):
            return -np.expm1(self.log_survival(times, scale[:, None], sharpness[:, None]))

    def fit(self, times: FloatArray, censored: Flags) -> FloatArray:
        if self.parameters == 1:
            return np.column_stack([np.log(times.sum(axis=1) / (~censored).sum(axis=1)), np.zeros(len(times))])
        family, spread = self.fitted_as or self, np.log(times).std(axis=1)
        start = np.column_stack([np.log(times.mean(axis=1)), -np.log(np.clip(spread, 0.01, 3))])
        return _climb(lambda rows, points: family.log_likelihood(times[rows], censored[rows], points), start)


def _climb(height: Callable[[NDArray[np.intp], FloatArray], FloatArray], points: FloatArray) -> FloatArray:
    """Newton's steps, always uphill and no longer than a reach that shrinks when one fails."""
    rows, reach = np.arange(len(points)), np.ones(len(points))
    heights = height(rows, points)
    for _ in range(200):
        east, west, north, south, both, neither = (height(rows, points[rows] + at) - heights[rows] for at in _STENCIL)
        mixed = (both + neither - east - west - north - south) / 2
        curvatures, axes = np.linalg.eigh(np.array([[east + west, mixed], [mixed, north + south]]).T)
        slopes = np.einsum("rij,ir->rj", axes, [east - west, north - south]) * _STEP / 2
        steps = np.einsum("rij,rj->ri", axes, slopes / (np.abs(curvatures) + 1e-14))
        lengths = np.abs(steps).max(axis=1) + 1e-300
        taken = np.minimum(lengths, reach[rows])
        trials = np.clip(points[rows] + steps * (taken / lengths)[:, None], *_BOUNDS)
        reached = height(rows, trials)
        better = reached > heights[rows]
        points[rows[better]], heights[rows[better]] = trials[better], reached[better]
        reach[rows] = np.where(better, np.minimum(2 * reach[rows], 2), taken / 4)
        if not len(rows := rows[taken > 1e-6]):
            break
    return points


def _weibull_density(times: FloatArray, scale: FloatArray, shape: FloatArray) -> FloatArray:
    log_hazard = shape * np.log(times / scale)
    return np.log(shape / times) + log_hazard - np.exp(log_hazard)


def _gamma_density(times: FloatArray, mean: FloatArray, sharpness: FloatArray) -> FloatArray:
    shape = sharpness**2
    reduced = shape * times / mean
    return shape * np.log(reduced) - reduced - np.log(times) - special.gammaln(shape)


def _lognormal_density(times: FloatArray, median: FloatArray, sharpness: FloatArray) -> FloatArray:
    return np.log(sharpness / times / math.sqrt(2 * math.pi)) - (sharpness * np.log(times / median)) ** 2 / 2


def _stages(mean: FloatArray, sharpness: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The fewest stages with this mean and 1/CV: the number of equal ones, their rate, and the rate of a last one."""
    order = np.clip(np.ceil(sharpness**2 - 1e-3), 1, HIGHEST_ORDER)
    last = (1 - np.sqrt((order - 1) * np.maximum(order / sharpness**2 - 1, 0))) / order
    equal = np.where(order > 1, (1 - last) / np.maximum(order - 1, 1), 1)
    return order - 1, 1 / (equal * mean), 1 / (last * mean)


def _erlang_density(times: FloatArray, mean: FloatArray, sharpness: FloatArray) -> FloatArray:
    """Kummer's function keeps the convolution exact where the last rate equals the others."""
    count, rate, last = _stages(mean, sharpness)
    poisson = special.xlogy(count, rate * times) - rate * times - special.gammaln(count + 1)
    return np.log(last * special.hyp1f1(1, count + 1, (rate - last) * times)) + poisson


def _erlang_survival(times: FloatArray, mean: FloatArray, sharpness: FloatArray) -> FloatArray:
    count, rate, last = _stages(mean, sharpness)
    in_last_stage = np.exp(_erlang_density(times, mean, sharpness)) / last
    return np.log(special.gammaincc(count, rate * times) + in_last_stage)


def _erlang(mean: float, sharpness: float) -> Erlang:
    count, rate, last = map(float, _stages(np.array(mean), np.array(sharpness)))
    return Erlang((rate,) * int(count) + (last,))


_GAMMA = Family(
    2,
    _gamma_density,
    lambda times, mean, sharpness: np.log(special.gammaincc(sharpness**2, sharpness**2 * times / mean)),
    lambda mean, sharpness: Gamma(sharpness**2, mean / sharpness**2),
)
_WEIBULL = Family(
    2, _weibull_density, lambda times, scale, shape: -((times / scale) ** shape), lambda a, b: Weibull(b, a)
)
FAMILIES = {
    "exponential": Family(1, _weibull_density, _WEIBULL.log_survival, lambda mean, _: Erlang.of_mean(mean)),
    "erlang": Family(2, _erlang_density, _erlang_survival, _erlang, fitted_as=_GAMMA),
    "gamma": _GAMMA,
    "weibull": _WEIBULL,
    "lognormal": Family(
        2,
        _lognormal_density,
        lambda times, median, sharpness: special.log_ndtr(-sharpness * np.log(times / median)),
        lambda median, sharpness: LogNormalTime(median, 1 / sharpness),
    ),
}
