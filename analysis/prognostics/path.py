"""What one run's own measurements say of its path.

Each hypothesis is value = level + rise·shape(age) + wander(age) + scatter. It is weighted by its marginal likelihood,
which is how well it predicted each measurement from those before. The wander is measured back from now, so the two
coefficients of a generalised least-squares fit are the present level and the rise themselves.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from ..arrays import FloatArray
from .shapes import (
    AHEAD,
    AT_REST,
    DRAWS,
    LEAST_STEPS,
    LEVELS_OFF,
    MIXED_SHARES,
    PACES,
    SHARES,
    STEADY_PRIOR,
    KnownShape,
    Shapes,
    Wanders,
    shapes_at,
    wanders_for,
)

_EVEN_BINS, _RECENT_BINS = 16, 10
_SCATTER_POINTS = 200
_KNOWN_SCATTER_DOF = 6
_TURNING = np.diff(np.minimum(AHEAD, 0.5) ** 1.5) / math.sqrt(3)  # further on, the doubt of the pace covers it
_WALKING = np.sqrt(AHEAD)


class Points(NamedTuple):
    """A run's measurements by rising age. An old one may be the mean of `counts` of them."""

    age: FloatArray
    values: FloatArray
    counts: FloatArray


@dataclass(frozen=True)
class OwnPath:
    """`future` holds equally likely mean paths at `AHEAD`, and `smooth` the past one at the ages `knots`.

    `scatter` is that of a part about the path, and `step_sd` includes one step's wander. `log_evidence` is the log
    of the Bayes factor for a process that moves, against one that only scatters.
    """

    knots: FloatArray
    smooth: FloatArray
    future: FloatArray
    level: float
    late_rate: float
    level_sd: float
    scatter: float
    step_sd: float
    dof: float
    log_evidence: float


class _Fits(NamedTuple):
    """A row for each wander and a column for each shape. Precisions are in units of 1 / variance."""

    level: FloatArray
    level_precision: FloatArray
    rise: FloatArray
    rise_precision: FloatArray
    shape_mean: FloatArray
    squares: FloatArray
    log_determinant: FloatArray
    inverse: FloatArray


def fit_path(
    points: Points, known_step_sd: float | None = None, known: Sequence[KnownShape] = (), steady_runs: float = 0
) -> OwnPath:
    """The other arguments come from earlier runs. `steady_runs` counts those that did not move."""
    now, origin, starts = float(points.age[-1]), float(points.values[-1]), _bin_starts(len(points.age))
    counts = np.add.reduceat(points.counts, starts)
    age = np.add.reduceat(points.age * points.counts, starts) / counts / now
    values = np.add.reduceat((points.values - origin) * points.counts, starts) / counts
    log2_step = round(2 * math.log2(max(1 - points.age[0] / now, 1e-9) / (counts.sum() - 1))) / 2
    shapes, wanders = shapes_at(age, now, known), wanders_for(log2_step)
    fits = _fit_all(age, values, counts, shapes, log2_step)

    more_dof, more_squares = _scatter_evidence(points, len(age), known_step_sd)
    dof, squares = np.full(len(shapes.prior), len(age) - 2 + more_dof), fits.squares + more_squares
    dof[-1] += 1
    scores = special.gammaln(dof / 2) - dof / 2 * np.log(np.pi * squares) - fits.log_determinant[:, None] / 2
    reach = max(float(values.max() - values.min()), math.sqrt(squares[0, -1] / dof[-1]))  # the scale of a likely rise
    scores[:, :-1] -= (
        np.log(2 * np.pi * reach**2 * fits.rise_precision[:, :-1]) / 2 + (fits.rise[:, :-1] / reach) ** 2 / 8
    )
    scores -= scores.max()
    prior = np.outer(wanders.prior, shapes.prior)
    prior[0, -1] = 0
    weights = prior / prior.sum() * np.exp(scores)
    log_evidence = math.log(weights.sum() + 1e-300) - float(scores[0, -1])
    weights *= (1 - STEADY_PRIOR) * (1 + len(known))
    weights[0, -1] = (STEADY_PRIOR + steady_runs) * math.exp(scores[0, -1])
    weights /= weights.sum()

    variance, mean_dof = squares / dof, float(weights.sum(axis=0) @ dof)
    late_pace = _late_pace(age, values, counts)
    future = origin + _draw_futures(weights, variance, mean_dof, fits, shapes, wanders, values, late_pace)
    best, shape = np.unravel_index(np.argmax(weights), weights.shape)
    curve = fits.rise[best, shape] * (shapes.past[:, min(shape, len(dof) - 2)] - fits.shape_mean[best, shape])
    level, by_wander = float(future[:, 0].sum()) / DRAWS, (weights * variance).sum(axis=1)
    scattered = wanders.scatter[best] * fits.inverse[best] @ (values - fits.level[best] - curve) / counts
    return OwnPath(
        knots=age * now,
        smooth=origin + values - scattered,
        future=future,
        level=level,
        late_rate=late_pace / now,
        level_sd=math.sqrt((off := future[:, 0] - level) @ off / DRAWS),
        scatter=math.sqrt(by_wander @ wanders.scatter),
        step_sd=math.sqrt(by_wander.sum()),
        dof=mean_dof,
        log_evidence=log_evidence,
    )


