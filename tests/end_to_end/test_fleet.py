"""`dopusk fleet` on a real Mosquitto."""

import asyncio
import contextlib
import json
import os
import pty
import subprocess
import urllib.error

import pytest
from playwright.sync_api import expect

from dopusk.core.errors import OperationError
from dopusk.daemon.forward import mqtt
from dopusk.daemon.service import service
from dopusk.fleet.broker import listening
from dopusk.fleet.ranking import Fleet
from tests.end_to_end.test_page import command, dopusk_with_german, open_page
from tests.support.command import DOPUSK, dopusk
from tests.support.servers import fetch, free_port, is_listening
from tests.support.waiting import eventually, until

NAME = "<img src=x onerror=alert(1)>"
ALERT = {"kind": "predicted", "messages": {"en": "<b>Soon</b>", "ru": "Скоро"}}


def summary(condition, **more):
    return json.dumps({"condition": condition, "probability": 0.97, "usage_left": 21, "usage_unit": "part", **more})


async def test_a_late_fleet_knows_an_equipment_alert_and_hears_the_heartbeat_and_the_goodbye(cell, broker, monkeypatch):
    monkeypatch.setattr(mqtt, "HEARTBEAT_S", 0.05)
    cell.config["mqtt"] = {"url": broker.start().url}
    cell.config["devices"]["gauge"] = {"driver": "lines", "port": "unplugged", "columns": ["d"], "lost_after_s": 0.01}
    config, fleet = cell.load(), Fleet(broker.url, 90)

    def row():
        return fleet.snapshot()["cells"][0]

    async with contextlib.AsyncExitStack() as daemon:
        with broker.subscribed() as heard:
            await daemon.enter_async_context(service(config))
            await eventually(lambda: any(each["alerts"] for each in heard.json("dopusk/lathe/summary")))
        async with listening(fleet, mqtt.client_options(config.mqtt)):
            first = row()
            assert (first["presence"], first["group"]) == ("online", "warning")
            assert [(each["kind"], each["subject"]) for each in first["alerts"]] == [("device_lost", "gauge")]
            await eventually(lambda: row()["time"] > first["time"])
            await daemon.aclose()
            await eventually(lambda: row()["presence"] == "offline")


async def test_a_broker_without_mqtt_5_is_asked_again_in_3_1_1():
    levels = []

    async def refuse(reader, writer):
        levels.append((await reader.read(1000)).partition(b"MQTT")[2][0])
        writer.write(bytes([0x20, 2, 0, 1 if levels[-1] == 5 else 5]))
        writer.close()

    async with await asyncio.start_server(refuse, "127.0.0.1") as server:
        options = {"hostname": "127.0.0.1", "port": server.sockets[0].getsockname()[1]}
        with pytest.raises(OperationError, match="Not authorized"):
            async with listening(Fleet("", 90), options):
                pass
    assert levels == [5, 4]


def test_a_snapshot_holds_every_cell_and_no_replay_or_huge_message(cell, broker):
    cell.config["mqtt"], cell.config["cell"]["language"] = {"url": broker.start().url}, "ru"
    with broker.subscribed("none") as client:
        client.publish("dopusk/huge/summary", b"x" * 5_000_000, retain=True)
        client.publish("dopusk/played/replay/summary", summary("alarm"), retain=True)
        client.publish("dopusk/old/state/d", '{"probability": 0.5, "alerts": ["unreliable"]}', retain=True)
        client.publish("dopusk/станок/summary", summary("warning", alerts=[ALERT]), retain=True)
    snapshot = json.loads(dopusk("fleet", "--mqtt", broker.url, "--json").stdout)
    assert [(each["cell"], each["group"]) for each in snapshot["cells"]] == [("old", "alarm"), ("станок", "warning")]
    assert snapshot["ignored"] == 0  # the broker kept the huge one back
    last_line = dopusk("fleet", "-c", cell.save()).stdout.splitlines()[-1]
    assert last_line.split() == ["станок", "ВНИМАНИЕ", "0.970", "21", "–", "–", "Скоро"]
    broker.stop()
    assert broker.url in dopusk("fleet", "--mqtt", broker.url, "--once", status=1).stderr


