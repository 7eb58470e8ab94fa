"""One form of a model, solved by least squares."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ..tolerance import FloatArray
from .model import Form, Model

Groups = NDArray[np.intp]
"""For each run, the number of the group that it belongs to, counted from 0 with no gaps."""

# The share of a term that the earlier ones leave unexplained. NIST's Filip, which must be solved, goes down to 1e-7.
_COLLINEAR = 1e-10
_ROUNDING = 1e-14


@dataclass(frozen=True)
class Coefficient:
    """In the factors' own units. `t` and `p` are None when the fit is exact."""

    value: float
    std_error: float
    t: float | None
    p: float | None


@dataclass(frozen=True)
class Solution:
    """X = QR, with X the coded terms. `observed` and `residuals` are on the scale of the fit.

    Standard errors come from R⁻¹ and not from (XᵀX)⁻¹ = R⁻¹R⁻ᵀ, which would lose twice as many digits.
    """

    model: Model
    observed: FloatArray
    residuals: FloatArray
    leverage: FloatArray
    inverse_r: FloatArray
    inflation: FloatArray

    @property
    def total_squares(self) -> float:
        """About the mean, or about zero for a model with no intercept, as NIST and R have it."""
        return float(np.sum((self.observed - self.observed.mean() * (() in self.model.form.terms)) ** 2))

    @property
    def r2(self) -> float:
        return max(0.0, 1 - float(self.residuals @ self.residuals) / self.total_squares)

    def coefficients(self) -> dict[str, Coefficient]:
        model, to_natural = self.model, self.model.form.to_natural()
        values = (to_natural @ model.coded).tolist()
        errors = (model.residual_sd * np.linalg.norm(to_natural @ self.inverse_r, axis=1)).tolist()
        return {
            name: Coefficient(value, error, value / error, two_sided_p(value / error, model.dof))
            if error
            else Coefficient(value, 0.0, None, None)
            for name, value, error in zip(model.form.term_names, values, errors, strict=True)
        }

    def prediction_error(self, folds: Groups) -> float | None:
        """The RMS error, in the response's own units, of predicting each fold from the others.

        The m runs of a fold share their settings, so the error is r + h·Σr / (1 − m·h) and needs no second fit.
        None if some fold cannot be predicted at all.
        """
        left = 1 - np.bincount(folds)[folds] * self.leverage
        if left.min() < 1e-9:
            return None
        errors = self.residuals + self.leverage * np.bincount(folds, self.residuals)[folds] / left
        natural = self.model.form.natural
        with np.errstate(over="ignore"):
            error = math.sqrt(np.mean((natural(self.observed) - natural(self.observed - errors)) ** 2))
        return error if math.isfinite(error) else None


def two_sided_p(t: float, dof: float) -> float:
    return float(2 * special.stdtr(dof, -abs(t)))


def solve(form: Form, settings: Mapping[str, FloatArray], values: FloatArray, response: str) -> Solution:
    (count,), size = values.shape, len(form.terms)
    if count <= size:
        raise ValueError(f"the {form.kind} model has {size} terms and needs at least {size + 1} runs, not {count}")
    design, observed = form.design(settings), form.fitted(values)
    q, r = np.linalg.qr(design)
    if (dependent := np.flatnonzero(np.abs(np.diag(r)) < _COLLINEAR * math.sqrt(count))).size:
        raise ValueError(_collinearity(form, r, int(dependent[0])))
    coded = np.linalg.solve(r, q.T @ observed)
    coded += np.linalg.solve(r, q.T @ (observed - design @ coded))
    residuals, inverse_r = observed - design @ coded, np.linalg.inv(r)
    if np.abs(residuals).max() < _ROUNDING * np.abs(observed).max():
        residuals = np.zeros(count)
    gram, scatter = inverse_r @ inverse_r.T, math.sqrt(residuals @ residuals / (count - size))
    model = Model(response, form, tuple(coded.tolist()), tuple(map(tuple, gram.tolist())), scatter, count - size)
    return Solution(model, observed, residuals, np.sum(q**2, axis=1), inverse_r, np.diag(gram) * design.var(0) * count)


def _collinearity(form: Form, r: FloatArray, at: int) -> str:
    shares, names = np.linalg.solve(r[:at, :at], r[:at, at]), form.term_names
    others = [names[each] for each in np.flatnonzero(np.abs(shares) > 1e-6) if form.terms[each]]
    if len(term := form.terms[at]) == 2 and term[0] == term[1] and set(others) <= {form.factors[term[0]].name}:
        return f"{names[at]} needs three levels of {form.factors[term[0]].name}; choose a simpler model"
    return (
        f"{names[at]} is collinear with {', '.join(others) or 'the intercept'}, so their effects cannot be told apart; "
        f"{'leave one out' if len(term) == 1 else 'choose a simpler model'}, or add runs that vary them separately"
    )


def pruned(solution: Solution, settings: Mapping[str, FloatArray], values: FloatArray, alpha: float) -> Solution:
    """Drops the least significant term until all are significant. A factor stays while a product or square has it."""
    while True:
        model, terms = solution.model, solution.model.form.terms
        held = {(), *((place,) for term in terms if len(term) == 2 for place in term)}
        scatter = max(model.residual_sd, _ROUNDING * np.abs(solution.observed).max())
        t = np.abs(model.coded) / (scatter * np.linalg.norm(solution.inverse_r, axis=1))
        weakest = min((at for at, term in enumerate(terms) if term not in held), key=lambda at: t[at], default=None)
        if weakest is None or len(terms) == 1 or two_sided_p(t[weakest], model.dof) < alpha:
            return solution
        form = replace(model.form, terms=terms[:weakest] + terms[weakest + 1 :])
        solution = solve(form, settings, values, model.response)
