"""The short cuts of the hot path give what the plain way gives."""

import asyncio
import os
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dopusk.core.tasks import running
from dopusk.daemon.forward.registry import Outputs
from dopusk.daemon.ingest.queue import IngestQueue
from dopusk.daemon.status.cell import Status
from dopusk.daemon.store.recorder import Recorder
from dopusk.drivers.transport.link import SerialLink
from dopusk.protocols.box import messages as box
from dopusk.protocols.box.framing import FrameDecoder
from dopusk.protocols.line_protocol import equal_texts, rows
from tests.support.monitoring import T0, block, config_of, parts
from tests.support.servers import fetch
from tests.support.waiting import eventually

CODES = np.array([-32768, -1, 0, 1, 7, 32767] * 5)
LAWS = {
    "a": ({"scale": 0.05}, 0.05 * CODES),
    "сила b": ({"scale": 1e-7, "offset": 1e-6}, 1e-7 * CODES + 1e-6),
    "c": ({"polynomial": [1, 0, 1e9]}, 1 + 1e9 * CODES.astype(float) ** 2),
}


def codes(number, first, count, stream=1):
    return box.Codes(stream, number, 16, first, np.arange(first, first + count))


def test_frames_are_joined_only_where_they_continue_each_other_and_pass_no_other_frame():
    sent = [codes(0, 0, 2), codes(1, 0, 1), codes(0, 2, 3), codes(0, 5, 1, stream=2), codes(0, 7, 1), box.Done()]
    frames = FrameDecoder().feed(b"".join(map(box.encode, [*sent, codes(0, 8, 1)])))
    heard = [box.decode(frame) for frame in box.joined(frames)]
    assert [each if each == box.Done() else (each.input, each.first, each.codes.tolist()) for each in heard] == [
        (0, 0, [0, 1, 2, 3, 4]),
        (1, 0, [0]),
        (0, 5, [5]),
        (0, 7, [7]),
        box.Done(),
        (0, 8, [8]),
    ]


async def test_deferred_bytes_come_before_a_later_part_and_before_the_link_is_lost():
    queue = IngestQueue()
    ours, theirs = os.pipe2(os.O_NONBLOCK)
    port = SimpleNamespace(fileno=lambda: ours, close=lambda: os.close(ours))
    link = SerialLink(port, "pipe", lambda data: queue.put(block("fz", list(data))))
    link.defer = queue.defer
    (part,) = parts([1])
    os.write(theirs, b"\1\2")
    await asyncio.sleep(0.01)
    assert len(queue) == 0
    queue.put(part)
    os.write(theirs, b"\3")
    os.close(theirs)
    await eventually(lambda: link.is_lost)
    assert len(queue) == 3
    assert [each if each is part else each.codes.tolist() for each in queue.take()] == [[1, 2], part, [3]]
    await link.close()


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=5), st.sampled_from([0, T0]))
def test_shared_lines_read_back_as_their_values(values, origin_ns):
    texts = equal_texts(np.array(values))
    lines = rows("m", {"x": texts, "y": texts[::-1]}, origin_ns + 7 * np.arange(len(values))).decode().splitlines()
    assert len(lines) == len(values)
    for at, (name, fields, time_ns) in enumerate(map(str.split, lines)):
        read = {key: float(text) for key, text in (field.split("=") for field in fields.split(","))}
        assert (name, int(time_ns)) == ("m", origin_ns + 7 * at)
        assert read == pytest.approx({"x": values[at], "y": values[-1 - at]}, rel=1e-11, abs=0)


async def send_whole(folder, url):
    """The channels overlap only in part."""
    channels = {name: {"rate_hz": 2000, **keys} for name, (keys, _) in LAWS.items()}
    config = config_of({}, channels, folder, influx={"url": url, "bucket": "shop", "whole": list(LAWS)})
    recorder = Recorder(config, T0)
    recorder.commit([block(name, CODES, 10 * at, 2000) for at, name in enumerate(LAWS)], T0)
    status = Status(config)
    outputs = Outputs(recorder.journal, recorder.cursors, status)
    async with running(outputs.jobs()):
        assert await outputs.drain(20) == []
    recorder.close()
    return status.deliveries["influx"]


@pytest.mark.parametrize("conflicting", [[], ["a"]])
async def test_influxdb_takes_shared_lines_and_one_channels_conflict_costs_the_others_nothing(
    tmp_path, influx, conflicting
):
    influx.start().query("CREATE DATABASE shop")
    for name in conflicting:
        fetch(f"{influx.url}/write?db=shop", data=f'samples {name}="text" {T0}'.encode())
    delivery = await send_whole(tmp_path, influx.url)
    assert (delivery.delivered, delivery.rejected) == ((60, 30) if conflicting else (50, 0))
    for at, (name, (_, values)) in enumerate(LAWS.items()):
        if name not in conflicting:
            stored = influx.query(f'SELECT "{name}" FROM samples')
            assert [row["time"] for row in stored] == (T0 + 500_000 * (10 * at + np.arange(30))).tolist()
            assert [row[name] for row in stored] == pytest.approx(values, rel=1e-11, abs=1e-20)


async def test_victoriametrics_takes_them_too(tmp_path, victoria):
    await send_whole(tmp_path, victoria.start().url)
    stored = await eventually(lambda: victoria.values("samples_a"))
    assert sorted(stored) == pytest.approx(sorted(LAWS["a"][1]))
