"""What an operator says to a running daemon, from the command line and over MQTT."""

import json

import pytest

from dopusk.core.records import Command
from tests.support.cell import dopusk, json_lines
from tests.support.monitoring import wearing
from tests.support.waiting import until


@pytest.fixture
def gauge(cell):
    cell.config["parameters"]["d"] = {"upper": 20, "horizon": 20}
    return cell.plug_gauge("d")


def test_commands_are_journalled_and_replay(cell, gauge):
    assert "no daemon is running" in dopusk("tool-change", "-c", cell.save(), status=1).stderr
    daemon = cell.start()
    gauge.print(*wearing(85))
    until(lambda: daemon.usage("d") == 85)
    (alert,) = daemon.state()["alerts"]
    assert alert["id"] in dopusk("acknowledge", "-c", cell.path, status=2).stderr
    assert 'did you mean "d"' in dopusk("adjust", "--parameter", "dd", "-c", cell.path, status=2).stderr
    dopusk("acknowledge", alert["id"][:6], "-m", "после обеда", "-c", cell.path)
    daemon.kill()
    daemon = cell.start()
    assert [(each["state"], each["comment"]) for each in daemon.state()["alerts"]] == [("acknowledged", "после обеда")]
    assert json.loads(dopusk("tool-change", "-c", cell.path, "--json").stdout)["about"] == ["d"]
    gauge.print(10)
    until(lambda: daemon.usage("d") == 1)
    daemon.stop()
    assert [each.action for each in cell.records(Command)] == ["acknowledge", "tool_change"]
    replayed = json_lines(dopusk("replay", "all", "-c", cell.path, "--json").stdout)
    assert [(each["id"], each["state"]) for each in replayed] == [
        (alert["id"], state) for state in ("raised", "acknowledged", "cleared")
    ]


def test_commands_come_over_mqtt_and_are_answered(cell, gauge, broker):
    def send(payload, **options):
        heard.publish("dopusk/lathe/commands", payload, **options)

    cell.config["mqtt"] = {"url": broker.start().url}
    with broker.subscribed() as heard:
        send('{"action": "tool_change"}', retain=True)
        daemon = cell.start()
        gauge.print(25)
        (alert,) = until(lambda: heard.json("dopusk/lathe/alerts"))
        send("tool change")
        send(json.dumps({"action": "acknowledge", "id": alert["id"], "comment": "on my way", "by": "setter"}))
        send('{"action": "adjust", "parameter": "d", "amount": -8}')
        until(lambda: len(heard.json("dopusk/lathe/replies")) == len(heard.json("dopusk/lathe/alerts")) == 3)
        daemon.stop()
    assert [reply["ok"] for reply in heard.json("dopusk/lathe/replies")] == [False, True, True]
    assert [each["state"] for each in heard.json("dopusk/lathe/alerts")] == ["raised", "acknowledged", "cleared"]
    assert [(each.action, each.by, each.amount) for each in cell.records(Command)] == [
        ("acknowledge", "setter", None),
        ("adjust", "", -8),
    ]
