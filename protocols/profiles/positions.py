"""Telling positions that an instrument has rounded from those with holes."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ...core.errors import InputError

_JITTER = 0.25  # of a step
_DRIFT = 0.001  # of the trace's length


def _last_digit(positions: NDArray[np.float64]) -> NDArray[np.float64]:
    """What the last printed digit of each is worth, whether decimal places or significant digits were fixed."""
    decades = 10 ** np.floor(np.log10(np.maximum(np.abs(positions), 1e-30)))

    def coarsest(scale: NDArray[np.float64]) -> NDArray[np.float64]:
        for digits in range(9):
            multiples = positions / scale * 10**digits
            if np.abs(multiples - multiples.round()).max() < 1e-6:
                return scale / 10**digits
        return 0 * scale

    return np.maximum(coarsest(decades), coarsest(np.full_like(decades, decades.max())))


def even_step(positions: NDArray[np.float64], lines: Sequence[int], source: str) -> tuple[float, list[str]]:
    """The step of the even grid that the positions lie on, negative if they descend, and notes for the user."""
    steps = np.diff(positions)
    step = float(steps.mean())
    digit = _last_digit(positions)
    span = abs(step) * len(steps)
    digit[digit > span / 20] = 0  # too coarse to be taken for rounding
    excess = np.abs(steps - step) - np.maximum(digit[1:], digit[:-1]) - _JITTER * abs(step)
    if excess.max() > 0 or not step:
        at = int(excess.argmax())
        raise InputError(
            f"{source} line {lines[at + 1]}: the position goes from {positions[at]:g} to {positions[at + 1]:g}, where "
            f"the usual step is {np.median(steps) or step:.3g}; a trace must be evenly spaced with no holes"
        )
    excess = np.abs(positions - np.linspace(positions[0], positions[-1], len(positions))) - digit.max()
    if excess.max() > abs(step) + _DRIFT * span:
        raise InputError(
            f"{source} line {lines[int(excess.argmax())]}: the step between positions changes about here; "
            "export the trace evenly spaced"
        )
    # When the last digit is worth a whole step, one lost point looks just like rounding.
    doubled = np.flatnonzero(np.abs(steps) > 1.9 * abs(step))
    if 0 < len(doubled) < len(steps) / 100:
        return step, [
            f"the step at line {lines[doubled[0] + 1]} is double: taken for rounding, but a point may be lost"
        ]
    return step, []
