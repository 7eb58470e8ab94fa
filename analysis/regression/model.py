"""A fitted model of a quality parameter against the cutting conditions, and what it says of a new part."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from ..tolerance import FloatArray, Tolerance

Kind = Literal["linear", "power", "interaction", "quadratic"]
Term = tuple[int, ...]
"""The places of the factors that are multiplied: () is the intercept, (0, 1) an interaction and (0, 0) a square."""


@dataclass(frozen=True)
class Factor:
    """A cutting condition, and the range in which it was tested."""

    name: str
    lowest: float
    highest: float


@dataclass(frozen=True)
class Form:
    """Y = Σ bⱼ·termⱼ(X). A power model, Y = b₀·∏ Xᵢ^bᵢ, is the linear one in the logarithms of Y and of each X.

    The arithmetic is done with each factor coded to ±1 over its range, so that nothing depends on its units. With a
    product or a square, `terms` holds each of its factors alone too. Without the intercept the factors are only
    scaled, so that the model still passes through the origin.
    """

    kind: Kind
    factors: tuple[Factor, ...]
    terms: tuple[Term, ...]

    @classmethod
    def full(cls, kind: Kind, factors: Sequence[Factor]) -> Self:
        places = range(len(factors))
        terms: list[Term] = [(), *((place,) for place in places)]
        terms += itertools.combinations(places, 2) if kind in ("interaction", "quadratic") else []
        terms += [(place, place) for place in places] if kind == "quadratic" else []
        return cls(kind, tuple(factors), tuple(terms))

    @property
    def term_names(self) -> list[str]:
        """As `intercept`, `feed`, `feed*vc` and `feed^2`."""
        names = [[self.factors[place].name for place in term] for term in self.terms]
        return [f"{each[0]}^2" if each[1:] == each[:1] != [] else "*".join(each) or "intercept" for each in names]

    def fitted(self, values: ArrayLike) -> FloatArray:
        """On the scale of the fit. Under a logarithm, zero and less give −inf."""
        if self.kind != "power":
            return np.asarray(values, float)
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(values, 0.0))

    def natural(self, values: ArrayLike) -> FloatArray:
        return np.exp(values) if self.kind == "power" else np.asarray(values, float)

    def coding(self) -> tuple[FloatArray, FloatArray]:
        """Each factor's centre and half-range, on the scale of the fit."""
        lowest, highest = self.fitted([(each.lowest, each.highest) for each in self.factors]).reshape(-1, 2).T
        if () not in self.terms:
            return np.zeros_like(lowest), np.maximum(-lowest, highest)
        return (lowest + highest) / 2, (highest - lowest) / 2

    def design(self, settings: Mapping[str, ArrayLike]) -> FloatArray:
        """The coded terms, along a last axis, for settings that are numbers or arrays."""
        places = zip(self.factors, *self.coding(), strict=True)
        coded = [(self.fitted(settings[factor.name]) - centre) / half for factor, centre, half in places]
        ones = np.ones(np.broadcast_shapes(*(each.shape for each in coded)))
        return np.stack([math.prod((coded[place] for place in term), start=ones) for term in self.terms], axis=-1)

    def to_natural(self, origin: ArrayLike = 0.0) -> FloatArray:
        """The matrix that turns coded coefficients into those of the factors in their own units.

        The factors are counted from `origin`, which is on the scale of the fit.
        """
        (centres, halves), matrix = self.coding(), np.zeros((len(self.terms),) * 2)
        centres = centres - np.asarray(origin)
        for column, term in enumerate(self.terms):
            for kept in itertools.product([True, False], repeat=len(term)):
                shares = [(1 if keep else -centres[at]) / halves[at] for at, keep in zip(term, kept, strict=True)]
                if (part := tuple(itertools.compress(term, kept))) in self.terms:
                    matrix[self.terms.index(part), column] += math.prod(shares)
        return matrix


@dataclass(frozen=True)
class Model:
    """With x the coded terms, a new part's value on the scale of the fit follows Student's t with `dof` degrees of
    freedom, centred on x·coded, with the squared scale residual_sd²·(1 + xᵀ·inverse_gram·x).
    """

    response: str
    form: Form
    coded: tuple[float, ...]
    inverse_gram: tuple[tuple[float, ...], ...]
    residual_sd: float
    dof: float

    def predict(self, settings: Mapping[str, ArrayLike]) -> tuple[FloatArray, FloatArray]:
        """The centre and the scale of that distribution."""
        design = self.form.design(settings)
        leverage = np.sum(design @ np.array(self.inverse_gram) * design, axis=-1)
        return design @ np.array(self.coded), self.residual_sd * np.sqrt(1 + np.maximum(leverage, 0))

    def in_tolerance(self, tolerance: Tolerance, settings: Mapping[str, ArrayLike]) -> FloatArray:
        lower, upper = self.form.fitted([tolerance.lower, tolerance.upper]).tolist()
        centre, spread = self.predict(settings)
        return Tolerance(lower, upper).probability(centre, spread, self.dof) if lower < upper else np.zeros_like(centre)
