"""Tests of what a least-squares fit assumes: the right form, an even and normal scatter, and no run that rules it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..tolerance import FloatArray
from .least_squares import Groups, Solution


@dataclass(frozen=True)
class FTest:
    """`f` is None when it is infinite."""

    f: float | None
    dof: tuple[int, int]
    p: float


@dataclass(frozen=True)
class Cochran:
    """G = max s² / Σ s² over `settings` of `replicates` runs each. The scatter is even while G ≤ `critical`."""

    g: float
    critical: float
    settings: int
    replicates: int


@dataclass(frozen=True)
class Run:
    """`value` and `predicted` are in the response's units, and `residual` is on the scale of the fit.

    `studentized` is the residual over its standard error as the other runs give it. An `outlier` is significant by
    that, after Bonferroni's correction. An `influential` run has Cook's distance over 1, or alone decides a term.
    """

    label: str
    value: float
    predicted: float
    residual: float
    leverage: float
    studentized: float | None
    cooks_distance: float | None
    outlier: bool
    influential: bool


def _f_test(squares: float, dof: int, error_squares: float, error_dof: int) -> FTest | None:
    if dof < 1 or error_dof < 1:
        return None
    if not error_squares:
        return FTest(None, (dof, error_dof), 0.0)
    f = max(squares, 0.0) / dof / (error_squares / error_dof)
    return FTest(f, (dof, error_dof), float(special.fdtrc(dof, error_dof, f)))


def regression_test(solution: Solution) -> FTest | None:
    """Whether the terms together explain anything."""
    left, model = float(solution.residuals @ solution.residuals), solution.model
    return _f_test(solution.total_squares - left, sum(map(bool, model.form.terms)), left, int(model.dof))


def _squares_within(values: FloatArray, groups: Groups) -> FloatArray:
    shifted = values - values[np.unique(groups, return_index=True)[1]][groups]  # equal values then give exactly 0
    return np.bincount(groups, (shifted - (np.bincount(groups, shifted) / np.bincount(groups))[groups]) ** 2).astype(
        float
    )


def lack_of_fit(solution: Solution, settings: Groups) -> FTest | None:
    """Fisher's F of the settings' means about the model, against the scatter of replicates, if there is any."""
    pure, pure_dof = float(_squares_within(solution.observed, settings).sum()), len(settings) - int(settings.max()) - 1
    lack = float(solution.residuals @ solution.residuals) - pure
    return _f_test(lack, int(solution.model.dof) - pure_dof, pure, pure_dof) if pure else None


def cochran_critical(settings: int, replicates: int, alpha: float = 0.05) -> float:
    """1 / (1 + (N−1) / F(1−α/N; m−1, (m−1)(N−1))) for N settings of m replicates."""
    f = special.fdtri(replicates - 1, (replicates - 1) * (settings - 1), 1 - alpha / settings)
    return float(1 / (1 + (settings - 1) / f))


def cochran_test(values: FloatArray, settings: Groups, alpha: float) -> Cochran | None:
    """The test needs equal groups, so it takes the settings with the commonest number of replicates."""
    sizes = np.bincount(settings)
    replicates = int(np.bincount(sizes[sizes > 1], minlength=1).argmax())
    squares = _squares_within(values, settings)[sizes == replicates]
    if len(squares) < 2 or not squares.any():
        return None
    critical = cochran_critical(len(squares), replicates, alpha)
    return Cochran(float(squares.max() / squares.sum()), critical, len(squares), replicates)


def normality_p(values: FloatArray) -> float | None:
    """The Anderson-Darling test, with the p of D'Agostino and Stephens. It needs eight values."""
    count = len(values)
    if count < 8 or not np.ptp(values):
        return None
    z = np.sort(values - values.mean()) / values.std(ddof=1)
    a = -count - np.arange(1, 2 * count, 2) @ (special.log_ndtr(z) + special.log_ndtr(-z[::-1])) / count
    a = min(a * (1 + 0.75 / count + 2.25 / count**2), 100)
    if a < 0.2:
        return 1 - math.exp(-13.436 + 101.14 * a - 223.73 * a**2)
    if a < 0.34:
        return 1 - math.exp(-8.318 + 42.796 * a - 59.938 * a**2)
    return math.exp(0.9177 - 4.279 * a - 1.38 * a**2 if a < 0.6 else 1.2937 - 5.709 * a + 0.0186 * a**2)


def examine_runs(solution: Solution, values: FloatArray, labels: Sequence[str], alpha: float) -> tuple[Run, ...]:
    model, residuals, leverage = solution.model, solution.residuals, solution.leverage
    decides = leverage > 1 - 1e-9
    with np.errstate(divide="ignore", invalid="ignore"):
        standard = np.where(decides, np.nan, residuals / (model.residual_sd * np.sqrt(1 - leverage)))
        studentized = standard * np.sqrt((model.dof - 1) / np.maximum(model.dof - standard**2, 0))
        cook = standard**2 * leverage / (1 - leverage) / len(model.coded)
    outlier = 2 * special.stdtr(model.dof - 1, -np.abs(studentized)) < alpha / len(values)
    columns = (
        *(each.tolist() for each in (values, model.form.natural(solution.observed - residuals), residuals, leverage)),
        *([each if math.isfinite(each) else None for each in column.tolist()] for column in (studentized, cook)),
        outlier.tolist(),
        (decides | (cook > 1)).tolist(),
    )
    return tuple(map(Run, labels, *columns))
