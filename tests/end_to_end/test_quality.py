"""Measured signals through a simulated box, to parameters in the daemon."""

import json

import numpy as np
import pytest

from dopusk.cli.setup.simulation import playing_box
from dopusk.core.records import Measurement
from dopusk.protocols.signals import read_recording
from dopusk.simulators.box import SimulatedBox
from dopusk.simulators.stylus import SimulatedStylus
from tests.support.cell import dopusk
from tests.support.shared import shared_file
from tests.support.waiting import until

AUTHORS_MEANS = {"Fx": 250.863, "Fy": 287.815, "Fz": 725.633}


def test_the_recorded_cut_is_found_unaided_by_the_daemon_and_by_the_command(cell):
    path = shared_file("signals/turning-forces.lvm")
    box = playing_box(read_recording(path.read_bytes(), path.name), model=2, speed=10)
    cell.plug("box", box.device, box.settings, speed=10)
    cell.config["cuts"] = {"turning": {"channel": "Fz"}}
    cell.config["parameters"] = {name: {"cut": "turning", "upper": 1000} for name in AUTHORS_MEANS}
    daemon = cell.start()
    until(lambda: daemon.state()["channels"]["Fz"]["samples"] == 65_000)
    daemon.stop()
    found = cell.records(Measurement)
    assert [each.flag for each in found] == [None] * 3
    assert {each.parameter: each.value for each in found} == pytest.approx(AUTHORS_MEANS, rel=0.01)
    (cut,) = json.loads(dopusk("cuts", path, "--json").stdout)["cuts"]
    assert cut["cycle_s"] == pytest.approx([1.0, 5.23], abs=0.1)
    assert {name: cut["means"][name] for name in AUTHORS_MEANS} == pytest.approx(AUTHORS_MEANS, rel=0.01)


def test_a_real_trace_through_the_box_gives_the_ra_of_its_file(cell):
    path = shared_file("profiles/talyprofile-ws-8-4.txt")
    at_mm, heights_um = np.loadtxt(path, delimiter=",", encoding="latin-1").T
    step_um = round(1000 * (at_mm[-1] - at_mm[0]) / (len(at_mm) - 1), 3)
    stylus = SimulatedStylus(lambda wanted_mm, now_s: heights_um[: len(wanted_mm)], scale=0.002)
    traverse = {"length_mm": step_um * (len(at_mm) - 2) / 1000, "step_um": step_um, "speed_mm_s": 100}
    gauge = cell.plug_gauge("part")
    table = {"driver": "api2", "stylus": {"input": 0, "scale": 0.002, "after": "gauge", **traverse}}
    cell.plug("box", SimulatedBox(2, [], stylus=stylus), table)
    cell.config["parameters"]["Ra"] = {"stylus": "box", "cutoff_mm": 0.8, "upper": 0.4, "usage": "part"}
    daemon = cell.start()
    gauge.print(17)
    until(lambda: daemon.usage("Ra") == 17)
    live = daemon.state()["parameters"]["Ra"]["value"]
    daemon.stop()
    assert live == pytest.approx(json.loads(dopusk("profile", path, "--cutoff", 0.8, "--json").stdout)["Ra"], rel=0.001)
    assert live == pytest.approx(0.260, rel=0.01)
    assert "all as recorded" in dopusk("replay", "latest", cwd=cell.folder).stderr
    dopusk("export", "latest", "--trace", 0, "-o", "trace.csv", cwd=cell.folder)
    exported = dopusk("profile", cell.folder / "trace.csv", "--cutoff", 0.8, "--json")
    assert json.loads(exported.stdout)["Ra"] == pytest.approx(live)


def test_calibrate_shows_residuals_and_keys_to_paste(tmp_path):
    (path := tmp_path / "points.csv").write_text("code;µm\n0;1\n100;3,3\n200;5\n300;\n")
    found = json.loads(dopusk("calibrate", path, "--json").stdout)
    assert found["config"] == pytest.approx({"scale": 0.02, "offset": 1.1})
    assert [point["residual"] for point in found["points"]] == pytest.approx([0.1, -0.2, 0.1])
    assert found["dropped_rows"] == 1
    assert "needs 4 different readings" in dopusk("calibrate", path, "--degree", 3, status=2).stderr
