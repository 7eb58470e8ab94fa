"""The risk and reliability of elements in series that are not repaired, each with its spares."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

from ..arrays import FloatArray

Standby = Literal["hot", "cold"]
USUAL_MAX_SPARES = 30
MOST_SPARES = 100  # with more, a cold element's density is too narrow for the quadrature


@dataclass(frozen=True)
class Element:
    """Fails at a constant `rate`, and `loss` is lost if it is what stops the system. `cost` is that of a spare.

    A hot spare runs and can fail from the start; a cold one waits unharmed. The switch to either never fails.
    `spares` are fitted already, and count towards `max_spares`.
    """

    rate: float
    loss: float
    cost: float = 1
    standby: Standby = "hot"
    spares: int = 0
    max_spares: int = USUAL_MAX_SPARES

    def __post_init__(self) -> None:
        if not (0 <= self.rate < math.inf and 0 <= self.loss < math.inf and 0 < self.cost < math.inf):
            raise ValueError("the rate and the loss must be 0 or more, and the cost over 0")
        if not 0 <= self.spares <= self.max_spares <= MOST_SPARES:
            raise ValueError(f"spares must be from 0 to max_spares ({self.max_spares}), and that {MOST_SPARES} at most")
        if self.standby not in ("hot", "cold"):
            raise ValueError('standby must be "hot" or "cold"')

    def survival(self, spares: ArrayLike, times: ArrayLike) -> FloatArray:
        """Hot, 1 − (1 − e^(−λt))^(m+1); cold, Erlang's law of order m + 1."""
        count, exposure = np.add(spares, 1), np.multiply(self.rate, times)
        if self.standby == "cold":
            return special.gammaincc(count, exposure)
        return -np.expm1(special.xlog1py(count, -np.exp(-exposure)))

    def density(self, spares: ArrayLike, times: ArrayLike) -> FloatArray:
        count, exposure = np.add(spares, 1), np.multiply(self.rate, times)
        if self.standby == "cold":
            return self.rate * np.exp(special.xlogy(spares, exposure) - exposure - special.gammaln(count))
        return count * self.rate * np.exp(-exposure) * np.power(-np.expm1(-exposure), spares)


@dataclass(frozen=True)
class SystemRisk:
    """`cost` is that of the spares beyond those fitted. `element_risks` add up to `risk`."""

    spares: dict[str, int]
    cost: float
    risk: float
    reliability: float
    element_risks: dict[str, float]


class RiskTable:
    """Each element's survival and loss density, by number of spares and by node of one quadrature over the time."""

    def __init__(self, elements: Mapping[str, Element], time: float) -> None:
        total = sum(each.rate for each in elements.values())
        if not elements or not time > 0 or not math.isfinite(total * time):
            raise ValueError("at least one element is needed, and a finite time over 0")
        self.elements, self.time = elements, time
        times, weights = _quadrature(total, time)
        counts = [(each, np.arange(each.max_spares + 1)[:, None]) for each in elements.values()]
        self.survivals = [each.survival(spares, times) for each, spares in counts]
        self.losses = [each.loss * (each.density(spares, times) * weights) for each, spares in counts]

    def rows(self, spares: Collection[int]) -> tuple[FloatArray, FloatArray]:
        survivals = np.array([each[count] for each, count in zip(self.survivals, spares, strict=True)])
        losses = np.array([each[count] for each, count in zip(self.losses, spares, strict=True)])
        return survivals, losses

    def risks(self, spares: Sequence[int]) -> FloatArray:
        survivals, losses = self.rows(spares)
        return (losses * product_of_others(survivals)).sum(axis=1)

    def judge(self, spares: Sequence[int]) -> SystemRisk:
        named, risks = dict(zip(self.elements, map(int, spares), strict=True)), self.risks(spares)
        cost = math.fsum(each.cost * (named[name] - each.spares) for name, each in self.elements.items())
        reliability = float(system_reliability(self.elements, self.time, named))
        return SystemRisk(named, cost, float(risks.sum()), reliability, dict(zip(named, risks.tolist(), strict=True)))


def system_risk(elements: Mapping[str, Element], time: float, spares: Mapping[str, int] | None = None) -> SystemRisk:
    """R = Σ rᵢ ∫₀ᵗ fᵢ ∏ Pⱼ dτ over j ≠ i, the expected loss. With no spares it is Σ λᵢrᵢ · (1 − e^(−Λt)) / Λ."""
    return RiskTable(elements, time).judge(_counts(elements, spares))


def system_reliability(
    elements: Mapping[str, Element], times: ArrayLike, spares: Mapping[str, int] | None = None
) -> FloatArray:
    """P(t) = ∏ Pᵢ(t). An element that `spares` does not name keeps its own."""
    counted = zip(elements.values(), _counts(elements, spares), strict=True)
    return np.prod([each.survival(count, times) for each, count in counted], axis=0)


def reliable_time(
    elements: Mapping[str, Element], probability: float, spares: Mapping[str, int] | None = None
) -> float | None:
    """The time at which P(t) falls to `probability`. None if nothing ever fails."""
    if not 0 < probability < 1:
        raise ValueError("the required probability must be between 0 and 1")
    if not (total := sum(each.rate for each in elements.values())):
        return None

    def excess(exposure: float) -> float:
        return float(system_reliability(elements, exposure / total, spares)) - probability

    end = -math.log(probability)
    while excess(end) > 0:
        end *= 2
    return optimize.root_scalar(excess, bracket=(0, end), xtol=1e-12 * end).root / total


def product_of_others(rows: FloatArray) -> FloatArray:
    """For each row, the product of all the others. Dividing by it would fail where a survival is 0."""
    ones = np.ones((1, rows.shape[1]))
    before, after = (np.cumprod(np.vstack([ones, each]), axis=0)[:-1] for each in (rows, rows[::-1]))
    return before * after[::-1]


def _counts(elements: Mapping[str, Element], spares: Mapping[str, int] | None) -> list[int]:
    for name, count in (spares := spares or {}).items():
        if name not in elements:
            raise ValueError(f'there is no element "{name}"')
        if not 0 <= count <= elements[name].max_spares:
            raise ValueError(f"{name} can have from 0 to {elements[name].max_spares} spares")
    return [spares.get(name, each.spares) for name, each in elements.items()]


def _quadrature(total_rate: float, time: float) -> tuple[FloatArray, FloatArray]:
    """Gauss-Legendre panels that double in length, so that the shortest life is resolved however long the time."""
    halvings = math.ceil(math.log2(max(1, total_rate * time / 4)))
    edges = np.append(0, time * 0.5 ** np.arange(halvings, -1, -1))
    nodes, weights = special.roots_legendre(20)
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (nodes + 1)).ravel(), (halves * weights).ravel()
