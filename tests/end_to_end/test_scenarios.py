"""Failures that users of similar tools report, where no one part's tests show the whole outcome."""

import asyncio
import contextlib
import os
import threading
import time
import tty
from dataclasses import replace

import numpy as np
import pytest

from dopusk.core.records import Assessment, ClockStep, Gap, Part, Samples
from dopusk.daemon.monitor import Monitor
from dopusk.daemon.service import running_service, service
from dopusk.daemon.store.recorder import Recorder
from dopusk.drivers.clock import HostClock
from dopusk.simulators.port import Port
from tests.drivers.box.test_box import CHANNELS, CODES, Box
from tests.drivers.rig import Records, driving
from tests.support.monitoring import T0, config_of, feed, parts, wearing
from tests.support.servers import scripted_server
from tests.support.waiting import eventually, until


@contextlib.contextmanager
def pty():
    ours, theirs = os.openpty()
    tty.setraw(theirs)
    try:
        yield ours, os.ttyname(theirs)
    finally:
        os.close(ours)
        os.close(theirs)


async def test_samples_taken_at_sigterm_are_delivered_later_and_a_kill_repeats_only_its_request(cell):
    bodies = []
    killed = threading.Event()
    status = 503

    def answer(body):
        if status == 204:
            bodies.append(body)
            killed.wait(30)
        return status

    with pty() as (probe, port), scripted_server(answer) as server:
        cell.config["devices"]["probe"] = {"driver": "lines", "port": port, "columns": ["x"], "each_line": "sample"}
        cell.config["influx"] = {"url": server.url, "bucket": "shop"}
        daemon = cell.start()
        os.write(probe, b"1\n2\n3\n4\n5\n")
        daemon.stop()
        status = 204
        daemon = cell.start()
        until(lambda: bodies)
        daemon.kill()
        killed.set()
        for _ in range(2):
            async with service(cell.load()):
                await eventually(lambda: b"x=5" in b"".join(bodies[1:]))
    assert bodies[1] == bodies[0]
    samples = [line.split() for body in bodies[1:] for line in body.splitlines() if line.startswith(b"samples")]
    assert [float(field.removeprefix(b"x=")) for _, field, _ in samples] == [1, 2, 3, 4, 5]
    assert len({time_ns for *_, time_ns in samples}) == 5


async def test_commits_of_300_ms_cost_no_frame_of_a_box_with_no_memory(cell, monkeypatch):
    commit = Recorder.commit
    monkeypatch.setattr(Recorder, "commit", lambda *arguments: (time.sleep(0.3), commit(*arguments)))
    cell.plug("box", Box(1), {"driver": "api1", "channels": CHANNELS})
    heard = Records()
    async with service(cell.load(), [heard.extend]):
        await heard.grown("fx", 1000)
    codes = np.concatenate([each.codes for each in cell.records(Samples) if each.channel == "fx"])
    assert np.array_equal(codes, np.resize(CODES, len(codes)))
    assert cell.records(Gap) == []


async def test_a_box_that_returns_as_another_port_is_read_again_after_an_idle_wait(tmp_path):
    with Port(Box(1), tmp_path / "box").running() as port:
        async with driving({"driver": "api1", "port": str(port.link), "channels": CHANNELS}) as records:
            await records.grown("fx")
            before = port.link.resolve()
            began_s = time.monotonic()
            busy_s = time.thread_time()
            port.plugged = False
            await records.status(False, "does not exist")
            with contextlib.ExitStack() as others:  # other devices take the lowest free numbers
                while not before.exists():
                    others.enter_context(pty())
                port.plugged = True
                await records.status(True)
            assert time.thread_time() - busy_s < 0.2 * (time.monotonic() - began_s)
            assert port.link.resolve() != before
            await records.grown("fx")
    assert [gap.reason for gap in records.of(Gap, "fx")] == ["the link was down"]
    assert records.unplaced("fx") == []


@pytest.mark.parametrize("step_s", [-600, 14 * 86_400])
async def test_a_step_of_the_clock_is_recorded_and_leaves_the_wear_rate_alone(cell, monkeypatch, step_s):
    shift_ns = 0
    values = wearing(20)

    def clock(emit):
        return HostClock(emit, lambda: time.time_ns() + shift_ns)

    monkeypatch.setattr("dopusk.daemon.service.HostClock", clock)
    cell.config |= {"devices": {"post": {"driver": "json", "columns": ["d"]}}, "parameters": {"d": {"upper": 14}}}
    async with running_service(cell.load()) as daemon:
        for at, value in enumerate(values):
            shift_ns = step_s * 10**9 if at >= 17 else 0
            await daemon.json_source.take("post", b'{"d": %f}' % value)
            await asyncio.sleep(0.011)  # or they would count as one arrival
    assert [step.step_ns / 1e9 for step in cell.records(ClockStep)] == pytest.approx([step_s], abs=1)
    assert len({part.time_ns for part in cell.records(Part)}) == 20
    found = cell.records(Assessment)[-1]
    steady = feed(Monitor(config_of({"d": {"upper": 14}})), parts(values), Assessment)[-1]
    assert (found.rate, found.usage_left) == pytest.approx((steady.rate, steady.usage_left))
    assert 0 < found.seconds_left / found.usage_left < 2  # the parts came as fast as they could be recorded


def test_a_step_of_the_clock_between_the_first_arrivals_is_not_taken_for_the_pace():
    arrivals_s = [0] * 7 + [86_460] * 7 + [86_520] * 7
    made = [replace(part, time_ns=T0 + at * 10**9) for at, part in zip(arrivals_s, parts(wearing(21)), strict=True)]
    inputs = [*made[:7], ClockStep(T0 + 86_400 * 10**9, 86_400 * 10**9), *made[7:]]
    found = feed(Monitor(config_of({"d": {"upper": 14}})), inputs, Assessment)[-1]
    assert found.seconds_left / found.usage_left == pytest.approx(60 / 7)
