import json
import math
import os
import pty
import signal
import subprocess

import pytest
from scipy import stats

from dopusk.cli.setup.simulation import simulated_stand
from dopusk.core.records import StandEvent, TrialResult
from dopusk.daemon.status.results import view
from dopusk.simulators.friction import Pair
from tests.support.cell import DOPUSK, dopusk, json_lines
from tests.support.waiting import until

TRUTH = Pair()
CAMPAIGN = """
plan = "plan.csv"

[[steps]]
load_n = { ramp = [15, "load"] }
until = { time_s = 0.35 }

[[steps]]
load_n = "load"
speed_mm_s = "speed"
until = { distance_mm = "distance" }

[responses.friction_coefficient]
model = "linear"
upper = 0.16

[responses.wear_um]
model = "power"
upper = 4
"""


def assert_recovered(fit, **truths):
    """Within confidence limits that hold 99 times in 100 for all of the coefficients together."""
    reach = stats.t.ppf(1 - 0.005 / len(truths), fit["dof"])
    for name, truth in truths.items():
        found = fit["coefficients"][name]
        print(f"{name}: {found['value']:.4g} ± {found['std_error']:.2g}, truly {truth:.4g}")
        assert abs(found["value"] - truth) < reach * found["std_error"], name


def set_up(cell):
    """The devices are threads of the test, so the timeouts allow for a busy machine."""
    rig = simulated_stand(TRUTH)
    cell.plug("motors", rig.controller.device, rig.controller.settings | {"timeout_s": 0.5, "heartbeat_ms": 2000})
    cell.plug("box", rig.box.device, rig.box.settings)
    cell.config["stand"] = rig.stand | {"stale_after_s": 1}
    (file := cell.folder / "friction.toml").write_text(CAMPAIGN)
    return rig, ["stand", "diagnose", file, "-c", cell.save()]


def test_with_no_terminal_it_ends_at_a_new_sample(cell):
    rig, command = set_up(cell)
    (cell.folder / "plan.csv").write_text("new_sample,load,speed,distance\n1,60,50,25\n")
    done = subprocess.run([DOPUSK, *command], stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=60)
    assert (done.returncode, rig.pair.tracks) == (1, 0)
    assert "Mount a new sample for run 1 (load 60, speed 50, distance 25), then" in done.stderr
    assert "--resume" in done.stderr


@pytest.mark.slow
def test_an_interrupted_campaign_recovers_the_hidden_pair_and_replays(cell):
    (rig, command), log = set_up(cell), cell.folder / "log"
    factors = "-f", "load=60:180", "-f", "speed=50:100", "-f", "distance=25:45"
    dopusk("plan", *factors, "--replicates", 2, "--runs-per-sample", 8, "-o", cell.folder / "plan.csv")

    keyboard, terminal = pty.openpty()
    with log.open("w") as errors, subprocess.Popen([DOPUSK, *command], stdin=terminal, stderr=errors) as first:
        try:
            until(lambda: "press Enter" in log.read_text())
            assert not rig.pair.tracks
            os.write(keyboard, b"\n")
            until(lambda: "3 of 16" in log.read_text() and rig.pair.distance_mm > 1)
        finally:
            first.send_signal(signal.SIGINT)
    os.close(keyboard)
    os.close(terminal)
    assert first.returncode == 1, log.read_text()
    assert rig.pair.load_n == 0

    found = json.loads(dopusk(*command, "--resume", "--yes", "--json").stdout)
    started = [each.detail["trial"]["row"] for each in cell.records(StandEvent) if each.event == "run"]
    assert started == [1, 2, 3, *range(3, 17)]
    assert [each["flag"] for each in found["runs"]] == [None] * 16

    friction, wear = found["fits"]["friction_coefficient"], found["fits"]["wear_um"]
    assert_recovered(friction, intercept=TRUTH.mu0, load=TRUTH.mu_per_n, speed=TRUTH.mu_per_mm_s, distance=0)
    assert friction["residual_sd"] < 2 * TRUTH.mu_scatter
    assert_recovered(wear, load=TRUTH.wear_load_power, speed=TRUTH.wear_speed_power, distance=TRUTH.run_in_power)
    for run in found["runs"]:
        stiffness = math.sqrt(run["settings"]["load"]) / (TRUTH.approach_um * TRUTH.approach_power)
        assert run["contact_stiffness_n_um"] == pytest.approx(stiffness, rel=0.05)
    centre = TRUTH.mu0 + 120 * TRUTH.mu_per_n + 75 * TRUTH.mu_per_mm_s
    judged = found["judgement"]["parameters"]["friction_coefficient"]
    assert judged["p05"] < centre < judged["p95"]
    assert found["judgement"]["meets"]

    replayed = dopusk("replay", cell.data_dir / "sessions", "--assessments", "--json")
    assert json_lines(replayed.stdout) == [view("lathe", each, replay=True) for each in cell.records(TrialResult)]
    assert "all as recorded" in replayed.stderr
