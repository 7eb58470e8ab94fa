"""Significance tests that several parts of the mathematics share."""

import math

import numpy as np
from scipy import special

from .arrays import FloatArray

WARNING_ALPHA = 0.05
"""The customary significance level, for checks that only give a warning and so take no level from the caller."""

_MIN_VALUES_FOR_NORMALITY = 8
"""The smallest sample for which the approximation of the Anderson-Darling p is used."""

_MAX_ANDERSON_DARLING = 100
"""The approximation of p is a parabola in the statistic, which would turn upwards again at about 150."""


def two_sided_p(t: float, dof: float) -> float:
    """Returns the probability that Student's t with `dof` degrees of freedom is further from 0 than `t`."""
    return float(2 * special.stdtr(dof, -abs(t)))


def normality_p(values: FloatArray) -> float | None:
    """Returns the p-value of the Anderson-Darling test that the values are normal. A small one says that they are not.

    With zᵢ the standardised values in rising order, A² = −n − Σ (2i − 1)·(ln Φ(zᵢ) + ln Φ(−zₙ₊₁₋ᵢ)) / n. The correction
    for the sample's size and the approximation of p are those of D'Agostino and Stephens.

    The result is None for fewer than eight values, or if all are equal.
    """
    count = len(values)
    if count < _MIN_VALUES_FOR_NORMALITY or not np.ptp(values):
        return None
    z_scores = np.sort(values - values.mean()) / values.std(ddof=1)
    log_tails = special.log_ndtr(z_scores) + special.log_ndtr(-z_scores[::-1])
    odd_numbers = np.arange(1, 2 * count, 2)
    statistic = -count - odd_numbers @ log_tails / count
    corrected = statistic * (1 + 0.75 / count + 2.25 / count**2)
    return _anderson_darling_p(min(corrected, _MAX_ANDERSON_DARLING))


def _anderson_darling_p(statistic: float) -> float:
    """Approximates p from the corrected statistic, by D'Agostino and Stephens's four fitted pieces."""
    if statistic < 0.2:
        return 1 - math.exp(-13.436 + 101.14 * statistic - 223.73 * statistic**2)
    if statistic < 0.34:
        return 1 - math.exp(-8.318 + 42.796 * statistic - 59.938 * statistic**2)
    if statistic < 0.6:
        return math.exp(0.9177 - 4.279 * statistic - 1.38 * statistic**2)
    return math.exp(1.2937 - 5.709 * statistic + 0.0186 * statistic**2)
