import numpy as np
import pytest

from dopusk.analysis import Tolerance, process_capability


def test_individuals_use_the_moving_range_and_one_limit_has_no_cp():
    found = process_capability([1, 3, 2, 6], Tolerance(upper=9))
    assert (found.cp, found.pp) == (None, None)
    assert found.cpk.value == pytest.approx(6 / (3 * (7 / 3) / 1.128), rel=1e-3)
    assert found.ppk.value == pytest.approx(6 / (3 * (14 / 3) ** 0.5))


@pytest.mark.parametrize("subgroups", [None, np.arange(60) // 5, np.arange(60) // 20])
def test_effective_limits_hold_their_confidence(subgroups):
    held = []
    for values in np.random.default_rng(0).normal(0, 1, (500, 60)):
        found = process_capability(values, Tolerance(-3, 6), subgroups, effective_dof=True)
        truths = [(found.cp, 1.5), (found.cpk, 1), (found.pp, 1.5), (found.ppk, 1)]
        held.append([index.lower < truth < index.upper for index, truth in truths])
    assert np.mean(held, axis=0) == pytest.approx([0.95] * 4, abs=0.03)


def test_a_drifting_process_is_called_unstable():
    values = np.random.default_rng(0).normal(np.linspace(0, 6, 100), 1)
    assert "not stable" in process_capability(values, Tolerance(-5, 12)).warnings[0]
