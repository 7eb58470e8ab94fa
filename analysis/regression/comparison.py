"""What has changed between two diagnoses of one machine."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..tolerance import FloatArray
from .least_squares import two_sided_p
from .model import Factor, Model

_Estimate = tuple[float, float]
"""A value and its variance."""


@dataclass(frozen=True)
class Change:
    """`adjusted_p` is by Holm's method, over all the changes of one comparison."""

    name: str
    old: float
    new: float
    p: float
    adjusted_p: float
    significant: bool


@dataclass(frozen=True)
class Comparison:
    """The level is the response at the setting `at`, and a factor's coefficient is its slope or exponent there."""

    at: dict[str, float]
    level: Change
    scatter: Change
    coefficients: tuple[Change, ...]
    warnings: tuple[str, ...]

    @property
    def changes(self) -> tuple[Change, ...]:
        return self.level, self.scatter, *self.coefficients

    @property
    def verdict(self) -> str:
        moved = [
            f"{each.name} {'rose' if each.new > each.old else 'fell'} from {each.old:.6g} to {each.new:.6g}"
            for each in self.changes
            if each.significant
        ]
        if moved:
            return f"The machine has changed: {'; '.join(moved)}."
        return "No change is significant. One that is small against the scatter would not show."


def compare_models(old: Model, new: Model, alpha: float = 0.05) -> Comparison:
    """Welch's t for the level and each coefficient, and a two-sided F for the scatter, from independent experiments.

    The chance of any false finding is at most `alpha`. The models are compared in the middle of the ranges that both
    tested: an intercept, or a slope beside an interaction, describes settings of zero, where neither was measured.
    """
    if (old.form.kind == "power") != (new.form.kind == "power"):
        raise ValueError(f"{old.form.kind} and {new.form.kind} models have different scales; fit both alike")
    ours, theirs = ({factor.name: factor for factor in each.form.factors} for each in (old, new))
    if lone := sorted(ours.keys() ^ theirs.keys()):
        raise ValueError(f"only one of the models has {', '.join(lone)}; fit both to the same factors")
    if not (old.residual_sd and new.residual_sd):
        raise ValueError("an exact fit has no scatter by which to judge a change")
    warnings = [f"The responses differ: {old.response} and {new.response}."] if old.response != new.response else []
    at = {}
    for name in ours:
        lowest, highest = _overlap(ours[name], theirs[name])
        at[name] = float(old.form.natural(old.form.fitted([lowest, highest]).mean()))
        if lowest > highest:
            warnings.append(f"The tested ranges of {name} do not meet, so both models are extrapolated. Same units?")

    (old_level, old_terms), (new_level, new_terms) = _estimates(old, at), _estimates(new, at)
    if lone := sorted(old_terms.keys() ^ new_terms.keys()):
        warnings.append(f"Only one model has {', '.join(lone)}, which is not compared. Fit both alike, unpruned.")
    below = float(special.fdtr(new.dof, old.dof, (new.residual_sd / old.residual_sd) ** 2))
    levels = old.form.natural([old_level[0], new_level[0]]).tolist()
    tests: list[tuple[str, float, float, float]] = [
        ("level", levels[0], levels[1], _welch_p(old_level, new_level, old.dof, new.dof)),
        ("scatter", old.residual_sd, new.residual_sd, 2 * min(below, 1 - below)),
        *(
            (name, before[0], new_terms[name][0], _welch_p(before, new_terms[name], old.dof, new.dof))
            for name, before in old_terms.items()
            if name in new_terms
        ),
    ]
    adjusted = _holm(np.array([test[-1] for test in tests])).tolist()
    level, scatter, *others = (Change(*test, holm, holm < alpha) for test, holm in zip(tests, adjusted, strict=True))
    return Comparison(at, level, scatter, tuple(others), tuple(warnings))


def _overlap(old: Factor, new: Factor) -> tuple[float, float]:
    return max(old.lowest, new.lowest), min(old.highest, new.highest)


def _estimates(model: Model, at: dict[str, float]) -> tuple[_Estimate, dict[str, _Estimate]]:
    def estimate(weights: FloatArray) -> _Estimate:
        return float(weights @ model.coded), model.residual_sd**2 * float(weights @ model.inverse_gram @ weights)

    form = model.form
    rows = form.to_natural(form.fitted([at[factor.name] for factor in form.factors]))
    terms = {}
    for name, term, row in zip(form.term_names, form.terms, rows, strict=True):
        factors = sorted({form.factors[place].name for place in term})  # the two fits may list them in any order
        if term:
            terms["*".join(factors) if len(factors) > 1 else name] = estimate(row)
    return estimate(form.design(at)), terms


def _welch_p(old: _Estimate, new: _Estimate, old_dof: float, new_dof: float) -> float:
    if min(old[1], new[1]) < 0 or not (variance := old[1] + new[1]):
        return 1.0
    dof = 1 / ((old[1] / variance) ** 2 / old_dof + (new[1] / variance) ** 2 / new_dof)
    return two_sided_p((new[0] - old[0]) / math.sqrt(variance), dof)


def _holm(p: FloatArray) -> FloatArray:
    order = np.argsort(p)
    return np.minimum(np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1)), 1)[np.argsort(order)]
