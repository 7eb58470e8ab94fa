"""From raw channels to parameters, in the monitor."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dopusk.core.records import Alert, Assessment, Gap, Measurement, Part, Skipped, Timebase
from dopusk.daemon.monitor import Monitor
from dopusk.drivers.channels import ChannelSettings
from dopusk.drivers.cold_junctions import ColdJunctions
from dopusk.protocols import record_codec
from tests.support.monitoring import T0, block, changes, config_of, feed

SECOND = 10**9
FORCES = [400, 500, 600]


def noisy(levels, seed=0):
    return np.rint(np.asarray(levels) + np.random.default_rng(seed).normal(0, 2, len(levels)))


FZ = noisy(np.concatenate([np.repeat([10, 10 + force], [700, 1300]) for force in FORCES] + [np.full(700, 10)]))
FX = noisy(np.repeat([100, 150, 200, 0], [200, 200, 200, 70]), 1)
CUTTING = config_of(
    {
        "force": {"channel": "fz", "cut": "turning", "tare": True, "upper": 900},
        "ratio": {"formula": "fx / fz", "cut": "turning"},
        "twice": {"formula": "2 * force"},
    },
    {"fz": {"rate_hz": 1000}, "fx": {"rate_hz": 100}},
    cuts={"turning": {"channel": "fz"}},
)
WHOLE = [block("fz", FZ), block("fx", FX, rate_hz=100)]


def measured(config, records, parameter=None):
    return [each for each in feed(Monitor(config), records, Measurement) if parameter in (None, each.parameter)]


def part(at_s, **fields):
    return Part(T0 + round(at_s * SECOND), "gauge", 1, {name: str(value) for name, value in fields.items()})


def test_each_cut_gives_a_tared_mean_a_formula_of_channels_and_one_of_parameters():
    assert [each.value for each in measured(CUTTING, WHOLE, "force")] == pytest.approx(FORCES, abs=0.6)
    ratios = [100 / 410, 150 / 510, 200 / 610]
    assert [each.value for each in measured(CUTTING, WHOLE, "ratio")] == pytest.approx(ratios, rel=0.01)
    twice = measured(CUTTING, WHOLE, "twice")
    assert [each.value for each in twice] == pytest.approx([800, 1000, 1200], abs=1.2)
    assert [(each.time_ns - T0, each.usage, each.per_part, each.flag) for each in twice] == [
        (2 * count * SECOND, count, True, None) for count in (1, 2, 3)
    ]


@settings(derandomize=True, max_examples=25, deadline=None)
@given(
    st.sets(st.integers(1, len(FZ) - 1), max_size=15), st.sets(st.integers(1, len(FX) - 1), max_size=5), st.randoms()
)
def test_results_depend_neither_on_the_blocks_nor_on_their_order_nor_on_restarts(fz_edges, fx_edges, random):
    queues = [
        [whole.between(*edges) for edges in itertools.pairwise([0, *sorted(inner), whole.end])]
        for whole, inner in zip(WHOLE, (fz_edges, fx_edges), strict=True)
    ]
    monitor, results = Monitor(CUTTING), []
    while any(queues):
        results += monitor.feed(random.choice([queue for queue in queues if queue]).pop(0))
        monitor = Monitor(CUTTING, json.loads(json.dumps(monitor.save())))
    assert results == feed(Monitor(CUTTING), WHOLE)


@pytest.mark.parametrize("lost", [(2690, 2710), (3000, 3005), (3995, 4015)])
def test_a_cycle_with_a_gap_is_flagged_and_so_is_what_is_made_from_it(lost):
    first, end = lost
    gap = Gap(T0 + first * 10**6, T0 + end * 10**6, "fz", 1, first, end - first, "lost")
    results = feed(Monitor(CUTTING), [WHOLE[1], WHOLE[0].between(0, first), gap, WHOLE[0].between(end, len(FZ))])
    assert [each.flag for each in results if isinstance(each, Measurement)] == [None] * 3 + ["gap"] * 3 + [None] * 3
    assert [each.usage for each in results if isinstance(each, Assessment)] == [1, 3]


def test_a_trigger_channel_marks_the_cuts_of_another():
    config = config_of(
        {"force": {"channel": "fz", "cut": "cycle", "upper": 900}},
        {"fz": {"rate_hz": 1000}, "on": {"rate_hz": 100, "stuck_after_s": 0}},
        cuts={"cycle": {"channel": "on", "above": 0.5}},
    )
    found = measured(config, [WHOLE[0], block("on", FZ[::10] > 100, rate_hz=100)])
    assert [each.value for each in found] == pytest.approx(np.add(FORCES, 10), abs=0.3)


def test_a_channel_that_never_comes_holds_the_others_up_only_for_a_while():
    found = measured(CUTTING, [block("fz", np.concatenate([FZ, noisy(np.full(31_000, 10))]))])
    assert [(each.parameter, each.flag) for each in found] == [("force", None), ("twice", None)] * 3


def test_a_step_back_of_the_clock_costs_no_later_cut():
    earlier = replace(block("fz", FZ, len(FZ)), timebase=Timebase(T0 - 600 * SECOND, 1000))
    config = CUTTING.model_copy(update={"parameters": {"force": CUTTING.parameters["force"]}})
    assert [each.value for each in measured(config, [WHOLE[0], earlier])] == pytest.approx(FORCES * 2, abs=0.6)


@pytest.mark.parametrize("samples_come_first", [True, False])
def test_a_cut_can_belong_to_the_part_that_is_gauged_after_it(samples_come_first):
    keys = {"channel": "fz", "cut": "turning", "upper": 900, "usage": "part", "reset_on": "tool"}
    parameters = {"next": {**keys, "measured_before_gauge": True}, "last": keys}
    config = config_of(parameters, {"fz": {"rate_hz": 1000}}, cuts={"turning": {"channel": "fz"}})
    lines = [part(2.1, tool="A", part=7), part(4.1, tool="B", part=1), part(6.1, tool="B", part=2)]
    records = [WHOLE[0], *lines] if samples_come_first else [*lines, WHOLE[0]]
    assert [(each.run, each.usage) for each in measured(config, records, "next")] == [("A", 7), ("B", 1), ("B", 2)]
    if not samples_come_first:
        assert [(each.run, each.usage) for each in measured(config, records, "last")] == [("A", 7), ("B", 1)]


def test_a_formula_of_columns_never_mixes_two_parts():
    config = config_of({"d": {"formula": "20 + (a + b) / 1000", "upper": 21}, "e": {"formula": "a / b"}})
    lines = [part(1, a=3, b=4), part(2, a="", b=100), part(3, a=200, b="na"), part(4, a=5, b=0)]
    assert [(each.usage, each.value) for each in measured(config, lines, "d")] == [(1, 20.007), (4, 20.005)]
    assert [each.message for each in feed(Monitor(config), lines, Skipped)] == ["e comes out as inf, and is left out"]


def test_sound_becomes_levels_and_a_frequency():
    statistics = {
        "a": {"statistic": "level_a", "upper": 100},
        "low": {"statistic": "level_z", "band_hz": [50, 200]},
        "pitch": {"statistic": "dominant_hz"},
    }
    parameters = {name: {"channel": "mic", **keys} for name, keys in statistics.items()}
    config = config_of(parameters, {"mic": {"rate_hz": 8000, "scale": 0.01, "sensitivity_mv_pa": 50}})
    seconds = np.arange(8000) / 8000
    pascals = np.sqrt(2) * (np.sin(2 * np.pi * 1000 * seconds) + 0.1 * np.sin(2 * np.pi * 100 * seconds))
    found = measured(config, [block("mic", np.rint(pascals * 5000), rate_hz=8000)])
    assert {each.parameter: each.value for each in found} == pytest.approx(
        {"a": 93.98, "low": 73.98, "pitch": 1000}, abs=0.02
    )


@pytest.mark.parametrize(
    ("keys", "code", "value"),
    [
        ({"scale": 0.001, "bridge": "full", "gauge_factor": 2, "tare": 100}, 2000, 900),
        ({"scale": 0.001, "rated_mv_v": 2, "capacity": 5000}, 500, 1250),
        ({"points": [[1000, 50], [-1000, -50]]}, 3000, 150),
        ({"points": [[0, 0], [10, 1], [20, 3]]}, 15, 2),
        ({"polynomial": [1, 2, 3]}, 200, 120_401),
        ({"scale": 0.001, "thermocouple": "K", "cold_junction": 25}, 4096 - 1000, 100),  # NIST: 100 °C and 25 °C
    ],
)
def test_each_law_of_a_channel(keys, code, value):
    config = config_of({"x": {"upper": 1e6, "window_s": 1}}, {"x": {"rate_hz": 1, **keys}})
    assert measured(config, [block("x", [code], rate_hz=1)])[0].value == pytest.approx(value, abs=0.02)


def test_a_measured_cold_junction_travels_with_the_block():
    channels = {
        "tip": {"rate_hz": 1, "scale": 0.001, "thermocouple": "K", "cold_junction": "box"},
        "box": {"rate_hz": 1, "scale": 0.1},
    }
    config = config_of({"tip": {"upper": 500}}, channels)
    junctions = ColdJunctions(config.channels, {})
    batches = [
        [block("tip", [3096], 0, 1)],
        [block("tip", [3096], 1, 1), block("box", [250], 0, 1)],
        [block("tip", [3096], 2, 1)],
    ]
    stored = [record_codec.decode(*record_codec.encode(each)) for batch in batches for each in junctions.stamp(batch)]
    results = feed(Monitor(config), stored)
    assert [(each.usage, round(each.value, 1)) for each in results if isinstance(each, Measurement)] == [
        (2, 100),
        (3, 100),
    ]
    assert changes(results) == []


def spoilt(first, end, code):
    codes = noisy(np.full(7000, 500))
    codes[first:end] = code
    return codes


@pytest.mark.parametrize("size", [7000, 37])
@pytest.mark.parametrize(
    ("codes", "alerts", "flags"),
    [
        (spoilt(150, 153, 32767), [("sensor_clipped", 150)], {2: "clipped"}),
        (spoilt(150, 380, 503), [("sensor_stuck", 250)], {3: "stuck", 4: "stuck"}),
        (spoilt(150, 153, 5000), [("sensor_open", 150)], {2: "open"}),
        (spoilt(150, 290, -32768), [("sensor_open", 150)], {2: "open", 3: "open"}),
    ],
)
def test_a_faulty_sensor_raises_one_alert_and_stays_out_of_the_model(codes, alerts, flags, size):
    valid = {} if alerts[0][0] == "sensor_clipped" else {"valid": [-1000, 1000]}
    config = config_of({"f": {"upper": 600}}, {"f": {"rate_hz": 100, **valid}})
    codes[149], codes[380] = 499, 499
    results = feed(Monitor(config), [block("f", codes[at : at + size], at, 100) for at in range(0, 7000, size)])
    raised, cleared = (each for each in results if isinstance(each, Alert))
    assert [(raised.kind, (raised.time_ns - T0) // 10**7)] == alerts
    assert (raised.subject, cleared.state, cleared.id) == ("f", "cleared", raised.id)
    assert {each.usage: each.flag for each in results if isinstance(each, Measurement) and each.flag} == flags
    assert not flags.keys() & {each.usage for each in results if isinstance(each, Assessment)}


def test_a_bridge_that_stays_at_its_rail_is_open():
    results = feed(
        Monitor(config_of({"f": {"upper": 600}}, {"f": {"rate_hz": 100}})),
        [block("f", spoilt(150, 400, 32767), 0, 100)],
    )
    assert ("sensor_open", "raised") in changes(results)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"bridge": "full"}, "needs gauge_factor"),
        ({"thermocouple": "K"}, "needs cold_junction"),
        ({"thermocouple": "B", "cold_junction": -5}, "outside the range of type B"),
        ({"points": [[1, 2], [1, 3]]}, "a signal of its own"),
        ({"points": [[1, 2], [2, 3]], "polynomial": [0, 1]}, "one sensor"),
    ],
)
def test_a_sensor_that_cannot_work_is_refused(keys, message):
    with pytest.raises(ValueError, match=message):
        ChannelSettings.model_validate(keys)


def test_formulas_may_not_go_round_in_a_circle():
    with pytest.raises(ValueError, match="goes round in a circle"):
        config_of({"a": {"formula": "b", "upper": 1}, "b": {"formula": "a"}})
