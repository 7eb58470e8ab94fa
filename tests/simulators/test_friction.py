import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

from dopusk.cli.setup.simulation import simulated_stand
from dopusk.protocols.box import messages as box
from dopusk.protocols.tmcl import Op
from dopusk.simulators.friction import Pair
from dopusk.simulators.port import Port
from tests.simulators.test_box import exchange
from tests.simulators.test_stand import Host
from tests.support.waiting import until

EXACT = Pair(mu_scatter=0, wear_scatter=0)


class Bench:
    def __init__(self, truth=EXACT, seed=0):
        simulated = simulated_stand(truth, seed, turning=True)
        self.pair = simulated.pair
        self.box = simulated.box.device
        self.channels = simulated.box.settings["channels"]
        self.slide, self.press = (Host(simulated.controller.device, motor, 10**8, 2 * 10**9) for motor in (0, 1))
        self.wait = self.slide.wait

    def press_to(self, mm):
        self.press.ask(Op.MOVE, 0, round(mm * 256_000))
        self.wait(0.05)

    def load(self, load_n):
        self.press_to(0.2 + load_n / 250 + 0.0008 * math.sqrt(load_n))

    def rub(self, speed_mm_s, seconds):
        self.slide.ask(Op.ROTATE_RIGHT, 0, speed_mm_s * 5120)
        self.wait(seconds)

    def now(self, channel):
        return self.pair.values(channel, np.array([self.pair.stand.now_s]))[0]

    def start_box(self):
        inputs = zip(self.channels.values(), self.box.signals, strict=True)
        setups = tuple(box.Setup(each["input"], signal.kind, 1, each["rate_hz"] * 1000) for each, signal in inputs)
        exchange(self.box, self.pair.stand.now_s, box.Configure(setups), box.Start(1))

    def sampled(self, seconds):
        blocks = exchange(self.box, self.pair.stand.now_s + seconds)
        return {
            name: each["scale"] * np.concatenate([block.codes for block in blocks if block.input == each["input"]])
            for name, each in self.channels.items()
        }


@pytest.mark.parametrize("power", [0.3, 0.5, 1, 1.5])
@pytest.mark.parametrize("squeeze_mm", [1e-5, 0.01, 2])
def test_the_spring_and_the_contact_are_in_series(power, squeeze_mm):
    load_n = brentq(lambda n: n / 250 + 0.0008 * n**power - squeeze_mm, 0, 1000, xtol=1e-15)
    assert Pair(approach_power=power).load_n(squeeze_mm) == pytest.approx(load_n)


def test_load_and_approach_begin_at_the_contact():
    bench = Bench()
    bench.press_to(0.199)
    assert (bench.now("load"), bench.now("approach")) == (0, 0)
    for load_n, approach_um in [(100, 8), (400, 16)]:
        bench.load(load_n)
        assert [bench.now(each) for each in ("load", "approach", "friction")] == pytest.approx([load_n, approach_um, 0])


@pytest.mark.parametrize(("load_n", "speed_mm_s", "friction_n"), [(100, 50, 15), (300, -100, -51), (50, 20, 7.6)])
def test_friction_heat_and_sound_follow_load_and_speed(load_n, speed_mm_s, friction_n):
    bench = Bench(replace(EXACT, wear_um=0))
    bench.load(load_n)
    bench.start_box()
    bench.rub(speed_mm_s, 2)
    warming_k = 5 * friction_n * speed_mm_s / 1000 * (1 - math.exp(-1))
    assert [bench.now("friction"), bench.now("temperature") - 20] == pytest.approx([friction_n, warming_k], rel=1e-3)
    sampled = bench.sampled(0)
    assert sampled["friction"][10:].mean() == pytest.approx(friction_n, rel=0.005)
    assert sampled["sound"].std() == pytest.approx(0.5 * math.sqrt(load_n * abs(speed_mm_s) / 5000 / 2), rel=0.01)
    bench.rub(0, 2)
    assert [bench.now("friction"), bench.now("temperature") - 20] == pytest.approx([0, warming_k / math.e], rel=1e-3)


