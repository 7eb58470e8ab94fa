import numpy as np
import pytest
from scipy import linalg, stats

from dopusk.analysis import Times, fit_laws


def fitted(ended, censored=(), replicates=0):
    return {fit.name: fit for fit in fit_laws(Times(tuple(ended), tuple(censored)), replicates)}


@pytest.mark.parametrize("shape", [0.6, 3])
def test_censored_fits_are_those_of_scipy(shape):
    lives, limits = 40 * np.random.default_rng(0).weibull(shape, 60), np.random.default_rng(1).uniform(10, 90, 60)
    ended, censored = lives[lives <= limits], limits[lives > limits]
    found, data = fitted(ended, censored), stats.CensoredData(ended, right=censored)
    for name, family in {"weibull": stats.weibull_min, "gamma": stats.gamma, "lognormal": stats.lognorm}.items():
        law = family(*family.fit(data, floc=0))
        assert found[name].law.mean == pytest.approx(law.mean(), rel=1e-3)
        assert found[name].log_likelihood == pytest.approx(law.logpdf(ended).sum() + law.logsf(censored).sum())
    assert found["exponential"].law.mean == pytest.approx((ended.sum() + censored.sum()) / len(ended))


@pytest.mark.parametrize(("shape", "order"), [(0.5, 1), (1.4, 2), (6.5, 7)])
def test_the_erlang_law_has_the_order_that_the_scatter_needs(shape, order):
    times = stats.gamma.ppf((np.arange(400) + 0.5) / 400, shape, scale=3)
    found = fitted(times)["erlang"]
    rates, at = np.array(found.law.rates), np.quantile(times, [0.1, 0.5, 0.95])
    assert (len(rates), found.law.mean) == (order, pytest.approx(times.mean()))
    assert np.sum(rates**-2) / times.mean() ** 2 == pytest.approx(min(1 / shape, 1), rel=0.01)
    generator = np.diag(rates[:-1], 1) - np.diag(rates)
    assert found.cdf(at) == pytest.approx([1 - linalg.expm(generator * time)[0].sum() for time in at])


def test_five_failures_and_a_hundred_survivors_give_the_same_finite_shape_in_hours_and_seconds():
    ended, censored = np.array([1.0, 2, 3, 4, 5]), np.full(100, 6.0)
    hours, seconds = fitted(ended, censored, 39), fitted(3600 * ended, 3600 * censored, 39)
    shape, _, scale = stats.weibull_min.fit(stats.CensoredData(ended, right=censored), floc=0)
    assert (hours["weibull"].law.shape, hours["weibull"].law.scale) == pytest.approx((shape, scale), rel=1e-3)
    for name, fit in hours.items():
        assert (seconds[name].law.mean / 3600, seconds[name].p) == pytest.approx((fit.law.mean, fit.p), rel=1e-4)


@pytest.mark.parametrize("ended", [(), (3,), (2, 2, 2), (0, 0, 1)])
def test_too_little_gives_no_law(ended):
    assert not fitted(ended, [9] * 100)


def test_the_tests_of_fit_are_those_of_scipy():
    times = np.random.default_rng(3).weibull(1.3, 40)
    found = fitted(times, replicates=999)["exponential"]
    expected = stats.goodness_of_fit(stats.expon, times, known_params={"loc": 0}, statistic="cvm", rng=0)
    assert found.p == pytest.approx(expected.pvalue, abs=0.04)
    counts = np.histogram(times, stats.expon.ppf(np.linspace(0, 1, 9), scale=times.mean()))[0]
    assert (found.chi_square.statistic, found.chi_square.p) == pytest.approx(tuple(stats.chisquare(counts, ddof=1)))


def test_the_true_law_has_an_even_p_with_censored_times_and_a_false_one_is_rejected():
    rng, found = np.random.default_rng(4), []
    for lives, limits in zip(rng.weibull(3, (20, 25)), rng.uniform(0.3, 2.5, (20, 25)), strict=True):
        found.append(fitted(lives[lives <= limits], limits[lives > limits], 19))
    assert 0.35 < np.mean([each["weibull"].p for each in found]) < 0.7
    assert np.mean([each["exponential"].p <= 0.05 for each in found]) >= 0.9
