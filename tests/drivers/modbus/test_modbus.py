import asyncio
import contextlib

import pytest
from pydantic import ValidationError
from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from dopusk.core.records import Condition, Gap, Samples
from dopusk.drivers.modbus.settings import ModbusSettings
from dopusk.protocols.modbus import Point, plan_reads
from dopusk.simulators.port import Port
from tests.drivers.firmware import Module
from tests.drivers.rig import driving
from tests.support.waiting import eventually

# 0x41200000 is 10.0, and 0xFFFE7960 is -100000.
HOLDING = [0xFFFE, 0x4120, 0x0000, 0x7960, 0xFFFE]
CHANNELS = {
    "u16": ({"address": 10}, 65534),
    "i16": ({"address": 10, "type": "i16"}, -2),
    "f32": ({"address": 11, "type": "f32"}, 10.0),
    "i32": ({"address": 13, "type": "i32", "word_order": "little"}, -100_000),
    "u32": ({"address": 13, "type": "u32"}, 0x7960FFFE),
    "input": ({"table": "input", "address": 10}, 42),
    "off": ({"table": "coil", "address": 1}, 0),
    "on": ({"table": "coil", "address": 2}, 1),
    "discrete": ({"table": "discrete", "address": 1}, 1),
    "other": ({"address": 10, "device_id": 2}, 65534),
}


class Bus:
    """Two modules. `fault` is awaited at each request to the second."""

    fault = None

    def __init__(self):
        self.requests = set()

    def devices(self):
        async def first(function, start, address, count, *_):
            self.requests.add((function, address, count) if function > 2 else function)

        async def second(*_):
            return self.fault and await self.fault()

        def tables():
            bits = [[SimData(0, values=each * 8, datatype=DataType.BITS)] for each in ([True, False], [False, True])]
            return *bits, *([SimData(10, values=each, datatype=DataType.REGISTERS)] for each in (HOLDING, [42]))

        return [SimDevice(1, tables(), action=first), SimDevice(2, tables(), action=second)]


class Wire:
    """One end of a null-modem cable between two ptys."""

    def __init__(self):
        self.unsent = []

    def receive(self, data, now_s):
        self.far.unsent.append(data)

    def transmit(self, now_s):
        return self.unsent.pop(0) if self.unsent else b""


@contextlib.asynccontextmanager
async def serving(bus, protocol, folder):
    with contextlib.ExitStack() as stack:
        if protocol == "tcp":
            server = ModbusTcpServer(bus.devices(), address=("127.0.0.1", 0))
        else:
            ours = Wire()
            theirs = Wire()
            ours.far = theirs
            theirs.far = ours
            stack.enter_context(Port(ours, folder / "ours").running())
            stack.enter_context(Port(theirs, folder / "theirs").running())
            server = ModbusSerialServer(bus.devices(), port=str(folder / "theirs"))
        await server.serve_forever(background=True)
        port = (
            f"socket://127.0.0.1:{server.transport.sockets[0].getsockname()[1]}"
            if protocol == "tcp"
            else folder / "ours"
        )
        try:
            yield {"driver": "modbus", "protocol": protocol, "port": str(port), "rate_hz": 50}
        finally:
            await server.shutdown()


def codes(records, channel):
    return {code for block in records.of(Samples, channel) for code in block.codes.tolist()}


@pytest.mark.parametrize("protocol", ["tcp", "rtu"])
async def test_every_table_and_type_is_read_and_neighbours_share_a_request(protocol, tmp_path):
    channels = {name: keys for name, (keys, _) in CHANNELS.items()}
    async with serving(bus := Bus(), protocol, tmp_path) as table, driving(table | {"channels": channels}) as records:
        await records.grown("other", by=2)
    assert {name: codes(records, name) for name in CHANNELS} == {name: {code} for name, (_, code) in CHANNELS.items()}
    assert bus.requests == {1, 2, (3, 10, 5), (4, 10, 1)}
    assert [name for name in CHANNELS if records.unplaced(name)] == []


async def failing():
    return ExcCodes.DEVICE_FAILURE


async def slow():
    await asyncio.sleep(0.15)


@pytest.mark.parametrize(("fault", "reason"), [(failing, "is refused: device failure"), (slow, "no answer for")])
async def test_a_missed_poll_is_a_gap_and_a_dead_module_raises_an_alert(fault, reason, tmp_path):
    keys = {
        "channels": {"a": {"address": 11}, "b": {"address": 10, "device_id": 2}},
        "timeout_s": 0.1,
        "lost_after_s": 0.05,
    }

    def lost():
        return [each.active for each in records.of(Condition) if each.subject == "b"][-1]

    async with serving(bus := Bus(), "tcp", tmp_path) as table, driving(table | keys) as records:
        await records.grown("b", by=1)
        bus.fault = fault
        await eventually(lost)
        bus.fault = None
        await eventually(lambda: not lost())
    assert any(reason in gap.reason and gap.count == 1 for gap in records.of(Gap, "b"))
    assert (codes(records, "a"), codes(records, "b")) == ({0x4120}, {0xFFFE})
    assert records.unplaced("a") == records.unplaced("b") == []


async def test_a_wrong_address_is_named(tmp_path):
    async with (
        serving(Bus(), "tcp", tmp_path) as table,
        driving(table | {"channels": {"x": {"address": 99}}}) as records,
    ):
        await records.status(False, "holding 99 of device 1 is refused: illegal address; check table and address of x")


async def test_an_adapter_that_echoes_does_no_harm(tmp_path):
    with Port(Module(echo=True), tmp_path / "bus").running() as port:
        async with driving({"driver": "modbus", "port": str(port.link), "channels": {"x": {"address": 0}}}) as records:
            await records.grown("x", by=1)
    assert codes(records, "x") == {7}


def test_requests_keep_to_the_limits_and_split_no_value():
    def spans(addresses, **options):
        points = {str(each): Point(1, "holding", each, "f32") for each in addresses}
        return [(read.address, read.end) for read in plan_reads(points, **options)]

    assert spans(range(0, 130, 2)) == [(0, 124), (124, 130)]
    assert spans([5, 0]) == [(0, 2), (5, 7)]
    assert spans([5, 0], max_hole=3) == [(0, 7)]


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"protocol": "tcp"}, "must be socket://HOST:PORT"),
        ({"device_id": 0}, "a broadcast"),
        ({"channels": {"x": {"address": 65535, "type": "f32"}}}, "leaves no room"),
        ({"channels": {"x": {"address": 0, "table": "coil", "type": "u16"}}}, "holds bits"),
    ],
)
def test_settings_that_cannot_work_are_refused(keys, complaint):
    with pytest.raises(ValidationError, match=complaint):
        ModbusSettings.model_validate({"driver": "modbus", "port": "bus", "channels": {"x": {"address": 0}}} | keys)
