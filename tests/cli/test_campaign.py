import asyncio
import contextlib
import csv
import io
import math
from dataclasses import asdict
from importlib import resources

import numpy as np
import pytest
from scipy import stats

from dopusk.analysis import Factor, plan_experiment
from dopusk.cli.campaign.definition import load_campaign
from dopusk.cli.campaign.diagnosis import diagnose_results
from dopusk.cli.campaign.run import run_campaign
from dopusk.cli.setup.simulation import simulated_stand
from dopusk.core.errors import InputError, OperationError
from dopusk.core.records import TrialResult
from dopusk.daemon.config.model import Config
from dopusk.daemon.monitor.stand.trials import with_latest

FILE = """
plan = "plan.csv"
[[steps]]
load_n = "load"
speed_mm_s = { reciprocate = "speed", stroke_mm = 10 }
until = { cycles = 2, channel = "temperature", above = 60 }
[responses.friction_coefficient]
model = "linear"
upper = 0.2
"""
PLAN = """run,new_sample,load,speed,load_coded,speed_coded,wear_um
1,1,50,20,-1,-1,
2,0,150,60,1,1,
3,1,50,60,-1,1,
4,0,150,20,1,-1,
"""
FRICTION = [0.15, 0.19, 0.14, 0.21]


@pytest.fixture
def load(tmp_path):
    def load(file=FILE, plan=PLAN, without=None, name="plan.csv"):
        rig = simulated_stand()
        devices = {"motors": rig.controller.at(tmp_path / "motors"), "box": rig.box.at(tmp_path / "box")}
        stand = {key: value for key, value in rig.stand.items() if key != without}
        config = Config.model_validate({"cell": {"name": "lab"}, "devices": devices, "stand": stand})
        (tmp_path / "c.toml").write_text(file)
        (tmp_path / name).write_text(plan)
        return load_campaign(tmp_path / "c.toml", config)

    return load


class Bench:
    """The client and the operator. `script` says what goes wrong in the program of that number, once."""

    def __init__(self):
        self.trials, self.story, self.script, self._programs = [], [], {}, 0

    def __call__(self, campaign, start):
        self.story.clear()
        asyncio.run(run_campaign(campaign, self, start, self))
        return self.story

    async def ask(self, command):
        return {"trials": [asdict(each) for each in self.trials], "stops": 0}

    async def run(self, program, trial, on_progress, stops):
        self._programs += 1
        if (flag := self.script.get(self._programs)) == "stop":
            raise OperationError("stopped")
        result = TrialResult(self._programs, trial, flag, friction_coefficient=FRICTION[trial["row"] - 1])
        self.trials = with_latest(self.trials, result)
        return {"result": asdict(result)}

    async def mount_sample(self, row, is_first):
        self.story.append(f"sample {row.sample}")

    def running(self, row):
        return contextlib.nullcontext()

    def finished(self, row, trial):
        self.story.append(row.run)


def column(campaign, name):
    return [row[name] for row in csv.DictReader(io.StringIO(campaign.table_path.read_text()))]


def test_each_row_has_its_own_program(load):
    (step,) = load().programs[3].steps
    assert (step.load_n.constant, step.speed_mm_s.reciprocate, step.until.channel) == (50, 60, "temperature")


def test_the_example_passes_its_dry_run(load):
    factors = [Factor("load", 50, 200), Factor("speed", 20, 80), Factor("distance", 100, 250)]
    header, rows = plan_experiment(factors, replicates=2, runs_per_sample=4).table()
    plan = "\n".join(",".join(map(str, row)) for row in [header, *rows])
    campaign = load(resources.files("dopusk.config").joinpath("diagnosis-friction.toml").read_text(), plan)
    assert (len(campaign.programs), campaign.plan.centre) == (16, {"load": 125, "speed": 50, "distance": 175})


