import math
from importlib import resources

import pytest

from dopusk.cli.setup.simulation import simulated_stand
from dopusk.core.errors import InputError
from dopusk.daemon.config.model import Config
from dopusk.daemon.stand.dry_run import dry_run
from dopusk.daemon.stand.programs import load_program
from tests.support.stand import program


def stand_config(**options):
    simulated = simulated_stand(**options)
    devices = {name: {**getattr(simulated, name).settings, "port": name} for name in ("controller", "box")}
    return Config.model_validate({"cell": {"name": "stand"}, "devices": devices, "stand": simulated.stand})


LINEAR = stand_config()
TURNING = stand_config(turning=True)
SINE = {"mean": 0, "amplitude": 50, "period_s": 4}


@pytest.mark.parametrize(
    ("step", "seconds", "distance_mm"),
    [
        ({"speed_mm_s": -20, "until": {"distance_mm": 1e6}}, 5e4, 1e6),
        ({"speed_mm_s": 20, "until": {"distance_mm": 100, "time_s": 2}}, 2, 40),
        ({"speed_mm_s": {"ramp": [0, 100]}, "until": {"time_s": 10, "distance_mm": 125}}, 5, 125),
        ({"speed_mm_s": {"ramp": [-10, 10]}, "until": {"time_s": 10}}, 10, 50),
        ({"speed_mm_s": SINE, "until": {"cycles": 1000}}, 4000, 1000 * 2 * 50 * 4 / math.pi),
        ({"speed_mm_s": {"reciprocate": 100, "stroke_mm": 50}, "until": {"cycles": 3}}, 6 * (0.5 + 0.05), 300),
        ({"speed_mm_s": {"reciprocate": 200, "stroke_mm": 5}, "until": {"cycles": 1}}, 4 * math.sqrt(5 / 2000), 10),
        ({"speed_mm_s": {"reciprocate": 200, "stroke_mm": 0.01}, "until": {"cycles": 50}}, 2, 1),
        ({"load_n": {"levels": [50, 100, 150], "each_s": 2}, "until": {"cycles": 2}}, 12, 0),
    ],
)
def test_a_dry_run_gives_the_time_and_the_way(step, seconds, distance_mm):
    found = dry_run(program(step), TURNING)
    assert (found.steps_s[0], found.distance_mm) == pytest.approx((seconds, distance_mm), rel=1e-5)


def test_a_step_that_only_a_measurement_ends_has_no_duration():
    step = {"speed_mm_s": 20, "until": {"channel": "temperature", "above": 60}}
    assert dry_run(program(step), TURNING).duration_s is None


@pytest.mark.parametrize(
    ("step", "message"),
    [
        ({"speed_mm_s": 201, "until": {"time_s": 0.1}}, "max_speed_mm_s"),
        ({"speed_mm_s": {"mean": -150, "amplitude": 60, "period_s": 1}, "until": {"time_s": 0.1}}, "reaches 210"),
        ({"speed_mm_s": {"mean": 0, "amplitude": 100, "period_s": 0.1}, "until": {"cycles": 1}}, "acceleration"),
        ({"speed_mm_s": 20, "until": {"time_s": 6}}, "from 100 to 220.1"),
        ({"speed_mm_s": {**SINE, "mean": -1}, "until": {"cycles": 80}}, "travel_mm"),
        ({"speed_mm_s": -1, "until": {"channel": "approach", "above": 50}}, "to -inf"),
        ({"speed_mm_s": {"reciprocate": 20, "stroke_mm": 101}, "until": {"cycles": 1}}, "to 201"),
        ({"speed_mm_s": {"reciprocate": 20, "stroke_mm": 1e-4}, "until": {"cycles": 1}}, "10 microsteps"),
        ({"speed_mm_s": 1e-5, "until": {"time_s": 1}}, "cannot go slower"),
        ({"load_n": {"levels": [100, 490], "each_s": 1}, "until": {"cycles": 1}}, "max_load_n"),
        ({"load_n": {"ramp": [0, 400]}, "until": {"time_s": 0.2}}, "8 mm/s"),
        ({"load_n": {"mean": 100, "amplitude": 5, "period_s": 0.2}, "until": {"cycles": 1}}, "cannot follow"),
        ({"until": {"channel": "temprature", "above": 1}}, 'did you mean "temperature"'),
    ],
)
def test_a_dry_run_names_the_step_and_the_limit(step, message):
    with pytest.raises(InputError, match=f"step 2: .*{message}"):
        dry_run(program({"speed_mm_s": 50, "until": {"time_s": 2}}, step), LINEAR)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("load_n = -5\nuntil = {time_s = 1}", "cannot pull"),
        ("load_n = {mean = 5}\nuntil = {time_s = 1}", "mean, amplitude, period_s"),
        ("load_n = '5'\nuntil = {time_s = 1}", "a number or a table"),
        ("speed_mm_s = {ramp = [0, 5]}\nuntil = {distance_mm = 1}", "a ramp needs time_s"),
        ("speed_mm_s = 5\nuntil = {cycles = 1}", "repeats"),
        ("until = {distance_mm = 1}", "needs a speed"),
        ("until = {channel = 'load'}", "above or below"),
        ("speed = 5", 'did you mean "speed_mm_s"'),
    ],
)
def test_a_program_that_makes_no_sense_is_refused(tmp_path, text, message):
    (path := tmp_path / "program.toml").write_text(f"[[steps]]\nuntil = {{time_s = 1}}\n[[steps]]\n{text}")
    with pytest.raises(InputError, match=f"program.toml line [345]: steps.2.*{message}"):
        load_program(path)


def test_the_example_is_within_the_simulators_limits():
    assert dry_run(load_program(resources.files("dopusk.config") / "program-wear.toml"), LINEAR).duration_s < 60
