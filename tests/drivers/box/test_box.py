import asyncio
import contextlib
import struct
import time

import numpy as np
import pytest
from pydantic import ValidationError

from dopusk.core.records import Condition, DeviceStatus, Gap, Position, Samples
from dopusk.drivers.box.settings import BoxSettings
from dopusk.drivers.clock import HostClock
from dopusk.protocols.box.messages import Kind
from dopusk.simulators.box import SimulatedBox
from dopusk.simulators.port import Faults, Port
from dopusk.simulators.signals import Playback
from tests.drivers.rig import Records, driving
from tests.support.waiting import eventually

CODES = np.random.default_rng(0).integers(-32767, 32768, 9973)
CHANNELS = {
    "fx": {"input": 0, "kind": "strain", "rate_hz": 1000},
    "heat": {"input": 1, "kind": "thermocouple", "rate_hz": 50},
}


class Box(SimulatedBox):
    """Can lose bytes from its next block of fx, or hold its output back."""

    QUEUE_S = 60
    vanish = 0
    vanished = None
    held = False
    now_s = 0

    def __init__(self, model, serial_number=None, sign=1, **options):
        inputs = (Kind.STRAIN, 1000), (Kind.THERMOCOUPLE, 50)
        signals = [Playback(kind, sign * CODES, rate_hz, 1, loop=True) for kind, rate_hz in inputs]
        super().__init__(model, signals, serial_number, **options)

    def transmit(self, now_s):
        self.now_s = now_s
        data = b"" if self.held else super().transmit(now_s)
        if self.vanish and len(data) > 21 + self.vanish and (data[2], data[11]) == (0xC0, 0):
            self.vanished = struct.unpack_from("<Q", data, 13)[0], (len(data) - 25) // 2
            data = data[:21] + data[21 + self.vanish :]
            self.vanish = 0
        return data

    async def has_run_for(self, seconds):
        end_s = self.now_s + seconds
        await eventually(lambda: self.now_s > end_s)


@pytest.fixture
def plug(tmp_path):
    with contextlib.ExitStack() as ports:
        yield lambda box, name="box": ports.enter_context(Port(box, tmp_path / name).running())


def config(port, **keys):
    return {"driver": f"api{port.device.identity.model}", "port": str(port.link), "channels": CHANNELS} | keys


def assert_true_to_the_box(records, sign=1):
    for channel in CHANNELS:
        assert records.unplaced(channel) == []
        assert (np.diff(records.times_ns(channel)) > 0).all()
        for block in records.of(Samples, channel):
            np.testing.assert_array_equal(block.codes, sign * CODES[np.arange(block.first, block.end) % len(CODES)])


async def unplug_for_a_while(port, records):
    await records.grown("fx")
    port.plugged = False
    await records.status(False, "does not exist")
    await port.device.has_run_for(0.2)
    port.plugged = True
    await records.status(True)
    await records.grown("fx", by=port.device.sent[0] - records.count_of("fx") + 100)


def positions(records):
    return {block.channel: Position(block.stream, block.end, block.end_ns) for block in records.of(Samples)}


@pytest.mark.parametrize("model", [1, 2])
async def test_samples_are_the_boxs_own_and_evenly_timed(plug, model):
    port = plug(Box(model, "A17"))
    async with driving(config(port, serial_number="A17")) as records:
        assert await records.status(True) == f"API-{model} A17, firmware simulator, on {port.link}"
        await records.grown("fx", by=1200)
    assert_true_to_the_box(records)
    assert records.of(Gap) == []
    assert np.diff(records.times_ns("fx")) == pytest.approx(1_000_000, abs=3000)
    assert np.diff(records.times_ns("heat")) == pytest.approx(20_000_000, rel=2e-3)


@pytest.mark.parametrize("model", [1, 2])
async def test_when_37_bytes_vanish_their_samples_are_counted_or_fetched(plug, model):
    port = plug(box := Box(model))
    async with driving(config(port)) as records:
        await records.grown("fx")
        box.vanish = 37
        first, count = await eventually(lambda: box.vanished)
        await eventually(lambda: positions(records)["fx"].next > first + count)
    assert_true_to_the_box(records)
    expected = [("fx", first, count, "lost on the link")] if model == 1 else []
    assert [(gap.channel, gap.first, gap.count, gap.reason) for gap in records.of(Gap)] == expected


