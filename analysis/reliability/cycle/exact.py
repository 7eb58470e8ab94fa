"""The exact law of a cycle or a batch, for phase-type inputs, through its Laplace transform.

The generator of the whole process has (service stages) × (uptime stages + all repair stages) states, and rates that
differ by 10⁶. The transform needs matrices of the uptime's order alone, and no step in time.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, optimize, special

from ..distributions.times import ComplexArray, Erlang, Fixed, Law
from ..stage import Stage

MOST_STATES = 100

_DAMPING = 20.0  # aliasing is e⁻²⁰, and rounding grows by e¹⁰
_EULER = special.binom(15, np.arange(16)) / 2**15
_MOST_TERMS = 1 << 14


def is_solvable(stage: Stage) -> bool:
    """Generalised Erlang laws throughout, though the service may be fixed."""
    states, service = 1, stage
    while isinstance(service, Stage):
        repairs = (mode.repair for mode in service.failures.values())
        if not isinstance(service.uptime, Erlang) or not all(isinstance(law, Erlang) for law in repairs):
            return False
        states, service = states * len(service.uptime.rates), service.service
    return isinstance(service, Erlang | Fixed) and states <= MOST_STATES


@dataclass(frozen=True)
class _Argument:
    """Asks for E exp(−Z·time − s·(time − origin)) of `parts` in a row, for a stack of matrices Z and numbers s.

    Added to Z, a large s would round it away; and apart, the two factors would overflow.
    """

    s: ComplexArray
    origin: float
    parts: int

    def plus(self, z: ComplexArray) -> ComplexArray:
        return z + self.s[:, None, None] * np.eye(z.shape[-1])


@dataclass(frozen=True)
class ExactCycle:
    """The time that `parts` parts in a row take in the steady state."""

    stage: Stage
    parts: int = 1

    @cached_property
    def sd(self) -> float:
        """The exponential of a nilpotent matrix holds the moments."""
        mean = self.parts * self.stage.mean
        series = _transform(self.stage, np.eye(3, k=1)[None] / mean, _Argument(np.zeros(1), 0, self.parts))[0, 0].real
        series = series / series[0]  # rounding scales all terms alike, by more than a long batch's variance
        return mean * math.sqrt(max(2 * series[2] - series[1] ** 2, 0))

    def spared(self, harm: float) -> float:
        """The probability that no failure does harm, if each does with probability `harm`."""
        zero = np.zeros((1, 1, 1))
        spared = _interrupted(self.stage, zero, zero + 1 - harm, _Argument(np.zeros(1), 0, self.parts))
        return min(max(spared.real.item(), 0), 1)

    def cdf(self, time: float) -> float:
        """Abate and Whitt's inversion with Euler's summation, with terms added until the sum stands still."""
        earliest, origin = self._start
        if time < earliest * (1 - 1e-12) or time <= 0:
            return 0.0
        span = max(time - origin, 1e-13 * time)
        terms, count = np.empty(0), 48
        while count <= _MOST_TERMS:
            for numbers in np.array_split(np.arange(len(terms), count), -(-count // 256)):
                s = (_DAMPING / 2 + 1j * math.pi * numbers) / span
                survival = (1 - self._laplace(s, origin)) / s
                terms = np.append(terms, survival.real * np.where(numbers, (-1.0) ** numbers, 0.5))
            sums = np.convolve(np.cumsum(terms), _EULER, "valid") * math.exp(_DAMPING / 2) / span
            if np.ptp(sums[len(sums) // 2 :]) < self._tolerance:
                return min(max(1 - float(sums[-1]), 0), 1)
            count *= 2
        raise ValueError("the exact distribution has too sharp a step; simulate it instead")

    def quantile(self, level: float) -> float:
        earliest, mean = self._start[0], self.parts * self.stage.mean
        if self.cdf(earliest) >= level:
            return earliest
        cantelli = mean + 1.1 * self.sd * math.sqrt(level / (1 - level)) + 1e-6 * mean
        bounds = math.log(max(earliest, 1e-12 * mean)), math.log(cantelli)
        root = optimize.root_scalar(lambda log: self.cdf(math.exp(log)) - level, bracket=bounds, xtol=1e-8).root
        return math.exp(root)

    def _laplace(self, s: ComplexArray, origin: float) -> ComplexArray:
        return _transform(self.stage, np.zeros((len(s), 1, 1)), _Argument(s, origin, self.parts))[:, 0, 0]

    @cached_property
    def _work(self) -> Law:
        work = self.stage.service
        while isinstance(work, Stage):
            work = work.service
        return work

    @cached_property
    def _tolerance(self) -> float:
        """Rounding grows with the number of exponential stages that the parts pass through."""
        stages, law = len(self._work.rates) if isinstance(self._work, Erlang) else 0, self.stage
        while isinstance(law, Stage) and isinstance(law.uptime, Erlang):
            stages, law = stages + law.service.mean * max(law.uptime.rates), law.service
        return 1e-9 + min(1e-12 * self.parts * stages, 1e-6)

    @cached_property
    def _start(self) -> tuple[float, float]:
        """Before the first time the probability is under e⁻³². Inverting from the second keeps a narrow law wide.

        The bound is that of the service alone, or else Chernoff's, which is later when failures are many.
        """
        variance = sum(rate**-2 for rate in self._work.rates) if isinstance(self._work, Erlang) else 0
        work, sd = self.parts * self._work.mean, math.sqrt(self.parts * variance)
        start = max(work - 8 * sd, 0), max(work - 16 * sd, 0)
        mean, unit = self.parts * self.stage.mean, self.sd / 8
        if 0 < 44 * unit < mean - start[1]:
            with np.errstate(all="ignore"):
                earliest = mean - unit * (32 + float(np.log(self._laplace(np.array([1 / unit]), mean)[0].real)))
            if start[1] + 12 * unit < earliest < mean:
                return earliest, earliest - 12 * unit
        return start


def _transform(law: Law | Stage, z: ComplexArray, at: _Argument) -> ComplexArray:
    if isinstance(law, Stage):
        repair, whole = np.zeros(z.shape, complex), at.plus(z)
        for mode in law.failures.values():
            assert isinstance(mode.repair, Erlang)
            repair += mode.share * mode.repair.transform(whole)
        return _interrupted(law, z, repair, at)
    if isinstance(law, Erlang):
        one_part = law.transform(at.plus(z)) * np.exp(at.s * at.origin / at.parts)[:, None, None]
        return np.linalg.matrix_power(one_part, at.parts)
    work = at.parts * law.mean
    return np.asarray(linalg.expm(at.s[:, None, None] * (at.origin - work) * np.eye(z.shape[-1]) - z * work), complex)


def _interrupted(stage: Stage, z: ComplexArray, repair: ComplexArray, at: _Argument) -> ComplexArray:
    """π · E exp((D₀ + D₁·repair − Z)·service) · 1: D₀ moves the uptime on, D₁ renews it, π is its steady state."""
    assert isinstance(stage.uptime, Erlang)
    rates, size = np.array(stage.uptime.rates), z.shape[-1]
    order = len(rates)
    ageing, renewal = np.diag(rates[:-1], 1) - np.diag(rates), rates[-1] * np.eye(order, k=1 - order)
    working = np.kron(np.eye(order), z) - np.kron(ageing, np.eye(size)) - np.kron(renewal, repair)
    served = _transform(stage.service, np.asarray(working, complex), at)
    return np.einsum("i,siajb->sab", 1 / (rates * stage.uptime.mean), served.reshape(-1, order, size, order, size))
