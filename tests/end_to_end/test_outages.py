"""Servers, disks and the daemon itself going away."""

import fcntl
import os
import resource
import subprocess
import urllib.error

import pytest
import trustme

from dopusk.cli.setup.simulation import lathe_box
from dopusk.core.records import Gap, Part, Samples
from dopusk.simulators.lathe import Lathe
from tests.support.monitoring import wearing
from tests.support.servers import fetch, free_port
from tests.support.shared import program
from tests.support.waiting import until

ALERTS, STATUS = "dopusk/lathe/alerts", "dopusk/lathe/status"


@pytest.fixture
def gauge(cell):
    cell.config["parameters"]["d"] = {"upper": 20, "horizon": 20}
    return cell.plug_gauge("d")


def test_nothing_is_lost_while_both_servers_are_down_and_the_daemon_restarts(cell, gauge, broker, influx):
    influx.start().query("CREATE DATABASE shop")
    influx.stop()
    cell.config |= {"mqtt": {"url": broker.url}, "influx": {"url": influx.url, "bucket": "shop"}}
    values, daemon = wearing(105), cell.start()
    gauge.print(*values[:90])
    until(lambda: daemon.usage("d") == 90)
    assert until(lambda: daemon.state()["forwarders"]["influx"]["problem"]).startswith(
        f"{influx.url} cannot be reached"
    )
    daemon.kill()
    with broker.start().subscribed() as heard:
        daemon = cell.start()
        gauge.print(*values[90:])
        influx.start()
        until(lambda: influx.count("parts", "d") == 105 and len(heard.text(ALERTS)) == 3)
        daemon.stop()
    assert [row["d"] for row in influx.query("SELECT d FROM parts")] == values
    assert [alert["kind"] for alert in heard.json(ALERTS)] == ["predicted", "unreliable", "out_of_tolerance"]


def test_an_open_alert_survives_a_restart_and_is_not_sent_again(cell, gauge, broker):
    cell.config["mqtt"] = {"url": broker.start().url}
    with broker.subscribed() as heard:
        daemon = cell.start()
        gauge.print(25)
        until(lambda: heard.text(ALERTS))
        daemon.stop()
        daemon = cell.start()
        assert daemon.state()["alerts"] == heard.json(ALERTS)
        gauge.print(10, 10, 10)
        until(lambda: daemon.usage("d") == 4)
        daemon.stop()
        until(lambda: heard.text(STATUS) == ["online", "offline"] * 2)
    raised, cleared = (alert for alert in heard.json(ALERTS) if alert["kind"] == "out_of_tolerance")
    assert (raised["state"], cleared["state"], cleared["id"]) == ("raised", "cleared", raised["id"])


def test_status_and_state_return_after_a_restart_of_the_broker_and_the_will_follows_a_kill(cell, gauge, broker):
    cell.config["mqtt"] = {"url": broker.start().url}
    daemon = cell.start()
    gauge.print(10)
    until(lambda: daemon.usage("d") and daemon.state()["forwarders"]["mqtt"]["caught_up"])
    broker.stop()
    with broker.start().subscribed() as heard:
        until(lambda: heard.text(STATUS) == ["online"] and heard.text("dopusk/lathe/state/d"))
        daemon.kill()
        until(lambda: heard.text(STATUS) == ["online", "offline"])
    with broker.subscribed() as retained:
        until(lambda: retained.text(STATUS) and retained.text("dopusk/lathe/state/d"))
    assert (retained.text(STATUS), retained.json("dopusk/lathe/state/d")[0]["value"]) == (["offline"], 10)


def test_an_alert_raised_while_the_broker_is_frozen_shows_as_pending_and_then_arrives(cell, gauge, broker):
    cell.config["mqtt"] = {"url": broker.start().url}
    with broker.subscribed() as heard:
        daemon = cell.start()
        until(lambda: daemon.state()["forwarders"]["mqtt"]["caught_up"])
        with broker.frozen():
            gauge.print(25)
            until(lambda: not daemon.state()["forwarders"]["mqtt"]["caught_up"])
        assert until(lambda: heard.json(ALERTS))[0]["kind"] == "out_of_tolerance"


