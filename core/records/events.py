"""Inputs that say what an operator has told us, and what has become of the equipment and the daemon."""

from dataclasses import dataclass
from typing import Any, Literal

from ..translation import Text
from .messages import message_fields, recorded_text


@dataclass(frozen=True)
class DeviceStatus:
    time_ns: int
    device: str
    online: bool
    detail: str


@dataclass(frozen=True)
class Condition:
    """An equipment fault has begun or ended. The monitor turns it into an alert of the same kind."""

    time_ns: int
    kind: str
    subject: str
    active: bool
    message: str
    message_ru: str | None = None
    translations: dict[str, str] | None = None

    @classmethod
    def saying(cls, time_ns: int, kind: str, subject: str, active: bool, text: Text) -> "Condition":
        return cls(time_ns, kind, subject, active, **message_fields(text))

    @property
    def words(self) -> Text:
        return recorded_text(self.message, self.message_ru, self.translations)


@dataclass(frozen=True)
class Command:
    """What an operator has said `about` a parameter or some equipment. `kind` is that of an acknowledged alert."""

    time_ns: int
    action: Literal["acknowledge", "tool_change", "adjust"]
    about: str
    kind: str | None = None
    amount: float | None = None
    comment: str = ""
    by: str = ""


OutageKind = Literal["functional", "parametric", "maintenance"]


@dataclass(frozen=True)
class Report:
    """An entry in the failure log. With `downtime_h`, the outage is over and took that long."""

    time_ns: int
    action: Literal["failure", "maintenance", "repaired"]
    cause: str = ""
    kind: Literal["functional", "parametric"] = "functional"
    downtime_h: float | None = None
    comment: str = ""
    by: str = ""


@dataclass(frozen=True)
class EarlierOutages:
    """An imported failure log: for each outage the working hours before it, its downtime, its cause and its kind."""

    time_ns: int
    digest: str
    worked_h: float
    outages: tuple[tuple[float, float | None, str, OutageKind], ...]


@dataclass(frozen=True)
class EarlierParts:
    """An imported table of measurements, the oldest first. `run` and `usage` name columns in place of the config's."""

    time_ns: int
    digest: str
    columns: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]
    run: str | None = None
    usage: str | None = None


@dataclass(frozen=True)
class StandEvent:
    """What the stand was told or has done (docs/stand.md). A motion ends in `done`, `stop` or `fault`, then `rest`.

    `noted` says that what is known of the stand has changed while it was at rest.
    """

    time_ns: int
    event: Literal["jog", "home", "run", "unload", "step", "done", "stop", "fault", "rest", "reset", "noted"]
    detail: dict[str, Any]


@dataclass(frozen=True)
class ClockStep:
    time_ns: int
    step_ns: int


@dataclass(frozen=True)
class Started:
    time_ns: int


@dataclass(frozen=True)
class Stopped:
    time_ns: int


_Told = Command | Report | EarlierOutages | EarlierParts
Event = _Told | DeviceStatus | Condition | StandEvent | ClockStep | Started | Stopped
