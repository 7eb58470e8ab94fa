"""The commands run in this process, so that they see mocks and not this machine's devices."""

import json
import tomllib

import numpy as np
import pytest
from typer.testing import CliRunner

from dopusk.cli import app
from dopusk.daemon.config.model import Config
from dopusk.protocols.box.messages import Kind
from dopusk.simulators.box import SimulatedBox
from dopusk.simulators.port import Port
from dopusk.simulators.signals import Playback
from tests.drivers.cables import BulkBackend, adapter, list_as_ports, use_backend
from tests.drivers.firmware import LAYOUT, Streamer, frame


def run(*arguments, status=0):
    done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == status
    return json.loads(done.stdout) if "--json" in arguments else done.stdout


def pasted(text):
    return Config.model_validate({"cell": {"name": "lathe"}, **tomllib.loads(text)}).devices


def test_the_list_knows_ours_and_opens_nothing(cell, tmp_path, monkeypatch):
    monkeypatch.setattr("dopusk.drivers.transport.link.open_port", pytest.fail)
    backend = BulkBackend(tmp_path, tmp_path, monkeypatch, "АПИ-2 sensor box")
    list_as_ports(monkeypatch, lambda: [adapter(tmp_path / "a"), adapter(tmp_path / "b", "B2", "1-3")])
    gauge = {"driver": "lines", "columns": ["x"]}
    cell.config["devices"] = {
        "gauge": gauge | {"usb": {"id": "0403:6001", "serial": "B2"}},
        "gone": gauge | {"port": "c"},
    }
    listed = run("devices", "-c", cell.save(), "--json")
    stranger, gauge, box = listed["devices"]
    assert [(each["ours"], each["device"], each["driver"]) for each in (stranger, gauge, box)] == [
        (False, None, None),
        (True, "gauge", "lines"),
        (True, None, "api2"),
    ]
    assert (listed["missing"], gauge["config"], backend.opened) == ({"gone": str(tmp_path / "c")}, None, 0)
    devices = pasted(stranger["config"] + box["config"]).values()
    assert [(each.port, each.usb.bulk) for each in devices] == [("USB 0403:6001 A1", False), ("USB 1209:0001 B7", True)]


def test_the_list_needs_no_libusb_and_explains_a_permission(tmp_path, monkeypatch):
    use_backend(monkeypatch, None)
    (tmp_path / "tty").touch(0o600)
    list_as_ports(monkeypatch, lambda: [adapter(tmp_path / "tty")])
    monkeypatch.setattr("os.access", lambda *_: False)
    text = run("devices")
    assert "tty may not be opened by this user; give it to the group dialout" in text
    assert "Only serial ports are listed" in text


@pytest.mark.parametrize("bulk", [False, True])
def test_a_named_port_is_asked_which_box_it_is(bulk, tmp_path, monkeypatch):
    signals = [Playback(kind, np.zeros(9), 10, 1) for kind in (Kind.STRAIN, Kind.THERMOCOUPLE)]
    with Port(SimulatedBox(1, signals, "A-17"), tmp_path / "box").running() as port:
        BulkBackend(port.link, tmp_path, monkeypatch)
        box = pasted(run("devices", *(["1209:0001:B7", "--bulk"] if bulk else [port.link])))["box"]
    assert (box.driver, box.serial_number, box.port) == ("api1", "A-17", "USB 1209:0001 B7" if bulk else str(port.link))
    assert [(each.input, each.kind) for each in box.channels.values()] == [(0, "strain"), (1, "thermocouple")]


TABLE = {"driver": "frames", "port": "box", "rate_hz": 200, "layout": LAYOUT, "start": "21"}


def test_a_capture_is_shown_beside_its_meaning(cell, tmp_path):
    cell.config["devices"]["box"] = TABLE
    (tmp_path / "box.bin").write_bytes(frame(0) + frame(1)[:5] + frame(2))
    assert [line.split() for line in run("frames", tmp_path / "box.bin", "-c", cell.save()).splitlines()[:3]] == [
        f"0 {frame(0).hex(' ')} n=0 x=0,1".split(),
        ["10", "aa", "55", "01", "00", "02", "?", "wrong", "checksum"],
        f"15 {frame(2).hex(' ')} n=2 x=4,5 (after 1 lost)".split(),
    ]


def test_a_wrong_layout_fails_and_is_told_what_would_fit(cell, tmp_path, monkeypatch):
    monkeypatch.setattr("dopusk.cli.setup.capture.MAX_CAPTURE_BYTES", 200)
    cell.plug("box", Streamer(frame, b"!"), TABLE | {"layout": LAYOUT | {"checksum": "crc16-modbus"}})
    shown = run("frames", "-c", cell.save(), "--seconds", 30, "--save", tmp_path / "box.bin", "--json", status=1)
    assert (shown["frames"], shown["rows"][0]["problem"]) == (0, "wrong checksum")
    assert 'checksum = "crc16-xmodem"' in shown["hints"][0]
    assert (tmp_path / "box.bin").read_bytes().startswith(b"\xaa\x55")
