"""The config keys of a TMCL controller and its axes (docs/stand.md)."""

import math
from collections.abc import Mapping
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ...core.errors import suggest
from ...core.settings import Number, Positive, Settings, Whole, wrong
from ...protocols.tmcl import PROFILES
from ..channels import ChannelSettings
from ..settings import SerialSettings

AxisName = Literal["slide", "press"]

_Byte = Annotated[Whole, Field(ge=0, le=255)]
_Flag = Annotated[bool, Field(strict=True)]


class AxisSettings(Settings):
    """A screw has `lead_mm`. An axis that turns the sample has `radius_mm`, and its millimetres are of the track."""

    module: _Byte = 1
    motor: _Byte = 0
    steps_per_rev: Positive = 51_200
    full_steps_per_rev: Positive | None = None
    gear_ratio: Positive = 1
    lead_mm: Positive | None = None
    radius_mm: Positive | None = None
    reverse: _Flag = False
    max_speed_mm_s: Positive
    acceleration_mm_s2: Positive
    travel_mm: tuple[Number, Number] | None = None
    closed_loop: _Flag = False
    home_mode: _Byte | None = None
    home_speed_mm_s: Positive | None = None
    driver_faults: Annotated[Whole, Field(ge=0)] = 0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.lead_mm is None) == (self.radius_mm is None):
            raise wrong("needs lead_mm for a screw, or else radius_mm for a sample that turns")
        if self.lead_mm and not self.travel_mm:
            raise wrong("is missing; give [lowest, highest]", "travel_mm")
        if self.travel_mm and not self.travel_mm[0] < self.travel_mm[1]:
            raise wrong("should be [lowest, highest]", "travel_mm")
        if (self.home_speed_mm_s or 0) > self.max_speed_mm_s:
            raise wrong("is over max_speed_mm_s", "home_speed_mm_s")
        for key in ("travel_mm", "max_speed_mm_s", "acceleration_mm_s2"):
            value = getattr(self, key) or 0
            if max(map(abs, value if isinstance(value, tuple) else [value])) >= 2**31 * abs(self.mm_per_step):
                raise wrong("is more microsteps than the controller can count", key)
        return self

    @property
    def braking_s(self) -> float:
        """How long the axis takes to stop from its highest speed."""
        return self.max_speed_mm_s / self.acceleration_mm_s2

    @property
    def mm_per_step(self) -> float:
        per_rev = self.lead_mm or 2 * math.pi * (self.radius_mm or 0)
        return (-1 if self.reverse else 1) * per_rev / self.steps_per_rev / self.gear_ratio


class TmclSettings(SerialSettings):
    model: str
    host: _Byte = 2
    heartbeat_ms: Annotated[Whole, Field(ge=100, le=5000)] = 500
    rate_hz: Annotated[Number, Field(ge=1, le=200)] = 20
    timeout_s: Annotated[Number, Field(ge=0.005, le=1)] = 0.1
    slide: AxisSettings
    press: AxisSettings | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.model not in PROFILES:
            raise wrong(f'there is no profile for "{self.model}"; {suggest(self.model, PROFILES)}', "model")
        if 2 * (1 / self.rate_hz + self.timeout_s) > self.heartbeat_ms / 1000:
            raise wrong("must be at least twice the time between polls and timeout_s together", "heartbeat_ms")
        for name, axis in self.axes.items():
            if axis.motor >= PROFILES[self.model].motors:
                raise wrong(f"a {self.model} has no motor {axis.motor}; give this axis its own module", name, "motor")
            if axis.closed_loop and not PROFILES[self.model].closed_loop:
                raise wrong(f"a {self.model} has no closed loop", name, "closed_loop")
        if self.press and (self.press.module, self.press.motor) == (self.slide.module, self.slide.motor):
            raise wrong("needs another module or motor than the slide's", "press")
        if self.press and not self.press.lead_mm:
            raise wrong("is missing", "press", "lead_mm")
        return self

    @property
    def axes(self) -> dict[AxisName, AxisSettings]:
        return {"slide": self.slide, "press": self.press} if self.press else {"slide": self.slide}

    def sampled_channels(self) -> Mapping[str, ChannelSettings]:
        """Codes are microsteps. The switches are 1 for the lower end and 2 for the upper."""
        channels = {}
        for name, axis in self.axes.items():
            for quantity, unit in (("position", "mm"), ("speed", "mm/s"), ("encoder", "mm")):
                channels[f"{name}_{quantity}"] = ChannelSettings(scale=axis.mm_per_step, unit=unit)
            channels[f"{name}_switches"] = ChannelSettings()
        return channels
