"""The open alerts. An alert is raised once, and cleared only when its cause has stayed away."""

import hashlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from ....core.records import Alert, Assessment, Command, Condition
from ....core.records.messages import message_fields
from ....core.translation import Text

GOOD_IN_A_ROW = 3


@dataclass
class OpenAlert:
    alert: Alert
    good_in_a_row: int = 0


@dataclass(frozen=True)
class Verdict:
    """What a measurement says about one kind of alert. Between `bad` and `good` lies a band that changes nothing."""

    kind: str
    bad: bool
    good: bool
    raising: Callable[[], Text]
    clearing: Callable[[], Text]


def alert_id(cell: str, kind: str, about: str, raised_ns: int) -> str:
    return hashlib.blake2b(f"{cell}/{kind}/{about}/{raised_ns}".encode(), digest_size=8).hexdigest()


def alert_of(cell: str, condition: Condition) -> Alert:
    time_ns, kind, subject = condition.time_ns, condition.kind, condition.subject
    identity = alert_id(cell, kind, subject, time_ns)
    return Alert(time_ns, identity, kind, "raised", subject=subject, **message_fields(condition.words))


class AlertRegistry:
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
        return f"{kind}/{about}" in self._open

    def find(self, kind: str, about: str) -> Alert | None:
        entry = self._open.get(f"{kind}/{about}")
        return entry.alert if entry else None

    def judge(self, verdict: Verdict, at: Assessment) -> Iterator[Alert]:
        if not self._handles(verdict.kind):
            return
        key = f"{verdict.kind}/{at.parameter}"
        if entry := self._open.get(key):
            entry.good_in_a_row = entry.good_in_a_row + 1 if verdict.good else 0
            if entry.good_in_a_row >= GOOD_IN_A_ROW:
                yield self._clear(key, at.time_ns, verdict.clearing(), at)
        elif verdict.bad:
            identity, words = alert_id(self._cell, verdict.kind, at.parameter, at.time_ns), verdict.raising()
            alert = Alert(at.time_ns, identity, verdict.kind, "raised", parameter=at.parameter, **message_fields(words))
            self._open[key] = OpenAlert(replace(alert, run=at.run, usage=at.usage, probability=at.probability))
            yield self._open[key].alert

    def take(self, condition: Condition) -> Iterator[Alert]:
        key = f"{condition.kind}/{condition.subject}"
        if condition.active and key not in self._open:
            self._open[key] = OpenAlert(alert_of(self._cell, condition))
            yield self._open[key].alert
        elif not condition.active and key in self._open:
            yield self._clear(key, condition.time_ns, condition.words)

    def acknowledge(self, command: Command) -> Iterator[Alert]:
        if entry := self._open.get(f"{command.kind}/{command.about}"):
            entry.alert = replace(entry.alert, time_ns=command.time_ns, state="acknowledged", comment=command.comment)
            yield entry.alert

    def clear(
        self, which: Callable[[Alert], bool], time_ns: int, words: Text, at: Assessment | None = None
    ) -> list[Alert]:
        keys = [key for key, entry in self._open.items() if which(entry.alert) and self._handles(entry.alert.kind)]
        return [self._clear(key, time_ns, words, at) for key in keys]

    def _clear(self, key: str, time_ns: int, words: Text, at: Assessment | None = None) -> Alert:
        alert = self._open.pop(key).alert
        cleared = replace(alert, time_ns=time_ns, state="cleared", **message_fields(words))
        return replace(cleared, run=at.run, usage=at.usage, probability=at.probability) if at else cleared
