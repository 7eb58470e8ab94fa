"""Simulated devices, each with the table of a config that reads it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...protocols.box.messages import Kind
from ...protocols.signals import Recording
from ...simulators import stand as rig
from ...simulators.box import SimulatedBox
from ...simulators.friction import Pair, PairBox, RunningPair
from ...simulators.lathe import LOWER_MM, UPPER_MM, Gauge, LateGauge, Lathe
from ...simulators.mtconnect import TURNING_TOOL
from ...simulators.port import Device
from ...simulators.signals import Playback, scale_for
from ...simulators.stylus import SimulatedStylus


@dataclass(frozen=True)
class Simulated:
    device: Device
    settings: dict[str, Any]

    def at(self, link: Path) -> dict[str, Any]:
        return {"driver": self.settings["driver"], "port": str(link.absolute()), **self.settings}


@dataclass(frozen=True)
class CoupledStand:
    """`stand` is the config's `[stand]`."""

    controller: Simulated
    box: Simulated
    pair: RunningPair
    stand: dict[str, Any]


def simulated_stand(
    pair: Pair | None = None, seed: int = 0, serial_number: str | None = None, speed: float = 1, **options: Any
) -> CoupledStand:
    """`serial_number` and `speed` are the box's, and `options` are those of `SimulatedStand`."""
    controller = rig.SimulatedStand(**options)
    running = RunningPair(controller, pair, seed)
    box = PairBox(running, serial_number, speed)
    channels = {each.name: {"rate_hz": each.rate_hz, "scale": each.scale, "unit": each.unit} for each in box.inputs}
    sensors = {name: name for name in ("load", "friction", "approach", "temperature")}
    limits = {"max_load_n": 500, "max_friction_n": 200, "max_temperature_c": 150, "stiffness_n_mm": rig.SPRING_N_MM}
    return CoupledStand(stand_controller(controller), _box(box, channels), running, sensors | limits)


def stand_controller(controller: rig.SimulatedStand, with_press: bool = True) -> Simulated:
    def axis(motor: int, speed_mm_s: float, acceleration_mm_s2: float, **mechanics: Any) -> dict[str, Any]:
        drive = {"module": controller.address, "motor": motor, "steps_per_rev": rig.STEPS_PER_REV}
        limits = {"max_speed_mm_s": speed_mm_s, "acceleration_mm_s2": acceleration_mm_s2}
        return drive | mechanics | limits | {"home_mode": rig.HOME_AT_START, "home_speed_mm_s": speed_mm_s / 2}

    settings: dict[str, Any] = {"driver": "tmcl", "model": controller.model}
    if controller.turning:
        radius_mm = rig.SLIDE_LEAD_MM * rig.TURNING_GEAR / math.tau
        settings["slide"] = axis(0, 200, 2000, gear_ratio=rig.TURNING_GEAR, radius_mm=radius_mm)
    else:
        settings["slide"] = axis(0, 200, 2000, lead_mm=rig.SLIDE_LEAD_MM, travel_mm=[-200, 200])
    if with_press and len(controller.motors) > 1:
        settings["press"] = axis(1, 4, 100, gear_ratio=rig.PRESS_GEAR, lead_mm=rig.PRESS_LEAD_MM, travel_mm=[-1, 4])
    return Simulated(controller, settings)


def lathe_gauge(lathe: Lathe) -> Simulated:
    gauge = Gauge(lathe)
    return Simulated(gauge, {"driver": "lines", "columns": gauge.columns})


def late_gauge(lathe: Lathe, behind: int) -> tuple[Simulated, dict[str, Any]]:
    """With the parameters that join its measurements to the parts of the lathe's agent."""
    limits = {"lower": LOWER_MM, "upper": UPPER_MM, "unit": "mm"}
    diameter = {**limits, "tool": TURNING_TOOL, "join_on": "number", "factors": ["feed"]}
    settings = {"driver": "lines", "columns": list(LateGauge.columns)}
    return Simulated(LateGauge(lathe, behind), settings), {"diameter": diameter}


def lathe_box(lathe: Lathe, model: int, serial_number: str | None = None, speed: float = 1) -> Simulated:
    sensors = lathe.sensors()
    channels = {
        name: {"rate_hz": rate_hz, "scale": sensor.scale, "unit": unit}
        for name, (sensor, unit, rate_hz) in sensors.items()
    }
    signals, stylus = (
        [sensor for sensor, _, _ in sensors.values()],
        SimulatedStylus(lathe.surface) if model == 2 else None,
    )
    return _box(SimulatedBox(model, signals, serial_number, speed=speed, stylus=stylus), channels)


def playing_box(
    recording: Recording, model: int, serial_number: str | None = None, speed: float = 1, loop: bool = False
) -> Simulated:
    """Each column is a strain input, at the smallest round scale at which it does not clip."""
    signals = [
        Playback(Kind.STRAIN, values, recording.rate_hz, scale_for([values]), loop)
        for values in recording.channels.values()
    ]
    channels = {
        name: {"rate_hz": recording.rate_hz, "scale": signal.scale}
        for name, signal in zip(recording.channels, signals, strict=True)
    }
    return _box(SimulatedBox(model, signals, serial_number, speed=speed), channels)


def _box(box: SimulatedBox, channels: Mapping[str, dict[str, Any]]) -> Simulated:
    inputs = enumerate(zip(channels.items(), box.signals, strict=True))
    tables = {
        name: {"input": number, "kind": signal.kind.name.lower(), **keys} for number, ((name, keys), signal) in inputs
    }
    settings = {"driver": f"api{box.identity.model}", "serial_number": box.identity.serial_number, "channels": tables}
    if box.stylus:
        settings["stylus"] = {"input": len(box.signals), "scale": box.stylus.scale}
    return Simulated(box, settings)
