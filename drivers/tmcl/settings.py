"""The config keys of a TMCL controller and its axes (docs/stand.md)."""

import math
from collections.abc import Mapping
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from ...core.errors import suggest
from ...core.settings import Number, Positive, Settings, Whole, wrong
from ...protocols.tmcl import PROFILES
from ..channels import ChannelSettings
from ..settings import SerialSettings

AxisName = Literal["slide", "press"]
"""The slide moves or turns the sample, and the press loads it."""

_MOST_MICROSTEPS = 2**31
"""A controller counts positions, speeds and accelerations in signed numbers of 32 bits."""

_Byte = Annotated[Whole, Field(ge=0, le=255)]
_Flag = Annotated[bool, Field(strict=True)]


class Limits(NamedTuple):
    """The two ends of an axis's travel."""

    lowest: float
    highest: float


class AxisSettings(Settings):
    """The config keys of one axis, which is either a screw or one that turns the sample."""

    module: _Byte = 1
    """The address of its module on the line."""
    motor: _Byte = 0
    steps_per_rev: Positive = 51_200
    """Microsteps in one turn of the motor."""
    full_steps_per_rev: Positive | None = None
    """The motor's own steps in a turn. With it, the check of the module's resolution is exact."""
    gear_ratio: Positive = 1
    """Turns of the motor in one turn of the output."""
    lead_mm: Positive | None = None
    """The lead of a screw."""
    radius_mm: Positive | None = None
    """The radius of the track on a sample that turns. The axis's millimetres are then along that track."""
    reverse: _Flag = False
    """Whether millimetres rise as microsteps fall. The press must load as its millimetres rise."""
    max_speed_mm_s: Positive
    acceleration_mm_s2: Positive
    travel_mm: tuple[Number, Number] | None = None
    """The lowest and the highest position."""
    closed_loop: _Flag = False
    """Whether the controller's encoder loop is closed before the first motion."""
    home_mode: _Byte | None = None
    """The value for the module's parameter of that name. Without it, the module keeps its own."""
    home_speed_mm_s: Positive | None = None
    driver_faults: Annotated[Whole, Field(ge=0)] = 0
    """The mask of those flags of the power stage that are faults on this model."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.lead_mm is None) == (self.radius_mm is None):
            raise wrong("needs lead_mm for a screw, or else radius_mm for a sample that turns")
        if self.lead_mm and not self.travel_mm:
            raise wrong("is missing; give [lowest, highest]", "travel_mm")
        if self.travel_mm:
            lowest_mm, highest_mm = self.travel_mm
            if lowest_mm >= highest_mm:
                raise wrong("should be [lowest, highest]", "travel_mm")
        if (self.home_speed_mm_s or 0) > self.max_speed_mm_s:
            raise wrong("is over max_speed_mm_s", "home_speed_mm_s")
        return self

    @model_validator(mode="after")
    def _check_counts_fit(self) -> Self:
        largest = {
            "travel_mm": max(abs(end_mm) for end_mm in self.travel_mm) if self.travel_mm else 0,
            "max_speed_mm_s": self.max_speed_mm_s,
            "acceleration_mm_s2": self.acceleration_mm_s2,
        }
        for key, value in largest.items():
            if value >= _MOST_MICROSTEPS * abs(self.mm_per_step):
                raise wrong("is more microsteps than the controller can count", key)
        return self

    @property
    def limits_mm(self) -> Limits:
        """The ends of the travel, which are infinite for an axis that has none."""
        return Limits(*self.travel_mm) if self.travel_mm else Limits(-math.inf, math.inf)

    @property
    def braking_s(self) -> float:
        """How long the axis takes to stop from its highest speed."""
        return self.max_speed_mm_s / self.acceleration_mm_s2

    @property
    def mm_per_step(self) -> float:
        """The length of one microstep, which is negative on a reversed axis."""
        mm_per_rev = self.lead_mm or 2 * math.pi * (self.radius_mm or 0)
        sign = -1 if self.reverse else 1
        return sign * mm_per_rev / self.steps_per_rev / self.gear_ratio


class TmclSettings(SerialSettings):
    """The config keys of a controller: one module with several motors, or several modules on one line."""

    model: str
    host: _Byte = 2
    """Our own address, which the modules reply to."""
    heartbeat_ms: Annotated[Whole, Field(ge=100, le=5000)] = 500
    """The silence after which the controller stops its motors."""
    rate_hz: Annotated[Number, Field(ge=1, le=200)] = 20
    """Polls a second."""
    timeout_s: Annotated[Number, Field(ge=0.005, le=1)] = 0.1
    """The wait for each reply."""
    slide: AxisSettings
    press: AxisSettings | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.model not in PROFILES:
            raise wrong(f'there is no profile for "{self.model}"; {suggest(self.model, PROFILES)}', "model")
        profile = PROFILES[self.model]
        longest_silence_s = 1 / self.rate_hz + self.timeout_s
        if 2 * longest_silence_s > self.heartbeat_ms / 1000:
            raise wrong("must be at least twice the time between polls and timeout_s together", "heartbeat_ms")
        for name, axis in self.axes.items():
            if axis.motor >= profile.motors:
                raise wrong(f"a {self.model} has no motor {axis.motor}; give this axis its own module", name, "motor")
            if axis.closed_loop and not profile.closed_loop:
                raise wrong(f"a {self.model} has no closed loop", name, "closed_loop")
        if self.press and (self.press.module, self.press.motor) == (self.slide.module, self.slide.motor):
            raise wrong("needs another module or motor than the slide's", "press")
        if self.press and not self.press.lead_mm:
            raise wrong("is missing", "press", "lead_mm")
        return self

    @property
    def axes(self) -> dict[AxisName, AxisSettings]:
        """The axes that the stand has."""
        axes: dict[AxisName, AxisSettings] = {"slide": self.slide}
        if self.press:
            axes["press"] = self.press
        return axes

    def sampled_channels(self) -> Mapping[str, ChannelSettings]:
        """Four channels for each axis. Codes are microsteps, but a switch is 1 at the lower end and 2 at the upper."""
        channels = {}
        for name, axis in self.axes.items():
            for quantity, unit in (("position", "mm"), ("speed", "mm/s"), ("encoder", "mm")):
                channels[f"{name}_{quantity}"] = ChannelSettings(scale=axis.mm_per_step, unit=unit)
            channels[f"{name}_switches"] = ChannelSettings()
        return channels
