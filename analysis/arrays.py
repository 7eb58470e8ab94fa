"""Names for the kinds of NumPy array that the mathematics takes and returns."""

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]

BoolArray = NDArray[np.bool_]

IndexArray = NDArray[np.intp]
"""Indices into another array."""

ComplexArray = NDArray[np.inexact]
"""Complex numbers, or real ones where they happen to be real."""
