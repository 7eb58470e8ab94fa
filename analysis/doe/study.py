"""The parameters of a part, the models that predict them, and how they depend on each other."""

import graphlib
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from ..regression.model import Factor, Model
from ..tolerance import FloatArray, Tolerance

_FEWEST_SHARED_RUNS = 6


@dataclass(frozen=True)
class Requirement:
    """A parameter, and what is asked of it. One with no tolerance only feeds a later operation."""

    name: str
    model: Model
    tolerance: Tolerance | None = None
    p_min: float = 0.95
    nominal: float | None = None
    residuals: Mapping[str, float] = field(default_factory=dict)
    cautions: tuple[str, ...] = ()

    @property
    def factors(self) -> tuple[Factor, ...]:
        return self.model.form.factors


@dataclass(frozen=True)
class Correlation:
    """Of two parameters' scatter about their models. `runs` is how many it was estimated from, or None if given."""

    between: tuple[str, str]
    value: float
    runs: int | None = None


@dataclass(frozen=True)
class Study:
    """A factor that has the name of a parameter takes that parameter's value, which makes a chain of operations.

    `independent_coefficients` asks for the calculation as Fedorov, Nagorkin and Vainer print it.
    """

    requirements: Sequence[Requirement]
    correlations: Sequence[Correlation] = ()
    joint_p_min: float | None = None
    independent_coefficients: bool = False

    def in_order(self) -> list[Requirement]:
        """Each parameter after those that it depends on."""
        named = {each.name: each for each in self.requirements}
        earlier = {name: [one.name for one in each.factors if one.name in named] for name, each in named.items()}
        try:
            return [named[name] for name in graphlib.TopologicalSorter(earlier).static_order()]
        except graphlib.CycleError as error:
            raise ValueError(f"the chain runs in a circle: {' → '.join(error.args[1])}") from None

    def tested_ranges(self) -> dict[str, tuple[float, float]]:
        """For each factor that needs a setting, the range in which every model that has it was tested."""
        made, ranges = {each.name for each in self.requirements}, {}
        for factor in (one for each in self.requirements for one in each.factors if one.name not in made):
            lowest, highest = ranges.get(factor.name, (-math.inf, math.inf))
            ranges[factor.name] = max(lowest, factor.lowest), min(highest, factor.highest)
        return ranges

    def correlation_matrix(self) -> FloatArray:
        names, matrix = [each.name for each in self.requirements], np.eye(len(self.requirements))
        for each in self.correlations:
            first, second = map(names.index, each.between)
            matrix[first, second] = matrix[second, first] = each.value
        return matrix

    def predict(self, model: Model, settings: Mapping[str, ArrayLike]) -> tuple[FloatArray, FloatArray, float]:
        """The centre, scale and degrees of freedom of a new part's value, on the scale of the fit.

        With independent coefficients it is normal, with the variance Σ (termⱼ · std_errorⱼ)² and no residual scatter.
        """
        centre, spread = model.predict(settings)
        if not self.independent_coefficients:
            return centre, spread, model.dof
        form, matrix = model.form, model.form.to_natural()
        variances = model.residual_sd**2 * np.diag(matrix @ np.array(model.inverse_gram) @ matrix.T)
        values = [form.fitted(settings[each.name]) for each in form.factors]
        squares = [math.prod(values[at] for at in term) ** 2 for term in form.terms]
        return centre, np.sqrt(sum(map(np.multiply, squares, variances))), math.inf


def relative_tolerance(nominal: float, delta: float) -> Tolerance:
    """nominal ± δ·nominal."""
    return Tolerance(nominal - delta * abs(nominal), nominal + delta * abs(nominal))


def with_factors_renamed(model: Model, names: Mapping[str, str]) -> Model:
    factors = tuple(replace(each, name=names.get(each.name, each.name)) for each in model.form.factors)
    return replace(model, form=replace(model.form, factors=factors))


def residual_correlations(requirements: Sequence[Requirement]) -> list[Correlation]:
    """For the pairs that were measured in one experiment.

    Any two experiments may number their runs from 1, so the models must also share a factor with its tested range.
    """
    found = []
    for first, second in itertools.combinations(requirements, 2):
        runs = [run for run in first.residuals if run in second.residuals]
        if len(runs) >= _FEWEST_SHARED_RUNS and set(first.factors) & set(second.factors):
            residuals = np.array([[each.residuals[run] for run in runs] for each in (first, second)])
            if residuals.std(axis=1).all():
                found.append(Correlation((first.name, second.name), float(np.corrcoef(residuals)[0, 1]), len(runs)))
    return found
