"""Thinning a long line for a plot."""

import numpy as np
from numpy.typing import NDArray


def outline(values: NDArray[np.float64], most: int = 20_000) -> NDArray[np.intp]:
    """The places of about `most` points that draw the same line: the lowest and the highest of each stretch."""
    if len(values) <= most:
        return np.arange(len(values))
    size = -(-2 * len(values) // most)
    stretches = np.pad(values, (0, -len(values) % size), "edge").reshape(-1, size)
    starts = size * np.arange(len(stretches))
    return np.union1d(starts + stretches.argmin(axis=1), starts + stretches.argmax(axis=1))
