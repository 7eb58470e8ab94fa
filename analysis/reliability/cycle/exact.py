"""The exact distribution of the time of a cycle or a batch, for phase-type inputs, through its Laplace transform.

The generator of the whole process has (service stages) × (uptime stages + all repair stages) states, and rates that
differ by 10⁶. The transform needs matrices of the uptime's order alone, and no step in time.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, optimize, special

from ...arrays import ComplexArray, FloatArray, IndexArray
from ..distributions.times import Erlang, Fixed, Law
from ..stage import Stage

MOST_STATES = 100
"""The highest order of the uptime, or in a chain the product of the orders. The work grows as the cube of it."""

_DAMPING = 20.0
"""The inversion's parameter A. Its error from aliasing is e⁻²⁰, and its rounding errors grow by e¹⁰."""

_EULER_ORDER = 15
"""Euler's summation averages one more than this many successive partial sums."""

_EULER_WEIGHTS = special.binom(_EULER_ORDER, np.arange(_EULER_ORDER + 1)) / 2**_EULER_ORDER

_FIRST_TERMS = 48
"""The inversion starts with this many terms, and doubles them until its sum stands still."""

_MAX_TERMS = 16_384
"""A distribution that needs more terms than this is given up on."""

_TERMS_PER_BATCH = 256
"""At most this many terms are worked out at a time, since each takes matrices of its own."""

_BASE_TOLERANCE = 1e-9
"""A sum stands still when it varies by less than this, which is about the error from aliasing, plus its rounding."""

_ROUNDING_PER_STAGE = 1e-12
"""The rounding error that is allowed for each exponential stage that the parts pass through."""

_MAX_ROUNDING = 1e-6
"""The most that is allowed for rounding, however long the batch."""

_TIME_TOLERANCE = 1e-12
"""Times that differ by this share count as equal, and a time under this share of the mean counts as 0."""

_MIN_SPAN_SHARE = 1e-13
"""A time is inverted at least this share past the origin, so that the jump of a fixed service is counted in."""

_NEGLIGIBLE_LOG_PROBABILITY = 32
"""A time counts as impossible if the probability of one so short is under e⁻³²."""

_NEGLIGIBLE_SDS = 8
"""The same bound in standard deviations under the mean, since exp(−8²/2) is e⁻³²."""

_CHERNOFF_LEAD_UNITS = 12
"""With Chernoff's bound, the origin is this many of its units of time before the earliest time."""

_BRACKET_SD_FACTOR = 1.1
"""Cantelli's bound on a quantile is widened by this factor, so that it brackets the quantile in spite of rounding."""

_BRACKET_MEAN_SHARE = 1e-6
"""The bound is also raised by this share of the mean, for a time that hardly varies."""

_QUANTILE_PRECISION = 1e-8
"""The relative precision to which a quantile is found."""


def is_solvable(stage: Stage) -> bool:
    """Says whether the stage and all before it have an exact solution.

    That needs generalised Erlang uptimes and repairs, an Erlang or fixed first service, and few enough states.
    """
    states = 1
    service: Law | Stage = stage
    while isinstance(service, Stage):
        has_erlang_repairs = all(isinstance(mode.repair, Erlang) for mode in service.failures.values())
        if not isinstance(service.uptime, Erlang) or not has_erlang_repairs:
            return False
        states *= len(service.uptime.rates)
        service = service.service
    return isinstance(service, Erlang | Fixed) and states <= MOST_STATES


@dataclass(frozen=True)
class _Query:
    """Asks for E exp(−Z·time − s·(time − origin)) of some parts in a row, for a stack of matrices Z and numbers s.

    The matrices are passed beside it. Added to Z, a large s would round it away; and apart from the origin, the two
    factors of the transform would overflow.
    """

    s: ComplexArray
    origin: float
    parts: int

    def added_to(self, z: ComplexArray) -> ComplexArray:
        """Returns Z + s·I."""
        return z + self.s[:, np.newaxis, np.newaxis] * np.eye(z.shape[-1])


@dataclass(frozen=True)
class _LowerBound:
    """Where a distribution of time begins."""

    earliest: float
    """The probability of a shorter time is negligible."""

    origin: float
    """A time at or before that. Inverting from here, and not from 0, makes a narrow distribution look wide."""


