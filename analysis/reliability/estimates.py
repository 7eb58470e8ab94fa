"""Confidence limits of rates and mean durations, in closed form."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..arrays import FloatArray

_MIN_GAMMA_QUANTILE = 1e-100
"""A limit that would be divided by a smaller quantile than this is given as unbounded."""


@dataclass(frozen=True)
class Estimate:
    """A value with its two-sided confidence limits. None means unknown or unbounded."""

    value: float | None = None
    lower: float | None = None
    upper: float | None = None

    def inverse(self, numerator: float = 1) -> "Estimate":
        """Returns the estimate of `numerator` over this quantity, as an MTBF from a failure rate."""
        return Estimate(
            value=_finite_quotient(numerator, self.value),
            lower=_finite_quotient(numerator, self.upper),
            upper=_finite_quotient(numerator, self.lower),
        )


def _finite_quotient(numerator: float, denominator: float | None) -> float | None:
    if not denominator:
        return None
    quotient = numerator / denominator
    return quotient if math.isfinite(quotient) else None


def check_confidence(confidence: float) -> None:
    """Raises ValueError unless this is a possible confidence level."""
    if not 0 < confidence < 1:
        raise ValueError("the confidence must be between 0 and 1")


def poisson_sum(weights: FloatArray, next_weight: float, confidence: float) -> Estimate:
    """Estimates the expected sum of the weights of events that come as a Poisson flow, from the events that were seen.

    The limits are Fay and Feuer's: quantiles of the gamma distribution with the mean Σw and the variance Σw². The upper
    one allows for one more event, of weight `next_weight`. With equal weights these are the exact χ² limits.
    """
    largest_weight = max(weights.max(initial=0), next_weight)
    if not largest_weight:
        return Estimate(0.0, 0.0, None)
    total = float(weights.sum())
    relative_weights = weights / largest_weight  # so that their squares neither overflow nor vanish
    relative_squares = float(relative_weights @ relative_weights)

    def quantile(level: float, added_weight: float) -> float:
        mean = (total + added_weight) / largest_weight
        variance = relative_squares + (added_weight / largest_weight) ** 2
        if not variance:
            return 0.0
        shape = mean**2 / variance
        return float(special.gammaincinv(shape, level) * variance / mean * largest_weight)

    tail = (1 - confidence) / 2
    return Estimate(total, lower=quantile(tail, 0), upper=quantile(1 - tail, next_weight))


def mean_duration(times: FloatArray, weights: FloatArray, confidence: float) -> Estimate:
    """Estimates the weighted mean of independent durations.

    The mean is taken to follow a gamma distribution with the scatter that the times show, and Student's t allows for
    that scatter being an estimate. A few skewed times understate their scatter, so it is pooled with one observation's
    worth of an exponential distribution's. For a single time, the limits are the exact ones of that distribution.
    """
    if not weights.any():
        return Estimate()
    count = len(times)
    shares = weights / weights.sum()
    mean = float(shares @ times)
    if not mean:
        return Estimate(0.0, 0.0, None)

    observed_part = np.sum((shares * (times / mean - 1)) ** 2)
    exponential_part = shares @ shares / count
    relative_variance = float(observed_part + exponential_part)
    shape = 1 / relative_variance

    tail = (1 - confidence) / 2
    if count > 1:  # the pooled observation makes the degrees of freedom `count`, and not one fewer
        tail = float(special.ndtr(special.stdtrit(count, tail)))  # as far out on the normal curve as Student's limit
    high_quantile = float(special.gammainccinv(shape, tail))
    low_quantile = float(special.gammaincinv(shape, tail))
    lower = mean / (high_quantile * relative_variance)
    upper = mean / (low_quantile * relative_variance) if low_quantile > _MIN_GAMMA_QUANTILE else None
    return Estimate(mean, lower, upper)
