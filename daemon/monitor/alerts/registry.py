"""The open alerts. An alert is raised once, and cleared only when its cause has stayed away."""

import hashlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from ....core.records import Alert, Assessment, Command, Condition
from ....core.records.messages import message_fields
from ....core.translation import Text

GOOD_IN_A_ROW = 3
"""A parameter's alert clears after so many good measurements, so that one on the edge does not come and go."""


@dataclass
class OpenAlert:
    """An alert in its latest state, and how near it is to being cleared."""

    alert: Alert
    good_in_a_row: int = 0


@dataclass(frozen=True)
class Verdict:
    """What a measurement says about one kind of alert. Between `bad` and `good` lies a band that changes nothing."""

    kind: str
    bad: bool
    good: bool
    raising: Callable[[], Text]
    """Makes the message with which the alert is raised. It is called only then."""
    clearing: Callable[[], Text]


def alert_id(cell: str, kind: str, about: str, raised_ns: int) -> str:
    """The id is derived and not drawn, so that a replay gives the same."""
    return hashlib.blake2b(f"{cell}/{kind}/{about}/{raised_ns}".encode(), digest_size=8).hexdigest()


def alert_of(cell: str, condition: Condition) -> Alert:
    """The alert that a fault of the equipment raises."""
    identity = alert_id(cell, condition.kind, condition.subject, condition.time_ns)
    messages = message_fields(condition.words)
    return Alert(condition.time_ns, identity, condition.kind, "raised", subject=condition.subject, **messages)


class AlertRegistry:
    """Raises, acknowledges and clears alerts. At most one of each kind is open about one parameter or subject."""

    def __init__(
        self, cell: str, open_alerts: dict[str, OpenAlert], handles: Callable[[str], bool] = lambda kind: True
    ) -> None:
        self._cell = cell
        self._open = open_alerts
        self._handles = handles

    def restricted_to(self, handles: Callable[[str], bool]) -> "AlertRegistry":
        """The same open alerts, of which only the kinds that it `handles` can be judged or cleared."""
        return AlertRegistry(self._cell, self._open, handles)

    def is_open(self, kind: str, about: str) -> bool:
        return _key(kind, about) in self._open

    def find(self, kind: str, about: str) -> Alert | None:
        entry = self._open.get(_key(kind, about))
        return entry.alert if entry else None

    def judge(self, verdict: Verdict, at: Assessment) -> Iterator[Alert]:
        """Acts on a verdict about a parameter."""
        if not self._handles(verdict.kind):
            return
        key = _key(verdict.kind, at.parameter)
        entry = self._open.get(key)
        if entry:
            entry.good_in_a_row = entry.good_in_a_row + 1 if verdict.good else 0
            if entry.good_in_a_row >= GOOD_IN_A_ROW:
                yield self._clear(key, at.time_ns, verdict.clearing(), at)
        elif verdict.bad:
            identity = alert_id(self._cell, verdict.kind, at.parameter, at.time_ns)
            messages = message_fields(verdict.raising())
            alert = _caused_by(
                at, Alert(at.time_ns, identity, verdict.kind, "raised", parameter=at.parameter, **messages)
            )
            self._open[key] = OpenAlert(alert)
            yield alert

    def take(self, condition: Condition) -> Iterator[Alert]:
        """Acts on the beginning or the end of a fault of the equipment."""
        key = _key(condition.kind, condition.subject)
        if condition.active and key not in self._open:
            alert = alert_of(self._cell, condition)
            self._open[key] = OpenAlert(alert)
            yield alert
        elif not condition.active and key in self._open:
            yield self._clear(key, condition.time_ns, condition.words)

    def acknowledge(self, command: Command) -> Iterator[Alert]:
        entry = self._open.get(_key(command.kind or "", command.about))
        if entry:
            entry.alert = replace(entry.alert, time_ns=command.time_ns, state="acknowledged", comment=command.comment)
            yield entry.alert

    def clear(
        self, which: Callable[[Alert], bool], time_ns: int, text: Text, at: Assessment | None = None
    ) -> list[Alert]:
        """Clears some alerts at once. `at` is the measurement that has caused it, if any."""
        keys = [key for key, entry in self._open.items() if which(entry.alert) and self._handles(entry.alert.kind)]
        return [self._clear(key, time_ns, text, at) for key in keys]

    def _clear(self, key: str, time_ns: int, text: Text, at: Assessment | None = None) -> Alert:
        cleared = replace(self._open.pop(key).alert, time_ns=time_ns, state="cleared", **message_fields(text))
        return _caused_by(at, cleared) if at else cleared


def _key(kind: str, about: str) -> str:
    return f"{kind}/{about}"


def _caused_by(at: Assessment, alert: Alert) -> Alert:
    return replace(alert, run=at.run, usage=at.usage, probability=at.probability)
