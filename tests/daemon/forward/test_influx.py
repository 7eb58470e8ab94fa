"""The output to InfluxDB, against real servers and scripted ones."""

import contextlib
import re
import time

import pytest

from dopusk.core.records import Gap, Stopped
from dopusk.core.tasks import running
from dopusk.daemon.forward.registry import Outputs
from dopusk.daemon.status.cell import Status
from dopusk.daemon.store.recorder import Recorder
from tests.support.monitoring import T0, block, config_of, parts
from tests.support.servers import fetch, scripted_server
from tests.support.waiting import eventually

CHANNELS = {"slow": {"rate_hz": 1000, "scale": 0.5, "offset": 1}, "fast": {"rate_hz": 2000}}
SAMPLES = [block("slow", range(100))]


@contextlib.asynccontextmanager
async def forwarding(folder, url, inputs=SAMPLES, judged=True, **settings):
    config = config_of({"d": {"upper": 20}}, CHANNELS, folder, influx={"url": url, "bucket": "shop", **settings})
    async with _forwarding(config, inputs, judged) as forwarder:
        yield forwarder


@contextlib.asynccontextmanager
async def _forwarding(config, records, judged):
    with contextlib.closing(Recorder(config, T0)) as recorder:
        recorder.commit([*records, *(recorder.judge(records) if judged else [])], T0)
        outputs = Outputs(recorder.journal, recorder.cursors, Status(config))
        async with running(outputs.jobs()):
            yield outputs.forwarders[0]


async def _drained(block):
    async with block as forwarder:
        assert await forwarder.drain(20), forwarder.delivery
        return forwarder.delivery


async def forward(*arguments, **settings):
    return await _drained(forwarding(*arguments, **settings))


async def forward_recorded(config, records):
    """Sends the records as they are, with no monitor to add its results."""
    return await _drained(_forwarding(config, records, judged=False))


def accepted_lines(server):
    return [line for request in server.requests if request.status == 204 for line in request.body.splitlines()]


async def test_the_schema_on_a_server_that_has_only_write(tmp_path, influx):
    influx.start().query("CREATE DATABASE shop")
    gap = Gap(T0, T0 + 10**9, "slow", 1, 100, 1000, "lost")
    inputs = [*SAMPLES, gap, block("fast", [3, -4] * 1000, rate_hz=2000), *parts([10, 11, 25]), Stopped(T0)]
    await forward(tmp_path, influx.url, inputs)
    assert influx.query("SELECT slow, cell FROM samples") == [
        {"time": T0 + at * 10**6, "slow": at / 2 + 1, "cell": "lathe"} for at in range(100)
    ]
    assert influx.query("SELECT /fast/ FROM samples") == [
        {"time": T0, "fast_min": -4, "fast_mean": -0.5, "fast_max": 3, "fast_rms": pytest.approx(12.5**0.5)}
    ]
    assert [row["d"] for row in influx.query("SELECT d FROM parts")] == [10, 11, 25]
    assert influx.count("reliability", "probability") == 1
    assert influx.query("SELECT count, seconds, channel FROM gaps") == [
        {"time": T0, "count": 1000, "seconds": 1, "channel": "slow"}
    ]
    assert "out_of_tolerance" in [row["kind"] for row in influx.query("SELECT id, kind FROM alerts")]


async def test_a_server_with_the_v2_path_gets_it_from_the_client(tmp_path, victoria):
    await forward(tmp_path, victoria.start().url, [*SAMPLES, *parts([10, 11])])
    assert await eventually(lambda: victoria.values("samples_slow")) == [at / 2 + 1 for at in range(100)]
    assert await eventually(lambda: victoria.values("parts_d")) == [10, 11]


async def test_a_password_comes_from_its_file_and_a_wrong_one_loses_nothing(tmp_path, influx):
    influx.auth = True
    login = {"u": "shop", "p": "hunter2"}
    influx.start().query("CREATE USER shop WITH PASSWORD 'hunter2' WITH ALL PRIVILEGES")
    influx.query("CREATE DATABASE shop", **login)
    password = tmp_path / "password"
    password.write_text("wrong\n")
    async with forwarding(tmp_path, influx.url, user="shop", password_file=password) as forwarder:
        assert "answers 401" in await eventually(lambda: forwarder.delivery.problem)
    password.write_text("hunter2\n")
    await forward(tmp_path, influx.url, [], user="shop", password_file=password)
    assert influx.count("samples", "slow", **login) == 100
    assert not any(b"hunter2" in path.read_bytes() for path in tmp_path.glob("sessions/*"))


