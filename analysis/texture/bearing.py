"""The bearing (Abbott) curve: the share of a profile that lies above each height."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import FloatArray

TP_LEVELS = (5, 10, 15, 20, 25, 30, 40, 50, 60, 70, 80, 90)
"""The depths at which GOST 2789 gives the bearing ratio tp, in % of Rmax."""

_CORE_SECANT_SHARE = 0.4
"""The share of the bearing curve that the core's secant spans, by the definition of Rk."""

_FITTED_DEPTH_SHARES = np.linspace(0.1, 1, 19)
"""The depths at which tp = b·ε^ν is fitted, as shares of the way from the line of peaks to the mean line."""


@dataclass(frozen=True, eq=False)
class BearingCurve:
    """The bearing curve of a roughness profile, with the straight line that stands for its core."""

    heights_um: FloatArray
    """The profile's heights, from the highest down."""

    core_top_um: float
    """The height at which the core's line meets a bearing ratio of 0 %."""

    core_bottom_um: float
    """The height at which the core's line meets a bearing ratio of 100 %."""

    def height_um(self, ratio: ArrayLike) -> FloatArray:
        """Returns the height above which `ratio` (0 to 1) of the profile lies."""
        count = len(self.heights_um)
        known_ratios = (np.arange(count) + 0.5) / count
        return np.interp(np.asarray(ratio, float), known_ratios, self.heights_um)

    def core_parameters(self) -> dict[str, float | None]:
        """Returns Rk, Rpk, Rvk, Mr1 and Mr2.

        Rk is the height of the core, and Mr1 and Mr2 are the bearing ratios at its top and bottom, which a flat profile
        does not have. Rpk and Rvk are the heights of triangles with the areas of the peaks and the valleys outside it.
        """
        heights = self.heights_um
        peaks = heights[heights > self.core_top_um] - self.core_top_um
        valleys = self.core_bottom_um - heights[heights < self.core_bottom_um]
        is_flat = heights[0] == heights[-1]
        return {
            "Rk": self.core_top_um - self.core_bottom_um,
            "Rpk": 2 * float(peaks.mean()) if len(peaks) else 0.0,
            "Rvk": 2 * float(valleys.mean()) if len(valleys) else 0.0,
            "Mr1": None if is_flat else 100 * len(peaks) / len(heights),
            "Mr2": None if is_flat else 100 - 100 * len(valleys) / len(heights),
        }


def bearing_curve(profile: FloatArray) -> BearingCurve:
    """Returns the bearing curve of a profile. The core's line is the flattest secant that spans 40 % of the curve."""
    heights = np.sort(profile)[::-1]
    span = round(_CORE_SECANT_SHARE * len(heights))
    drops = heights[:-span] - heights[span:]
    start = int(np.argmin(drops))
    slope = float(heights[start + span] - heights[start]) / span
    core_top = float(heights[start]) - slope * (start + 0.5)  # each point stands in the middle of its share
    core_bottom = core_top + slope * len(heights)
    return BearingCurve(heights, core_top, core_bottom)


def bearing_ratios(lengths: FloatArray) -> dict[str, float]:
    """Returns GOST 2789's bearing ratios tp, and b and ν of the power law tp = b·ε^ν.

    Each row of `lengths` is a sampling length, and ε is the depth under its highest point as a share of its whole
    height. The power law is fitted in logarithms, between the line of peaks and the mean line. If a sampling length is
    flat, none of these is defined.
    """
    tops = lengths.max(axis=1, keepdims=True)
    whole_heights = np.ptp(lengths, axis=1, keepdims=True)
    if not whole_heights.all():
        return {}
    depths = np.sort((tops - lengths) / whole_heights, axis=None)

    def ratio_at(depth: ArrayLike) -> FloatArray:
        return np.searchsorted(depths, np.asarray(depth), "right") / len(depths)

    parameters = {f"tp{level}_GOST": 100 * float(ratio_at(level / 100)) for level in TP_LEVELS}
    mean_line_depth = np.mean((tops - lengths.mean(axis=1, keepdims=True)) / whole_heights)
    fitted_depths = _FITTED_DEPTH_SHARES * mean_line_depth
    if fitted_depths[0] > 0:
        nu, log_b = np.polyfit(np.log(fitted_depths), np.log(ratio_at(fitted_depths)), 1)
        parameters["bearing_b"] = float(np.exp(log_b))
        parameters["bearing_nu"] = float(nu)
    return parameters
