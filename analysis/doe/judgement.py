"""Will a part machined at these settings be in tolerance?"""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..joint import joint_probability, normal_scores
from ..tolerance import FloatArray
from .monte_carlo import simulate_parts
from .scatter import Setting, draw
from .study import Correlation, Requirement, Study

_QUANTILES = np.array([0.05, 0.5, 0.95])
_SAMPLE = 10_000
_TOLERATED_OUTSIDE = 0.05


@dataclass(frozen=True)
class Chance:
    """A probability beside the least that is acceptable. An exact one has no standard error."""

    probability: float
    std_error: float | None
    p_min: float | None

    @property
    def meets(self) -> bool:
        return self.probability >= (self.p_min or 0)


@dataclass(frozen=True)
class Outlook:
    """A parameter on a new part: nine in ten lie between `p05` and `p95`. With no tolerance there is no chance."""

    p05: float
    median: float
    p95: float
    chance: Chance | None


@dataclass(frozen=True)
class Judgement:
    """`draws` is None when the answer is exact."""

    parameters: dict[str, Outlook]
    joint: Chance
    correlations: tuple[Correlation, ...]
    draws: int | None
    warnings: list[str]

    @property
    def chances(self) -> list[Chance]:
        return [*(each.chance for each in self.parameters.values() if each.chance), self.joint]

    @property
    def meets(self) -> bool:
        return all(each.meets for each in self.chances)


@dataclass(frozen=True)
class DeltaCurve:
    """P(|Y − around| ≤ δ·|around|) for each δ, with every factor at one level."""

    level: str
    settings: dict[str, float]
    around: float
    deltas: list[float]
    probabilities: list[float]


def judge_settings(study: Study, settings: Mapping[str, Setting], draws: int = 1_000_000, seed: int = 0) -> Judgement:
    """Exact for fixed factors; by Monte Carlo if one is random, or is the output of an earlier operation.

    Each parameter follows its own Student's t on the scale of its fit, and they are joined by a normal copula.
    """
    needed = study.tested_ranges()
    if unknown := [name for name in settings if name not in needed]:
        raise ValueError(f'"{unknown[0]}" is not a factor that can be set; those are: {", ".join(needed) or "none"}')
    if missing := [name for name in needed if name not in settings]:
        raise ValueError(f"there is no setting for {', '.join(missing)}")
    fixed = {name: value for name, value in settings.items() if isinstance(value, int | float)}
    factors = [(each, factor) for each in study.requirements for factor in each.factors]
    for each, factor in factors:
        if each.model.form.kind == "power" and fixed.get(factor.name, 1) <= 0:
            raise ValueError(f"{factor.name} must be over 0, since the model of {each.name} takes its logarithm")

    if all(factor.name in fixed for _, factor in factors):
        parameters, joint = _exact(study, fixed)
        return Judgement(parameters, joint, tuple(study.correlations), None, _warnings(study, fixed))
    parts, rng = simulate_parts(study, settings, draws, seed), np.random.default_rng(seed)
    parameters, joint = _counted(study, parts)
    sample = {name: draw(setting, rng, _SAMPLE) for name, setting in settings.items()}
    warnings = _warnings(study, sample | {name: values[:_SAMPLE] for name, values in parts.items()})
    for name, values in parts.items():
        if lost := np.count_nonzero(np.isnan(values)):
            warnings.append(f"{name}: {lost} draws put 0 or less under a logarithm, and count as out of tolerance.")
    for name, chance in [*((name, each.chance) for name, each in parameters.items()), ("All together", joint)]:
        if chance and chance.p_min and abs(chance.probability - chance.p_min) < 2 * (chance.std_error or 0):
            warnings.append(f"{name}: P is within two standard errors of p_min. More draws would settle it.")
    return Judgement(parameters, joint, tuple(study.correlations), draws, warnings)


