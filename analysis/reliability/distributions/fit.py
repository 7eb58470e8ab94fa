"""Which law a series of times follows, some of them censored, and whether it fits."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from ...arrays import FloatArray
from ..failure_log import Times
from .families import FAMILIES, Family, Flags
from .times import Law

FEWEST_TIMES = 3

_MOST_TESTED = 500


@dataclass(frozen=True)
class ChiSquare:
    statistic: float
    dof: int
    p: float


@dataclass(frozen=True)
class LawFit:
    """`p` is that of the bootstrap test: a small one rejects the law. `chi_square` needs uncensored times."""

    name: str
    law: Law
    log_likelihood: float
    aic: float
    p: float | None
    chi_square: ChiSquare | None
    point: tuple[float, float]

    def cdf(self, times: FloatArray) -> FloatArray:
        return FAMILIES[self.name].cdf(times[None], np.array([self.point]))[0]


def fit_laws(times: Times, replicates: int = 199, seed: int = 0) -> tuple[LawFit, ...]:
    """Each family's maximum-likelihood member, the best by AIC first; none for under 3 ended times or all alike.

    The generalised Erlang law has the mean and variance of the fitted gamma law, with the fewest stages that can.
    The test is Cramér-von Mises on the Kaplan-Meier curve. Its p comes from `replicates` samples of the fitted law,
    each censored, rounded and fitted as the data were. Times are taken as independent, and zeros are left out.
    """
    values, censored = _sample(times)
    if np.sum(~censored) < FEWEST_TIMES or np.ptp(values[~censored]) < 1e-9 * values[~censored].max():
        return ()
    fits = []
    for name, family in FAMILIES.items():
        points = family.fit(values[None], censored[None])
        likelihood = float(family.log_likelihood(values[None], censored[None], points)[0])
        p = _bootstrap_p(family, values, censored, replicates, np.random.default_rng(seed)) if replicates else None
        pearson = None if censored.any() else _chi_square(family.cdf(values[None], points)[0], family.parameters)
        law, aic = family.member(*np.exp(points[0]).tolist()), 2 * (family.parameters - likelihood)
        fits.append(LawFit(name, law, likelihood, aic, p, pearson, tuple(points[0].tolist())))
    return tuple(sorted(fits, key=lambda fit: fit.aic))


def kaplan_meier(times: Times) -> tuple[FloatArray, FloatArray]:
    """The times in order, and the estimated distribution function at each."""
    values, censored = _sample(times)
    return values, _product_limit(~censored)


def _sample(times: Times) -> tuple[FloatArray, Flags]:
    values = np.array([*times.ended, *times.censored], float)
    if not np.all((values >= 0) & np.isfinite(values)):
        raise ValueError("times must be numbers, none of them negative")
    censored = np.arange(len(values)) >= len(times.ended)
    return _in_order(values[values > 0], censored[values > 0])


def _in_order(values: FloatArray, censored: Flags) -> tuple[FloatArray, Flags]:
    order = np.lexsort((censored, values))
    return np.take_along_axis(values, order, -1), np.take_along_axis(censored, order, -1)


def _product_limit(events: Flags) -> FloatArray:
    return 1 - np.cumprod(1 - events / np.arange(events.shape[-1], 0, -1), axis=-1)


def _distance(family: Family, values: FloatArray, censored: Flags) -> FloatArray:
    """∫ (observed − F)² dF for each row, as far as it was watched."""
    fitted = np.pad(family.cdf(values, family.fit(values, censored)), ((0, 0), (1, 0)))
    observed = np.pad(_product_limit(~censored), ((0, 0), (1, 0)))
    steps = (fitted[:, 1:] - observed[:, :-1]) ** 3 - (fitted[:, :-1] - observed[:, :-1]) ** 3
    return (steps.sum(axis=1) + np.where(censored[:, -1], 0, (1 - fitted[:, -1]) ** 3)) / 3


def _bootstrap_p(
    family: Family, values: FloatArray, censored: Flags, replicates: int, rng: np.random.Generator
) -> float | None:
    """Davison and Hinkley's conditional plan: a censored time keeps its limit, and an ended one draws a later limit."""
    kept = np.sort(rng.permutation(len(values))[:_MOST_TESTED])
    values, censored = values[kept], censored[kept]
    if np.sum(~censored) < FEWEST_TIMES:
        return None
    shape, watch_ended = (replicates, len(values)), _product_limit(censored)
    later = np.searchsorted(watch_ended, rng.uniform(watch_ended, 1, shape), side="right")
    limits = np.where(censored, values, np.append(values, math.inf)[later])
    law = family.member(*np.exp(family.fit(values[None], censored[None])[0]).tolist())
    drawn = np.maximum(law.draw(rng, math.prod(shape)).reshape(shape), 1e-100 * values[0])
    gaps = np.diff(values[~censored])
    if (tied := gaps < 1e-9 * values[-1]).any() and not tied.all():
        resolution = gaps[~tied].min()
        drawn = np.maximum(np.round(drawn / resolution), 1) * resolution
    usable = np.sum(drawn <= limits, axis=1) >= FEWEST_TIMES
    distances = _distance(family, *_in_order(np.minimum(drawn, limits)[usable], (drawn > limits)[usable]))
    return float(1 + np.sum(distances >= _distance(family, values[None], censored[None]))) / (1 + len(distances))


def _chi_square(levels: FloatArray, parameters: int) -> ChiSquare | None:
    """Pearson's test on equally likely classes, each expecting 5 times or more."""
    classes = min(len(levels) // 5, round(2 * len(levels) ** 0.4))
    if (dof := classes - 1 - parameters) < 1:
        return None
    expected = len(levels) / classes
    statistic = float(np.sum((np.histogram(levels.clip(0, 1), classes, (0, 1))[0] - expected) ** 2) / expected)
    return ChiSquare(statistic, dof, float(special.chdtrc(dof, statistic)))
