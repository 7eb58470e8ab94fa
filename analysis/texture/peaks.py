"""The peaks and valleys of a profile, and the rules by which they are counted."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..tolerance import FloatArray

_LEAST_HEIGHT = 0.1  # of Rz, from valley to peak


@dataclass(frozen=True)
class Excursions:
    """Peaks and valleys in turn. Places are in points from the start of the profile."""

    crossings: FloatArray  # where each but the first leaves the mean line
    tips: FloatArray  # the height of each; negative for a valley
    places: NDArray[np.intp]  # of the tips

    @property
    def widths(self) -> FloatArray:
        """Of every whole element: a peak with the valley after it, or a valley with the peak after it."""
        return self.crossings[2:] - self.crossings[:-2]

    @property
    def heights(self) -> FloatArray:
        return np.abs(np.diff(self.tips[1:-1]))

    @property
    def periodic(self) -> bool:
        """Whether four elements in five are within a tenth of the usual width, as feed marks are."""
        widths = self.widths
        return len(widths) >= 4 and bool(np.mean(np.abs(widths / np.median(widths) - 1) < 0.1) >= 0.8)

    def ten_point_height(self, lengths: int, points: int) -> float | None:
        """The five highest peaks over the five deepest valleys, averaged, if every sampling length has as many."""
        each = [np.sort(tips) for tips in np.split(self.tips, self.places.searchsorted(np.arange(1, lengths) * points))]
        if any(len(tips) < 10 for tips in each):
            return None
        return float(np.mean([tips[-5:] - tips[:5] for tips in each]))


def find_excursions(profile: FloatArray, rz: float) -> Excursions:
    """A stretch on one side of the mean line counts if it reaches 5 % of Rz. Any other is part of the one before."""
    above = profile > 0
    before = np.flatnonzero(above[1:] != above[:-1])
    crossings = np.r_[0, before + profile[before] / (profile[before] - profile[before + 1])]
    starts = np.r_[0, before + 1]
    counted = np.flatnonzero(np.maximum.reduceat(np.abs(profile), starts) > _LEAST_HEIGHT / 2 * rz)
    if not len(counted):
        return Excursions(np.empty(0), np.empty(0), np.empty(0, np.intp))
    side = above[starts[counted]]
    counted = counted[np.r_[True, side[1:] != side[:-1]]]
    starts = starts[counted]
    tips = np.where(above[starts], np.maximum.reduceat(profile, starts), np.minimum.reduceat(profile, starts))
    at_tip = starts[0] + np.flatnonzero(profile[starts[0] :] == tips.repeat(np.diff(starts, append=len(profile))))
    return Excursions(crossings[counted[1:]], tips, at_tip[at_tip.searchsorted(starts)])


def local_peak_spacing(profile: FloatArray, rz: float) -> float | None:
    """The mean distance, in points, between summits from which the profile falls by 10 % of Rz on both sides."""
    rising = profile[1:] > profile[:-1]
    turns = np.r_[0, np.flatnonzero(rising[1:] != rising[:-1]) + 1, len(profile) - 1]
    least = _LEAST_HEIGHT * rz
    summits: list[int] = []
    climbing, extreme, top = False, np.inf, 0
    for turn, height in enumerate(profile[turns].tolist()):
        if climbing:
            if height > extreme:
                extreme, top = height, turn
            elif height < extreme - least:
                summits.append(top)
                climbing, extreme = False, height
        elif height < extreme:
            extreme = height
        elif height > extreme + least:
            climbing, extreme, top = True, height, turn
    return float(np.diff(turns[summits]).mean()) if len(summits) > 1 else None
