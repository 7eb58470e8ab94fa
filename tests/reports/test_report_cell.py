"""Reports of sessions, tables of parts and periods."""

import re
import shutil
from dataclasses import replace

import pytest

from dopusk.cli.loaders.period import period_of
from dopusk.core.errors import InputError
from dopusk.core.records import Command, Gap, Measurement, Report, TrialResult, iso_time
from dopusk.daemon.config.model import load_config
from dopusk.daemon.store.database import Place
from dopusk.daemon.store.history.database import Checkpoint, History
from tests.daemon.store.test_store import record, recording
from tests.reports.test_report import report
from tests.support.monitoring import T0, parts, wearing

CONFIG = """
[cell]
name = "lathe"
[devices.gauge]
driver = "lines"
port = "gauge"
columns = ["tool", "part", "d"]
[parameters.d]
upper = 20
reset_on = "tool"
horizon = 5
"""
YOUNG, LATER = parts(wearing(12)), T0 + 200 * 10**9


@pytest.fixture(autouse=True)
def config(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "dopusk.toml").write_text(CONFIG)
    return load_config(tmp_path / "dopusk.toml")


def keep(config, inputs):
    with recording(config) as recorder:
        record(recorder, inputs)


def cells(found, first):
    row = re.search(rf"<tr><td[^>]*>{first}</td>.*?</tr>", found["text"])[0]
    return re.findall("<td[^>]*>(.*?)</td>", row)


@pytest.mark.parametrize(
    ("inputs", "verdict", "words"),
    [
        ([], "not_enough_data", "it was not measured"),
        (YOUNG[:2], "not_enough_data", "too few for a forecast"),
        ([*YOUNG, Report(LATER, "failure", "jam"), Report(LATER + 1, "repaired")], "fit_for_service", "meets"),
        ([*YOUNG, Command(LATER, "tool_change", "d")], "not_enough_data", "the tool was changed"),
        ([*YOUNG, Report(LATER, "failure", "<i>jam")], "needs_maintenance", "The cell is down: <i>jam"),
        (parts([19.8, 19.9, 19.9, 20.1]), "needs_maintenance", "out of tolerance"),
    ],
)
def test_a_session_and_its_period_have_one_verdict(config, inputs, verdict, words):
    keep(config, inputs)
    session = report("latest")
    shutil.rmtree("data/sessions")
    period = report("--last", "7d")
    assert (session["verdict"], session["reasons"]) == (verdict, period["reasons"])
    assert words in session["reasons"][0]
    assert "<i>" not in session["text"]


def test_a_period_is_judged_as_it_ended_beside_a_running_daemon(config):
    keep(config, [*parts([18, 19, 19.5, 25]), *parts(wearing(12), tool="2", start_s=100)])
    with recording(config):
        first, whole = report("--to", iso_time(T0 + 50 * 10**9)), report("--from", iso_time(T0))
        between = report("--from", iso_time(T0 + 50 * 10**9), "--to", iso_time(T0 + 60 * 10**9))
    assert [each["verdict"] for each in (first, whole)] == ["needs_maintenance", "fit_for_service"]
    assert cells(whole, "1")[2:] == ["4", "18", "25", "1", "0.80"]
    assert between["reasons"][0].startswith("Open alert")


def test_narrower_limits_are_not_met_by_a_probability_recorded_for_wider_ones(config, tmp_path):
    keep(config, parts([10, 10.4, 9.7, 10.3, 9.6, 10.1, 10.5, 9.8, 10.2, 9.9] * 3))
    (tmp_path / "dopusk.toml").write_text(CONFIG.replace("upper = 20", "upper = 10.1"))
    verdicts = [report(*each)["verdict"] for each in (["1"], ["1", "--replay"], ["--last", "7d"])]
    assert verdicts == ["fit_for_service", "needs_maintenance", "not_enough_data"]


def test_gaps_failures_and_trials_are_listed(config):
    with recording(config) as recorder:
        record(recorder, [*YOUNG, Report(LATER, "failure", "jam", downtime_h=0.5, comment="chips")])
        recorder.commit([Gap(LATER, LATER + 2 * 10**9, "fz", 1, 0, 2000, "overrun")] * 2, T0)
        recorder.commit([TrialResult(LATER, None, wear_um=3.25)], T0)
    found = report("all")
    assert cells(found, "fz") == ["fz", "overrun", "2", "4,000", "4"]
    assert cells(found, "jam") == ["jam", "functional", "1", "0.5 h"]
    assert cells(found, "MTTR, h")[1] == "0.5"
    assert all(words in found["text"] for words in ("chips", "3.25"))


def test_a_table_of_parts(tmp_path):
    (tmp_path / "parts.csv").write_text("tool,d\n" + "".join(f"A,{value}\n" for value in wearing(20)))
    found = report("parts.csv")
    assert (found["verdict"], found["path"]) == ("fit_for_service", "parts-report.html")
    assert float(cells(found, "A")[-1]) == pytest.approx(20 / max(wearing(20)), abs=0.01)
    assert [trace["name"] for trace in found["figures"][0]["data"]] == ["its 90 % band", "forecast mean", "measured"]


def test_a_long_history_is_counted_whole_and_drawn_thin_though_the_clock_was_set_back(config):
    config.cell.data_dir.mkdir()
    history = History(config.cell.data_dir)
    made = [Measurement(T0 + at * 10**9, "d", "1", at, 21 if at == 7777 else 10, True) for at in range(20_000)]
    made[9000:12_000] = [replace(each, time_ns=0) for each in made[9000:12_000]]
    history.note(1, made)
    history.save(Checkpoint(Place(1, 1), b"{}"))
    history.close()
    found = report("--from", iso_time(T0 + 2500 * 10**9), "--to", iso_time(T0 + 17_500 * 10**9))
    assert cells(found, "d")[2:4] == ["12,000", "1"]
    *lines, outside = found["figures"][0]["data"]
    assert (sum(len(each["x"]) for each in lines) < 1000, len(outside["x"])) == (True, 1)


def test_a_period_includes_its_last_day():
    day_ns = 86_400 * 10**9
    assert period_of("1970-01-02", "03.01.1970", None, None) == (day_ns, 3 * day_ns)
    assert period_of(None, "1970-01-09 03:00+03:00", "7d", None) == (day_ns, 8 * day_ns)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--last", "7"], "with its unit"),
        (["--from", "soon"], "--from: .* is not a date"),
        (["--from", "2020-02-01", "--to", "2020-01-01"], "must begin before its end"),
        (["--from", "2020-02-01", "--last", "1d"], "either --from or --last"),
        (["--last", "1d"], "no history yet"),
        (["--last", "1d", "--replay"], "--replay is for sessions"),
        (["7"], "no such session"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        report(*arguments)
