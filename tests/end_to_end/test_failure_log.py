"""The cell's own failure log, from the reports to the figures."""

import contextlib
import itertools
import json
import math

import pytest

from dopusk.core.records import Part, Report
from dopusk.daemon.store.recorder import Recorder
from dopusk.simulators.lathe import Lathe, Process
from dopusk.simulators.workshop import Stoppage, Workshop
from tests.support.cell import dopusk
from tests.support.monitoring import T0
from tests.support.waiting import until


def figures(*arguments):
    return json.loads(dopusk("cell", *arguments, "--json").stdout)


def as_record(happening):
    time_ns = T0 + round(happening.at_h * 3600e9)
    if isinstance(happening.what, str):
        return Report(time_ns, happening.what, happening.cause)
    return Part(time_ns, "gauge", 0, {"diameter": str(happening.what.diameter_mm)})


def test_a_simulated_month_replayed_gives_back_its_mtbf_and_mttr(cell):
    modes = {"jam": Stoppage(6, 0.2), "spindle": Stoppage(30, 2)}
    month = Workshop(modes).days(Lathe(Process(cycle_s=300)), 30)
    cell.config["journal"] = {"session_mb": 0.3}
    with contextlib.closing(Recorder(cell.load(), T0)) as recorder:
        for _, day in itertools.groupby(month, lambda happening: happening.at_h // 24):
            recorder.commit(inputs := list(map(as_record, day)), T0)
            recorder.commit(recorder.judge(inputs), T0)
            recorder.tidy(T0)
    jointly = "--confidence", 0.99  # so that all six limits hold together 94 times in 100
    found = figures("log", cell.data_dir / "sessions", *jointly)
    assert found == figures("log", "-c", cell.path, *jointly)
    assert found["worked_h"] + found["downtime_h"] == pytest.approx(30 * 16, rel=0.02)
    truths = [(found, Stoppage(5, 0.5)), *((found["by_cause"][cause], mode) for cause, mode in modes.items())]
    for estimates, truth in truths:
        for name, value in truth._asdict().items():
            assert estimates[name]["lower"] < value < estimates[name]["upper"]
    cycle = figures("cycle-time", "-c", cell.path, "--service", 300 / 3600)
    assert cycle["mean"] == pytest.approx(300 / 3600 / found["utilisation"]["value"], rel=0.02)


def test_reports_and_imports_are_logged_with_or_without_a_daemon_and_published(cell, broker):
    cell.config |= {"mqtt": {"url": broker.start().url}, "failures": {"around_the_clock": True}}
    (table := cell.folder / "log.csv").write_text("start_h,end_h,cause\n10,11,belt\n31,34,belt\n")
    for _ in range(2):
        dopusk("cell", "import", table, "-c", cell.save())
    with broker.subscribed() as heard:
        daemon = cell.start()
        assert "not logged as down" in dopusk("cell", "repaired", "-c", cell.path, status=2).stderr
        heard.publish("dopusk/lathe/commands", '{"action": "failure", "cause": "патрон"}')
        until(lambda: [each for each in heard.json("dopusk/lathe/failures") if each["down"] == "патрон"])
        dopusk("cell", "repaired", "--minutes", 120, "-c", cell.path)
        (latest,) = until(lambda: [each for each in heard.json("dopusk/lathe/failures") if each["downtime_h"] == 6])[:1]
        assert figures("log", "-c", cell.path)["by_cause"].keys() == {"belt", "патрон"}
        daemon.stop()
    assert (latest["down"], latest["failures"], latest["mttr_h"]["value"]) == (None, 3, pytest.approx(2))


def test_a_risk_takes_its_rates_from_a_log(tmp_path):
    (tmp_path / "log.csv").write_text("uptime_h,cause,downtime_h\n10,belt,1\n30,belt,1\n")
    (tmp_path / "risk.toml").write_text('time = 5\n[elements.drive]\ncause = "belt"\nloss = 100\n')
    found = figures("risk", tmp_path / "risk.toml", "--log", tmp_path / "log.csv")
    assert found["risk"] == pytest.approx(100 * (1 - math.exp(-5 / 20)))
