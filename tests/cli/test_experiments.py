"""From a plan, through a fit, to a judgement, by the commands."""

import csv
import json
import shutil

import numpy as np
import pytest
from typer.testing import CliRunner

from dopusk.cli import app
from dopusk.core.errors import InputError
from tests.support.shared import ROOT

TURNING = "-f vc=200:400 -f feed=0.05:0.15 -f ap=0.25:0.8"


def run(line):
    done = CliRunner().invoke(app, line.split(), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


def measure(factors, **laws):
    """Plans an experiment, fills in its sheet with 3 % of scatter that the responses share, and saves the fits."""
    run(f"plan {factors} --log --replicates 3 --response {','.join(laws)} --runs-per-sample 4 -o plan.csv --force")
    rng = np.random.default_rng(0)
    with open("plan.csv", "r+", newline="") as file:  # noqa: PTH123
        rows = list(csv.DictReader(file))
        for row in rows:
            scatter = rng.lognormal(0, 0.03)
            row |= {name: law(row) * scatter * rng.lognormal(0, 0.01) for name, law in laws.items()}
        file.seek(0)
        csv.writer(file).writerows([rows[0], *(row.values() for row in rows)])
    names = ",".join(each.split("=")[0] for each in factors.split()[1::2])
    for name in laws:
        run(f"fit plan.csv --response {name} --factors {names} --model power --run run --save {name}.json")


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    measure("-f Ra_before=0.3:1.2 -f force=200:400", burnishing=lambda row: float(row["Ra_before"]) / 3)
    measure(TURNING, ra=lambda row: 8 * float(row["feed"]), rz=lambda row: 40 * float(row["feed"]))
    for name in "study-turning.toml", "plan-turning.nc":
        shutil.copy(ROOT / "config" / name, tmp_path)
    return tmp_path / "study-turning.toml"


def test_the_examples_work_on_a_filled_in_plan(study):
    found = json.loads(run(f"judge {study.name} --draws 10000 --plot curves.html --json"))
    medians = [each["median"] for each in found["parameters"].values()]
    assert medians == pytest.approx([0.64, 3.2, 0.64 / 3], rel=0.03)
    assert [each["between"] for each in found["correlations"]] == [["Ra", "Rz"]]
    assert "highest levels" in study.with_name("curves.html").read_text()
    assert "all together" in run(f"judge {study.name} --draws 10000 --curve --at ap=observed(plan.csv,ap)")

    best = json.loads(run("optimize ra.json --upper 0.9 --at ap=0.5 --json"))
    assert best["settings"] == pytest.approx({"vc": 400, "feed": 0.9 / 8 * np.exp(-1.645 * 0.032)}, rel=0.03)
    assert "No settings" in run("optimise ra.json --upper 0.3 --at ap=0.5 --at vc=300")

    run(f"plan {TURNING} --runs-per-sample 4 --no-shuffle --template plan-turning.nc --program plan.nc")
    program = study.with_name("plan.nc").read_text()
    assert (program.count("M00"), program.count("G01 Z-60.000 F0.15\n")) == (2, 2)
    with pytest.raises(InputError, match="may hold results"):
        run(f"plan {TURNING} -o plan.csv")


def test_faults_in_a_study_name_their_place(study):
    text = study.read_text()
    for right, faulty, message in [
        ("upper = 0.9", "uper = 0.9", r'line 16: parameters.Ra.uper: unknown key; did you mean "upper"'),
        ("upper = 5.0", "", "parameters.Rz: needs a limit"),
        ("delta = 0.5", "delta = 10", "write 0.1 for 10 %"),
        ("normal(0.5, 0.05)", "observed(0,5, 0,6)", "line 10: settings.ap: .* decimal points"),
        ("feed = 0.08", "fead = 0.08", 'did you mean "feed"'),
        ("feed = 0.08", "feed = 0", "feed must be over 0"),
        ("vc = 350", "", "no setting for vc"),
        ("rz.json", "plan.csv", "parameters.Rz: .* not a model"),
        ("# correlation = { Ra", "correlation = { Rq", "is not another parameter"),
    ]:
        study.write_text(text.replace(right, faulty))
        with pytest.raises(InputError, match=message):
            run(f"judge {study.name}")
