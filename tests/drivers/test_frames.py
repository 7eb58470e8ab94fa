import struct

import numpy as np
import pytest
from pydantic import ValidationError

from dopusk.core.records import Gap, Samples
from dopusk.drivers.frames import FramesSettings
from dopusk.simulators.port import Port
from tests.support.waiting import eventually

from .firmware import LAYOUT, Streamer, frame
from .rig import driving


def config(port, **keys):
    return {"driver": "frames", "port": str(port.link), "rate_hz": 200, "layout": LAYOUT, "start": "21"} | keys


async def recorded(tmp_path, data, samples, **keys):
    """Of a device that sends `data` at once when it is told to start."""
    unsent = [data]
    with Port(Streamer(lambda _: unsent.pop() if unsent else b"", b"!"), tmp_path / "box").running() as port:
        async with driving(config(port, **keys)) as records:
            await eventually(lambda: records.count_of("x") >= samples)
    assert records.unplaced("x") == []
    assert (np.diff(records.times_ns("x")) > 0).all()
    return records


def gaps(records, channel="x"):
    return [(gap.first, gap.count, gap.reason) for gap in records.of(Gap, channel)]


async def test_lost_frames_are_a_gap_of_exactly_their_samples(tmp_path):
    data = b"".join(map(frame, range(20)))
    records = await recorded(tmp_path, data[:45] + data[82:], 30, channels={"x": {"bits": 16}})
    assert gaps(records) == [(8, 10, "lost on the link")]
    for block in records.of(Samples, "x"):
        assert (block.rate_hz, block.bits, block.codes.tolist()) == (400, 16, list(range(block.first, block.end)))
    assert set(np.diff(records.times_ns("x"))) == {2_500_000, 11 * 2_500_000}


async def test_a_counter_that_restarts_is_not_taken_for_a_long_loss(tmp_path):
    with Port(Streamer(lambda number: frame(number + 5000), b"!"), tmp_path / "box").running() as port:
        async with driving(config(port)) as records:
            await records.grown("x", by=4)
            port.device.row = frame
            await eventually(lambda: gaps(records))
    assert [each[1:] for each in gaps(records)] == [(None, "the counter jumped")]


async def test_a_wide_counter_counts_what_an_unplugged_cable_lost(tmp_path):
    with Port(Streamer(frame, b"!"), tmp_path / "box").running() as port:
        async with driving(config(port)) as records:
            await records.grown("x", by=4)
            port.plugged = False
            await records.status(False)
            port.plugged = True
            await eventually(lambda: gaps(records))
    before = records.of(Samples, "x")[0]
    after = records.of(Samples, "x")[-1]
    assert (after.stream, after.first) == (before.stream, after.codes[0] - before.codes[0])


async def test_with_no_counter_a_loss_has_no_count_and_a_nan_is_a_gap(tmp_path):
    layout = {"sync": "aa55", "fields": [{"name": "x", "type": "f32"}]}
    rows = [struct.pack("<2sf", b"\xaa\x55", each) for each in (1, np.nan, 3, 4, 5, 6)]
    records = await recorded(tmp_path, b"".join(rows[:3]) + rows[3][:4] + b"".join(rows[4:]), 3, layout=layout)
    assert gaps(records) == [(1, 1, "no number"), (3, None, "a frame was damaged")]
    assert [code for block in records.of(Samples) for code in block.codes] == [1, 3, 5, 6]


@pytest.mark.parametrize(("row", "complaint"), [(b"", "is silent for 0.1 s"), (b"?" * 50, "do not fit the layout")])
async def test_a_device_that_sends_no_frames_is_offline(tmp_path, row, complaint):
    with Port(Streamer(lambda _: row), tmp_path / "box").running() as port:
        async with driving(config(port, start="", silent_after_s=0.1)) as records:
            await records.status(False, complaint)


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"channels": {"n": {}}}, "not one of the layout's channels"),
        ({"channels": {"x": {"bits": 24}}}, "needs a signed type"),
        ({"rate_hz": 200_000}, "gives x 400000 samples a second"),
    ],
)
def test_settings_that_cannot_work_are_refused(keys, complaint):
    with pytest.raises(ValidationError, match=complaint):
        FramesSettings.model_validate({"driver": "frames", "port": "box", "rate_hz": 1, "layout": LAYOUT} | keys)
