"""Converts a device's table, in a config or a session, to and from the settings of its driver."""

import contextlib
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, PlainSerializer, SerializationInfo, ValidationInfo

from ..core.errors import InputError
from ..core.settings import wrong
from ..core.text import driver_name
from .channels import ChannelSettings
from .registry import BUILT_IN, DRIVERS
from .settings import DeviceSettings

_OUTLINE_KEY = "_outline"
"""The key under which the recorded table of a plug-in's device holds its `Outline`."""


class Outline(DeviceSettings):
    """All that reading a session needs of a device. It is recorded for drivers that another machine may not have."""

    channels: dict[str, ChannelSettings]
    rates: dict[str, float]
    columns: tuple[str, ...]

    def sampled_channels(self) -> Mapping[str, ChannelSettings]:
        return self.channels

    def rates_hz(self) -> Mapping[str, float]:
        return self.rates

    def part_columns(self) -> tuple[str, ...]:
        return self.columns


def _from_table(table: Any, info: ValidationInfo) -> Any:
    """Validates a table by the settings class of the driver that it names."""
    if not isinstance(table, dict):
        return table
    if "driver" not in table:
        raise wrong(f"is missing; known: {', '.join(DRIVERS)}", "driver")
    name = driver_name(str(table["driver"]))
    table = {**table, "driver": name}
    is_recorded = (info.context or {}).get("recorded")
    if is_recorded and _OUTLINE_KEY in table:
        return _from_recorded_plug_in(name, table)
    try:
        driver = DRIVERS[name]
    except InputError as error:
        raise wrong(str(error), "driver") from None
    return driver.settings_type.model_validate(table, context=info.context)


def _from_recorded_plug_in(name: str, table: Mapping[str, Any]) -> DeviceSettings:
    """The plug-in's own settings if it can read the recorded table, and otherwise the outline."""
    own_keys = {key: value for key, value in table.items() if key != _OUTLINE_KEY}
    with contextlib.suppress(Exception):  # the package is missing, broken, or of a version with other keys
        return DRIVERS[name].settings_type.model_validate(own_keys)
    return Outline.model_validate(table[_OUTLINE_KEY])


def _to_table(device: DeviceSettings, info: SerializationInfo) -> dict[str, Any]:
    """A device's settings as a table. A plug-in's table also gets its outline."""
    options: dict[str, Any] = {"mode": info.mode, "exclude_none": info.exclude_none}
    table = device.model_dump(**options)
    if device.driver in BUILT_IN:
        return table
    outline = {key: table[key] for key in DeviceSettings.model_fields if key in table}
    calibration_keys = set(ChannelSettings.model_fields)
    outline["channels"] = {
        name: channel.model_dump(include=calibration_keys, **options)
        for name, channel in device.sampled_channels().items()
    }
    outline["rates"] = dict(device.rates_hz())
    outline["columns"] = list(device.part_columns())
    table[_OUTLINE_KEY] = outline
    return table


DeviceTable = Annotated[DeviceSettings, BeforeValidator(_from_table), PlainSerializer(_to_table)]
"""The type of a config field that holds the settings of any device."""