async def test_api2_fetches_what_it_missed_while_unplugged(plug):
    port = plug(Box(2))
    async with driving(config(port)) as records:
        await unplug_for_a_while(port, records)
    assert_true_to_the_box(records)
    assert records.of(Gap) == []


async def test_api2_loses_nothing_to_a_bad_cable(plug):
    port = plug(Box(2))
    async with driving(config(port)) as records:
        await records.grown("fx")
        port.faults = Faults(noise=1e-3, lost_bytes=1e-3)
        await port.device.has_run_for(1.5)
        port.faults = Faults()
        await records.grown("fx", by=port.device.sent[0] - records.count_of("fx") + 100)
    assert_true_to_the_box(records)
    assert records.of(Gap) == []


async def test_api1_marks_the_time_it_was_unplugged(plug):
    port = plug(Box(1))
    async with driving(config(port)) as records:
        await unplug_for_a_while(port, records)
    assert_true_to_the_box(records)
    [gap] = records.of(Gap, "fx")
    resumed = next(block for block in records.of(Samples, "fx") if block.first > gap.first)
    assert (gap.reason, gap.count > 150, gap.end_ns) == ("the link was down", True, resumed.time_ns)


async def test_api2_marks_what_its_memory_could_not_keep(plug):
    port = plug(Box(2, memory_bytes=200))
    async with driving(config(port)) as records:
        await unplug_for_a_while(port, records)
    assert_true_to_the_box(records)
    assert {gap.reason for gap in records.of(Gap, "fx")} == {"the box overflowed"}


async def test_api1_reports_the_overflow_of_its_queue(plug):
    port = plug(box := Box(1))
    async with driving(config(port)) as records:
        await records.grown("fx")
        box.held = True
        box.QUEUE_S = 0.1
        await box.has_run_for(0.2)
        box.held = False
        await eventually(lambda: records.of(Gap, "fx"))
        await records.grown("fx")
    assert_true_to_the_box(records)
    assert records.of(Gap, "fx")[0].reason == "the box overflowed"


async def test_a_restarted_box_is_set_up_again_after_a_gap_of_unknown_size(plug):
    port = plug(Box(2))
    async with driving(config(port)) as records:
        await records.grown("fx")
        port.device = Box(2)
        await eventually(lambda: records.of(Gap))
        await records.grown("fx")
    assert_true_to_the_box(records)
    assert [(gap.channel, gap.count) for gap in records.of(Gap)] == [("fx", None), ("heat", None)]
    assert len({block.stream for block in records.of(Samples)}) == 2


@pytest.mark.parametrize("model", [1, 2])
async def test_a_restarted_daemon_joins_the_running_stream(plug, model):
    port = plug(Box(model))
    async with driving(config(port)) as before:
        await before.grown("heat", by=5)
    await port.device.has_run_for(0.2)
    async with driving(config(port), positions=positions(before)) as after:
        await after.grown("heat", by=20)
    records = Records(before + after)
    assert_true_to_the_box(records)
    assert len({block.stream for block in records.of(Samples)}) == 1
    assert {gap.reason for gap in records.of(Gap, "fx")} == ({"the link was down"} if model == 1 else set())


async def test_a_changed_config_begins_a_new_stream(plug):
    port = plug(Box(2))
    async with driving(config(port)) as before:
        await before.grown("fx")
    async with driving(config(port, channels={"fx": CHANNELS["fx"]}), positions=positions(before)) as after:
        await after.grown("fx")
    [gap] = after.of(Gap)
    end = positions(before)["fx"]
    assert (gap.stream, gap.first, gap.time_ns, gap.count) == (end.stream, end.next, end.time_ns, None)
    assert (after.of(Samples)[0].first, after.of(Samples, "heat")) == (0, [])


async def test_the_end_of_the_journals_stream_is_marked_once(plug):
    port = plug(mute := Box(1))
    mute._is_due = lambda setup, now_s: False
    async with driving(config(port), positions={"fx": Position(7, 500, 10**18)}) as records:
        await records.status(True)
        port.device = Box(1)
        await records.grown("fx")
    assert [(gap.stream, gap.first) for gap in records.of(Gap)] == [(7, 500)]


