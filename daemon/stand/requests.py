"""What the stand can be asked, on the control socket or over MQTT (docs/stand.md)."""

from typing import Any, Literal

from ...core.settings import Number, Positive, Settings, Whole
from ...drivers.tmcl.settings import AxisName
from .programs import Program


class StandRequest(Settings):
    """With `stops`, from a status, a motion is refused if the stand has been told to stop since then."""

    action: Literal["stand"]
    command: Literal["status", "trials", "jog", "home", "stop", "reset", "run", "unload"]
    axis: AxisName | None = None
    by_mm: Number | None = None
    to_mm: Number | None = None
    speed_mm_s: Positive | None = None
    program: Program | None = None
    trial: dict[str, Any] | None = None
    stops: Whole | None = None
    by: str = ""

    @property
    def is_harmless(self) -> bool:
        return self.command in ("status", "trials", "stop")
