"""The service life of a batch whose parts' life falls in a straight line with one quality parameter."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..arrays import FloatArray
from ..significance import normality_p
from .estimates import Estimate

_EDGES = np.linspace(-3, 3, 31)


@dataclass(frozen=True)
class LifeLine:
    """A part lasts `best_life` if its parameter is `best_at`, and `worst_life` at `worst_at`. It never lasts under 0.

    The places default to the paper's scale, in σ.
    """

    best_life: float
    worst_life: float
    best_at: float = 0
    worst_at: float = 6

    def __post_init__(self) -> None:
        if not (0 <= self.worst_life <= self.best_life < math.inf and self.best_life > 0):
            raise ValueError("the best life must be over 0, and the worst life from 0 up to the best")
        if not 0 < abs(self.worst_at - self.best_at) < math.inf:
            raise ValueError("the best and the worst value of the parameter must be two different numbers")

    def life(self, values: FloatArray) -> FloatArray:
        along = (values - self.best_at) / (self.worst_at - self.best_at)
        return np.maximum(0, self.best_life - (self.best_life - self.worst_life) * along)


@dataclass(frozen=True)
class LifeBin:
    """`contribution` is life × share, where the share is the normal law's. `parts` were measured in it."""

    start: float
    end: float
    life: float
    share: float
    contribution: float
    parts: int | None = None


@dataclass(frozen=True)
class LifeTable:
    """`total` is the sum over the bins, per part. `centre` is the curve's, in σ from the best end."""

    total: float
    centre: float | None
    bins: list[LifeBin]


@dataclass(frozen=True)
class BatchLife:
    """`mean_life`, `life_sd` and `life_90`, which nine parts in ten reach, come from the parts and assume no law."""

    parts: int
    mean: float
    sd: float
    mean_life: Estimate
    life_sd: float
    life_90: float
    table: LifeTable
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class BatchComparison:
    """`difference` is the second batch's mean life less the first's."""

    difference: Estimate
    p: float
    significant: bool


def life_table(line: LifeLine, mean: float = 3, sd: float = 1) -> LifeTable:
    """U = (b₀ − kx) · F in 30 bins of 0.2σ, with x a bin's middle and F its share of a normal batch.

    The 0.27 % of parts beyond ±3σ are left out, as in the paper.
    """
    if not (math.isfinite(mean) and 0 < sd < math.inf):
        raise ValueError("the mean must be a number, and σ one over 0")
    edges, shares = mean + sd * _EDGES, np.diff(special.ndtr(_EDGES))
    lives = line.life((edges[:-1] + edges[1:]) / 2)
    contributions = lives * shares
    total = float(contributions.sum())
    moment = float(contributions @ (_EDGES[:-1] + _EDGES[1:])) / 2
    centre = 3 + math.copysign(1, line.worst_at - line.best_at) * moment / total if total else None
    rows = np.column_stack([edges[:-1], edges[1:], lives, shares, contributions])
    return LifeTable(total, centre, [LifeBin(*row) for row in rows.tolist()])


def line_over_batch(best_life: float, worst_life: float, values: ArrayLike) -> LifeLine:
    """The paper's line: the best life 3σ under the batch's mean and the worst 3σ over it."""
    values = _checked(values)
    mean, sd = float(values.mean()), float(values.std(ddof=1))
    return LifeLine(best_life, worst_life, mean - 3 * sd, mean + 3 * sd)


def batch_life(line: LifeLine, values: ArrayLike, confidence: float = 0.95) -> BatchLife:
    """The life of measured parts, in the order of making. The limits are Student's, and take the line as exact."""
    values = _checked(values)
    count, mean, sd = len(values), float(values.mean()), float(values.std(ddof=1))
    table, lives = life_table(line, mean, sd), line.life(values)
    found = np.histogram(values, mean + sd * _EDGES)[0].tolist()
    table = replace(table, bins=[replace(each, parts=parts) for each, parts in zip(table.bins, found, strict=True)])
    life_sd = float(np.std(lives - lives[0], ddof=1))
    mean_life = _with_limits(float(lives.mean()), life_sd / math.sqrt(count), count - 1, confidence)
    life_90 = float(np.quantile(lives, 0.1))
    return BatchLife(count, mean, sd, mean_life, life_sd, life_90, table, _warnings(line, values))


def compare_batches(first: BatchLife, second: BatchLife, confidence: float = 0.95) -> BatchComparison:
    """Welch's test of the mean lives, for separate batches under one line."""
    difference = (second.mean_life.value or 0) - (first.mean_life.value or 0)
    errors = [(each.life_sd / math.sqrt(each.parts), each.parts - 1) for each in (first, second)]
    if error := math.hypot(*(each for each, _ in errors)):
        dof = 1 / sum((each / error) ** 4 / own_dof for each, own_dof in errors)
        p = 2 * float(special.stdtr(dof, -abs(difference) / error))
    else:
        dof, p = 1, float(math.isclose(first.life_90, second.life_90))
    return BatchComparison(_with_limits(difference, error, dof, confidence), p, p < 1 - confidence)


def _checked(values: ArrayLike) -> FloatArray:
    values = np.asarray(values, float)
    if values.ndim != 1 or len(values) < 2 or not (np.abs(values) < 1e100).all():
        raise ValueError("at least 2 values are needed, all of them numbers")
    if not np.ptp(values):
        raise ValueError("the values do not vary; is the gauge fine enough?")
    return values


def _with_limits(value: float, error: float, dof: float, confidence: float) -> Estimate:
    if not 0 < confidence < 1:
        raise ValueError("the confidence must be between 0 and 1")
    reach = error * float(special.stdtrit(dof, (1 + confidence) / 2))
    return Estimate(value, value - reach, value + reach)


def _warnings(line: LifeLine, values: FloatArray) -> tuple[str, ...]:
    warnings = []
    lowest, highest = sorted((line.best_at, line.worst_at))
    if beyond := int(np.sum((values < lowest) | (values > highest))):
        warnings.append(f"{beyond} of {len(values)} parts lie beyond the ends of the line, which is extended to them.")
    if (normal := normality_p(values)) is not None and normal < 0.05:
        warnings.append(f"The values are not normal (p = {normal:.2g}): go by the mean life, not by the table.")
    centred = values - values.mean()
    if centred[1:] @ centred[:-1] > 2.33 * (centred @ centred) / math.sqrt(len(values)):
        warnings.append("Each part resembles the one before, as under wear, so the confidence limits are too narrow.")
    return tuple(warnings)
