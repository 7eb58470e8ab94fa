import numpy as np
import pytest
from scipy import stats

from dopusk.analysis.joint import joint_probability, limit_z_scores


@pytest.mark.parametrize("size", [2, 3, 5, 8])
def test_it_agrees_with_scipy(size):
    rng = np.random.default_rng(size)
    for _ in range(3):
        correlation = np.corrcoef(rng.normal(size=(size, size + 3)))
        lower, upper = np.where(rng.random(size) < 0.5, -np.inf, -rng.uniform(1, 3, size)), rng.uniform(0, 3, size)
        expected = stats.multivariate_normal.cdf(upper, cov=correlation, lower_limit=lower, abseps=1e-4, rng=rng)
        assert joint_probability(lower, upper, correlation) == pytest.approx(expected, abs=0.002)


@pytest.mark.parametrize("r", [-1, -0.5, 0, 0.9, 1])
def test_a_quadrant_follows_sheppards_formula(r):
    found = joint_probability([0, 0], [np.inf, np.inf], [[1, r], [r, 1]])
    assert found == pytest.approx(0.25 + np.arcsin(r) / (2 * np.pi), abs=1e-4)


def test_no_variables_one_variable_and_an_impossible_one():
    assert joint_probability([], [], np.eye(0)) == 1
    assert joint_probability([50, -1], [np.inf, 1], np.eye(2)) == 0
    lower, upper = limit_z_scores([-np.inf, 10 + 2 * 2.015], 10, 2, 5)
    assert joint_probability([lower], [upper], [[1]]) == pytest.approx(0.95, abs=1e-4)
