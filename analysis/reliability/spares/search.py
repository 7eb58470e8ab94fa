"""Branch and bound for the cheapest spares.

The risk is not a sum of one term for each element, and a spare can even raise it: the system then lives on to meet a
dearer failure. But it is never under the sum that results when each element's term takes the undecided others at
their fewest spares. That sum makes a knapsack problem, whose fractional solution bounds the cost.
"""

import math
from collections.abc import Sequence
from dataclasses import astuple
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...arrays import FloatArray
from ..risk import RiskTable, SystemRisk, product_of_others

_TIE = 1e-9
_CELLS_AT_ONCE = 200_000
_CELLS_A_PLAN = 150  # where plans take more work than this, fewer are kept, so that the time stays bounded


class _Partial(NamedTuple):
    """Plans in which only some elements are decided, a row each. Survival and loss density are of those elements."""

    spares: NDArray[np.int8]
    cost: FloatArray
    survival: FloatArray
    loss: FloatArray

    def rows(self, which: NDArray[np.intp] | NDArray[np.bool_] | slice) -> "_Partial":
        return _Partial(self.spares[which], self.cost[which], self.survival[which], self.loss[which])


class Search:
    def __init__(self, table: RiskTable, allowed_risk: float) -> None:
        self.best: SystemRisk | None = None
        self._table, self._allowed = table, allowed_risk
        self._elements = elements = list(table.elements.values())
        self._options = [np.arange(each.spares, each.max_spares + 1, dtype=np.int8) for each in elements]
        self._cost_step = _common_divisor([each.cost for each in elements])
        nothing = np.zeros((1, table.survivals[0].shape[1]))
        self._root = _Partial(np.zeros((1, len(elements)), np.int8), np.zeros(1), nothing + 1, nothing)

    def offer(self, spares: Sequence[int]) -> None:
        plan, best = self._table.judge(spares), self.best
        if plan.risk <= self._allowed:
            tied = best and math.isclose(plan.cost, best.cost, rel_tol=_TIE)
            if not best or (plan.risk < best.risk if tied else plan.cost < best.cost):
                self.best = plan

    def run(self, width: int) -> tuple[bool, float | None]:
        """Whether the search was complete, and the least that a plan can cost. Narrow passes prepare the full one."""
        least = 0.0
        for narrowing in (256, 16, 1):
            if narrowing == 16:
                self._offer_thinned()
            passed_over = self._sweep(max(1, width // narrowing)) if self._drop_options() else math.inf
            if passed_over == math.inf:
                return True, self.best.cost if self.best else None
            least = max(least, passed_over)
        least = math.ceil(least / self._cost_step * (1 - _TIE)) * self._cost_step
        return False, min(least, self.best.cost) if self.best else least

    def _offer_thinned(self) -> None:
        """From the most spares, takes away the one that does least for its cost, for as long as the risk allows."""
        spares, table = np.array([each[-1] for each in self._options]), self._table
        fewest, costs = np.array([each[0] for each in self._options]), np.array([each.cost for each in self._elements])
        while True:
            (survivals, losses), (lower_survivals, lower_losses) = map(table.rows, (spares, np.maximum(spares - 1, 0)))
            others = product_of_others(survivals)
            own = losses * others
            kept = lower_survivals / np.maximum(survivals, 1e-300)
            risks = (lower_losses * others + (own.sum(axis=0) - own) * kept).sum(axis=1)
            if not (possible := (spares > fewest) & (risks <= self._allowed)).any():
                return self.offer(spares.tolist())
            spares[np.where(possible, (risks - own.sum()) / costs, np.inf).argmin()] -= 1

    def _drop_options(self) -> bool:
        """Removes the numbers of spares that no better plan can have. False if that leaves no plan."""
        places, dropped = range(len(self._elements)), True
        while dropped:
            dropped = False
            for at in places:
                others = [each for each in places if each != at]
                hopeful = np.isfinite(self._bounds(self._decide(self._root, at), others))
                if not hopeful.any():
                    return False
                self._options[at], dropped = self._options[at][hopeful], dropped or not hopeful.all()
        return True

    def _sweep(self, width: int) -> float:
        """Decides one element after another. Gives the lowest bound of the plans that there was no room for."""

        def doubt(at: int) -> tuple[float, tuple]:
            fewest, most = self._table.survivals[at][self._options[at][[0, -1]], -1]
            return fewest - most, astuple(self._elements[at])

        order = sorted(range(len(self._elements)), key=doubt)
        plans, passed_over = self._root, math.inf
        for depth, at in enumerate(order):
            plans = self._decide(plans, at)
            if depth and self._are_alike(at, order[depth - 1]):
                plans = plans.rows(plans.spares[:, at] <= plans.spares[:, order[depth - 1]])
            if not len(plans.cost):
                return passed_over
            bounds = self._bounds(plans, order[depth + 1 :])
            ranked = np.argsort(bounds)[: np.isfinite(bounds).sum()]
            if left := [len(self._options[each]) for each in order[depth + 1 :]]:
                cells = left[0] * (sum(left) + plans.loss.shape[1])
                room = max(1, min(width, width * _CELLS_A_PLAN // cells))
                ranked, passed_over = ranked[:room], float(bounds[ranked[room:]].min(initial=passed_over))
            plans = plans.rows(ranked)
        cheapest = plans.rows(plans.cost <= plans.cost.min(initial=math.inf) * (1 + _TIE))
        if len(cheapest.cost):
            self.offer(cheapest.spares[cheapest.loss.sum(axis=1).argmin()].tolist())
        return passed_over

    def _are_alike(self, one: int, other: int) -> bool:
        return self._elements[one] == self._elements[other] and np.array_equal(self._options[one], self._options[other])

    def _decide(self, plans: _Partial, at: int) -> _Partial:
        options, element = self._options[at], self._elements[at]
        spares, cost, survival, loss = plans.rows(np.repeat(np.arange(len(plans.cost)), len(options)))
        spares[:, at] = counts = np.tile(options, len(plans.cost))
        own_survival, own_loss = self._table.survivals[at][counts], self._table.losses[at][counts]
        cost = cost + float(element.cost) * (counts - element.spares)
        return _Partial(spares, cost, survival * own_survival, loss * own_survival + survival * own_loss)

    def _bounds(self, plans: _Partial, undecided: Sequence[int]) -> FloatArray:
        """The least cost at which each plan could be completed; infinite where it could not beat the best one."""
        nodes = plans.loss.shape[1]
        fewest = np.array([self._table.survivals[at][self._options[at][0]] for at in undecided]).reshape(-1, nodes)
        loss, cost, falls, prices = np.zeros(nodes), 0.0, [np.zeros((1, nodes))], [np.ones(1)]
        for at, others in zip(undecided, product_of_others(fewest), strict=True):
            options, element = self._options[at], self._elements[at]
            losses = self._table.losses[at][options] * others
            loss, cost = loss + losses[0], cost + element.cost * (int(options[0]) - element.spares)
            falls.append(-np.diff(losses, axis=0))
            prices.append(float(element.cost) * np.diff(options))
        risks = plans.loss @ fewest.prod(axis=0) + plans.survival @ loss
        targets = [self._allowed, self.best.risk * (1 - _TIE)] if self.best else [self._allowed]
        # A sum of falls loses the digits of a far smaller risk; that must not cost a plan its place.
        excesses = risks * (1 - 1e-13 * bool(undecided)) - np.array(targets)[:, None]
        fall, price = np.vstack(falls).T, np.concatenate(prices)
        size = max(1, _CELLS_AT_ONCE // len(price))
        batches = (slice(start, start + size) for start in range(0, len(risks), size))
        added = np.hstack([_cover(plans.survival[rows] @ fall, price, excesses[:, rows]) for rows in batches])
        bounds = plans.cost + cost + added
        if not self.best:
            return bounds[0]
        ceiling = self.best.cost * (1 + _TIE)
        return np.where((bounds[0] <= ceiling - self._cost_step) | (bounds[1] <= ceiling), bounds[0], np.inf)


def _cover(falls: FloatArray, prices: FloatArray, excesses: FloatArray) -> FloatArray:
    """The least price of falls that add up to each excess, if a part of one may be bought. `falls` has a row a plan."""
    order, rows = np.argsort(falls / -prices, axis=1), np.arange(len(falls))
    falls, prices = np.maximum(np.take_along_axis(falls, order, axis=1), 0), prices[order]
    covered, paid = falls.cumsum(axis=1), prices.cumsum(axis=1)
    last = rows, (covered >= excesses[:, :, None]).argmax(axis=2)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        price = paid[last] - prices[last] * (covered[last] - excesses) / falls[last]
    return np.where(excesses <= 0, 0, np.where(excesses > covered[:, -1], np.inf, price))


def _common_divisor(costs: Sequence[float]) -> float:
    """Two plans differ in cost by a multiple of this."""
    exact = [Fraction(f"{cost:.12g}") for cost in costs]
    return math.gcd(*(each.numerator for each in exact)) / math.lcm(*(each.denominator for each in exact))