@pytest.mark.parametrize(
    ("arguments", "problem"),
    [
        ("", "name the broker"),
        ("--mqtt 127.0.0.1", "--mqtt: should be mqtt://HOST:PORT"),
        ("--mqtt mqtt://127.0.0.1:1 --password-file x", "--password-file: needs user"),
        ("--mqtt mqtt://127.0.0.1:1 --listen 80", "--listen: should be HOST:PORT"),
        ("--mqtt mqtt://127.0.0.1:1 --listen 127.0.0.1:0 --json", "/api/fleet"),
        ("--mqtt mqtt://127.0.0.1:1 --language xx", "'xx' is not one of 'en'"),
    ],
)
def test_bad_options_are_explained(arguments, problem, tmp_path):
    assert problem in dopusk("fleet", *arguments.split(), status=2, cwd=tmp_path).stderr


@contextlib.contextmanager
def in_terminal(*arguments):
    """Gives a function that waits until some text has been drawn."""
    ours, theirs = pty.openpty()
    drawn = bytearray()

    def has_drawn(text):
        with contextlib.suppress(BlockingIOError):
            drawn.extend(os.read(ours, 1 << 16))
        return text.encode() in drawn

    os.set_blocking(ours, False)
    environment = {**os.environ, "TERM": "xterm", "COLUMNS": "120", "LINES": "20"}
    process = subprocess.Popen([DOPUSK, "fleet", *arguments], stdout=theirs, stderr=theirs, env=environment)
    try:
        yield lambda text: until(lambda: has_drawn(text))
        process.terminate()
        until(lambda: has_drawn("\x1b[?1049l") and process.poll() == 0)  # the screen is given back
        assert not has_drawn("Traceback")
    finally:
        process.kill()
        process.wait()
        os.close(ours)
        os.close(theirs)


def test_the_page_and_the_terminal_follow_the_plant_through_the_loss_of_its_broker(broker, page):
    port, names = free_port(), page.locator("tbody td:first-child strong")
    url = f"http://127.0.0.1:{port}"
    with in_terminal("--mqtt", broker.start().url, "--listen", f"127.0.0.1:{port}") as await_text:
        with broker.subscribed("none") as client:
            client.publish("dopusk/a/summary", summary("fine"), retain=True)
            client.publish(f"dopusk/{NAME}/summary", summary("warning", alerts=[ALERT]), retain=True)
        until(lambda: is_listening(port))
        await_text("<b>Soon</b>")
        page.goto(url)
        expect(names).to_have_text([NAME, "a"])
        expect(page.locator("tr.warning")).to_contain_text("<b>Soon</b>")
        page.click("#groups .fine")
        expect(names).to_have_text(["a"])
        page.click("#language")
        expect(page.locator("tr.warning")).to_contain_text("21 деталь")

        broker.stop()
        await_text("NO BROKER")
        expect(page.locator("#stale")).to_contain_text("нет связи с брокером")
        with pytest.raises(urllib.error.HTTPError, match="503") as refusal:
            fetch(f"{url}/healthz")
        refusal.value.close()
        with broker.start().subscribed("none") as client:
            client.publish("dopusk/a/summary", summary("alarm"), retain=True)
        expect(names).to_have_text(["a", NAME])
        expect(page.locator("#stale")).to_be_hidden()
        page.goto("about:blank")


def test_a_further_catalogue_gives_the_plant_a_further_language(broker, page, tmp_path):
    translated = {"kind": "predicted", "messages": {"en": "Soon", "ru": "Скоро", "de": "Bald"}}
    untranslated = {"kind": "shift", "message": "Скачок", "messages": {"en": "A shift", "ru": "Скачок"}}
    with broker.start().subscribed("none") as client:
        client.publish("dopusk/a/summary", summary("warning", alerts=[translated, untranslated]), retain=True)
        client.publish("dopusk/b/summary", summary("fine", usage_left=1), retain=True)
        client.publish("dopusk/c/summary", summary("fine", usage_left=1021), retain=True)
    port = free_port()
    arguments = "fleet", "--mqtt", broker.url, "--language", "de", "--listen", f"127.0.0.1:{port}"
    usage_left = page.locator("tbody td:nth-child(4)")
    with command(*arguments, program=dopusk_with_german(tmp_path)):
        open_page(page, port)
        expect(page.locator("#title")).to_have_text("Zellen: 3")
        expect(page.locator("tr.warning .alerts p")).to_have_text(["Bald", "A shift"])
        expect(usage_left).to_have_text(["21 Teile", "1 Teil", "1.021 Teile"])
        page.select_option("#language", "ru")
        expect(usage_left).to_have_text(["21 деталь", "1 деталь", "1 021 деталь"])
        page.goto("about:blank")
