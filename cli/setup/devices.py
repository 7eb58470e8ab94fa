"""Finds what is plugged into this PC and which of it is ours, and proposes the config that reads it."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ...core.errors import InputError, OperationError
from ...daemon.config.model import Config
from ...drivers.settings import SerialSettings
from ...drivers.transport.attached import Attached, serial_ports, why_forbidden
from .toml_text import toml_line, toml_table

_BOX_PRODUCT = re.compile(r"\b(?:API|АПИ)-(?P<model>[12])\b")
"""A sensor box is known by the product name that it gives on USB, in Latin or Cyrillic letters."""

_USB_PORT = re.compile(r"(?P<id>[0-9a-fA-F]{4}:[0-9a-fA-F]{4})(?::(?P<serial>.+))?")
"""VID:PID or VID:PID:SERIAL."""

_LINKS_BY_SOCKET = Path("/dev/serial/by-path")
"""Here udev names each serial port after the socket that it is plugged into."""

_BOX_EXAMPLE_COMMENT = "# An example: `dopusk devices PORT` asks the box what inputs it has.\n"
_GAUGE_EXAMPLE_COMMENT = '# For a device that prints text. Other drivers are "frames" and "modbus".\n'


@dataclass(frozen=True)
class FoundDevice:
    """A serial port or USB device, with what we know of it."""

    attached: Attached
    device: str | None = None
    """Its name in the config, if it is there."""

    driver: str | None = None
    """Its driver, if it is ours: a device of the config, or a sensor box."""

    problem: str | None = None
    """Why this user may not open it."""

    config: str | None = None
    """A table to paste, for one that is not in the config yet."""

    def as_json(self) -> dict[str, Any]:
        return {
            **asdict(self.attached),
            "ours": self.driver is not None,
            "device": self.device,
            "driver": self.driver,
            "problem": self.problem,
            "config": self.config,
        }


@dataclass(frozen=True)
class Survey:
    """All that is plugged in, and all that should be."""

    found: list[FoundDevice]
    missing: dict[str, str]
    """The port of each of the config's devices that is not plugged in."""

    notes: list[str]


def survey(config: Config | None) -> Survey:
    """Lists the devices, and matches them with the config's. It opens nothing and sends nothing."""
    attached = serial_ports()
    notes = []
    try:
        attached += _usb_devices_without_port(attached)
    except OperationError as error:
        notes.append(f"Only serial ports are listed: {error}.")

    configured = _local_ports(config) if config else {}
    missing = {}
    for name, settings in configured.items():
        if any(_is_read_by(device, settings) for device in attached):
            continue
        if os.path.exists(settings.port):  # noqa: PTH110 - it never raises
            attached.append(Attached("serial", settings.port))  # a pty, or a port that pyserial does not list
        else:
            missing[name] = settings.port
    return Survey([_describe(device, attached, configured) for device in attached], missing, notes)


def named_port(port: str, baud: int | None, framing: str | None = None, bulk: bool = False) -> SerialSettings:
    """The settings of a port as the command line names it: a path, a URL, or VID:PID[:SERIAL]."""
    keys: dict[str, Any] = {"driver": ""}
    if baud:
        keys["baud"] = baud
    if framing:
        keys["framing"] = framing
    if usb := _USB_PORT.fullmatch(port):
        keys["usb"] = {"id": usb["id"], "serial": usb["serial"], "bulk": bulk}
    elif bulk:
        raise InputError(f"{port}: --bulk needs the device as VID:PID or VID:PID:SERIAL")
    else:
        keys["port"] = port
    try:
        return SerialSettings.model_validate(keys, context={"folder": Path.cwd()})
    except ValidationError as error:
        first = error.errors()[0]
        key = first["loc"][0]
        problem = first["msg"].removeprefix("Value error, ")
        raise InputError(f"{port}: {key}: {problem}") from None


def port_keys(port: SerialSettings) -> dict[str, Any]:
    """The keys of a config that open this port, without those that have their defaults."""
    left_out = {"driver", "port"} if port.usb else {"driver"}
    return port.model_dump(exclude_defaults=True, exclude=left_out)


