"""Separating a trace into form, waviness and roughness."""

import math

import numpy as np
from numpy.polynomial import legendre

from ..arrays import FloatArray

_MAX_WAVES_PER_CUTOFF = 8
"""Of shorter waves the Gaussian filter passes under 2⁻⁶⁴, so they are dropped without being weighted."""

_FAST_SIZE_BITS = 4
"""A size with only this many significant bits is a power of two times at most 16, which transforms quickly."""


def without_form(heights: FloatArray, degree: int) -> FloatArray:
    """Returns the heights less their least-squares polynomial: degree 0 centres, 1 levels, and 2 takes out an arc."""
    heights = heights - heights[0]  # leaves a flat trace exactly flat
    # Legendre terms are all but orthogonal on an even grid, so the normal equations lose nothing.
    terms = legendre.legvander(np.linspace(-1, 1, len(heights)), degree).T
    gram = np.einsum("in,jn->ij", terms, terms)
    projections = np.einsum("in,n->i", terms, heights)
    coefficients = np.linalg.solve(gram, projections)
    form = np.einsum("i,in->n", coefficients, terms)
    return heights - form


def mean_line(heights: FloatArray, cutoff_points: float) -> FloatArray:
    """Returns the mean line of the Gaussian filter, which passes 2^−(cut-off/λ)² of a wave of length λ.

    The cut-off is given as a number of points. The trace is mirrored at its ends, for at least one cut-off.
    """
    count = len(heights)
    padding = int(cutoff_points) + 1
    size = _fast_transform_size(count + 2 * padding)
    padded = np.pad(heights, (padding, size - count - padding), "symmetric")

    last_bin = int(_MAX_WAVES_PER_CUTOFF * size / cutoff_points)
    spectrum = np.fft.rfft(padded)[: last_bin + 1]
    waves_per_cutoff = np.arange(len(spectrum)) * cutoff_points / size
    spectrum *= np.exp2(-(waves_per_cutoff**2))
    return np.fft.irfft(spectrum, size)[padding : padding + count]


def plateau_line(heights: FloatArray, cutoff_points: float) -> FloatArray:
    """Returns the mean line of the double Gaussian filter, which follows the plateaus of a surface with deep valleys.

    The valleys are filled up to a first mean line, so that they do not drag the second one down.
    """
    filled = np.maximum(heights, mean_line(heights, cutoff_points))
    return mean_line(filled, cutoff_points)


def _fast_transform_size(at_least: int) -> int:
    """Rounds a number of points up to one whose Fourier transform is quick."""
    step = 2 ** max(at_least.bit_length() - _FAST_SIZE_BITS, 0)
    return step * math.ceil(at_least / step)
