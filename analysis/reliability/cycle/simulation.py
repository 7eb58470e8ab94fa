"""The law of a cycle or a batch by simulation, for any inputs."""

from dataclasses import dataclass

import numpy as np

from ...arrays import FloatArray
from ..distributions.times import Law
from ..stage import Stage

_MOST_FAILURES = 5_000_000
_FEWEST_DRAWS = 200


@dataclass(frozen=True)
class SimulatedCycle:
    """Times in rising order, with their probabilities and the number of failures in each."""

    times: FloatArray
    weights: FloatArray
    failures: FloatArray

    @property
    def sd(self) -> float:
        return float(np.sqrt(self.weights @ (self.times - self.weights @ self.times) ** 2))

    def spared(self, harm: float) -> float:
        return min(float(self.weights @ (1 - harm) ** self.failures), 1)

    def cdf(self, time: float) -> float:
        return min(float(self.weights[: np.searchsorted(self.times, time * (1 + 1e-12), side="right")].sum()), 1)

    def quantile(self, level: float) -> float:
        return float(self.times[np.searchsorted(np.cumsum(self.weights)[:-1], level)])


def simulate_cycle(stage: Stage, parts: int, draws: int, rng: np.random.Generator) -> SimulatedCycle:
    """Work begins at a uniform moment of an uptime, which counts by its length.

    Every draw is followed both with a failure and without, weighted by the stretch of the uptime that leads to each.
    So a failure that meets one cycle in a million is seen as well as a common one.
    """
    expected = parts * stage.service.mean / stage.uptime.mean
    if expected * _FEWEST_DRAWS > _MOST_FAILURES:
        raise ValueError(f"{expected:.3g} failures in one cycle or batch are too many to simulate")
    draws = min(draws, int(_MOST_FAILURES / max(expected, 1)))
    if isinstance(stage.service, Stage):
        earlier = simulate_cycle(stage.service, parts, max(draws // 2, 1), rng)
        work, weights = earlier.times, earlier.weights
    else:
        work, weights = _sums(stage.service, parts, draws, rng), np.ones(draws)
    uptimes = stage.uptime.draw(rng, len(work))
    exposed = np.minimum(uptimes, work)
    left, failures = work - exposed * rng.random(len(work)), np.zeros(len(work), int)
    working = np.arange(len(work))
    while len(working):
        failures[working] += 1
        left[working] -= stage.uptime.draw(rng, len(working))
        working = working[left[working] > 0]
    delayed = work.copy()
    modes = list(stage.failures.values())
    shares = np.array([mode.share for mode in modes])
    for mode, counts in zip(modes, rng.multinomial(failures, shares / shares.sum()).T, strict=True):
        owners = np.repeat(np.arange(len(work)), counts)
        delayed += np.bincount(owners, mode.repair.draw(rng, len(owners)), len(work))
    times, weights = np.append(work, delayed), np.append(weights * (uptimes - exposed), weights * exposed)
    order = np.argsort(times)
    return SimulatedCycle(times[order], weights[order] / weights.sum(), np.append(np.zeros(len(work)), failures)[order])


def _sums(law: Law, parts: int, draws: int, rng: np.random.Generator) -> FloatArray:
    """Sums of `parts` times, by doubling. The pool is set to the true mean, as its error would grow with the sum."""
    pool = law.draw(rng, max(draws, 100_000))
    pool *= law.mean / pool.mean()
    sums = pool
    for bit in f"{parts:b}"[1:]:
        sums = sums + rng.permutation(sums) + (rng.permutation(pool) if bit == "1" else 0)
    return sums[:draws]
