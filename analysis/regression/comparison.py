"""What has changed between two diagnoses of one machine (docs/fitting.md)."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..arrays import FloatArray
from ..significance import two_sided_p
from .model import INTERCEPT, Model


@dataclass(frozen=True)
class Change:
    """One quantity in the old model and in the new, with a test of the difference."""

    name: str
    """The name of a term, or else "level" or "scatter"."""

    old: float
    new: float

    p: float
    """The two-sided p-value of this test alone."""

    adjusted_p: float
    """The p-value by Holm's method, over all the changes of one comparison."""

    significant: bool
    """Whether `adjusted_p` is under the comparison's significance level."""


@dataclass(frozen=True)
class Comparison:
    """The differences between two models of the same parameter and factors."""

    at: dict[str, float]
    """The setting at which the models are compared: the middle of the ranges that both tested."""

    level: Change
    """The response at that setting, in its own units."""

    scatter: Change
    """The residual standard deviation, on the scale of the fit."""

    coefficients: tuple[Change, ...]
    """The terms that both models have. A factor's coefficient is its slope or exponent at that setting."""

    warnings: tuple[str, ...]
    """Reasons for care, as sentences for a user."""

    @property
    def changes(self) -> tuple[Change, ...]:
        """All that was compared, whether or not it changed significantly."""
        return self.level, self.scatter, *self.coefficients

    @property
    def verdict(self) -> str:
        """The conclusion in a sentence or two, for a user."""
        findings = []
        for change in self.changes:
            if change.significant:
                direction = "rose" if change.new > change.old else "fell"
                findings.append(f"{change.name} {direction} from {change.old:.6g} to {change.new:.6g}")
        if findings:
            return f"The machine has changed: {'; '.join(findings)}."
        return "No change is significant. One that is small against the scatter would not show."


@dataclass(frozen=True)
class _Estimate:
    """A quantity that one model gives, with its uncertainty."""

    value: float
    variance: float
    dof: float


@dataclass(frozen=True)
class _Test:
    """A `Change` before its p-value is adjusted for the others."""

    name: str
    old: float
    new: float
    p: float


def compare_models(old: Model, new: Model, alpha: float = 0.05) -> Comparison:
    """Tests what has changed between two models that were fitted to independent experiments.

    The level and each coefficient are tested by Welch's t, and the scatter by a two-sided F. Holm's correction keeps
    the probability of any false finding at `alpha` or less.

    The models are compared in the middle of the ranges that both tested. An intercept, or a slope beside an
    interaction, would describe settings of zero, where neither was measured.

    Raises ValueError if the models have different factors or scales, or if either is an exact fit.
    """
    _check_comparable(old, new)
    warnings = []
    if old.response != new.response:
        warnings.append(f"The responses differ: {old.response} and {new.response}.")

    new_factors = {factor.name: factor for factor in new.form.factors}
    middle = {}
    for factor in old.form.factors:
        name = factor.name
        lowest = max(factor.lowest, new_factors[name].lowest)
        highest = min(factor.highest, new_factors[name].highest)
        middle[name] = float(old.form.natural(old.form.fitted([lowest, highest]).mean()))
        if lowest > highest:
            warnings.append(f"The tested ranges of {name} do not meet, so both models are extrapolated. Same units?")

    old_terms = _coefficients_at(old, middle)
    new_terms = _coefficients_at(new, middle)
    unmatched = sorted(old_terms.keys() ^ new_terms.keys())
    if unmatched:
        warnings.append(f"Only one model has {', '.join(unmatched)}, which is not compared. Fit both alike, unpruned.")

    tests = [_test_level(old, new, middle), _test_scatter(old, new)]
    for name, before in old_terms.items():
        if name in new_terms:
            after = new_terms[name]
            tests.append(_Test(name, before.value, after.value, _welch_p(before, after)))
    level, scatter, *coefficients = _judge_together(tests, alpha)
    return Comparison(middle, level, scatter, tuple(coefficients), tuple(warnings))


def _check_comparable(old: Model, new: Model) -> None:
    if (old.form.kind == "power") != (new.form.kind == "power"):
        raise ValueError(f"{old.form.kind} and {new.form.kind} models have different scales; fit both alike")
    old_names = {factor.name for factor in old.form.factors}
    new_names = {factor.name for factor in new.form.factors}
    unmatched = sorted(old_names ^ new_names)
    if unmatched:
        raise ValueError(f"only one of the models has {', '.join(unmatched)}; fit both to the same factors")
    if not (old.residual_sd and new.residual_sd):
        raise ValueError("an exact fit has no scatter by which to judge a change")


def _test_level(old: Model, new: Model, setting: dict[str, float]) -> _Test:
    before = _weighted_sum(old, old.form.design(setting))
    after = _weighted_sum(new, new.form.design(setting))
    old_level, new_level = old.form.natural([before.value, after.value]).tolist()
    return _Test("level", old_level, new_level, _welch_p(before, after))


def _test_scatter(old: Model, new: Model) -> _Test:
    variance_ratio = (new.residual_sd / old.residual_sd) ** 2
    below = float(special.fdtr(new.dof, old.dof, variance_ratio))
    return _Test("scatter", old.residual_sd, new.residual_sd, 2 * min(below, 1 - below))


def _coefficients_at(model: Model, setting: dict[str, float]) -> dict[str, _Estimate]:
    """Returns the coefficient of each term but the intercept, with the factors counted from this setting."""
    form = model.form
    origin = form.fitted([setting[factor.name] for factor in form.factors])
    coefficients = {}
    for name, term, weights in zip(form.term_names, form.terms, form.to_natural(origin), strict=True):
        if term == INTERCEPT:
            continue
        factor_names = sorted({form.factors[index].name for index in term})  # two fits may list them in any order
        sorted_name = "*".join(factor_names) if len(factor_names) > 1 else name
        coefficients[sorted_name] = _weighted_sum(model, weights)
    return coefficients


def _weighted_sum(model: Model, weights: FloatArray) -> _Estimate:
    """Estimates a weighted sum of the model's coded coefficients."""
    value = float(weights @ model.coded)
    variance = model.residual_sd**2 * float(weights @ model.inverse_gram @ weights)
    return _Estimate(value, variance, model.dof)


def _welch_p(old: _Estimate, new: _Estimate) -> float:
    """Returns the two-sided p-value of Welch's t for the difference, or 1 if rounding has spoiled the variances."""
    variance = old.variance + new.variance
    if min(old.variance, new.variance) < 0 or not variance:
        return 1.0
    dof = 1 / ((old.variance / variance) ** 2 / old.dof + (new.variance / variance) ** 2 / new.dof)
    return two_sided_p((new.value - old.value) / math.sqrt(variance), dof)


def _judge_together(tests: list[_Test], alpha: float) -> list[Change]:
    adjusted = _holm_adjusted(np.array([test.p for test in tests])).tolist()
    return [
        Change(test.name, test.old, test.new, test.p, adjusted_p, significant=adjusted_p < alpha)
        for test, adjusted_p in zip(tests, adjusted, strict=True)
    ]


def _holm_adjusted(p_values: FloatArray) -> FloatArray:
    """Multiplies the smallest of n p-values by n, the next by n − 1 and so on, and keeps them in the same rank."""
    order = np.argsort(p_values)
    multiplied = p_values[order] * np.arange(len(p_values), 0, -1)
    adjusted = np.minimum(np.maximum.accumulate(multiplied), 1)
    return adjusted[np.argsort(order)]
