import numpy as np
import pytest
from scipy import optimize

from dopusk.analysis import fit_contact, fit_power_law, fit_wear, friction_coefficient, is_steady, sliding_distance


def test_a_hertzian_contact():
    load = np.linspace(8, 64, 20)
    contact = fit_contact(load, 30 + 2 * load ** (2 / 3))
    assert (contact.law.offset, contact.law.coefficient, contact.law.exponent) == pytest.approx((30, 2, 2 / 3), 1e-5)
    assert contact.stiffness_n_um == pytest.approx(1.5 * 64 / 32, 1e-5)  # Hertz: dN/dδ = 3N / 2δ


def test_a_noisy_power_law_agrees_with_a_general_fit():
    x = np.linspace(0, 500, 100)
    y = 5 + 0.3 * x**0.45 + np.random.default_rng(1).normal(0, 0.1, 100)
    expected, _ = optimize.curve_fit(lambda x, a, b, c: a + b * x**c, x, y, (5, 0.3, 0.5))
    law = fit_power_law(x, y)
    assert [law.offset, law.coefficient, law.exponent] == pytest.approx(expected, 1e-4)


def test_there_is_no_law_in_noise_a_fall_or_a_narrow_range():
    x, rng = np.arange(40.0), np.random.default_rng(2)
    assert not any(fit_power_law(x, rng.normal(0, 1, 40)) for _ in range(100))
    assert fit_power_law(x, -x) is fit_power_law(x, 0 * x) is fit_power_law(x[:5], x[:5]) is None
    assert fit_contact(100 + x, np.sqrt(100 + x)) is fit_contact([], []) is None


def test_total_wear_does_not_rest_on_the_power_law():
    distance = np.linspace(0, 990, 100)
    wear = fit_wear(distance, 7 + 3 * (1 - np.exp(-distance / 50)) + 0.002 * distance, end_mm=1000)
    assert wear.total_um == pytest.approx(5, 1e-5)


def test_an_error_in_the_zero_of_friction_cancels_over_both_strokes():
    assert friction_coefficient([21, 21, -19, -19], [100] * 4) == pytest.approx(0.2)
    assert friction_coefficient([], []) is None


def test_steady_means_one_way_at_one_speed():
    assert is_steady([10, -10, 10, 10, 0], [10.5, -10, -10, 12, 0]).tolist() == [True, True, False, False, False]


def test_the_path_takes_in_a_turning_point_between_readings():
    time = np.array([0, 0.7, 1.5, 2])
    assert sliding_distance(time, 10 * time - 5 * time**2, 10 - 10 * time)[-1] == pytest.approx(10)


def test_a_counter_that_wraps_adds_no_path():
    assert sliding_distance([0, 1, 2], [2e6 - 15, 2e6 - 5, 5 - 2e6], [10] * 3) == pytest.approx([0, 10, 20])
