"""A device's table in a config or a session, to and from the settings of its driver."""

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

_OUTLINE = "_outline"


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
    if not isinstance(table, dict):
        return table
    if "driver" not in table:
        raise wrong(f"is missing; known: {', '.join(DRIVERS)}", "driver")
    name = driver_name(str(table["driver"]))
    table = {**table, "driver": name}
    if _OUTLINE in table and (info.context or {}).get("recorded"):
        with contextlib.suppress(Exception):  # the package is missing, broken, or of a version with other keys
            return DRIVERS[name].settings_type.model_validate({key: table[key] for key in table if key != _OUTLINE})
        return Outline.model_validate(table[_OUTLINE])
    try:
        driver = DRIVERS[name]
    except InputError as error:
        raise wrong(str(error), "driver") from None
    return driver.settings_type.model_validate(table, context=info.context)


def _to_table(device: DeviceSettings, info: SerializationInfo) -> dict[str, Any]:
    options: dict[str, Any] = {"mode": info.mode, "exclude_none": info.exclude_none}
    table = device.model_dump(**options)
    if device.driver not in BUILT_IN:
        common = set(ChannelSettings.model_fields)
        table[_OUTLINE] = {
            **{key: table[key] for key in DeviceSettings.model_fields if key in table},
            "channels": {
                name: each.model_dump(include=common, **options) for name, each in device.sampled_channels().items()
            },
            "rates": dict(device.rates_hz()),
            "columns": list(device.part_columns()),
        }
    return table


DeviceTable = Annotated[DeviceSettings, BeforeValidator(_from_table), PlainSerializer(_to_table)]
