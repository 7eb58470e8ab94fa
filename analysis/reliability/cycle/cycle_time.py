"""How long a part and a batch take in a stage that fails and is repaired, and which failure costs most."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..stage import Stage
from .exact import ExactCycle, is_solvable
from .simulation import SimulatedCycle, simulate_cycle

_QUANTILE_LEVELS = {"p05": 0.05, "p50": 0.5, "p95": 0.95, "p99": 0.99}
"""The quantiles that are reported, by their names."""

_Cycle = ExactCycle | SimulatedCycle
"""The distribution of the time that one part takes, or several in a row."""


@dataclass(frozen=True)
class ModeCost:
    """What one failure mode costs a stage."""

    share: float
    """Its part of all the failures."""

    mean_repair: float

    delay: float
    """Its mean downtime per part."""

    gain: float
    """The share by which the throughput would rise if that downtime were saved."""


@dataclass(frozen=True)
class BatchTime:
    """How long a batch of parts in a row takes."""

    parts: int

    good_parts: float
    """How many of them are expected to be good."""

    mean: float

    quantiles: dict[str, float]
    """The times within which it is made with a probability of 5, 50, 95 and 99 %, as "p05" and so on."""

    deadline: float | None

    probability: float | None
    """The probability of making all the parts, good or not, by the deadline."""


@dataclass(frozen=True)
class CycleTime:
    """The time that one part takes in a stage, with its repairs. Times are in the unit of the stage's own."""

    method: Literal["exact", "simulation"]
    """How the distribution was found. Means are always exact."""

    mean: float

    sd: float
    """The standard deviation."""

    at: tuple[float, ...]
    """The times at which the distribution function was asked for."""

    cdf: tuple[float, ...]
    """The probability that a part is done within each of those times."""

    quantiles: dict[str, float]
    """The times within which 5, 50, 95 and 99 % of parts are done, as "p05" and so on."""

    throughput: float
    """Parts per unit of time."""

    good_share: float
    """The share of parts that no failure spoils, in this stage or in an earlier one."""

    good_throughput: float
    """Good parts per unit of time."""

    interrupted_share: float
    """The share of parts that meet a failure in this stage."""

    mtbf: float
    """The mean working time between failures."""

    utilisation: float
    """The share of time that is not spent on this stage's repairs."""

    costliest: str
    """The name of the mode with the most downtime."""

    modes: dict[str, ModeCost]
    """Every mode by its name, the costliest first."""

    batch: BatchTime | None
    """The time of a batch, if one was asked for."""


def cycle_time(
    stage: Stage,
    at: Sequence[float] = (),
    batch: int | None = None,
    deadline: float | None = None,
    *,
    simulate: bool = False,
    draws: int = 400_000,
    seed: int = 0,
) -> CycleTime:
    """Returns the distribution of the time that a part takes in a stage, with its repairs, and the stage's throughput.

    It describes the steady state, with all times independent. The distribution is exact if uptimes and repairs are
    generalised Erlang, and the service is that or fixed. Otherwise it is simulated. Means are exact in either case.
    See docs/failures.md.

    Args:
        stage: The stage, whose service may be an earlier stage.
        at: Times at which to give the distribution function.
        batch: A number of parts in a row, whose time is given too. A batch is taken as one long service, so it allows
            for the uptime that runs on between its parts.
        deadline: A time for which to give the probability that the batch is made.
        simulate: Simulates even where there is an exact solution.
        draws: The number of cycles that a simulation draws.
        seed: Seeds the simulation.

    Raises ValueError if a batch meets too many failures to simulate, or the exact distribution is too sharp to invert.
    """
    has_deadline_alone = batch is None and deadline is not None
    if has_deadline_alone or (batch is not None and batch < 1):
        raise ValueError("a deadline needs a batch, of 1 part or more")

    def solve(solved_stage: Stage, parts: int = 1) -> _Cycle:
        if is_solvable(solved_stage) and not simulate:
            return ExactCycle(solved_stage, parts)
        return simulate_cycle(solved_stage, parts, draws, np.random.default_rng(seed))

    cycle = solve(stage)
    good_share = _good_share(stage, cycle, solve)
    batch_time = None
    if batch:
        batch_cycle = solve(stage, batch)
        batch_time = BatchTime(
            parts=batch,
            good_parts=batch * good_share,
            mean=batch * stage.mean,
            quantiles=_quantiles(batch_cycle),
            deadline=deadline,
            probability=None if deadline is None else batch_cycle.cdf(deadline),
        )
    modes = _mode_costs(stage)
    return CycleTime(
        method="exact" if isinstance(cycle, ExactCycle) else "simulation",
        mean=stage.mean,
        sd=cycle.sd,
        at=tuple(at),
        cdf=tuple(cycle.cdf(time) for time in at),
        quantiles=_quantiles(cycle),
        throughput=1 / stage.mean,
        good_share=good_share,
        good_throughput=good_share / stage.mean,
        interrupted_share=1 - cycle.unharmed_probability(1),
        mtbf=stage.uptime.mean,
        utilisation=stage.service.mean / stage.mean,
        costliest=next(iter(modes)),
        modes=modes,
        batch=batch_time,
    )


def _good_share(stage: Stage, cycle: _Cycle, solve: Callable[[Stage], _Cycle]) -> float:
    """Returns the probability that a part is spoiled neither in this stage, whose cycle is known, nor in one before."""
    good_share = cycle.unharmed_probability(stage.scrap) if stage.scrap else 1.0
    earlier = stage.service
    while isinstance(earlier, Stage):
        if earlier.scrap:
            good_share *= solve(earlier).unharmed_probability(earlier.scrap)
        earlier = earlier.service
    return good_share


def _mode_costs(stage: Stage) -> dict[str, ModeCost]:
    """Returns what each failure mode costs, the costliest first."""
    losses = stage.losses
    costs = {}
    for name in sorted(losses, key=lambda name: losses[name], reverse=True):
        mode = stage.failures[name]
        delay = losses[name] * stage.service.mean
        cycle_without_mode = max(stage.mean - delay, stage.service.mean)  # rounding must not take it under the service
        costs[name] = ModeCost(mode.share, mode.repair.mean, delay, gain=delay / cycle_without_mode)
    return costs


def _quantiles(cycle: _Cycle) -> dict[str, float]:
    return {name: cycle.quantile(level) for name, level in _QUANTILE_LEVELS.items()}
