"""Branch and bound for the cheapest spares. A plan is a number of spares for each element.

The risk is not a sum of one term for each element, and a spare can even raise it: the system then lives on to meet a
dearer failure. But it is never under the sum that results when each element's term takes the undecided others at
their fewest spares. That sum makes a knapsack problem, whose fractional solution bounds the cost.
"""

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from ...arrays import BoolArray, FloatArray, IndexArray
from ..risk import RiskTable, SystemRisk, product_of_others

_TIE_TOLERANCE = 1e-9
"""Two costs or two risks that differ by less than this share count as equal."""

_RISK_ROUNDING = 1e-13
"""A sum of falls loses the digits of a far smaller risk. Bounds allow this share, so that no plan is lost to that."""

_MIN_SURVIVAL = 1e-300
"""Stands for a survival of 0 in a denominator."""

_COST_DIGITS = 12
"""Costs are read to this many digits, so that 0.1 counts as a tenth and not as the nearest binary fraction."""

_NARROWINGS = (256, 16, 1)
"""The width is divided by each of these in turn. Narrow passes quickly find good plans, which prune the wide ones."""

_THINNING_PASS = 1
"""Before the pass with this index, a greedy plan is tried too. Easy searches have ended by then, and are spared it."""

_CELLS_PER_BATCH = 200_000
"""Bounds are worked out for this many cells of an array at a time, which limits the memory."""

_CELLS_PER_PLAN = 150
"""Where a partial plan takes more work than this, fewer are kept, so that the time stays bounded."""


@dataclass(frozen=True)
class SearchOutcome:
    """What a search for the cheapest plan found."""

    best: SystemRisk | None
    """The cheapest plan that was found to meet the allowed risk."""

    is_proven: bool
    """Whether the search was complete, so that no plan is cheaper or none exists."""

    cost_bound: float | None
    """The least that a plan can cost, or None if there certainly is none."""


@dataclass(frozen=True)
class _PartialPlans:
    """Plans in which only some elements are decided. Each array has a row for each plan."""

    spares: NDArray[np.int8]
    """Each element's number of spares, which is 0 while it is undecided."""

    cost: FloatArray
    """The cost of the decided elements' spares."""

    survival: FloatArray
    """The survival of the decided elements together, at each node of the time."""

    loss: FloatArray
    """Their weighted loss density together, at each node of the time."""

    def __len__(self) -> int:
        return len(self.cost)

    def select(self, rows: IndexArray | BoolArray) -> "_PartialPlans":
        """Returns a copy of these rows."""
        return _PartialPlans(self.spares[rows], self.cost[rows], self.survival[rows], self.loss[rows])


@dataclass(frozen=True)
class _Knapsack:
    """The undecided elements at their fewest spares, and the further spares that they could have, as items to buy."""

    survival: FloatArray
    """The survival of these elements together, at each node of the time."""

    loss: FloatArray
    """Their weighted loss density together, at each node of the time."""

    cost: float
    """The cost of their fewest spares."""

    falls: FloatArray
    """How much each item lowers the loss density, with a row for each node and a column for each item."""

    prices: FloatArray
    """The cost of each item."""


