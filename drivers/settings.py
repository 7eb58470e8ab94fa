"""The config keys that all devices have."""

import re
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, ValidationInfo, field_validator

from ..core.settings import Name, Number, Positive, Settings, Whole
from .channels import ChannelSettings

# Sample times are whole microseconds, and must still rise while a clock is being steered.
MAX_RATE_HZ = 250_000
Rate = Annotated[Number, Field(ge=0.001, le=MAX_RATE_HZ)]


def beside_config(path: Path, info: ValidationInfo) -> Path:
    """Links are not followed, since /dev/serial/by-id/… must be looked up anew at each connection."""
    return (info.context or {}).get("folder", Path()) / path.expanduser()


def check_field_name(name: str) -> str:
    if name in ("time", "cell", "replay") or name.startswith("_"):
        raise ValueError('InfluxDB reserves "time", "cell", "replay" and names that begin with _; choose another name')
    return name


FieldName = Annotated[Name, AfterValidator(check_field_name)]


class DeviceSettings(Settings):
    driver: str
    lost_after_s: Positive = 10

    def sampled_channels(self) -> Mapping[str, ChannelSettings]:
        return {}

    def rates_hz(self) -> Mapping[str, float]:
        """The nominal rate of each channel, or 0 where it has none."""
        return {
            name: getattr(channel, "rate_hz", None) or getattr(self, "rate_hz", None) or 0
            for name, channel in self.sampled_channels().items()
        }

    def part_columns(self) -> tuple[str, ...]:
        return ()


class PartSettings(DeviceSettings):
    """A device that gives parts and no samples."""

    columns: Annotated[list[Name], Field(min_length=1)]

    @field_validator("columns")
    @classmethod
    def _are_distinct(cls, columns: list[str]) -> list[str]:
        if len(set(columns)) < len(columns):
            raise ValueError("each column needs a name of its own")
        return columns

    def part_columns(self) -> tuple[str, ...]:
        return tuple(self.columns)


def _check_usb_id(text: str) -> str:
    if not re.fullmatch(r"[0-9a-fA-F]{4}:[0-9a-fA-F]{4}", text):
        raise ValueError('should be VID:PID in hexadecimal, as "0403:6001"; `dopusk devices` lists them')
    return text.lower()


class UsbSettings(Settings):
    id: Annotated[str, AfterValidator(_check_usb_id)]
    serial: Annotated[str, Field(min_length=1)] | None = None
    interface: Annotated[Whole, Field(ge=0, le=255)] | None = None
    bulk: Annotated[bool, Field(strict=True)] = False

    def __str__(self) -> str:
        interface = None if self.interface is None else f"interface {self.interface}"
        return " ".join(filter(None, ["USB", self.id, self.serial, interface]))


def _check_url(url: str) -> str:
    parts = urlsplit(url)
    if not (parts.scheme.isalnum() and find_spec(f"serial.urlhandler.protocol_{parts.scheme}")):
        raise ValueError("should be a path, or a URL that pyserial knows, as socket://HOST:PORT or rfc2217://HOST:PORT")
    if parts.scheme in ("socket", "rfc2217") and not (parts.hostname and parts.port and "@" not in parts.netloc):
        raise ValueError(f"should be {parts.scheme}://HOST:PORT")
    return url


class SerialSettings(DeviceSettings):
    """`port` is a path or a URL. Where `usb` selects the device, it is only that choice in words, for messages."""

    usb: UsbSettings | None = None
    port: str = ""
    baud: Annotated[Whole, Field(gt=0, le=100_000_000)] = 115_200
    framing: Annotated[str, Field(pattern=r"^[5-8][NEO][12]$")] = "8N1"

    @field_validator("port")
    @classmethod
    def _place_port(cls, port: str, info: ValidationInfo) -> str:
        if "usb" not in info.data:  # it was refused, and has its own message
            return port
        if usb := info.data["usb"]:
            if port not in ("", str(usb)):
                raise ValueError("a device has port or usb, not both")
            return str(usb)
        if not port:
            raise ValueError('is missing; give a path or a URL, or else usb = { id = "VID:PID" }')
        if "\0" in port:
            raise ValueError("must not hold a zero byte")
        return _check_url(port) if "://" in port else str(beside_config(Path(port), info))
