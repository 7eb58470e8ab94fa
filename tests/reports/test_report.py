"""Reports of experiments, and the page itself."""

import hashlib
import json
import re

import numpy as np
import pytest
import scipy
import typer
from typer.testing import CliRunner

from dopusk.cli.commands.report import report as report_command
from dopusk.core.errors import InputError
from tests.cli.test_fitting import run
from tests.support.shared import ROOT, shared_file

NAME = "</script><b>d</b>&lt;"
TURNING = ["--response", "Ra", "--factors", "vc,feed,ap", "--model", "power", "--run", "Run_ID"]
AT = ["--at", "vc=350", "--at", "feed=0.1", "--at", "ap=0.5"]
LINE = ["plan.csv", "--response", "y", "--factors", "x", "--model", "linear"]
CAMPAIGN = '[[steps]]\nload_n = "load"\n[responses.wear_um]\nmodel = "linear"\nupper = 30\n'

ALONE = typer.Typer()  # the whole command line takes longer to build than a report
ALONE.command()(report_command)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "plan.csv").write_text("x,y\n" + line(8))
    return tmp_path


def line(count):
    """y = 2x ± 0.1."""
    return "".join(f"{x},{2 * x + 0.1 * (-1) ** x}\n" for x in range(1, count + 1))


def report(*arguments):
    """The JSON, with the page's own text and its figures."""
    found = json.loads(CliRunner().invoke(ALONE, [*map(str, arguments), "--json"], catch_exceptions=False).stdout)
    with open(found["path"], encoding="utf-8") as file:  # noqa: PTH123
        text, _, rest = file.read().partition('<script type="application/json" id="figures">')
    return found | {"text": text, "figures": json.loads(rest.partition("</script>")[0] or "[]")}


def test_the_reference_experiment_gives_one_answer_as_a_table_and_as_a_study(folder):
    table = shared_file("experiments/ita-turning-1.csv")
    run("fit", table, *TURNING, "--save", "ra.json")
    (folder / "study.toml").write_text('[parameters.Ra]\nmodel = "ra.json"\nupper = 0.9\n')
    for arguments, inputs in ([table, *TURNING, "--upper", 0.9], [table]), (["study.toml"], ["study.toml", "ra.json"]):
        found = report(*arguments, *AT)
        assert found["verdict"] == "needs_maintenance"
        digests = [hashlib.sha256((folder / each).read_bytes()).hexdigest() for each in inputs]
        assert [each["sha256"] for each in found["inputs"]] == digests
        for words in "0.84599", "5.55921", "1.47107", "0.1508", "P against δ", scipy.__version__, *digests:
            assert words in found["text"]


@pytest.mark.parametrize(
    ("runs", "options", "verdict", "words"),
    [
        (8, ["--upper", 12], "fit_for_service", "meets the required 0.95"),
        (8, ["--upper", 12, "--at", "x=7"], "needs_maintenance", "under the required 0.95"),
        (8, ["--upper", 99, "--at", "x=20"], "not_enough_data", "did not test this setting of x"),
        (3, ["--upper", 99], "not_enough_data", "too few"),
        (3, ["--upper", 1], "needs_maintenance", "under the required"),
    ],
)
def test_the_verdict_of_an_experiment(folder, runs, options, verdict, words):
    (folder / "plan.csv").write_text("x,y\n" + line(runs))
    found = report(*LINE, *options)
    assert (found["verdict"], found["parameters"]) == (verdict, {"y": verdict})
    assert words in found["reasons"][0]


@pytest.mark.parametrize(("missing", "verdict"), [("", "fit_for_service"), ("9,\n", "not_enough_data")])
def test_a_diagnosis_is_judged_once_finished_and_nothing_beside_it_changes(folder, missing, verdict):
    (folder / "c.toml").write_text(CAMPAIGN)
    with pytest.raises(InputError, match="run `dopusk stand diagnose` first"):
        report("c.toml")
    rows = (f"{number},{row}" for number, row in enumerate((line(8) + missing).splitlines(True), 1))
    (folder / "c-results.csv").write_text("run,load,wear_um\n" + "".join(rows))
    assert report("c.toml")["verdict"] == verdict
    assert {each.name for each in folder.iterdir()} == {"plan.csv", "c.toml", "c-results.csv", "c-report.html"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "name either"),
        (["plan.csv", "--last", "1d"], "name either"),
        (["plan.csv"], "needs the cell's config"),
        (["plan.csv", "--upper", 3], "--response and --factors"),
        (LINE[:3], "--response and --factors"),
        (LINE, "give --lower, --upper"),
        ([*LINE, "--upper", 3, "--at", "z=1"], '"z" is not a factor'),
        ([*LINE, "--upper", 3, "-o", "plan.csv"], "overwrite its input"),
        ([*LINE, "--upper", 3, "-o", "link.html"], "overwrite its input"),
        ([*LINE, "--upper", 3, "-o", "history.sqlite"], "name an .html file"),
        ([*LINE, "--upper", 3, "--language", "de"], 'no language "de"; known: en, ru'),
        ([ROOT / "config/cell-gauge.toml"], "give it with -c"),
    ],
)
def test_bad_input_is_named(folder, arguments, message):
    (folder / "link.html").hardlink_to(folder / "plan.csv")
    with pytest.raises(InputError, match=message):
        report(*arguments)
    assert (folder / "plan.csv").read_text() == "x,y\n" + line(8)


def test_a_forecast_is_drawn_with_a_fan_along_its_line(folder):
    found = run("forecast", "plan.csv", "--usage", "x", "--value", "y", "--upper", 30, "--plot", "f.html", "--json")
    usage, low, middle, high = np.transpose(found["runs"][0]["fan"])
    assert middle == pytest.approx(2 * usage, rel=0.15)
    assert (low < high).all()
    assert "forecast mean" in (folder / "f.html").read_text(encoding="utf-8")


def test_in_a_browser_names_stay_text_and_the_figures_fit_the_paper(folder, page):
    (folder / "plan.csv").write_text(f"{NAME}x,{NAME}\n" + line(8))
    run("report", "plan.csv", "--response", NAME, "--factors", f"{NAME}x", "--upper", 12, "-o", "r.html")
    page.goto((folder / "r.html").as_uri())
    page.wait_for_selector(".xtitle >> nth=4")
    assert page.inner_text("h1") == f"Diagnosis of {NAME}"
    assert "Fit for service" in page.inner_text("main > :first-child")
    assert f"measured {NAME}" in page.locator(".ytitle").all_text_contents()
    assert f"{NAME}x 1)" in page.locator(".legendtext").first.text_content()
    assert page.locator("b").count() == 0

    page.emulate_media(media="print")
    widths = page.eval_on_selector_all(
        "figure", "all => all.map(e => [e.clientWidth, e.querySelector('svg').clientWidth])"
    )
    assert all(drawn <= room <= (210 - 2 * 12) / 25.4 * 96 for room, drawn in widths)
    assert re.search(rb"/MediaBox \[0 0 59[45]\S* 84[12]", page.pdf(prefer_css_page_size=True))