@pytest.mark.parametrize("recorded", [[], ["fx"]])
async def test_a_kill_before_every_channel_of_a_new_stream_is_recorded_costs_nothing(plug, recorded):
    port = plug(Box(2))
    old = Position(7, 500, time.time_ns())
    async with driving(config(port)) as before:
        await before.grown("heat")
    known = {name: positions(before)[name] if name in recorded else old for name in CHANNELS}
    async with driving(config(port), positions=known) as records:
        await records.grown("heat")
        await records.grown("fx")
    firsts = {block.channel: (block.stream, block.first) for block in reversed(records.of(Samples))}
    assert firsts == {name: (at.stream, at.next * (name in recorded)) for name, at in positions(before).items()}
    assert [(gap.stream, gap.count) for gap in records.of(Gap)] == [(7, None)] * (2 - len(recorded))


@pytest.mark.parametrize("step_s", [-600, 14 * 86_400])
async def test_sample_times_follow_a_step_of_the_host_clock(plug, step_s):
    shift_ns = 0
    steps = []
    clock = HostClock(steps.append, lambda: time.time_ns() + shift_ns)
    async with driving(config(plug(Box(2))), clock=clock) as records:
        await records.grown("fx")
        shift_ns = step_s * 10**9
        await eventually(lambda: np.abs(np.diff(records.times_ns("fx"))).max() > 10**9)
    jumps_s = np.diff(records.times_ns("fx")) / 1e9
    assert [step.step_ns / 1e9 for step in steps] == pytest.approx([step_s], rel=0.05)
    assert jumps_s[np.abs(jumps_s) > 0.002] == pytest.approx([step_s], rel=0.05)
    assert records.unplaced("fx") == records.of(Gap) == []


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"serial_number": "B2"}, "has API-2 A17, not B2; check which box"),
        ({"driver": "api1"}, 'but the config says driver = "api1"'),
        ({"channels": {"fx": CHANNELS["fx"] | {"input": 1}}}, "whose strain inputs are 0, but fx is on input 1"),
        ({"channels": {"fx": CHANNELS["fx"] | {"gain": 3}}}, "refuses channel fx: unsupported gain"),
        ({"channels": {"fx": CHANNELS["fx"] | {"rate_hz": 5}}}, "refuses channel fx: unsupported rate"),
    ],
)
async def test_a_box_that_does_not_fit_the_config_is_not_read(plug, keys, complaint):
    async with driving(config(plug(Box(2, "A17")), **keys)) as records:
        assert complaint in await records.status(False)
    assert records == records.of(DeviceStatus)


@pytest.mark.parametrize("named", [True, False])
async def test_like_boxes_that_swap_ports_are_never_taken_for_each_other(plug, named):
    a = plug(Box(2, "A"), "a")
    b = plug(Box(2, "B", sign=-1), "b")
    async with (
        driving(config(a, serial_number="A" if named else None)) as of_a,
        driving(config(b, serial_number="B" if named else None)) as of_b,
    ):
        await asyncio.gather(of_a.grown("fx"), of_b.grown("fx"))
        for online, saying in (False, "check which box"), (True, ""):
            a.plugged = b.plugged = False
            await eventually(lambda: not a.link.is_symlink() and not b.link.is_symlink())
            await of_a.status(False)
            a.link, b.link = b.link, a.link
            a.plugged = b.plugged = True
            await asyncio.gather(of_a.status(online, saying), of_b.status(online, saying))
        await asyncio.gather(of_a.grown("fx"), of_b.grown("fx"))
    assert_true_to_the_box(of_a)
    assert_true_to_the_box(of_b, sign=-1)
    assert of_a.of(Gap) == of_b.of(Gap) == []


async def test_a_box_that_stops_answering_is_lost_until_it_answers(plug):
    port = plug(box := Box(2))
    box.held = True
    async with driving(config(port, lost_after_s=0.1)) as records:
        assert "no box answers" in await records.status(False)
        box.held = False
        await records.grown("fx")
    assert [(each.kind, each.active) for each in records.of(Condition)] == [
        ("device_lost", True),
        ("device_lost", False),
    ]


@pytest.mark.parametrize(
    ("channels", "complaint"),
    [
        ({"a": CHANNELS["fx"], "b": CHANNELS["fx"]}, "input 0 is already channel a"),
        ({"time": CHANNELS["fx"]}, "reserves"),
    ],
)
def test_channels_that_would_clash_are_refused(channels, complaint):
    with pytest.raises(ValidationError, match=complaint):
        BoxSettings(driver="api1", port="box", channels=channels)