@pytest.mark.parametrize(("load_n", "speed_mm_s"), [(100, 50), (300, -125)])
def test_wear_runs_in_as_a_power_and_then_goes_steadily(load_n, speed_mm_s):
    bench = Bench(replace(EXACT, wear_um=0.004))
    bench.load(load_n)
    factor = 0.004 * (load_n / 100) ** 0.8 * (abs(speed_mm_s) / 50) ** 0.3
    for distance_mm, wear in [(25, 0.25**0.6), (75, 1), (150, 2.5**0.6), (250, 1.6 * 2.5**0.6)]:
        bench.rub(speed_mm_s, distance_mm / abs(speed_mm_s))
        assert bench.now("approach") - 0.8 * math.sqrt(bench.now("load")) == pytest.approx(factor * wear, rel=0.002)


def test_wear_slackens_the_spring_and_unloading_gives_a_fresh_track():
    bench = Bench()
    bench.load(100)
    bench.rub(50, 2)
    bench.rub(0, 0.1)
    assert (bench.pair.wear_um, bench.now("load")) == pytest.approx((4, 99), abs=0.05)
    bench.press_to(0.202)
    assert (bench.now("load"), bench.now("approach"), bench.pair.tracks) == (0, 0, 1)
    bench.press_to(0)
    bench.load(100)
    assert (bench.now("load"), bench.now("approach"), bench.pair.tracks) == pytest.approx((100, 8, 2))


def tracks(count, seed):
    bench = Bench(Pair(wear_um=0.004), seed)
    for _ in range(count):
        bench.load(100)
        bench.rub(50, 0.02)
        yield bench.now("friction") / 100, math.log(bench.pair.wear_um / (0.004 * 0.01**0.6))
        bench.rub(0, 0.002)
        bench.press_to(0)


def test_each_track_has_its_own_seeded_scatter():
    drawn = list(tracks(200, 0))
    assert list(tracks(2, 0)) == drawn[:2] != list(tracks(2, 1))
    assert np.std(drawn, axis=0) == pytest.approx([0.003, 0.05], rel=0.15)
    assert np.all(np.abs(np.mean(drawn, axis=0) - [0.15, 0]) < 3 * np.array([0.003, 0.05]) / math.sqrt(200))


def test_the_box_shows_the_press_within_a_few_milliseconds():
    bench = Bench()
    bench.wait(1)
    bench.start_box()
    bench.wait(0.1)
    bench.press.ask(Op.ROTATE_RIGHT, 0, 4 * 256_000)
    assert np.argmax(bench.sampled(0.2)["load"] > 50) == pytest.approx(100 + (0.2 + 0.2 + 0.0057) / 0.004, abs=2)


def test_a_channel_is_noisy_unless_frozen_and_the_extras_show_at_once():
    bench = Bench()
    bench.start_box()
    assert all(values.std() > 0.9 * bench.channels[name]["scale"] for name, values in bench.sampled(1.5).items())
    bench.pair.extra_load_n = 600
    bench.pair.extra_heat_k = 200
    sampled = bench.sampled(0.1)
    assert (sampled["load"][2], sampled["temperature"][1]) == pytest.approx((600, 220), abs=2)
    bench.pair.frozen.add("load")
    bench.pair.extra_load_n = 0
    assert set(bench.sampled(0.1)["load"]) == {sampled["load"][-1]}
    bench.pair.frozen.clear()
    assert bench.sampled(0.1)["load"].mean() == pytest.approx(0, abs=0.2)


def test_the_recent_past_outlives_a_full_history():
    bench = Bench()
    bench.wait(64, ticks=8)
    bench.pair.extra_load_n = 50
    bench.wait(3)
    assert bench.pair.values("load", np.array([63.9, 64.1, 66.9])).tolist() == [0, 50, 50]


def test_a_box_that_is_plugged_in_later_keeps_the_controllers_time(tmp_path):
    simulated = simulated_stand()
    times_s = []
    stand = simulated.controller.device
    device = simulated.box.device
    device.transmit = lambda now_s: times_s.append(now_s) or b""
    with Port(stand, tmp_path / "controller").running():
        until(lambda: stand.now_s > 0.1)
        before_s = stand.now_s
        with Port(device, tmp_path / "box").running():
            until(lambda: times_s)
    assert times_s[0] >= before_s
