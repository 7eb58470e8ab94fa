"""The most productive settings that still make good parts."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..formula import Formula
from ..tolerance import FloatArray
from .judgement import Judgement, judge_settings
from .scatter import Setting
from .study import Study

_SEARCH_DRAWS = 16_384
_INFEASIBLE = 1000.0  # over the asinh of any float


@dataclass(frozen=True)
class Optimum:
    """When no settings are good enough, `found` is false and these are the ones that come nearest."""

    found: bool
    settings: dict[str, float]
    output: float
    judgement: Judgement


def best_settings(
    study: Study,
    settings: Mapping[str, Setting],
    vary: Mapping[str, tuple[float, float] | None] | None = None,
    output: Formula | None = None,
    draws: int = 1_000_000,
    seed: int = 0,
) -> Optimum:
    """Maximises `output`, by default the product of the varied factors, while every P ≥ p_min.

    The factors in `vary` and those with no setting are varied, by default over their tested range. The search is
    differential evolution. Under Monte Carlo it uses fewer draws and aims three of their standard errors high.
    """
    from scipy.optimize import differential_evolution  # slow to load, and the daemon does without it

    ranges = _ranges(study, settings, vary or {})
    lowest, highest = np.array(list(ranges.values())).T
    decimals = [4 - math.floor(math.log10(span)) for span in highest - lowest]
    fixed = {name: value for name, value in settings.items() if isinstance(value, int | float)}
    if output and (unknown := [name for name in output.names if name not in ranges | fixed]):
        raise ValueError(f'the output uses "{unknown[0]}", which is not one of {", ".join(ranges | fixed)}')

    def chosen(shares: FloatArray) -> dict[str, float]:
        """Rounded here, so that the settings as printed are the ones that were judged."""
        values = list(map(round, (lowest + shares * (highest - lowest)).tolist(), decimals))
        return dict(zip(ranges, np.clip(values, lowest, highest).tolist(), strict=True))

    def produced(point: Mapping[str, float]) -> float:
        value = float(output({**fixed, **point})) if output else math.prod(point.values())
        if not math.isfinite(value):
            raise ValueError(f"the output is not a number at {', '.join(f'{n} {v:g}' for n, v in point.items())}")
        return value

    def cost(shares: FloatArray) -> float:
        point = chosen(shares)
        short = _shortfall(study, judge_settings(study, {**settings, **point}, _SEARCH_DRAWS, seed + 1))
        return _INFEASIBLE + short if short else -math.asinh(produced(point) / scale)

    scale = abs(produced(chosen(np.full(len(ranges), 0.5)))) or 1.0
    is_exact = judge_settings(study, {**settings, **chosen(lowest * 0)}, 1).draws is None
    best = differential_evolution(
        cost,
        [(-0.1, 1.1)] * len(ranges),  # overhanging, so that the ends of a range are met exactly
        popsize=12,
        maxiter=200 if is_exact else 40,
        tol=0,
        atol=1e-5 if is_exact else 1e-3,  # pyright: ignore[reportArgumentType]
        recombination=0.9,
        polish=False,
        rng=np.random.default_rng(seed),
    )
    point = chosen(best.x)
    judgement = judge_settings(study, {**settings, **point}, draws, seed)
    return Optimum(judgement.meets, point, produced(point), judgement)


def _ranges(
    study: Study, settings: Mapping[str, Setting], vary: Mapping[str, tuple[float, float] | None]
) -> dict[str, tuple[float, float]]:
    tested = study.tested_ranges()
    if unknown := [name for name in vary if name not in tested]:
        raise ValueError(f'"{unknown[0]}" is not a factor that can be varied; those are: {", ".join(tested) or "none"}')
    ranges = {name: vary.get(name) or tested[name] for name in tested if name in vary or name not in settings}
    if not ranges:
        raise ValueError("every factor has a setting; name those to vary")
    if empty := [name for name, (lowest, highest) in ranges.items() if not lowest < highest]:
        raise ValueError(f"{empty[0]} has no range in which all the models were tested; give it one")
    return ranges


def _shortfall(study: Study, judgement: Judgement) -> float:
    short = 0.0
    for each in judgement.chances:
        if each.p_min:
            margin = 3 * math.sqrt(each.p_min * (1 - each.p_min) / judgement.draws) if judgement.draws else 0
            short = max(short, min(each.p_min + margin, 1) - each.probability)
    if short > 0:
        # Far from a narrow tolerance P is flat at zero, and the distance to it has to lead the way.
        for each in study.requirements:
            outlook = judgement.parameters[each.name]
            if each.tolerance and (outside := -each.tolerance.margin(outlook.median)) > 0:
                short += math.log1p(outside / (outlook.p95 - outlook.p05 + 1e-9 * outside))
    return short
