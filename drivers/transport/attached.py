"""What is plugged in, from what the kernel already knows. No device is opened or asked anything."""

import os
import stat
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from serial.tools import list_ports
from serial.tools.list_ports_common import ListPortInfo

from ...core.errors import OperationError
from ...core.translation import _
from ..settings import UsbSettings

_ROOT_GROUP = 0
_GROUP_READ_WRITE = stat.S_IRGRP | stat.S_IWGRP


@dataclass(frozen=True)
class Attached:
    """A serial port, or a USB device as a whole."""

    kind: Literal["serial", "usb"]
    path: str
    """Its node under /dev."""
    usb_id: str | None = None
    usb_serial: str | None = None
    manufacturer: str | None = None
    product: str | None = None
    socket: str | None = None
    """Its place in the USB tree, as "1-2.3"."""
    interface: int | None = None

    def is_chosen_by(self, usb: UsbSettings) -> bool:
        """Whether it fits the `usb` table of a config."""
        wanted_kind = "usb" if usb.bulk else "serial"
        if self.kind != wanted_kind or self.usb_id != usb.id:
            return False
        if usb.serial is not None and usb.serial != self.usb_serial:
            return False
        if usb.bulk or usb.interface is None:  # the interface of a bulk device is chosen when it is opened
            return True
        return usb.interface == (self.interface or 0)


def serial_ports() -> list[Attached]:
    """Every serial port of this computer, in the order of their names."""
    return [_describe(port) for port in sorted(list_ports.comports())]


def _describe(port: ListPortInfo) -> Attached:
    # A location such as "1-2.3:1.0" is the socket, then the configuration and the interface.
    socket, _colon, function = (port.location or "").partition(":")
    return Attached(
        kind="serial",
        path=port.device,
        usb_id=None if port.vid is None else f"{port.vid:04x}:{port.pid:04x}",
        usb_serial=port.serial_number,
        manufacturer=port.manufacturer,
        product=port.product,
        socket=socket or None,
        interface=int(function.split(".")[-1]) if function else None,
    )


def choose(usb: UsbSettings, attached: Iterable[Attached]) -> Attached:
    """Finds the one device that fits `usb`.

    It never guesses between two, since their data would be filed under each other's names.
    """
    match [device for device in attached if device.is_chosen_by(usb)]:
        case [only]:
            return only
        case [] if usb.bulk:
            raise OperationError(_("{usb} is not plugged in; `dopusk devices` lists what is", usb=usb))
        case []:
            raise OperationError(
                _("{usb} is not plugged in, or has no serial port; `dopusk devices` lists what is", usb=usb)
            )
        case several:
            paths = " and ".join(device.path for device in several)
            raise OperationError(f"{usb} fits {paths}; {_how_to_tell_apart(several)}")


def _how_to_tell_apart(devices: Sequence[Attached]) -> str:
    if len({device.usb_serial for device in devices}) > 1:
        return "add its serial to usb"
    if len({device.interface for device in devices}) > 1:
        return "add its interface to usb"
    return "they have the same serial number, so use a port under /dev/serial/by-path"


def why_forbidden(node: Path) -> str:
    """Explains why this user may not open a device's node, and what to do about it."""
    refusal = f"{node} may not be opened by this user"
    try:
        status = node.stat()
        group = node.group()
    except (OSError, KeyError):
        return f"{refusal}; check its owner and mode, and those of its folder"
    may_group_open_it = status.st_mode & _GROUP_READ_WRITE == _GROUP_READ_WRITE
    if status.st_gid == _ROOT_GROUP or not may_group_open_it:
        return f"{refusal}; give it to the group dialout with a udev rule, as in 70-dopusk.rules"
    if status.st_gid in (os.getegid(), *os.getgroups()):
        return f"{refusal}, who is in its group {group}; check DeviceAllow= of the service, or the container's devices"
    return f"{refusal}; add the user to the group {group} (sudo usermod -aG {group} $USER) and log in again"
