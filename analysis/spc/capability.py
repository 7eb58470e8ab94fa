"""How a process's scatter compares with a tolerance: Cp, Cpk, Pp and Ppk."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..regression.checks import normality_p
from ..regression.experiment import number_groups
from ..tolerance import FloatArray, Tolerance

_LARGEST_FOR_RANGE = 10  # in larger subgroups the range wastes too much of the data
_FEW_PARTS = 30


@dataclass(frozen=True)
class Index:
    """With its two-sided confidence limits."""

    value: float
    lower: float
    upper: float


@dataclass(frozen=True)
class Capability:
    """Cp and Cpk use the short-term `within_sd`, Pp and Ppk the `overall_sd`. Cp and Pp need both limits."""

    cp: Index | None
    cpk: Index
    pp: Index | None
    ppk: Index
    confidence: float
    parts: int
    subgroups: int | None
    mean: float
    within_sd: float
    overall_sd: float
    expected_outside: float
    observed_outside: int
    warnings: tuple[str, ...]


def process_capability(
    values: ArrayLike,
    tolerance: Tolerance,
    subgroups: Sequence[object] | None = None,
    *,
    confidence: float = 0.95,
    effective_dof: bool = False,
) -> Capability:
    """Cp = (upper − lower) / 6σ and Cpk = (distance from the mean to the nearer limit) / 3σ, if stable and normal.

    The short-term σ is the mean of R/d₂ over the subgroups; without them, of the moving range of `values`, which must
    be in the order of making. The limits are χ² for Cp and Bissell's for Cpk, on N − 1 degrees of freedom as in the
    textbooks. Ranges have fewer than that, which `effective_dof` allows for.
    """
    values = np.asarray(values, float)
    if math.isinf(tolerance.lower) and math.isinf(tolerance.upper):
        raise ValueError("give a lower limit, an upper limit or both")
    if not 0 < confidence < 1:
        raise ValueError("the confidence must be between 0 and 1")
    if values.ndim != 1 or len(values) < 2 or not np.isfinite(values).all():
        raise ValueError("at least 2 values are needed, all of them numbers")
    if subgroups is not None and len(subgroups) != len(values):
        raise ValueError(f"there must be a subgroup for each of the {len(values)} values")
    count, mean, overall = len(values), float(values.mean()), float(values.std(ddof=1))
    if subgroups is None:
        members = np.arange(count)
        within, dof = float(np.abs(np.diff(values)).mean()) / _mean_range(2), max(1, 0.62 * (count - 1))
    else:
        members = number_groups(subgroups)[1]
        groups = np.split(values[np.argsort(members)], np.cumsum(np.bincount(members))[:-1])
        if not (groups := [group for group in groups if len(group) > 1]):
            raise ValueError("every subgroup has one value; name none, and the moving range is used")
        within, dof = _within_sd(groups), max(1, 0.9 * sum(len(group) - 1 for group in groups))
    if not within:
        where = "" if subgroups is None else " within subgroups"
        raise ValueError(f"the values do not vary{where}; is the gauge fine enough?")

    def indices(sd: float, dof: float) -> tuple[Index | None, Index]:
        tail = (1 - confidence) / 2
        width, nearer = (tolerance.upper - tolerance.lower) / (6 * sd), tolerance.margin(mean) / (3 * sd)
        lower, upper = (width * np.sqrt(special.chdtri(dof, [1 - tail, tail]) / dof)).tolist()
        reach = -float(special.ndtri(tail)) * math.sqrt(1 / (9 * count) + nearer**2 / (2 * dof))
        return Index(width, lower, upper) if math.isfinite(width) else None, Index(
            nearer, nearer - reach, nearer + reach
        )

    sizes = np.bincount(members)
    distances = np.abs(np.bincount(members, values - mean)) / (within * np.sqrt(sizes))
    warnings = [f"{count} parts are few: go by the confidence limits."] if count < _FEW_PARTS else []
    if distances.max() > max(3, -special.ndtri(0.025 / len(sizes))) or overall > 1.33 * within:
        warnings.append("The process is not stable: its level moves. Cp and Cpk flatter it; go by Pp and Ppk.")
    if (normal := normality_p(values)) is not None and normal < 0.05:
        warnings.append(f"The values are not normal (p = {normal:.2g}), so the expected share outside is rough.")
    return Capability(
        *indices(within, dof if effective_dof else count - 1),
        *indices(overall, count - 1),
        confidence=confidence,
        parts=count,
        subgroups=None if subgroups is None else len(sizes),
        mean=mean,
        within_sd=within,
        overall_sd=overall,
        expected_outside=float(
            special.ndtr(np.array([tolerance.lower - mean, mean - tolerance.upper]) / overall).sum()
        ),
        observed_outside=int(np.sum((values < tolerance.lower) | (values > tolerance.upper))),
        warnings=tuple(warnings),
    )


def _mean_range(size: int) -> float:
    """d₂ = ∫ (1 − Φⁿ − (1 − Φ)ⁿ) dx."""
    step = 0.125
    below = special.ndtr(np.arange(-9, 9, step))
    return float(np.sum(1 - below**size - (1 - below) ** size) * step)


def _within_sd(groups: list[FloatArray]) -> float:
    """Each subgroup's unbiased estimate, R/d₂ or s/c₄, weighted by its degrees of freedom."""

    def estimate(group: FloatArray) -> float:
        if (size := len(group)) <= _LARGEST_FOR_RANGE:
            return float(np.ptp(group)) / _mean_range(size)
        c4 = math.sqrt(2 / (size - 1)) * math.exp(math.lgamma(size / 2) - math.lgamma((size - 1) / 2))
        return float(np.std(group - group[0], ddof=1)) / c4

    return float(np.average([estimate(group) for group in groups], weights=[len(group) - 1 for group in groups]))
