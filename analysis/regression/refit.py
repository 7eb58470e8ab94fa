"""A model of the factors that is refitted with every part, in constant time and memory, apart from the drift.

    value = Σ bⱼ·termⱼ(factors) + level of the run + drift(usage) + scatter

The drift is a line that may bend every 60 parts. Only the cross-products of [slope, level, terms, value] are kept, and
when a stretch or a run ends, its slope or level is solved out of them, which loses nothing about the coefficients.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from scipy.linalg import get_lapack_funcs

from ..tolerance import FloatArray
from .model import Factor, Form, Kind, Model

_PARTS_A_STRETCH = 60
_KEPT_A_STRETCH = 0.99  # coefficients age, so a part's weight halves in about 4,000 more
_RUN_LEVEL_PRECISION = 0.01  # runs may differ by ten times the scatter
_RIDGE = 1e-9
_SLOPE, _LEVEL, _TERMS = 0, 1, 2
_CHOLESKY, _INVERT = get_lapack_funcs(("potrf", "trtri"), dtype=float)  # the usual wrappers cost more than the work


@dataclass(frozen=True)
class Refit:
    """`coded` go with `Form.design`, and their covariance is residual_sd²·root·rootᵀ.

    `r2` is the share of the variation about the drift that the factors explain. The model is not `adequate` if its
    residuals are larger than successive parts at one setting differ, which is None while there are too few of those.
    """

    coded: FloatArray
    root: FloatArray
    residual_sd: float
    dof: float
    r2: float
    adequate: bool | None

    def natural(self, form: Form) -> dict[str, tuple[float, float] | None]:
        """Each term's coefficient and standard error in the factors' own units, or None if nothing is known."""
        matrix = form.to_natural()
        values, spreads = matrix @ self.coded, np.linalg.norm(matrix @ self.root, axis=1)
        unknown = np.linalg.norm(self.root, axis=1) ** 2 > 1e-3 / _RIDGE
        rows = zip(form.term_names, values.tolist(), spreads.tolist(), ((matrix != 0) @ unknown).tolist(), strict=True)
        return {name: None if lacking else (value, spread * self.residual_sd) for name, value, spread, lacking in rows}


@dataclass
class LiveModel:
    """Values are on the scale of the fit, and are kept less `reference` so that their squares stay exact."""

    form: Form
    reference: float
    products: list[float]
    parts: int = 0
    dof: float = 0
    stretch_parts: int = 0
    knot: float | None = None
    last: list[float] = field(default_factory=list)
    pairs: float = 0
    pair_squares: float = 0

    @classmethod
    def from_nothing(cls, kind: Kind, settings: Mapping[str, float], value: float) -> Self:
        factors = [Factor(name, at - (abs(at) or 1) / 2, at + (abs(at) or 1) / 2) for name, at in settings.items()]
        form = Form.full(kind, factors)
        return cls._begin(form, value, np.zeros((len(form.terms),) * 2), np.zeros(len(form.terms)), -len(form.terms))

    @classmethod
    def from_model(cls, model: Model) -> Self:
        """The saved fit counts as the runs that it was made from."""
        coded = np.array(model.coded)
        reference, coded[0] = float(coded[0]), 0
        return cls._begin(model.form, reference, np.linalg.inv(model.inverse_gram).astype(float), coded, 0)

    @classmethod
    def _begin(cls, form: Form, reference: float, gram: FloatArray, coded: FloatArray, dof: int) -> Self:
        both = np.column_stack([np.eye(len(coded)), coded])
        products = np.pad(both.T @ gram @ both, (_TERMS, 0))
        products[_LEVEL, _LEVEL] = _RUN_LEVEL_PRECISION
        return cls(form, reference, products.ravel().tolist(), dof=dof - 1)

    def add(self, usage: float, terms: list[float], value: float) -> Refit:
        if self.stretch_parts >= _PARTS_A_STRETCH:
            self._end_stretch(usage)
        self.knot = usage if self.knot is None else self.knot
        row = [usage - self.knot, 1, *terms, value - self.reference]
        if self.last[:-1] == terms:
            self.pairs, self.pair_squares = self.pairs + 1, self.pair_squares + (value - self.last[-1]) ** 2 / 2
        self.last = [*terms, value]
        self.parts, self.dof, self.stretch_parts = self.parts + 1, self.dof + 1, self.stretch_parts + 1
        column = np.array(row)
        products = self._matrix() + column[:, None] * column
        self.products = products.ravel().tolist()
        return self._solve(products)

    def fit(self) -> Refit:
        return self._solve(self._matrix())

    def begin_again(self, new_run: bool) -> None:
        """The level is about to change: to that of a new run, or else by a step of any size."""
        products = _solved_out(_solved_out(self._matrix(), _SLOPE), _LEVEL)
        products[_LEVEL, _LEVEL] = _RUN_LEVEL_PRECISION * new_run
        self.dof -= min(self.stretch_parts, 2)
        self.products, self.knot, self.stretch_parts, self.last = products.ravel().tolist(), None, 0, []

    def _end_stretch(self, usage: float) -> None:
        products, change = self._matrix(), np.eye(len(self.form.terms) + 3)
        change[_LEVEL, _SLOPE] = (self.knot or 0) - usage  # from here on, the level is that at the new knot
        self.products = (_KEPT_A_STRETCH * _solved_out(change.T @ products @ change, _SLOPE)).ravel().tolist()
        self.dof, self.knot, self.stretch_parts = _KEPT_A_STRETCH * self.dof - 1, usage, 0
        self.pairs, self.pair_squares = _KEPT_A_STRETCH * self.pairs, _KEPT_A_STRETCH * self.pair_squares

    def _matrix(self) -> FloatArray:
        return np.array(self.products).reshape(len(self.form.terms) + 3, -1)

    def _solve(self, products: FloatArray) -> Refit:
        known = products[:-1, :-1].copy()
        known.flat[:: len(known) + 1] += _RIDGE * (1 + 1e-4 * known.diagonal())
        root = _INVERT(_CHOLESKY(known)[0])[0]
        pulls = products[-1, :-1] @ root
        squares = (pulls * pulls).tolist()
        residual, explained = max(products[-1, -1] - sum(squares), 0.0), sum(squares[_TERMS + 1 :])
        coded = root[_TERMS:] @ pulls
        coded[0] += self.reference
        variance = residual / max(self.dof, 1)
        adequate = None
        if self.pairs >= 10 and variance:
            adequate = bool((1 - self.pair_squares / self.pairs / variance) * math.sqrt(self.pairs) < 3)
        return Refit(
            coded, root[_TERMS:], math.sqrt(variance), self.dof, explained / (explained + residual or 1), adequate
        )


def _solved_out(products: FloatArray, at: int) -> FloatArray:
    rest = products - np.outer(products[at], products[at]) / (products[at, at] + _RIDGE)
    rest[at] = rest[:, at] = 0
    return rest
