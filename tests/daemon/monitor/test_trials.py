import json
from dataclasses import replace

import numpy as np
import pytest

from dopusk.core.records import Gap, Samples, Skipped, StandEvent, Started, Timebase, TrialResult
from dopusk.core.records.blocks import merge_blocks
from dopusk.daemon.config.model import Config
from dopusk.daemon.forward.influx.lines import encode
from dopusk.daemon.monitor import Monitor
from dopusk.daemon.monitor.stand.trials import KEPT_TRIALS, with_latest
from dopusk.daemon.status.cell import Status
from tests.support.monitoring import T0, block, feed

SENSORS = {"load": "n", "friction": "f", "approach": "d", "temperature": "t"}
LABEL = {"campaign": "a", "row": 1}
RAMP_S = 2


def monitor_config(*absent):
    """With no devices, a code is its own value."""
    stand = {role: channel for role, channel in SENSORS.items() if role not in absent}
    stand |= {"max_load_n": 200} if "load" in stand else {}
    stand |= {"max_temperature_c": 90} if "temperature" in stand else {}
    return Config.model_validate({"cell": {"name": "lab"}, "stand": stand})


def signals(time_s, load_swing):
    """100 N in 2 s at rest, then strokes of 1 s at 10 mm/s that begin and end with 0.1 s of acceleration."""
    strokes, within = np.divmod(sliding_s := np.maximum(time_s - RAMP_S, 0), 1)
    speed, way = np.minimum(10, 100 * np.minimum(within, 1 - within)), 1 - 2 * (strokes % 2)
    along = np.select([within < 0.1, within < 0.9], [50 * within**2, 10 * within - 0.5], 9 - 50 * (1 - within) ** 2)
    load = np.minimum(100, 100 * time_s / RAMP_S) - load_swing * np.sin(sliding_s) ** 2
    return {
        "slide_position": np.where(way > 0, along, 9 - along),
        "slide_speed": way * speed,
        "n": load,
        "f": 0.5 + way * load * np.where(speed > 9, 0.2, 0.6) * (speed > 0),
        "d": 40 + 1.5 * load**0.6 + 0.2 * (9 * strokes + along) ** 0.7,
        "t": 20 + 15 * sliding_s / (sliding_s + 10),
    }


def event(time_s, name, **detail):
    return StandEvent(T0 + round(time_s * 1e9), name, detail)


def program(sliding_s=10, block_s=0.5, load_swing=0, rate_hz=200, ending="done"):
    end_s = RAMP_S + sliding_s
    records = [event(0, "run", trial=LABEL), event(0, "step", step=1)]
    for start_s in np.arange(0, end_s + block_s, block_s):
        records += [event(RAMP_S, "step", step=2)] if start_s <= RAMP_S < start_s + block_s else []
        records += [event(end_s, ending)] if start_s == end_s else []
        for channel, rate in {"slide_position": 20, "slide_speed": 20, "t": 2, **dict.fromkeys("nfd", rate_hz)}.items():
            first = round(start_s * rate)
            values = signals(np.arange(first, first + block_s * rate) / rate, load_swing)[channel]
            records.append(Samples(channel, 1, first, rate, 0, Timebase(T0, 1e6 / rate), values))
    return [*records, event(end_s + block_s, "rest")]


def results(records, *absent):
    return feed(Monitor(monitor_config(*absent)), records, TrialResult | Skipped)


@pytest.mark.parametrize("load_swing", [0, 60])
def test_the_results_are_those_of_the_signals(load_swing):
    (found,) = results(program(load_swing=load_swing))
    assert (found.trial, found.flag) == (LABEL, None)
    assert (found.friction_coefficient, found.mean_speed_mm_s) == pytest.approx((0.2, 10), 1e-3)
    assert found.mean_load_n == pytest.approx(100 - load_swing * (0.5 - np.sin(20) / 40), 2e-3)
    assert found.sliding_distance_mm == pytest.approx(90, 1e-3)
    assert (found.contact_coefficient, found.contact_exponent) == pytest.approx((1.5, 0.6), 2e-3)
    assert found.contact_stiffness_n_um == pytest.approx(100**0.4 / 0.9, 0.01)
    assert found.wear_um == pytest.approx(0.2 * 90**0.7, 0.01)
    assert (found.wear_coefficient, found.wear_exponent) == pytest.approx((0.2, 0.7), 0.02)
    assert (found.max_temperature_c, found.temperature_rise_c) == pytest.approx((27.5, 7.5), abs=0.01)


