"""Opening what a device's settings name. Everything here blocks, so it is called from a thread."""

import errno
import socket
import termios
from pathlib import Path
from typing import Protocol
from urllib.parse import urlsplit

import serial

from ...core.errors import OperationError
from ...core.translation import Text, _, pgettext, text_of
from ..settings import SerialSettings
from .attached import choose, serial_ports, why_forbidden
from .pump import READ_WAIT_S, Pump

_CONNECT_TIMEOUT_S = 3
"""How long a connection may take. A shorter time finds a dead host sooner, and is harder on a slow network."""

_TCP_OPTIONS = {
    socket.TCP_NODELAY: 1,  # requests are small, and must go out at once
    socket.TCP_KEEPIDLE: 5,  # seconds of silence before the first probe
    socket.TCP_KEEPINTVL: 2,  # seconds between probes
    socket.TCP_KEEPCNT: 3,  # unanswered probes after which the peer is given up, so after 11 s in all
}


class LinkError(OperationError):
    """The device cannot be reached or is not what the config says. The driver will try again."""


class OpenPort(Protocol):
    """An open serial port, socket or `Pump`: anything with a descriptor that does not block."""

    def fileno(self) -> int: ...

    def close(self) -> None: ...


def open_port(settings: SerialSettings) -> OpenPort:
    """Opens the port that the settings name, or raises a `LinkError` that says why it cannot."""
    port = settings.port
    usb = settings.usb
    try:
        if usb and usb.bulk:
            from .usb_bulk import open_bulk  # pyusb is left alone unless it is needed

            return open_bulk(usb)
        if usb:
            port = choose(usb, serial_ports()).path
        if urlsplit(port).scheme == "socket" and "://" in port:
            return _connect(port)
        return _open_serial(port, settings)
    except OperationError as error:
        raise LinkError(text_of(error)) from None
    except (OSError, termios.error, ValueError, ImportError) as error:
        raise LinkError(_why_not_opened(port, error)) from None


def _open_serial(port: str, settings: SerialSettings) -> OpenPort:
    """Opens a path or a URL through pyserial."""
    bits, parity, stop_bits = settings.framing
    line_settings = (settings.baud, int(bits), parity, int(stop_bits))
    if "://" not in port:
        return serial.Serial(port, *line_settings, timeout=0, exclusive=True)
    opened = serial.serial_for_url(port, *line_settings, timeout=READ_WAIT_S, exclusive=True)

    def read() -> bytes:
        return opened.read(opened.in_waiting or 1)

    return Pump(read, opened.write, opened.close)


def _connect(url: str) -> socket.socket:
    """Connects to socket://HOST:PORT.

    pyserial's own socket never notices a peer that lost its power, and stays open if the peer has reset it.
    """
    parts = urlsplit(url)
    connection = socket.create_connection((parts.hostname, parts.port or 0), _CONNECT_TIMEOUT_S)
    connection.setblocking(False)
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for option, value in _TCP_OPTIONS.items():
        connection.setsockopt(socket.IPPROTO_TCP, option, value)
    return connection


def _why_not_opened(port: str, error: Exception) -> Text:
    """Explains why a port could not be opened."""
    if "://" in port:
        why = text_of(getattr(error, "strerror", None) or error)
        return _("port {port} cannot be reached: {reason}", port=port, reason=why)
    match getattr(error, "errno", None):
        case errno.ENOENT:
            return _("port {port} does not exist; check the cable and the name (see `dopusk devices`)", port=port)
        case errno.EACCES:
            why = why_forbidden(Path(port))
            return pgettext("access denied", "port {reason}", reason=why)
        case errno.EAGAIN | errno.EBUSY:
            return _("port {port} is in use by another program", port=port)
        case _:
            return _("port {port} cannot be set up as a serial port: {error}", port=port, error=error)
