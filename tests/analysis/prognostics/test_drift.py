import math

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from dopusk.analysis import ExponentialDrift, LinearDrift, Normal, Tolerance, fit_exponential, fit_trend

DRIFT = LinearDrift(Normal(20, 1.5), Normal(0.05, 0.01))
USAGE = np.arange(1.0, 21)
VALUES = 5 + 0.1 * USAGE + np.random.default_rng(1).normal(0, 0.2, 20)


def prediction_interval(usage, alpha):
    fitted = sm.OLS(VALUES, sm.add_constant(USAGE)).fit()
    return fitted.get_prediction([1, usage]).conf_int(obs=True, alpha=alpha)[0]


def test_a_population_gives_the_check_values():
    limits = Tolerance(16, 32)
    assert DRIFT.in_tolerance(limits, [0, 150, 200]) == pytest.approx([0.996170, 0.983053, 0.788145], abs=5e-7)
    assert DRIFT.usage_at(limits, 0.95) == pytest.approx(166.320, abs=5e-4)


@pytest.mark.parametrize(
    ("drift", "tolerance", "usage"),
    [
        (DRIFT, Tolerance(lower=10), None),
        (DRIFT, Tolerance(), None),
        (DRIFT, Tolerance(upper=21), 0),
        (LinearDrift(Normal(20, 0), Normal(0, 0)), Tolerance(16, 32), None),
        (LinearDrift(Normal(20, 0), Normal(-0.5, 0)), Tolerance(16, 32), 8),
        (LinearDrift(Normal(32, 0), Normal(0.5, 0)), Tolerance(16, 32), 0),
    ],
)
def test_a_population_at_the_edges(drift, tolerance, usage):
    assert drift.usage_at(tolerance, 0.95) == pytest.approx(usage, abs=1e-6)


def test_the_line_is_that_of_statsmodels():
    trend, fitted = fit_trend(USAGE, VALUES), sm.OLS(VALUES, sm.add_constant(USAGE)).fit()
    assert [trend.mean(0), trend.rate, trend.scatter**2] == pytest.approx([*fitted.params, fitted.scale])


@pytest.mark.parametrize("usage", [10, 21, 500])
def test_a_prediction_interval_of_statsmodels_holds_its_probability(usage):
    trend, (lower, upper) = fit_trend(USAGE, VALUES), prediction_interval(usage, alpha=0.1)
    limits = Tolerance(lower, upper), Tolerance(lower=lower), Tolerance(upper=upper)
    assert [trend.in_tolerance(each, usage) for each in limits] == pytest.approx([0.9, 0.95, 0.95])


@pytest.mark.parametrize(("unit", "origin"), [(1, 0), (1e-6, 0), (3600, 1.7e9)])
def test_usage_left_ends_where_the_interval_meets_the_limit_in_any_unit(unit, origin):
    trend, limit = fit_trend(origin + unit * USAGE, VALUES), Tolerance(upper=prediction_interval(50, alpha=0.1)[1])
    assert trend.usage_left(limit, 0.95, origin + unit * 20) == pytest.approx(unit * 30)
    assert trend.usage_left(limit, 0.95, origin + unit * 60) == 0
    assert trend.usage_left(Tolerance(lower=0), 0.95, origin + unit * 20) is None


def test_a_gauge_that_always_reads_the_same_is_certain():
    trend = fit_trend([1, 2, 3], [19.99] * 3)
    assert (trend.rate, trend.scatter, trend.usage_left(Tolerance(19.98, 20.02), 0.95, 3)) == (0, 0, None)
    assert [trend.in_tolerance(Tolerance(upper=upper), 4) for upper in (19.99, 19.98)] == [1, 0]
    assert [trend.margin_p_value(Tolerance(upper=upper), 4, 2) for upper in (20, 19)] == [1, 0]


def test_margin_p_values_are_uniform_when_the_supposition_is_true():
    runs = 0.1 * USAGE + np.random.default_rng(2).normal(0, 0.2, (500, 20))
    two_sigmas_above = Tolerance(upper=0.1 * 25 + 2 * 0.2)
    p_values = [fit_trend(USAGE, values).margin_p_value(two_sigmas_above, 25, 2) for values in runs]
    assert stats.kstest(p_values, "uniform").pvalue > 0.05


@pytest.mark.parametrize(("upper", "p_value"), [(1e9, 1), (20, 1), (0, 0), (-1e9, 0)])
def test_margin_p_values_hold_in_the_far_tails(upper, p_value):
    assert fit_trend(USAGE, VALUES).margin_p_value(Tolerance(upper=upper), 20, 2) == pytest.approx(p_value, abs=1e-9)


@pytest.mark.parametrize("usage", [[], [1, 2], [0.1, 0.1, 0.1]])
def test_too_little_data_gives_no_trend(usage):
    assert fit_trend(usage, range(len(usage))) is None


@pytest.mark.parametrize("values", [[1, 2], [1, 2, math.nan]])
def test_unusable_data_is_refused(values):
    with pytest.raises(ValueError, match="equally long lists of finite numbers"):
        fit_trend([1, 2, 3], values)


def test_the_exponential_law_gives_the_check_values():
    law, limit = ExponentialDrift(start=1, a=0.002, b=1.3, half_width=0.15), Tolerance(upper=1.6)
    assert law.critical_usage(limit) == pytest.approx(55.640, abs=5e-4)
    assert law.in_tolerance(limit, [0, 55, 60, 70, 200]) == pytest.approx([1, 1, 0.811353, 0.333241, 0], abs=5e-7)


@pytest.mark.parametrize(
    ("a", "tolerance", "usage"),
    [
        (-0.1, Tolerance(lower=0.4), 10 * math.log(2)),
        (-0.1, Tolerance(upper=2), None),
        (-0.1, Tolerance(lower=-1), None),
        (0, Tolerance(0, 2), None),
        (0.1, Tolerance(upper=1.05), 0),
    ],
)
def test_the_exponential_law_at_the_edges(a, tolerance, usage):
    assert ExponentialDrift(1, a, 1, 0.1).critical_usage(tolerance) == pytest.approx(usage)


def test_an_exponential_drift_from_zero_stays_there():
    assert ExponentialDrift(start=0, a=0.1, b=1, half_width=0.1).critical_usage(Tolerance(-1, 1)) is None


@pytest.mark.parametrize(("a", "b"), [(0.002, 1.3), (-0.05, 0.6)])
def test_the_exponential_law_is_recovered_from_scattered_parts(a, b):
    usage = np.linspace(0, 100, 2000)
    law = fit_exponential(usage, 2 * np.exp(a * usage**b) + np.random.default_rng(3).uniform(-0.02, 0.02, 2000))
    assert [law.start, law.a, law.b, law.half_width] == pytest.approx([2, a, b, 0.02], rel=0.03)


def test_an_exponential_law_with_no_scatter_is_certain():
    law = fit_exponential([1, 2, 3, 4], [1, 1, 1, 1])
    assert [law.in_tolerance(Tolerance(upper=upper), 9) for upper in (1.1, 0.9)] == [1, 0]


@pytest.mark.parametrize(
    ("usage", "values"), [([1, 2, 3, 3], [1, 2, 3, 4]), ([-1, 2, 3, 4], [1, 2, 3, 4]), ([1, 2, 3, 4], [0, 2, 3, 4])]
)
def test_the_exponential_law_refuses_what_it_cannot_describe(usage, values):
    with pytest.raises(ValueError, match="needs values over 0, at four or more usages"):
        fit_exponential(usage, values)
