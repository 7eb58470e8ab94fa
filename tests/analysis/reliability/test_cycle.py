import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, stats

from dopusk.analysis import Erlang, FailureMode, Fixed, Gamma, LogNormalTime, Stage, Weibull, cycle_time

SECOND = 1 / 3600


def one_mode(service, uptime, repair, scrap=0):
    return Stage(service, uptime, {"jam": FailureMode(1, repair, scrap)})


def run_the_cell(stage, count, rng):
    """Lays the parts and the failures along one axis of working time. Gives each part's time and whether it is good."""

    def draw(law, size):
        if isinstance(law, Stage):
            return run_the_cell(law, size, rng)[0]
        if isinstance(law, Fixed):
            return np.full(size, law.mean)
        return sum(rng.exponential(1 / rate, size) for rate in law.rates)

    services = draw(stage.service, count)
    ends = np.cumsum(services)
    failures = np.cumsum(draw(stage.uptime, int(1.2 * ends[-1] / stage.uptime.mean) + 100))
    struck = np.searchsorted(ends, failures[failures < ends[-1]])
    modes = list(stage.failures.values())
    chosen = rng.choice(len(modes), len(struck), p=[mode.share for mode in modes])
    repairs = np.choose(chosen, [draw(mode.repair, len(struck)) for mode in modes])
    spoiled = rng.random(len(struck)) < np.array([mode.scrap for mode in modes])[chosen]
    return services + np.bincount(struck, repairs, count), np.bincount(struck, spoiled, count) == 0


erlangs = st.lists(st.sampled_from([1.0, 2.0]) | st.floats(0.5, 5), min_size=1, max_size=3).map(tuple).map(Erlang)


@st.composite
def stages(draw):
    modes = draw(st.lists(st.tuples(st.floats(0.1, 1), erlangs, st.floats(0, 1)), min_size=1, max_size=3))
    total = sum(weight for weight, _, _ in modes)
    failures = {str(at): FailureMode(weight / total, *others) for at, (weight, *others) in enumerate(modes)}
    return Stage(draw(erlangs | st.floats(0.2, 2).map(Fixed)), draw(erlangs).scaled(3), failures)


@settings(max_examples=15, derandomize=True, deadline=None, database=None)
@given(stages())
def test_the_exact_cycle_agrees_with_a_cell_run_part_by_part(stage):
    times, good = run_the_cell(stage, 150_000, np.random.default_rng(1))
    at, batches = np.quantile(times, [0.1, 0.5, 0.9, 0.99]), times.reshape(-1, 3).sum(axis=1)
    found = cycle_time(stage, at, 3, deadline=3.1 * times.mean())
    assert found.method == "exact"
    assert found.cdf == pytest.approx([np.mean(times <= each) for each in at], abs=0.006)
    assert (found.mean, found.sd) == pytest.approx((times.mean(), times.std()), rel=0.03)
    assert found.good_share == pytest.approx(good.mean(), abs=0.006)
    assert found.batch.probability == pytest.approx(np.mean(batches <= 3.1 * times.mean()), abs=0.01)
    assert np.mean(times <= found.quantiles["p95"]) >= 0.946
    assert np.mean(times < found.quantiles["p95"]) <= 0.954


@pytest.mark.parametrize("simulate", [False, True])
def test_one_stage_is_the_service_of_the_next(simulate):
    first = one_mode(Fixed(1), Erlang((1, 0.5)), Erlang((2, 2)))
    second = one_mode(first, Erlang((1, 1, 0.7)), Erlang((1.5,)))
    times = run_the_cell(second, 300_000, np.random.default_rng(2))[0]
    found = cycle_time(second, [1, 1.5, 3, 6], 4, 7, simulate=simulate, draws=200_000)
    assert found.cdf == pytest.approx([np.mean(times <= each) for each in found.at], abs=0.005)
    assert (found.mean, found.sd) == pytest.approx((times.mean(), times.std()), rel=0.01)
    assert found.batch.probability == pytest.approx(np.mean(times.reshape(-1, 4).sum(axis=1) <= 7), abs=0.008)