@pytest.mark.parametrize(
    ("bucket", "problem"), [("shop", "database not found.*create the bucket"), ("other/none", "500.*retention policy")]
)
async def test_a_missing_database_or_policy_is_reported_and_the_data_are_kept(tmp_path, influx, bucket, problem):
    influx.start().query("CREATE DATABASE other")
    async with forwarding(tmp_path, influx.url, bucket=bucket) as forwarder:
        assert re.search(problem, await eventually(lambda: forwarder.delivery.problem))
    influx.query("CREATE DATABASE shop")
    await forward(tmp_path, influx.url, [])
    assert influx.count("samples", "slow") == 100


async def test_a_field_of_the_wrong_type_is_set_aside_and_the_rest_lands(tmp_path, influx):
    influx.start().query("CREATE DATABASE shop")
    fetch(f"{influx.url}/write?db=shop", data=f'parts d="text" {T0}'.encode())
    delivery = await forward(tmp_path, influx.url, [*SAMPLES, *parts([10])])
    assert (delivery.rejected, influx.count("samples", "slow")) == (1, 100)
    assert "parts,cell=lathe d=10.0" in (tmp_path / "rejected.lp").read_text()


async def test_the_token_org_and_bucket_reach_the_v2_path(tmp_path):
    (tmp_path / "token").write_text("s3cret\n")
    with scripted_server(lambda body: 204) as server:
        await forward(tmp_path, server.url, org="plant", token_file=tmp_path / "token")
    (request,) = server.requests
    assert request.path == "/api/v2/write?org=plant&bucket=shop&precision=ns"
    assert request.headers["Authorization"] == "Token s3cret"


@pytest.mark.parametrize("status", [400, 422])
async def test_one_bad_line_is_found_on_a_server_that_stores_none_of_its_batch(tmp_path, status):
    with scripted_server(lambda body: status if b"slow=20 " in body else 204) as server:
        delivery = await forward(tmp_path, server.url)
    assert (delivery.delivered, delivery.rejected) == (99, 1)
    assert len(set(accepted_lines(server))) == len(accepted_lines(server)) == 99


async def test_little_effort_goes_into_a_batch_that_has_expired(tmp_path):
    with scripted_server(lambda body: 422 if b"slow" in body else 204) as server:
        delivery = await forward(tmp_path, server.url, [block("slow", range(10_000)), *parts([10])])
    assert (delivery.rejected, len(accepted_lines(server))) == (10_000, 2)
    assert len(server.requests) < 100


async def test_a_body_that_is_too_large_is_split(tmp_path):
    with scripted_server(lambda body: 413 if len(body) > 120 else 204) as server:
        delivery = await forward(tmp_path, server.url)
    assert (delivery.rejected, len(set(accepted_lines(server)))) == (0, 100)


@pytest.mark.parametrize(
    "reply",
    [
        200,
        201,
        (400, b"Client sent an HTTP request to an HTTPS server."),
        (302, {"Location": "/login"}),
        401,
        403,
        429,
        500,
        502,
        503,
    ],
)
async def test_any_other_answer_has_the_same_bytes_sent_again(tmp_path, reply):
    replies = iter([reply, 204])
    with scripted_server(lambda body: next(replies)) as server:
        async with forwarding(tmp_path, server.url) as forwarder:
            await eventually(lambda: forwarder.delivery.problem)
            assert await forwarder.drain(20)
    first, second = server.requests
    assert first.body == second.body
    assert (forwarder.delivery.delivered, forwarder.delivery.problem) == (100, None)


async def test_retry_after_is_honoured(tmp_path):
    asked_s = []
    with scripted_server(lambda body: asked_s.append(time.monotonic()) or (429, {"Retry-After": "2"})) as server:
        async with forwarding(tmp_path, server.url):
            await eventually(lambda: len(asked_s) == 2)
    assert asked_s[1] - asked_s[0] >= 2


async def test_after_a_restart_only_the_batch_on_its_way_is_sent_again(tmp_path):
    up = False
    with scripted_server(lambda body: 204 if up else 503) as server:
        async with forwarding(tmp_path, server.url):
            await eventually(lambda: server.requests)
        up = True
        await forward(tmp_path, server.url, [block("slow", [7], 100)])
        await forward(tmp_path, server.url, [])
    again, new = (request.body for request in server.requests if request.status == 204)
    assert again == server.requests[0].body
    assert new == b"samples,cell=lathe slow=4.5 %d\n" % (T0 + 10**8)
