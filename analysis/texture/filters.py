"""Parting a trace into form, waviness and roughness."""

import numpy as np
from numpy.polynomial import legendre

from ..tolerance import FloatArray


def without_form(heights: FloatArray, degree: int) -> FloatArray:
    """What is left after the least-squares polynomial: degree 0 centres, 1 levels, 2 takes out an arc."""
    heights = heights - heights[0]  # leaves a flat trace exactly flat
    # Legendre terms are all but orthogonal on an even grid, so the normal equations lose nothing.
    terms = legendre.legvander(np.linspace(-1, 1, len(heights)), degree).T
    weights = np.linalg.solve(np.einsum("in,jn->ij", terms, terms), np.einsum("in,n->i", terms, heights))
    return heights - np.einsum("i,in->n", weights, terms)


def mean_line(heights: FloatArray, cutoff_points: float) -> FloatArray:
    """The Gaussian filter, which passes 2^−(cut-off/λ)² of a wave of length λ. The ends are mirrored."""
    count = len(heights)
    reach = int(cutoff_points) + 1
    step = 1 << max((count + 2 * reach).bit_length() - 4, 0)
    size = step * -(-(count + 2 * reach) // step)  # a power of two times at most 16, which transforms quickly
    spectrum = np.fft.rfft(np.pad(heights, (reach, size - count - reach), "symmetric"))
    passed = spectrum[: int(8 * size / cutoff_points) + 1]  # beyond, the filter passes under 2⁻⁶⁴
    passed *= np.exp2(-((np.arange(len(passed)) * cutoff_points / size) ** 2))
    return np.fft.irfft(passed, size)[reach : reach + count]


def plateau_line(heights: FloatArray, cutoff_points: float) -> FloatArray:
    """The double Gaussian filter: valleys are filled up to the first mean line, so they do not drag the second down."""
    return mean_line(np.maximum(heights, mean_line(heights, cutoff_points)), cutoff_points)
