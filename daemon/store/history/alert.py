"""The alert `history_damaged`, which follows a rebuild of the history from its beginning to its end."""

from ....core.records import Alert, Condition
from ....core.translation import Text, _, pgettext
from .rebuild import Rebuild

HISTORY_DAMAGED = "history_damaged"
SUBJECT = "journal"

_WHOLE = _("The history has been rebuilt, and lacks nothing.")
_ENDED = _("The rebuilding of the history has ended.")


def history_conditions(time_ns: int, rebuild: Rebuild | None, alert: Alert | None) -> list[Condition]:
    """What must be recorded to bring the open `alert` in line with the rebuild."""

    def condition(active: bool, text: Text) -> Condition:
        return Condition.saying(time_ns, HISTORY_DAMAGED, SUBJECT, active, text)

    if rebuild is None or rebuild.is_reported:
        return [condition(False, _ENDED)] if alert else []
    begun = [] if alert else [condition(True, _begun(rebuild))]
    if not rebuild.is_finished:
        return begun
    if not rebuild.incomplete:
        return [*begun, condition(False, _WHOLE)]
    if is_told(rebuild, alert):
        return [condition(False, _ENDED)]
    loss = _loss(rebuild)
    if alert and alert.message == loss.en:
        return []
    return [condition(False, _ENDED), condition(True, loss)]


def is_told(rebuild: Rebuild, alert: Alert | None) -> bool:
    """Whether nothing is left to say after `history_conditions`. A loss stays in sight until it is acknowledged."""
    if not (rebuild.is_finished and rebuild.incomplete):
        return rebuild.is_finished
    return alert is not None and alert.state == "acknowledged" and alert.message == _loss(rebuild).en


def _begun(rebuild: Rebuild) -> Text:
    if rebuild.cause is None:
        return _("history.sqlite was missing or empty, and is being rebuilt from the sessions.")
    return _(
        "history.sqlite was damaged ({cause}), and is being rebuilt from the sessions. Check the disk.",
        cause=rebuild.cause,
    )


def _loss(rebuild: Rebuild) -> Text:
    first = min(rebuild.incomplete)
    last = max(rebuild.incomplete)
    if first == last:
        sessions = pgettext("parts and alerts of", "session {number}", number=first)
    else:
        sessions = pgettext("parts and alerts of", "sessions {first} to {last}", first=first, last=last)
    return _(
        "The history has been rebuilt, but may lack parts and alerts of {sessions}, of which there is no intact copy. "
        "Reports on that time may be incomplete. Acknowledge this alert to close it.",
        sessions=sessions,
    )
