"""The probability of a good part against the width of the tolerance.

Fedorov, Nagorkin and Vainer (2021) plot it against δ of the tolerance nominal ± δ·nominal, with all the factors at
their lowest, their middle and their highest levels.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..arrays import FloatArray
from ..joint import limit_z_scores
from .study import Requirement, Study

_CURVE_STEPS = 50
"""The number of equal steps of δ in a curve."""

_SHOWN_SPREADS = 4
"""The curves go on until the tolerance holds this many times the scale on each side, where they are nearly flat."""

_ROUND_DELTAS = tuple(digit * 10.0**power for power in range(-9, 1) for digit in (1, 2, 5))
"""The round numbers at which the curves may end, in rising order."""

_MAX_DELTA = 1
"""The curves end at a tolerance of ± 100 % at the latest."""

_KEPT_DIGITS = 12
"""Settings and values of δ are rounded to this many digits, which removes the trace of floating-point arithmetic."""


@dataclass(frozen=True)
class DeltaCurve:
    """P(|Y − around| ≤ δ·|around|) against δ, with every factor at one level."""

    level: str
    """Which level that is: "lowest", "middle" or "highest"."""

    settings: dict[str, float]
    """The value of each factor at that level."""

    around: float
    """The middle of the tolerances."""

    deltas: list[float]
    probabilities: list[float]


@dataclass(frozen=True)
class _Level:
    """One level of all the factors, and a new part's t distribution there, on the scale of the fit."""

    name: str
    settings: dict[str, float]
    centre: FloatArray
    spread: FloatArray
    dof: float

    around: float
    """The middle of the tolerances, in the parameter's own units."""

    needed_delta: float
    """The δ at which the tolerance holds nearly every part."""


def delta_curves(study: Study, requirement: Requirement) -> list[DeltaCurve]:
    """Returns the probability that a parameter is within ± δ of its nominal, as a curve against δ.

    There are three curves, with all the factors at their lowest, middle and highest tested levels, and they share their
    values of δ. A parameter with no nominal is taken around the model's median at each level.
    """
    form = requirement.model.form
    lowest, highest = form.fitted_ranges()
    levels = [
        _predict_level(study, requirement, "lowest", lowest),
        _predict_level(study, requirement, "middle", (lowest + highest) / 2),
        _predict_level(study, requirement, "highest", highest),
    ]
    deltas = _deltas_up_to(max(level.needed_delta for level in levels))

    curves = []
    for level in levels:
        limits = form.fitted(level.around + np.outer([-1, 1], deltas) * abs(level.around))
        below_lower, below_upper = special.ndtr(limit_z_scores(limits, level.centre, level.spread, level.dof))
        probabilities = below_upper - below_lower
        curves.append(DeltaCurve(level.name, level.settings, level.around, deltas.tolist(), probabilities.tolist()))
    return curves


def _predict_level(study: Study, requirement: Requirement, name: str, fitted_settings: FloatArray) -> _Level:
    form = requirement.model.form
    settings = {
        factor.name: float(f"{value:.{_KEPT_DIGITS}g}")
        for factor, value in zip(form.factors, form.natural(fitted_settings), strict=True)
    }
    centre, spread, dof = study.predict(requirement.model, settings)
    around = requirement.nominal or float(form.natural(centre))
    with np.errstate(over="ignore"):
        extremes = form.natural(centre + np.array([-_SHOWN_SPREADS, _SHOWN_SPREADS]) * spread)
        largest_deviation = np.abs(extremes - around).max()
    needed_delta = largest_deviation / abs(around) if around else _MAX_DELTA
    return _Level(name, settings, centre, spread, dof, around, needed_delta)


def _deltas_up_to(needed_delta: float) -> FloatArray:
    """Returns evenly spaced values of δ, from 0 to the first round number that is as large as is needed."""
    at_least = min(needed_delta, _MAX_DELTA)
    last_delta = next(delta for delta in _ROUND_DELTAS if delta >= at_least)
    step = last_delta / _CURVE_STEPS
    return (step * np.arange(_CURVE_STEPS + 1, dtype=np.float64)).round(_KEPT_DIGITS)
