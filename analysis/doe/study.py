"""The parameters of a part, the models that predict them, and how they depend on each other.

Numbers in brackets are equations of Fedorov, Nagorkin and Vainer (2021).
"""

import graphlib
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import FloatArray
from ..regression.model import Factor, Model
from ..tolerance import Tolerance

_MIN_SHARED_RUNS = 6
"""A correlation is estimated only from this many runs or more. From fewer it would be mostly noise."""


@dataclass(frozen=True)
class Requirement:
    """A quality parameter, the model that predicts it, and what is asked of it."""

    name: str
    model: Model

    tolerance: Tolerance | None = None
    """None for a parameter that only feeds a later operation."""

    p_min: float = 0.95
    """The least acceptable probability that a part is in tolerance."""

    nominal: float | None = None
    """The value around which `delta_curves` lays its tolerances."""

    residuals: Mapping[str, float] = field(default_factory=dict)
    """The model's residual for each run's label, as `Fit.residuals`. `residual_correlations` uses them."""

    cautions: tuple[str, ...] = ()
    """Doubts about the model, which every judgement repeats among its warnings."""

    @property
    def factors(self) -> tuple[Factor, ...]:
        """The factors of its model."""
        return self.model.form.factors


@dataclass(frozen=True)
class Correlation:
    """The correlation of two parameters' scatter about their models."""

    between: tuple[str, str]
    """The names of the parameters."""

    value: float

    runs: int | None = None
    """The number of runs that it was estimated from, or None if it was given."""


@dataclass(frozen=True)
class Study:
    """All the quality parameters of a part, to be judged together.

    A factor that has the name of a parameter takes that parameter's value, which makes a chain of operations.
    """

    requirements: Sequence[Requirement]

    correlations: Sequence[Correlation] = ()
    """A pair of parameters that is not listed is taken as uncorrelated about its models."""

    joint_p_min: float | None = None
    """The least acceptable probability that all the parameters are in tolerance at once, if there is one."""

    independent_coefficients: bool = False
    """Asks for the calculation as Fedorov, Nagorkin and Vainer print it. It is for comparison only."""

    def in_order(self) -> list[Requirement]:
        """Returns the requirements, each after those that it depends on. Raises ValueError for a circular chain."""
        by_name = {requirement.name: requirement for requirement in self.requirements}
        sorter = graphlib.TopologicalSorter()
        for name, requirement in by_name.items():
            earlier = [factor.name for factor in requirement.factors if factor.name in by_name]
            sorter.add(name, *earlier)
        try:
            return [by_name[name] for name in sorter.static_order()]
        except graphlib.CycleError as error:
            _, circle = error.args
            raise ValueError(f"the chain runs in a circle: {' → '.join(circle)}") from None

    def tested_ranges(self) -> dict[str, tuple[float, float]]:
        """Returns, for each factor that needs a setting, the range in which every model that has it was tested."""
        parameter_names = {requirement.name for requirement in self.requirements}
        ranges = {}
        for requirement in self.requirements:
            for factor in requirement.factors:
                if factor.name not in parameter_names:
                    lowest, highest = ranges.get(factor.name, (-math.inf, math.inf))
                    ranges[factor.name] = max(lowest, factor.lowest), min(highest, factor.highest)
        return ranges

    def correlation_matrix(self) -> FloatArray:
        """Returns the correlations as a matrix, in the order of `requirements`."""
        names = [requirement.name for requirement in self.requirements]
        matrix = np.eye(len(names))
        for correlation in self.correlations:
            first, second = (names.index(name) for name in correlation.between)
            matrix[first, second] = correlation.value
            matrix[second, first] = correlation.value
        return matrix

    def predict(self, model: Model, settings: Mapping[str, ArrayLike]) -> tuple[FloatArray, FloatArray, float]:
        """Returns the centre, scale and degrees of freedom of a new part's t distribution, on the scale of the fit.

        With independent coefficients the distribution is normal, so its degrees of freedom are infinite.
        """
        centre, spread = model.predict(settings)
        if self.independent_coefficients:
            return centre, _spread_of_independent_coefficients(model, settings), math.inf
        return centre, spread, model.dof


def _spread_of_independent_coefficients(model: Model, settings: Mapping[str, ArrayLike]) -> FloatArray:
    """Returns √Σ (termⱼ · std_errorⱼ)², which is (21) on the scale of the fit. It has no residual scatter."""
    form = model.form
    to_natural = form.to_natural()
    coefficient_variances = model.residual_sd**2 * np.diag(to_natural @ np.array(model.inverse_gram) @ to_natural.T)
    factor_values = [form.fitted(settings[factor.name]) for factor in form.factors]
    contributions = []
    for term, coefficient_variance in zip(form.terms, coefficient_variances, strict=True):
        term_value = math.prod(factor_values[index] for index in term)
        contributions.append(np.multiply(term_value**2, coefficient_variance))
    return np.sqrt(sum(contributions))


def relative_tolerance(nominal: float, delta: float) -> Tolerance:
    """Returns the tolerance nominal ± δ·|nominal|, as in equation (10) of Fedorov, Nagorkin and Vainer (2021)."""
    half_width = delta * abs(nominal)
    return Tolerance(nominal - half_width, nominal + half_width)


def with_factors_renamed(model: Model, names: Mapping[str, str]) -> Model:
    """Returns the same model with new names for its factors. `names` maps an old name to the new one."""
    factors = tuple(replace(factor, name=names.get(factor.name, factor.name)) for factor in model.form.factors)
    return replace(model, form=replace(model.form, factors=factors))


def residual_correlations(requirements: Sequence[Requirement]) -> list[Correlation]:
    """Estimates the correlation of each pair of parameters that were measured in one experiment, from their residuals.

    A pair must share six runs or more. Any two experiments may number their runs from 1, so the models must also share
    a factor with its tested range.
    """
    correlations = []
    for first, second in itertools.combinations(requirements, 2):
        shared_runs = [run for run in first.residuals if run in second.residuals]
        shared_factors = set(first.factors) & set(second.factors)
        if len(shared_runs) < _MIN_SHARED_RUNS or not shared_factors:
            continue
        first_residuals = [first.residuals[run] for run in shared_runs]
        second_residuals = [second.residuals[run] for run in shared_runs]
        residuals = np.array([first_residuals, second_residuals])
        if residuals.std(axis=1).all():
            value = float(np.corrcoef(residuals)[0, 1])
            correlations.append(Correlation((first.name, second.name), value, len(shared_runs)))
    return correlations
