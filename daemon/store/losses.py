"""What a server will never get from the journal, and the words of the alert `data_dropped`."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from ...core.records import Alert, Condition
from ...core.translation import Text, Words

DATA_DROPPED = "data_dropped"
LOSS_ACKNOWLEDGED = Words("The loss has been acknowledged.", "Оповещение о потере данных принято.")

_MEND = Words("Mend the server.", "Восстановите работу сервера.")
_ACKNOWLEDGE = Words("Acknowledge this alert to close it.", "Примите это оповещение, чтобы закрыть его.")
_REPLACED = Words(
    "More has been lost, and a new alert tells of it all.",
    "Потеряны и другие данные; обо всём сообщает новое оповещение.",
)
_MOST_EARLIER_LETTERS = 700  # of an open alert, repeated in the one that replaces it; the history has the rest


@dataclass(frozen=True)
class Loss:
    """Sessions that cannot be read in full. Those that are `pruned` were deleted to stay under the disk cap."""

    cause: Literal["pruned", "deleted", "unreadable", "damaged"]
    sessions: range
    after_seq: int = 0
    """In a damaged session, the last record before the damage that is known to be intact."""

    def words(self, server: Text) -> Text:
        """`server` has the Russian in the form that follows "до передачи"."""
        first = self.sessions[0]
        last = self.sessions[-1]
        if self.cause == "damaged":
            return Words(
                f"Session {first} is damaged: of its records after number {self.after_seq}, "
                f"some were lost before {server} had them.",
                f"Сеанс {first} повреждён: часть записей после № {self.after_seq} утрачена до передачи {server.ru}.",
            )
        if self.cause == "unreadable":
            return Words(
                f"Session {first} cannot be read, and {server} had not had all of it.",
                f"Сеанс {first} перестал читаться до передачи {server.ru}.",
            )
        if first == last:
            return Words(
                f"Session {first} was deleted before {server} had all of it.",
                f"Сеанс {first} удалён до передачи {server.ru}.",
            )
        return Words(
            f"Sessions {first} to {last} were deleted before {server} had all of them.",
            f"Сеансы с {first} по {last} удалены до передачи {server.ru}.",
        )


def pruning_words(session: int) -> Text:
    return Words(
        f"Session {session} was deleted to make room before InfluxDB had it, and later ones may follow. {_MEND.en}",
        f"Сеанс {session} удалён из-за нехватки места до передачи в InfluxDB; за ним могут последовать другие. "
        f"{_MEND.ru}",
    )


def overflow_words(records: int) -> Text:
    return Words(
        f"Parts or events came faster than the journal could take them, and {records} were not recorded.",
        f"Детали или события поступали быстрее, чем шла запись в журнал; не записано: {records}.",
    )


def is_only_about_pruning(alert: Alert) -> bool:
    """Such an alert ends when the server has caught up. Any other stays open until it is acknowledged."""
    return alert.message.endswith(_MEND.en)


def find_alert(records: Iterable[object], kind: str, server: str) -> Alert | None:
    alerts = (record for record in records if isinstance(record, Alert))
    return next((alert for alert in alerts if alert.kind == kind and alert.subject == server), None)


def lasting_loss(time_ns: int, server: str, words: Text, open_alert: Alert | None) -> list[Condition]:
    """The conditions that raise an alert which must be acknowledged.

    An open alert would swallow them, so it is cleared first. Unless it was acknowledged, the new one repeats it.
    """
    earlier = open_alert.words if open_alert and open_alert.state != "acknowledged" else ("", "")
    texts = []
    for new, old, ending in zip(words, earlier, _ACKNOWLEDGE, strict=True):
        repeated = old.removesuffix(ending).strip()
        if len(repeated) > _MOST_EARLIER_LETTERS:
            repeated = repeated[:_MOST_EARLIER_LETTERS].rpartition(". ")[0] + ". …"
        texts.append(" ".join(filter(None, [new, repeated, ending])))
    return [
        Condition(time_ns, DATA_DROPPED, server, False, *_REPLACED),
        Condition(time_ns, DATA_DROPPED, server, True, *texts),
    ]
