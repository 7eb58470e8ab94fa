"""What each version of InfluxDB answers. 1.6 is real; the wording of the others is made up after their manuals."""

import asyncio
import json
import threading
import tracemalloc
from dataclasses import replace

import pytest

from dopusk.core.records import Timebase
from dopusk.daemon.config.outputs import InfluxSettings
from dopusk.daemon.forward.base import Forwarder
from dopusk.daemon.forward.influx.http import InfluxHttp
from tests.support.monitoring import T0, block
from tests.support.servers import free_port, scripted_server
from tests.support.waiting import eventually

from .test_influx import SAMPLES, forward, forwarding

BAD = b"slow=20 "


def said(status, **fields):
    return status, json.dumps(fields).encode()


async def post(url, body=b"a b=1 1\n", **settings):
    http = InfluxHttp(InfluxSettings(url=url, bucket="shop", **settings))
    async with http.connected():
        return await http.post(body)


@pytest.fixture
def pauses(monkeypatch):
    """The forwarder's pauses are noted, and not waited out."""
    asked_s = []

    async def pause(self, seconds):
        asked_s.append(seconds)
        await asyncio.sleep(0)

    monkeypatch.setattr(Forwarder, "_pause", pause)
    return asked_s


async def test_1_6_takes_the_good_lines_from_among_expired_and_malformed_ones(tmp_path, influx):
    influx.start().query("CREATE DATABASE shop WITH DURATION 3d")
    expired = replace(block("slow", [0], 100), timebase=Timebase(T0 - 30 * 86_400 * 10**9, 1000))
    delivery = await forward(tmp_path, influx.url, [*SAMPLES, expired, block("slow", range(5), 101)])
    assert (delivery.delivered, delivery.rejected, influx.count("samples", "slow")) == (105, 1, 105)
    assert "beyond retention policy" in (tmp_path / "rejected.lp").read_text()
    reply = await post(influx.url, b"a b=NaN\na b=1\n")
    assert (reply.status, reply.rejects_lines, influx.count("a", "b")) == (400, True, 1)


REJECTIONS = {
    "1.8 malformed": (True, said(400, error="partial write: unable to parse 'samples': invalid number dropped=0")),
    "1.8 conflict": (True, said(400, error='partial write: field type conflict: input field "slow" dropped=1')),
    "1.8 expired": (True, said(400, error="partial write: points beyond retention policy dropped=1")),
    "2 malformed": (False, said(400, code="invalid", message="unable to parse 'samples': invalid number")),
    "2 conflict": (True, said(422, message="failure writing points to database: partial write: field type conflict")),
    "2 expired": (True, said(422, message="failure writing points to database: partial write: dropped 1 points")),
    "3 malformed": (False, said(400, error="parsing failed for write_lp endpoint", data={"line_number": 39})),
    "3 conflict": (False, said(400, error="invalid column type for column 'slow', expected field::integer")),
    "Cloud partial": (True, said(201, code="invalid", message="partial write has occurred, errors on line(s): 39")),
    "3 expired": (False, said(400, error="the point is outside the retention period of the database")),
}


@pytest.mark.parametrize("case", REJECTIONS)
async def test_the_good_lines_land_and_a_rejected_body_is_never_sent_again(tmp_path, case):
    (stores_the_rest, rejection) = REJECTIONS[case]
    stored = set()

    def answer(body):
        if stores_the_rest or BAD not in body:
            stored.update(line for line in body.splitlines() if BAD not in line)
        return rejection if BAD in body else 204

    with scripted_server(answer) as server:
        delivery = await forward(tmp_path, server.url)
    assert (len(stored), delivery.delivered, delivery.rejected) == (99, 99, 1)
    assert len({request.body for request in server.requests}) == len(server.requests)
    assert (tmp_path / "rejected.lp").read_bytes().endswith(b"\nsamples,cell=lathe slow=20 %d\n" % (T0 + 38 * 10**6))