def test_a_long_run_keeps_its_detail_in_a_small_state():
    *records, rest = program(sliding_s=998, block_s=10, rate_hz=50)
    feed(monitor := Monitor(monitor_config()), records)
    assert len(json.dumps(monitor.save(), allow_nan=False)) < 40_000
    (found,) = monitor.feed(rest)
    assert (found.friction_coefficient, found.contact_exponent) == pytest.approx((0.2, 0.6), 2e-3)
    assert (found.wear_um, found.wear_exponent) == pytest.approx((0.2 * 8982**0.7, 0.7), 0.01)


def test_a_state_saved_anywhere_gives_the_same_result():
    config, saved, found = monitor_config(), None, []
    for record in (records := program(sliding_s=2)):
        found += feed(monitor := Monitor(config, saved), [record], TrialResult)
        saved = json.loads(json.dumps(monitor.save()))
    assert found == results(records) == Status(config, Monitor(config, saved).standing).trials


def test_what_no_sensor_gives_is_none():
    (found,) = results(program(), "load", "temperature")
    assert found.flag is found.friction_coefficient is found.contact_exponent is found.max_temperature_c is None
    assert found.wear_um == pytest.approx(0.2 * 90**0.7, 0.05)


def test_a_changing_load_is_not_taken_for_wear():
    unramped = [each for each in program(load_swing=60) if getattr(each, "channel", "") != "d" or each.first >= 400]
    (found,) = results(unramped)
    assert found.contact_exponent is found.wear_um is None


def test_a_program_that_did_not_finish_gives_nothing():
    *records, rest = program(2)
    assert results(program(2, ending="stop")) == results([*records, Started(rest.time_ns), rest]) == []


@pytest.mark.parametrize(
    ("extra", "flag"),
    [
        (Gap(T0 + 10**9, T0 + 2 * 10**9, "f", 1, 200, None, "lost"), "gap"),
        (Gap(T0 + 10**9, T0 + 2 * 10**9, "other", 1, 200, None, "lost"), None),
        (Gap(T0 + 5 * 10**9, T0 + 6 * 10**9, "f", 1, 1000, None, "after the end"), None),
        (Gap(T0 + 10**9, T0 + 11 * 10**8, "slide_speed", 1, 20, 2, "late"), None),
        (Gap(T0 + 10**9, T0 + 15 * 10**8, "slide_speed", 1, 20, 10, "late"), "gap"),
        (block("f", [32767], first=3000), "clipped"),
        (replace(block("t", [0], first=3000), codes=np.array([np.nan]), bits=0), "open"),
    ],
)
def test_a_fault_during_the_program_flags_it(extra, flag):
    *records, rest = program(2)
    assert [each.flag for each in results([*records, extra, rest])] == [flag]


def test_a_silent_sensor_flags_it():
    (found,) = results(each for each in program(2) if getattr(each, "channel", "") != "f")
    assert (found.flag, found.friction_coefficient) == ("gap", None)


def test_samples_are_not_moved_ahead_of_the_program():
    merged = merge_blocks([block("n", [1]), event(0, "run"), block("n", [2], first=1)])
    assert [type(each) for each in merged] == [Samples, StandEvent, Samples]


def test_the_latest_of_each_row_is_kept_and_the_oldest_go():
    kept = [TrialResult(row, {"campaign": "a", "row": row}) for row in range(KEPT_TRIALS)]
    again, plain = replace(kept[1], flag="gap"), TrialResult(0, None)
    assert with_latest(with_latest(kept, again), plain) == [*kept[2:], again, plain]


def test_a_result_goes_to_influx():
    lines = encode(
        [TrialResult(5, LABEL, wear_um=1.5)], {"cell": "lab"}, Config.model_validate({"cell": {"name": "c"}})
    )
    assert lines == [b'trials,cell=lab wear_um=1.5,campaign="a",row="1" 5\n']
