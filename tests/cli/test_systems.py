import math
import re
from dataclasses import replace

import pytest

from dopusk.cli.loaders.system_files import load_functions, load_risk
from dopusk.core.errors import InputError
from tests.cli.test_fitting import run
from tests.daemon.store.test_store import config_in, record, recording
from tests.support.monitoring import parts
from tests.support.shared import ROOT, shared_file

UNITS = 'functions = ["f"]\ntime = 10\n[units]\n'
ELEMENTS = "time = 10\nallowed_risk = 1\n[elements]\n"
LIFE = ["cell", "batch-life", "--best-life", 1000, "--worst-life", 400]
LINE = [*LIFE, "--best-at", 10, "--worst-at", 16, "--value", "d"]


def test_the_reference_functions():
    found = run("cell", "functions", shared_file("../examples/functions.toml"), "--json")
    load = found["functions"]["load"]
    assert (load["probability"], load["first_order"]) == pytest.approx((0.815104, 0.812470), abs=5e-7)
    counter = [row for row in found["table"] if row["unit"] == "counter"]
    assert [row["survives"]["load"] for row in counter] == [False, True, False]
    assert [row["probability"] for row in counter] == pytest.approx([0.02, 0.02, 0.01])


def test_the_reference_risk(written):
    found = run("cell", "risk", path := shared_file("../examples/risk.toml"), "--json")
    assert (round(found["risk"], 5), round(found["reliability"], 6)) == (31.50118, 0.776899)
    assert found["best"]["spares"] == {"magazine": 1, "transport": 1, "tool_block": 1, "insert": 0}
    assert (round(found["best"]["risk"], 6), found["proven"]) == (7.252804, True)
    assert found["stepwise"]["steps"][0]["element"] == "tool_block"
    cold = run("cell", "risk", written(path.read_text(encoding="utf-8").replace('"hot"', '"cold"')), "--json")
    assert (cold["best"]["spares"], round(cold["best"]["risk"], 6)) == (found["best"]["spares"], 6.889383)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["cell", "functions", ROOT / "config/functions-turning.toml"], "gauge: P = 0.9"),
        (["cell", "risk", ROOT / "config/risk-weekend.toml"], "The cheapest plan costs"),
        ([*LIFE, ROOT / "config/batch-plungers.csv", "--value", "gap_um"], "30 parts"),
        (LIFE, "sum over the bins is 698.11"),
    ],
)
def test_our_examples_are_printed_and_drawn(arguments, words, tmp_path):
    assert words in run(*arguments, "--plot", tmp_path / "page.html")
    assert words in (tmp_path / "page.html").read_text(encoding="utf-8")


def test_it_is_said_when_no_plan_can_or_none_is_needed(written):
    found = run("cell", "risk", written(ELEMENTS + "a = {mtbf = 10, loss = 90, max_spares = 2}"), "--json")
    assert (found["best"], found["proven"], found["stepwise"]["meets"]) == (None, True, False)
    assert "No plan" in found["verdict"]
    assert "No more spares are needed" in run("cell", "risk", written(ELEMENTS + "a = {rate = 0, loss = 90}"))


def test_causes_take_their_rates_from_the_log(written):
    rates = {"jam": 0.03, "leak": 0.01}
    assert load_risk(written(ELEMENTS + 'a = {cause = "jam", loss = 5}'), rates).elements["a"].rate == 0.03
    path = written(UNITS + 'a = {modes = [{cause = "jam", harmless_to = ["f"]}, {cause = "leak"}]}')
    assert load_functions(path, rates).solve()["f"].probability == pytest.approx(1 - (1 - math.exp(-0.4)) / 4)
    with pytest.raises(InputError, match=r'units.a.modes.2.cause: the failure log has no "leak"; did you mean "leaks"'):
        load_functions(path, {"jam": 1, "leaks": 1})


