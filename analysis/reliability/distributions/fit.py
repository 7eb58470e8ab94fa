"""Which distribution a series of times follows, some of them censored, and whether it fits (docs/failures.md)."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from ...arrays import BoolArray, FloatArray
from ..failure_log import Times
from .families import FAMILIES, Family
from .times import Law

MIN_TIMES = 3
"""A fit needs this many ended times, which is one more than a family has parameters."""

_MAX_TESTED_TIMES = 500
"""A longer series is tested on this many of its times, chosen at random, which bounds the work of the bootstrap."""

_EQUAL_TIME_TOLERANCE = 1e-9
"""Times that differ by less than this share of the longest count as equal."""

_MIN_DRAWN_SHARE = 1e-100
"""A drawn time is at least this share of the shortest real one, since a time of 0 has no logarithm."""

_MIN_EXPECTED_PER_CLASS = 5
"""The customary least number of times that each class of a χ² test must expect."""


@dataclass(frozen=True)
class ChiSquare:
    """The result of Pearson's χ² test of a fit."""

    statistic: float
    dof: int
    p: float


@dataclass(frozen=True)
class LawFit:
    """The member of one family of distributions that fits a series of times best."""

    name: str
    """The family: "exponential", "erlang", "gamma", "weibull" or "lognormal"."""

    law: Law
    """The fitted distribution."""

    log_likelihood: float

    aic: float
    """Akaike's information criterion, 2·(parameters − log-likelihood). The lowest is the best."""

    p: float | None
    """The p-value of the bootstrap test, if it was made. A small one rejects the distribution."""

    chi_square: ChiSquare | None
    """Pearson's test. It is None if any time is censored, or if the times are too few."""

    point: tuple[float, float]
    """The logarithms of the fitted scale and sharpness, by which the family knows its member."""

    def cdf(self, times: FloatArray) -> FloatArray:
        """Returns the fitted distribution function at these times."""
        (probabilities,) = FAMILIES[self.name].cdf(times[np.newaxis], np.array([self.point]))
        return probabilities


@dataclass(frozen=True)
class _Sample:
    """Times in rising order along the last axis. Several samples of one size have a row each."""

    times: FloatArray
    censored: BoolArray

    @classmethod
    def in_order(cls, times: FloatArray, censored: BoolArray) -> Self:
        """Sorts the times. Of equal ones, those that ended come before those that are censored."""
        order = np.lexsort((censored, times))
        return cls(np.take_along_axis(times, order, -1), np.take_along_axis(censored, order, -1))

    @classmethod
    def of(cls, times: Times) -> Self:
        """Checks the times, and leaves out zeros."""
        values = np.array([*times.ended, *times.censored], float)
        if not np.all((values >= 0) & np.isfinite(values)):
            raise ValueError("times must be numbers, none of them negative")
        censored = np.arange(len(values)) >= len(times.ended)
        is_positive = values > 0
        return cls.in_order(values[is_positive], censored[is_positive])

    @property
    def ended_times(self) -> FloatArray:
        return self.times[~self.censored]

    def as_row(self) -> "_Sample":
        """Returns one sample as the only row of several, which is the form that a family takes."""
        return _Sample(self.times[np.newaxis], self.censored[np.newaxis])


def fit_laws(times: Times, replicates: int = 199, seed: int = 0) -> tuple[LawFit, ...]:
    """Fits five families of distributions to a series of times, by maximum likelihood, and tests each fit.

    The families are the exponential, generalised Erlang, gamma, Weibull and log-normal, and the best by AIC comes
    first. The Erlang fit has the mean and variance of the gamma fit, with the fewest stages that can. Times are taken
    as independent, and zeros are left out. There are no fits if under 3 times have ended, or if those are all alike.

    The test is Cramér-von Mises on the Kaplan-Meier curve. Its p-value comes from `replicates` samples of the fitted
    distribution, drawn from `seed`, each censored, rounded and fitted as the data were. With 0 there is no such test.

    Raises ValueError if a time is negative or not a number.
    """
    sample = _Sample.of(times)
    ended = sample.ended_times
    if len(ended) < MIN_TIMES or np.ptp(ended) < _EQUAL_TIME_TOLERANCE * ended.max():
        return ()
    fits = [_fit_family(name, sample, replicates, seed) for name in FAMILIES]
    return tuple(sorted(fits, key=lambda fit: fit.aic))


def kaplan_meier(times: Times) -> tuple[FloatArray, FloatArray]:
    """Returns the times in rising order, and the Kaplan-Meier estimate of the distribution function at each."""
    sample = _Sample.of(times)
    return sample.times, _product_limit(~sample.censored)