def test_tls_and_a_password_from_a_file(cell, gauge, broker):
    authority, port, folder = trustme.CA(), free_port(), broker.folder
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(folder / "server.pem")
    subprocess.run(
        [program("mosquitto_passwd", "mosquitto"), "-c", "-b", folder / "users", "lathe", "hunter2"], check=True
    )
    broker.more_config = (
        f"listener {port} 127.0.0.1\npassword_file {folder}/users\n"
        f"certfile {folder}/server.pem\nkeyfile {folder}/server.pem\n"
    )
    (cell.folder / "password").write_text("hunter2\n")
    cell.config["mqtt"] = {
        "url": f"mqtts://127.0.0.1:{port}",
        "user": "lathe",
        "password_file": "password",
        "ca_file": "ca.pem",
    }
    with broker.start().subscribed() as heard:
        trustme.CA().cert_pem.write_to_path(cell.folder / "ca.pem")
        daemon = cell.start()
        assert "certificate verify failed" in until(lambda: daemon.state()["forwarders"]["mqtt"]["problem"])
        daemon.kill()
        authority.cert_pem.write_to_path(cell.folder / "ca.pem")
        daemon = cell.start()
        until(lambda: heard.text(STATUS) == ["online"])
    assert "hunter2" not in daemon.log + str(daemon.state())


def test_a_full_disk_is_told_of_without_the_disk_and_recording_resumes_by_itself(cell, gauge, broker):
    cell.config["mqtt"] = {"url": broker.start().url}
    with broker.subscribed() as heard:
        daemon = cell.start()
        usual = resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (2000, usual[1]))
        gauge.print(1, 2, 3)
        until(lambda: heard.text(ALERTS))
        with pytest.raises(urllib.error.HTTPError, match="503") as failing:
            fetch(f"{daemon.url}/healthz")
        failing.value.close()
        gauge.print(4)
        resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, usual)
        until(lambda: daemon.usage("d") == 4 and len(heard.text(ALERTS)) > 1)
        assert "ok" in fetch(f"{daemon.url}/healthz")
        daemon.stop()
    faults = [alert for alert in heard.json(ALERTS) if alert["kind"] == "journal_failing"]
    assert [(alert["state"], alert["id"]) for alert in faults] == [
        ("raised", faults[0]["id"]),
        ("cleared", faults[0]["id"]),
    ]
    assert [part.fields["d"] for part in cell.records(Part)] == ["1", "2", "3", "4"]


def test_a_kill_costs_no_sample_of_a_box_with_memory(cell):
    box = lathe_box(Lathe(), model=2)
    cell.plug("box", box.device, box.settings)
    for end in ("kill", "stop"):
        daemon = cell.start()
        until(lambda daemon=daemon: daemon.state()["channels"]["fz"]["samples"] > 300)
        getattr(daemon, end)()
    blocks = [block for block in cell.records(Samples) if block.channel == "fz"]
    assert [block.first for block in blocks] == [0, *(block.end for block in blocks[:-1])]
    assert cell.records(Gap) == []


def test_a_journal_alert_is_cleared_even_if_the_daemon_did_not_outlive_the_fault(cell, gauge, broker):
    cell.config["mqtt"] = {"url": broker.start().url}
    with broker.subscribed() as heard:
        daemon = cell.start()
        resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (2000, 2000))
        gauge.print(1)
        until(lambda: heard.text(ALERTS) and list(cell.data_dir.glob("failing-*")))
        daemon.kill()
        cell.start()
        until(lambda: heard.json(ALERTS)[-1]["state"] == "cleared" and not list(cell.data_dir.glob("failing-*")))
    assert len({alert["id"] for alert in heard.json(ALERTS)}) == 1


def test_alerts_outlive_their_session_and_a_removed_parameter_leaves_the_broker(cell, gauge, broker):
    cell.config |= {"mqtt": {"url": broker.url}, "journal": {"max_disk_mb": 0.02}}
    daemon = cell.start()
    for count in range(1, 1000):
        gauge.print(25)
        until(lambda daemon=daemon, count=count: daemon.usage("d") == count)
        if not list(cell.data_dir.glob("sessions/000001-*")):
            break
    assert count < 999
    daemon.stop()
    with broker.start().subscribed() as heard:
        daemon = cell.start()
        until(lambda: heard.text("dopusk/lathe/state/d") and "out_of_tolerance" in "".join(heard.text(ALERTS)))
        daemon.stop()
        cell.config["parameters"] = {}
        cell.start()
        until(lambda: heard.text("dopusk/lathe/state/d")[-1] == "")


@pytest.mark.parametrize("pipe_is", ["closed", "full"])
def test_nobody_reading_the_output_stops_nothing(cell, gauge, pipe_is):
    reading, writing = os.pipe()
    os.write(writing, bytes(fcntl.fcntl(writing, fcntl.F_SETPIPE_SZ, 4096)))
    daemon = cell.start(stdout=writing)
    os.close(writing)
    with os.fdopen(reading, "rb") as pipe:
        if pipe_is == "closed":
            pipe.close()
        for count in (1, 2):
            gauge.print(25)
            until(lambda count=count: daemon.usage("d") == count)
        daemon.stop()