class CheapestPlanSearch:
    """Searches for the cheapest plan whose risk is allowed. Of equally cheap ones, it takes the least risky."""

    def __init__(self, table: RiskTable, allowed_risk: float) -> None:
        self._table = table
        self._allowed_risk = allowed_risk
        self._elements = list(table.elements.values())
        self._nodes = table.survivals[0].shape[1]
        self._cost_step = _common_divisor([element.cost for element in self._elements])
        self._best: SystemRisk | None = None

        self._options = [np.arange(element.spares, element.max_spares + 1, dtype=np.int8) for element in self._elements]
        """For each element, in rising order, the numbers of spares that are not yet ruled out."""

    def offer(self, plan: Sequence[int]) -> None:
        """Keeps a whole plan as the best one, if its risk is allowed and it beats the best so far."""
        candidate = self._table.evaluate(plan)
        if candidate.risk <= self._allowed_risk and self._beats_best(candidate):
            self._best = candidate

    def run(self, width: int) -> SearchOutcome:
        """Searches in ever wider passes, up to `width` partial plans, until one of them has left no plan out."""
        cost_bound = 0.0
        for number, narrowing in enumerate(_NARROWINGS):
            if number == _THINNING_PASS:
                self.offer(self._thinned_plan())
            if not self._rule_out_options():
                return self._proven_outcome()
            bound_of_skipped = self._sweep(max(1, width // narrowing))
            if bound_of_skipped == math.inf:
                return self._proven_outcome()
            cost_bound = max(cost_bound, bound_of_skipped)

        whole_steps = math.ceil(cost_bound / self._cost_step * (1 - _TIE_TOLERANCE))
        cost_bound = whole_steps * self._cost_step
        if self._best:
            cost_bound = min(cost_bound, self._best.cost)
        return SearchOutcome(self._best, is_proven=False, cost_bound=cost_bound)

    def _proven_outcome(self) -> SearchOutcome:
        return SearchOutcome(self._best, is_proven=True, cost_bound=self._best.cost if self._best else None)

    def _beats_best(self, candidate: SystemRisk) -> bool:
        if self._best is None:
            return True
        if math.isclose(candidate.cost, self._best.cost, rel_tol=_TIE_TOLERANCE):
            return candidate.risk < self._best.risk
        return candidate.cost < self._best.cost

    def _thinned_plan(self) -> list[int]:
        """Starts from the most spares, and takes away the one that does least for its cost while the risk allows."""
        plan = np.array([options[-1] for options in self._options])
        fewest = np.array([options[0] for options in self._options])
        costs = np.array([element.cost for element in self._elements])
        while True:
            survivals, losses = self._table.rows(plan)
            others_survive = product_of_others(survivals)
            risk_terms = losses * others_survive

            # With one spare fewer, an element has a new term of its own, and its survival scales all the other terms.
            thinner_survivals, thinner_losses = self._table.rows(np.maximum(plan - 1, 0))
            survival_ratios = thinner_survivals / np.maximum(survivals, _MIN_SURVIVAL)
            other_terms = risk_terms.sum(axis=0) - risk_terms
            thinner_risks = (thinner_losses * others_survive + other_terms * survival_ratios).sum(axis=1)

            can_be_thinned = (plan > fewest) & (thinner_risks <= self._allowed_risk)
            if not can_be_thinned.any():
                return plan.tolist()
            rise_per_cost = (thinner_risks - risk_terms.sum()) / costs
            plan[np.where(can_be_thinned, rise_per_cost, np.inf).argmin()] -= 1

    def _rule_out_options(self) -> bool:
        """Removes the numbers of spares that no better plan can have. Returns False if that leaves no plan."""
        indices = range(len(self._elements))
        undecided_plan = self._undecided_plan()
        has_removed = True
        while has_removed:
            has_removed = False
            for index in indices:
                others = [other for other in indices if other != index]
                is_hopeful = np.isfinite(self._cost_bounds(self._branch(undecided_plan, index), others))
                if not is_hopeful.any():
                    return False
                if not is_hopeful.all():
                    self._options[index] = self._options[index][is_hopeful]
                    has_removed = True
        return True

    def _sweep(self, width: int) -> float:
        """Decides one element after another, keeping the most hopeful partial plans, and offers the best whole one.

        Returns the lowest bound of the plans that there was no room for, which is infinite if there were none.
        """
        order = sorted(range(len(self._elements)), key=self._branching_rank)
        plans = self._undecided_plan()
        bound_of_skipped = math.inf
        for depth, index in enumerate(order):
            plans = self._branch(plans, index)
            if depth and self._are_interchangeable(index, order[depth - 1]):
                # Swapping the two would give the same plan again, so only one of the two orders is kept.
                plans = plans.select(plans.spares[:, index] <= plans.spares[:, order[depth - 1]])
            if not len(plans):
                return bound_of_skipped

            undecided = order[depth + 1 :]
            bounds = self._cost_bounds(plans, undecided)
            hopeful = np.argsort(bounds)[: np.isfinite(bounds).sum()]
            if undecided:
                room = self._room_for_plans(width, undecided)
                bound_of_skipped = float(bounds[hopeful[room:]].min(initial=bound_of_skipped))
                hopeful = hopeful[:room]
            plans = plans.select(hopeful)

        if len(plans):
            cheapest = plans.select(plans.cost <= plans.cost.min() * (1 + _TIE_TOLERANCE))
            least_risky = cheapest.loss.sum(axis=1).argmin()
            self.offer(cheapest.spares[least_risky].tolist())
        return bound_of_skipped

    def _branching_rank(self, index: int) -> tuple[float, tuple]:
        """Sorts first the elements whose survival depends most on their spares, and puts equal ones side by side."""
        options = self._options[index]
        final_survivals = self._table.survivals[index][:, -1]
        gain = float(final_survivals[options[-1]] - final_survivals[options[0]])
        return -gain, astuple(self._elements[index])

    def _are_interchangeable(self, one: int, other: int) -> bool:
        return self._elements[one] == self._elements[other] and np.array_equal(self._options[one], self._options[other])

    def _room_for_plans(self, width: int, undecided: Sequence[int]) -> int:
        """Returns how many partial plans can be kept, given the work that deciding the next element takes for each."""
        option_counts = [len(self._options[index]) for index in undecided]
        cells_per_plan = option_counts[0] * (sum(option_counts) + self._nodes)
        return max(1, min(width, width * _CELLS_PER_PLAN // cells_per_plan))

    def _undecided_plan(self) -> _PartialPlans:
        """Returns the one partial plan in which nothing is decided."""
        return _PartialPlans(
            spares=np.zeros((1, len(self._elements)), np.int8),
            cost=np.zeros(1),
            survival=np.ones((1, self._nodes)),
            loss=np.zeros((1, self._nodes)),
        )

    def _branch(self, plans: _PartialPlans, index: int) -> _PartialPlans:
        """Decides one more element: each plan becomes one for each of that element's options."""
        options = self._options[index]
        element = self._elements[index]
        parents = plans.select(np.repeat(np.arange(len(plans)), len(options)))
        chosen = np.tile(options, len(plans))
        spares = parents.spares
        spares[:, index] = chosen
        own_survival = self._table.survivals[index][chosen]
        own_loss = self._table.losses[index][chosen]
        return _PartialPlans(
            spares=spares,
            cost=parents.cost + float(element.cost) * (chosen - element.spares),
            survival=parents.survival * own_survival,
            loss=parents.loss * own_survival + parents.survival * own_loss,
        )

    def _cost_bounds(self, plans: _PartialPlans, undecided: Sequence[int]) -> FloatArray:
        """Returns the least cost at which each plan could be completed, or inf where it could not beat the best one."""
        knapsack = self._knapsack(undecided)
        risks = plans.loss @ knapsack.survival + plans.survival @ knapsack.loss
        if undecided:
            risks = risks * (1 - _RISK_ROUNDING)

        target_risks = [self._allowed_risk]
        if self._best:
            target_risks.append(self._best.risk * (1 - _TIE_TOLERANCE))
        excess_risks = risks - np.array(target_risks)[:, np.newaxis]
        bounds_by_target = plans.cost + knapsack.cost + _prices_of_falls(plans, knapsack, excess_risks)
        if not self._best:
            (to_be_allowed,) = bounds_by_target
            return to_be_allowed

        to_be_allowed, to_be_safer_than_best = bounds_by_target
        cost_of_best = self._best.cost * (1 + _TIE_TOLERANCE)
        may_be_cheaper = to_be_allowed <= cost_of_best - self._cost_step
        may_win_a_tie = to_be_safer_than_best <= cost_of_best
        return np.where(may_be_cheaper | may_win_a_tie, to_be_allowed, np.inf)

    def _knapsack(self, undecided: Sequence[int]) -> _Knapsack:
        """Makes an item of each step from one option of an undecided element to the next."""
        at_fewest = [self._table.survivals[index][self._options[index][0]] for index in undecided]
        survivals = np.array(at_fewest).reshape(-1, self._nodes)
        loss = np.zeros(self._nodes)
        cost = 0.0
        # The first item does nothing. It is there so that the arrays are never empty.
        falls = [np.zeros((1, self._nodes))]
        prices = [np.ones(1)]
        for index, others_survive in zip(undecided, product_of_others(survivals), strict=True):
            options = self._options[index]
            element = self._elements[index]
            loss_by_option = self._table.losses[index][options] * others_survive
            loss = loss + loss_by_option[0]
            cost = cost + element.cost * (int(options[0]) - element.spares)
            falls.append(-np.diff(loss_by_option, axis=0))
            prices.append(float(element.cost) * np.diff(options))
        return _Knapsack(survivals.prod(axis=0), loss, cost, np.vstack(falls).T, np.concatenate(prices))


def _prices_of_falls(plans: _PartialPlans, knapsack: _Knapsack, excess_risks: FloatArray) -> FloatArray:
    """Returns the least price of removing each excess. Both have a row for each target and a column for each plan."""
    batch_size = max(1, _CELLS_PER_BATCH // len(knapsack.prices))
    batches = []
    for start in range(0, len(plans), batch_size):
        batch = slice(start, start + batch_size)
        risk_falls = plans.survival[batch] @ knapsack.falls
        batches.append(_solve_fractional_knapsack(risk_falls, knapsack.prices, excess_risks[:, batch]))
    return np.hstack(batches)


def _solve_fractional_knapsack(falls: FloatArray, prices: FloatArray, excesses: FloatArray) -> FloatArray:
    """Returns the least price of items whose falls add up to each excess, if a part of an item may be bought.

    `falls` has a row for each plan and a column for each item. The price is infinite where all the items fall short.
    """
    best_value_first = np.argsort(falls / -prices, axis=1)
    falls = np.maximum(np.take_along_axis(falls, best_value_first, axis=1), 0)
    prices = prices[best_value_first]
    total_falls = falls.cumsum(axis=1)
    total_prices = prices.cumsum(axis=1)

    last_items = (total_falls >= excesses[:, :, np.newaxis]).argmax(axis=2)
    at_last_item = np.arange(len(falls)), last_items
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        surplus = total_falls[at_last_item] - excesses
        refund = prices[at_last_item] * surplus / falls[at_last_item]
        least_prices = total_prices[at_last_item] - refund
    least_prices = np.where(excesses > total_falls[:, -1], np.inf, least_prices)
    return np.where(excesses <= 0, 0, least_prices)


def _common_divisor(costs: Sequence[float]) -> float:
    """Returns the greatest common divisor of the costs. Any two plans differ in cost by a multiple of it."""
    fractions = [Fraction(f"{cost:.{_COST_DIGITS}g}") for cost in costs]
    numerator = math.gcd(*(fraction.numerator for fraction in fractions))
    denominator = math.lcm(*(fraction.denominator for fraction in fractions))
    return numerator / denominator
