"""A fitted model of a quality parameter against the cutting conditions, and what it says of a new part.

The linear and the power model are equations (6) and (7) of Fedorov, Nagorkin and Vainer (2021). A power model is fitted
in logarithms, so "the scale of the fit" means ln Y and ln X for it, and the values themselves for the other kinds.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import FloatArray
from ..tolerance import Tolerance

Kind = Literal["linear", "power", "interaction", "quadratic"]
"""The kinds of model, from the simplest. `interaction` adds products of pairs, and `quadratic` squares as well."""

Term = tuple[int, ...]
"""The indices of the factors that are multiplied: (0,) is a factor alone, (0, 1) an interaction and (0, 0) a square."""

INTERCEPT: Term = ()
"""The constant term, which is the product of no factors."""


@dataclass(frozen=True)
class Factor:
    """A cutting condition, such as the feed, and the range in which it was or will be tested."""

    name: str
    lowest: float
    highest: float


@dataclass(frozen=True)
class Form:
    """The shape of a model, Y = Σ bⱼ·termⱼ(X), without its coefficients.

    A power model, Y = b₀·∏ Xᵢ^bᵢ, is the linear one in the logarithms of Y and of each X.

    The arithmetic is done with each factor coded to ±1 over its range, so that nothing depends on its units. Without
    the intercept the factors are only scaled, so that the model still passes through the origin.
    """

    kind: Kind
    factors: tuple[Factor, ...]

    terms: tuple[Term, ...]
    """The terms of the sum. With a product or a square, it holds each of its factors alone too."""

    @classmethod
    def full(cls, kind: Kind, factors: Sequence[Factor]) -> Self:
        """Returns the form with every term that this kind of model can have."""
        indices = range(len(factors))
        terms: list[Term] = [INTERCEPT]
        terms.extend((index,) for index in indices)
        if kind in ("interaction", "quadratic"):
            terms.extend(itertools.combinations(indices, 2))
        if kind == "quadratic":
            terms.extend((index, index) for index in indices)
        return cls(kind, tuple(factors), tuple(terms))

    @property
    def has_intercept(self) -> bool:
        return INTERCEPT in self.terms

    @property
    def term_names(self) -> list[str]:
        """The name of each term, as `intercept`, `feed`, `feed*vc` and `feed^2`."""
        return [self._term_name(term) for term in self.terms]

    def fitted(self, values: ArrayLike) -> FloatArray:
        """Puts values on the scale of the fit. Under a logarithm, zero and less give −inf."""
        if self.kind != "power":
            return np.asarray(values, float)
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(values, 0.0))

    def natural(self, values: ArrayLike) -> FloatArray:
        """Takes values from the scale of the fit back to their own units."""
        if self.kind == "power":
            return np.exp(values)
        return np.asarray(values, float)

    def fitted_ranges(self) -> tuple[FloatArray, FloatArray]:
        """Returns each factor's lowest level and each one's highest, on the scale of the fit."""
        ranges = self.fitted([(factor.lowest, factor.highest) for factor in self.factors])
        lowest, highest = ranges.reshape(-1, 2).T
        return lowest, highest

    def coding(self) -> tuple[FloatArray, FloatArray]:
        """Returns each factor's centre and each one's half-range, on the scale of the fit.

        A factor is coded as (value − centre) / half-range.
        """
        lowest, highest = self.fitted_ranges()
        if not self.has_intercept:
            return np.zeros_like(lowest), np.maximum(-lowest, highest)
        return (lowest + highest) / 2, (highest - lowest) / 2

    def design(self, settings: Mapping[str, ArrayLike]) -> FloatArray:
        """Returns the values of the coded terms, along a last axis, for settings that are numbers or arrays."""
        centres, half_ranges = self.coding()
        coded_factors = [
            (self.fitted(settings[factor.name]) - centre) / half_range
            for factor, centre, half_range in zip(self.factors, centres, half_ranges, strict=True)
        ]
        ones = np.ones(np.broadcast_shapes(*(coded.shape for coded in coded_factors)))
        columns = [math.prod((coded_factors[index] for index in term), start=ones) for term in self.terms]
        return np.stack(columns, axis=-1)

    def to_natural(self, origin: ArrayLike = 0.0) -> FloatArray:
        """Returns the matrix that turns coded coefficients into those of the factors in their own units.

        The factors are counted from `origin`, which is on the scale of the fit.
        """
        centres, half_ranges = self.coding()
        centres = centres - np.asarray(origin)
        matrix = np.zeros((len(self.terms), len(self.terms)))
        for column, term in enumerate(self.terms):
            # A coded term is a product of brackets (X − centre) / half-range. Multiplying it out takes, from each
            # bracket, either the X or the centre, and the X that were taken make one of the natural terms.
            for takes_factor in itertools.product([True, False], repeat=len(term)):
                natural_term = tuple(itertools.compress(term, takes_factor))
                if natural_term not in self.terms:
                    continue
                multipliers = [
                    (1 if is_taken else -centres[index]) / half_ranges[index]
                    for index, is_taken in zip(term, takes_factor, strict=True)
                ]
                matrix[self.terms.index(natural_term), column] += math.prod(multipliers)
        return matrix

    def _term_name(self, term: Term) -> str:
        names = [self.factors[index].name for index in term]
        if len(names) == 2 and names[0] == names[1]:
            return f"{names[0]}^2"
        return "*".join(names) or "intercept"


@dataclass(frozen=True)
class Model:
    """A fitted model of one quality parameter, with all that is needed to predict a new part. `fit_model` makes one.

    With x the coded terms, a new part's value on the scale of the fit follows Student's t with `dof` degrees of
    freedom. It is centred on x·coded, and has the squared scale residual_sd²·(1 + xᵀ·inverse_gram·x). That assumes an
    even, normal scatter on the scale of the fit.
    """

    response: str
    """The name of the quality parameter."""

    form: Form

    coded: tuple[float, ...]
    """The coefficient of each coded term."""

    inverse_gram: tuple[tuple[float, ...], ...]
    """(XᵀX)⁻¹, where X has the coded terms of each run of the experiment."""

    residual_sd: float
    """The standard deviation of the runs about the model, on the scale of the fit."""

    dof: float
    """The degrees of freedom of `residual_sd`."""

    def predict(self, settings: Mapping[str, ArrayLike]) -> tuple[FloatArray, FloatArray]:
        """Returns the centre and scale of a new part's t distribution at these settings, on the scale of the fit."""
        design = self.form.design(settings)
        centre = design @ np.array(self.coded)
        leverage = np.sum((design @ np.array(self.inverse_gram)) * design, axis=-1)
        return centre, self.residual_sd * np.sqrt(1 + np.maximum(leverage, 0))

    def in_tolerance(self, tolerance: Tolerance, settings: Mapping[str, ArrayLike]) -> FloatArray:
        """Returns the probability that a new part made at these settings is in tolerance."""
        lower, upper = self.form.fitted([tolerance.lower, tolerance.upper]).tolist()
        centre, spread = self.predict(settings)
        if not lower < upper:  # a power model gives only positive values, and this tolerance holds none
            return np.zeros_like(centre)
        return Tolerance(lower, upper).probability(centre, spread, self.dof)
