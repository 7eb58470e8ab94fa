"""The service life of a batch whose parts' life falls in a straight line with one quality parameter.

The model is that of Rasulov and Nadirov. docs/cell.md lists the departures from their paper.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..arrays import FloatArray
from ..significance import WARNING_ALPHA, normality_p, two_sided_p
from .estimates import Estimate, check_confidence

_HALF_SPAN_SIGMAS = 3
"""The paper takes a batch to reach this far on each side of its mean."""

_BINS = 30
"""The paper's table has this many bins, of 0.2σ each."""

_BIN_EDGES_SIGMAS = np.linspace(-_HALF_SPAN_SIGMAS, _HALF_SPAN_SIGMAS, _BINS + 1)

_MAX_MAGNITUDE = 1e100
"""Larger values are refused, so that their squares cannot overflow."""

_AUTOCORRELATION_Z_SCORE = 2.33
"""The one-sided 1 % point of the normal distribution. A correlation of successive parts beyond it gets a warning."""


@dataclass(frozen=True)
class LifeLine:
    """A part's service life as a straight line in its limiting quality parameter.

    The line is given by two points and is extended beyond them, but a life is never under 0. By default the parameter
    is on the paper's scale: in σ, from 0 at the batch's best end to 6 at its worst.
    """

    best_life: float
    """The life of a part whose parameter is `best_at`."""

    worst_life: float
    """The life of a part whose parameter is `worst_at`."""

    best_at: float = 0
    worst_at: float = 6

    def __post_init__(self) -> None:
        if not (0 <= self.worst_life <= self.best_life < math.inf and self.best_life > 0):
            raise ValueError("the best life must be over 0, and the worst life from 0 up to the best")
        if not 0 < abs(self.worst_at - self.best_at) < math.inf:
            raise ValueError("the best and the worst value of the parameter must be two different numbers")

    def life(self, values: FloatArray) -> FloatArray:
        """Returns the lives of parts with these values of the parameter."""
        share_towards_worst = (values - self.best_at) / (self.worst_at - self.best_at)
        return np.maximum(0, self.best_life - (self.best_life - self.worst_life) * share_towards_worst)


@dataclass(frozen=True)
class LifeBin:
    """One row of a life table: the parts whose parameter lies from `start` to `end`."""

    start: float
    end: float

    life: float
    """The life of a part in the middle of the bin."""

    share: float
    """The share of a normal batch that falls in the bin."""

    contribution: float
    """The life times the share."""

    parts: int | None = None
    """The number of measured parts in the bin, if a batch was measured."""


@dataclass(frozen=True)
class LifeTable:
    """How the life of a normal batch is spread over the values of its parameter."""

    total: float
    """The sum of the bins' contributions, which is the life per part."""

    centre: float | None
    """The centre of gravity of the contributions, in σ from the batch's best end. None if all of them are 0."""

    bins: list[LifeBin]


@dataclass(frozen=True)
class BatchLife:
    """The service life of a measured batch. All but `table` comes from the parts, and assumes no distribution."""

    parts: int
    """The number of measured parts."""

    mean: float
    """The mean of their parameter."""

    sd: float
    """The standard deviation of their parameter."""

    mean_life: Estimate

    life_sd: float
    """The standard deviation of their lives."""

    life_90: float
    """The life that nine parts in ten reach."""

    table: LifeTable
    """The table for a normal batch with this mean and standard deviation."""

    warnings: tuple[str, ...]
    """Reasons for care, as sentences for a user."""


@dataclass(frozen=True)
class BatchComparison:
    """Whether two batches differ in their mean life."""

    difference: Estimate
    """The second batch's mean life less the first's."""

    p: float
    """The two-sided p-value of Welch's test."""

    significant: bool


def life_table(line: LifeLine, mean: float = 3, sd: float = 1) -> LifeTable:
    """Tabulates the life of a normal batch over its parameter, as equation (8) of Rasulov and Nadirov does.

    Each of 30 bins of 0.2σ contributes U = (b₀ − kx)·F, where b₀ − kx is the life at the bin's middle x, and F is its
    share of the batch. The 0.27 % of parts beyond ±3σ are left out, as in the paper. The default mean and standard
    deviation are the paper's scale, which is also the default of `LifeLine`.
    """
    if not (math.isfinite(mean) and 0 < sd < math.inf):
        raise ValueError("the mean must be a number, and σ one over 0")
    edges = mean + sd * _BIN_EDGES_SIGMAS
    starts = edges[:-1]
    ends = edges[1:]
    lives = line.life((starts + ends) / 2)
    shares = np.diff(special.ndtr(_BIN_EDGES_SIGMAS))
    contributions = lives * shares
    total = float(contributions.sum())

    centre = None
    if total:
        moment_about_mean = float(contributions @ (_BIN_EDGES_SIGMAS[:-1] + _BIN_EDGES_SIGMAS[1:])) / 2
        towards_worst = math.copysign(1, line.worst_at - line.best_at)
        centre = _HALF_SPAN_SIGMAS + towards_worst * moment_about_mean / total

    rows = np.column_stack([starts, ends, lives, shares, contributions]).tolist()
    return LifeTable(total, centre, [LifeBin(*row) for row in rows])


