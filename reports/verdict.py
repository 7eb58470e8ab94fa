"""The verdict of a report: fit for service, or needs maintenance. It is the worst of the findings."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum

from ..core.translation import Text, _, joined, pgettext
from .formatting import rounded_probability


class State(Enum):
    """How serious a finding is. The worst comes first."""

    BAD = "needs_maintenance", "✕", "bad"
    UNKNOWN = "not_enough_data", "?", "unknown"
    CAUTION = "fit_for_service", "!", "warning"
    GOOD = "fit_for_service", "✓", "good"

    def __init__(self, key: str, mark: str, css_class: str) -> None:
        self.key = key  # the verdict in JSON, which a caution does not change
        self.mark = mark
        self.css_class = css_class

    @property
    def title(self) -> Text:
        return _TITLES[self]


_TITLES = {
    State.BAD: pgettext("verdict", "Needs maintenance"),
    State.UNKNOWN: pgettext("verdict", "Not enough data"),
    State.CAUTION: pgettext("verdict", "Fit for service, with cautions"),
    State.GOOD: pgettext("verdict", "Fit for service"),
}


@dataclass(frozen=True)
class Finding:
    """One fact that counts towards the verdict."""

    state: State
    reason: Text

    parameter: str | None = None
    """The parameter that it is about, or None if it is about the whole cell or study."""


@dataclass(frozen=True)
class Verdict:
    """The findings of a report, and what follows from them."""

    findings: Sequence[Finding]

    @property
    def state(self) -> State:
        """The state of the worst finding. Cautions alone are not enough to say that anything is fit."""
        states = {finding.state for finding in self.findings}
        if State.BAD in states:
            return State.BAD
        if State.UNKNOWN in states or State.GOOD not in states:
            return State.UNKNOWN
        if State.CAUTION in states:
            return State.CAUTION
        return State.GOOD

    @property
    def heading(self) -> Text:
        return joined(" ", [self.state.mark, self.state.title])

    @property
    def reasons(self) -> list[Text]:
        """Each distinct reason, the worst first."""
        by_english: dict[str, Text] = {}
        for state in State:
            for finding in self.findings:
                if finding.state is state:
                    by_english.setdefault(finding.reason.en, finding.reason)
        return list(by_english.values())

    def about(self, parameter: str) -> "Verdict":
        """Gives the verdict on one parameter alone."""
        return Verdict([finding for finding in self.findings if finding.parameter == parameter])


def against_p_min(probability: float, p_min: float) -> Text:
    """States a probability and whether it is high enough, as the end of a sentence."""
    rounded = rounded_probability(probability)
    if probability >= p_min:
        return _("{probability}, which meets the required {p_min:g}", probability=rounded, p_min=p_min)
    return _("{probability}, under the required {p_min:g}", probability=rounded, p_min=p_min)
