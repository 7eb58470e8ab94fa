"""From a sensor's electrical signal to the quantity that it measures (docs/sensors.md)."""

from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np
from numpy.polynomial import Polynomial, polynomial
from numpy.typing import ArrayLike

from ..arrays import FloatArray
from .thermocouple_tables import K_BUMP_CENTRE_C, K_BUMP_HEIGHT_MV, K_BUMP_PER_C2, REFERENCE_FUNCTIONS

Thermocouple = Literal["B", "E", "J", "K", "L", "N", "R", "S", "T"]
"""The type of a thermocouple. L is the ТХК of GOST R 8.585, and not DIN's type L."""

Bridge = Literal["quarter", "half", "full"]
"""A Wheatstone bridge with one, two or four active strain gauges."""

_TYPE_B_LOWEST_C = 50
"""Type B is inverted from here up, since under 42 °C two temperatures give the same voltage."""

_TABLE_ROUNDING_MV = 0.001
"""The published tables are rounded to this, so a voltage this far beyond the end of a range still counts as in it."""

_INVERSE_POINTS_PER_C = 10
"""With points this close, linear interpolation inverts the reference function to 0.001 °C."""

_MV_PER_V = 1000
_MICROSTRAIN_PER_STRAIN = 1e6

_STRAIN_PER_OUTPUT = {"half": 2, "full": 1}
"""k·ε/r for the bridges whose output r is linear in the strain ε."""


def thermocouple_mv(kind: Thermocouple, celsius: ArrayLike) -> FloatArray:
    """Returns the voltage of a thermocouple at this temperature, against a cold junction at 0 °C.

    It is NaN outside the type's range. The reference functions are NIST's on ITS-90, and GOST R 8.585's for type L.
    """
    celsius = np.asarray(celsius, float)
    mv = np.full(celsius.shape, np.nan)
    for (lowest_c, highest_c), coefficients in REFERENCE_FUNCTIONS[kind].items():
        inside = (lowest_c <= celsius) & (celsius <= highest_c)
        mv[inside] = polynomial.polyval(celsius[inside], coefficients)
        if kind == "K" and lowest_c == 0:
            mv[inside] += K_BUMP_HEIGHT_MV * np.exp(K_BUMP_PER_C2 * (celsius[inside] - K_BUMP_CENTRE_C) ** 2)
    return mv


def thermocouple_celsius(kind: Thermocouple, mv: ArrayLike, cold_junction_c: ArrayLike = 0) -> FloatArray:
    """Returns the temperature at which a thermocouple gives this voltage, or NaN outside the type's range.

    It inverts the reference function of `thermocouple_mv` itself, to 0.001 °C. The cold junction is added as a voltage,
    since adding it in degrees is wrong wherever the function bends.
    """
    table_mv, table_c = _inverse_table(kind)
    against_zero_mv = np.asarray(mv, float) + thermocouple_mv(kind, cold_junction_c)
    lowest_mv = table_mv[0] - _TABLE_ROUNDING_MV
    highest_mv = table_mv[-1] + _TABLE_ROUNDING_MV
    inside = (lowest_mv <= against_zero_mv) & (against_zero_mv <= highest_mv)
    return np.where(inside, np.interp(against_zero_mv, table_mv, table_c), np.nan)


@cache
def _inverse_table(kind: Thermocouple) -> tuple[FloatArray, FloatArray]:
    """Returns rising voltages over the type's whole range, and the temperatures that give them."""
    ranges = REFERENCE_FUNCTIONS[kind]
    lowest_c = _TYPE_B_LOWEST_C if kind == "B" else min(lowest for lowest, _ in ranges)
    highest_c = max(highest for _, highest in ranges)
    points = round(_INVERSE_POINTS_PER_C * (highest_c - lowest_c)) + 1
    celsius = np.linspace(lowest_c, highest_c, points)
    return thermocouple_mv(kind, celsius), celsius


def microstrain(bridge: Bridge, mv_per_v: ArrayLike, gauge_factor: float) -> FloatArray:
    """Returns the strain, in µm/m, at which a bridge of strain gauges gives this output. Tension is positive.

    With r the output over the excitation and k the gauge factor, the strain is

        quarter: 4r / (k·(1 − 2r))        half: 2r / k        full: r / k

    A half or full bridge is taken to have its gauges in equal and opposite strain, as on a bent beam.
    """
    ratio = np.asarray(mv_per_v, float) / _MV_PER_V
    if bridge == "quarter":
        with np.errstate(divide="ignore"):
            strain_per_output = 4 / (1 - 2 * ratio)
    else:
        strain_per_output = _STRAIN_PER_OUTPUT[bridge]
    return _MICROSTRAIN_PER_STRAIN * strain_per_output * ratio / gauge_factor


@dataclass(frozen=True)
class Calibration:
    """A calibration curve: the polynomial that turns a sensor's signal into the quantity that it measures."""

    coefficients: tuple[float, ...]
    """In ascending powers: reference ≈ Σ coefficients[i]·signalⁱ."""

    residuals: tuple[float, ...]
    """For each calibration point, the curve's value less the reference."""

    residual_sd: float | None
    """The residuals' standard deviation.

    It is None when the curve passes through every point by construction, and so proves nothing.
    """


def fit_calibration(signal: ArrayLike, reference: ArrayLike, degree: int = 1) -> Calibration:
    """Fits a calibration curve to a sensor's readings and the true values at which they were taken.

    The fit is by least squares in the reference's unit. Raises ValueError if there are too few different readings.
    """
    signal = np.asarray(signal, float)
    reference = np.asarray(reference, float)
    needed = degree + 1
    distinct = len(np.unique(signal))
    if distinct < needed:
        raise ValueError(f"a curve of degree {degree} needs {needed} different readings, and there are {distinct}")

    coefficients = Polynomial.fit(signal, reference, degree).convert().coef
    coefficients = np.pad(coefficients, (0, needed - len(coefficients)))  # NumPy drops trailing zeros
    residuals = polynomial.polyval(signal, coefficients) - reference
    dof = len(signal) - needed
    residual_sd = float(np.sqrt(np.sum(residuals**2) / dof)) if dof else None
    return Calibration(tuple(coefficients.tolist()), tuple(residuals.tolist()), residual_sd)