def delta_curves(study: Study, requirement: Requirement) -> list[DeltaCurve]:
    """Around the nominal if there is one, and otherwise around the model's median at that level."""
    form, levels = requirement.model.form, []
    lowest, highest = form.fitted([(each.lowest, each.highest) for each in form.factors]).reshape(-1, 2).T
    for level, fitted in ("lowest", lowest), ("middle", (lowest + highest) / 2), ("highest", highest):
        values = form.natural(fitted)
        settings = {each.name: float(f"{value:.12g}") for each, value in zip(form.factors, values, strict=True)}
        centre, spread, dof = study.predict(requirement.model, settings)
        around = requirement.nominal or float(form.natural(centre))
        with np.errstate(over="ignore"):
            reach = np.abs(form.natural(centre + np.array([-4, 4]) * spread) - around).max()
        levels.append((level, settings, around, (centre, spread, dof), reach / abs(around) if around else 1.0))
    widest = float(np.clip(max(each[-1] for each in levels), 1e-9, 1))
    step = next(each * 10.0**power for power in range(-9, 1) for each in (1, 2, 5) if each * 10.0**power >= widest) / 50
    deltas, curves = (step * np.arange(51)).round(12), []
    for level, settings, around, distribution, _ in levels:
        limits = form.fitted(around + np.outer([-1, 1], deltas) * abs(around))
        below = special.ndtr(normal_scores(limits, *distribution))
        curves.append(DeltaCurve(level, settings, around, deltas.tolist(), (below[1] - below[0]).tolist()))
    return curves


def _exact(study: Study, settings: Mapping[str, float]) -> tuple[dict[str, Outlook], Chance]:
    parameters, scores = {}, np.tile([-np.inf, np.inf], (len(study.requirements), 1))
    for at, each in enumerate(study.requirements):
        form, chance = each.model.form, None
        centre, spread, dof = study.predict(each.model, settings)
        if each.tolerance:
            scores[at] = normal_scores(form.fitted([each.tolerance.lower, each.tolerance.upper]), centre, spread, dof)
            chance = Chance(float(special.ndtr(scores[at, 1]) - special.ndtr(scores[at, 0])), None, each.p_min)
        points = special.stdtrit(dof, _QUANTILES) if dof < math.inf else special.ndtri(_QUANTILES)
        with np.errstate(over="ignore"):
            p05, median, p95 = form.natural(centre + spread * points).tolist()
        parameters[each.name] = Outlook(p05, median, p95, chance)
    joint = joint_probability(scores[:, 0], scores[:, 1], study.correlation_matrix())
    return parameters, Chance(joint, None, study.joint_p_min)


def _counted(study: Study, parts: Mapping[str, FloatArray]) -> tuple[dict[str, Outlook], Chance]:
    def chance(good: np.ndarray, p_min: float | None) -> Chance:
        share = int(np.count_nonzero(good)) / len(good)
        return Chance(share, math.sqrt(share * (1 - share) / len(good)), p_min)

    parameters, all_good = {}, np.ones(len(next(iter(parts.values()))), bool)
    for each in study.requirements:
        values, found = parts[each.name], None
        if each.tolerance:
            good = (each.tolerance.lower <= values) & (values <= each.tolerance.upper)
            all_good &= good
            found = chance(good, each.p_min)
        ordered = np.sort(values)  # NaN comes last
        p05, median, p95 = ordered[(_QUANTILES * np.searchsorted(ordered, np.nan)).astype(int)].tolist()
        parameters[each.name] = Outlook(p05, median, p95, found)
    return parameters, chance(all_good, study.joint_p_min)


def _warnings(study: Study, values: Mapping[str, FloatArray | float]) -> list[str]:
    warnings = []
    for each in study.requirements:
        warnings += [f"{each.name}: {caution}" for caution in each.cautions]
        for factor in each.factors:
            value = values[factor.name]
            share = float(np.mean((value < factor.lowest) | (value > factor.highest)))
            if share > _TOLERATED_OUTSIDE:
                what = (
                    f"{factor.name} is, on {share:.0%} of parts," if np.ndim(value) else f"{factor.name} {value:g} is"
                )
                tested = f"{factor.lowest:g} to {factor.highest:g}"
                warnings.append(f"{what} outside the range in which {each.name} was tested, {tested}.")
    known = {frozenset(each.between) for each in study.correlations}
    for first, second in itertools.combinations((each for each in study.requirements if each.tolerance), 2):
        chained = {first.name, second.name} & {factor.name for factor in first.factors + second.factors}
        if not chained and {first.name, second.name} not in known:
            warnings.append(f"No correlation of {first.name} and {second.name} about their models is known; 0 is used.")
    if study.independent_coefficients:
        warnings.append("Independent coefficients are for comparison only: the answer depends on the factors' units.")
    return warnings
