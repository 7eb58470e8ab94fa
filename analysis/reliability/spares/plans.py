"""Which spares bring the risk down to what is allowed: the paper's steps, and the cheapest plan."""

from collections.abc import Mapping
from dataclasses import dataclass

from ..risk import Element, RiskTable, SystemRisk
from .search import Search

_NO_FALL = 1e-6


@dataclass(frozen=True)
class SpareStep:
    """One more spare for `element`, and the system's risk after it."""

    element: str
    risk: float


@dataclass(frozen=True)
class SparesPlans:
    """`best` is None if no plan was found to meet the allowed risk.

    If `proven`, no plan is cheaper, or none exists. Otherwise the search was cut short, and all that is certain is
    that no plan costs less than `cost_bound`.
    """

    present: SystemRisk
    steps: list[SpareStep]
    stepwise: SystemRisk
    best: SystemRisk | None
    proven: bool
    cost_bound: float | None


def plan_spares(
    elements: Mapping[str, Element], time: float, allowed_risk: float, *, least_fall: float = 0.1, width: int = 4000
) -> SparesPlans:
    """The plan step by step, and the cheapest one; of equally cheap plans, that with the lowest risk.

    The steps stay with an element while a spare lowers the risk by the share `least_fall`. The search for the cheapest
    keeps at most `width` partial plans at a time.
    """
    if not allowed_risk >= 0 or width < 1:
        raise ValueError("the allowed risk must be 0 or more, and the width 1 or more")
    table = RiskTable(elements, time)
    fitted = [each.spares for each in elements.values()]
    steps, stepwise = _step_by_step(table, fitted, allowed_risk, least_fall)
    search = Search(table, allowed_risk)
    for spares in (fitted, stepwise):
        search.offer(spares)
    proven, bound = search.run(width)
    return SparesPlans(table.judge(fitted), steps, table.judge(stepwise), search.best, proven, bound)


def _step_by_step(
    table: RiskTable, spares: list[int], allowed: float, least_fall: float
) -> tuple[list[SpareStep], list[int]]:
    """Takes the elements in turn, the riskiest first, and goes round again for as long as a round helps."""
    names, limits = list(table.elements), [each.max_spares for each in table.elements.values()]
    steps: list[SpareStep] = []
    risks, waiting, round_began = table.risks(spares), list(range(len(names))), 0
    while waiting and risks.sum() > allowed:
        waiting.remove(at := max(waiting, key=risks.__getitem__))
        fall = _NO_FALL
        while spares[at] < limits[at] and risks.sum() > allowed:
            more = [count + (place == at) for place, count in enumerate(spares)]
            if (lowered := table.risks(more)).sum() > risks.sum() * (1 - fall):
                break
            spares, risks, fall = more, lowered, max(least_fall, _NO_FALL)
            steps.append(SpareStep(names[at], float(risks.sum())))
        if not waiting and len(steps) > round_began:
            waiting, round_began = list(range(len(names))), len(steps)
    return steps, spares
