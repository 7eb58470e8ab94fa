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

MAX_RATE_HZ = 250_000
"""Sample times are whole microseconds, and must still rise while a clock is being steered."""

Rate = Annotated[Number, Field(ge=0.001, le=MAX_RATE_HZ)]
"""A sampling rate, in Hz."""


def beside_config(path: Path, info: ValidationInfo) -> Path:
    """Resolves a relative path from the folder of the config file.

    Symbolic links are not followed, since /dev/serial/by-id/… must be looked up anew at each connection.
    """
    config_folder = (info.context or {}).get("folder", Path())
    return config_folder / path.expanduser()


def check_field_name(name: str) -> str:
    """Refuses a name that cannot be that of a field in InfluxDB."""
    if name in ("time", "cell", "replay") or name.startswith("_"):
        raise ValueError('InfluxDB reserves "time", "cell", "replay" and names that begin with _; choose another name')
    return name


FieldName = Annotated[Name, AfterValidator(check_field_name)]
"""A name, as of a channel, that becomes a field in InfluxDB."""


class DeviceSettings(Settings):
    """The keys that every device has, and what the rest of the daemon needs to know of any device."""

    driver: str
    lost_after_s: Positive = 10
    """How long the device may be away before the alert `device_lost` is raised."""

    def sampled_channels(self) -> Mapping[str, ChannelSettings]:
        """The calibration of each channel that the device samples."""
        return {}

    def rates_hz(self) -> Mapping[str, float]:
        """The nominal rate of each channel, or 0 where it has none."""
        device_rate_hz = getattr(self, "rate_hz", None) or 0
        rates_hz = {}
        for name, channel in self.sampled_channels().items():
            rates_hz[name] = getattr(channel, "rate_hz", None) or device_rate_hz
        return rates_hz

    def part_columns(self) -> tuple[str, ...]:
        """The names of the fields in each part that the device gives."""
        return ()


class PartSettings(DeviceSettings):
    """The keys of a device that gives parts and no samples."""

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
    """Chooses a device by its USB identity, whichever port it is plugged into (docs/links.md)."""

    id: Annotated[str, AfterValidator(_check_usb_id)]
    """The vendor's and the product's numbers, as "0403:6001"."""
    serial: Annotated[str, Field(min_length=1)] | None = None
    """Tells two devices of one kind apart."""
    interface: Annotated[Whole, Field(ge=0, le=255)] | None = None
    """Tells the ports of one device apart."""
    bulk: Annotated[bool, Field(strict=True)] = False
    """Whether the device has no serial port, and is reached through its bulk endpoints."""

    def __str__(self) -> str:
        words = ["USB", self.id]
        if self.serial:
            words.append(self.serial)
        if self.interface is not None:
            words.append(f"interface {self.interface}")
        return " ".join(words)


def _check_url(url: str) -> str:
    """Refuses a URL that pyserial cannot open, or one of a network port that is not just a host and a port."""
    parts = urlsplit(url)
    if not (parts.scheme.isalnum() and find_spec(f"serial.urlhandler.protocol_{parts.scheme}")):
        raise ValueError("should be a path, or a URL that pyserial knows, as socket://HOST:PORT or rfc2217://HOST:PORT")
    if parts.scheme in ("socket", "rfc2217"):
        is_host_and_port = parts.hostname and parts.port and "@" not in parts.netloc
        if not is_host_and_port:
            raise ValueError(f"should be {parts.scheme}://HOST:PORT")
    return url


class SerialSettings(DeviceSettings):
    """The keys of a device that is reached through a `SerialLink`."""

    usb: UsbSettings | None = None
    port: str = ""
    """A path or a URL. Where `usb` selects the device, it is only that choice in words, for messages."""
    baud: Annotated[Whole, Field(gt=0, le=100_000_000)] = 115_200
    framing: Annotated[str, Field(pattern=r"^[5-8][NEO][12]$")] = "8N1"
    """The data bits, the parity and the stop bits."""

    @field_validator("port")
    @classmethod
    def _resolve_port(cls, port: str, info: ValidationInfo) -> str:
        """Checks that the device has either `port` or `usb`, and gives `port` its final form."""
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
        if "://" in port:
            return _check_url(port)
        return str(beside_config(Path(port), info))
