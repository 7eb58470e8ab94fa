"""The most productive settings that still make good parts."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..arrays import FloatArray
from ..formula import Formula
from .judgement import Judgement, judge_settings
from .scatter import Setting, fixed_settings
from .study import Study

_Range = tuple[float, float]
"""The lowest and the highest value of a factor."""

_SEARCH_DRAWS = 16_384
"""The parts that are simulated for each trial of the search. More would need a smaller safety margin, and more time."""

_SAFETY_STD_ERRORS = 3
"""A simulated search aims this many standard errors over `p_min`, so that fresh draws confirm its answer."""

_INFEASIBLE_COST = 1000.0
"""Added to the cost of settings that fall short. It is over the asinh of any float, so they lose to all others."""

_RANGE_DIGITS = 4
"""A setting is rounded to this many decimal digits of its range."""

_SEARCH_BOUNDS = (-0.1, 1.1)
"""In shares of each range. They overhang and settings are clipped, so that the ends of a range are met exactly."""

_POPULATION_PER_FACTOR = 12
"""The size of the evolving population. A larger one would miss a narrow optimum less often, and take longer."""

_RECOMBINATION = 0.9
"""The probability that a trial takes a factor from the mutant. A high one moves the factors together."""

_MIN_SPREAD_SHARE = 1e-9
"""Keeps the distance to a tolerance finite, in units of a scatter that may be 0."""


@dataclass(frozen=True)
class _Effort:
    """When the search stops."""

    max_generations: int

    cost_tolerance: float
    """It stops sooner once the costs of its population differ by about this little."""


_EXACT_EFFORT = _Effort(max_generations=200, cost_tolerance=1e-5)
"""An exact judgement is quick and has no noise, so the search can go far."""

_SIMULATED_EFFORT = _Effort(max_generations=40, cost_tolerance=1e-3)
"""A simulated judgement is slow, and its noise would hide finer gains."""


@dataclass(frozen=True)
class Optimum:
    """The best settings that a search found."""

    found: bool
    """Whether they make good enough parts. If not, no settings did, and these are the ones that come nearest."""

    settings: dict[str, float]
    """The values of the factors that were varied."""

    output: float
    """The value of what was maximised."""

    judgement: Judgement
    """What is expected of a part at these settings."""


def best_settings(
    study: Study,
    settings: Mapping[str, Setting],
    vary: Mapping[str, tuple[float, float] | None] | None = None,
    output: Formula | None = None,
    draws: int = 1_000_000,
    seed: int = 0,
) -> Optimum:
    """Finds the settings with the highest output for which every probability is at least its `p_min`.

    The search is seeded differential evolution. Where the probabilities must be simulated, it uses fewer draws and aims
    three of their standard errors high, and fresh draws then judge its answer. See docs/experiments.md.

    Args:
        study: The parameters, and what is asked of them.
        settings: The factors that are set. Those with no setting are varied over their tested range.
        vary: Factors to vary even if they have a setting, each with its range, or None for the tested one.
        output: The formula to maximise. By default it is the product of the varied factors.
        draws: The number of parts that are simulated to judge the answer, if it is not exact.
        seed: Seeds both the search and the simulation.

    Raises ValueError if there is nothing to vary, if a name is unknown, or if the output is not a number.
    """
    from scipy.optimize import differential_evolution  # slow to load, and the daemon does without it

    problem = _Problem(study, settings, _ranges_to_vary(study, settings, vary or {}), output, seed)
    effort = _EXACT_EFFORT if problem.is_exact() else _SIMULATED_EFFORT
    best = differential_evolution(
        problem.cost,
        [_SEARCH_BOUNDS] * problem.dimensions,
        popsize=_POPULATION_PER_FACTOR,
        maxiter=effort.max_generations,
        tol=0,
        atol=effort.cost_tolerance,  # pyright: ignore[reportArgumentType]
        recombination=_RECOMBINATION,
        polish=False,
        rng=np.random.default_rng(seed),
    )
    varied = problem.settings_at(best.x)
    judgement = judge_settings(study, {**settings, **varied}, draws, seed)
    return Optimum(judgement.meets, varied, problem.output_at(varied), judgement)


class _Problem:
    """The search for settings, as a cost to minimise. A position has each varied factor as a share of its range."""

    def __init__(
        self,
        study: Study,
        settings: Mapping[str, Setting],
        ranges: dict[str, _Range],
        output: Formula | None,
        seed: int,
    ) -> None:
        self.dimensions = len(ranges)
        self._study = study
        self._settings = settings
        self._fixed = fixed_settings(settings)
        self._output = output
        self._search_seed = seed + 1  # so that the answer is judged on other draws than it was chosen on
        self._names = list(ranges)
        self._lowest, self._highest = np.array(list(ranges.values())).T
        self._decimals = [_RANGE_DIGITS - math.floor(math.log10(span)) for span in self._highest - self._lowest]
        if output:
            _check_output_names(output, list(ranges | self._fixed))
        middle = self.settings_at(np.full(self.dimensions, 0.5))
        self._typical_output = abs(self.output_at(middle)) or 1.0

    def settings_at(self, position: FloatArray) -> dict[str, float]:
        """Returns the varied factors' values. They are rounded here, so that those printed are the ones judged."""
        exact = (self._lowest + position * (self._highest - self._lowest)).tolist()
        rounded = [round(value, decimals) for value, decimals in zip(exact, self._decimals, strict=True)]
        clipped = np.clip(rounded, self._lowest, self._highest).tolist()
        return dict(zip(self._names, clipped, strict=True))

    def output_at(self, varied: Mapping[str, float]) -> float:
        """Returns what is maximised, or raises ValueError if it is not a number at these settings."""
        value = float(self._output({**self._fixed, **varied})) if self._output else math.prod(varied.values())
        if not math.isfinite(value):
            where = ", ".join(f"{name} {setting:g}" for name, setting in varied.items())
            raise ValueError(f"the output is not a number at {where}")
        return value

    def is_exact(self) -> bool:
        """Says whether the probabilities have a closed form, and so need no simulation."""
        varied = self.settings_at(np.zeros(self.dimensions))
        return judge_settings(self._study, {**self._settings, **varied}, draws=1).draws is None

    def cost(self, position: FloatArray) -> float:
        """Returns a cost that falls with the shortfall of settings that have one, and then with a rising output."""
        varied = self.settings_at(position)
        judgement = judge_settings(self._study, {**self._settings, **varied}, _SEARCH_DRAWS, self._search_seed)
        shortfall = _shortfall(self._study, judgement)
        if shortfall:
            return _INFEASIBLE_COST + shortfall
        return -math.asinh(self.output_at(varied) / self._typical_output)