def line_over_batch(best_life: float, worst_life: float, values: ArrayLike) -> LifeLine:
    """Returns the paper's line for a measured batch: the best life 3σ under its mean, and the worst 3σ over it."""
    values = _checked_values(values)
    mean = float(values.mean())
    half_span = _HALF_SPAN_SIGMAS * float(values.std(ddof=1))
    return LifeLine(best_life, worst_life, best_at=mean - half_span, worst_at=mean + half_span)


def batch_life(line: LifeLine, values: ArrayLike, confidence: float = 0.95) -> BatchLife:
    """Returns the service life that is expected of a batch, from the measured parameter of its parts.

    The limits of the mean life are Student's. They take the line as exact and the parts as independent. Give `values`
    in the order in which the parts were made, so that a drift among them gets a warning.

    Raises ValueError unless there are two or more values, and they vary.
    """
    values = _checked_values(values)
    count = len(values)
    mean = float(values.mean())
    sd = float(values.std(ddof=1))

    table = life_table(line, mean, sd)
    parts_by_bin, _ = np.histogram(values, mean + sd * _BIN_EDGES_SIGMAS)
    bins = [replace(row, parts=parts) for row, parts in zip(table.bins, parts_by_bin.tolist(), strict=True)]

    lives = line.life(values)
    life_sd = float(np.std(lives - lives[0], ddof=1))  # equal lives then give exactly 0
    return BatchLife(
        parts=count,
        mean=mean,
        sd=sd,
        mean_life=_with_student_limits(float(lives.mean()), life_sd / math.sqrt(count), count - 1, confidence),
        life_sd=life_sd,
        life_90=float(np.quantile(lives, 0.1)),
        table=replace(table, bins=bins),
        warnings=_warnings(line, values),
    )


def compare_batches(first: BatchLife, second: BatchLife, confidence: float = 0.95) -> BatchComparison:
    """Tests whether two batches differ in their mean life, by Welch's t.

    The batches must have no parts in common, and their lives must come from the same line.
    """
    difference = (second.mean_life.value or 0) - (first.mean_life.value or 0)
    first_error = first.life_sd / math.sqrt(first.parts)
    second_error = second.life_sd / math.sqrt(second.parts)
    std_error = math.hypot(first_error, second_error)
    if std_error:
        first_term = (first_error / std_error) ** 4 / (first.parts - 1)
        second_term = (second_error / std_error) ** 4 / (second.parts - 1)
        dof = 1 / (first_term + second_term)
        p = two_sided_p(difference / std_error, dof)
    else:  # within each batch all parts last equally long, so any difference is certain
        dof = 1
        p = 1.0 if math.isclose(first.life_90, second.life_90) else 0.0
    estimate = _with_student_limits(difference, std_error, dof, confidence)
    return BatchComparison(estimate, p, significant=p < 1 - confidence)


def _checked_values(values: ArrayLike) -> FloatArray:
    values = np.asarray(values, float)
    if values.ndim != 1 or len(values) < 2 or not (np.abs(values) < _MAX_MAGNITUDE).all():
        raise ValueError("at least 2 values are needed, all of them numbers")
    if not np.ptp(values):
        raise ValueError("the values do not vary; is the gauge fine enough?")
    return values


def _with_student_limits(value: float, std_error: float, dof: float, confidence: float) -> Estimate:
    check_confidence(confidence)
    half_width = std_error * float(special.stdtrit(dof, (1 + confidence) / 2))
    return Estimate(value, value - half_width, value + half_width)


def _warnings(line: LifeLine, values: FloatArray) -> tuple[str, ...]:
    warnings = []
    lowest, highest = sorted((line.best_at, line.worst_at))
    beyond = int(np.sum((values < lowest) | (values > highest)))
    if beyond:
        warnings.append(f"{beyond} of {len(values)} parts lie beyond the ends of the line, which is extended to them.")
    p = normality_p(values)
    if p is not None and p < WARNING_ALPHA:
        warnings.append(f"The values are not normal (p = {p:.2g}): go by the mean life, not by the table.")
    if _is_autocorrelated(values):
        warnings.append("Each part resembles the one before, as under wear, so the confidence limits are too narrow.")
    return tuple(warnings)


def _is_autocorrelated(values: FloatArray) -> bool:
    """Says whether successive values are significantly alike. For independent ones, their correlation is 0 ± 1/√n."""
    deviations = values - values.mean()
    successive_products = deviations[1:] @ deviations[:-1]
    squares = deviations @ deviations
    return bool(successive_products > _AUTOCORRELATION_Z_SCORE * squares / math.sqrt(len(values)))
