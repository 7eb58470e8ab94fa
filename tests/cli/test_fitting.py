import json

import pytest
from typer.testing import CliRunner

from dopusk.cli import app
from dopusk.core.errors import InputError
from dopusk.daemon.config.model_file import load_model
from tests.support.shared import shared_file

TABLE = "part;x;y\np;1;2,1\nq;2;3,9\nq;2;na\nr;3;5,9\ns;4;8,1\n;5;0\n"


def run(*arguments):
    done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return json.loads(done.stdout) if "--json" in arguments else done.stdout


@pytest.fixture
def fit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "plan.csv").write_text(TABLE)
    return lambda *more: run("fit", "plan.csv", "--response", "y", "--factors", "x", "--model", "linear", *more)


def test_a_fit_is_printed_drawn_saved_and_compared(fit, tmp_path):
    found = fit("--run", "part", "--save", "old.json", "--plot", "fit.html", "--json")
    slope = found["coefficients"]["x"]
    assert (slope["value"], slope["std_error"], found["r2"]) == pytest.approx((2, (0.02 / 5) ** 0.5, 20 / 20.04))
    assert (found["dropped_rows"], found["dropped_lines"]) == (2, [4, 7])
    assert found["verdict"] in (tmp_path / "fit.html").read_text(encoding="utf-8")
    assert load_model(tmp_path / "old.json").residuals == pytest.approx({"p": 0.1, "q": -0.1, "r": -0.1, "s": 0.1})
    assert "no usable model" in fit("--save", "new.json")
    assert list(load_model(tmp_path / "new.json").residuals) == ["2", "3", "5", "6", "7"]
    assert "scatter rose" in run("compare", "old.json", "new.json")
    assert not run("compare", "old.json", "old.json", "--json")["changed"]


def test_a_row_of_totals_is_not_fitted(fit, tmp_path, caplog):
    clean = fit("--json")
    (tmp_path / "plan.csv").write_text(TABLE + "Total;17;20\n")
    assert fit("--json") == clean
    assert 'line 8 ("Total")' in caplog.text


def test_a_fit_through_the_origin(fit):
    found = fit("--run", "part", "--no-intercept", "--json")["coefficients"]
    assert {name: each["value"] for name, each in found.items()} == pytest.approx({"x": 60 / 30})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--model", "power"], "y is 0 in line 7"),
        (["--factors", "x,z"], 'no column "z"'),
        (["--factors", "x,Y"], "y is named twice"),
        (["--where", "part=t"], 'no row is left with "t"'),
        (["--save", "plan.csv"], "different files"),
    ],
)
def test_bad_input_is_named(fit, options, message):
    with pytest.raises(InputError, match=message):
        fit(*options)


@pytest.mark.parametrize(
    "damage", [{"coded": [1]}, {"inverse_gram": [[1, 0], [0, -1]]}, {"dof": 0}, {"residual_sd": float("nan")}]
)
def test_a_damaged_model_is_refused(fit, tmp_path, damage):
    fit("--save", "model.json")
    saved = json.loads((tmp_path / "model.json").read_text())
    (tmp_path / "model.json").write_text(json.dumps({**saved, "model": saved["model"] | damage}))
    with pytest.raises(InputError, match=r"model\.json"):
        load_model(tmp_path / "model.json")


def test_the_piston_rings_give_the_published_indices():
    command = ["capability", shared_file("parts/piston-rings.txt"), "--value", "diameter", "--subgroup", "sample"]
    command += ["--lower", 73.95, "--upper", 74.05, "--where", "trial=true"]
    found = run(*command, "--json")
    assert [found["cp"]["value"], *found["cpk"].values()] == pytest.approx([1.703, 1.663, 1.448, 1.878], abs=5e-4)
    assert "75 excluded" in run(*command)
