"""One form of a model, solved by least squares."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import FloatArray
from ..groups import Groups
from ..significance import two_sided_p
from .model import INTERCEPT, Form, Model

_COLLINEAR_SHARE = 1e-10
"""A term is collinear with the earlier ones if they leave less than this share of it unexplained.

NIST's Filip set, which must be solved, goes down to 1e-7.
"""

_MIN_NAMED_WEIGHT = 1e-6
"""A term is named as a cause of a collinearity if its weight in it is over this, and so is no rounding error."""

ROUNDING_SHARE = 1e-14
"""Differences under this share of the largest value are taken for rounding errors."""

FULL_LEVERAGE_TOLERANCE = 1e-9
"""A leverage this close to 1 counts as 1: the other runs then say nothing about that one."""


@dataclass(frozen=True)
class Coefficient:
    """The coefficient of one term of a model, for the factors in their own units."""

    value: float
    std_error: float

    t: float | None
    """The value over its standard error, or None when the fit is exact."""

    p: float | None
    """The two-sided p-value of the hypothesis that the coefficient is 0, or None when the fit is exact."""


@dataclass(frozen=True)
class Solution:
    """A model with the details of its fit, which factorises the matrix of the coded terms as X = QR."""

    model: Model

    observed: FloatArray
    """Each run's value, on the scale of the fit."""

    residuals: FloatArray
    """Each run's value less the model's, on the scale of the fit."""

    leverage: FloatArray
    """The weight that each run has in the model's value for that same run."""

    inverse_r: FloatArray
    """R⁻¹. Standard errors come from it, and not from (XᵀX)⁻¹ = R⁻¹R⁻ᵀ, which would lose twice as many digits."""

    variance_inflation: FloatArray
    """For each term, the factor by which collinearity with the others raises the variance of its coefficient."""

    @property
    def total_squares(self) -> float:
        """The sum of squares about the mean, or about zero for a model with no intercept, as NIST and R have it."""
        centre = self.observed.mean() if self.model.form.has_intercept else 0.0
        return float(np.sum((self.observed - centre) ** 2))

    @property
    def residual_squares(self) -> float:
        return float(self.residuals @ self.residuals)

    @property
    def r2(self) -> float:
        """The share of the total sum of squares that the model explains."""
        return max(0.0, 1 - self.residual_squares / self.total_squares)

    def coefficients(self) -> dict[str, Coefficient]:
        """Returns each term's coefficient by the term's name, with Student's test of it."""
        model = self.model
        to_natural = model.form.to_natural()
        values = (to_natural @ model.coded).tolist()
        std_errors = (model.residual_sd * np.linalg.norm(to_natural @ self.inverse_r, axis=1)).tolist()
        coefficients = {}
        for name, value, std_error in zip(model.form.term_names, values, std_errors, strict=True):
            if std_error:
                t = value / std_error
                coefficients[name] = Coefficient(value, std_error, t, two_sided_p(t, model.dof))
            else:
                coefficients[name] = Coefficient(value, 0.0, None, None)
        return coefficients

    def prediction_error(self, folds: Groups) -> float | None:
        """Returns the RMS error, in the response's own units, of predicting each fold of runs from the others.

        The m runs of a fold share their settings and so their leverage h. With r the residuals, a run's error is then
        r + h·Σr / (1 − m·h), which needs no second fit. The result is None if some fold cannot be predicted at all.
        """
        fold_sizes = np.bincount(folds)[folds]
        weight_of_others = 1 - fold_sizes * self.leverage
        if weight_of_others.min() < FULL_LEVERAGE_TOLERANCE:
            return None
        fold_residuals = np.bincount(folds, self.residuals)[folds]
        errors = self.residuals + self.leverage * fold_residuals / weight_of_others
        form = self.model.form
        with np.errstate(over="ignore"):
            natural_errors = form.natural(self.observed) - form.natural(self.observed - errors)
            rms_error = math.sqrt(np.mean(natural_errors**2))
        return rms_error if math.isfinite(rms_error) else None


