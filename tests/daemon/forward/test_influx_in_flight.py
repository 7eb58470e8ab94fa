"""Several requests at once, and a cursor that stays exact."""

import asyncio
import shutil
import threading

import pytest

from dopusk.core.records import CellAssessment
from dopusk.daemon.forward.window import RequestWindow
from dopusk.daemon.store.cursor import Cursor
from tests.support.delivery import Database
from tests.support.monitoring import T0, block
from tests.support.servers import scripted_server
from tests.support.waiting import eventually

from .test_influx import forward, forwarding

BLOCKS = [block("slow", range(100 * at, 100 * at + 100), 100 * at) for at in range(20)]
THIRD = b"slow=101 "  # code 200, with which the third block begins


@pytest.fixture(autouse=True)
def a_batch_for_each_block(monkeypatch):
    monkeypatch.setattr("dopusk.daemon.forward.influx.forwarder._BATCH_SAMPLES", 100)


async def test_the_cursor_stops_at_the_first_unanswered_batch_and_a_kill_repeats_only_what_was_in_flight(tmp_path):
    release = threading.Event()
    with scripted_server(lambda body: 204 if THIRD not in body or release.wait(30) else 503) as server:
        async with forwarding(tmp_path / "before", server.url, BLOCKS, judged=False) as forwarder:
            await eventually(lambda: forwarder.delivery.delivered == 900)  # two, and the seven behind the third
            saved = Cursor(tmp_path / "before", "influx")
            assert (saved.delivered, saved.in_flight) == ((1, 3), tuple((1, seq) for seq in range(4, 12)))
            shutil.copytree(tmp_path / "before", tmp_path / "killed")
            release.set()
            assert await forwarder.drain(20)
        bodies = sorted((each.body for each in server.requests), key=lambda body: body[-20:])
        assert len(set(bodies)) == len(bodies) == 20
        server.requests.clear()
        await forward(tmp_path / "before", server.url, [])
        assert server.requests == []
        await forward(tmp_path / "killed", server.url, [])
    assert sorted(each.body for each in server.requests) == sorted(bodies[2:])


async def test_batches_that_were_in_flight_are_made_again_as_they_were(tmp_path, monkeypatch):
    release = threading.Event()
    held = []
    with scripted_server(lambda body: held.append(body) or (release.wait(30) and 204)) as server:
        async with forwarding(tmp_path, server.url, BLOCKS[:3], judged=False):
            await eventually(lambda: len(held) == 3)
        release.set()
        monkeypatch.setattr("dopusk.daemon.forward.influx.forwarder._BATCH_SAMPLES", 100_000)
        await forward(tmp_path, server.url, [])
    assert sorted(held[3:]) == sorted(held[:3])


async def test_a_later_value_of_a_point_waits_for_the_earlier_one(tmp_path):
    database = Database()
    release = threading.Event()
    earlier, later = (CellAssessment(T0, probability, "d", None, None) for probability in (0.25, 0.75))

    def answer(body):
        return database(body) if b"probability=0.25" not in body or release.wait(30) else 503

    with scripted_server(answer) as server:
        async with forwarding(tmp_path, server.url, [earlier, BLOCKS[0], later, *BLOCKS[1:3]], False) as forwarder:
            await eventually(lambda: any(THIRD in each.body for each in server.requests))
            release.set()
            assert await forwarder.drain(20)
    assert database.values("cell.probability") == [0.75]


async def test_values_of_one_point_in_one_batch_become_one_line(tmp_path):
    with scripted_server(lambda body: 204) as server:
        await forward(
            tmp_path,
            server.url,
            [CellAssessment(T0, 0.25, "d", 7, None), CellAssessment(T0, 0.75, "d", None, 9)],
            False,
        )
    (request,) = server.requests
    assert request.body == b'cell,cell=lathe probability=0.75,limiting="d",usage_left=7.0,seconds_left=9.0 %d\n' % T0


async def test_after_a_failure_one_request_asks_for_all_and_nothing_is_sent_twice(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("dopusk.daemon.forward.base._FIRST_PAUSE_S", 0.02)
    together = threading.Barrier(4)

    def answer(body):
        if not server.requests:
            together.wait(30)
        return 204 if len(server.requests) >= 8 else 503

    with scripted_server(answer) as server:
        delivery = await forward(tmp_path, server.url, BLOCKS, judged=False)
    assert len({each.body for each in server.requests[4:8]}) == 1
    accepted = [each.body for each in server.requests if each.status == 204]
    assert (len(accepted), len(set(accepted)), delivery.delivered) == (20, 20, 2000)
    assert caplog.text.count("answers 503") == 1


async def test_slow_answers_narrow_the_window_so_that_a_thin_link_does_not_time_out():
    window = RequestWindow()
    for _ in range(10):
        window.answered(after_s=8)
    async with window.slot():
        with pytest.raises(TimeoutError):
            async with asyncio.timeout(0), window.slot():
                pass
