"""What InfluxDB rejects at present, the words of the alert `data_rejected`, and the file of rejected lines."""

import contextlib
import logging
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from ....core.translation import Text, Words
from ...config.model import Config
from .http import Reply
from .sorting import Column, Outcome, Rejected

DATA_REJECTED = "data_rejected"
REJECTED_FILE = "rejected.lp"
ACCEPTED_AGAIN = Words("InfluxDB no longer rejects anything.", "Данные больше не отклоняются сервером InfluxDB.")

_MOST_NAMED = 5
_MOST_FILE_BYTES = 10_000_000
_DORMANT_AFTER_S = 3600  # longer than most cells wait for their next part
_SUFFIXES = "_flag", "_min", "_mean", "_max", "_rms"

log = logging.getLogger(__name__)


@dataclass
class _Rejection:
    reply: Reply
    """The first verdict. Later ones differ in their counts, which must not change the alert."""
    first_s: float
    last_s: float
    is_lasting: bool
    is_accepted_again: bool = False


class Rejections:
    """A rejection lasts if a field has another type, if it takes a second line, or if it stands for `lasting_s`.

    It ends when the same field is accepted again; but for a type, only after `lasting_s` without another.
    `saved` is what `save` gave before a restart.
    """

    def __init__(self, saved: Mapping[str, str], config: Config, lasting_s: float) -> None:
        self._lasting_s = lasting_s
        self._current: dict[Column, _Rejection] = {}
        now_s = time.monotonic()
        for name, verdict in saved.items():
            column = Column(*name.split(".", 1))
            status, _, text = verdict.partition(" ")
            if _is_in_config(column, config):
                self._current[column] = _Rejection(Reply(int(status), text), now_s, now_s, is_lasting=True)

    def __bool__(self) -> bool:
        return bool(self._current)

    @property
    def columns(self) -> list[Column]:
        return list(self._current)

    @property
    def conflicts(self) -> list[Column]:
        """The fields that have another type. Those that have waited longest for a request of their own come first."""
        return [column for column, rejection in self._current.items() if rejection.reply.is_conflict]

    def save(self) -> dict[str, str]:
        return {str(column): f"{each.reply.status} {each.reply.text}" for column, each in self._current.items()}

    def take(self, outcome: Outcome) -> None:
        now_s = time.monotonic()
        for column in outcome.tried & self._current.keys():
            self._current[column].is_accepted_again = True
        for lines, reply, columns in outcome.rejected:
            for column in columns:
                self._note(column, reply, lines.count(b"\n"), now_s)
            if len(columns) == 1:  # it has had a request of its own, and goes to the back of the queue
                self._current[columns[0]] = self._current.pop(columns[0])

    def review(self, is_acknowledged: bool) -> None:
        """Forgets what has ended. A field that is never sent again cannot be accepted, but it can be acknowledged."""
        now_s = time.monotonic()
        for column, rejection in list(self._current.items()):
            quiet_s = now_s - rejection.last_s
            has_ended = rejection.is_accepted_again and (rejection.reply.is_conflict or quiet_s >= self._lasting_s)
            if has_ended or (is_acknowledged and quiet_s >= _DORMANT_AFTER_S):
                del self._current[column]
            elif not rejection.is_accepted_again and now_s - rejection.first_s >= self._lasting_s:
                rejection.is_lasting = True

    def words(self) -> Text | None:
        """The alert, if any rejection is a lasting one."""
        lasting = sorted(column for column, rejection in self._current.items() if rejection.is_lasting)
        if not lasting:
            return None
        names = ", ".join(map(str, lasting[:_MOST_NAMED]))
        more = len(lasting) - _MOST_NAMED
        named = Words(f"{names} and {more} more", f"{names} и ещё {more}") if more > 0 else Words(names, names)
        reply = self._current[lasting[0]].reply
        advice = _advice(reply)
        return Words(
            f"InfluxDB rejects {named.en}: {reply.text or reply.status}. {advice.en} "
            f"The rejected lines are in {REJECTED_FILE}, and everything else is sent.",
            f"Сервер InfluxDB отклоняет {named.ru}. {advice.ru} "
            f"Отклонённые строки сохранены в {REJECTED_FILE}, остальное передаётся.",
        )

    def _note(self, column: Column, reply: Reply, line_count: int, now_s: float) -> None:
        if rejection := self._current.get(column):
            rejection.last_s = now_s
            rejection.is_lasting = True
            rejection.is_accepted_again = False
            if reply.is_conflict != rejection.reply.is_conflict:
                rejection.reply = reply
            return
        if len(self._current) < _MOST_NAMED:
            log.warning("[influx] rejects %s, which goes to %s: %s", column, REJECTED_FILE, reply.text or reply.status)
        self._current[column] = _Rejection(reply, now_s, now_s, is_lasting=reply.is_conflict or line_count > 1)


def set_aside(data_dir: Path, rejected: Iterable[Rejected]) -> None:
    """Appends the lines to the file, each piece after its reason."""
    path = data_dir / REJECTED_FILE
    with contextlib.suppress(OSError):  # the session has them too
        if path.exists() and path.stat().st_size > _MOST_FILE_BYTES:
            path.replace(path.with_suffix(".old.lp"))
        with path.open("ab") as file:
            for lines, reply, _ in rejected:
                file.write(f"# {reply.status} {reply.text}\n".encode() + lines)


def _advice(reply: Reply) -> Text:
    if reply.is_conflict:
        return Words(
            "The database has that field with another type: rename the parameter or channel, or use another bucket.",
            "В базе у этого поля другой тип: переименуйте параметр или канал либо укажите другую базу.",
        )
    if reply.is_about_age:
        return Words(
            "Check the clocks, and for how long the bucket keeps data.",
            "Время этих данных вне срока хранения: проверьте часы и срок хранения в базе.",
        )
    return Words("See the server's log.", "Причину ищите в журнале сервера.")


def _is_in_config(column: Column, config: Config) -> bool:
    """False for the field of a parameter or a channel that has been renamed or removed."""
    names = {"parts": config.parameters, "windows": config.parameters, "samples": config.channels}
    if not column.key or column.measurement not in names:
        return True
    key = column.key.replace("\\", "")
    return any(key.removesuffix(suffix) in names[column.measurement] for suffix in ("", *_SUFFIXES))