def solve(form: Form, settings: Mapping[str, FloatArray], values: FloatArray, response: str) -> Solution:
    """Fits the form to the runs by least squares. Raises ValueError if they are too few, or its terms are collinear."""
    runs = len(values)
    terms = len(form.terms)
    if runs <= terms:
        raise ValueError(f"the {form.kind} model has {terms} terms and needs at least {terms + 1} runs, not {runs}")
    design = form.design(settings)
    observed = form.fitted(values)
    q, r = np.linalg.qr(design)
    collinear = np.flatnonzero(np.abs(np.diag(r)) < _COLLINEAR_SHARE * math.sqrt(runs))
    if collinear.size:
        raise ValueError(_explain_collinearity(form, r, int(collinear[0])))

    coded = np.linalg.solve(r, q.T @ observed)
    coded += np.linalg.solve(r, q.T @ (observed - design @ coded))  # one step of iterative refinement
    residuals = observed - design @ coded
    if np.abs(residuals).max() < ROUNDING_SHARE * np.abs(observed).max():
        residuals = np.zeros(runs)

    inverse_r = np.linalg.inv(r)
    inverse_gram = inverse_r @ inverse_r.T
    dof = runs - terms
    model = Model(
        response=response,
        form=form,
        coded=tuple(coded.tolist()),
        inverse_gram=tuple(tuple(row) for row in inverse_gram.tolist()),
        residual_sd=math.sqrt(residuals @ residuals / dof),
        dof=dof,
    )
    return Solution(
        model=model,
        observed=observed,
        residuals=residuals,
        leverage=np.sum(q**2, axis=1),
        inverse_r=inverse_r,
        variance_inflation=np.diag(inverse_gram) * design.var(0) * runs,
    )


def _explain_collinearity(form: Form, r: FloatArray, index: int) -> str:
    """Says which earlier terms the one at `index` is a combination of, and what to do about it."""
    names = form.term_names
    weights = np.linalg.solve(r[:index, :index], r[:index, index])
    involved = np.flatnonzero(np.abs(weights) > _MIN_NAMED_WEIGHT)
    other_names = [names[other] for other in involved if form.terms[other] != INTERCEPT]

    term = form.terms[index]
    is_square = len(term) == 2 and term[0] == term[1]
    if is_square:
        factor_name = form.factors[term[0]].name
        if set(other_names) <= {factor_name}:
            return f"{names[index]} needs three levels of {factor_name}; choose a simpler model"
    others = ", ".join(other_names) or "the intercept"
    advice = "leave one out" if len(term) == 1 else "choose a simpler model"
    return (
        f"{names[index]} is collinear with {others}, so their effects cannot be told apart; "
        f"{advice}, or add runs that vary them separately"
    )


def pruned(solution: Solution, settings: Mapping[str, FloatArray], values: FloatArray, alpha: float) -> Solution:
    """Drops the least significant term and refits, until all the terms that may be dropped are significant."""
    while True:
        weakest = _insignificant_term(solution, alpha)
        if weakest is None:
            return solution
        form = solution.model.form
        remaining_terms = form.terms[:weakest] + form.terms[weakest + 1 :]
        solution = solve(replace(form, terms=remaining_terms), settings, values, solution.model.response)


def _insignificant_term(solution: Solution, alpha: float) -> int | None:
    """Returns the index of the least significant term that may be dropped, unless even that one is significant.

    The intercept always stays, and so does a last term. A factor stays while a product or a square has it.
    """
    model = solution.model
    terms = model.form.terms
    protected = {INTERCEPT}
    for term in terms:
        if len(term) == 2:
            protected.update((factor,) for factor in term)
    droppable = [index for index, term in enumerate(terms) if term not in protected]
    if not droppable or len(terms) == 1:
        return None

    scatter = max(model.residual_sd, ROUNDING_SHARE * np.abs(solution.observed).max())  # an exact fit has none
    t_values = np.abs(model.coded) / (scatter * np.linalg.norm(solution.inverse_r, axis=1))
    weakest = min(droppable, key=lambda index: t_values[index])
    if two_sided_p(t_values[weakest], model.dof) < alpha:
        return None
    return weakest
