"""The ways in which a segment of a channel becomes one number."""

import math
from collections.abc import Callable

import numpy as np

from ....analysis.signals import sound
from ...config.parameters import Statistic

_TIME_DOMAIN: dict[Statistic, Callable[[np.ndarray], float | np.floating]] = {
    "mean": np.mean,
    "median": np.median,
    "min": np.min,
    "max": np.max,
    "rms": lambda values: np.sqrt(np.mean(np.square(values))),
    "std": np.std,
    "peak_to_peak": np.ptp,
    "kurtosis": sound.kurtosis,
}


def reduce(statistic: Statistic, values: np.ndarray, rate_hz: float = 0, band_hz: sound.Band | None = None) -> float:
    """The statistic of some values. A spectral one needs their rate, and is NaN without it."""
    if statistic in _TIME_DOMAIN:
        return float(_TIME_DOMAIN[statistic](values))
    if not rate_hz:
        return math.nan
    band_hz = band_hz or (0, math.inf)
    if statistic == "dominant_hz":
        return sound.dominant_frequency_hz(values, rate_hz, band_hz)
    weighting = "A" if statistic == "level_a" else "Z"
    return sound.sound_level_db(values, rate_hz, weighting, band_hz)
