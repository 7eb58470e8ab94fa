"""The risk and reliability of elements in series that are not repaired, each with its spares (docs/cell.md).

The first element to run out of spares stops the system and costs its loss. The risk is the expected loss.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

from ..arrays import FloatArray

Standby = Literal["hot", "cold"]
"""A hot spare runs and can fail from the start. A cold one waits unharmed until it is needed."""

USUAL_MAX_SPARES = 30
"""An element's `max_spares` by default. The work of a search for the cheapest spares grows with it."""

MAX_SPARES_LIMIT = 100
"""The highest `max_spares` that is allowed. With more, a cold element's density is too narrow for the quadrature."""

_NODES_PER_PANEL = 20
"""The order of the Gauss-Legendre rule in each panel of the quadrature."""

_MEAN_LIVES_IN_FIRST_PANEL = 4
"""The first panel is no longer than this many mean lives of the system without spares."""

_TIME_PRECISION = 1e-12
"""The relative precision to which the time of a given reliability is found."""


@dataclass(frozen=True)
class Element:
    """A part of a system that fails at a constant rate, and may have spares. The switch to a spare never fails."""

    rate: float
    """Its failures per unit of time, which is 1 over its mean life."""

    loss: float
    """What is lost if it is this element that stops the system."""

    cost: float = 1
    """The cost of one more spare."""

    standby: Standby = "hot"
    """A hot spare runs and can fail from the start. A cold one waits unharmed."""

    spares: int = 0
    """The number of spares that are fitted already."""

    max_spares: int = USUAL_MAX_SPARES
    """The most spares that it can have, with those that are fitted."""

    def __post_init__(self) -> None:
        if not (0 <= self.rate < math.inf and 0 <= self.loss < math.inf and 0 < self.cost < math.inf):
            raise ValueError("the rate and the loss must be 0 or more, and the cost over 0")
        if not 0 <= self.spares <= self.max_spares <= MAX_SPARES_LIMIT:
            raise ValueError(
                f"spares must be from 0 to max_spares ({self.max_spares}), and that {MAX_SPARES_LIMIT} at most"
            )
        if self.standby not in ("hot", "cold"):
            raise ValueError('standby must be "hot" or "cold"')

    def survival(self, spares: ArrayLike, times: ArrayLike) -> FloatArray:
        """Returns the probability that the element, with m `spares`, still works at these times.

        With hot spares it is 1 − (1 − e^(−λt))^(m+1). With cold ones, the life is Erlang of order m + 1.
        """
        copies = np.add(spares, 1)
        exposure = np.multiply(self.rate, times)
        if self.standby == "cold":
            return special.gammaincc(copies, exposure)
        log_all_failed = special.xlog1py(copies, -np.exp(-exposure))
        return -np.expm1(log_all_failed)

    def density(self, spares: ArrayLike, times: ArrayLike) -> FloatArray:
        """Returns the probability density that the element runs out of spares at these times."""
        copies = np.add(spares, 1)
        exposure = np.multiply(self.rate, times)
        if self.standby == "cold":
            log_on_last_copy = special.xlogy(spares, exposure) - exposure - special.gammaln(copies)
            return self.rate * np.exp(log_on_last_copy)
        others_have_failed = np.power(-np.expm1(-exposure), spares)
        return copies * self.rate * np.exp(-exposure) * others_have_failed


@dataclass(frozen=True)
class SystemRisk:
    """The risk and the reliability of a system with one choice of spares."""

    spares: dict[str, int]
    """Each element's number of spares."""

    cost: float
    """The cost of the spares beyond those that are fitted already."""

    risk: float
    """The expected loss within the time."""

    reliability: float
    """The probability that the system works for the whole time."""

    element_risks: dict[str, float]
    """Each element's part of `risk`."""


class RiskTable:
    """The integrands of the risk, worked out once for every number of spares, so that plans can be compared quickly.

    A plan is a number of spares for each element, in the order of `elements`.
    """

    def __init__(self, elements: Mapping[str, Element], time: float) -> None:
        total_rate = sum(element.rate for element in elements.values())
        if not elements or not time > 0 or not math.isfinite(total_rate * time):
            raise ValueError("at least one element is needed, and a finite time over 0")
        self.elements = elements
        self.time = time

        self.survivals: list[FloatArray] = []
        """Each element's survival, with a row for each number of spares and a column for each node of the time."""

        self.losses: list[FloatArray] = []
        """Likewise, its loss times its density, and times the node's weight in the quadrature."""

        nodes, weights = _quadrature(total_rate, time)
        for element in elements.values():
            spares = np.arange(element.max_spares + 1)[:, np.newaxis]
            self.survivals.append(element.survival(spares, nodes))
            self.losses.append(element.loss * (element.density(spares, nodes) * weights))

    def rows(self, plan: Collection[int]) -> tuple[FloatArray, FloatArray]:
        """Returns the survivals and the losses under a plan, each with a row for each element."""
        survivals = np.array([table[spares] for table, spares in zip(self.survivals, plan, strict=True)])
        losses = np.array([table[spares] for table, spares in zip(self.losses, plan, strict=True)])
        return survivals, losses

    def risks(self, plan: Sequence[int]) -> FloatArray:
        """Returns each element's risk under a plan: that it fails while all the others still work, times its loss."""
        survivals, losses = self.rows(plan)
        return (losses * product_of_others(survivals)).sum(axis=1)

    def evaluate(self, plan: Sequence[int]) -> SystemRisk:
        """Returns the cost, the risk and the reliability of a plan."""
        spares = {name: int(count) for name, count in zip(self.elements, plan, strict=True)}
        risks = self.risks(plan)
        costs = [element.cost * (spares[name] - element.spares) for name, element in self.elements.items()]
        return SystemRisk(
            spares=spares,
            cost=math.fsum(costs),
            risk=float(risks.sum()),
            reliability=float(system_reliability(self.elements, self.time, spares)),
            element_risks=dict(zip(self.elements, risks.tolist(), strict=True)),
        )


