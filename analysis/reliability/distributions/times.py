"""Distributions of a time to failure, of a repair or of a service.

Each one has a `mean`, can be `scaled` to another unit or mean, and can `draw` random times.
"""

import math
from collections import Counter
from dataclasses import astuple, dataclass

import numpy as np
from scipy import special

from ...arrays import ComplexArray, FloatArray


@dataclass(frozen=True)
class _PositiveParameters:
    """A base that raises ValueError unless all the fields are finite numbers over 0."""

    def __post_init__(self) -> None:
        values = np.hstack(astuple(self))
        if not len(values) or not np.all((values > 0) & np.isfinite(values)):
            raise ValueError(f"{self}: the parameters must be numbers over 0")


@dataclass(frozen=True)
class Erlang(_PositiveParameters):
    """The generalised Erlang (hypoexponential) distribution: the time to pass exponential stages in a row.

    With one stage it is the exponential distribution. More stages make the time more regular.
    """

    rates: tuple[float, ...]
    """The rate of each stage, which is 1 over its mean time."""

    @classmethod
    def of_mean(cls, mean: float, order: int = 1) -> "Erlang":
        """Returns the distribution of `order` equal stages that has this mean."""
        return cls((order / mean,) * order)

    @property
    def mean(self) -> float:
        return math.fsum(1 / rate for rate in self.rates)

    def scaled(self, factor: float) -> "Erlang":
        """Returns the distribution of the time multiplied by `factor`."""
        return Erlang(tuple(rate / factor for rate in self.rates))

    def draw(self, rng: np.random.Generator, size: int) -> FloatArray:
        """Draws `size` random times. The stages that have the same rate are drawn together, as one gamma time."""
        stages_by_rate = Counter(self.rates)
        return np.sum([rng.gamma(stages, 1 / rate, size) for rate, stages in stages_by_rate.items()], axis=0)

    def transform(self, z: ComplexArray) -> ComplexArray:
        """Returns the Laplace transform E exp(−Z·time) = ∏ (I + Z/rate)⁻¹, for a stack of square matrices Z.

        No rate is subtracted from another, so rates that are equal or nearly so lose no digits.
        """
        stages_by_rate = Counter(self.rates)
        size = z.shape[-1]
        if size == 1:  # plain numbers, whose product is a sum of logarithms
            rates = np.array(list(stages_by_rate))
            stage_counts = np.array(list(stages_by_rate.values()), complex)
            logs = special.log1p(z[..., np.newaxis] / rates)
            return np.exp(-logs @ stage_counts)
        identity = np.eye(size, dtype=complex)
        product = identity
        for rate, stages in stages_by_rate.items():
            product = product @ np.linalg.matrix_power(identity + z / rate, -stages)
        return product


@dataclass(frozen=True)
class Fixed(_PositiveParameters):
    """A time that is always the same."""

    mean: float
    """That time."""

    def scaled(self, factor: float) -> "Fixed":
        """Returns the time multiplied by `factor`."""
        return Fixed(self.mean * factor)

    def draw(self, rng: np.random.Generator, size: int) -> FloatArray:
        """Returns the time `size` times over."""
        return np.full(size, float(self.mean))


@dataclass(frozen=True)
class Weibull(_PositiveParameters):
    """The Weibull distribution, in which a time lasts beyond t with the probability exp(−(t/scale)^shape)."""

    shape: float
    """Over 1, the failure rate rises with age, as under wear. At 1 the distribution is exponential."""

    scale: float
    """The time by which 63 % have ended."""

    @property
    def mean(self) -> float:
        return self.scale * math.gamma(1 + 1 / self.shape)

    def scaled(self, factor: float) -> "Weibull":
        """Returns the distribution of the time multiplied by `factor`."""
        return Weibull(self.shape, self.scale * factor)

    def draw(self, rng: np.random.Generator, size: int) -> FloatArray:
        """Draws `size` random times."""
        return self.scale * rng.weibull(self.shape, size)


@dataclass(frozen=True)
class Gamma(_PositiveParameters):
    """The gamma distribution, whose density goes as t^(shape − 1)·exp(−t/scale)."""

    shape: float
    """1 over the square of the coefficient of variation. At 1 the distribution is exponential."""

    scale: float
    """The mean over the shape."""

    @property
    def mean(self) -> float:
        return self.shape * self.scale

    def scaled(self, factor: float) -> "Gamma":
        """Returns the distribution of the time multiplied by `factor`."""
        return Gamma(self.shape, self.scale * factor)

    def draw(self, rng: np.random.Generator, size: int) -> FloatArray:
        """Draws `size` random times."""
        return rng.gamma(self.shape, self.scale, size)


@dataclass(frozen=True)
class LogNormalTime(_PositiveParameters):
    """The distribution of a time whose logarithm is normal."""

    median: float

    sigma: float
    """The standard deviation of the time's natural logarithm."""

    @property
    def mean(self) -> float:
        return self.median * math.exp(self.sigma**2 / 2)

    def scaled(self, factor: float) -> "LogNormalTime":
        """Returns the distribution of the time multiplied by `factor`."""
        return LogNormalTime(self.median * factor, self.sigma)

    def draw(self, rng: np.random.Generator, size: int) -> FloatArray:
        """Draws `size` random times."""
        return rng.lognormal(math.log(self.median), self.sigma, size)


Law = Erlang | Fixed | Weibull | Gamma | LogNormalTime
"""Any distribution of a time."""
