"""Factors that vary from part to part, such as the allowance or the hardness of a blank."""

from dataclasses import dataclass

import numpy as np

from ..prognostics.drift import Normal
from ..tolerance import FloatArray


@dataclass(frozen=True)
class Uniform:
    lowest: float
    highest: float


@dataclass(frozen=True)
class LogNormal:
    """ln X is normal, with mean ln `median` and standard deviation `sigma`."""

    median: float
    sigma: float


@dataclass(frozen=True)
class Observed:
    """Each of these values is equally likely."""

    values: tuple[float, ...]


Setting = float | Normal | Uniform | LogNormal | Observed


def draw(setting: Setting, rng: np.random.Generator, count: int) -> FloatArray | float:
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
