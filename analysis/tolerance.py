"""The limits that a quality parameter must keep."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .arrays import FloatArray


@dataclass(frozen=True)
class Tolerance:
    """The range in which a quality parameter Y is good: lower ≤ Y ≤ upper.

    `value in tolerance` says whether a value is good. Raises ValueError unless `lower` is under `upper`.
    """

    lower: float = -math.inf
    """The lowest good value. Leave it out if there is no lower limit."""

    upper: float = math.inf
    """The highest good value. Leave it out if there is no upper limit."""

    def __post_init__(self) -> None:
        if not self.lower < self.upper:
            raise ValueError(f"the lower limit {self.lower} must be under the upper limit {self.upper}")

    def __contains__(self, value: float) -> bool:
        return self.lower <= value <= self.upper

    def margin(self, value: float) -> float:
        """Returns the distance from the value to the nearer limit, which is negative outside the tolerance."""
        return min(value - self.lower, self.upper - value)

    def reliability_margin(self, lowest: float, highest: float) -> float | None:
        """Returns the margin K = allowed value / extreme value seen, which must stay over 1.

        `lowest` and `highest` are the extremes seen in a period. With two limits, both the limit and the extreme are
        measured from the middle of the tolerance. With a lower limit alone, the ratio is inverted.

        The result is None where the ratio has no meaning, as when a limit or an extreme is not positive.
        """
        if math.isfinite(self.upper - self.lower):
            middle = (self.lower + self.upper) / 2
            numerator = self.upper - middle
            denominator = max(highest - middle, middle - lowest)
        elif math.isfinite(self.upper):
            numerator = self.upper
            denominator = highest
        else:
            numerator = lowest
            denominator = self.lower
        if 0 < numerator < math.inf and denominator > 0:
            return numerator / denominator
        return None

    def probability(self, centre: ArrayLike, spread: ArrayLike, dof: float | None = None) -> FloatArray:
        """Returns the probability that a value with this distribution is in tolerance.

        That is P(lower ≤ centre + spread·T ≤ upper), where T is standard normal, or Student's t if `dof` is given.
        Where the spread is 0, the probability is 1 or 0.
        """
        centre = np.asarray(centre, float)
        spread = np.asarray(spread, float)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            standard_limits = np.stack([(self.lower - centre) / spread, (self.upper - centre) / spread])
        if dof is None:
            below_lower, below_upper = special.ndtr(standard_limits)
        else:
            below_lower, below_upper = special.stdtr(dof, standard_limits)
        centre_is_inside = (self.lower <= centre) & (centre <= self.upper)
        return np.where(spread > 0, below_upper - below_lower, centre_is_inside)
