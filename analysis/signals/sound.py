"""Levels and spectra of sound and vibration. Pressure is in pascals, and levels are in dB over 20 µPa."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import FloatArray

Band = tuple[float, float]
"""A range of frequencies in Hz. It includes the first, and excludes the second."""

_REFERENCE_PA = 20e-6
"""The sound pressure of 0 dB."""

_REFERENCE_HZ = 1000.0
"""The frequency at which the A curve is 0 dB, and from which the bands are counted."""

_A_POLES_HZ = 20.598997, 107.65265, 737.86223, 12194.217
"""The four poles that define the A curve."""

_OCTAVE_DECADES = 0.3
"""The width of a base-ten octave: its ends are in the ratio 10^0.3."""

_OCTAVES_BELOW_REFERENCE = 7
"""The lowest band is at about 8 Hz."""

_OCTAVES_ABOVE_REFERENCE = 8
"""The bands end under about 250 kHz."""

_MIN_BINS_PER_BAND = 4
"""A band that spans fewer bins of the spectrum is not resolved, and is left out."""

_LEVEL_TAPER_SHARE = 0.125
"""For levels, this share of the samples is tapered at each end. That keeps hum from leaking; the rest counts evenly."""

_HANN_TAPER_SHARE = 0.5
"""Tapering half of the samples from each end gives the Hann window, whose peaks are close to parabolas in dB."""


@dataclass(frozen=True)
class _Spectrum:
    """A one-sided power spectrum."""

    frequency_hz: FloatArray
    """The frequency of each bin, evenly spaced from 0."""

    power: FloatArray
    """The mean square of the signal in each bin."""

    def in_band(self, band_hz: Band) -> np.ndarray:
        """Says of each bin whether it is in the band."""
        lowest_hz, highest_hz = band_hz
        return (lowest_hz <= self.frequency_hz) & (self.frequency_hz < highest_hz)

    def level_db(self, band_hz: Band) -> float:
        """Returns the sound pressure level in the band, or −inf for silence."""
        mean_square = float(np.sum(self.power[self.in_band(band_hz)]))
        if mean_square > 0:
            return 10 * math.log10(mean_square / _REFERENCE_PA**2)
        return -math.inf


def a_weighting_db(frequency_hz: ArrayLike) -> FloatArray:
    """Returns the gain of the A-weighting curve of IEC 61672 at these frequencies. It is 0 dB at 1 kHz."""
    with np.errstate(divide="ignore"):
        response = _a_response(np.asarray(frequency_hz, float))
        return 20 * np.log10(response / _a_response(np.array(_REFERENCE_HZ)))


def _a_response(frequency_hz: FloatArray) -> FloatArray:
    """Returns the amplitude that the A curve passes, apart from a constant factor."""
    first, second, third, fourth = (frequency_hz**2 + pole_hz**2 for pole_hz in _A_POLES_HZ)
    return frequency_hz**4 / (first * np.sqrt(second * third) * fourth)


def sound_level_db(
    pascals: ArrayLike, rate_hz: float, weighting: Literal["A", "Z"] = "A", band_hz: Band = (0, math.inf)
) -> float:
    """Returns the equivalent continuous sound level of the samples, 10·lg(mean square / (20 µPa)²).

    The mean square is taken from the spectrum, within `band_hz`. The weighting Z is none at all. Silence gives −inf.
    """
    spectrum = _spectrum(pascals, rate_hz, _LEVEL_TAPER_SHARE)
    if weighting == "A":
        gains = 10 ** (a_weighting_db(spectrum.frequency_hz) / 10)
        spectrum = _Spectrum(spectrum.frequency_hz, spectrum.power * gains)
    return spectrum.level_db(band_hz)


def band_levels_db(pascals: ArrayLike, rate_hz: float, bands_per_octave: int = 3) -> dict[float, float]:
    """Returns the unweighted sound level in each fractional-octave band, by its exact mid-band frequency in Hz.

    The bands are the base-ten ones. Those that are too narrow for so short a recording, or that reach past half the
    sampling rate, are left out.
    """
    spectrum = _spectrum(pascals, rate_hz, _LEVEL_TAPER_SHARE)
    edge_ratio = 10 ** (_OCTAVE_DECADES / 2 / bands_per_octave)  # of a band's upper edge to its middle
    numbers = np.arange(-_OCTAVES_BELOW_REFERENCE * bands_per_octave, _OCTAVES_ABOVE_REFERENCE * bands_per_octave)
    centres_hz = _REFERENCE_HZ * edge_ratio ** (2 * numbers)
    widths_hz = centres_hz * (edge_ratio - 1 / edge_ratio)
    is_resolved = widths_hz >= _MIN_BINS_PER_BAND * rate_hz / np.size(pascals)
    is_under_nyquist = centres_hz * edge_ratio <= rate_hz / 2
    return {
        centre_hz: spectrum.level_db((centre_hz / edge_ratio, centre_hz * edge_ratio))
        for centre_hz in centres_hz[is_resolved & is_under_nyquist].tolist()
    }


def dominant_frequency_hz(values: ArrayLike, rate_hz: float, band_hz: Band = (0, math.inf)) -> float:
    """Returns the frequency of the highest peak of the spectrum within the band, or NaN if there is none.

    The peak is placed between bins by a parabola through the logarithms of the power in its bin and the two beside it.
    """
    spectrum = _spectrum(values, rate_hz, _HANN_TAPER_SHARE)
    power_in_band = np.where(spectrum.in_band(band_hz), spectrum.power, 0)
    peak = int(np.argmax(power_in_band))
    if not power_in_band[peak] > 0:
        return math.nan

    peak_hz = spectrum.frequency_hz[peak]
    around = spectrum.power[peak - 1 : peak + 2]
    is_local_maximum = len(around) == 3 and 0 < around.min() < around[1] == around.max()
    if not is_local_maximum:
        return float(peak_hz)
    before, top, after = np.log(around)
    bin_width_hz = spectrum.frequency_hz[1]
    return float(peak_hz + bin_width_hz * (before - after) / (2 * (before - 2 * top + after)))


def kurtosis(values: ArrayLike) -> float:
    """Returns the kurtosis m₄/m₂², where mₖ is the k-th moment about the mean.

    It is 3 for normal noise, 1.5 for a tone, and more where there are knocks. A constant gives NaN.
    """
    values = np.asarray(values, float)
    squares = (values - values.mean()) ** 2
    if not np.ptp(values):
        return math.nan
    return float(np.mean(squares**2) / np.mean(squares) ** 2)


def _spectrum(values: ArrayLike, rate_hz: float, taper_share: float) -> _Spectrum:
    """Returns the spectrum of the samples less their mean, with `taper_share` of them tapered at each end."""
    values = np.asarray(values, float)
    count = len(values)
    share_from_nearer_end = np.minimum(np.arange(count) + 0.5, count - 0.5 - np.arange(count)) / count
    window = np.sin(np.pi / 2 * np.minimum(share_from_nearer_end / taper_share, 1)) ** 2
    amplitudes = np.abs(np.fft.rfft((values - values.mean()) * window))
    power = amplitudes**2 / (count * np.sum(window**2))
    power[1 : (count + 1) // 2] *= 2  # these bins stand for their negative frequencies too
    frequency_hz = np.arange(len(power), dtype=np.float64) * (rate_hz / count)
    return _Spectrum(frequency_hz, power)
