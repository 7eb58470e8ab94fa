"""The bearing (Abbott) curve: the share of a profile that lies above each height."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..tolerance import FloatArray

TP_LEVELS = (5, 10, 15, 20, 25, 30, 40, 50, 60, 70, 80, 90)  # GOST 2789's series, % of Rmax


@dataclass(frozen=True, eq=False)
class BearingCurve:
    """The heights from the highest down, and the levels at which the core's line meets 0 % and 100 %."""

    heights_um: FloatArray
    core_top_um: float
    core_bottom_um: float

    def height_um(self, ratio: ArrayLike) -> FloatArray:
        """The height above which `ratio` (0 to 1) of the profile lies."""
        count = len(self.heights_um)
        return np.interp(np.asarray(ratio, float), (np.arange(count) + 0.5) / count, self.heights_um)

    def core_parameters(self) -> dict[str, float | None]:
        """Rpk and Rvk are the heights of triangles with the areas of the peaks and the valleys outside the core."""
        peaks = self.heights_um[self.heights_um > self.core_top_um] - self.core_top_um
        valleys = self.core_bottom_um - self.heights_um[self.heights_um < self.core_bottom_um]
        flat = self.heights_um[0] == self.heights_um[-1]
        return {
            "Rk": self.core_top_um - self.core_bottom_um,
            "Rpk": 2 * float(peaks.mean()) if len(peaks) else 0.0,
            "Rvk": 2 * float(valleys.mean()) if len(valleys) else 0.0,
            "Mr1": None if flat else 100 * len(peaks) / len(self.heights_um),
            "Mr2": None if flat else 100 - 100 * len(valleys) / len(self.heights_um),
        }


def bearing_curve(profile: FloatArray) -> BearingCurve:
    """The core's line is the flattest secant that spans 40 % of the curve."""
    heights = np.sort(profile)[::-1]
    width = round(0.4 * len(heights))
    first = int(np.argmin(heights[:-width] - heights[width:]))
    slope = float(heights[first + width] - heights[first]) / width
    top = float(heights[first]) - slope * (first + 0.5)
    return BearingCurve(heights, top, top + slope * len(heights))


def bearing_ratios(lengths: FloatArray) -> dict[str, float]:
    """GOST 2789's tp, and tp = b·ε^ν fitted in logarithms between the line of peaks and the mean line.

    Each row is a sampling length, and ε is the depth under its highest point as a share of its whole height.
    """
    tops, spans = lengths.max(axis=1, keepdims=True), np.ptp(lengths, axis=1, keepdims=True)
    if not spans.all():
        return {}
    depths = np.sort((tops - lengths) / spans, axis=None)

    def ratio(depth: ArrayLike) -> FloatArray:
        return np.searchsorted(depths, np.asarray(depth), "right") / len(depths)

    found = {f"tp{level}_GOST": 100 * float(ratio(level / 100)) for level in TP_LEVELS}
    upper = np.linspace(0.1, 1, 19) * np.mean((tops - lengths.mean(axis=1, keepdims=True)) / spans)
    if upper[0] > 0:
        nu, log_b = np.polyfit(np.log(upper), np.log(ratio(upper)), 1)
        found |= {"bearing_b": float(np.exp(log_b)), "bearing_nu": float(nu)}
    return found
