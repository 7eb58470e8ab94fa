"""What a server will never get from the journal, and the words of the alert `data_dropped`."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from ...core.records import Alert, Condition
from ...core.translation import Rendered, Text, _, joined, languages

DATA_DROPPED = "data_dropped"
LOSS_ACKNOWLEDGED = _("The loss has been acknowledged.")

_FIX_THE_SERVER = _("Mend the server.")
_ACKNOWLEDGE = _("Acknowledge this alert to close it.")
_REPLACED = _("More has been lost, and a new alert tells of it all.")

_MOST_EARLIER_LETTERS = 700
"""So much of an open alert is repeated in the one that replaces it. The history has the rest."""


@dataclass(frozen=True)
class Loss:
    """Sessions that cannot be read in full. Those that are `pruned` were deleted to stay under the disk cap."""

    cause: Literal["pruned", "deleted", "unreadable", "damaged"]
    sessions: range
    after_seq: int = 0
    """In a damaged session, the last record before the damage that is known to be intact."""

    def words(self, server: Text) -> Text:
        """What has been lost. `server` is the title of the server that has not had it."""
        first = self.sessions[0]
        last = self.sessions[-1]
        if self.cause == "damaged":
            return _(
                "Session {session} is damaged: of its records after number {record}, "
                "some were lost before {server} had them.",
                session=first,
                record=self.after_seq,
                server=server,
            )
        if self.cause == "unreadable":
            return _(
                "Session {session} cannot be read, and {server} had not had all of it.", session=first, server=server
            )
        if first == last:
            return _("Session {session} was deleted before {server} had all of it.", session=first, server=server)
        return _(
            "Sessions {first} to {last} were deleted before {server} had all of them.",
            first=first,
            last=last,
            server=server,
        )


def pruning_words(session: int) -> Text:
    deleted = _(
        "Session {session} was deleted to make room before InfluxDB had it, and later ones may follow.", session=session
    )
    return joined(" ", [deleted, _FIX_THE_SERVER])


def overflow_words(records: int) -> Text:
    return _(
        "Parts or events came faster than the journal could take them, and {count} were not recorded.", count=records
    )


def is_only_about_pruning(alert: Alert) -> bool:
    """Such an alert ends when the server has caught up. Any other stays open until it is acknowledged."""
    return alert.message.endswith(_FIX_THE_SERVER.en)


def find_alert(records: Iterable[object], kind: str, server: str) -> Alert | None:
    alerts = (record for record in records if isinstance(record, Alert))
    return next((alert for alert in alerts if alert.kind == kind and alert.subject == server), None)


def lasting_loss(time_ns: int, server: str, words: Text, open_alert: Alert | None) -> list[Condition]:
    """The conditions that raise an alert which must be acknowledged.

    An open alert would swallow them, so it is cleared first. Unless it was acknowledged, the new one repeats it.
    """
    earlier = _shortened(open_alert.words) if open_alert and open_alert.state != "acknowledged" else ""
    return [
        Condition.saying(time_ns, DATA_DROPPED, server, False, _REPLACED),
        Condition.saying(time_ns, DATA_DROPPED, server, True, joined(" ", [words, earlier, _ACKNOWLEDGE])),
    ]


def _shortened(earlier: Text) -> Text:
    """An earlier alert's text without its last sentence, which the new one has too, and cut to whole sentences."""
    by_language = {}
    for language in languages():
        text = earlier.render(language).removesuffix(_ACKNOWLEDGE.render(language)).strip()
        if len(text) > _MOST_EARLIER_LETTERS:
            text = text[:_MOST_EARLIER_LETTERS].rpartition(". ")[0] + ". …"
        by_language[language] = text
    return Rendered(by_language)
