import numpy as np
import pytest

from dopusk.core.records import Gap, Position, Samples, Trace
from dopusk.drivers.box.stylus import StylusSettings
from dopusk.protocols.box.messages import Kind
from dopusk.simulators.box import SimulatedBox
from dopusk.simulators.port import Faults, Port
from dopusk.simulators.signals import Sensor
from dopusk.simulators.stylus import SimulatedStylus
from tests.drivers.rig import driving
from tests.support.waiting import eventually

STYLUS = {"input": 1, "scale": 0.002, "speed_mm_s": 1000}


@pytest.fixture
def port(tmp_path):
    bridge = Sensor(Kind.STRAIN, lambda at: np.full(len(at), 700.0), 1, 2, (0,))
    stylus = SimulatedStylus(lambda at_mm, now_s: np.sin(50 * at_mm), cells=3)
    with Port(SimulatedBox(2, [bridge], stylus=stylus, speed=50), tmp_path / "box", speed=50).running() as port:
        yield port


def config(port, **keys):
    return {"driver": "api2", "port": str(port.link), "stylus": STYLUS} | keys


async def measure_by_button(port, times):
    stylus = port.device.stylus
    for _ in range(times):
        wanted = stylus.measured + 1
        stylus.press_start()
        await eventually(lambda wanted=wanted: stylus.measured == wanted)


async def test_traces_made_with_no_computer_are_fetched_whole_through_noise_and_only_once(port):
    await measure_by_button(port, 2)
    port.faults = Faults(noise=2e-5)
    async with driving(config(port)) as records:
        await eventually(lambda: len(records.of(Trace)) == 2)
    first, second = records.of(Trace)
    assert (first.number, second.number, first.step_um) == (0, 1, 0.5)
    assert first.time_ns < second.time_ns
    heights_um = StylusSettings(**STYLUS).heights_um(second)
    assert np.abs(heights_um - np.sin(50 * np.linspace(0, 4.8, 9601))).max() <= 0.001

    await measure_by_button(port, 1)
    async with driving(config(port), positions={"device/stylus": Position(second.memory, 2, 0)}) as records:
        await eventually(lambda: records.of(Trace))
    assert [trace.number for trace in records.of(Trace)] == [2]


async def test_cells_that_were_overwritten_are_a_counted_gap(port):
    async with driving(config(port)) as records:
        await measure_by_button(port, 1)
        await eventually(lambda: records.of(Trace))
        port.plugged = False
        await records.status(False)
        await measure_by_button(port, 5)
        port.plugged = True
        await eventually(lambda: len(records.of(Trace)) == 4)
    assert [trace.number for trace in records.of(Trace)] == [0, 3, 4, 5]
    assert [(gap.channel, gap.first, gap.count) for gap in records.of(Gap)] == [("device/stylus", 1, 2)]


@pytest.mark.parametrize(("balance", "level"), [(False, 700), (True, 0)])
async def test_a_bridge_is_balanced_if_the_config_says_so(port, balance, level):
    channels = {"f": {"input": 0, "kind": "strain", "rate_hz": 1000, "balance": balance}}
    async with driving(config(port, channels=channels)) as records:
        await records.grown("f", 1000)
    assert np.concatenate([block.codes for block in records.of(Samples)]).mean() == pytest.approx(level, abs=2)
