"""The peaks and valleys of a profile, and the rules by which they are counted."""

from dataclasses import dataclass

import numpy as np

from ..arrays import FloatArray, IndexArray

_MIN_HEIGHT_SHARE = 0.1
"""The least height from a valley to a peak that counts, as a share of Rz."""

_MIN_PERIODIC_ELEMENTS = 4
"""Fewer elements than this cannot show that a profile is periodic."""

_REGULAR_WIDTH_TOLERANCE = 0.1
"""An element is regular if its width is within this share of the median width."""

_MIN_REGULAR_SHARE = 0.8
"""A profile is periodic if this share of its elements is regular. The rest allows for scratches and torn marks."""

_TEN_POINT_PEAKS = 5
"""The ten-point height takes this many peaks, and as many valleys, from each sampling length."""


@dataclass(frozen=True)
class Excursions:
    """The peaks and valleys of a profile, in turn. Positions are in points from the start of the profile.

    An element of the profile is a peak with the valley after it, or a valley with the peak after it.
    """

    crossings: FloatArray
    """The position at which each peak or valley but the first leaves the mean line."""

    tips: FloatArray
    """The height of each, which is negative for a valley."""

    tip_indices: IndexArray
    """The position of each tip."""

    @property
    def widths(self) -> FloatArray:
        """The width of every whole element, in points."""
        return self.crossings[2:] - self.crossings[:-2]

    @property
    def heights(self) -> FloatArray:
        """The height of every whole element, from its valley to its peak."""
        whole_tips = self.tips[1:-1]  # the ends of the profile cut the first and the last short
        return np.abs(np.diff(whole_tips))

    @property
    def is_periodic(self) -> bool:
        """Whether four elements in five are within a tenth of the median width, as feed marks are."""
        widths = self.widths
        if len(widths) < _MIN_PERIODIC_ELEMENTS:
            return False
        is_regular = np.abs(widths / np.median(widths) - 1) < _REGULAR_WIDTH_TOLERANCE
        return bool(np.mean(is_regular) >= _MIN_REGULAR_SHARE)

    def ten_point_height(self, sampling_lengths: int, points_per_length: int) -> float | None:
        """Returns GOST 2789's Rz: the mean height of the five highest peaks over the five deepest valleys.

        It is averaged over the sampling lengths, and is None unless every one has as many peaks and valleys.
        """
        boundaries = np.arange(1, sampling_lengths) * points_per_length
        tips_by_length = np.split(self.tips, self.tip_indices.searchsorted(boundaries))
        heights = []
        for tips in tips_by_length:
            if len(tips) < 2 * _TEN_POINT_PEAKS:
                return None
            ordered = np.sort(tips)
            heights.append(ordered[-_TEN_POINT_PEAKS:] - ordered[:_TEN_POINT_PEAKS])
        return float(np.mean(heights))


def find_excursions(profile: FloatArray, rz: float) -> Excursions:
    """Finds the peaks and valleys of a profile whose mean line is at 0.

    A segment on one side of the mean line counts if it reaches 5 % of Rz. Any other is part of the one before it.
    """
    # Cut the profile into segments wherever it crosses the mean line.
    is_above = profile > 0
    before_crossing = np.flatnonzero(is_above[1:] != is_above[:-1])
    height_before = profile[before_crossing]
    height_after = profile[before_crossing + 1]
    segment_crossings = np.r_[0, before_crossing + height_before / (height_before - height_after)]
    segment_starts = np.r_[0, before_crossing + 1]

    # An excursion begins with each segment that reaches far enough, unless the last such one was on the same side.
    segment_extents = np.maximum.reduceat(np.abs(profile), segment_starts)
    large_segments = np.flatnonzero(segment_extents > _MIN_HEIGHT_SHARE / 2 * rz)
    if not len(large_segments):
        return Excursions(np.empty(0), np.empty(0), np.empty(0, np.intp))
    sides = is_above[segment_starts[large_segments]]
    changes_side = np.r_[True, sides[1:] != sides[:-1]]
    first_segments = large_segments[changes_side]
    starts = segment_starts[first_segments]

    highest = np.maximum.reduceat(profile, starts)
    lowest = np.minimum.reduceat(profile, starts)
    tips = np.where(is_above[starts], highest, lowest)
    return Excursions(segment_crossings[first_segments[1:]], tips, _tip_indices(profile, starts, tips))


def _tip_indices(profile: FloatArray, starts: IndexArray, tips: FloatArray) -> IndexArray:
    """Returns the first point of each excursion at which the profile has the height of its tip."""
    points_in_each = np.diff(starts, append=len(profile))
    first_start = starts[0]
    at_tip_height = first_start + np.flatnonzero(profile[first_start:] == tips.repeat(points_in_each))
    return at_tip_height[at_tip_height.searchsorted(starts)]


def local_peak_spacing(profile: FloatArray, rz: float) -> float | None:
    """Returns the mean distance, in points, between summits from which the profile falls by 10 % of Rz on both sides.

    It is None if there are fewer than two such summits.
    """
    is_rising = profile[1:] > profile[:-1]
    inner_turns = np.flatnonzero(is_rising[1:] != is_rising[:-1]) + 1
    turns = np.r_[0, inner_turns, len(profile) - 1]
    summits = _find_summits(profile[turns].tolist(), _MIN_HEIGHT_SHARE * rz)
    if len(summits) < 2:
        return None
    return float(np.diff(turns[summits]).mean())


def _find_summits(heights: list[float], min_fall: float) -> list[int]:
    """Returns the indices of the heights from which the others fall by more than `min_fall` on both sides."""
    summits: list[int] = []
    is_climbing = False
    extreme = np.inf  # the highest point of the present climb, or the lowest of the present descent
    top_index = 0
    for index, height in enumerate(heights):
        if is_climbing:
            if height > extreme:
                extreme = height
                top_index = index
            elif height < extreme - min_fall:
                summits.append(top_index)
                is_climbing = False
                extreme = height
        elif height < extreme:
            extreme = height
        elif height > extreme + min_fall:
            is_climbing = True
            extreme = height
            top_index = index
    return summits
