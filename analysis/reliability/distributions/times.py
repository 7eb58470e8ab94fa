"""Laws of a time to failure, a repair or a service."""

import math
from collections import Counter
from dataclasses import astuple, dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ...arrays import FloatArray

ComplexArray = NDArray[np.inexact]


@dataclass(frozen=True)
class _Positive:
    def __post_init__(self) -> None:
        values = np.hstack(astuple(self))
        if not len(values) or not np.all((values > 0) & np.isfinite(values)):
            raise ValueError(f"{self}: the parameters must be numbers over 0")


@dataclass(frozen=True)
class Erlang(_Positive):
    """The generalised law: exponential stages in a row, at these rates. One stage is the exponential law."""

    rates: tuple[float, ...]

    @classmethod
    def of_mean(cls, mean: float, order: int = 1) -> "Erlang":
        return cls((order / mean,) * order)

    @property
    def mean(self) -> float:
        return math.fsum(1 / rate for rate in self.rates)

    def scaled(self, factor: float) -> "Erlang":
        return Erlang(tuple(rate / factor for rate in self.rates))

    def draw(self, rng: np.random.Generator, size: int) -> FloatArray:
        return np.sum([rng.gamma(stages, 1 / rate, size) for rate, stages in Counter(self.rates).items()], axis=0)

    def transform(self, z: ComplexArray) -> ComplexArray:
        """E exp(−Z·time) = ∏ (I + Z/rate)⁻¹ for a stack of square matrices. No rate is subtracted from another."""
        stages, identity = Counter(self.rates), np.eye(z.shape[-1], dtype=complex)
        if len(identity) == 1:
            logs = special.log1p(z[..., None] / np.array(list(stages)))
            return np.exp(-logs @ np.array(list(stages.values()), complex))
        product = identity
        for rate, count in stages.items():
            product = product @ np.linalg.matrix_power(identity + z / rate, -count)
        return product


@dataclass(frozen=True)
class Fixed(_Positive):
    mean: float

    def scaled(self, factor: float) -> "Fixed":
        return Fixed(self.mean * factor)

    def draw(self, rng: np.random.Generator, size: int) -> FloatArray:
        return np.full(size, float(self.mean))


@dataclass(frozen=True)
class Weibull(_Positive):
    shape: float
    scale: float

    @property
    def mean(self) -> float:
        return self.scale * math.gamma(1 + 1 / self.shape)

    def scaled(self, factor: float) -> "Weibull":
        return Weibull(self.shape, self.scale * factor)

    def draw(self, rng: np.random.Generator, size: int) -> FloatArray:
        return self.scale * rng.weibull(self.shape, size)


@dataclass(frozen=True)
class Gamma(_Positive):
    shape: float
    scale: float

    @property
    def mean(self) -> float:
        return self.shape * self.scale

    def scaled(self, factor: float) -> "Gamma":
        return Gamma(self.shape, self.scale * factor)

    def draw(self, rng: np.random.Generator, size: int) -> FloatArray:
        return rng.gamma(self.shape, self.scale, size)


@dataclass(frozen=True)
class LogNormalTime(_Positive):
    median: float
    sigma: float

    @property
    def mean(self) -> float:
        return self.median * math.exp(self.sigma**2 / 2)

    def scaled(self, factor: float) -> "LogNormalTime":
        return LogNormalTime(self.median * factor, self.sigma)

    def draw(self, rng: np.random.Generator, size: int) -> FloatArray:
        return rng.lognormal(math.log(self.median), self.sigma, size)


Law = Erlang | Fixed | Weibull | Gamma | LogNormalTime
