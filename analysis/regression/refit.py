"""A model of the factors that is refitted with every part, in constant time and memory, apart from the drift.

    value = Σ bⱼ·termⱼ(factors) + level of the run + drift(usage) + scatter

The drift is a line in segments, which may bend every 60 parts. Each part gives a row of [slope, level, terms, value],
and only the sums of the rows' cross-products are kept. When a segment or a run ends, its slope or level is eliminated
from them, which loses nothing about the coefficients.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from scipy.linalg import get_lapack_funcs

from ..arrays import FloatArray
from .model import Factor, Form, Kind, Model

_SLOPE = 0
"""The column of a row that holds the usage since the segment began. Its coefficient is the drift's slope."""

_LEVEL = 1
"""The column that holds 1. Its coefficient is the run's own level where the segment began."""

_FIRST_TERM = 2
"""The column of the first of the form's terms, which is the intercept. The value comes after the last of them."""

_PARTS_PER_SEGMENT = 60
"""The drift may bend this often. Shorter segments would follow it closer, and leave less to learn the factors from."""

_FORGETTING_FACTOR = 0.99
"""The weight that all earlier parts keep when a segment ends. Coefficients age, so it halves in about 4,000 parts."""

_RUN_LEVEL_PRECISION = 0.01
"""The prior precision of a run's level, relative to one part's: runs may differ by ten times the scatter."""

_RIDGE = 1e-9
"""Added to the diagonal, so that the equations can be solved before every factor has varied."""

_RELATIVE_RIDGE = 1e-4
"""The ridge grows by this share of the diagonal, so that it is not lost in rounding beside large sums."""

_UNKNOWN_VARIANCE = 1e-3 / _RIDGE
"""A coefficient whose relative variance is this near to 1 / ridge is held by the ridge, and not by data."""

_MIN_PAIRS = 10
"""The adequacy of the model is judged once there are this many pairs of successive parts at one setting."""

_INADEQUATE_Z_SCORE = 3
"""The model is inadequate if its residual variance exceeds that of the pairs by this many standard errors."""

# LAPACK is called directly, since the usual wrappers cost more than the work.
_cholesky, _invert_triangular = get_lapack_funcs(("potrf", "trtri"), dtype=float)


@dataclass(frozen=True)
class Refit:
    """The fit of a `LiveModel` to all the parts so far."""

    coded: FloatArray
    """The coefficients of the coded terms that `Form.design` gives."""

    root: FloatArray
    """A square root of their covariance, which is residual_sd²·root·rootᵀ."""

    residual_sd: float

    dof: float
    """The degrees of freedom of `residual_sd`. It is under 1 while there are too few parts."""

    r2: float
    """The share of the variation about the drift that the factors explain."""

    adequate: bool | None
    """False if the residuals are larger than successive parts at one setting differ. None while those are too few."""

    def natural(self, form: Form) -> dict[str, tuple[float, float] | None]:
        """Returns each term's coefficient and standard error in the factors' own units, or None if nothing is known."""
        to_natural = form.to_natural()
        values = (to_natural @ self.coded).tolist()
        relative_errors = np.linalg.norm(to_natural @ self.root, axis=1).tolist()
        is_coded_unknown = np.linalg.norm(self.root, axis=1) ** 2 > _UNKNOWN_VARIANCE
        rests_on_unknown = ((to_natural != 0) @ is_coded_unknown).tolist()

        coefficients: dict[str, tuple[float, float] | None] = {}
        for index, name in enumerate(form.term_names):
            if rests_on_unknown[index]:
                coefficients[name] = None
            else:
                coefficients[name] = values[index], relative_errors[index] * self.residual_sd
        return coefficients


