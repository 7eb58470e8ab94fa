import asyncio
import errno
import subprocess
import sys
import threading

import pytest
from pydantic import ValidationError

from dopusk.drivers import LinkError, SerialLink, SerialSettings
from dopusk.drivers.transport import ports
from tests.drivers.cables import BulkBackend, adapter, list_as_ports, use_backend
from tests.support.waiting import eventually

BULK = {"id": "1209:0001", "bulk": True}


def settings(**keys):
    return SerialSettings.model_validate({"driver": "any", **keys})


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"port": "a", "usb": {"id": "0403:6001"}}, "port or usb, not both"),
        ({"usb": {"id": "403:6001"}}, "should be VID:PID"),
        ({"port": "tcp://localhost:1"}, "a URL that pyserial knows"),
        ({"port": "socket://localhost"}, "should be socket://HOST:PORT"),
    ],
)
def test_a_place_that_cannot_be_gets_one_message(keys, complaint):
    with pytest.raises(ValidationError, match=complaint) as raised:
        settings(**keys)
    assert raised.value.error_count() == 1


@pytest.mark.parametrize(
    ("plugged", "complaint"),
    [
        ([], "USB 0403:6001 is not plugged in"),
        ([("A1", "1-1"), ("A2", "1-2")], "add its serial"),
        ([("A1", "1-1:1.0"), ("A1", "1-1:1.1")], "add its interface"),
        ([(None, "1-1"), (None, "1-2")], "/dev/serial/by-path"),
    ],
)
async def test_no_guess_is_made_between_like_adapters(plugged, complaint, tmp_path, monkeypatch):
    list_as_ports(monkeypatch, lambda: [adapter(tmp_path / f"tty{at}", *each) for at, each in enumerate(plugged)])
    with pytest.raises(LinkError, match=complaint):
        await SerialLink.open(settings(usb={"id": "0403:6001"}), print)


@pytest.mark.parametrize(("refusal", "complaint"), [(errno.EACCES, "udev rule"), (errno.EBUSY, "kernel driver")])
async def test_a_usb_device_that_cannot_be_had_is_explained(refusal, complaint, tmp_path, monkeypatch):
    BulkBackend(tmp_path, tmp_path, monkeypatch).refusal = refusal
    with pytest.raises(LinkError, match=complaint):
        await SerialLink.open(settings(usb=BULK), print)


async def test_bulk_with_no_libusb_says_what_to_install(monkeypatch):
    use_backend(monkeypatch, None)
    with pytest.raises(LinkError, match="install libusb"):
        await SerialLink.open(settings(usb=BULK), print)


def test_serial_use_imports_neither_pyusb_nor_pymodbus():
    script = """
import sys
from dopusk.drivers import SerialSettings, registry
from dopusk.drivers.transport import ports
registry.DRIVERS["api1"], registry.DRIVERS["lines"], registry.DRIVERS["frames"]
ports.open_port(SerialSettings(driver="any", port="loop://")).close()
assert not {"usb", "pymodbus"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


async def test_a_port_that_opens_after_the_wait_was_cancelled_is_closed(monkeypatch):
    entered = threading.Event()
    go_on = threading.Event()
    opened = []

    def slowly(wanted):
        entered.set()
        go_on.wait()
        opened.append(ports.open_port(wanted))
        return opened[0]

    monkeypatch.setattr("dopusk.drivers.transport.link.open_port", slowly)
    opening = asyncio.create_task(SerialLink.open(settings(port="loop://"), print))
    await eventually(entered.is_set)
    opening.cancel()
    go_on.set()
    await asyncio.wait([opening])
    assert opened[0].fileno() == -1