def system_risk(elements: Mapping[str, Element], time: float, spares: Mapping[str, int] | None = None) -> SystemRisk:
    """Returns the expected loss of a system of independent elements in series, within this time.

        R = Σ rᵢ ∫₀ᵗ fᵢ(τ) ∏ Pⱼ(τ) dτ, with the product over j ≠ i

    Here rᵢ is an element's loss, and fᵢ and Pᵢ are its density and survival with its spares. With no spares that is
    Σ λᵢrᵢ · (1 − e^(−Λt)) / Λ, where Λ = Σ λᵢ. See docs/cell.md.

    `spares` gives other numbers of spares than the elements have. An element that it does not name keeps its own.
    """
    table = RiskTable(elements, time)
    return table.evaluate(_plan_of(elements, spares))


def system_reliability(
    elements: Mapping[str, Element], times: ArrayLike, spares: Mapping[str, int] | None = None
) -> FloatArray:
    """Returns P(t) = ∏ Pᵢ(t), the probability that a system of independent elements in series still works.

    `spares` gives other numbers of spares than the elements have. An element that it does not name keeps its own.
    """
    plan = _plan_of(elements, spares)
    survivals = [element.survival(count, times) for element, count in zip(elements.values(), plan, strict=True)]
    return np.prod(survivals, axis=0)


def reliable_time(
    elements: Mapping[str, Element], probability: float, spares: Mapping[str, int] | None = None
) -> float | None:
    """Returns the time at which `system_reliability` falls to `probability`, or None if no element ever fails."""
    if not 0 < probability < 1:
        raise ValueError("the required probability must be between 0 and 1")
    total_rate = sum(element.rate for element in elements.values())
    if not total_rate:
        return None

    def excess_reliability(exposure: float) -> float:
        """The exposure is the time in mean lives of the system without spares."""
        return float(system_reliability(elements, exposure / total_rate, spares)) - probability

    late_exposure = -math.log(probability)  # the answer without spares, which can only make it later
    while excess_reliability(late_exposure) > 0:
        late_exposure *= 2
    found = optimize.root_scalar(excess_reliability, bracket=(0, late_exposure), xtol=_TIME_PRECISION * late_exposure)
    return found.root / total_rate


def product_of_others(rows: FloatArray) -> FloatArray:
    """Returns, for each row, the product of all the other rows. Dividing by the row would fail where it is 0."""
    of_earlier_rows = _product_of_earlier(rows)
    of_later_rows = _product_of_earlier(rows[::-1])[::-1]
    return of_earlier_rows * of_later_rows


def _product_of_earlier(rows: FloatArray) -> FloatArray:
    ones = np.ones((1, rows.shape[1]))
    return np.cumprod(np.vstack([ones, rows]), axis=0, dtype=np.float64)[:-1]


def _plan_of(elements: Mapping[str, Element], spares: Mapping[str, int] | None) -> list[int]:
    """Returns each element's number of spares: that in `spares`, or else its own."""
    spares = spares or {}
    for name, count in spares.items():
        if name not in elements:
            raise ValueError(f'there is no element "{name}"')
        if not 0 <= count <= elements[name].max_spares:
            raise ValueError(f"{name} can have from 0 to {elements[name].max_spares} spares")
    return [spares.get(name, element.spares) for name, element in elements.items()]


def _quadrature(total_rate: float, time: float) -> tuple[FloatArray, FloatArray]:
    """Returns the nodes and the weights for an integral from 0 to `time`.

    They are Gauss-Legendre panels that double in length, so that the shortest life is resolved however long the time.
    """
    halvings = math.ceil(math.log2(max(1, total_rate * time / _MEAN_LIVES_IN_FIRST_PANEL)))
    edges = np.append(0, time * 0.5 ** np.arange(halvings, -1, -1))
    starts = edges[:-1, np.newaxis]
    half_lengths = np.diff(edges)[:, np.newaxis] / 2
    unit_nodes, unit_weights = special.roots_legendre(_NODES_PER_PANEL)
    nodes = starts + half_lengths * (unit_nodes + 1)
    weights = half_lengths * unit_weights
    return nodes.ravel(), weights.ravel()