def _ranges_to_vary(
    study: Study, settings: Mapping[str, Setting], vary: Mapping[str, _Range | None]
) -> dict[str, _Range]:
    """Returns the range of each factor that is named in `vary` or has no setting."""
    tested = study.tested_ranges()
    for name in vary:
        if name not in tested:
            raise ValueError(f'"{name}" is not a factor that can be varied; those are: {", ".join(tested) or "none"}')
    ranges = {}
    for name, tested_range in tested.items():
        if name in vary or name not in settings:
            ranges[name] = vary.get(name) or tested_range
    if not ranges:
        raise ValueError("every factor has a setting; name those to vary")
    for name, (lowest, highest) in ranges.items():
        if not lowest < highest:
            raise ValueError(f"{name} has no range in which all the models were tested; give it one")
    return ranges


def _check_output_names(output: Formula, known: list[str]) -> None:
    for name in output.names:
        if name not in known:
            raise ValueError(f'the output uses "{name}", which is not one of {", ".join(known)}')


def _shortfall(study: Study, judgement: Judgement) -> float:
    """Returns how far the settings are from making good enough parts, which is 0 if they do."""
    shortfall = 0.0
    for chance in judgement.chances:
        if chance.p_min:
            shortfall = max(shortfall, _aim(chance.p_min, judgement.draws) - chance.probability)
    if shortfall <= 0:
        return shortfall

    # Far from a narrow tolerance P is flat at zero, and the distance to it has to lead the way.
    for requirement in study.requirements:
        if not requirement.tolerance:
            continue
        outlook = judgement.parameters[requirement.name]
        distance = -requirement.tolerance.margin(outlook.median)
        if distance > 0:
            spread = outlook.p95 - outlook.p05 + _MIN_SPREAD_SHARE * distance
            shortfall += math.log1p(distance / spread)
    return shortfall


def _aim(p_min: float, draws: int | None) -> float:
    """Returns the probability that the search asks for: `p_min`, with a safety margin if it is simulated."""
    if not draws:
        return min(p_min, 1)
    std_error = math.sqrt(p_min * (1 - p_min) / draws)
    return min(p_min + _SAFETY_STD_ERRORS * std_error, 1)
