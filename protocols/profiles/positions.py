"""Checking that a trace's positions are evenly spaced, allowing for the rounding with which they were printed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...core.errors import InputError

# How uneven a trace may be beyond its rounding. Wider bounds would accept more instruments, and hide more holes.
_STEP_JITTER = 0.25
"""How far one step may be from the mean step, as a fraction of that."""
_GRID_DRIFT = 0.001
"""How far a position may be from the even grid beyond one step, as a fraction of the trace's length."""

_FEWEST_DIGIT_STEPS = 20
"""A last digit that divides the trace into fewer steps than this is too coarse to be taken for rounding."""
_MOST_DECIMALS = 8
"""Positions with more digits than this after their first count as not rounded."""
_WHOLE_TOLERANCE = 1e-6
"""How far from a whole number a value may be through floating-point error alone."""
_SMALLEST_MAGNITUDE = 1e-30
"""Stands in for a position of zero, which has no logarithm."""
_DOUBLE_STEP = 1.9
"""A step of over this many mean steps is a double one."""
_STEPS_PER_RARE_STEP = 100
"""Double steps are suspect if fewer than one step in this many is double. Rounding makes them regularly."""


@dataclass(frozen=True)
class Grid:
    """The even grid on which a trace's positions lie."""

    step: float
    """In the unit of the positions. It is negative if they descend."""
    notes: list[str]
    """What had to be assumed, for the user to see."""


def even_grid(positions: NDArray[np.float64], lines: Sequence[int], source: str) -> Grid:
    """Finds the step between the positions, and refuses a trace with a hole or a change of step."""
    steps = np.diff(positions)
    step = float(steps.mean())
    length = abs(step) * len(steps)
    rounding = _last_digit_values(positions)
    rounding[rounding > length / _FEWEST_DIGIT_STEPS] = 0

    step_rounding = np.maximum(rounding[1:], rounding[:-1])
    step_excess = np.abs(steps - step) - step_rounding - _STEP_JITTER * abs(step)
    if step_excess.max() > 0 or not step:
        at = int(step_excess.argmax())
        raise InputError(
            f"{source} line {lines[at + 1]}: the position goes from {positions[at]:g} to {positions[at + 1]:g}, where "
            f"the usual step is {np.median(steps) or step:.3g}; a trace must be evenly spaced with no holes"
        )

    even_positions = np.linspace(positions[0], positions[-1], len(positions))
    drift = np.abs(positions - even_positions) - rounding.max()
    if drift.max() > abs(step) + _GRID_DRIFT * length:
        raise InputError(
            f"{source} line {lines[int(drift.argmax())]}: the step between positions changes about here; "
            "export the trace evenly spaced"
        )

    # When the last digit is worth a whole step, one lost point looks just like rounding.
    notes = []
    double_steps = np.flatnonzero(np.abs(steps) > _DOUBLE_STEP * abs(step))
    if 0 < len(double_steps) < len(steps) / _STEPS_PER_RARE_STEP:
        line = lines[double_steps[0] + 1]
        notes.append(f"the step at line {line} is double: taken for rounding, but a point may be lost")
    return Grid(step, notes)


def _last_digit_values(positions: NDArray[np.float64]) -> NDArray[np.float64]:
    """Finds what the last printed digit of each position is worth."""
    magnitudes = np.maximum(np.abs(positions), _SMALLEST_MAGNITUDE)
    first_digit_values = 10 ** np.floor(np.log10(magnitudes))
    if_significant_digits_are_fixed = _coarsest_unit(positions, first_digit_values)
    if_decimal_places_are_fixed = _coarsest_unit(positions, np.full_like(positions, first_digit_values.max()))
    return np.maximum(if_significant_digits_are_fixed, if_decimal_places_are_fixed)


def _coarsest_unit(positions: NDArray[np.float64], scales: NDArray[np.float64]) -> NDArray[np.float64]:
    """Divides the scales by ten until each position is a whole multiple of its own. Gives zeros if it never is."""
    for decimals in range(_MOST_DECIMALS + 1):
        multiples = positions / scales * 10**decimals
        if np.abs(multiples - multiples.round()).max() < _WHOLE_TOLERANCE:
            return scales / 10**decimals
    return np.zeros_like(scales)
