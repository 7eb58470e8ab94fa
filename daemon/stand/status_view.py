"""The stand's status as JSON, as commands, the page and MQTT get it (docs/stand.md)."""

import math
from typing import Any

from ...core.translation import Text
from ...drivers.tmcl.axis import LOWER_SWITCH, UPPER_SWITCH, Axis
from ...drivers.tmcl.driver import TmclDriver
from ..config.stand import StandSettings
from ..status.cell import Status
from .motion import Motion
from .sensors import Sensors
from .states import State
from .supervision import LoadSupervisor

_SWITCH_NAMES = {0: None, LOWER_SWITCH: "lower", UPPER_SWITCH: "upper", LOWER_SWITCH | UPPER_SWITCH: "both"}


class StatusView:
    """Describes the stand. It only reads, and changes nothing."""

    def __init__(
        self, driver: TmclDriver, sensors: Sensors, supervisor: LoadSupervisor, settings: StandSettings, cell: Status
    ) -> None:
        self._driver = driver
        self._sensors = sensors
        self._supervisor = supervisor
        self._settings = settings
        self._cell = cell

    def status(
        self, state: State, motion: Motion | None, fault: Text | None, problem: Text | None, stops: int
    ) -> dict[str, Any]:
        """The whole status. `motion` is the present or the last one, and `problem` is why nothing may move."""
        message = fault or problem
        return {
            "state": self._summary(state, fault),
            "phase": state.value,
            "fault": fault.en if fault else None,
            "problem": problem.en if problem else None,
            "messages": message.in_every_language() if message else None,
            "load": self._load(),
            "remote_start": self._settings.remote_start,
            "stops": stops,
            "axes": {name: _describe_axis(axis) for name, axis in self._driver.axes.items()},
            "sensors": self._sensor_values(),
            "result": self._result(motion),
            "motion": _describe_motion(motion, state) if motion else None,
        }

    def trials(self) -> dict[str, Any]:
        """The results of the latest trials."""
        return {"trials": [self._cell.view(trial) for trial in self._cell.trials]}

    def _summary(self, state: State, fault: Text | None) -> str:
        if fault:
            return "fault"
        if state.is_in_motion:
            return "moving"
        return "idle" if self._driver.axes else "offline"

    def _load(self) -> dict[str, Any] | None:
        if not self._driver.settings.press:
            return None
        warning = self._supervisor.warning
        return {
            "state": self._supervisor.load.value,
            "load_n": self._sensors.load_since(),
            "held_n": self._supervisor.held_n,
            "messages": warning.in_every_language() if warning else None,
        }

    def _sensor_values(self) -> dict[str, float | None]:
        values = {}
        for name, reading in self._sensors.latest.items():
            values[name] = reading.value if math.isfinite(reading.value) else None
        return values

    def _result(self, motion: Motion | None) -> dict[str, Any] | None:
        """The result of the motion's trial, once there is one."""
        if motion and motion.result_recorded.is_set():
            return self._cell.view(self._cell.trials[-1])
        return None


def _describe_axis(axis: Axis) -> dict[str, Any]:
    return {
        "position_mm": axis.position_mm,
        "speed_mm_s": axis.speed_mm_s,
        "encoder_mm": axis.encoder_mm,
        "switch": _SWITCH_NAMES[axis.counts.switches],
    }


def _describe_motion(motion: Motion, state: State) -> dict[str, Any]:
    """A motion has no outcome until the stand is at rest again, since a late fault may still change it."""
    described = {
        "number": motion.number,
        "command": motion.command,
        "outcome": None if state.is_in_motion else motion.outcome,
    }
    if motion.plan.progress:
        described |= vars(motion.plan.progress)
    return described
