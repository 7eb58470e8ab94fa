"""From a sensor's electrical signal to the quantity that it measures."""

from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np
from numpy.polynomial import Polynomial, polynomial
from numpy.typing import ArrayLike

from ..tolerance import FloatArray
from .thermocouple_tables import K_EXPONENTIAL, REFERENCE_FUNCTIONS

Thermocouple = Literal["B", "E", "J", "K", "L", "N", "R", "S", "T"]
Bridge = Literal["quarter", "half", "full"]

_B_RISES_FROM_C = 50  # under 42 °C, two temperatures give the same voltage
_TABLE_ROUNDING_MV = 0.001


def thermocouple_mv(kind: Thermocouple, celsius: ArrayLike) -> FloatArray:
    """The voltage against a junction at 0 °C, or NaN outside the type's range."""
    celsius = np.asarray(celsius, float)
    mv = np.full(celsius.shape, np.nan)
    for (lowest, highest), coefficients in REFERENCE_FUNCTIONS[kind].items():
        inside = (lowest <= celsius) & (celsius <= highest)
        mv[inside] = polynomial.polyval(celsius[inside], coefficients)
        if kind == "K" and lowest == 0:
            height, width, centre = K_EXPONENTIAL
            mv[inside] += height * np.exp(width * (celsius[inside] - centre) ** 2)
    return mv


def thermocouple_celsius(kind: Thermocouple, mv: ArrayLike, cold_junction_c: ArrayLike = 0) -> FloatArray:
    """The inverse of the reference function itself, to 0.001 °C, or NaN outside its range.

    The cold junction is added as a voltage: adding it in degrees is wrong wherever the function bends.
    """
    known_mv, known_c = _inverse_table(kind)
    total = np.asarray(mv, float) + thermocouple_mv(kind, cold_junction_c)
    inside = (known_mv[0] - _TABLE_ROUNDING_MV <= total) & (total <= known_mv[-1] + _TABLE_ROUNDING_MV)
    return np.where(inside, np.interp(total, known_mv, known_c), np.nan)


@cache
def _inverse_table(kind: Thermocouple) -> tuple[FloatArray, FloatArray]:
    ranges = list(REFERENCE_FUNCTIONS[kind])
    lowest, highest = _B_RISES_FROM_C if kind == "B" else ranges[0][0], ranges[-1][1]
    celsius = np.linspace(lowest, highest, round(10 * (highest - lowest)) + 1)
    return thermocouple_mv(kind, celsius), celsius


def microstrain(bridge: Bridge, mv_per_v: ArrayLike, gauge_factor: float) -> FloatArray:
    """With r the output over the excitation and k the gauge factor, ε is 4r/k(1 − 2r), 2r/k or r/k.

    A half or full bridge has its gauges in equal and opposite strain, as on a bent beam. Tension is positive.
    """
    ratio = np.asarray(mv_per_v, float) / 1000
    with np.errstate(divide="ignore"):
        arms = 4 / (1 - 2 * ratio) if bridge == "quarter" else {"half": 2, "full": 1}[bridge]
    return 1e6 * arms * ratio / gauge_factor


@dataclass(frozen=True)
class Calibration:
    """reference ≈ Σ coefficients[i]·signalⁱ. A residual is the fitted value less the reference.

    `residual_sd` is None when the curve passes through every point by construction, and so proves nothing.
    """

    coefficients: tuple[float, ...]
    residuals: tuple[float, ...]
    residual_sd: float | None


def fit_calibration(signal: ArrayLike, reference: ArrayLike, degree: int = 1) -> Calibration:
    signal, reference = np.asarray(signal, float), np.asarray(reference, float)
    if (distinct := len(np.unique(signal))) <= degree:
        raise ValueError(f"a curve of degree {degree} needs {degree + 1} different readings, and there are {distinct}")
    coefficients = Polynomial.fit(signal, reference, degree).convert().coef
    coefficients = np.pad(coefficients, (0, degree + 1 - len(coefficients)))
    residuals = polynomial.polyval(signal, coefficients) - reference
    spare = len(signal) - degree - 1
    spread = float(np.sqrt(np.sum(residuals**2) / spare)) if spare else None
    return Calibration(tuple(coefficients.tolist()), tuple(residuals.tolist()), spread)
