"""What is plugged in, from what the kernel already knows. No device is opened or asked anything."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from serial.tools import list_ports

from ...core.errors import OperationError
from ...core.translation import _
from ..settings import UsbSettings


@dataclass(frozen=True)
class Attached:
    """A serial port, or a USB device as a whole. `socket` is its place in the USB tree, as "1-2.3"."""

    kind: Literal["serial", "usb"]
    path: str
    usb_id: str | None = None
    usb_serial: str | None = None
    manufacturer: str | None = None
    product: str | None = None
    socket: str | None = None
    interface: int | None = None

    def is_chosen_by(self, usb: UsbSettings) -> bool:
        return (
            (usb.id, usb.bulk) == (self.usb_id, self.kind == "usb")
            and usb.serial in (None, self.usb_serial)
            and (usb.bulk or usb.interface in (None, self.interface or 0))
        )


def serial_ports() -> list[Attached]:
    found = []
    for port in sorted(list_ports.comports()):
        socket, _colon, function = (port.location or "").partition(":")
        usb_id = None if port.vid is None else f"{port.vid:04x}:{port.pid:04x}"
        strings = port.serial_number, port.manufacturer, port.product
        interface = int(function.rpartition(".")[2]) if function else None
        found.append(Attached("serial", port.device, usb_id, *strings, socket or None, interface))
    return found


def choose(usb: UsbSettings, attached: Iterable[Attached]) -> Attached:
    """Never guesses between two, since their data would be filed under each other's names."""
    match [each for each in attached if each.is_chosen_by(usb)]:
        case [only]:
            return only
        case []:
            if usb.bulk:
                raise OperationError(_("{usb} is not plugged in; `dopusk devices` lists what is", usb=usb))
            raise OperationError(
                _("{usb} is not plugged in, or has no serial port; `dopusk devices` lists what is", usb=usb)
            )
        case several:
            if len({each.usb_serial for each in several}) > 1:
                advice = "add its serial to usb"
            elif len({each.interface for each in several}) > 1:
                advice = "add its interface to usb"
            else:
                advice = "they have the same serial number, so use a port under /dev/serial/by-path"
            raise OperationError(f"{usb} fits {' and '.join(each.path for each in several)}; {advice}")


def why_forbidden(node: Path) -> str:
    refusal = f"{node} may not be opened by this user"
    try:
        status, group = node.stat(), node.group()
    except (OSError, KeyError):
        return f"{refusal}; check its owner and mode, and those of its folder"
    if status.st_gid == 0 or status.st_mode & 0o060 != 0o060:
        return f"{refusal}; give it to the group dialout with a udev rule, as in 70-dopusk.rules"
    if status.st_gid in (os.getegid(), *os.getgroups()):
        return f"{refusal}, who is in its group {group}; check DeviceAllow= of the service, or the container's devices"
    return f"{refusal}; add the user to the group {group} (sudo usermod -aG {group} $USER) and log in again"
