"""Thinning a long line for a plot."""

import math

import numpy as np

from ..arrays import FloatArray, IndexArray


def outline(values: FloatArray, most: int = 20_000) -> IndexArray:
    """Returns the indices of about `most` points that look the same as the whole line when they are drawn.

    The line is cut into equal segments, and the lowest and the highest point of each are kept, so no spike is lost.
    """
    if len(values) <= most:
        return np.arange(len(values))
    segment_size = math.ceil(2 * len(values) / most)
    missing_from_last = -len(values) % segment_size
    segments = np.pad(values, (0, missing_from_last), "edge").reshape(-1, segment_size)
    starts = segment_size * np.arange(len(segments))
    lowest_points = starts + segments.argmin(axis=1)
    highest_points = starts + segments.argmax(axis=1)
    return np.union1d(lowest_points, highest_points)
