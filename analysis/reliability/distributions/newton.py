"""Newton's method for many problems of two unknowns at once.

A bootstrap refits hundreds of samples. SciPy's optimisers take one problem at a time, so this one runs on whole arrays.
"""

from collections.abc import Callable

import numpy as np

from ...arrays import FloatArray, IndexArray

Objective = Callable[[IndexArray, FloatArray], FloatArray]
"""Takes the indices of some of the problems and a point for each, as rows, and returns their values there."""

_MAX_ITERATIONS = 200
"""Ends the search for a problem that never settles."""

_DIFFERENCE_STEP = 1e-4
"""The step of the finite differences. A second difference is most exact near the fourth root of the rounding error."""

_STENCIL = _DIFFERENCE_STEP * np.array([[1, 0], [-1, 0], [0, 1], [0, -1], [1, 1], [-1, -1]])
"""Where the objective is probed around a point: east, west, north, south, north-east and south-west."""

_MIN_CURVATURE = 1e-14
"""Added to each second difference, so that a flat direction gives a long step and no division by zero."""

_MIN_LENGTH = 1e-300
"""Added to the length of a step, so that a step of zero can be divided by it."""

_MAX_TRUST_RADIUS = 2
"""No step changes an unknown by more than this. The radius starts at 1, and doubles after a success."""

_SHRINKING = 4
"""After a step that fails, the trust radius is that step's length over this."""

_CONVERGED_STEP = 1e-6
"""A problem is solved once its step is no longer than this."""


def maximise(objective: Objective, start: FloatArray, lowest: FloatArray, highest: FloatArray) -> FloatArray:
    """Returns the point at which each problem's objective is highest, searching from its row of `start`.

    Every step goes uphill, stays between the points `lowest` and `highest`, and is no longer than a trust radius that
    shrinks when a step fails.
    """
    points = start.copy()
    unsolved = np.arange(len(points))
    values = objective(unsolved, points)
    trust_radii = np.ones(len(points))
    for _ in range(_MAX_ITERATIONS):
        steps = _uphill_steps(objective, unsolved, points[unsolved], values[unsolved])
        full_lengths = np.abs(steps).max(axis=1) + _MIN_LENGTH
        lengths = np.minimum(full_lengths, trust_radii[unsolved])
        shortened_steps = steps * (lengths / full_lengths)[:, np.newaxis]
        trial_points = np.clip(points[unsolved] + shortened_steps, lowest, highest)
        trial_values = objective(unsolved, trial_points)

        is_better = trial_values > values[unsolved]
        improved = unsolved[is_better]
        points[improved] = trial_points[is_better]
        values[improved] = trial_values[is_better]
        widened_radii = np.minimum(2 * trust_radii[unsolved], _MAX_TRUST_RADIUS)
        trust_radii[unsolved] = np.where(is_better, widened_radii, lengths / _SHRINKING)

        unsolved = unsolved[lengths > _CONVERGED_STEP]
        if not len(unsolved):
            break
    return points


def _uphill_steps(objective: Objective, problems: IndexArray, points: FloatArray, values: FloatArray) -> FloatArray:
    """Returns Newton's step for each problem, from finite differences.

    Along each principal axis of the curvature, the step is the slope over the size of the curvature. So it goes uphill
    even where the surface is a saddle or a bowl.
    """
    rises = [objective(problems, points + offset) - values for offset in _STENCIL]
    east, west, north, south, north_east, south_west = rises
    mixed = (north_east + south_west - east - west - north - south) / 2
    second_differences = np.array([[east + west, mixed], [mixed, north + south]]).T
    curvatures, axes = np.linalg.eigh(second_differences)
    slopes_along_axes = np.einsum("rij,ir->rj", axes, [east - west, north - south]) * _DIFFERENCE_STEP / 2
    steps_along_axes = slopes_along_axes / (np.abs(curvatures) + _MIN_CURVATURE)
    return np.einsum("rij,rj->ri", axes, steps_along_axes)
