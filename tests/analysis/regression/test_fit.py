import csv
import re

import numpy as np
import pytest
from scipy import special
from statsmodels.regression.linear_model import OLS
from statsmodels.stats.diagnostic import normal_ad

from dopusk.analysis import Tolerance, cochran_critical, fit_model
from tests.support.shared import shared_file

NIST_SETS = ["Norris", "Pontius", "NoInt1", "NoInt2", "Filip", "Longley", *(f"Wampler{n}" for n in range(1, 6))]
GRID = {"a": np.tile(np.repeat([100.0, 200, 300], 3), 2), "b": np.tile([0.1, 0.2, 0.4], 6)}


def experiment(name, factors, run):
    with shared_file(f"experiments/{name}.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    columns = {column: np.array([float(row[column]) for row in rows]) for column in [*factors, "Ra"]}
    return columns, columns.pop("Ra"), np.array([row[run] for row in rows])


def noise(scale, seed=1):
    return np.random.default_rng(seed).normal(0, scale, 18)


def test_the_turning_experiment_gives_the_check_values():
    settings, ra, runs = experiment("ita-turning-1", ["vc", "feed", "ap"], "Run_ID")
    fit = fit_model(settings, ra, "power", runs=runs)
    found = np.array([(each.value, each.std_error) for each in fit.coefficients.values()]).T
    assert found[0] == pytest.approx([5.55921, -0.44450, 1.47107, -0.04942], abs=5e-6)
    assert found[1] == pytest.approx([2.41487, 0.40795, 0.15079, 0.08007], abs=5e-6)
    assert (fit.r2, fit.lack_of_fit.f, fit.lack_of_fit.p) == pytest.approx((0.65926, 1.3993, 0.2001), abs=5e-5)
    at = {"vc": 350, "feed": 0.1, "ap": 0.5}
    assert fit.model.in_tolerance(Tolerance(upper=0.9), at) == pytest.approx(0.84599, abs=5e-6)
    assert (fit.usable, fit.adequate, len(fit.residuals), fit.warnings) == (True, True, 54, ())
    assert "repeated readings" in fit_model(settings, ra, "power").warnings[0]


@pytest.mark.parametrize("kind", ["linear", "power", "interaction", "quadratic"])
@pytest.mark.parametrize(("number", "factors"), [(1, ["vc", "feed", "ap"]), (2, ["f", "ap", "TCond"])])
def test_agrees_with_statsmodels(number, factors, kind):
    factors = [each for each in factors if (kind, each) not in [("power", "TCond"), ("quadratic", "ap")]]
    settings, ra, runs = experiment(f"ita-turning-{number}", factors, "Run_ID")
    fit = fit_model(settings, ra, kind, runs=runs)
    scale, back = (np.log, np.exp) if kind == "power" else (np.array, np.array)
    columns = {"intercept": np.ones(len(fit.runs))}
    for name, column in {**settings, "Ra": ra}.items():
        columns[name] = scale([column[runs == run].mean() for run in dict.fromkeys(runs)])
    terms = [re.sub(r"(.*)\^2", r"\1*\1", name).split("*") for name in fit.coefficients]
    theirs = OLS(columns["Ra"], np.array([np.prod([columns[n] for n in t], axis=0) for t in terms]).T).fit(method="qr")
    influence = theirs.get_influence()
    errors = back(columns["Ra"]) - back(columns["Ra"] - influence.resid_press)
    for ours, expected in [
        (
            [(c.value, c.std_error, c.p) for c in fit.coefficients.values()],
            np.c_[theirs.params, theirs.bse, theirs.pvalues],
        ),
        ([fit.r2, fit.regression.f, fit.normality_p], [theirs.rsquared, theirs.fvalue, normal_ad(theirs.resid)[1]]),
        ([run.studentized for run in fit.runs], influence.resid_studentized_external),
        ([run.cooks_distance for run in fit.runs], influence.cooks_distance[0]),
        (fit.candidates[0].prediction_error, np.sqrt(np.mean(errors**2))),
    ]:
        np.testing.assert_allclose(ours, expected, rtol=1e-8)


def nist_digits(name):
    lines = shared_file(f"reference/strd/{name}.dat").read_text().splitlines()
    certified = np.array([line.split()[1:] for line in lines[:60] if re.match(r"\s*B\d+\s+\S+\s+\S+\s*$", line)], float)
    y, *x = np.loadtxt(lines[60:]).T
    intercept = not name.startswith("NoInt")
    columns = x if len(x) > 1 else [x[0] ** (n + 1) for n in range(len(certified) - intercept)]
    fit = fit_model({f"x{n}": each for n, each in enumerate(columns)}, y, intercept=intercept)
    found = [*(x for each in fit.coefficients.values() for x in (each.value, each.std_error)), fit.r2]
    expected = np.append(certified, float(re.search(r"R-Squared\s+(\S+)", "\n".join(lines))[1]))
    return -np.log10(max(1e-15, *(np.abs(found - expected) / np.where(expected, np.abs(expected), 1))))


@pytest.mark.parametrize("name", NIST_SETS)
def test_nist_values_errors_and_r2_have_five_digits(name):
    assert nist_digits(name) >= 5


@pytest.mark.parametrize("kind", ["best", "linear", "power", "interaction", "quadratic"])
def test_inconel_has_no_usable_model(kind):
    settings, ra, runs = experiment("inconel625", ["speed_rpm", "feed_mm_rev", "doc_mm"], "cut_id")
    for options in ({}, {"runs": runs}, {"runs": runs, "prune": True}):
        assert "no usable model" in fit_model(settings, ra, kind, **options).verdict


def interval_coverage(kind, trials):
    random, held = np.random.default_rng(0), 0
    back = np.exp if kind == "power" else np.array
    for _ in range(trials):
        a, b = random.uniform(1, 3, (2, 110))
        y = back((np.log(a / b**2) if kind == "power" else a - 2 * b) + random.normal(0, 0.3, 110))
        model = fit_model({"a": a[:10], "b": b[:10]}, y[:10], kind).model
        centre, spread = model.predict({"a": a[10:], "b": b[10:]})
        held += np.mean(np.abs(model.form.fitted(y[10:]) - centre) < special.stdtrit(model.dof, 0.95) * spread)
    return held / trials


@pytest.mark.parametrize("kind", ["linear", "power", "quadratic"])
def test_90_percent_intervals_from_ten_runs_hold(kind):
    assert 0.88 < interval_coverage(kind, 400) < 0.92


@pytest.mark.parametrize("kind", ["linear", "power", "quadratic"])
def test_the_probability_does_not_depend_on_units(kind):
    y = 5 + GRID["a"] / 100 + noise(0.3)
    models = {unit: fit_model({**GRID, "a": GRID["a"] * unit}, y, kind).model for unit in (1, 1e-6, 1e6)}
    found = [model.in_tolerance(Tolerance(6, 7), {"a": 150 * unit, "b": 0.3}) for unit, model in models.items()]
    assert np.ptp(found) < 1e-12 < found[0]


def test_the_best_form_is_the_true_one():
    a, b = GRID.values()
    truths = {"linear": a + 900 * b, "power": a**2 * b**1.5, "quadratic": (a - 200) ** 2 / 50 + 900 * b + 100}
    for kind, y in truths.items():
        assert fit_model(GRID, y * np.exp(noise(0.01)), "best").model.form.kind == kind


def test_pruning_keeps_the_factors_of_an_interaction():
    y = (GRID["a"] - 200) * (GRID["b"] - 0.25) + noise(0.5)
    assert list(fit_model(GRID, y, "quadratic", prune=True).coefficients) == ["intercept", "a", "b", "a*b"]


def test_cochran_finds_uneven_scatter():
    assert cochran_critical(4, 4) == pytest.approx(0.6839, abs=5e-5)
    x = np.tile([1.0, 2, 3, 4], 4)
    fit = fit_model({"x": x}, x + np.outer([-1, 0, 0, 1], [0.1, 0.1, 0.1, 0.3]).ravel())
    assert fit.cochran.g == pytest.approx(9 / 12)
    assert "uneven" in fit.warnings[0]


def test_a_blunder_and_a_wrong_form_are_named():
    y = GRID["a"] + noise(1)
    assert "row 5." in " ".join(fit_model(GRID, y + 30 * (np.arange(18) == 4)).warnings)
    assert "a term or a factor is lacking" in fit_model(GRID, y**2).verdict


@pytest.mark.parametrize(
    ("settings", "kind", "message"),
    [
        ({**GRID, "c": np.full(18, 7)}, "best", "c is 7 in every run"),
        ({**GRID, "c": 3 * GRID["a"] + 0.1}, "linear", "c is collinear with a,"),
        ({"c": np.arange(18) % 2}, "quadratic", "three levels of c"),
        ({"c": np.abs(np.arange(18) - 3)}, "power", "c is 0 in row 4"),
        ({"c": [1, np.nan] * 9}, "linear", "c is not a number in row 2"),
        (
            {name: noise(1, seed) for seed, name in enumerate("cdefg")},
            "quadratic",
            "at least 22 runs, not 18",
        ),
    ],
)
def test_bad_data_are_named(settings, kind, message):
    with pytest.raises(ValueError, match=message):
        fit_model(settings, 10 + noise(1), kind)
