"""The real daemon, as a process, between simulated devices and real servers."""

import csv
import math

import numpy as np
import pytest

from dopusk.cli.demo_cell import demo
from dopusk.cli.setup.simulation import lathe_box, lathe_gauge, playing_box
from dopusk.core.records import Assessment, ModelVersion
from dopusk.protocols.signals import read_recording
from dopusk.simulators.lathe import Lathe, Process
from dopusk.simulators.port import Faults
from tests.support import grafana
from tests.support.cell import Typist, dopusk, json_lines
from tests.support.shared import shared_file
from tests.support.waiting import until


def test_recorded_forces_reach_influxdb_whole(cell, influx):
    influx.start().query("CREATE DATABASE shop")
    path = shared_file("signals/turning-forces.lvm")
    box = playing_box(read_recording(path.read_bytes(), path.name), model=1)
    cell.plug("box", box.device, box.settings)
    cell.config["influx"] = {"url": influx.url, "bucket": "shop", "whole": ["Fx", "Fy", "Fz"]}
    daemon = cell.start()
    until(lambda: all(influx.count("samples", force) >= 65_000 for force in ("Fx", "Fy", "Fz")), 90)
    daemon.stop()
    for force, authors_mean in {"Fx": 250.863, "Fy": 287.815, "Fz": 725.633}.items():
        rows = influx.query(f"SELECT {force} FROM samples")
        channel = box.settings["channels"][force]
        assert (len(rows), channel["rate_hz"]) == (65_000, 10_000)
        assert np.mean([row[force] for row in rows[14230:48070]]) == pytest.approx(authors_mean, abs=channel["scale"])
        assert np.diff([row["time"] for row in rows]) == pytest.approx(100_000, abs=1000)


async def test_every_query_of_the_dashboard_finds_what_the_demo_has_sent(influx, tmp_path):
    influx.start().query("CREATE DATABASE shop")
    name = "Станок 'Ё' (№1.2)"
    sections = {"cell": {"name": name}, "influx": {"url": influx.url, "bucket": "shop"}}
    async with demo(tmp_path / "demo", sections, lambda records: None, cycle_s=0.03) as finished:
        await finished.wait()
    chosen = {"cell": name, "parameter": "diameter", "channel": "fz"}
    for variable, value in chosen.items():
        assert value in grafana.choices(influx, variable, chosen)
    texts = [grafana.filled(query, chosen) for query in grafana.queries()]
    assert len(texts) == 12
    for text in texts:
        rows = influx.query(text)
        assert rows, text
        assert all(any(row[column] is not None for row in rows) for column in rows[0]), text


def alerts_of_laser(cell, broker, unit):
    with shared_file("wear/gaas-laser.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if float(row["unit"]) == unit]
    gauge = cell.plug_gauge("unit", "hours", "increase")
    cell.config["parameters"]["increase"] = {"upper": 10, "usage": "hours", "horizon": 1000, "reset_on": "unit"}
    cell.config["mqtt"] = {"url": broker.start().url}
    with broker.subscribed() as heard:
        daemon = cell.start()
        gauge.print(*(f"{unit},{row['hours']},{row['increase']}" for row in rows))
        until(lambda: [each for each in heard.json("dopusk/lathe/state/increase") if each["usage"] == 4000])
        daemon.stop()
        until(lambda: heard.text("dopusk/lathe/status") == ["online", "offline"])
    return heard.json("dopusk/lathe/alerts")


def test_a_laser_that_fails_is_predicted_before_its_first_bad_reading(cell, broker):
    alerts = alerts_of_laser(cell, broker, 110)
    first, bad = alerts[0], next(alert for alert in alerts if alert["kind"] == "out_of_tolerance")
    assert (first["kind"], first["state"], first["run"], first["parameter"]) == (
        "predicted",
        "raised",
        "110",
        "increase",
    )
    assert first["usage"] < bad["usage"] == 3500
    assert first.keys() >= {"id", "time", "cell", "probability", "message"}


def test_a_laser_that_stays_far_from_the_limit_raises_nothing(cell, broker):
    assert alerts_of_laser(cell, broker, 104) == []


def test_a_replay_gives_exactly_the_live_results(cell):
    lathe = Lathe(Process(cycle_s=0.5), seed=4)
    gauge, box = lathe_gauge(lathe), lathe_box(lathe, model=1, speed=10)
    cell.plug("gauge", gauge.device, gauge.settings, speed=10)
    cell.plug("box", box.device, box.settings, speed=10, faults=Faults(lost_bytes=1e-5))
    cell.config["journal"] = {"session_mb": 0.2}
    cell.config["parameters"] = {
        "diameter": {"lower": 19.98, "upper": 20.02, "usage": "part", "horizon": 15, "reset_on": "tool"},
        "noise": {"channel": "sound", "statistic": "rms", "window_s": 0.5, "upper": 0.7, "reset_on": "tool"},
    }
    daemon = cell.start()
    until(lambda: [each for each in daemon.alerts if (each["parameter"], each["state"]) == ("diameter", "cleared")], 60)
    daemon.stop()
    history = (cell.data_dir / "history.sqlite").read_bytes()

    replay = dopusk("replay", "all", "-c", cell.path, "--json", "--assessments")
    printed = json_lines(replay.stdout)
    assert [each for each in printed if "kind" in each] == [{**alert, "replay": True} for alert in daemon.alerts]
    keys = "parameter", "run", "usage", "value", "probability", "usage_left", "mean", "rate", "scatter"
    live = [[getattr(each, key) for key in keys] for each in cell.records(Assessment)]
    assert [[each[key] for key in keys] for each in printed if "kind" not in each] == live
    assert {each[0] for each in live} == {"diameter", "noise"}
    assert "all as recorded" in replay.stderr
    assert (cell.data_dir / "history.sqlite").read_bytes() == history


def test_a_change_of_feed_is_learnt_and_does_not_look_like_wear(cell):
    process = Process(set_size_mm=19.985, wear_mm_per_part=2e-5, growth_mm_per_k=0, feeds_mm={60: 0.24, 100: 0.16})
    gauge = lathe_gauge(Lathe(process, seed=1))
    cell.config["parameters"]["diameter"] = {"lower": 19.975, "upper": 20.02, "usage": "part", "factors": ["feed"]}
    cell.plug("gauge", typist := Typist(), gauge.settings)
    daemon = cell.start()
    typist.print(*(gauge.device.transmit(math.inf) for _ in range(140)))
    until(lambda: daemon.usage("diameter") == 140)
    state = daemon.state()["parameters"]["diameter"]
    daemon.stop()
    effect = state["model"]["coefficients"]["feed"]
    assert effect["value"] == pytest.approx(process.spring_per_feed, abs=3 * effect["std_error"])
    assert effect["std_error"] < 0.05 * process.spring_per_feed
    assert state["model"]["adequate"]
    assert daemon.alerts == []
    versions = [each.version for each in cell.records(ModelVersion)]
    assert versions == list(range(1, state["model"]["version"] + 1))
