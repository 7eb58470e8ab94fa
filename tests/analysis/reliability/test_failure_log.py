import json
import math
from dataclasses import asdict, astuple

import numpy as np
import pytest
from scipy import stats

from dopusk.analysis import FailureLog, Outage, Times, dependability

OUTAGES = [
    Outage(10, 1, "tool", "parametric"),
    Outage(40, 5, "oil", "maintenance"),
    Outage(50, 4, "drive", "functional"),
    Outage(70, 3, "tool", "parametric"),
    Outage(90, 2, "control", "functional"),
]


def test_utilisation_sums_the_losses_of_tooling_equipment_maintenance_and_control():
    found = dependability(OUTAGES, 100, least_mtbf_h=20)
    losses = {name: loss.per_working_h.value for name, loss in found.by_cause.items()}
    assert losses == pytest.approx({"oil": 0.05, "tool": 0.04, "drive": 0.04, "control": 0.02})
    assert (found.utilisation.value, found.availability.value) == pytest.approx((1 / 1.15, 25 / 27.5))
    assert (found.flow_per_h.value, found.mttr_h.value, found.margin.value) == pytest.approx((0.04, 2.5, 1.25))
    assert astuple(found.mtbf_h) == pytest.approx((25, 200 / stats.chi2.ppf(0.95, 10), 200 / stats.chi2.ppf(0.05, 8)))
    assert found.by_kind["functional"].share == pytest.approx(6 / 15)
    assert found.trend.laplace == pytest.approx((55 - 50) / (100 * math.sqrt(1 / 48)))


def test_a_cause_has_its_own_uptimes_and_the_last_is_censored():
    tool = FailureLog(OUTAGES, 100).causes[0]
    assert (tool.uptimes, tool.repairs) == (Times((10, 60), (30,)), Times((1, 3)))


def test_an_unfinished_repair_counts_at_the_mean_of_its_cause():
    found = dependability([*OUTAGES, Outage(100, None, "tool", "parametric")], 100)
    assert (found.untimed, found.downtime_h, found.utilisation.value) == (1, 15, pytest.approx(1 / 1.17))


@pytest.mark.parametrize("worked_h", [0, 10])
@pytest.mark.parametrize("downtimes", [[], [None], [0], [1], [None, 2, 0]])
def test_next_to_nothing_is_still_json(downtimes, worked_h):
    outages = [Outage(worked_h, each, "jam", "functional") for each in downtimes]
    json.dumps(asdict(dependability(outages, worked_h, least_mtbf_h=1)), allow_nan=False)


def test_no_failure_bounds_the_mtbf_from_below():
    assert astuple(dependability([], 10).mtbf_h) == (None, pytest.approx(10 / -math.log(0.05)), None)


@pytest.mark.parametrize(
    ("repair", "least_for_mttr"),
    [(stats.expon(), 0.85), (stats.gamma(9, scale=1 / 9), 0.87), (stats.lognorm(1, scale=math.exp(-0.5)), 0.8)],
    ids=["exponential", "gamma", "lognormal"],
)
def test_the_limits_hold_the_truth_about_nine_times_in_ten(repair, least_for_mttr):
    rng, held = np.random.default_rng(0), []
    for count in rng.poisson(20, 400):
        pairs = zip(rng.uniform(0, 200, count), repair.rvs(count, random_state=rng), strict=True)
        found = dependability([Outage(*pair, "jam", "functional") for pair in pairs], 200)
        truths = (found.mttr_h, 1), (found.mtbf_h, 10), (found.availability, 10 / 11), (found.trend.shape, 1)
        held.append([each.lower <= truth <= each.upper for each, truth in truths] + [found.trend.direction == "none"])
    mttr, *others = np.mean(held, axis=0)
    assert mttr >= least_for_mttr
    assert all(0.86 <= share <= 0.98 for share in others)
