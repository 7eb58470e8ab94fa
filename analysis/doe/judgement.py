"""The probability that a part machined at given settings is in tolerance.

The method is that of Fedorov, Nagorkin and Vainer (2021). docs/experiments.md lists the departures from it.
"""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..arrays import BoolArray, FloatArray
from ..joint import joint_probability, limit_z_scores
from .monte_carlo import simulate_parts
from .scatter import Setting, draw, fixed_settings
from .study import Correlation, Requirement, Study

_QUANTILE_LEVELS = np.array([0.05, 0.5, 0.95])
"""The levels of the three points of an `Outlook`."""

_RANGE_CHECK_DRAWS = 10_000
"""This many draws tell how often a random factor is outside its tested range, to well within the 1 % that is shown."""

_MAX_SHARE_OUTSIDE_RANGE = 0.05
"""A random factor gets a warning if it is outside its tested range on more than this share of the parts."""

_UNSETTLED_STD_ERRORS = 2
"""A simulated probability that is within this many standard errors of `p_min` could be on either side of it."""


@dataclass(frozen=True)
class Chance:
    """The probability of a good part, beside the least that is acceptable."""

    probability: float

    std_error: float | None
    """The standard error of a simulated probability. An exact one has none."""

    p_min: float | None
    """The least acceptable probability, or None if nothing is asked."""

    @property
    def meets(self) -> bool:
        """Whether the probability is acceptable."""
        return self.probability >= (self.p_min or 0)


@dataclass(frozen=True)
class Outlook:
    """What is expected of one parameter on a new part. Nine parts in ten lie between `p05` and `p95`."""

    p05: float
    median: float
    p95: float

    chance: Chance | None
    """The probability that it is in tolerance, or None if it has no tolerance."""


@dataclass(frozen=True)
class Judgement:
    """What is expected of a part that is machined at one choice of settings."""

    parameters: dict[str, Outlook]

    joint: Chance
    """The probability that all the parameters are in tolerance at once."""

    correlations: tuple[Correlation, ...]
    """The correlations that were allowed for."""

    draws: int | None
    """The number of simulated parts, or None when the answer is exact."""

    warnings: list[str]
    """Reasons for care, as sentences for a user."""

    @property
    def chances(self) -> list[Chance]:
        """The probability of each parameter that has a tolerance, and then the joint one."""
        own = [outlook.chance for outlook in self.parameters.values() if outlook.chance]
        return [*own, self.joint]

    @property
    def meets(self) -> bool:
        """Whether every probability is acceptable."""
        return all(chance.meets for chance in self.chances)


def judge_settings(study: Study, settings: Mapping[str, Setting], draws: int = 1_000_000, seed: int = 0) -> Judgement:
    """Returns the probability that a part machined at these settings is in tolerance, for each parameter and for all.

    Each parameter follows its own Student's t on the scale of its fit, as `Model` describes, and the parameters are
    joined by a normal copula. The answer is exact if every factor is fixed. If one is random, or is the output of an
    earlier operation, `draws` parts are simulated from `seed`.

    `settings` has a number or a distribution for every factor that is not itself a parameter. Raises ValueError if one
    is missing or unknown, or if a power model would take the logarithm of one that is not over 0.
    """
    _check_settings(study, settings)
    fixed = fixed_settings(settings)
    factor_names = {factor.name for requirement in study.requirements for factor in requirement.factors}
    if factor_names <= fixed.keys():
        return _judge_exactly(study, fixed)
    return _judge_by_simulation(study, settings, draws, seed)


def _check_settings(study: Study, settings: Mapping[str, Setting]) -> None:
    needed = study.tested_ranges()
    for name in settings:
        if name not in needed:
            raise ValueError(f'"{name}" is not a factor that can be set; those are: {", ".join(needed) or "none"}')
    missing = [name for name in needed if name not in settings]
    if missing:
        raise ValueError(f"there is no setting for {', '.join(missing)}")

    fixed = fixed_settings(settings)
    for requirement in study.requirements:
        if requirement.model.form.kind != "power":
            continue
        for factor in requirement.factors:
            if factor.name in fixed and fixed[factor.name] <= 0:
                raise ValueError(
                    f"{factor.name} must be over 0, since the model of {requirement.name} takes its logarithm"
                )


def _judge_exactly(study: Study, settings: Mapping[str, float]) -> Judgement:
    """Judges fixed settings by each parameter's t distribution, and joins the parameters through their z-scores."""
    parameters = {}
    lower_z_scores = np.full(len(study.requirements), -np.inf)
    upper_z_scores = np.full(len(study.requirements), np.inf)
    for index, requirement in enumerate(study.requirements):
        form = requirement.model.form
        centre, spread, dof = study.predict(requirement.model, settings)
        chance = None
        if requirement.tolerance:
            limits = form.fitted([requirement.tolerance.lower, requirement.tolerance.upper])
            lower_z_scores[index], upper_z_scores[index] = limit_z_scores(limits, centre, spread, dof)
            probability = float(special.ndtr(upper_z_scores[index]) - special.ndtr(lower_z_scores[index]))
            chance = Chance(probability, None, requirement.p_min)
        with np.errstate(over="ignore"):
            p05, median, p95 = form.natural(centre + spread * _t_quantiles(dof)).tolist()
        parameters[requirement.name] = Outlook(p05, median, p95, chance)

    joint = joint_probability(lower_z_scores, upper_z_scores, study.correlation_matrix())
    return Judgement(
        parameters=parameters,
        joint=Chance(joint, None, study.joint_p_min),
        correlations=tuple(study.correlations),
        draws=None,
        warnings=_study_warnings(study, settings),
    )


