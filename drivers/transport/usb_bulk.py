"""Devices with no tty, through libusb. The bytes are those of a serial link, on a pair of bulk endpoints."""

import contextlib
import errno
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import usb.core
import usb.util

from ...core.errors import OperationError
from ..settings import UsbSettings
from .attached import Attached, choose, why_forbidden
from .pump import Pump

SYSFS = Path("/sys/bus/usb/devices")
"""Where the kernel keeps what it knows of each USB device."""

NODES = Path("/dev/bus/usb")
"""Where the nodes are that libusb opens."""

_HUB_CLASS = 9
"""The USB device class of hubs, which are left out of the list of devices."""

_READ_TIMEOUT_MS = 20
"""A transfer ends at a short packet or at this time, which is thus the longest that a reply can be held back."""

_WRITE_TIMEOUT_MS = 1000
"""A request that the device has not taken in this time is dropped."""

_PACKETS_PER_READ = 64
"""A read asks for a whole number of packets, since a packet that does not fit would be an overflow."""


@dataclass(frozen=True)
class _BulkInterface:
    """An interface of a USB device that has a bulk endpoint in each direction."""

    number: int
    endpoint_in: Any
    endpoint_out: Any


def usb_devices() -> dict[Attached, Any]:
    """Every USB device but the hubs, each with its pyusb device."""
    try:
        devices: list[Any] = list(usb.core.find(find_all=True) or ())
    except usb.core.NoBackendError:
        raise OperationError("USB devices with no serial port need libusb; install libusb-1.0-0") from None
    except usb.core.USBError as error:
        raise OperationError(f"libusb cannot list the USB devices: {error.strerror}") from None
    return {_describe(device): device for device in devices if device.bDeviceClass != _HUB_CLASS}


def _describe(device: Any) -> Attached:
    ports = ".".join(str(number) for number in device.port_numbers or ())
    socket = f"{device.bus}-{ports}"
    return Attached(
        kind="usb",
        path=str(NODES / f"{device.bus:03}/{device.address:03}"),
        usb_id=f"{device.idVendor:04x}:{device.idProduct:04x}",
        usb_serial=_read_string(socket, "serial"),
        manufacturer=_read_string(socket, "manufacturer"),
        product=_read_string(socket, "product"),
        socket=socket,
    )


def _read_string(socket: str, name: str) -> str | None:
    """Reads one of a device's strings from sysfs, since pyusb would open the device to ask for it."""
    try:
        return (SYSFS / socket / name).read_text("utf-8", errors="replace").strip()
    except OSError:
        return None


def open_bulk(wanted: UsbSettings) -> Pump:
    """Claims the bulk endpoints of the device that fits `wanted`, and begins to carry their bytes."""
    devices = usb_devices()
    chosen = choose(wanted, devices)
    device = devices[chosen]
    with contextlib.ExitStack() as undo:
        undo.callback(usb.util.dispose_resources, device)
        try:
            # The kernel has set the configuration. Setting it again would partly reset the device.
            interface = _choose_interface(device.get_active_configuration(), wanted)
            usb.util.claim_interface(device, interface.number)
        except usb.core.USBError as error:
            raise OperationError(f"{wanted}: {_why_not_opened(chosen, error)}") from None
        release = undo.pop_all().close

    def read() -> bytes:
        size = _PACKETS_PER_READ * interface.endpoint_in.wMaxPacketSize
        try:
            return interface.endpoint_in.read(size, _READ_TIMEOUT_MS).tobytes()
        except usb.core.USBTimeoutError:
            return b""

    def write(data: bytes) -> None:
        with contextlib.suppress(usb.core.USBTimeoutError):  # handled like any lost request
            interface.endpoint_out.write(data, _WRITE_TIMEOUT_MS)

    return Pump(read, write, release)


def _choose_interface(configuration: Any, wanted: UsbSettings) -> _BulkInterface:
    """The first interface that has a pair of bulk endpoints and, if the config gives a number, has that number."""
    for interface in configuration:
        if interface.bAlternateSetting or wanted.interface not in (None, interface.bInterfaceNumber):
            continue
        endpoint_in = _first_bulk_endpoint(interface, usb.util.ENDPOINT_IN)
        endpoint_out = _first_bulk_endpoint(interface, usb.util.ENDPOINT_OUT)
        if endpoint_in is not None and endpoint_out is not None:
            return _BulkInterface(interface.bInterfaceNumber, endpoint_in, endpoint_out)
    raise OperationError(f"{wanted} has no pair of bulk endpoints")


def _first_bulk_endpoint(interface: Any, direction: int) -> Any | None:
    for endpoint in interface.endpoints():
        is_bulk = usb.util.endpoint_type(endpoint.bmAttributes) == usb.util.ENDPOINT_TYPE_BULK
        if is_bulk and usb.util.endpoint_direction(endpoint.bEndpointAddress) == direction:
            return endpoint
    return None


def _why_not_opened(device: Attached, error: OSError) -> str:
    if error.errno == errno.EACCES:
        return why_forbidden(Path(device.path))
    if error.errno == errno.EBUSY:
        return "another program or a kernel driver has it; if it has a serial port, leave out bulk"
    return f"it cannot be opened: {error.strerror}"