@dataclass
class LiveModel:
    """The running sums from which the model of the factors is refitted. Its values are on the scale of the fit."""

    form: Form

    reference: float
    """A typical value. It is subtracted from every value, so that their squares stay exact."""

    products: list[float]
    """The square matrix of summed cross-products of the rows [slope, level, terms, value], row after row."""

    parts: int = 0
    """The number of parts that were ever added."""

    dof: float = 0
    """The weight of the parts, less the number of coefficients, levels and slopes that were fitted to them."""

    stretch_parts: int = 0
    """The number of parts in the present segment."""

    knot: float | None = None
    """The usage at which the present segment began, or None before the first part at a new level."""

    last: list[float] = field(default_factory=list)
    """The terms of the last part, and then its value. It is empty after a change of level."""

    pairs: float = 0
    """The weight of all pairs of successive parts that had the same setting."""

    pair_squares: float = 0
    """The weighted sum of half the squared difference within each such pair, which no wrong form can inflate."""

    @classmethod
    def from_nothing(cls, kind: Kind, settings: Mapping[str, float], value: float) -> Self:
        """Starts a model that knows nothing. The first part's settings and value only set its coding and reference."""
        factors = []
        for name, setting in settings.items():
            half_range = (abs(setting) or 1) / 2
            factors.append(Factor(name, setting - half_range, setting + half_range))
        form = Form.full(kind, factors)
        size = len(form.terms)
        return cls._from_prior(form, reference=value, gram=np.zeros((size, size)), coded=np.zeros(size), dof=-size)

    @classmethod
    def from_model(cls, model: Model) -> Self:
        """Starts from a saved fit, which counts as the runs that it was made from."""
        coded = np.array(model.coded)
        reference = float(coded[0])
        coded[0] = 0
        gram = np.linalg.inv(model.inverse_gram).astype(float)
        return cls._from_prior(model.form, reference=reference, gram=gram, coded=coded, dof=0)

    @classmethod
    def _from_prior(cls, form: Form, *, reference: float, gram: FloatArray, coded: FloatArray, dof: int) -> Self:
        """Starts from the cross-products of runs that have this XᵀX and lie exactly on the coefficients `coded`."""
        terms_to_row = np.column_stack([np.eye(len(coded)), coded])
        products = np.pad(terms_to_row.T @ gram @ terms_to_row, (_FIRST_TERM, 0))
        products[_LEVEL, _LEVEL] = _RUN_LEVEL_PRECISION
        return cls(form, reference, products.ravel().tolist(), dof=dof - 1)  # one for the first segment's slope

    def add(self, usage: float, terms: list[float], value: float) -> Refit:
        """Takes one more part, with its coded terms from `Form.design`, and returns the new fit."""
        if self.stretch_parts >= _PARTS_PER_SEGMENT:
            self._end_segment(usage)
        if self.knot is None:
            self.knot = usage

        if self.last[:-1] == terms:
            last_value = self.last[-1]
            self.pairs += 1
            self.pair_squares += (value - last_value) ** 2 / 2
        self.last = [*terms, value]
        self.parts += 1
        self.dof += 1
        self.stretch_parts += 1

        row = np.array([usage - self.knot, 1, *terms, value - self.reference])
        products = self._products_matrix() + row[:, np.newaxis] * row
        self.products = products.ravel().tolist()
        return self._solve(products)

    def fit(self) -> Refit:
        """Returns the fit to the parts so far."""
        return self._solve(self._products_matrix())

    def begin_again(self, new_run: bool) -> None:
        """Prepares for a change of the level: to that of a new run, or else by a step of any size."""
        products = _eliminated(self._products_matrix(), _SLOPE)
        products = _eliminated(products, _LEVEL)
        products[_LEVEL, _LEVEL] = _RUN_LEVEL_PRECISION if new_run else 0
        self.products = products.ravel().tolist()
        self.dof -= min(self.stretch_parts, 2)  # for a slope and a level, as far as there were parts to fit them
        self.knot = None
        self.stretch_parts = 0
        self.last = []

    def _end_segment(self, usage: float) -> None:
        """Lets the drift bend at this usage, and lowers the weight of all that came before."""
        to_new_knot = np.eye(self._row_size)
        to_new_knot[_LEVEL, _SLOPE] = (self.knot or 0) - usage  # from here on, the level is that at the new knot
        products = _eliminated(to_new_knot.T @ self._products_matrix() @ to_new_knot, _SLOPE)
        self.products = (_FORGETTING_FACTOR * products).ravel().tolist()
        self.dof = _FORGETTING_FACTOR * self.dof - 1  # one for the new segment's slope
        self.pairs = _FORGETTING_FACTOR * self.pairs
        self.pair_squares = _FORGETTING_FACTOR * self.pair_squares
        self.knot = usage
        self.stretch_parts = 0

    @property
    def _row_size(self) -> int:
        return _FIRST_TERM + len(self.form.terms) + 1

    def _products_matrix(self) -> FloatArray:
        return np.array(self.products).reshape(self._row_size, -1)

    def _solve(self, products: FloatArray) -> Refit:
        """Solves the normal equations by Cholesky's factorisation XᵀX = RᵀR.

        The entries of R⁻ᵀXᵀy are the projections of the values on the orthogonalised columns. So the square of each is
        the variation that its column explains beyond the columns before it.
        """
        gram = products[:-1, :-1].copy()
        diagonal_step = len(gram) + 1
        gram.flat[::diagonal_step] += _RIDGE * (1 + _RELATIVE_RIDGE * gram.diagonal())
        r, _ = _cholesky(gram)
        inverse_r, _ = _invert_triangular(r)
        projections = products[-1, :-1] @ inverse_r

        squares_by_column = (projections * projections).tolist()
        total_squares = products[-1, -1]
        residual_squares = max(total_squares - sum(squares_by_column), 0.0)
        factor_squares = sum(squares_by_column[_FIRST_TERM + 1 :])  # all the terms but the intercept
        squares_about_drift = factor_squares + residual_squares
        variance = residual_squares / max(self.dof, 1)

        root = inverse_r[_FIRST_TERM:]
        coded = root @ projections
        coded[0] += self.reference
        r2 = factor_squares / (squares_about_drift or 1)
        return Refit(coded, root, math.sqrt(variance), self.dof, r2, self._is_adequate(variance))

    def _is_adequate(self, residual_variance: float) -> bool | None:
        """Compares the residual variance with that between successive parts at one setting, if there are enough."""
        if self.pairs < _MIN_PAIRS or not residual_variance:
            return None
        pair_variance = self.pair_squares / self.pairs
        z_score = (1 - pair_variance / residual_variance) * math.sqrt(self.pairs)
        return bool(z_score < _INADEQUATE_Z_SCORE)


def _eliminated(products: FloatArray, column: int) -> FloatArray:
    """Returns the cross-products that are left when one column is regressed out of the others, with that one zeroed."""
    own_products = products[column]
    rest = products - np.outer(own_products, own_products) / (products[column, column] + _RIDGE)
    rest[column, :] = 0
    rest[:, column] = 0
    return rest