def _t_quantiles(dof: float) -> FloatArray:
    if dof < math.inf:
        return special.stdtrit(dof, _QUANTILE_LEVELS)
    return special.ndtri(_QUANTILE_LEVELS)


def _judge_by_simulation(study: Study, settings: Mapping[str, Setting], draws: int, seed: int) -> Judgement:
    """Judges the settings by counting the good ones among simulated parts."""
    parts = simulate_parts(study, settings, draws, seed)
    parameters = {}
    all_good = np.ones(draws, bool)
    for requirement in study.requirements:
        values = parts[requirement.name]
        chance = None
        if requirement.tolerance:
            is_good = (requirement.tolerance.lower <= values) & (values <= requirement.tolerance.upper)
            all_good &= is_good
            chance = _counted_chance(is_good, requirement.p_min)
        p05, median, p95 = _sample_quantiles(values).tolist()
        parameters[requirement.name] = Outlook(p05, median, p95, chance)
    joint = _counted_chance(all_good, study.joint_p_min)

    rng = np.random.default_rng(seed)
    factor_values = {name: draw(setting, rng, _RANGE_CHECK_DRAWS) for name, setting in settings.items()}
    factor_values |= {name: values[:_RANGE_CHECK_DRAWS] for name, values in parts.items()}
    warnings = _study_warnings(study, factor_values) + _simulation_warnings(parts, parameters, joint)
    return Judgement(parameters, joint, tuple(study.correlations), draws, warnings)


def _counted_chance(is_good: BoolArray, p_min: float | None) -> Chance:
    """Returns the share of good parts, with its binomial standard error."""
    share = int(np.count_nonzero(is_good)) / len(is_good)
    return Chance(share, math.sqrt(share * (1 - share) / len(is_good)), p_min)


def _sample_quantiles(values: FloatArray) -> FloatArray:
    """Returns the quantiles of those values that are numbers."""
    ordered = np.sort(values)
    numbers = np.searchsorted(ordered, np.nan)  # NaN is sorted last
    return ordered[(_QUANTILE_LEVELS * numbers).astype(int)]


def _simulation_warnings(parts: Mapping[str, FloatArray], parameters: dict[str, Outlook], joint: Chance) -> list[str]:
    warnings = []
    for name, values in parts.items():
        lost = np.count_nonzero(np.isnan(values))
        if lost:
            warnings.append(f"{name}: {lost} draws put 0 or less under a logarithm, and count as out of tolerance.")
    named_chances = [(name, outlook.chance) for name, outlook in parameters.items()]
    named_chances.append(("All together", joint))
    for name, chance in named_chances:
        if chance and _is_unsettled(chance):
            warnings.append(f"{name}: P is within two standard errors of p_min. More draws would settle it.")
    return warnings


def _is_unsettled(chance: Chance) -> bool:
    if not chance.p_min or not chance.std_error:
        return False
    return abs(chance.probability - chance.p_min) < _UNSETTLED_STD_ERRORS * chance.std_error


def _study_warnings(study: Study, factor_values: Mapping[str, FloatArray | float]) -> list[str]:
    """Returns the doubts about the models, about their use at these values, and about how they are joined."""
    warnings = []
    for requirement in study.requirements:
        warnings += [f"{requirement.name}: {caution}" for caution in requirement.cautions]
        warnings += _extrapolation_warnings(requirement, factor_values)

    correlated_pairs = {frozenset(correlation.between) for correlation in study.correlations}
    toleranced = [requirement for requirement in study.requirements if requirement.tolerance]
    for first, second in itertools.combinations(toleranced, 2):
        pair = frozenset([first.name, second.name])
        is_chained = any(factor.name in pair for factor in first.factors + second.factors)
        if not is_chained and pair not in correlated_pairs:
            warnings.append(f"No correlation of {first.name} and {second.name} about their models is known; 0 is used.")

    if study.independent_coefficients:
        warnings.append("Independent coefficients are for comparison only: the answer depends on the factors' units.")
    return warnings


def _extrapolation_warnings(requirement: Requirement, factor_values: Mapping[str, FloatArray | float]) -> list[str]:
    """Names each factor that is outside the range in which the parameter's model was tested."""
    warnings = []
    for factor in requirement.factors:
        value = factor_values[factor.name]
        share_outside = float(np.mean((value < factor.lowest) | (value > factor.highest)))
        if share_outside > _MAX_SHARE_OUTSIDE_RANGE:
            if np.ndim(value):
                subject = f"{factor.name} is, on {share_outside:.0%} of parts,"
            else:
                subject = f"{factor.name} {value:g} is"
            tested = f"{factor.lowest:g} to {factor.highest:g}"
            warnings.append(f"{subject} outside the range in which {requirement.name} was tested, {tested}.")
    return warnings
