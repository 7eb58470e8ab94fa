import csv
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats

from dopusk.analysis import (
    Correlation,
    Factor,
    Formula,
    LogNormal,
    Model,
    Normal,
    Observed,
    Requirement,
    Study,
    Tolerance,
    Uniform,
    best_settings,
    delta_curves,
    fit_model,
    judge_settings,
    relative_tolerance,
    residual_correlations,
)
from dopusk.analysis.regression.model import Form
from tests.support.shared import shared_file

AT = {"vc": 350, "feed": 0.1, "ap": 0.5}
DRAWS = 100_000


def turning(response, upper, feed_unit=1):
    with shared_file("experiments/ita-turning-1.csv").open() as file:
        rows = list(csv.DictReader(file))
    columns = {name: np.array([float(row[name]) for row in rows]) for name in (*AT, response)}
    values, columns["feed"] = columns.pop(response), columns["feed"] * feed_unit
    fit = fit_model(columns, values, "power", runs=[row["Run_ID"] for row in rows])
    return Requirement(response, fit.model, Tolerance(upper=upper), residuals=fit.residuals)


def known(name, tolerance, sd, intercept=0, **slopes):
    """Y = intercept + Σ slope·X + a normal scatter, with every factor tested from −1 to 1."""
    form = Form.full("linear", [Factor(each, -1, 1) for each in slopes])
    exact = ((0,) * len(form.terms),) * len(form.terms)
    return Requirement(name, Model(name, form, (intercept, *slopes.values()), exact, sd, 1e9), tolerance)


def assert_near(chance, expected):
    assert chance.std_error == pytest.approx(np.sqrt(expected * (1 - expected) / DRAWS), rel=0.05)
    assert chance.probability == pytest.approx(expected, abs=4 * chance.std_error)


def test_the_check_values_hold_in_any_units_unless_coefficients_are_independent():
    in_mm, in_um = Study([turning("Ra", 0.9)]), Study([turning("Ra", 0.9, feed_unit=1000)])
    found = judge_settings(in_mm, AT)
    assert (found.parameters["Ra"].median, found.joint.probability) == pytest.approx((0.67189, 0.84599), abs=5e-6)
    assert not found.meets
    assert not found.warnings
    assert judge_settings(in_um, AT | {"feed": 100}).joint.probability == pytest.approx(found.joint.probability, 1e-12)
    printed = judge_settings(replace(in_mm, independent_coefficients=True), AT)
    assert printed.joint.probability == pytest.approx(0.534, abs=5e-4)
    assert judge_settings(replace(in_um, independent_coefficients=True), AT | {"feed": 100}).joint != printed.joint


def test_monte_carlo_equals_drawing_variance_coefficients_and_residual_in_turn():
    rng, x = np.random.default_rng(0), np.arange(1.0, 7)
    y = 2 * x + rng.normal(size=6)
    design = np.vander(x, 2)
    best, (squares,), *_ = np.linalg.lstsq(design, y)
    sigma = np.sqrt(squares / rng.chisquare(4, 10**6))
    slope, start = best[:, None] + sigma * rng.multivariate_normal([0, 0], np.linalg.inv(design.T @ design), 10**6).T
    parts = start + slope * rng.uniform(5, 9, 10**6) + sigma * rng.normal(size=10**6)
    study = Study([Requirement("y", fit_model({"x": x}, y).model, Tolerance(9, 17))])
    found = judge_settings(study, {"x": Uniform(5, 9)}, DRAWS)
    assert_near(found.joint, np.mean((parts > 9) & (parts < 17)))
    assert found == judge_settings(study, {"x": Uniform(5, 9)}, DRAWS)
    assert "outside the range in which y was tested, 1 to 6" in found.warnings[0]


@pytest.mark.parametrize(
    ("setting", "expected"),
    [(Normal(0, 0.5), 0.84134), (LogNormal(0.5 / np.e, 0.5), 0.97725), (Observed((0, 0, 0.2, 1)), 0.75)],
)
def test_each_kind_of_random_factor(setting, expected):
    study = Study([known("y", Tolerance(upper=0.5), 1e-6, x=1)])
    assert_near(judge_settings(study, {"x": setting}, DRAWS).joint, expected)


def test_correlated_parameters_exactly_and_by_monte_carlo():
    pair = [turning("Ra", 0.9), turning("Rz", 4.5)]
    (estimated,) = residual_correlations(pair)
    assert (estimated.runs, estimated.value > 0.8) == (54, True)
    exact = judge_settings(Study(pair, [estimated]), AT)
    scores = [stats.norm.ppf(each.chance.probability) for each in exact.parameters.values()]
    expected = stats.multivariate_normal.cdf(scores, cov=[[1, estimated.value], [estimated.value, 1]])
    assert exact.joint.probability == pytest.approx(expected, abs=1e-4)
    assert_near(judge_settings(Study(pair, [estimated]), AT | {"ap": Observed((0.5,))}, DRAWS).joint, expected)
    assert not residual_correlations([pair[0], replace(known("y", None, 1, x=1), residuals=pair[0].residuals)])


def test_a_chain_is_not_the_product_of_its_steps():
    steps = [known("fine", Tolerance(upper=0), 1, rough=1), known("rough", Tolerance(upper=0), 1, x=1)]
    assert_near(judge_settings(Study(steps), {"x": 0}, DRAWS).joint, 3 / 8)  # a quadrant with correlation 1/√2
    with pytest.raises(ValueError, match="circle"):
        judge_settings(Study([steps[0], known("rough", None, 1, fine=1)]), {})


def test_the_curves_of_p_against_delta():
    requirement = known("y", relative_tolerance(10, 0.01), 0.1, 10, x=2)
    for curve, centre in zip(delta_curves(Study([requirement]), requirement), (8, 10, 12), strict=True):
        assert curve.probabilities == pytest.approx(2 * stats.norm.cdf(np.array(curve.deltas) * centre / 0.1) - 1)
    assert judge_settings(Study([requirement]), {"x": 0}).joint.probability == pytest.approx(0.682689)


def test_the_best_settings_are_where_the_limits_cross():
    pair = [known("a", Tolerance(upper=1), 0.1, u=2, v=1), known("b", Tolerance(upper=1), 0.1, u=1, v=2)]
    best = best_settings(Study(pair), {}, output=Formula("u + v"))
    assert best.found
    assert best.settings == pytest.approx(dict.fromkeys("uv", (1 - 0.16449) / 3), abs=1e-3)
    both = best_settings(Study(pair, [Correlation(("a", "b"), 0)], 0.95), {"v": 0}, {"u": (0, 1)})
    edge = optimize.brentq(lambda u: stats.norm.cdf([10 - 20 * u, 10 - 10 * u]).prod() - 0.95, 0, 1)
    assert both.settings["u"] == pytest.approx(edge, abs=1e-3)


def test_a_narrow_tolerance_a_random_factor_and_no_good_settings():
    narrow = best_settings(Study([known("y", Tolerance(0.3, 0.302), 1e-4, x=1)]), {})
    assert narrow.settings["x"] == pytest.approx(0.3018, abs=1e-4)
    study = Study([known("y", Tolerance(upper=1), 0.3, x=1, hardness=1)])
    random = best_settings(study, {"hardness": Normal(0, 0.4)}, draws=DRAWS)
    assert random.found
    assert random.settings["x"] == pytest.approx(1 - 1.6449 * 0.5, abs=0.04)
    hopeless = best_settings(study, {"hardness": 2})
    assert (hopeless.found, hopeless.settings) == (False, {"x": -1})
