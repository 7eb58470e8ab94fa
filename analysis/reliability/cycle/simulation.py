"""The distribution of the time of a cycle or a batch by simulation, which works for any inputs."""

from dataclasses import dataclass

import numpy as np

from ...arrays import FloatArray
from ..distributions.times import Law
from ..stage import Stage

_MAX_FAILURES = 5_000_000
"""About the most failures that one simulation draws. To bound its time and memory, long batches get fewer draws."""

_MIN_DRAWS = 200
"""A simulation that could afford fewer draws than this would be too rough, and is refused."""

_MIN_POOL_SIZE = 100_000
"""Service times are summed from a pool of at least this many, so that even a few draws rest on a good sample."""

_TIME_TOLERANCE = 1e-12
"""Times that differ by this share count as equal, so that a fixed service is done at its own time."""


@dataclass(frozen=True)
class SimulatedCycle:
    """The distribution of the time that some parts in a row take, as a weighted sample."""

    times: FloatArray
    """The simulated times, in rising order."""

    weights: FloatArray
    """The probability of each."""

    failures: FloatArray
    """The number of failures in each."""

    @property
    def sd(self) -> float:
        """The standard deviation."""
        mean = self.weights @ self.times
        return float(np.sqrt(self.weights @ (self.times - mean) ** 2))

    def unharmed_probability(self, harm: float) -> float:
        """Returns the probability that no failure does harm, if each one does with the probability `harm`."""
        return min(float(self.weights @ (1 - harm) ** self.failures), 1)

    def cdf(self, time: float) -> float:
        """Returns the probability that the parts are done within this time."""
        done = np.searchsorted(self.times, time * (1 + _TIME_TOLERANCE), side="right")
        return min(float(self.weights[:done].sum()), 1)

    def quantile(self, level: float) -> float:
        """Returns the time within which the parts are done with the probability `level`."""
        cumulative = np.cumsum(self.weights)
        return float(self.times[np.searchsorted(cumulative[:-1], level)])


def simulate_cycle(stage: Stage, parts: int, draws: int, rng: np.random.Generator) -> SimulatedCycle:
    """Simulates the time that `parts` parts in a row take in the steady state.

    Work begins at a uniformly random moment of an uptime, so a longer uptime counts for more. Every draw is followed
    both with a failure and without one, each weighted by the length of the uptime's part that leads to it. So a failure
    that meets one cycle in a million is seen as well as a common one.

    Raises ValueError if the parts meet too many failures to simulate.
    """
    draws = _affordable_draws(stage, parts, draws)
    if isinstance(stage.service, Stage):
        # Each draw of the earlier stage gives two times, so half as many are enough.
        earlier = simulate_cycle(stage.service, parts, max(draws // 2, 1), rng)
        work = earlier.times
        work_weights = earlier.weights
    else:
        work = _draw_sums(stage.service, parts, draws, rng)
        work_weights = np.ones(draws)

    uptimes = stage.uptime.draw(rng, len(work))
    # Work that begins within this last part of its uptime meets a failure, and work that begins before it does not.
    failing_part = np.minimum(uptimes, work)
    safe_part = uptimes - failing_part
    work_after_first_failure = work - failing_part * rng.random(len(work))
    failures = _count_failures(stage.uptime, work_after_first_failure, rng)
    work_with_repairs = _add_repairs(stage, work, failures, rng)

    times = np.append(work, work_with_repairs)
    weights = np.append(work_weights * safe_part, work_weights * failing_part)
    failure_counts = np.append(np.zeros(len(work)), failures)
    order = np.argsort(times)
    return SimulatedCycle(times[order], weights[order] / weights.sum(), failure_counts[order])


def _affordable_draws(stage: Stage, parts: int, wanted_draws: int) -> int:
    failures_per_draw = parts * stage.service.mean / stage.uptime.mean
    if failures_per_draw * _MIN_DRAWS > _MAX_FAILURES:
        raise ValueError(f"{failures_per_draw:.3g} failures in one cycle or batch are too many to simulate")
    return min(wanted_draws, int(_MAX_FAILURES / max(failures_per_draw, 1)))


def _count_failures(uptime: Law, work_after_first_failure: FloatArray, rng: np.random.Generator) -> np.ndarray:
    """Draws new uptimes until each draw's work is done, and returns its number of failures, with the first."""
    work_left = work_after_first_failure.copy()
    failures = np.zeros(len(work_left), int)
    unfinished = np.arange(len(work_left))
    while len(unfinished):
        failures[unfinished] += 1
        work_left[unfinished] -= uptime.draw(rng, len(unfinished))
        unfinished = unfinished[work_left[unfinished] > 0]
    return failures


def _add_repairs(stage: Stage, work: FloatArray, failures: np.ndarray, rng: np.random.Generator) -> FloatArray:
    """Draws a mode and a repair time for every failure, and returns each draw's work with its repairs."""
    modes = list(stage.failures.values())
    shares = np.array([mode.share for mode in modes])
    failures_by_mode = rng.multinomial(failures, shares / shares.sum()).T
    times = work.copy()
    for mode, counts in zip(modes, failures_by_mode, strict=True):
        draw_of_repair = np.repeat(np.arange(len(work)), counts)
        repair_times = mode.repair.draw(rng, len(draw_of_repair))
        times += np.bincount(draw_of_repair, repair_times, len(work))
    return times


def _draw_sums(distribution: Law, parts: int, draws: int, rng: np.random.Generator) -> FloatArray:
    """Draws sums of `parts` times each, in about log₂(parts) steps.

    For each binary digit of `parts` after the first, the sums are added to a shuffle of themselves, which doubles their
    number of times. Where the digit is 1, one more time is added.
    """
    pool = distribution.draw(rng, max(draws, _MIN_POOL_SIZE))
    pool *= distribution.mean / pool.mean()  # set to the true mean, as its error would grow with the sum
    sums = pool
    for digit in f"{parts:b}"[1:]:
        sums = sums + rng.permutation(sums)
        if digit == "1":
            sums = sums + rng.permutation(pool)
    return sums[:draws]
