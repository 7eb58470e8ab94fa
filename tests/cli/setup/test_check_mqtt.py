"""What `check` finds out about a real broker's access list, and that no subscriber notices."""

import asyncio
import contextlib
import json
import ssl

import pytest

from dopusk.cli.setup.check import check
from dopusk.cli.setup.check_mqtt import check_mqtt, published_topics
from dopusk.daemon.network.mqtt import client_options
from dopusk.daemon.service import service
from tests.support.certificates import sockets_left_by_paho, write_certificates
from tests.support.servers import free_port
from tests.support.waiting import eventually

TOPIC = "dopusk/lathe"
EXACT = "alerts", "status", "summary", "reliability", "failures", "replies", "state/+"


@pytest.fixture(autouse=True)
def lathe(cell, monkeypatch):
    monkeypatch.setattr("dopusk.cli.setup.check_mqtt._ECHO_TIMEOUT_S", 1)
    monkeypatch.setattr("dopusk.cli.setup.check_mqtt._STRAGGLER_S", 0.05)
    cell.config["devices"]["post"] = {"driver": "json", "columns": ["d", "Ra"]}
    cell.config["parameters"] = {"d": {"upper": 20}, "Ra": {"upper": 2}}


async def checked(cell, broker, port):
    """The finding, after making sure that a subscriber to everything heard only the test topic and lost nothing."""
    cell.config["mqtt"] = {"url": f"mqtt://127.0.0.1:{port}"}
    with broker.subscribed("#") as heard:
        heard.publish(f"{TOPIC}/status", "online", retain=True)
        finding = (await check(cell.load()))[-1]
        heard.publish("fence", "")
        await eventually(lambda: heard.text("fence"))
    assert [each.topic for each in heard if each.topic != f"{TOPIC}/check"] == [f"{TOPIC}/status", "fence"]
    with broker.subscribed("#") as retained:
        assert await eventually(lambda: retained.text(f"{TOPIC}/status")) == ["online"]
    return finding


def start_with(broker, *rules, more=""):
    """Returns the port of a second listener, on which these rules apply."""
    port = free_port()
    (broker.folder / "acl").write_text("".join(f"topic {rule}\n" for rule in rules))
    broker.more_config = f"listener {port} 127.0.0.1\nallow_anonymous true\nacl_file {broker.folder}/acl\n{more}"
    broker.start()
    return port


@pytest.mark.parametrize(
    ("rules", "ok", "said"),
    [
        ([f"readwrite {TOPIC}/#"], True, "all 8 of the daemon's topics; a test message came back"),
        ([f"write {TOPIC}/#"], False, f"read and write there, and read {TOPIC}/commands and"),
        ([f"write {TOPIC}/{name}" for name in EXACT], True, "all 8 of the daemon's topics"),
        ([f"readwrite {TOPIC}/#", f"deny {TOPIC}/alerts"], False, f"denies {TOPIC}/alerts; let this user write"),
        ([f"write {TOPIC}/#", f"deny {TOPIC}/state/Ra"], False, f"denies {TOPIC}/state/Ra; let"),
        ([f"readwrite {TOPIC}/check"], False, f"denies {TOPIC}/alerts, {TOPIC}/status, {TOPIC}/summary"),
        ([f"readwrite {TOPIC}/#", f"deny {TOPIC}/commands"], True, f"commands and {TOPIC}/parts/+ was not tried"),
    ],
    ids=["all", "write only", "exact", "one denied", "one state denied", "check only", "commands denied"],
)
async def test_an_access_list_is_tried_topic_by_topic(cell, broker, rules, ok, said):
    finding = await checked(cell, broker, start_with(broker, *rules))
    assert said in finding.detail
    assert finding.ok == ok


async def test_a_daemon_that_reads_nothing_needs_only_to_write(cell, broker):
    cell.config["devices"] = {}
    cell.config["mqtt"] = {"url": f"mqtt://127.0.0.1:{start_with(broker, f'write {TOPIC}/#')}", "commands": False}
    finding = (await check(cell.load()))[-1]
    assert finding.ok
    assert "all 7 of the daemon's topics" in finding.detail


