"""Devices with no tty, through libusb. The bytes are those of a serial link, on a pair of bulk endpoints."""

import contextlib
import errno
from pathlib import Path
from typing import Any

import usb.core
import usb.util

from ...core.errors import OperationError
from ..settings import UsbSettings
from .attached import Attached, choose, why_forbidden
from .pump import Pump

SYSFS, NODES = Path("/sys/bus/usb/devices"), Path("/dev/bus/usb")

_HUB = 9
# A transfer ends at a short packet or at this time, which is thus the longest that a reply can be held back.
_READ_MS, _WRITE_MS = 20, 1000
_PACKETS_A_READ = 64


def usb_devices() -> dict[Attached, Any]:
    """Each with its pyusb device. The strings come from sysfs, since pyusb would open the device to ask for them."""
    try:
        devices: list[Any] = list(usb.core.find(find_all=True) or ())
    except usb.core.NoBackendError:
        raise OperationError("USB devices with no serial port need libusb; install libusb-1.0-0") from None
    except usb.core.USBError as error:
        raise OperationError(f"libusb cannot list the USB devices: {error.strerror}") from None
    return {_describe(device): device for device in devices if device.bDeviceClass != _HUB}


def _describe(device: Any) -> Attached:
    socket = f"{device.bus}-{'.'.join(map(str, device.port_numbers or ()))}"

    def string(name: str) -> str | None:
        with contextlib.suppress(OSError):
            return (SYSFS / socket / name).read_text("utf-8", errors="replace").strip()

    node, usb_id = NODES / f"{device.bus:03}/{device.address:03}", f"{device.idVendor:04x}:{device.idProduct:04x}"
    return Attached("usb", str(node), usb_id, string("serial"), string("manufacturer"), string("product"), socket)


def open_bulk(wanted: UsbSettings) -> Pump:
    devices = usb_devices()
    chosen = choose(wanted, devices)
    device = devices[chosen]
    with contextlib.ExitStack() as undo:
        undo.callback(usb.util.dispose_resources, device)
        try:
            # The kernel has set the configuration. Setting it again would partly reset the device.
            number, inlet, outlet = _endpoints(device.get_active_configuration(), wanted)
            usb.util.claim_interface(device, number)
        except usb.core.USBError as error:
            raise OperationError(f"{wanted}: {_why_not(chosen, error)}") from None
        release = undo.pop_all().close

    def read() -> bytes:
        try:
            return inlet.read(_PACKETS_A_READ * inlet.wMaxPacketSize, _READ_MS).tobytes()
        except usb.core.USBTimeoutError:
            return b""

    def write(data: bytes) -> None:
        with contextlib.suppress(usb.core.USBTimeoutError):  # handled like any lost request
            outlet.write(data, _WRITE_MS)

    return Pump(read, write, release)


def _bulk_pairs(configuration: Any) -> dict[int, tuple[Any, Any]]:
    """The bulk endpoints, in and out, of each interface that has both."""
    pairs = {}
    for interface in configuration:
        bulk = {
            usb.util.endpoint_direction(each.bEndpointAddress): each
            for each in reversed(interface.endpoints())
            if usb.util.endpoint_type(each.bmAttributes) == usb.util.ENDPOINT_TYPE_BULK
        }
        if len(bulk) == 2 and not interface.bAlternateSetting:
            pairs[interface.bInterfaceNumber] = bulk[usb.util.ENDPOINT_IN], bulk[usb.util.ENDPOINT_OUT]
    return pairs


def _endpoints(configuration: Any, wanted: UsbSettings) -> tuple[int, Any, Any]:
    for number, pair in _bulk_pairs(configuration).items():
        if wanted.interface in (None, number):
            return number, *pair
    raise OperationError(f"{wanted} has no pair of bulk endpoints")


def _why_not(device: Attached, error: OSError) -> str:
    if error.errno == errno.EACCES:
        return why_forbidden(Path(device.path))
    if error.errno == errno.EBUSY:
        return "another program or a kernel driver has it; if it has a serial port, leave out bulk"
    return f"it cannot be opened: {error.strerror}"