@dataclass(frozen=True)
class ExactCycle:
    """The distribution of the time that some parts in a row take in the steady state. The stage must be solvable."""

    stage: Stage
    parts: int = 1

    @cached_property
    def sd(self) -> float:
        """The standard deviation.

        For the nilpotent shift matrix N, the first row of E exp(−N·time) is 1, −E time and E time²/2.
        """
        shift = np.eye(3, k=1)[np.newaxis] / self._mean
        series = _transform(self.stage, shift, self._query_without_s())[0, 0].real
        # Rounding scales all the terms alike, by more than a long batch's variance.
        _, minus_first_moment, half_second_moment = series / series[0]
        relative_variance = 2 * half_second_moment - minus_first_moment**2
        return self._mean * math.sqrt(max(relative_variance, 0))

    def unharmed_probability(self, harm: float) -> float:
        """Returns the probability that no failure does harm, if each one does with the probability `harm`."""
        zero = np.zeros((1, 1, 1))
        harmless = np.ones((1, 1, 1)) - harm  # in place of the repair's transform, each failure multiplies by this
        probability = _transform_with_failures(self.stage, zero, harmless, self._query_without_s())
        return _clamp_probability(probability.real.item())

    def cdf(self, time: float) -> float:
        """Returns the probability that the parts are done within this time.

        It is Abate and Whitt's inversion with Euler's summation, with terms added until the sum stands still. Raises
        ValueError if it never does.
        """
        bound = self._lower_bound
        if time < bound.earliest * (1 - _TIME_TOLERANCE) or time <= 0:
            return 0.0
        span = max(time - bound.origin, _MIN_SPAN_SHARE * time)
        terms = np.empty(0)
        count = _FIRST_TERMS
        while count <= _MAX_TERMS:
            new_numbers = np.arange(len(terms), count)
            for numbers in np.array_split(new_numbers, math.ceil(count / _TERMS_PER_BATCH)):
                terms = np.append(terms, self._series_terms(numbers, span))
            survivals = np.convolve(np.cumsum(terms), _EULER_WEIGHTS, "valid") * math.exp(_DAMPING / 2) / span
            later_half = survivals[len(survivals) // 2 :]
            if np.ptp(later_half) < self._tolerance:
                return _clamp_probability(1 - float(survivals[-1]))
            count *= 2
        raise ValueError("the exact distribution has too sharp a step; simulate it instead")

    def quantile(self, level: float) -> float:
        """Returns the time within which the parts are done with the probability `level`."""
        earliest = self._lower_bound.earliest
        if self.cdf(earliest) >= level:
            return earliest
        mean = self._mean
        too_early = max(earliest, _TIME_TOLERANCE * mean)
        # By Cantelli's inequality, no distribution has the quantile more than sd·√(level/(1 − level)) over its mean.
        too_late = mean + _BRACKET_SD_FACTOR * self.sd * math.sqrt(level / (1 - level)) + _BRACKET_MEAN_SHARE * mean
        found = optimize.root_scalar(
            lambda log_time: self.cdf(math.exp(log_time)) - level,
            bracket=(math.log(too_early), math.log(too_late)),
            xtol=_QUANTILE_PRECISION,
        )
        return math.exp(found.root)

    @property
    def _mean(self) -> float:
        return self.parts * self.stage.mean

    def _query_without_s(self) -> _Query:
        return _Query(s=np.zeros(1), origin=0, parts=self.parts)

    def _series_terms(self, numbers: IndexArray, span: float) -> FloatArray:
        """Returns these terms of the alternating series for the probability of lasting over `span` past the origin."""
        s = (_DAMPING / 2 + 1j * math.pi * numbers) / span
        survival_transform = (1 - self._laplace(s, self._lower_bound.origin)) / s
        weights = np.where(numbers == 0, 0.5, (-1.0) ** numbers)
        return survival_transform.real * weights

    def _laplace(self, s: ComplexArray, origin: float) -> ComplexArray:
        """Returns E exp(−s·(time − origin)) for each number s."""
        zeros = np.zeros((len(s), 1, 1))
        return _transform(self.stage, zeros, _Query(s, origin, self.parts))[:, 0, 0]

    @cached_property
    def _first_service(self) -> Law:
        """The service of the first stage of the chain, which is the work on a part without any failures."""
        service = self.stage.service
        while isinstance(service, Stage):
            service = service.service
        return service

    @cached_property
    def _tolerance(self) -> float:
        """How still the sum must stand. Rounding grows with the exponential stages that the parts pass through."""
        stages_per_part = len(self._first_service.rates) if isinstance(self._first_service, Erlang) else 0
        stage: Law | Stage = self.stage
        while isinstance(stage, Stage) and isinstance(stage.uptime, Erlang):
            stages_per_part += stage.service.mean * max(stage.uptime.rates)
            stage = stage.service
        return _BASE_TOLERANCE + min(_ROUNDING_PER_STAGE * self.parts * stages_per_part, _MAX_ROUNDING)

    @cached_property
    def _lower_bound(self) -> _LowerBound:
        """The bound of the service alone, or else Chernoff's, which is later when failures are many."""
        of_service = self._service_bound()
        return self._chernoff_bound(of_service.origin) or of_service

    def _service_bound(self) -> _LowerBound:
        """Bounds the time by that of the work alone, since failures can only add to it."""
        service = self._first_service
        variance_per_part = sum(rate**-2 for rate in service.rates) if isinstance(service, Erlang) else 0
        mean = self.parts * service.mean
        sd = math.sqrt(self.parts * variance_per_part)
        return _LowerBound(earliest=max(mean - _NEGLIGIBLE_SDS * sd, 0), origin=max(mean - 2 * _NEGLIGIBLE_SDS * sd, 0))

    def _chernoff_bound(self, origin_to_beat: float) -> _LowerBound | None:
        """Bounds the time by P(time < t) ≤ exp(s·(t − mean))·E exp(−s·(time − mean)), if that gives a later origin."""
        mean = self._mean
        unit = self.sd / _NEGLIGIBLE_SDS  # 1/s. For a normal time, this choice gives the tightest bound
        nearest_origin_units = _NEGLIGIBLE_LOG_PROBABILITY + _CHERNOFF_LEAD_UNITS
        if not 0 < nearest_origin_units * unit < mean - origin_to_beat:
            return None
        with np.errstate(all="ignore"):
            (transform,) = self._laplace(np.array([1 / unit]), mean)
            earliest = mean - unit * (_NEGLIGIBLE_LOG_PROBABILITY + float(np.log(transform.real)))
        lead = _CHERNOFF_LEAD_UNITS * unit
        if origin_to_beat + lead < earliest < mean:
            return _LowerBound(earliest, origin=earliest - lead)
        return None


def _clamp_probability(value: float) -> float:
    return min(max(value, 0), 1)


def _transform(distribution: Law | Stage, z: ComplexArray, query: _Query) -> ComplexArray:
    """Returns the transform that the query asks for, of a stage's cycle or of an Erlang or fixed service."""
    if isinstance(distribution, Stage):
        return _transform_with_failures(distribution, z, _repair_transform(distribution, query.added_to(z)), query)
    if isinstance(distribution, Erlang):
        shift_per_part = np.exp(query.s * query.origin / query.parts)[:, np.newaxis, np.newaxis]
        one_part = distribution.transform(query.added_to(z)) * shift_per_part
        return np.linalg.matrix_power(one_part, query.parts)
    fixed_time = query.parts * distribution.mean
    shift = query.s[:, np.newaxis, np.newaxis] * (query.origin - fixed_time) * np.eye(z.shape[-1])
    return np.asarray(linalg.expm(shift - z * fixed_time), complex)


def _repair_transform(stage: Stage, z: ComplexArray) -> ComplexArray:
    """Returns E exp(−Z·time) of one repair, whose mode is drawn by the modes' shares."""
    transform = np.zeros(z.shape, complex)
    for mode in stage.failures.values():
        assert isinstance(mode.repair, Erlang)
        transform += mode.share * mode.repair.transform(z)
    return transform


def _transform_with_failures(stage: Stage, z: ComplexArray, repair: ComplexArray, query: _Query) -> ComplexArray:
    """Returns the transform of a stage's service, with each failure during it multiplying by `repair`.

    That is π · E exp((D₀ + D₁·repair − Z)·service) · 1. D₀ moves the uptime on through its exponential stages, D₁ ends
    the last of them in a failure and begins the first again, and π is the steady state of those stages.
    """
    assert isinstance(stage.uptime, Erlang)
    rates = np.array(stage.uptime.rates)
    order = len(rates)
    size = z.shape[-1]
    ageing = np.diag(rates[:-1], 1) - np.diag(rates)
    renewal = rates[-1] * np.eye(order, k=1 - order)
    steady_state = 1 / (rates * stage.uptime.mean)

    service_z = np.kron(np.eye(order), z) - np.kron(ageing, np.eye(size)) - np.kron(renewal, repair)
    of_service = _transform(stage.service, np.asarray(service_z, complex), query)
    # Average over the uptime's stage i at the start of the service, and sum over its stage j at the end.
    by_uptime_stages = of_service.reshape(-1, order, size, order, size)
    return np.einsum("i,siajb->sab", steady_state, by_uptime_stages)