async def test_a_subscription_that_is_refused_is_named(cell, broker):
    denial = {"acltype": "subscribePattern", "topic": f"{TOPIC}/commands", "allow": False}
    rights = {
        "defaultACLAccess": {"publishClientSend": True, "publishClientReceive": True, "subscribe": True},
        "roles": [{"rolename": "cell", "acls": [denial]}],
        "groups": [{"groupname": "cells", "roles": [{"rolename": "cell"}]}],
        "anonymousGroup": "cells",
    }
    (path := broker.folder / "rights.json").write_text(json.dumps(rights))
    port = free_port()
    plugin = f"plugin mosquitto_dynamic_security.so\nplugin_opt_config_file {path}\n"
    broker.more_config = f"listener {port} 127.0.0.1\nallow_anonymous true\n{plugin}"
    finding = await checked(cell, broker.start(), port)
    assert not finding.ok
    assert f"refuses a subscription to {TOPIC}/commands; let" in finding.detail


async def test_more_topics_than_one_connection_may_leave_unfinished(cell, broker):
    names = cell.config["devices"]["post"]["columns"] = [f"d{number}" for number in range(50)]
    cell.config["parameters"] = {name: {"upper": 1} for name in names}
    finding = await checked(cell, broker, start_with(broker, "readwrite #", f"deny {TOPIC}/state/d47"))
    assert f"denies {TOPIC}/state/d47; let" in finding.detail


async def test_a_broker_that_keeps_nothing_retained_or_has_no_qos_2(cell, broker):
    port = start_with(broker, "readwrite #", more="max_qos 1\nretain_available false\n")
    cell.config["mqtt"] = {"url": f"mqtt://127.0.0.1:{port}"}
    finding = (await check(cell.load()))[-1]
    assert not finding.ok
    assert "keeps no retained messages" in finding.detail
    assert "not tried, since the broker has no QoS 2" in finding.detail


@contextlib.asynccontextmanager
async def other_broker(broker, kind):
    """A relay that makes Mosquitto act as a broker without MQTT 5, or as one that does not wait for a release."""

    async def to_client(reader, writer):
        while data := await reader.read(4096):
            writer.write(data)

    async def relay(reader, writer):
        from_broker, to_broker = await asyncio.open_connection("127.0.0.1", broker.port)
        back = asyncio.create_task(to_client(from_broker, writer))
        with contextlib.closing(writer), contextlib.closing(to_broker), contextlib.suppress(OSError):
            while data := await reader.read(4096):
                if kind == "old" and b"MQTT\x05" in data:
                    writer.write(b"\x20\x02\x00\x01")  # CONNACK: unacceptable protocol version
                    break
                is_publish_at_qos_2 = data[0] == 0x34
                to_broker.write(data + (b"\x62\x02" + data[-3:-1] if is_publish_at_qos_2 else b""))
        back.cancel()

    async with await asyncio.start_server(relay, "127.0.0.1", 0) as server:
        yield server.sockets[0].getsockname()[1]


@pytest.mark.parametrize(("kind", "why"), [("old", "refuses MQTT 5"), ("eager", "sends a message on before")])
async def test_where_a_trial_could_be_heard_none_is_made(cell, broker, kind, why):
    async with other_broker(broker.start(), kind) as port:
        finding = await checked(cell, broker, port)
    assert finding.ok
    assert f"came back; the daemon's own topics were not tried, since the broker {why}" in finding.detail


async def test_a_running_daemon_stays_connected_and_uses_the_topics_that_are_tried(cell, broker):
    cell.config["mqtt"] = {"url": broker.start().url}
    config = cell.load()
    with broker.subscribed() as heard:
        async with service(config):
            await eventually(lambda: heard.text(f"{TOPIC}/status"))
            assert (await check(config))[-1].ok
            parts = ", ".join(f'{{"d": {19.5 + number / 10}, "Ra": 1.{number}}}' for number in range(9))
            await asyncio.to_thread(heard.publish, f"{TOPIC}/parts/post", f"[{parts}]")
            others = {f"{TOPIC}/check", f"{TOPIC}/parts/post"}
            await eventually(lambda: {each.topic for each in heard} - others == set(published_topics(config)))
            assert heard.text(f"{TOPIC}/status") == ["online"]


@pytest.mark.usefixtures(sockets_left_by_paho.__name__)
@pytest.mark.parametrize(("fault", "said"), [(None, "all 8 of"), ("no key usage", "has no key usage")])
async def test_over_tls_as_strict_as_python_3_13(cell, broker, fault, said):
    write_certificates(broker.folder, fault)
    pem = broker.folder / "server.pem"
    port = start_with(broker, "readwrite #", more=f"certfile {pem}\nkeyfile {pem}\n")
    cell.config["mqtt"] = {"url": f"mqtts://127.0.0.1:{port}", "ca_file": str(broker.folder / "ca.pem")}
    options = client_options((config := cell.load()).mqtt)
    options["tls_context"].verify_flags |= ssl.VERIFY_X509_STRICT
    assert said in (await check_mqtt(config, options)).detail