@pytest.mark.parametrize(
    ("unit", "probability"),
    [
        ('reliability = 0.9, modes = [{share = 0.3, harmless_to = ["f"]}, {share = 0.7}]', 0.93),
        ('mtbf = 20, modes = [{mtbf = 100, harmless_to = ["f"]}]', 0.2 + 0.8 * math.exp(-0.5)),
        ('modes = [{probability = 0.1, harmless_to = ["f"]}, {rate = 0.02}]', 0.1 + 0.9 * math.exp(-0.2)),
    ],
)
def test_each_way_to_give_a_mode(written, unit, probability):
    assert load_functions(written(f"{UNITS}a = {{{unit}}}")).solve()["f"].probability == pytest.approx(probability)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (UNITS + "a = {mtbf = 9, modes = [{share = 0.5}, {share = 0.4}]}", "units.a.modes: the shares add up to 0.9"),
        (UNITS + "a = {reliability = 0.9, modes = [{probability = 0.2}]}", "line 4: units.a: its modes add up to 0.2"),
        (UNITS + "a = {mtbf = 9, modes = [{mtbf = 3}]}", "units.a: its modes fail more often"),
        (UNITS + 'a = {modes = [{rate = 1, harmless_to = ["g"]}]}', 'modes.1.harmless_to: there is no function "g"'),
        (
            UNITS + 'a.rate = 1\n[structures]\nf.series = [{parallel = ["b"]}]',
            "f.series.1.parallel.1: there is no unit",
        ),
        (UNITS + 'a.rate = 1\n[structures]\nf = {at_least = 2, of = ["a"]}', "structures.f.at_least: should be"),
        (UNITS + 'a.rate = 1\n[structures]\ng = "a"', 'structures.g: there is no function "g"'),
        (UNITS.replace("time = 10", "") + "a.rate = 1", "units.a: an mtbf, rate or cause needs the working time"),
        (ELEMENTS + "a = {rate = -1, loss = 1}", "line 4: elements.a.rate: should be greater than or equal to 0"),
        (ELEMENTS + "a = {rate = 1, mtbf = 1, loss = 1}", "elements.a: give one of mtbf, rate, cause, not mtbf and"),
        (ELEMENTS + 'a = {cause = "jam", loss = 1}', "elements.a.cause: takes its rate from the failure log"),
        (ELEMENTS + "a = {rate = 1, loss = 1, spares = 2, max_spares = 1}", "elements.a.spares: is over max_spares"),
    ],
)
def test_a_message_names_the_entry(written, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        (load_risk if "[elements]" in text else load_functions)(written(text))


def test_two_makers_in_one_table_are_compared(written):
    table = written("maker,d\nA,11\nA,12\nA,13\nA,\nB,14\nB,15\nB,16\n", "parts.csv")
    arguments = [*LINE, table, "--where", "maker=A", "--versus", "maker=B"]
    found = run(*arguments, "--json")
    assert [(each["mean_life"]["value"], each["left_out"]) for each in found["batches"]] == [(800, 1), (500, 0)]
    assert found["comparison"]["difference"]["upper"] == pytest.approx(-300 + 2.776445 * 100 * (2 / 3) ** 0.5)
    assert "The second batch has the shorter life" in run(*arguments)
    assert "midway" in run(*LIFE, table, "--value", "d")


def test_a_session_gives_its_unflagged_measurements(tmp_path):
    inputs = parts([11, 12, 13]) + parts([14, 15, 16, 10], tool="2", first=4)
    config = config_in(tmp_path)
    config.parameters["d"] = config.parameters["d"].model_copy(update={"reset_on": "tool"})
    with recording(config) as recorder:
        last = next(each for each in record(recorder, inputs) if getattr(each, "value", None) == 10)
        recorder.commit([replace(last, value=99, flag="clipped")], last.time_ns)
    found = run(*LINE, tmp_path, "--where", "run=1", "--versus", "run=2", "--json")["batches"]
    assert [(each["parts"], each["left_out"], each["mean"]) for each in found] == [(3, 0, 12), (4, 1, 13.75)]
    with pytest.raises(InputError, match='nothing was measured of "dd"; did you mean "d"'):
        run(*LIFE, tmp_path, "--value", "dd")
