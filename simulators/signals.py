"""What the inputs of a simulated box see. A sample depends on its counter alone, so it can be asked for again."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol

import numpy as np

from ..core.errors import InputError
from ..protocols.box.messages import Kind

BITS = 16
FULL_SCALE = 2 ** (BITS - 1) - 1

_NOISE_CHUNK = 8192


class Signal(Protocol):
    @property
    def kind(self) -> Kind: ...

    @property
    def length(self) -> int | None:
        """The number of samples, or None for a signal with no end."""
        ...

    def can_run_at(self, rate_hz: float) -> bool: ...

    def codes(self, first: int, end: int, rate_hz: float, gain: int, started_s: float) -> np.ndarray: ...


def digitise(steps: np.ndarray) -> np.ndarray:
    return np.clip(np.rint(steps), -FULL_SCALE - 1, FULL_SCALE).astype(np.int16)


@dataclass(frozen=True)
class Sensor:
    """A quantity that follows simulated time, with white noise. `scale` is the size of one code at a gain of 1."""

    kind: Kind
    value: Callable[[np.ndarray], np.ndarray]
    scale: float
    noise: float
    seed: tuple[int, ...]
    length: None = None

    def can_run_at(self, rate_hz: float) -> bool:
        return True

    def codes(self, first: int, end: int, rate_hz: float, gain: int, started_s: float) -> np.ndarray:
        chunks = range(first // _NOISE_CHUNK, (end - 1) // _NOISE_CHUNK + 1)
        noise = np.concatenate([_noise(self.seed, chunk) for chunk in chunks])[first % _NOISE_CHUNK :][: end - first]
        value = self.value(started_s + np.arange(first, end) / rate_hz)
        return digitise((value + self.noise * noise) * gain / self.scale)


@lru_cache(maxsize=256)
def _noise(seed: tuple[int, ...], chunk: int) -> np.ndarray:
    return np.random.default_rng([*seed, chunk]).standard_normal(_NOISE_CHUNK)


@dataclass(frozen=True, eq=False)
class Playback:
    """A recording, played from its beginning whenever the box is started, at its own rate only."""

    kind: Kind
    values: np.ndarray
    rate_hz: float
    scale: float
    loop: bool = False

    def __post_init__(self) -> None:
        if (peak := float(np.abs(self.values).max())) > FULL_SCALE * self.scale:
            least = scale_for([self.values])
            raise InputError(f"the recording reaches {peak:g}, which clips at a scale of {self.scale:g}; try {least:g}")

    @property
    def length(self) -> int | None:
        return None if self.loop else len(self.values)

    def can_run_at(self, rate_hz: float) -> bool:
        return math.isclose(rate_hz, self.rate_hz, abs_tol=1e-3)

    def codes(self, first: int, end: int, rate_hz: float, gain: int, started_s: float) -> np.ndarray:
        return digitise(self.values[np.arange(first, end) % len(self.values)] * gain / self.scale)


def scale_for(recordings: Sequence[np.ndarray]) -> float:
    """The smallest round size of a code (1, 2 or 5 times a power of ten) at which nothing clips."""
    least = max(float(np.abs(values).max()) for values in recordings) / FULL_SCALE or 1
    power = math.floor(math.log10(least))
    return next(scale for digit in (1, 2, 5, 10) if (scale := float(f"{digit}e{power}")) >= least)
