import re
from dataclasses import astuple

import pytest

from dopusk.cli.loaders.failure_table import read_failure_log, read_outages
from dopusk.core.errors import InputError
from tests.cli.test_fitting import run
from tests.support.shared import ROOT, shared_file

ROLLING = "failures/thread-rolling.csv"
STAGE = """service = "5 s"
uptime = { mean = 30 }
[laws]
quick = { rates = [4, 9] }
[failures]
jam = { share = 0.75, repair = "quick" }
wear = { share = 0.25, repair = { rates = [1, 2] } }
"""


def test_the_worked_example():
    found = run("cell", "cycle-time", shared_file("../examples/cycle-time.toml"), "--json")
    expected = [1.118087, 1.260753, 0.351009, 0.611444, 0.852362, 0.971505, 0.995957]
    assert [found["mean"], found["sd"], *found["cdf"]] == pytest.approx(expected, abs=5e-7)
    simulated = run("cell", "cycle-time", shared_file("../examples/cycle-time.toml"), "--simulate", "--json")
    assert simulated["cdf"] == pytest.approx(expected[2:], abs=0.002)


def test_thread_rolling_goes_from_raw_times_to_throughput():
    found = run("cell", "cycle-time", shared_file(ROLLING), "--service", "1h", "--scrap", "microcracks", "--json")
    assert (found["method"], round(found["mtbf"], 2), round(found["mean"], 3)) == ("exact", 1.32, 2.006)
    assert (found["throughput"], found["good_share"]) == pytest.approx((1 / 2.006, 2.71828 ** (-1 / 9.313)), rel=3e-4)


def test_thread_rolling_has_its_means_and_needs_more_than_order_two():
    found = run("cell", "log", shared_file(ROLLING), "--json")
    losses = [found["by_cause"][name] for name in found["laws"]]
    assert [each["mtbf_h"]["value"] for each in losses] == pytest.approx([1.829, 15.98, 9.313, 25.28], rel=3e-4)
    assert [each["mttr_h"]["value"] for each in losses] == pytest.approx([0.507, 4.363, 2.316, 5.233], abs=5.01e-4)
    series = [each["fits"] for cause in found["laws"].values() for each in cause.values()]
    assert all(fits["erlang"]["order"] > 2 and fits["exponential"]["p"] < 0.05 for fits in series)


def test_a_wearing_engine_has_the_published_trend():
    trend = read_failure_log(shared_file("failures/halfbeak.csv")).dependability().trend
    assert (trend.direction, round(trend.shape.value, 3)) == ("rising", 2.760)


@pytest.mark.parametrize(
    "text",
    [
        "start,end,cause,kind\n2026-03-01 08:00,,,start\n2026-03-01 23:30,2026-03-02 00:30,wear,parametric\n"
        "2026-03-01T10:00,2026-03-01T10:30,jam\n2026-03-02 05:30,,,end",
        "Дата;Начало;Конец;Причина;Вид\n01.03.2026;8:00;;;начало\n01.03.2026;10:00;10:30;jam\n"
        "01.03.2026;23:30;0:30;wear;параметрический\n02.03.2026;5:30;;;конец",
        "start_min,Duration (min),cause,kind,censored\n120,30,jam\n930,1 h,wear,parametric,no\n1290,,,,yes",
        "uptime,downtime,unit,cause,kind,censored\n7200,1800,s,jam\n13,1,h,wear,parametric,0\n5,,h,,,1",
        "worked_h,downtime,cause,kind\n100,,,start\n102,0:30,jam\n115,60 min,wear,parametric\n120,,,end",
    ],
)
def test_one_log_as_different_shops_keep_it(written, text):
    log = read_outages(written(text, "log.csv"))
    found = [value for outage in log.outages for value in astuple(outage)]
    assert [*found, log.worked_h] == pytest.approx([2, 0.5, "jam", "functional", 15, 1, "wear", "parametric", 20])


def test_shared_downtime_counts_once_and_an_unmarked_log_keeps_its_mtbf(written):
    rows = "start,minutes,cause\n2026-03-01 08:00,60,Jam\n2026-03-01 08:30,60,jam\n2026-03-01 19:30,30,jam"
    found = read_failure_log(written(rows, "log.csv")).dependability()
    assert (found.downtime_h, found.mtbf_h.value, list(found.by_cause)) == (2, 5, ["Jam"])


def test_survivors_stay_separate_lives_and_one_failure_is_not_enough(written):
    path = written("uptime_h,censored\n4,0\n" + "6,1\n" * 100, "log.csv")
    found = run("cell", "log", path, "--json")
    assert (found["mtbf_h"]["value"], found["laws"]["unspecified"]["uptime"]["censored"]) == (604, 100)
    assert re.search("uptime +not enough data", run("cell", "log", path))
    with pytest.raises(InputError, match="separate series"):
        read_outages(path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("uptime,cause\n5,jam", "line 2, column uptime: .* has no unit"),
        ("uptime_h,cause\n-5,jam", "line 2, column uptime_h: .* is negative"),
        ("uptime_h,kind\n5,parametrik", 'did you mean "parametric"'),
        ("start,minutes\n01/02/2026 08:00,5", "line 2, column start: .* --dates dmy"),
        ("start_h,end_h\n5,4", "ends before it starts"),
        ("failure,kind,minutes\njam,uptime,5\njan,repair,1", "line 3.* jan has no uptime"),
        ("start_h,event\n5,failure\n6,repair", "line 3.* in one row"),
        ("a,b\n1,2", "no column says when"),
    ],
)
def test_a_wrong_table_names_its_place(written, text, message):
    with pytest.raises(InputError, match=message):
        read_failure_log(written(text, "log.csv"))


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("0.75", "0.7", "line 5: failures: the shares must sum to 1, not 0.95: jam 0.7, wear 0.25"),
        ("[1, 2]", "[1, -2]", "line 7: failures.wear.repair.rates.2: should be greater than"),
        ('"quick" }', '"quik" }', 'line 6: failures.jam.repair: "quik" is not defined .* "quick"'),
        ("mean = 30", "mean = 30, shape = 2", "line 2: uptime: give one of"),
        ('"5 s"', '{ stage = "stage.toml" }', "service.stage: a stage cannot come before itself"),
    ],
)
def test_a_wrong_stage_names_its_entry(written, right, wrong, message):
    with pytest.raises(InputError, match=message):
        run("cell", "cycle-time", written(STAGE.replace(right, wrong), "stage.toml"))


def test_the_examples_are_chained_and_drawn(tmp_path):
    log, page = ROOT / "config/failure-log.csv", tmp_path / "page.html"
    figures = run("cell", "log", log, "--plot", page, "--json")
    assert "feeder jam, repair" in page.read_text(encoding="utf-8")
    rolling_s = 6 * (1 + (0.8 * 0.2 + 0.2 * 3) / 25)
    chained = run("cell", "cycle-time", ROOT / "config/stage-assembly.toml", "--json")
    assert 3600 * chained["mean"] == pytest.approx(rolling_s / figures["utilisation"]["value"])
    text = run("cell", "cycle-time", log, "--service", ROOT / "config/stage-rolling.toml", "--plot", page)
    assert f"Mean cycle {3600 * chained['mean']:.4g} s" in text
    assert "Its tail" in page.read_text(encoding="utf-8")
