"""The probability that several correlated quantities are all inside their limits."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .arrays import FloatArray

_LATTICE_POINTS = 1021
"""The number of points of the Korobov lattice, a prime. More would be more exact and slower."""

_LATTICE_MULTIPLIER = 76
"""The lattice's generator: in dimension d, the points advance by its d-th power."""

_LATTICE_SHIFT = 0.25
"""In steps of the lattice. It keeps the points off the faces of the cube, where Φ⁻¹ is infinite."""

_MIN_EIGENVALUE = 1e-10
"""Smaller eigenvalues of a correlation matrix are raised to this, so that it has a Cholesky factor."""

_MIN_PROBABILITY = 1e-300
"""About the nearest that a float comes to 0. Φ⁻¹ is still finite here."""

_MAX_PROBABILITY = 1 - 1e-16
"""The nearest that a float comes to 1. Φ⁻¹ is still finite here."""


def joint_probability(lower: ArrayLike, upper: ArrayLike, correlation: ArrayLike) -> float:
    """Returns the probability that correlated standard normal variables Z are all inside their limits.

    That is P(lower ≤ Z ≤ upper), with one entry of `lower` and `upper` for each variable. A limit may be infinite.

    The integral is taken by Genz's separation of variables. Its points are fixed, so the same input always gives the
    same answer, which is good to about 0.001.
    """
    lower = np.atleast_1d(np.asarray(lower, float))
    upper = np.atleast_1d(np.asarray(upper, float))
    marginals = np.maximum(special.ndtr(upper) - special.ndtr(lower), 0)
    if len(marginals) < 2 or not marginals.all():
        return float(marginals.prod())

    order = np.argsort(marginals, kind="stable")  # the tightest first leaves the least to integrate
    ordered_correlation = np.asarray(correlation, float)[np.ix_(order, order)]
    estimate = _integrate(lower[order], upper[order], correlation_root(ordered_correlation))

    # These bounds hold for any correlation, so they can only reduce the error of the integration.
    lowest_possible = max(0, 1 - np.sum(1 - marginals))
    highest_possible = marginals.min()
    return float(np.clip(estimate, lowest_possible, highest_possible))


def limit_z_scores(limits: ArrayLike, centre: ArrayLike, spread: ArrayLike, dof: ArrayLike) -> FloatArray:
    """Returns the z-scores that stand for these limits on a variable that follows Student's t.

    That is Φ⁻¹(P(centre + spread·T ≤ limit)). Passing such z-scores to `joint_probability` joins the variables by a
    normal copula, and keeps each one's own probability. With no spread, a limit at the centre gets a z-score of 0.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        t = np.nan_to_num(np.subtract(limits, centre) / spread, posinf=np.inf, neginf=-np.inf)
    tail = special.stdtr(dof, -np.abs(t))  # the smaller tail, which keeps its digits where the other rounds to 1
    return -np.sign(t) * special.ndtri(tail)


def correlation_root(correlation: ArrayLike) -> FloatArray:
    """Returns the lower triangular L for which L·Lᵀ is the correlation matrix.

    A matrix that is singular or not quite positive definite is first replaced by a valid one close to it.
    """
    eigenvalues, eigenvectors = np.linalg.eigh(np.asarray(correlation, float))
    covariance = (eigenvectors * np.maximum(eigenvalues, _MIN_EIGENVALUE)) @ eigenvectors.T
    sds = np.sqrt(np.diag(covariance))
    return np.linalg.cholesky(covariance / np.outer(sds, sds)).astype(float)


def _integrate(lower: FloatArray, upper: FloatArray, root: FloatArray) -> np.floating:
    """Estimates P(lower ≤ root·X ≤ upper) for independent standard normal X.

    Each point of the lattice picks the X in turn, each within the range that the earlier ones leave it. The point's
    weight is the product of the probabilities of those ranges.
    """
    variables = len(lower)
    points = _lattice(variables - 1)  # the last variable conditions no other, so it need not be picked
    picked = np.zeros((variables, _LATTICE_POINTS))
    weights = np.ones(_LATTICE_POINTS)
    for index in range(variables):
        conditional_mean = root[index, :index] @ picked[:index] if index else 0.0
        conditional_sd = root[index, index]
        below = special.ndtr((lower[index] - conditional_mean) / conditional_sd)
        inside = special.ndtr((upper[index] - conditional_mean) / conditional_sd) - below
        weights *= inside
        if index < len(points):
            levels = below + points[index] * inside
            picked[index] = special.ndtri(np.clip(levels, _MIN_PROBABILITY, _MAX_PROBABILITY))
    return weights.mean()


@cache
def _lattice(dimensions: int) -> FloatArray:
    """Returns evenly spread points of the unit cube, with a row for each dimension."""
    steps = np.array([pow(_LATTICE_MULTIPLIER, power, _LATTICE_POINTS) for power in range(dimensions)])
    shifted = np.outer(steps, np.arange(_LATTICE_POINTS)) + _LATTICE_SHIFT
    points = (shifted / _LATTICE_POINTS) % 1
    return np.abs(2 * points - 1)  # folding makes the integrand periodic
