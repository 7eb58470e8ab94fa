"""Confidence limits of rates and mean durations, in closed form."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..arrays import FloatArray


@dataclass(frozen=True)
class Estimate:
    """With its two-sided confidence limits. None is unknown or unbounded."""

    value: float | None = None
    lower: float | None = None
    upper: float | None = None

    def inverse(self, numerator: float = 1) -> "Estimate":
        quotients = (numerator / each if each else math.inf for each in (self.value, self.upper, self.lower))
        return Estimate(*(each if math.isfinite(each) else None for each in quotients))


def poisson_sum(weights: FloatArray, one_more: float | None, confidence: float) -> Estimate:
    """The expected sum of the weights of events that come as a Poisson flow, by Fay and Feuer's gamma limits.

    The upper limit allows for one more event of weight `one_more`. With equal weights these are the exact χ² limits.
    """
    tail, total = (1 - confidence) / 2, float(weights.sum())
    if not (unit := max(weights.max(initial=0), one_more or 0)):
        return Estimate(0.0, 0.0, None)
    squares = float((weights / unit) @ (weights / unit))

    def quantile(level: float, extra: float) -> float:
        mean, variance = (total + extra) / unit, squares + (extra / unit) ** 2
        return float(special.gammaincinv(mean**2 / variance, level) * variance / mean * unit) if variance else 0.0

    return Estimate(total, quantile(tail, 0), quantile(1 - tail, one_more or 0))


def mean_duration(times: FloatArray, weights: FloatArray, confidence: float) -> Estimate:
    """The weighted mean of independent times, taken as gamma with their own scatter and Student's allowance for it.

    A few skewed times understate their scatter, so it is pooled with one observation's worth of an exponential law's.
    For one time these are the exact limits of that law.
    """
    if not weights.any():
        return Estimate()
    shares, count = weights / weights.sum(), len(times)
    if not (mean := float(shares @ times)):
        return Estimate(0.0, 0.0, None)
    variation = float(np.sum((shares * (times / mean - 1)) ** 2) + shares @ shares / count)
    tail = (1 - confidence) / 2
    if count > 1:
        tail = float(special.ndtr(special.stdtrit(count, tail)))
    high, low = special.gammainccinv(1 / variation, tail), special.gammaincinv(1 / variation, tail)
    upper = mean / (float(low) * variation) if low > 1e-100 else None
    return Estimate(mean, mean / (float(high) * variation), upper)
