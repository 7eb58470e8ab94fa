"""What every driver must do, on every kind of link."""

import asyncio
import contextlib
import os
import threading
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

from dopusk.cli.setup.simulation import stand_controller
from dopusk.core.records import Gap, Samples
from dopusk.drivers.registry import BUILT_IN
from dopusk.protocols.box.messages import Kind
from dopusk.protocols.tmcl import Op
from dopusk.simulators.box import SimulatedBox
from dopusk.simulators.port import Port
from dopusk.simulators.signals import Playback
from dopusk.simulators.stand import SimulatedStand
from tests.support.waiting import eventually

from .cables import BulkBackend, adapter, list_as_ports, terminal_server
from .firmware import LAYOUT, Module, Streamer, frame
from .rig import Records, driver_for, driving

GARBAGE = np.random.default_rng(1).bytes(300)


class Case(NamedTuple):
    device: Callable
    table: dict
    is_unchanged: Callable
    codes: Callable = lambda block: 7
    channel: str = "x"


def box(model):
    return Case(
        lambda: SimulatedBox(model, [Playback(Kind.STRAIN, np.arange(1000), 500, 1, loop=True)]),
        {"channels": {"x": {"input": 0, "kind": "strain", "rate_hz": 500}}},
        lambda device: not device.sent,
        lambda block: np.arange(block.first, block.end) % 1000,
    )


CASES = {
    "api1": box(1),
    "api2": box(2),
    "lines": Case(
        lambda: Streamer(lambda number: b"7\n"),
        {"columns": ["x"], "each_line": "sample", "rate_hz": 200},
        lambda device: not device.heard,
    ),
    "frames": Case(
        lambda: Streamer(frame, b"go"),
        {"layout": LAYOUT, "rate_hz": 200, "start": "67 6f"},
        lambda device: not device.heard,
        lambda block: block.codes[0] + np.arange(len(block.codes)),
    ),
    "modbus": Case(
        Module,
        {"rate_hz": 100, "timeout_s": 0.1, "channels": {"x": {"address": 0}}},
        lambda device: device.functions == {3},
    ),
    "tmcl": Case(
        SimulatedStand,
        {**stand_controller(SimulatedStand()).settings, "rate_hz": 50},
        lambda device: {request.op for _, request in device.requests} == {Op.VERSION},
        lambda block: 0,
        "slide_position",
    ),
}
WITHOUT_LINK = {"folder": {"path": ".", "columns": ["x"]}, "json": {"columns": ["x"]}}
WITH_OWN_CONTRACT = {"mtconnect"}  # in test_mtconnect.py
LINKS = "path", "usb", "bulk", "socket"
# Opening by RFC 2217 takes pyserial most of a second, and it shares its reader thread with bulk.
PAIRS = [*((driver, link) for driver in CASES for link in LINKS), ("api1", "rfc2217")]


class Noisy:
    def __init__(self, device):
        self.device = device
        self.garbage = b""

    def receive(self, data, now_s):
        self.device.receive(data, now_s)

    def transmit(self, now_s):
        garbage = self.garbage
        self.garbage = b""
        return garbage + self.device.transmit(now_s)


def keys_for(link, path, stack, monkeypatch):
    match link:
        case "path":
            return {"port": str(path)}
        case "usb":
            list_as_ports(monkeypatch, lambda: [adapter(os.path.realpath(path))] if path.is_symlink() else [])
            return {"usb": {"id": "0403:6001", "serial": "A1"}}
        case "bulk":
            BulkBackend(path, path.parent, monkeypatch)
            return {"usb": {"id": "1209:0001", "serial": "B7", "bulk": True}}
        case _:
            return {"port": stack.enter_context(terminal_server(path, link))}


def resources():
    threads = {each for each in threading.enumerate() if not each.name.startswith("asyncio")}
    return len(list(Path("/proc/self/fd").iterdir())), threads, asyncio.all_tasks()


def test_every_built_in_driver_is_under_contract():
    assert CASES.keys() | WITHOUT_LINK.keys() | WITH_OWN_CONTRACT == BUILT_IN.keys()


@pytest.mark.parametrize("name", WITHOUT_LINK)
async def test_contract_without_a_link(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (file := tmp_path / "a.csv").write_text("x\n7\n")
    table = {"driver": name, **WITHOUT_LINK[name]}
    before = resources()
    stamp = file.stat().st_ctime_ns
    driver = driver_for(table, records := Records())
    assert await driver.check()
    await driver.close()
    await driver.close()
    assert not records
    async with driving(table) as records:
        await records.status(True)
    await eventually(lambda: resources() == before)
    assert (list(tmp_path.iterdir()), file.stat().st_ctime_ns) == ([file], stamp)


@pytest.mark.filterwarnings("ignore:set(Daemon|Name):DeprecationWarning")  # in pyserial's RFC 2217 client
@pytest.mark.parametrize(("name", "link"), PAIRS)
async def test_contract(name, link, tmp_path, monkeypatch):
    monkeypatch.setattr("dopusk.drivers.base._FIRST_PAUSE_S", 0.01)
    case = CASES[name]
    before = resources()
    with contextlib.ExitStack() as stack:
        port = stack.enter_context(Port(Noisy(case.device()), tmp_path / "pty").running())
        table = {"driver": name, **case.table, **keys_for(link, port.link, stack, monkeypatch)}

        driver = driver_for(table, Records())
        try:
            assert driver.settings.port in await driver.open()
        finally:
            await driver.close()
        await driver.close()
        assert case.is_unchanged(port.device.device)

        async with driving(table) as records:
            await records.status(True)
            await records.grown(case.channel, by=3)
            port.device.garbage = GARBAGE
            await eventually(lambda: not port.device.garbage)
            await records.grown(case.channel, by=3)
            port.plugged = False
            await records.status(False)
            port.plugged = True
            await records.status(True)
            await records.grown(case.channel, by=3)

    assert resources() == before
    assert records.unplaced(case.channel) == []
    assert (np.diff(records.times_ns(case.channel)) > 0).all()
    trail = records.of(Samples | Gap, case.channel)
    for earlier, later in pairwise(trail):
        assert earlier.stream == later.stream or (isinstance(earlier, Gap) and earlier.count is None)
    for block in records.of(Samples, case.channel):
        assert block.codes.dtype in (np.int16, np.int32, np.float64)
        assert block.rate_hz == driver.settings.rates_hz()[case.channel]
        np.testing.assert_array_equal(block.codes, case.codes(block))