@pytest.mark.parametrize(
    ("reply", "advice", "least_pause_s"),
    [
        (said(401, code="unauthorized", message="unauthorized access"), "check token_file", 5),
        (said(403, code="forbidden", message="insufficient permissions for write"), "rights", 5),
        (said(404, error='database not found: "shop"'), "create the bucket", 5),
        (said(404, code="not found", message='bucket "shop" not found'), "create the bucket", 5),
        (said(422, error="Adding a new database would exceed limit of 5 databases"), "5 databases", 0.5),
        (
            (400, b"db name with invalid retention policy, if providing a retention policy name, must"),
            "check bucket",
            5,
        ),
        ((201, b"<html>Log in. A partial write of this form is kept.</html>"), "login page", 0.5),
        (said(200, message="partial write"), "login page", 0.5),
        ((429, {"Retry-After": "Wed, 21 Oct 2026 07:28:00 GMT"}), "429", 0.5),
        ((503, {"Retry-After": "30"}), "503", 30),
        ((503, {"Retry-After": "9" * 5000}), "503", 600),
    ],
    ids=[
        "401",
        "403",
        "404 of 1.8",
        "404 of 2",
        "limit of 3",
        "name on 3",
        "201",
        "200",
        "date",
        "seconds",
        "for ever",
    ],
)
async def test_a_refusal_is_reported_once_and_the_data_wait(tmp_path, pauses, caplog, reply, advice, least_pause_s):
    with scripted_server(lambda body: reply if len(pauses) < 3 else 204) as server:
        delivery = await forward(tmp_path, server.url)
    assert (delivery.delivered, delivery.rejected, len({request.body for request in server.requests})) == (100, 0, 1)
    assert min(pauses[:3]) == least_pause_s
    (warning,) = (entry.message for entry in caplog.records if entry.levelname == "WARNING")
    assert advice in warning


async def test_a_closed_port_is_tried_a_few_times_in_10_s_whatever_the_backlog(tmp_path, pauses, caplog, monkeypatch):
    tried_s = []
    real = InfluxHttp.post
    monkeypatch.setattr(InfluxHttp, "post", lambda *arguments: tried_s.append(sum(pauses)) or real(*arguments))
    backlog = [block("slow", range(10_000), 10_000 * at) for at in range(20)]
    async with forwarding(tmp_path, f"http://127.0.0.1:{free_port()}", backlog):
        await eventually(lambda: sum(pauses) > 20 or len(tried_s) > 20)
    assert 1 < sum(at_s <= 10 for at_s in tried_s) < 10
    assert caplog.text.count("\n") == caplog.text.count("cannot be reached") == 1


async def test_after_a_timeout_the_same_bytes_are_sent(tmp_path, pauses, caplog, monkeypatch):
    monkeypatch.setattr("dopusk.daemon.forward.influx.http._TIMEOUT_S", 0.3)
    bodies = []
    again = threading.Event()

    def answer(body):
        bodies.append(body)
        again.wait(20) if len(bodies) == 1 else again.set()
        return 204

    with scripted_server(answer) as server:
        assert (await forward(tmp_path, server.url)).delivered == 100
    assert bodies[0] == bodies[1]
    assert "no answer in 0.3 s" in caplog.text


async def test_a_password_goes_as_a_token_to_the_v2_path_and_as_basic_to_the_old_one(tmp_path):
    path = tmp_path / "password"
    path.write_text("open sesame")
    replies = iter([(404, b"404 page not found"), 204])
    with scripted_server(lambda body: next(replies)) as server:
        assert (await post(server.url, user="Aladdin", password_file=path)).status == 204
    assert [(each.path.partition("?")[0], each.headers["Authorization"]) for each in server.requests] == [
        ("/api/v2/write", "Token Aladdin:open sesame"),
        ("/write", "Basic QWxhZGRpbjpvcGVuIHNlc2FtZQ=="),  # the example in RFC 7617
    ]


async def test_a_huge_reply_is_not_read_on_either_path():
    huge = 404, b"x" * 30_000_000
    with scripted_server(lambda body: huge) as server:
        tracemalloc.start()
        reply = await post(server.url)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert (reply.status, len(server.requests), len(reply.text)) == (404, 2, 301)
    assert peak < 10_000_000


async def test_a_long_batch_goes_in_requests_of_whole_lines_and_a_megabyte_at_most():
    lines = b"".join(b"a b=%d %d\n" % (at, T0 + at) for at in range(100_000))
    with scripted_server(lambda body: 204) as server:
        assert (await post(server.url, lines)).status == 204
    bodies = [each.body for each in server.requests]
    assert b"".join(bodies) == lines
    assert [len(body) <= 1_000_000 and body.endswith(b"\n") for body in bodies] == [True] * 3
    with scripted_server(lambda body: 204 if body == bodies[0] else 503) as server:
        assert ((await post(server.url, lines)).status, len(server.requests)) == (503, 2)