@lru_cache(maxsize=256)
def _inverse_kernels(ages: bytes, counts: bytes, log2_step: float) -> tuple[FloatArray, FloatArray]:
    """With their log-determinants. Runs that count parts meet the same bins again and again."""
    back = np.maximum(1 - np.frombuffer(ages), 0)
    near, far = np.minimum.outer(back, back), np.maximum.outer(back, back)
    parts = np.array([np.diag(1 / np.frombuffer(counts)), near, near * near * (far / 2 - near / 6)])
    kernels = np.tensordot(np.array(wanders_for(log2_step)[:3]), parts, (0, 0))
    return np.asarray(np.linalg.inv(kernels), float), np.linalg.slogdet(kernels)[1]


def _fit_all(age: FloatArray, values: FloatArray, counts: FloatArray, shapes: Shapes, log2_step: float) -> _Fits:
    inverse, log_determinant = _inverse_kernels(age.tobytes(), counts.tobytes(), log2_step)
    columns = np.zeros((len(age), 2 + len(shapes.prior)))
    columns[:, 0], columns[:, 1], columns[:, 2:-1] = 1, values, shapes.past
    solved = inverse @ columns
    sums = solved.sum(axis=1)
    means = sums / sums[:, :1]
    squares = (solved * columns).sum(axis=1) - sums * means
    products = (values @ solved - sums[:, 1:2] * means)[:, 2:]
    precision = np.maximum(squares[:, 2:], 1e-150)
    precision[:, -1] = np.inf
    rise = products / precision
    residual = np.maximum(squares[:, 1:2] - rise * products, 0)
    log_determinant = log_determinant + np.log(sums[:, 0])
    return _Fits(means[:, 1], sums[:, 0], rise, precision, means[:, 2:], residual, log_determinant, inverse)


def _late_pace(age: FloatArray, values: FloatArray, counts: FloatArray) -> float:
    """The least-squares slope over the last third of the run, or its last three points."""
    late = slice(min(int(np.searchsorted(age, 2 / 3)), len(age) - 3), None)
    along = age[late] - counts[late] @ age[late] / counts[late].sum()
    return float(along * counts[late] @ values[late]) / (float(along * counts[late] @ along) or math.inf)


def _draw_futures(
    weights: FloatArray,
    variance: FloatArray,
    dof: float,
    fits: _Fits,
    shapes: Shapes,
    wanders: Wanders,
    values: FloatArray,
    late_pace: float,
) -> FloatArray:
    wander, shape = drawn = np.divmod(np.searchsorted(np.cumsum(weights), SHARES), weights.shape[1])
    of_rise, of_level, of_wander = np.sqrt(variance[drawn]) * _student_draws(min(round(dof), 60))
    rise = fits.rise[drawn] + of_rise / np.sqrt(fits.rise_precision[drawn])
    level = fits.level[wander] - rise * fits.shape_mean[drawn] + of_level / np.sqrt(fits.level_precision[wander])
    steps = (
        rise[:, None] * shapes.future_steps[shape] * PACES
        + (of_wander * np.sqrt(wanders.turn[wander]))[:, None] * _TURNING
    )

    exempt = np.ones(weights.shape, bool)
    exempt[1:, : len(LEVELS_OFF)] = exempt[1:, -1] = False
    exempt[0, : len(LEVELS_OFF)] = LEVELS_OFF
    so_far = float(values[-3:].mean() if len(values) > 8 else values[-1]) - float(values[0])
    wear = np.where(AT_REST, min(max(late_pace, min(so_far, 0)), max(so_far, 0)), so_far)
    least = (np.maximum if so_far >= 0 else np.minimum)(steps, wear * LEAST_STEPS)
    future = np.zeros((DRAWS, len(AHEAD)))
    np.cumsum(np.where(exempt[drawn][:, None], steps, least), axis=1, out=future[:, 1:])
    return future + level[:, None] + (of_wander * np.sqrt(wanders.walk[wander]))[:, None] * _WALKING


@lru_cache(maxsize=1024)
def _bin_starts(count: int) -> np.ndarray:
    """Even bins, and finer ones at both ends, so that a fit costs the same however long the run."""
    if count <= _EVEN_BINS + _RECENT_BINS:
        return np.arange(count)
    even = np.linspace(0, count, _EVEN_BINS, endpoint=False)
    recent = count - np.geomspace(1, count / 4, _RECENT_BINS)
    return np.unique(np.rint(np.concatenate([even, recent, [1, count / 40]]))).astype(int)


def _scatter_evidence(points: Points, bins: int, known_step_sd: float | None) -> tuple[float, float]:
    """Degrees of freedom and squares that the bins lack: of earlier runs or of rounding, and of single values."""
    single = points.counts[-_SCATTER_POINTS:] == 1
    age, values = points.age[-_SCATTER_POINTS:][single], points.values[-_SCATTER_POINTS:][single]
    steps = np.abs(values[1:] - values[:-1])
    dof, squares = 1, (1e-9 * (abs(values[-1]) or 1)) ** 2
    if known_step_sd:
        dof, squares = _KNOWN_SCATTER_DOF, squares + _KNOWN_SCATTER_DOF * known_step_sd**2
    elif steps.any():
        squares += min(float(steps[steps > 0].min()) ** 2 / 12, (0.15 * float(steps.mean())) ** 2)
    if inner := max(len(values) - bins, 0) / 2:  # neighbouring second differences share their points
        share = (age[1:-1] - age[:-2]) / np.maximum(age[2:] - age[:-2], 1e-300)
        off_line = values[1:-1] - (1 - share) * values[:-2] - share * values[2:]
        squares += inner * float(np.mean(off_line**2 / (1 + share**2 + (1 - share) ** 2)))
    return dof + inner, squares


@lru_cache(maxsize=64)
def _student_draws(dof: int) -> FloatArray:
    return special.stdtrit(max(dof, 2), MIXED_SHARES[:3])
