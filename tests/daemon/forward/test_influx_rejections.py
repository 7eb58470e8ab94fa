"""Fields that InfluxDB will not take, and servers that stay away."""

import threading

import pytest

from dopusk.core.records import Assessment, Measurement
from dopusk.daemon.forward.influx.http import Reply
from dopusk.daemon.forward.influx.rejections import Rejections
from dopusk.daemon.forward.influx.sorting import Column, Outcome, Rejected
from dopusk.daemon.service import running_service
from dopusk.protocols.line_protocol import field_keys, point, regroup_fields, series
from tests.support.delivery import Database, caught_up, open_alert, post, posting_config
from tests.support.monitoring import T0, block, config_of
from tests.support.servers import fetch, free_port, scripted_server
from tests.support.waiting import eventually

from .test_influx import forward_recorded

NAMES = [f"p{at}" for at in range(300)]


@pytest.fixture(autouse=True)
def haste(monkeypatch):
    monkeypatch.setattr("dopusk.daemon.forward.base._REVIEW_EVERY_S", 0.02)
    monkeypatch.setattr("dopusk.daemon.forward.base._FIRST_PAUSE_S", 0.02)
    monkeypatch.setattr("dopusk.daemon.forward.influx.forwarder._LINGER_S", 0.02)


def measurements(parts, names):
    return [Measurement(T0 + part * 10**9, name, None, part, part, True) for part in parts for name in names]


def test_lines_are_parted_by_field_whatever_their_names_and_texts_hold():
    fields = {"a b,c=d": 1, "text": 'x=1, y="2" \\', "é\\x": 3}
    lines = point(series("m n", {"t": "u v"}), fields, 5) + point("m\\ n", {"text": ""}, -6)
    assert field_keys(lines) == ["a\\ b\\,c\\=d", "text", "é\\x"]
    assert regroup_fields(lines, {"text": "apart"}) == {
        None: "m\\ n,t=u\\ v a\\ b\\,c\\=d=1.0,é\\x=3.0 5\n".encode(),
        "apart": b'm\\ n,t=u\\ v text="x=1, y=\\"2\\" \\\\" 5\nm\\ n text="" -6\n',
    }


async def test_on_1_6_the_other_fields_of_each_measurement_arrive(tmp_path, influx):
    influx.start().query("CREATE DATABASE shop")
    clashes = 'parts p7="a"', "parts p290=1i", "reliability usage=true", 'samples slow="a"'
    fetch(f"{influx.url}/write?db=shop", data="".join(f"{line} {T0}\n" for line in clashes).encode())
    channels = {"slow": {"rate_hz": 1000}, "other": {"rate_hz": 1000}}
    config = config_of({}, channels, tmp_path, influx={"url": influx.url, "bucket": "shop"})
    assessments = [Assessment(T0 + part * 10**9, "p1", None, part, 2 * part, part) for part in range(200)]
    samples = [block(name, range(100)) for name in channels]
    delivery = await forward_recorded(config, [*samples, *assessments, *measurements(range(200), NAMES)])
    (counts,) = influx.query("SELECT count(*) FROM parts WHERE cell = 'lathe'")
    assert [name for name in NAMES if counts.get(f"count_{name}") != 200] == ["p7", "p290"]
    assert [row["value"] for row in influx.query("SELECT value FROM reliability")] == list(range(0, 400, 2))
    assert (influx.count("samples", "other"), delivery.rejected) == (100, 2 * 200 + 200 + 100)


@pytest.mark.parametrize(("version", "bad"), [(2, ["p7"]), (3, ["p7", "p290"]), ("Cloud", ["p0"]), (3, NAMES[::10])])
async def test_a_field_is_found_in_few_requests_and_then_costs_hardly_any(tmp_path, version, bad):
    database = Database(version, [f"parts.{name}" for name in bad])
    with scripted_server(database) as server:
        config = posting_config(tmp_path, NAMES, influx={"url": server.url, "bucket": "shop"})
        await forward_recorded(config, measurements(range(20), NAMES))
        searching = len(server.requests)
        delivery = await forward_recorded(config, measurements(range(20, 40), NAMES))
    assert [name for name in NAMES if database.values(f"parts.{name}") != list(range(40))] == bad
    assert searching <= 1 + 2 * (9 * len(bad) + 32)  # nine halvings find a field among 300
    assert len(server.requests) - searching == 1 + min(len(bad), 9)
    assert delivery.rejected == 20 * len(bad)