@pytest.mark.parametrize("rates", [(2, 2, 2), (2, 2 + 1e-9, 2 - 1e-9), (2000, 0.03, 1)])
def test_equal_and_distant_rates_match_the_exponential_of_the_whole_generator(rates):
    serve, age, mend = rates
    within = np.array([[-age, age, 0, 0], [0, -age, age, 0], [0, 0, -mend, mend], [mend, 0, 0, -mend]])
    generator = np.kron(np.eye(2), within) + np.kron([[-serve, serve], [0, -serve]], np.diag([1, 1, 0, 0]))
    at = [1 / serve, 4 / serve, 0.3, 5]
    expected = [linalg.expm(generator * time)[:2].sum() / 2 for time in at]
    found = cycle_time(one_mode(Erlang((serve,) * 2), Erlang((age,) * 2), Erlang((mend,) * 2)), at)
    assert 1 - np.array(found.cdf) == pytest.approx(expected, abs=1e-8)


def poisson_delay_sf(time, failures, order, mean_repair):
    counts = np.arange(1, 200)
    return stats.poisson.pmf(counts, failures) @ stats.gamma.sf(time, counts * order, scale=mean_repair / order)


@pytest.mark.parametrize(("simulate", "error"), [(False, 1e-5), (True, 0.02)])
@pytest.mark.parametrize("order", [1, 500])
def test_a_five_second_cycle_meets_thirty_hours_between_failures(order, simulate, error):
    cycle, failures = 5 * SECOND, 5 * SECOND / 30
    stage = one_mode(Fixed(cycle), Erlang.of_mean(30), Erlang.of_mean(2, order), scrap=0.5)
    found = cycle_time(stage, [cycle, 0.5, 1.9, 2.05], 100_000, 150, simulate=simulate, draws=100_000)
    tail = [poisson_delay_sf(time - cycle, failures, order, 2) for time in found.at]
    assert 1 - np.array(found.cdf) == pytest.approx(tail, rel=error)
    assert found.sd == pytest.approx(math.sqrt(failures * 4 * (1 + 1 / order)), rel=error)
    assert 1 - found.good_share == pytest.approx(-math.expm1(-failures / 2), rel=error)
    assert found.quantiles["p99"] == pytest.approx(cycle)
    late = poisson_delay_sf(150 - 100_000 * cycle, 100_000 * failures, order, 2)
    assert 1 - found.batch.probability == pytest.approx(late, rel=error)


def test_a_service_of_high_order_keeps_its_narrow_peak_in_a_large_batch():
    stage = one_mode(Erlang.of_mean(5 * SECOND, 1000), Erlang.of_mean(1e11, 3), Erlang.of_mean(1))
    found = cycle_time(stage, [4.9 * SECOND], 10_000)
    assert found.cdf[0] == pytest.approx(stats.gamma.cdf(4900 / 5, 1000), abs=1e-8)
    expected = stats.gamma.ppf([0.05, 0.5, 0.95, 0.99], 10**7, scale=5 * SECOND / 1000)
    assert list(found.batch.quantiles.values()) == pytest.approx(expected, rel=1e-7)


def test_other_laws_are_simulated_from_a_seed():
    exact = one_mode(Erlang((3, 3, 3)), Erlang((0.5,)), Erlang((4, 4)))
    same = one_mode(Gamma(3, 1 / 3), Weibull(1, 2), Gamma(2, 0.25))
    found, expected = (cycle_time(stage, [0.5, 1, 3], 5, 6, draws=100_000) for stage in (same, exact))
    assert (found.method, found.mean) == ("simulation", pytest.approx(1.25))
    assert (*found.cdf, found.batch.probability) == pytest.approx(
        (*expected.cdf, expected.batch.probability), abs=0.005
    )
    skewed = replace(same, service=LogNormalTime(1, 0.5))
    first, again, other = (cycle_time(skewed, seed=seed, draws=1000) for seed in (1, 1, 2))
    assert first == again != other
    assert first.mean == pytest.approx(1.25 * stats.lognorm.mean(0.5))


def test_the_costliest_mode_is_not_the_commonest():
    modes = {"often": FailureMode(0.9, Erlang.of_mean(0.1)), "long": FailureMode(0.1, Erlang.of_mean(5))}
    found = cycle_time(Stage(Fixed(1), Erlang.of_mean(10), modes))
    assert (found.costliest, found.modes["long"].gain) == ("long", pytest.approx(1.059 / 1.009 - 1))


def test_a_batch_with_very_many_short_failures_is_normal():
    stage = one_mode(Fixed(0.5), Erlang.of_mean(15, 4), Erlang.of_mean(0.02, 100))
    failures = 7_000_000 * 0.5 / 15
    mean, sd = 3_500_000 + 0.02 * failures, 0.02 * math.sqrt(failures * (1 / 4 + 1 / 100))
    assert cycle_time(stage, [], 7_000_000, mean + sd).batch.probability == pytest.approx(stats.norm.cdf(1), abs=1e-3)
