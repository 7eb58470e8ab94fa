"""The config keys of a sensor box and its channels (docs/devices.md)."""

from collections.abc import Mapping
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ...core.settings import Whole, wrong
from ...protocols.box import messages as box
from ..channels import ChannelSettings
from ..settings import FieldName, Rate, SerialSettings
from .stylus import StylusSettings

_STUCK_SAMPLES = 100
"""A working analogue input always has some noise, so this many equal codes in a row show that it is stuck."""

_SHORTEST_STUCK_S = 1
"""However fast an input is sampled, its code must stay the same for this long to count as stuck."""

_THERMOCOUPLE_STUCK_S = 600
"""A thermocouple's noise may be under one code, so it gets far longer."""


class BoxChannel(ChannelSettings):
    """The config keys of one input of a box."""

    input: Annotated[Whole, Field(ge=0, le=254)]
    kind: Literal["strain", "inductive", "thermocouple", "microphone"]
    """It must be the kind that the box reports for this input."""
    rate_hz: Rate
    gain: Annotated[Whole, Field(ge=1, le=65535)] = 1
    balance: Annotated[bool, Field(strict=True)] = False
    """Whether the box zeroes the input whenever it is set up anew."""

    def stuck_limit_s(self) -> float:
        """How long the code may stay the same. Unlike other channels, those of a box have a limit by default."""
        if self.stuck_after_s is not None:
            return self.stuck_after_s
        if self.kind == "thermocouple":
            return _THERMOCOUPLE_STUCK_S
        return max(_SHORTEST_STUCK_S, _STUCK_SAMPLES / self.rate_hz)

    def setup(self) -> box.Setup:
        """These settings as the box is told them."""
        kind = box.Kind[self.kind.upper()]
        return box.Setup(self.input, kind, self.gain, rate_millihertz=round(1000 * self.rate_hz))


class BoxSettings(SerialSettings):
    """The config keys of a box."""

    serial_number: str | None = None
    """A box with another number is refused. Without it, the driver keeps to the first box that it finds."""
    channels: dict[FieldName, BoxChannel] = Field({})
    stylus: StylusSettings | None = None

    @model_validator(mode="after")
    def _check_against_model(self) -> Self:
        if not (self.channels or self.stylus):
            raise wrong("is missing", "channels")
        if self.driver == "api1" and self.stylus:
            raise wrong("only an api2 has a stylus", "stylus")
        for name, channel in self.channels.items():
            can_balance = self.driver != "api1" and channel.kind in ("strain", "inductive")
            if channel.balance and not can_balance:
                raise wrong("only the strain and inductive inputs of an api2 are balanced", "channels", name, "balance")
        return self

    @model_validator(mode="after")
    def _check_inputs_are_distinct(self) -> Self:
        channel_on: dict[int, str] = {}
        for name, channel in self.channels.items():
            if channel.input in channel_on:
                other = channel_on[channel.input]
                raise wrong(f"input {channel.input} is already channel {other}", "channels", name, "input")
            channel_on[channel.input] = name
        return self

    def sampled_channels(self) -> Mapping[str, ChannelSettings]:
        return self.channels
