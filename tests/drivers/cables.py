"""Each kind of link, put in front of a simulator's pty. When the pty goes, so does the link."""

import contextlib
import errno
import os
import select
import socket
import threading
from types import SimpleNamespace

import serial
import serial.rfc2217
import usb.backend
import usb.core
from serial.tools.list_ports_common import ListPortInfo


def open_pty(link):
    return os.open(link, os.O_RDWR | os.O_NOCTTY)


@contextlib.contextmanager
def terminal_server(link, scheme):
    """Serves the pty on a loopback port, raw or by RFC 2217, and gives the URL."""
    stop = threading.Event()

    def relay(client, fd):
        telnet = None
        if scheme == "rfc2217":
            telnet = serial.rfc2217.PortManager(serial.serial_for_url("loop://"), SimpleNamespace(write=client.sendall))
        while not stop.is_set():
            for ready in select.select([client, fd], [], [], 0.02)[0]:
                data = os.read(fd, 4096) if ready == fd else client.recv(4096)
                if not data:
                    return
                if ready == fd:
                    client.sendall(b"".join(telnet.escape(data)) if telnet else data)
                else:
                    os.write(fd, b"".join(telnet.filter(data)) if telnet else data)

    def serve():
        while not stop.is_set():
            with contextlib.suppress(OSError), contextlib.ExitStack() as stack:
                if link.exists() and select.select([listener], [], [], 0.02)[0]:
                    client = stack.enter_context(listener.accept()[0])
                    fd = open_pty(link)
                    stack.callback(os.close, fd)
                    relay(client, fd)
                stop.wait(0.01)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=serve)
        thread.start()
        try:
            yield f"{scheme}://127.0.0.1:{listener.getsockname()[1]}"
        finally:
            stop.set()
            thread.join()


def adapter(path, serial_number="A1", location="1-2", product="FT232R"):
    """What pyserial lists for a USB serial port."""
    info = ListPortInfo(str(path), skip_link_detection=True)
    info.vid = 0x0403
    info.pid = 0x6001
    info.serial_number = serial_number
    info.location = location
    info.product = product
    return info


def list_as_ports(monkeypatch, listing):
    monkeypatch.setattr("serial.tools.list_ports.comports", listing)


def use_backend(monkeypatch, backend):
    """Makes pyusb use this back end. With None, it is as if libusb were not installed."""
    for name in "libusb1", "libusb0", "openusb":
        monkeypatch.setattr(f"usb.backend.{name}.get_backend", lambda: backend)


class Descriptor(SimpleNamespace):
    """A USB descriptor in which every field that is not given is 0."""

    def __getattr__(self, name):
        return 0


class BulkBackend(usb.backend.IBackend):
    """A pyusb back end that has the device 1209:0001. Whatever would change or reset it is left unimplemented."""

    def __init__(self, link, folder, monkeypatch, product="Box"):
        self.link = link
        self.opened = 0
        self.refusal = None
        strings = folder / "sysfs/1-4.2"
        strings.mkdir(parents=True)
        (strings / "serial").write_text("B7\n")
        (strings / "product").write_text(f"{product}\n", encoding="utf-8")
        self.node = folder / "nodes/001/009"
        self.node.parent.mkdir(parents=True)
        self.node.touch(0o600)
        monkeypatch.setattr("dopusk.drivers.transport.usb_bulk.SYSFS", folder / "sysfs")
        monkeypatch.setattr("dopusk.drivers.transport.usb_bulk.NODES", folder / "nodes")
        use_backend(monkeypatch, self)

    def enumerate_devices(self):
        return ["box"] if self.link.exists() else []

    def get_device_descriptor(self, dev):
        return Descriptor(idVendor=0x1209, idProduct=1, bus=1, address=9, port_numbers=(4, 2), bNumConfigurations=1)

    def get_configuration_descriptor(self, dev, config):
        return Descriptor(bNumInterfaces=1, bConfigurationValue=1)

    def get_interface_descriptor(self, dev, intf, alt, config):
        if alt:
            raise IndexError
        return Descriptor(bNumEndpoints=3)

    def get_endpoint_descriptor(self, dev, ep, intf, alt, config):
        """An interrupt endpoint, which must be passed over, and then the bulk ones out and in."""
        address, kind = [(0x83, 3), (0x02, 2), (0x81, 2)][ep]
        return Descriptor(bEndpointAddress=address, bmAttributes=kind, wMaxPacketSize=64)

    def open_device(self, dev):
        self.opened += 1
        if self.refusal:
            raise usb.core.USBError(os.strerror(self.refusal), errno=self.refusal)
        with self._as_libusb():
            return open_pty(self.link)

    def close_device(self, handle):
        os.close(handle)

    def get_configuration(self, handle):
        return 1

    def claim_interface(self, handle, intf):
        pass

    release_interface = claim_interface

    def bulk_read(self, handle, ep, intf, buffer, timeout):
        assert (ep, len(buffer) % 64) == (0x81, 0)
        if not select.select([handle], [], [], timeout / 1000)[0]:
            raise usb.core.USBTimeoutError("Operation timed out")
        with self._as_libusb():
            count = os.readv(handle, [buffer])
            if not count:
                raise OSError
            return count

    def bulk_write(self, handle, ep, intf, data, timeout):
        assert ep == 0x02
        with self._as_libusb():
            return os.write(handle, data)

    @contextlib.contextmanager
    def _as_libusb(self):
        try:
            yield
        except OSError:
            raise usb.core.USBError("No such device", errno=errno.ENODEV) from None
