"""How long a part and a batch take in a stage that fails and is repaired, and which failure costs most."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..stage import Stage
from .exact import ExactCycle, is_solvable
from .simulation import SimulatedCycle, simulate_cycle

_LEVELS = {"p05": 0.05, "p50": 0.5, "p95": 0.95, "p99": 0.99}


@dataclass(frozen=True)
class ModeCost:
    """`delay` is its mean downtime per part, and `gain` the rise in throughput if that were saved."""

    share: float
    mean_repair: float
    delay: float
    gain: float


@dataclass(frozen=True)
class BatchTime:
    """`probability` is that of making all the parts, good or not, by the deadline."""

    parts: int
    good_parts: float
    mean: float
    quantiles: dict[str, float]
    deadline: float | None
    probability: float | None


@dataclass(frozen=True)
class CycleTime:
    """In the laws' unit of time. `good_share` includes earlier stages, and `interrupted_share` does not."""

    method: Literal["exact", "simulation"]
    mean: float
    sd: float
    at: tuple[float, ...]
    cdf: tuple[float, ...]
    quantiles: dict[str, float]
    throughput: float
    good_share: float
    good_throughput: float
    interrupted_share: float
    mtbf: float
    utilisation: float
    costliest: str
    modes: dict[str, ModeCost]
    batch: BatchTime | None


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
    """The steady state, with all times independent. Means are exact for any laws.

    A batch is one long service, so it allows for the uptime that runs on between its parts.
    """
    if (batch is None and deadline is not None) or (batch is not None and batch < 1):
        raise ValueError("a deadline needs a batch, of 1 part or more")

    def solve(stage: Stage, parts: int = 1) -> ExactCycle | SimulatedCycle:
        if is_solvable(stage) and not simulate:
            return ExactCycle(stage, parts)
        return simulate_cycle(stage, parts, draws, np.random.default_rng(seed))

    cycle = solve(stage)
    good, earlier = cycle.spared(stage.scrap) if stage.scrap else 1.0, stage.service
    while isinstance(earlier, Stage):
        good *= solve(earlier).spared(earlier.scrap) if earlier.scrap else 1
        earlier = earlier.service
    batch_time = None
    if batch:
        whole = solve(stage, batch)
        in_time = None if deadline is None else whole.cdf(deadline)
        batch_time = BatchTime(batch, batch * good, batch * stage.mean, _quantiles(whole), deadline, in_time)
    modes = {}
    for name, loss in sorted(stage.losses.items(), key=lambda item: -item[1]):
        mode, delay = stage.failures[name], loss * stage.service.mean
        modes[name] = ModeCost(mode.share, mode.repair.mean, delay, delay / max(stage.mean - delay, stage.service.mean))
    return CycleTime(
        method="exact" if isinstance(cycle, ExactCycle) else "simulation",
        mean=stage.mean,
        sd=cycle.sd,
        at=tuple(at),
        cdf=tuple(cycle.cdf(time) for time in at),
        quantiles=_quantiles(cycle),
        throughput=1 / stage.mean,
        good_share=good,
        good_throughput=good / stage.mean,
        interrupted_share=1 - cycle.spared(1),
        mtbf=stage.uptime.mean,
        utilisation=stage.service.mean / stage.mean,
        costliest=next(iter(modes)),
        modes=modes,
        batch=batch_time,
    )


def _quantiles(cycle: ExactCycle | SimulatedCycle) -> dict[str, float]:
    return {name: cycle.quantile(level) for name, level in _LEVELS.items()}