async def test_a_rejected_field_has_an_alert_until_it_is_accepted_or_renamed(tmp_path):
    database = Database(3, ["parts.a", "parts.b"])
    with scripted_server(database) as server:
        influx = {"url": server.url, "bucket": "shop"}
        async with running_service(posting_config(tmp_path, "abc", influx=influx)) as daemon:
            await post(daemon, {"a": 1, "b": 2, "c": 3})
            alert = await eventually(lambda: open_alert(daemon.status, "data_rejected"))
            assert "rejects parts.a, parts.b: invalid column type" in alert.message
            assert (daemon.status.summary()["condition"], database.values("parts.c")) == ("warning", [3])
        async with running_service(posting_config(tmp_path, "abc", influx=influx)) as daemon:
            await post(daemon, {"c": 4})
            await eventually(lambda: database.values("parts.c") == [3, 4])
        assert open_alert(daemon.status, "data_rejected") == alert
        database.conflicts.remove("parts.a")
        async with running_service(posting_config(tmp_path, "ac", influx=influx)) as daemon:
            await eventually(
                lambda: (now := open_alert(daemon.status, "data_rejected")) and "rejects parts.a:" in now.message
            )
            await post(daemon, {"a": 5})
            await eventually(lambda: not open_alert(daemon.status, "data_rejected"))
    assert database.values("parts.a") == [5]


def test_one_expired_line_is_no_alert_but_a_second_is_until_they_have_stopped(tmp_path, monkeypatch):
    monkeypatch.setattr("dopusk.daemon.forward.influx.rejections.time.monotonic", lambda: now_s)
    now_s = 0
    rejections = Rejections({}, posting_config(tmp_path), lasting_s=60)
    parts = Column("parts")
    expired = Rejected(b"parts d=1 1\n", Reply(400, "points beyond retention policy"), [parts])
    seen = []
    for now_s, rejected in [(0, [expired]), (1, []), (2, [expired]), (3, []), (61, []), (62, [])]:  # noqa: B007
        rejections.take(Outcome(0, rejected, {parts}))
        rejections.review(is_acknowledged=False)
        seen.append(rejections.alert_text() is not None)
    assert seen == [False, False, True, True, True, False]


@pytest.mark.parametrize("fault", ["refuses", "hangs"])
async def test_a_failing_influxdb_has_an_alert_until_it_is_back(tmp_path, fault):
    is_back = threading.Event()

    def answer(body):
        return 204 if is_back.wait(30 if fault == "hangs" else 0) else (503, b"starting up")

    with scripted_server(answer) as server:
        config = posting_config(tmp_path, influx={"url": server.url, "bucket": "shop", "lost_after_s": 0.2})
        async with running_service(config) as daemon:
            await post(daemon, {"d": 1})
            alert = await eventually(lambda: open_alert(daemon.status, "server_failing"), timeout_s=10)
            is_back.set()
            await eventually(lambda: not open_alert(daemon.status, "server_failing"))
            await caught_up(daemon.status)
    assert {"refuses": "answers 503: starting up", "hangs": "does not answer"}[fault] in alert.message


async def test_the_alerts_of_absent_servers_are_cleared_after_a_restart(tmp_path, broker, monkeypatch):
    monkeypatch.setattr("dopusk.daemon.service._DRAIN_PATIENCE_S", 0.1)
    mqtt = {"url": broker.url, "lost_after_s": 0.1}
    away = {"url": "http://127.0.0.1:1", "bucket": "shop", "lost_after_s": 0.1}
    async with running_service(posting_config(tmp_path, influx=away, mqtt=mqtt)) as daemon:
        await eventually(
            lambda: open_alert(daemon.status, "server_failing") and open_alert(daemon.status, "server_failing", "mqtt")
        )
    with scripted_server(Database()) as server:
        broker.port = free_port()  # the scripted server may have taken the one that was free before
        influx = {"url": server.url, "bucket": "shop"}
        async with running_service(posting_config(tmp_path, influx=influx, mqtt={**mqtt, "url": broker.url})) as daemon:
            await eventually(lambda: not open_alert(daemon.status, "server_failing"))
            assert open_alert(daemon.status, "server_failing", "mqtt")
            broker.start()
            await eventually(lambda: not daemon.status.alerts)
            with broker.frozen():
                await post(daemon, {"d": 1})
                await eventually(lambda: open_alert(daemon.status, "server_failing", "mqtt"), timeout_s=5)
            await eventually(lambda: not daemon.status.alerts)