def device_table(name: str, keys: Mapping[str, Any], channels: Mapping[str, Any] | None = None) -> str:
    """The text of a table `[devices.<name>]`, with each channel on one line."""
    lines = [toml_table(["devices", name])]
    lines += [toml_line(key, value) for key, value in keys.items()]
    if channels:
        lines += [toml_line(f"channels.{channel}", settings) for channel, settings in channels.items()]
    return "\n".join(lines) + "\n"


def _usb_devices_without_port(ports: Sequence[Attached]) -> list[Attached]:
    """Raises OperationError if libusb is not there."""
    from ...drivers.transport.usb_bulk import usb_devices

    sockets_with_port = {port.socket for port in ports}
    return [device for device in usb_devices() if device.socket not in sockets_with_port]


def _local_ports(config: Config) -> dict[str, SerialSettings]:
    """The config's devices that are plugged into this PC, as against those that a URL reaches."""
    return {
        name: settings
        for name, settings in config.devices.items()
        if isinstance(settings, SerialSettings) and "://" not in settings.port
    }


def _is_read_by(device: Attached, settings: SerialSettings) -> bool:
    if settings.usb:
        return device.is_chosen_by(settings.usb)
    return os.path.realpath(settings.port) == os.path.realpath(device.path)


def _describe(
    device: Attached, all_devices: Sequence[Attached], configured: Mapping[str, SerialSettings]
) -> FoundDevice:
    for name, settings in configured.items():
        if _is_read_by(device, settings):
            return FoundDevice(device, name, settings.driver, _access_problem(device))

    if box := _BOX_PRODUCT.search(device.product or ""):
        driver = f"api{box['model']}"
        example = _box_example(device, driver, _locating_keys(device, all_devices))
        return FoundDevice(device, driver=driver, problem=_access_problem(device), config=example)
    if device.kind == "usb":  # keyboards and the like, which are rightly out of our reach
        return FoundDevice(device)
    example = _gauge_example(device, _locating_keys(device, all_devices))
    return FoundDevice(device, problem=_access_problem(device), config=example)


def _access_problem(device: Attached) -> str | None:
    return None if os.access(device.path, os.R_OK | os.W_OK) else why_forbidden(Path(device.path))


def _box_example(device: Attached, driver: str, locating_keys: Mapping[str, Any]) -> str:
    label = re.sub(r"\W", "", device.usb_serial or device.socket or "") or Path(device.path).name
    channels = {"ch0": {"input": 0, "kind": "strain", "rate_hz": 1000}}
    return _BOX_EXAMPLE_COMMENT + device_table(f"box-{label}", {"driver": driver, **locating_keys}, channels)


def _gauge_example(device: Attached, locating_keys: Mapping[str, Any]) -> str:
    keys = {"driver": "lines", **locating_keys, "baud": 9600, "columns": ["value"]}
    return _GAUGE_EXAMPLE_COMMENT + device_table(Path(device.path).name, keys)


def _locating_keys(device: Attached, all_devices: Sequence[Attached]) -> dict[str, Any]:
    """The keys that still find the device after it is plugged in again: its USB identity, or else its socket."""
    alike = [other for other in all_devices if _has_same_identity(other, device)]
    has_twin = len({other.socket for other in alike}) > 1
    if device.kind == "serial" and (has_twin or not device.usb_id):
        links = [link for link in _LINKS_BY_SOCKET.glob("*") if link.resolve() == Path(device.path)]
        return {"port": str(min(links, default=device.path))}

    usb: dict[str, Any] = {"id": device.usb_id}
    if device.usb_serial:
        usb["serial"] = device.usb_serial
    if len(alike) > 1 and device.interface is not None:  # one adapter with several ports
        usb["interface"] = device.interface
    if device.kind == "usb":
        usb["bulk"] = True
    return {"usb": usb}


def _has_same_identity(one: Attached, other: Attached) -> bool:
    return one.kind == other.kind and one.usb_id == other.usb_id and one.usb_serial == other.usb_serial
