import json

import pytest

from dopusk.core.records import CellFigures, ClockStep, Downtime, EarlierOutages, Part, Report
from dopusk.daemon.monitor import Monitor
from tests.support.monitoring import T0, config_of, feed

MINUTE = 60 * 10**9


def part(minute, value=1, tool=1):
    return Part(T0 + minute * MINUTE, "gauge", minute, {"tool": str(tool), "d": str(value), "e": str(value)})


def working(first, last, **keys):
    return [part(minute, **keys) for minute in range(first, last + 1, 10)]


def report(minute, action, cause="", **keys):
    return Report(T0 + minute * MINUTE, action, cause, **keys)


def log_of(records, **settings):
    """Working minutes, and for each outage its minute, length, cause and kind. The monitor restarts at each record."""
    parameter = {"upper": 5, "reset_on": "tool"}
    config, saved = config_of({"d": parameter, "e": parameter}, failures=settings), {}
    for record in records:
        monitor = Monitor(config, saved)
        monitor.feed(record)
        saved = json.loads(json.dumps(monitor.save()))
    return round(60 * monitor.failures.worked_h), [
        (round(60 * each.at_h), each.downtime_h and round(60 * each.downtime_h), each.cause, each.kind)
        for each in monitor.failures.outages
    ]


def test_a_night_is_no_working_time_unless_the_cell_runs_around_the_clock():
    records = [*working(0, 60), *working(600, 630)]
    assert log_of(records) == (90, [])
    assert log_of(records, around_the_clock=True) == (630, [])


def test_reported_outages_are_timed_by_the_clock_or_as_told():
    records = [
        *working(0, 30),
        *(report(35, "failure", "jam"), report(155, "repaired")),
        *working(160, 180),
        report(205, "maintenance", "oil", downtime_h=1 / 3),
        *(report(210, "failure", "spindle"), report(1000, "repaired", downtime_h=2)),
        report(1010, "failure", "jam"),
    ]
    assert log_of(records) == (
        80,
        [
            (35, 120, "jam", "functional"),
            (65, 20, "oil", "maintenance"),
            (70, 120, "spindle", "functional"),
            (80, None, "jam", "functional"),
        ],
    )


def test_a_bad_part_is_one_parametric_outage_however_many_parameters_it_fails():
    records = [*working(0, 30), part(40, 9), part(55, tool=2), *working(65, 85, tool=2)]
    assert log_of(records) == (70, [(40, 15, "d", "parametric")])
    assert log_of(records, alerts=[]) == (85, [])


def test_an_alert_that_stays_overnight_is_no_nights_downtime():
    assert log_of([*working(0, 30), part(40, 9), part(50, 9), part(900, tool=2)]) == (40, [(40, 10, "d", "parametric")])


def test_a_report_names_the_cause_of_an_outage_that_an_alert_began():
    records = [*working(0, 30), part(40, 9), report(45, "failure", "chuck"), report(100, "repaired"), part(110, tool=2)]
    assert log_of(records) == (50, [(40, 60, "chuck", "functional")])


def test_a_step_of_the_clock_is_no_downtime():
    step = ClockStep(T0 + 20_180 * MINUTE, 14 * 24 * 60 * MINUTE)
    records = [part(0), report(10, "failure", "jam"), step, report(20_190, "repaired")]
    assert log_of(records) == (10, [(10, 20, "jam", "functional")])


def test_an_earlier_log_goes_first_and_only_once():
    earlier = EarlierOutages(T0, "abc", 10, ((4, 0.5, "belt", "functional"),))
    records = [*working(0, 30), report(30, "failure", "jam", downtime_h=0.1), earlier, earlier]
    assert log_of(records) == (630, [(240, 30, "belt", "functional"), (630, 6, "jam", "functional")])


def test_figures_come_with_each_change_and_each_working_hour():
    monitor = Monitor(config_of(failures={"least_mtbf_h": 4}))
    results = feed(monitor, [*working(0, 130), report(130, "failure", "jam"), report(160, "repaired")])
    figures = [each for each in results if isinstance(each, CellFigures)]
    assert [each.down for each in figures] == [None, None, "jam", None]
    assert [each.downtime_h for each in results if isinstance(each, Downtime)] == [0.5]
    last = {name: figures[-1].figures[name]["value"] for name in ("mtbf_h", "availability", "margin")}
    assert last == pytest.approx({"mtbf_h": 130 / 60, "availability": 130 / 160, "margin": 130 / 240})
