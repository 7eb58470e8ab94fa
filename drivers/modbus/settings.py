"""The config keys of a Modbus device and its channels (docs/frames-and-modbus.md)."""

from collections.abc import Mapping
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ...core.settings import Number, Whole, wrong
from ...protocols.binary_numbers import ByteOrder
from ...protocols.modbus import BIT_TABLES, Point, Table
from ..channels import ChannelSettings
from ..settings import FieldName, SerialSettings

_ADDRESSES = 0x10000
"""The size of each table, since an address has 16 bits."""

_BROADCAST_ID = 0
"""On an RTU line, this id speaks to all devices at once."""

_DeviceId = Annotated[Whole, Field(ge=0, le=255)]


class ModbusChannel(ChannelSettings):
    """The config keys of one value that is polled."""

    table: Table = "holding"
    address: Annotated[Whole, Field(ge=0, le=_ADDRESSES - 1)]
    """It counts from 0."""
    type: Literal["u16", "i16", "u32", "i32", "f32", "f64"] | None = None
    """How the registers hold the number. Without it, that is "u16"."""
    word_order: ByteOrder | None = None
    """It overrides that of the device."""
    device_id: _DeviceId | None = None
    """It overrides that of the device, for another module on the same bus."""

    @model_validator(mode="after")
    def _check_bits_have_no_type(self) -> Self:
        if self.table in BIT_TABLES and self.type:
            raise wrong(f'is for registers; table = "{self.table}" holds bits', "type")
        return self


class ModbusSettings(SerialSettings):
    """The config keys of a Modbus device, or of several on one bus."""

    protocol: Literal["rtu", "tcp"] = "rtu"
    device_id: _DeviceId = 1
    rate_hz: Annotated[Number, Field(ge=0.001, le=1000)] = 1
    """Polls a second. Each poll reads every channel."""
    timeout_s: Annotated[Number, Field(gt=0, le=60)] = 0.5
    """The wait for each reply."""
    word_order: ByteOrder = "big"
    """The order of the registers in a number that takes several."""
    max_hole: Annotated[Whole, Field(ge=0)] = 0
    """Neighbouring channels share a request across this many unused addresses."""
    max_registers: Annotated[Whole, Field(ge=4, le=125)] = 125
    """The most registers that one request may ask for."""
    channels: Annotated[dict[FieldName, ModbusChannel], Field(min_length=1)]

    @model_validator(mode="after")
    def _check_addresses(self) -> Self:
        if self.protocol == "tcp" and not self.port.startswith("socket://"):
            raise wrong('must be socket://HOST:PORT for protocol = "tcp"; the usual port is 502', "port")
        for name, point in self.points().items():
            if point.end > _ADDRESSES:
                raise wrong(f"leaves no room for {point.type}", "channels", name, "address")
            if self.protocol == "rtu" and point.device_id == _BROADCAST_ID:
                has_own_id = self.channels[name].device_id is not None
                place = ("channels", name, "device_id") if has_own_id else ("device_id",)
                raise wrong("0 is a broadcast, which no device answers", *place)
        return self

    def points(self) -> dict[str, Point]:
        """Where each channel is read from, with the device's keys filled in where it has none of its own."""
        points = {}
        for name, channel in self.channels.items():
            points[name] = Point(
                device_id=self.device_id if channel.device_id is None else channel.device_id,
                table=channel.table,
                address=channel.address,
                type=channel.type or "u16",
                word_order=channel.word_order or self.word_order,
            )
        return points

    def sampled_channels(self) -> Mapping[str, ChannelSettings]:
        return self.channels
