"""Which spares bring the risk down to what is allowed: a plan made step by step, and the cheapest plan."""

from collections.abc import Mapping
from dataclasses import dataclass

from ..risk import Element, RiskTable, SystemRisk
from .search import CheapestPlanSearch

_NEGLIGIBLE_FALL = 1e-6
"""A spare that lowers the risk by less than this share is never added."""


@dataclass(frozen=True)
class SpareStep:
    """One more spare in the step-by-step plan."""

    element: str
    """The element that gets it."""

    risk: float
    """The system's risk after it."""


@dataclass(frozen=True)
class SparesPlans:
    """A system as it is, and two plans for adding spares to it."""

    present: SystemRisk
    """The system with the spares that it has."""

    steps: list[SpareStep]
    """The spares of the step-by-step plan, in the order in which they were added."""

    stepwise: SystemRisk
    """The system after those steps. Its risk may still be over what is allowed."""

    best: SystemRisk | None
    """The cheapest plan that was found to meet the allowed risk, or None if none was."""

    proven: bool
    """Whether it is certain that no plan is cheaper, or that none exists. If not, the search was cut short."""

    cost_bound: float | None
    """No plan that meets the allowed risk costs less than this. It is None if there certainly is no such plan."""


def plan_spares(
    elements: Mapping[str, Element], time: float, allowed_risk: float, *, least_fall: float = 0.1, width: int = 4000
) -> SparesPlans:
    """Finds spares that bring a system's risk within `time`, as `system_risk` gives it, down to `allowed_risk`.

    The step-by-step plan gives the riskiest element a spare, and more for as long as each lowers the risk by the share
    `least_fall`. Then it goes on to the next riskiest. It takes no account of costs.

    The cheapest plan is found by branch and bound, which keeps at most `width` partial plans at a time. Of equally
    cheap plans, it is that with the lowest risk. See docs/cell.md.
    """
    if not allowed_risk >= 0 or width < 1:
        raise ValueError("the allowed risk must be 0 or more, and the width 1 or more")
    table = RiskTable(elements, time)
    present_plan = [element.spares for element in elements.values()]
    stepwise = _StepwisePlanner(table, present_plan, allowed_risk, least_fall)
    stepwise.run()

    search = CheapestPlanSearch(table, allowed_risk)
    search.offer(present_plan)
    search.offer(stepwise.plan)
    outcome = search.run(width)
    return SparesPlans(
        present=table.evaluate(present_plan),
        steps=stepwise.steps,
        stepwise=table.evaluate(stepwise.plan),
        best=outcome.best,
        proven=outcome.is_proven,
        cost_bound=outcome.cost_bound,
    )


class _StepwisePlanner:
    """Adds one spare at a time to a plan, and keeps a list of those steps."""

    def __init__(self, table: RiskTable, plan: list[int], allowed_risk: float, least_fall: float) -> None:
        self.plan = plan
        self.steps: list[SpareStep] = []
        self._table = table
        self._allowed_risk = allowed_risk
        self._least_fall = max(least_fall, _NEGLIGIBLE_FALL)
        self._names = list(table.elements)
        self._risks = table.risks(plan)

    def run(self) -> None:
        """Goes round the elements until the risk is low enough, or a whole round has added nothing."""
        while self._is_too_risky():
            steps_before = len(self.steps)
            self._go_round()
            if len(self.steps) == steps_before:
                return

    def _is_too_risky(self) -> bool:
        return bool(self._risks.sum() > self._allowed_risk)

    def _go_round(self) -> None:
        """Gives each element its turn, always taking the riskiest of those that have not had one."""
        waiting = list(range(len(self._names)))
        while waiting and self._is_too_risky():
            riskiest = max(waiting, key=lambda index: self._risks[index])
            waiting.remove(riskiest)
            self._add_spares(riskiest)

    def _add_spares(self, index: int) -> None:
        """Gives an element one spare if that helps at all, and more for as long as each helps enough."""
        name = self._names[index]
        max_spares = self._table.elements[name].max_spares
        required_fall = _NEGLIGIBLE_FALL
        while self.plan[index] < max_spares and self._is_too_risky():
            plan = self.plan.copy()
            plan[index] += 1
            risks = self._table.risks(plan)
            if risks.sum() > self._risks.sum() * (1 - required_fall):
                return
            self.plan = plan
            self._risks = risks
            self.steps.append(SpareStep(name, float(risks.sum())))
            required_fall = self._least_fall
