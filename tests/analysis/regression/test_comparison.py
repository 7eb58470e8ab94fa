import numpy as np
import pytest
from statsmodels.regression.linear_model import OLS
from statsmodels.stats.multitest import multipletests

from dopusk.analysis import compare_models, fit_model

A, B = np.tile(np.repeat([1.0, 2, 3], 3), 3), np.tile([10.0, 20, 30], 9)


def measured(random, shift=0.0, slope=0.0, scatter=1.0):
    return 50 + shift + A * B / 10 + slope * (A - 2) + random.normal(0, scatter, len(A))


def compared(old, new):
    return compare_models(
        fit_model({"a": A, "b": B}, old, "interaction").model, fit_model({"b": B, "a": A}, new, "interaction").model
    )


@pytest.mark.parametrize(
    ("change", "name"), [({"shift": 2}, "level"), ({"slope": 2}, "a"), ({"scatter": 3}, "scatter")]
)
def test_names_what_changed_and_nothing_else(change, name):
    random = np.random.default_rng(2)
    result = compared(measured(random), measured(random, **change))
    assert [each.name for each in result.changes if each.significant] == [name]
    assert f"{name} rose" in result.verdict


def test_agrees_with_one_regression_of_both_experiments():
    old = measured(np.random.default_rng(3))
    new = old + 0.5 + 0.4 * A + 0.01 * A * B  # the same residuals, so that Welch's test is the pooled one
    terms = np.c_[np.ones(27), A - 2, B - 20, (A - 2) * (B - 20)]
    theirs = OLS(np.r_[old, new], np.block([[terms, 0 * terms], [terms, terms]])).fit()
    result = compared(old, new)
    assert [each.p for each in (result.level, *result.coefficients)] == pytest.approx(theirs.pvalues[4:])
    holm = multipletests([each.p for each in result.changes], method="holm")[1]
    assert [each.adjusted_p for each in result.changes] == pytest.approx(holm)


def test_refuses_models_on_different_scales():
    y = measured(np.random.default_rng(0))
    with pytest.raises(ValueError, match="different scales"):
        compare_models(*(fit_model({"a": A}, y, kind).model for kind in ("linear", "power")))
