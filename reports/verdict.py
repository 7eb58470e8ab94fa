"""Fit for service, or needs maintenance: the worst of the findings, each with its reason."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

from ..analysis import Tolerance


class State(Enum):
    """The worst comes first. A caution does not change the verdict, and cannot give one by itself."""

    BAD = "needs_maintenance", "✕", "bad"
    UNKNOWN = "not_enough_data", "?", "unknown"
    CAUTION = "fit_for_service", "!", "warning"
    GOOD = "fit_for_service", "✓", "good"

    def __init__(self, key: str, mark: str, style: str) -> None:
        self.key, self.mark, self.style = key, mark, style

    @property
    def words(self) -> str:
        return self.key.replace("_", " ").capitalize() + ", with cautions" * (self is State.CAUTION)


class Finding(NamedTuple):
    state: State
    reason: str
    parameter: str | None = None


@dataclass(frozen=True)
class Verdict:
    findings: Sequence[Finding]

    @property
    def state(self) -> State:
        found = {each.state for each in self.findings}
        return next(each for each in State if each in found or (each is State.UNKNOWN and State.GOOD not in found))

    @property
    def heading(self) -> str:
        return f"{self.state.mark} {self.state.words}"

    @property
    def reasons(self) -> list[str]:
        return list(dict.fromkeys(each.reason for state in State for each in self.findings if each.state is state))

    def about(self, parameter: str) -> "Verdict":
        return Verdict([each for each in self.findings if each.parameter == parameter])


def chance(probability: float | None) -> str:
    """Rounded down, so that it neither reads as certain nor seems to meet a p_min that it misses."""
    return "–" if probability is None else f"{min(math.floor(probability * 1e4 + 1e-9), 9999) / 1e4:.4f}"


def against(probability: float, p_min: float) -> str:
    return f"{chance(probability)}, {'which meets' if probability >= p_min else 'under'} the required {p_min:g}"


def margin(tolerance: Tolerance, lowest: float, highest: float) -> str:
    found = tolerance.reliability_margin(lowest, highest)
    return "–" if found is None else f"{math.floor(found * 100 + 1e-9) / 100:.2f}"


def limits(tolerance: Tolerance) -> str:
    if math.isfinite(tolerance.upper - tolerance.lower):
        return f"{tolerance.lower:.8g} to {tolerance.upper:.8g}"
    return f"≤ {tolerance.upper:.8g}" if math.isfinite(tolerance.upper) else f"≥ {tolerance.lower:.8g}"
