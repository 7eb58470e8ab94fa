"""Tests of what a least-squares fit assumes: the right form, an even scatter, and no single run that rules it.

Fisher's lack-of-fit F and Cochran's G are the tests that Fedorov, Nagorkin and Vainer (2021) ask for.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..arrays import FloatArray
from ..groups import Groups, first_rows, group_means
from .least_squares import FULL_LEVERAGE_TOLERANCE, Solution
from .model import INTERCEPT

_INFLUENTIAL_COOKS_DISTANCE = 1
"""The customary limit of Cook's distance, over which a run counts as influential."""


@dataclass(frozen=True)
class FTest:
    """The result of an F test."""

    f: float | None
    """The ratio of the two variances, or None when it is infinite."""

    dof: tuple[int, int]
    """The degrees of freedom of the numerator and of the denominator."""

    p: float


@dataclass(frozen=True)
class Cochran:
    """The result of Cochran's test that the scatter of replicates is the same at every setting."""

    g: float
    """G = max s² / Σ s², where s² is the variance at each setting."""

    critical: float
    """The scatter counts as even while G is no more than this."""

    settings: int
    """The number of settings that were compared."""

    replicates: int
    """The number of runs at each of them."""


@dataclass(frozen=True)
class Run:
    """How one run of an experiment agrees with the model, and how much it weighs in the fit."""

    label: str

    value: float
    """The measured value, in the response's units."""

    predicted: float
    """The model's value, in the response's units."""

    residual: float
    """The measured value less the model's, on the scale of the fit."""

    leverage: float
    """The weight that the run has in its own predicted value, from 0 to 1."""

    studentized: float | None
    """The residual over its standard error as the other runs give it, or None where that is not finite."""

    cooks_distance: float | None
    """How far the coefficients would move without this run, or None where that is not finite."""

    outlier: bool
    """Whether the studentized residual is significant, after Bonferroni's correction."""

    influential: bool
    """Whether Cook's distance is over 1, or the run alone decides a term."""


def regression_test(solution: Solution) -> FTest | None:
    """Tests whether the terms together explain anything. It is None for a model that is only an intercept."""
    model = solution.model
    explained_squares = solution.total_squares - solution.residual_squares
    explaining_terms = sum(term != INTERCEPT for term in model.form.terms)
    return _f_test(explained_squares, explaining_terms, solution.residual_squares, int(model.dof))


def lack_of_fit(solution: Solution, settings: Groups) -> FTest | None:
    """Tests the model's form, by Fisher's F of the settings' means about the model against the scatter of replicates.

    It is None unless there are replicates that differ, and more settings than terms.
    """
    pure_error_squares = float(_squares_within(solution.observed, settings).sum())
    if not pure_error_squares:
        return None
    distinct_settings = int(settings.max()) + 1
    pure_error_dof = len(settings) - distinct_settings
    lack_squares = solution.residual_squares - pure_error_squares
    lack_dof = int(solution.model.dof) - pure_error_dof
    return _f_test(lack_squares, lack_dof, pure_error_squares, pure_error_dof)


def cochran_critical(settings: int, replicates: int, alpha: float = 0.05) -> float:
    """Returns the critical value of Cochran's G = max s² / Σ s², for N `settings` of m `replicates` each.

    It is 1 / (1 + (N − 1) / F), where F is the quantile at 1 − α/N of the F distribution with m − 1 and (m − 1)(N − 1)
    degrees of freedom. It assumes a normal scatter. For N = 4, m = 4 and α = 0.05 it is 0.6839.
    """
    dof_each = replicates - 1
    f = special.fdtri(dof_each, dof_each * (settings - 1), 1 - alpha / settings)
    return float(1 / (1 + (settings - 1) / f))


def cochran_test(values: FloatArray, settings: Groups, alpha: float) -> Cochran | None:
    """Tests whether the scatter is the same at every setting. It is None unless two or more settings are replicated.

    The test needs equal groups, so it takes the settings with the commonest number of replicates.
    """
    sizes = np.bincount(settings)
    settings_by_size = np.bincount(sizes[sizes > 1], minlength=1)
    replicates = int(settings_by_size.argmax())
    squares = _squares_within(values, settings)[sizes == replicates]
    if len(squares) < 2 or not squares.any():
        return None
    return Cochran(
        g=float(squares.max() / squares.sum()),
        critical=cochran_critical(len(squares), replicates, alpha),
        settings=len(squares),
        replicates=replicates,
    )


def examine_runs(solution: Solution, values: FloatArray, labels: Sequence[str], alpha: float) -> tuple[Run, ...]:
    """Returns the diagnostics of each run, among them whether it is an outlier and whether it is influential."""
    model = solution.model
    residuals = solution.residuals
    leverage = solution.leverage
    predicted = model.form.natural(solution.observed - residuals)

    decides_a_term = leverage > 1 - FULL_LEVERAGE_TOLERANCE
    with np.errstate(divide="ignore", invalid="ignore"):
        standardized = np.where(decides_a_term, np.nan, residuals / (model.residual_sd * np.sqrt(1 - leverage)))
        studentized = standardized * np.sqrt((model.dof - 1) / np.maximum(model.dof - standardized**2, 0))
        cooks_distance = standardized**2 * leverage / (1 - leverage) / len(model.coded)
    p_values = 2 * special.stdtr(model.dof - 1, -np.abs(studentized))
    is_outlier = p_values < alpha / len(values)
    is_influential = decides_a_term | (cooks_distance > _INFLUENTIAL_COOKS_DISTANCE)

    return tuple(
        Run(
            label=label,
            value=float(values[index]),
            predicted=float(predicted[index]),
            residual=float(residuals[index]),
            leverage=float(leverage[index]),
            studentized=_if_finite(studentized[index]),
            cooks_distance=_if_finite(cooks_distance[index]),
            outlier=bool(is_outlier[index]),
            influential=bool(is_influential[index]),
        )
        for index, label in enumerate(labels)
    )


def _if_finite(number: float) -> float | None:
    return float(number) if math.isfinite(number) else None


def _f_test(squares: float, dof: int, error_squares: float, error_dof: int) -> FTest | None:
    """Tests a sum of squares against that of the error. It is None if either has no degrees of freedom."""
    if dof < 1 or error_dof < 1:
        return None
    if not error_squares:
        return FTest(None, (dof, error_dof), 0.0)
    mean_square = max(squares, 0.0) / dof
    f = mean_square / (error_squares / error_dof)
    return FTest(f, (dof, error_dof), float(special.fdtrc(dof, error_dof, f)))


def _squares_within(values: FloatArray, groups: Groups) -> FloatArray:
    """Returns each group's sum of squares about its own mean."""
    first_values = values[first_rows(groups)]
    shifted = values - first_values[groups]  # equal values then give exactly 0
    deviations = shifted - group_means(shifted, groups)[groups]
    return np.bincount(groups, deviations**2).astype(float)
