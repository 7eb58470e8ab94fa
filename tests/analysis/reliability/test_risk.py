import itertools
import math

import numpy as np
import pytest
from scipy import stats

from dopusk.analysis import Element, plan_spares, reliable_time, system_reliability, system_risk


def random_system(seed, count, most=3):
    """From nearly sound to sure to fail in a time of 1, with ties in cost and elements that are alike."""
    rng = np.random.default_rng(seed)
    costs = [[1], [1, 2, 3], [0.1, 0.2, 0.3], rng.uniform(1, 9, 9).tolist()][seed % 4]
    elements = [
        Element(
            rate=10 ** rng.uniform(-2, 0.7),
            loss=10 ** rng.uniform(0, 3) * (rng.random() > 0.1),
            cost=float(rng.choice(costs)),
            standby=str(rng.choice(["hot", "cold"])),
            spares=int(rng.random() < 0.2),
            max_spares=int(rng.integers(1, most + 1)),
        )
        for _ in range(count)
    ]
    return {f"e{at}": elements[0 if rng.random() < 0.2 else at] for at in range(count)}


@pytest.mark.parametrize("time", [1e-6, 1, 300, 1e9])
def test_without_spares_the_risk_is_the_papers(time):
    elements = {"a": Element(0.01, 500), "b": Element(2, 3), "c": Element(0, 9)}
    assert system_risk(elements, time).risk == pytest.approx(11 * -math.expm1(-2.01 * time) / 2.01, rel=1e-11)
    assert reliable_time(elements, 0.9) == pytest.approx(-math.log(0.9) / 2.01)


@pytest.mark.parametrize("standby", ["hot", "cold"])
def test_a_lone_element_with_many_spares_is_lost_in_the_end(standby):
    assert system_risk({"a": Element(1, 7, 1, standby, 100, 100)}, 1e4).risk == pytest.approx(7, rel=1e-8)


@pytest.mark.parametrize("seed", range(8))
def test_risk_and_reliability_agree_with_simulation(seed):
    elements, rng, draws = random_system(seed, 4), np.random.default_rng(seed), 100_000
    spares = {name: each.max_spares for name, each in elements.items()}
    lives = np.array(
        [
            (np.max if each.standby == "hot" else np.sum)(rng.exponential(1 / each.rate, (spares[name] + 1, draws)), 0)
            for name, each in elements.items()
        ]
    )
    ends = lives.min(axis=0)
    stops = np.bincount(lives.argmin(axis=0)[ends < 5], minlength=4)
    found = system_risk(elements, 5, spares)
    for (name, each), count in zip(elements.items(), stops, strict=True):
        fewest, most = stats.binomtest(count, draws).proportion_ci(0.9999)
        assert each.loss * fewest <= found.element_risks[name] <= each.loss * most
    assert found.risk == pytest.approx(sum(found.element_risks.values()))
    assert found.reliability == pytest.approx(np.mean(ends > 5), abs=0.006)
    assert np.mean(ends > reliable_time(elements, 0.8, spares)) == pytest.approx(0.8, abs=0.005)
    assert system_reliability(elements, [0, 1e9], spares).tolist() == [1, 0]


@pytest.mark.parametrize("seed", range(40))
def test_the_cheapest_plan_is_that_of_brute_force(seed):
    elements = random_system(seed, 1 + seed % 5, 2 if seed % 5 == 4 else 3)
    counts = itertools.product(*(range(each.spares, each.max_spares + 1) for each in elements.values()))
    plans = [system_risk(elements, 1, dict(zip(elements, each, strict=True))) for each in counts]
    risks = sorted(plan.risk for plan in plans)
    for allowed in (0.99 * risks[0], risks[0] * (1 + 1e-12), 1.0001 * risks[len(risks) // 3], 0.9 * plans[0].risk):
        best = min(((round(plan.cost, 9), plan.risk) for plan in plans if plan.risk <= allowed), default=None)
        found = plan_spares(elements, 1, allowed)
        assert found.proven
        assert (found.best and (found.best.cost, found.best.risk)) == (best and pytest.approx(best))


def test_a_search_that_is_cut_short_says_so_and_its_bound_holds():
    elements = {str(at): Element(0.1 + 0.001 * at, 100 + at, 1 + at % 3, max_spares=1) for at in range(9)}
    allowed = 0.6 * system_risk(elements, 1).risk
    counts = itertools.product(range(2), repeat=9)
    plans = (system_risk(elements, 1, dict(zip(elements, each, strict=True))) for each in counts)
    cheapest = min((plan for plan in plans if plan.risk <= allowed), key=lambda plan: (plan.cost, plan.risk))
    narrow, full = (plan_spares(elements, 1, allowed, width=width) for width in (1, 4000))
    assert (narrow.proven, full.proven, full.best) == (False, True, cheapest)
    assert 0 < narrow.cost_bound <= cheapest.cost <= narrow.best.cost


def test_the_steps_stay_with_the_riskiest_element_while_that_pays():
    # Each term is near r·qᵐ⁺¹ with q = 0.01: 10 + 0.5, then 0.1 + 0.5, 0.001 + 0.5 and 0.001 + 0.005.
    elements = {"small": Element(0.01, 50), "large": Element(0.01, 1000)}
    steps = plan_spares(elements, 1, 0.05).steps
    assert [each.element for each in steps] == ["large", "large", "small"]
    assert [each.risk for each in steps] == pytest.approx([0.6, 0.501, 0.006], rel=0.02)
    assert [each.element for each in plan_spares(elements, 1, 0.05, least_fall=0.5).steps] == [
        "large",
        "small",
        "large",
    ]


def test_thirty_alike_elements_get_one_spare_each_before_any_gets_two():
    elements = {str(at): Element(0.01, 100) for at in range(30)}
    allowed = 1.001 * system_risk(elements, 1, dict.fromkeys(list(elements)[:12], 1)).risk
    found = plan_spares(elements, 1, allowed)
    assert found.proven
    assert sorted(found.best.spares.values()) == [0] * 18 + [1] * 12
