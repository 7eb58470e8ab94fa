import pytest

from dopusk.analysis import Tolerance


def test_a_tolerance_includes_its_limits_and_must_be_in_order():
    tolerance = Tolerance(1, 4)
    assert [value in tolerance for value in (0.9, 1, 4, 4.1)] == [False, True, True, False]
    assert [tolerance.margin(value) for value in (0, 2, 3.5)] == [-1, 1, 0.5]
    with pytest.raises(ValueError, match="must be under the upper limit"):
        Tolerance(4, 1)


@pytest.mark.parametrize(
    ("tolerance", "seen", "margin"),
    [
        (Tolerance(upper=1.6), (0.5, 0.8), 2),
        (Tolerance(upper=1.6), (0.5, 2), 0.8),
        (Tolerance(lower=40), (50, 70), 1.25),
        (Tolerance(19.98, 20.02), (19.995, 20.01), 2),
        (Tolerance(19.98, 20.02), (19.96, 20.01), 0.5),
        (Tolerance(-1, 1), (0, 0), None),
        (Tolerance(upper=1), (-2, -1), None),
        (Tolerance(lower=0), (1, 2), None),
        (Tolerance(), (1, 2), None),
    ],
)
def test_the_reliability_margin_is_the_allowed_value_over_the_extreme_one(tolerance, seen, margin):
    assert tolerance.reliability_margin(*seen) == pytest.approx(margin)
