"""What the stand can be asked, on the control socket or over MQTT (docs/stand.md)."""

from typing import Any, Literal

from ...core.settings import Number, Positive, Settings, Whole
from ...drivers.tmcl.settings import AxisName
from .programs import Program


class StandRequest(Settings):
    """A command to the stand, with the arguments that it needs."""

    action: Literal["stand"]
    command: Literal["status", "trials", "jog", "home", "stop", "reset", "run", "unload"]
    axis: AxisName | None = None
    """The axis to jog or to home. Without it, a jog moves the slide, and every axis is homed."""
    by_mm: Number | None = None
    """The distance of a jog."""
    to_mm: Number | None = None
    """The position that a jog goes to, in place of a distance."""
    speed_mm_s: Positive | None = None
    """The speed of a jog."""
    program: Program | None = None
    """The program to run."""
    trial: dict[str, Any] | None = None
    """What the run is a trial of. It is recorded with the run, and means nothing to the stand."""
    stops: Whole | None = None
    """The count from an earlier status. A motion is refused if the stand has been told to stop since then."""
    by: str = ""
    """Who asks, for the record."""

    @property
    def is_harmless(self) -> bool:
        """Whether it cannot start a motion or clear a fault, and so is always taken over the network."""
        return self.command in ("status", "trials", "stop")
