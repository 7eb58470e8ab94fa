"""Factors that vary from part to part, such as the allowance or the hardness of a blank."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..arrays import FloatArray
from ..prognostics.drift import Normal


@dataclass(frozen=True)
class Uniform:
    """A factor that is spread evenly between two values."""

    lowest: float
    highest: float


@dataclass(frozen=True)
class LogNormal:
    """A factor whose logarithm is normal."""

    median: float
    """The median of the factor itself. Its logarithm is the mean of the factor's logarithm."""

    sigma: float
    """The standard deviation of the factor's natural logarithm."""


@dataclass(frozen=True)
class Observed:
    """A factor that takes one of the values that were seen in practice, each as likely as any other."""

    values: tuple[float, ...]


Setting = float | Normal | Uniform | LogNormal | Observed
"""What a factor is set to: a fixed number, or the distribution that it follows."""


def draw(setting: Setting, rng: np.random.Generator, count: int) -> FloatArray | float:
    """Draws the factor's value for `count` parts. A fixed setting is returned as the one number that it is."""
    match setting:
        case Normal(mean, sd):
            return rng.normal(mean, sd, count)
        case Uniform(lowest, highest):
            return rng.uniform(lowest, highest, count)
        case LogNormal(median, sigma):
            return rng.lognormal(np.log(median), sigma, count)
        case Observed(values):
            return rng.choice(values, count)
    return setting


def fixed_settings(settings: Mapping[str, Setting]) -> dict[str, float]:
    """Returns those of the settings that are plain numbers."""
    return {name: setting for name, setting in settings.items() if isinstance(setting, int | float)}