def _fit_family(name: str, sample: _Sample, replicates: int, seed: int) -> LawFit:
    family = FAMILIES[name]
    row = sample.as_row()
    points = family.fit(row.times, row.censored)
    (point,) = points
    log_likelihood = family.log_likelihood(row.times, row.censored, points).item()

    p = None
    if replicates:
        p = _bootstrap_p(family, sample, replicates, np.random.default_rng(seed))
    chi_square = None
    if not sample.censored.any():
        (probabilities,) = family.cdf(row.times, points)
        chi_square = _chi_square(probabilities, family.parameters)

    return LawFit(
        name=name,
        law=family.member_at(point),
        log_likelihood=log_likelihood,
        aic=2 * (family.parameters - log_likelihood),
        p=p,
        chi_square=chi_square,
        point=tuple(point.tolist()),
    )


def _product_limit(is_event: BoolArray) -> FloatArray:
    """Returns the Kaplan-Meier distribution function of the events, at each of some times in rising order."""
    still_observed = np.arange(is_event.shape[-1], 0, -1)
    return 1 - np.cumprod(1 - is_event / still_observed, axis=-1)


def _bootstrap_p(family: Family, sample: _Sample, replicates: int, rng: np.random.Generator) -> float | None:
    """Returns the share of samples from the fitted distribution that are as far from their own fit as the real one."""
    kept = np.sort(rng.permutation(len(sample.times))[:_MAX_TESTED_TIMES])
    sample = _Sample(sample.times[kept], sample.censored[kept])
    if len(sample.ended_times) < MIN_TIMES:
        return None
    row = sample.as_row()
    (point,) = family.fit(row.times, row.censored)

    censoring_times = _draw_censoring_times(sample, replicates, rng)
    drawn = _draw_like(sample, family.member_at(point), replicates, rng)
    can_be_fitted = np.sum(drawn <= censoring_times, axis=1) >= MIN_TIMES
    observed = np.minimum(drawn, censoring_times)
    censored = drawn > censoring_times
    resamples = _Sample.in_order(observed[can_be_fitted], censored[can_be_fitted])

    distances = _cramer_von_mises(family, resamples)
    as_far = np.sum(distances >= _cramer_von_mises(family, row))
    return float(1 + as_far) / (1 + len(distances))  # the real sample counts as one of them


def _draw_censoring_times(sample: _Sample, replicates: int, rng: np.random.Generator) -> FloatArray:
    """Draws when the observation of each time would have stopped, by Davison and Hinkley's conditional plan.

    A censored time keeps its own. An ended one draws a later one from the Kaplan-Meier curve of the censoring.
    """
    censoring_cdf = _product_limit(sample.censored)
    levels = rng.uniform(censoring_cdf, 1, (replicates, len(sample.times)))
    later_indices = np.searchsorted(censoring_cdf, levels, side="right")
    later_times = np.append(sample.times, math.inf)[later_indices]
    return np.where(sample.censored, sample.times, later_times)


def _draw_like(sample: _Sample, distribution: Law, replicates: int, rng: np.random.Generator) -> FloatArray:
    """Draws samples of the same size as the real one. If its times have ties, they are rounded as coarsely."""
    size = len(sample.times)
    shortest = sample.times[0]
    longest = sample.times[-1]
    drawn = distribution.draw(rng, replicates * size).reshape(replicates, size)
    drawn = np.maximum(drawn, _MIN_DRAWN_SHARE * shortest)

    gaps = np.diff(sample.ended_times)
    is_tie = gaps < _EQUAL_TIME_TOLERANCE * longest
    if not is_tie.any() or is_tie.all():
        return drawn
    resolution = gaps[~is_tie].min()
    return np.maximum(np.round(drawn / resolution), 1) * resolution


def _cramer_von_mises(family: Family, samples: _Sample) -> FloatArray:
    """Fits each sample, and returns ∫ (observed − F)² dF as far as it was observed, with F the fitted distribution.

    The observed curve is constant between two times, so the integral over each such step is a difference of cubes.
    """
    from_zero = ((0, 0), (1, 0))
    points = family.fit(samples.times, samples.censored)
    fitted = np.pad(family.cdf(samples.times, points), from_zero)
    observed = np.pad(_product_limit(~samples.censored), from_zero)

    step_levels = observed[:, :-1]
    over_steps = (fitted[:, 1:] - step_levels) ** 3 - (fitted[:, :-1] - step_levels) ** 3
    beyond_last_time = np.where(samples.censored[:, -1], 0, (1 - fitted[:, -1]) ** 3)
    return (over_steps.sum(axis=1) + beyond_last_time) / 3


def _chi_square(probabilities: FloatArray, fitted_parameters: int) -> ChiSquare | None:
    """Makes Pearson's test on equally likely classes, from the fitted distribution function at each time.

    There are 2·n^0.4 classes, or fewer so that each expects 5 times. It is None if that leaves no degree of freedom.
    """
    count = len(probabilities)
    classes = min(count // _MIN_EXPECTED_PER_CLASS, round(2 * count**0.4))
    dof = classes - 1 - fitted_parameters
    if dof < 1:
        return None
    expected = count / classes
    observed, _ = np.histogram(probabilities.clip(0, 1), classes, (0, 1))
    statistic = float(np.sum((observed - expected) ** 2) / expected)
    return ChiSquare(statistic, dof, float(special.chdtrc(dof, statistic)))
