"""The audits find what they are meant to find."""

from dataclasses import replace

import pytest

from dopusk.core.records import Gap, Started
from tests.support.monitoring import block

from .audit import audit_alerts, audit_parts, audit_samples, kill_costs_ms, unannounced
from .faults import Kill, plan
from .month import audit_growth
from .witnesses import Stream

T0 = 10**18
MS = 10**6
STREAMS = [Stream(7, 0, T0, 100, "a power cut"), Stream(8, 500, T0 + 1000 * MS, 100)]
POINTS = [(T0 + 2 * MS * tick, tick - 30_000.0) for tick in (*range(100), *range(500, 600))]
GAP = Gap(T0 + 20 * MS, T0 + 30 * MS, "a", 7, 10, 5, "lost")
ALERTS = [("a", "raised"), ("b", "raised"), ("a", "cleared")]


def problems_of(points, gaps=(), has_memory=False):
    return "; ".join(audit_samples(STREAMS, 0, points, gaps, 600, has_memory)[0])


def test_a_true_record_has_no_problems():
    assert problems_of(POINTS, has_memory=True) == ""
    assert problems_of(POINTS[:10] + POINTS[15:], [GAP]) == ""
    assert problems_of(POINTS[:10] + POINTS[100:], [replace(GAP, count=None)], has_memory=True) == ""
    assert audit_alerts(ALERTS, [*ALERTS[:2], *ALERTS]) == []


@pytest.mark.parametrize(
    ("points", "gaps", "complaint"),
    [
        (POINTS[:-1], [], "1 samples are neither in the database nor in a gap, from tick 599"),
        (POINTS[:10] + POINTS[16:], [GAP], "1 samples are neither in the database nor in a gap, from tick 15"),
        (POINTS[:10] + POINTS[101:], [replace(GAP, count=None)], "1 samples are neither"),
        ([*POINTS, (POINTS[-1][0] + 1, POINTS[-1][1])], [], "1 samples are stored at two times"),
        ([*POINTS[:-1], (POINTS[-1][0], 12.0)], [], "1 samples have a value that the box did not make"),
        ([*POINTS[:-1], (POINTS[-1][0], POINTS[-1][1] + 0.5)], [], "1 samples have a value that the box did not make"),
        ([*POINTS[:-1], (POINTS[-1][0] + 2000 * MS, POINTS[-1][1])], [], "did not make at that time"),
        ([(T0, POINTS[1][1]), (T0 + 2 * MS, POINTS[0][1]), *POINTS[2:]], [], "out of order"),
        (POINTS, [GAP], "5 samples are both in the database and in a gap"),
        (POINTS[:10] + POINTS[15:], [GAP, GAP], "5 samples are counted in two gaps"),
        (POINTS[:10] + POINTS[100:], [replace(GAP, count=91)], "never made"),
    ],
)
def test_a_missing_doubled_or_wrong_sample_is_found(points, gaps, complaint):
    assert complaint in problems_of(points, gaps)


def test_a_box_with_memory_has_no_excuse_but_a_power_cut():
    assert "5 samples were lost although" in problems_of(POINTS[:10] + POINTS[15:], [GAP], has_memory=True)
    ended = replace(GAP, stream=8, first=90, count=None)
    assert "10 samples were lost although" in problems_of(POINTS[:190], [ended], has_memory=True)


def test_a_missing_late_or_invented_alert_is_found():
    assert audit_alerts(ALERTS, ALERTS[:2]) == ["the subscriber lacks 1 alerts, such as ('a', 'cleared')"]
    assert audit_alerts(ALERTS, ALERTS[::-1]) == ["alerts came out of order"]
    assert "from nowhere" in audit_alerts(ALERTS[:2], ALERTS)[0]
    assert unannounced([5, 12], [(5, 9)]) == ["1 bad parts had no alert, such as that at 12"]


def test_a_part_may_be_missing_only_around_a_fault():
    printed = [(100 * serial, 20.0) for serial in range(1, 10)]
    stored = [(serial, 20.0) for serial in (0, 1, 5, 6, 8)]
    assert audit_parts(printed, stored, cut_off_ns=[310], online_ns=[0, 550], grace_ns=25) == [
        "part 7 was printed to an open port and is not in InfluxDB"
    ]


def test_what_the_next_daemon_recorded_does_not_lower_a_kills_cost():
    records = [Started(0), block("a", range(100), stream=7), Started(11), replace(GAP, first=100, count=900)]
    assert kill_costs_ms([Kill(10, 7, {"a": range(20, 300)})], records) == [400]


def test_a_leak_is_found():
    readings = [{"rss_mb": 100 + min(hour, 100), "open_files": 20 + hour // 100, "threads": 9} for hour in range(720)]
    assert [problem.split()[0] for problem in audit_growth(readings)[0]] == ["open_files"]


def test_a_plan_follows_from_its_seed():
    assert plan(200, 1) == plan(200, 1) != plan(200, 2)
    assert sum(map(len, plan(200, 1).values())) == 200
