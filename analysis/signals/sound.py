"""Levels and spectra of sound and vibration. Pressure is in pascals, and levels are in dB over 20 µPa."""

import math
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..tolerance import FloatArray

Band = tuple[float, float]

_REFERENCE_PA = 20e-6
_A_POLES_HZ = 20.598997, 107.65265, 737.86223, 12194.217
_TAPERED_SHARE = 0.125


def a_weighting_db(frequency_hz: ArrayLike) -> FloatArray:
    """The A curve of IEC 61672, which is 0 at 1 kHz."""
    with np.errstate(divide="ignore"):
        return 20 * np.log10(_a_response(np.asarray(frequency_hz, float)) / _a_response(np.array(1000.0)))


def _a_response(frequency_hz: FloatArray) -> FloatArray:
    first, second, third, fourth = (frequency_hz**2 + pole**2 for pole in _A_POLES_HZ)
    return frequency_hz**4 / (first * np.sqrt(second * third) * fourth)


def sound_level_db(
    pascals: ArrayLike, rate_hz: float, weighting: Literal["A", "Z"] = "A", band_hz: Band = (0, math.inf)
) -> float:
    """The equivalent level of the whole stretch, from its spectrum. Z is no weighting. Silence is −inf."""
    frequency_hz, power = _spectrum(pascals, rate_hz)
    if weighting == "A":
        power = power * 10 ** (a_weighting_db(frequency_hz) / 10)
    return _level_db(frequency_hz, power, band_hz)


def band_levels_db(pascals: ArrayLike, rate_hz: float, bands_per_octave: int = 3) -> dict[float, float]:
    """Unweighted levels by exact mid-band frequency, for the base-ten bands that the stretch resolves."""
    frequency_hz, power = _spectrum(pascals, rate_hz)
    half = 10 ** (0.15 / bands_per_octave)
    centres = 1000 * half ** (2 * np.arange(-7 * bands_per_octave, 8 * bands_per_octave))
    resolved = (centres * (half - 1 / half) >= 4 * rate_hz / np.size(pascals)) & (centres * half <= rate_hz / 2)
    return {at: _level_db(frequency_hz, power, (at / half, at * half)) for at in centres[resolved].tolist()}


def dominant_frequency_hz(values: ArrayLike, rate_hz: float, band_hz: Band = (0, math.inf)) -> float:
    """The highest peak in the band, placed between bins by a parabola through its logarithm. NaN if there is none."""
    frequency_hz, power = _spectrum(values, rate_hz, tapered_share=0.5)
    in_band = np.where((band_hz[0] <= frequency_hz) & (frequency_hz < band_hz[1]), power, 0)
    if not in_band[peak := int(np.argmax(in_band))] > 0:
        return math.nan
    around = power[peak - 1 : peak + 2]
    if len(around) < 3 or not 0 < around.min() < around[1] == around.max():
        return float(frequency_hz[peak])
    before, top, after = np.log(around)
    return float(frequency_hz[peak] + frequency_hz[1] * (before - after) / (2 * (before - 2 * top + after)))


def kurtosis(values: ArrayLike) -> float:
    """m₄/m₂²: 3 for normal noise, 1.5 for a tone, and more where there are knocks. NaN for a constant."""
    values = np.asarray(values, float)
    squares = (values - values.mean()) ** 2
    return float(np.mean(squares**2) / np.mean(squares) ** 2) if np.ptp(values) else math.nan


def _spectrum(
    values: ArrayLike, rate_hz: float, tapered_share: float = _TAPERED_SHARE
) -> tuple[FloatArray, FloatArray]:
    """The mean square in each bin. Tapering only the ends keeps hum from leaking, and the rest counts evenly."""
    values = np.asarray(values, float)
    count = len(values)
    from_end = np.minimum(np.arange(count) + 0.5, count - 0.5 - np.arange(count)) / count
    taper = np.sin(np.pi / 2 * np.minimum(from_end / tapered_share, 1)) ** 2
    power = np.abs(np.fft.rfft((values - values.mean()) * taper)) ** 2 / (count * np.sum(taper**2))
    power[1 : (count + 1) // 2] *= 2
    return np.arange(len(power), dtype=np.float64) * (rate_hz / count), power


def _level_db(frequency_hz: FloatArray, power: FloatArray, band_hz: Band) -> float:
    mean_square = float(np.sum(power[(band_hz[0] <= frequency_hz) & (frequency_hz < band_hz[1])]))
    return 10 * math.log10(mean_square / _REFERENCE_PA**2) if mean_square > 0 else -math.inf
