"""Student's t from tables, for the thousands of values that each forecast needs."""

from functools import lru_cache

import numpy as np
from scipy import special

from ..arrays import FloatArray

_SCORES = np.sinh(np.linspace(-7, 7, 2001))


def student_shares(scores: FloatArray, dof: float) -> FloatArray:
    """The distribution function, to 10⁻⁵ for the nearest of some 70 degrees of freedom."""
    return np.interp(scores, _SCORES, _table(round(8 * np.log2(min(dof, 500)))), 0, 1)


@lru_cache(maxsize=128)
def _table(eighth_octaves: int) -> FloatArray:
    return special.stdtr(2 ** (eighth_octaves / 8), _SCORES)