def test_the_identity_is_of_the_plan_and_the_steps_alone(load):
    header, *rows = PLAN.replace(",", ";").replace(";50;", ";50,0;").replace("new_sample", "New Sample").splitlines()
    same = load(FILE.replace("0.2", "0.3").replace("= 10", "= 10.0"), "\n".join([header, *reversed(rows)]))
    others = load(FILE.replace("= 10", "= 11")), load(plan=PLAN.replace("4,0,150", "4,0,140"))
    assert same.identity == load().identity not in [each.identity for each in others]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('plan = "plan.csv"', "", "c.toml: plan: is missing"),
        ("plan.csv", "none.csv", "none.csv: No such file"),
        ('"load"', '"lod"', 'c.toml: steps.*load_n: .*plan.csv has no factor "lod"; did you mean "load"'),
        ('"speed"', "30", 'c.toml: steps: nothing sets the factor "speed"'),
        ("stroke_mm", "stroke", 'c.toml: steps.*speed_mm_s.stroke: unknown key; did you mean "stroke_mm"'),
        ("_coefficient", "_coeff", 'c.toml line 7: responses.friction_coeff: .*did you mean "friction_coefficient"'),
        ("upper = 0.2", "upper = 0.2\nlower = 0.3", "c.toml line 7: responses.friction_coefficient: the lower limit"),
        ("upper = 0.2", "p_min = 0.9", "c.toml line 9: responses.friction_coefficient.p_min: needs a limit"),
        ("upper = 0.2", 'factors = ["sped"]', 'c.toml: responses.friction_coefficient.factors: .*"speed"'),
        ("upper = 0.2", "[settings]\nlaod = 3", 'c.toml: settings.laod: .*did you mean "load"'),
        ("4,0,150", "4,0,900", r"(?s)c.toml: step 1: .*max_load_n.*run 4 \(load 900, speed 20\), .*plan.csv line 5"),
        ("4,0,150", "4,0,", "plan.csv line 5: there is no value in column load"),
        ("4,0,150", "3,0,150", "plan.csv line 5: each run needs a whole number of its own"),
        ("4,0,150", "4,2,150", "plan.csv line 5: new_sample should be 0 or 1"),
        ("speed_coded", "wear_um_coded", "plan.csv line 2: there is no value in column wear_um"),
    ],
)
def test_a_mistake_is_named_with_its_place(load, old, new, message):
    with pytest.raises(InputError, match=message):
        load(FILE.replace(old, new), PLAN.replace(old, new))


def test_a_response_needs_its_sensor(load):
    with pytest.raises(InputError, match=r"responses\.wear_um: needs approach"):
        load(FILE + "[responses.wear_um]", without="approach")


def test_the_results_never_replace_the_plan(load):
    with pytest.raises(InputError, match="would replace this plan"):
        load(FILE.replace("plan.csv", "c-results.csv"), name="c-results.csv")


def test_an_interrupted_campaign_moves_only_when_told_how(load):
    campaign, bench = load(), Bench()
    bench.script = {2: "stop"}
    with pytest.raises(OperationError, match=r"run 2 .* --resume"):
        bench(campaign, "fresh")
    assert column(campaign, "friction_coefficient") == ["0.15", "", "", ""]
    with pytest.raises(InputError, match="1 of its 4 runs are already done"):
        bench(campaign, "fresh")
    assert bench(campaign, "resume") == [2, "sample 2", 3, 4]
    assert bench(campaign, "resume") == []


def test_an_interrupted_restart_does_not_fall_back_on_old_results(load):
    campaign, bench = load(), Bench()
    assert bench(campaign, "fresh") == ["sample 1", 1, 2, "sample 2", 3, 4]
    bench.script = {7: "stop"}
    with pytest.raises(OperationError):
        bench(campaign, "restart")
    assert bench(campaign, "resume") == ["sample 2", 3, 4]


def test_a_flagged_run_is_left_out_and_run_again_on_its_sample(load):
    campaign, bench = load(), Bench()
    bench.script = {2: "gap"}
    bench(campaign, "fresh")
    assert (column(campaign, "friction_coefficient")[1], column(campaign, "flag")) == ("", ["", "gap", "", ""])
    assert bench(campaign, "resume") == ["sample 1", 2]


def test_a_resumed_campaign_begins_where_it_ended_though_an_earlier_run_is_flagged(load):
    campaign, bench = load(), Bench()
    bench.script = {1: "gap", 3: "stop"}
    with pytest.raises(OperationError):
        bench(campaign, "fresh")
    assert bench(campaign, "resume") == ["sample 2", 3, 4, "sample 1", 1]


def test_the_table_of_another_campaign_is_kept(load):
    (bench := Bench())(load(), "fresh")
    with pytest.raises(InputError, match="holds results of another plan"):
        bench(load(FILE.replace("= 10", "= 11")), "resume")


def test_the_judgement_is_at_the_centre_of_the_plan(load):
    Bench()(campaign := load(FILE + "[responses.wear_um]"), "fresh")
    found = diagnose_results(campaign)
    scatter = abs(np.dot(FRICTION, [1, 1, -1, -1])) / 2  # the interaction is the one degree of freedom
    expected = stats.t.cdf((0.2 - np.mean(FRICTION)) / (scatter * math.sqrt(1 + 1 / 4)), 1)
    assert found.settings == {"load": 100, "speed": 40}
    assert found.judgement.joint.probability == pytest.approx(expected)
    assert "no row has a value in column wear_um" in found.problems["wear_um"]
