"""The signals at the inputs of a simulated box.

A sample depends on its counter alone. So it can be asked for again, and the box does not have to store it.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol

import numpy as np

from ..core.errors import InputError
from ..protocols.box.messages import Kind

BITS = 16
"""The width of every simulated converter."""
FULL_SCALE = 2 ** (BITS - 1) - 1
"""The highest code."""

_NOISE_CHUNK = 8192
"""Noise is drawn for this many samples at a time, each chunk from a seed of its own."""
_CACHED_NOISE_CHUNKS = 256
"""A chunk serves several frames in a row, so the latest are kept. These take 16 MiB."""
_RATE_TOLERANCE_HZ = 1e-3
"""A box is told its rates in whole millihertz."""


class Signal(Protocol):
    """What is connected to one input of a box."""

    @property
    def kind(self) -> Kind: ...

    @property
    def length(self) -> int | None:
        """The number of samples, or None for a signal with no end."""
        ...

    def can_run_at(self, rate_hz: float) -> bool: ...

    def codes(self, first: int, end: int, rate_hz: float, gain: int, started_s: float) -> np.ndarray:
        """The samples from the counter `first` up to `end`, in a stream that began at the time `started_s`."""
        ...


def digitise(steps: np.ndarray) -> np.ndarray:
    """Turns values in units of one code into codes: they are rounded, and clipped to the converter's range."""
    return np.clip(np.rint(steps), -FULL_SCALE - 1, FULL_SCALE).astype(np.int16)


@dataclass(frozen=True)
class Sensor:
    """A `Signal` that measures a quantity which follows simulated time, with white noise."""

    kind: Kind
    value: Callable[[np.ndarray], np.ndarray]
    """Gives the true quantity at each of some times."""
    scale: float
    """The size of one code at a gain of 1, in the quantity's unit."""
    noise: float
    """The standard deviation of the noise, in the same unit."""
    seed: tuple[int, ...]
    length: None = None

    def can_run_at(self, rate_hz: float) -> bool:
        return True

    def codes(self, first: int, end: int, rate_hz: float, gain: int, started_s: float) -> np.ndarray:
        times_s = started_s + np.arange(first, end) / rate_hz
        measured = self.value(times_s) + self.noise * _standard_noise(self.seed, first, end)
        return digitise(measured * gain / self.scale)


def _standard_noise(seed: tuple[int, ...], first: int, end: int) -> np.ndarray:
    """The standard normal noise of the samples from the counter `first` up to `end`."""
    first_chunk, start = divmod(first, _NOISE_CHUNK)
    last_chunk = (end - 1) // _NOISE_CHUNK
    noise = np.concatenate([_noise_chunk(seed, chunk) for chunk in range(first_chunk, last_chunk + 1)])
    return noise[start : start + end - first]


@lru_cache(maxsize=_CACHED_NOISE_CHUNKS)
def _noise_chunk(seed: tuple[int, ...], chunk: int) -> np.ndarray:
    return np.random.default_rng([*seed, chunk]).standard_normal(_NOISE_CHUNK)


@dataclass(frozen=True, eq=False)
class Playback:
    """A `Signal` that plays a recording, from its beginning whenever the box is started, and at its own rate only."""

    kind: Kind
    values: np.ndarray
    rate_hz: float
    scale: float
    """The size of one code at a gain of 1, in the unit of the values."""
    loop: bool = False
    """Whether it begins again at its end."""

    def __post_init__(self) -> None:
        peak = _peak(self.values)
        if peak > FULL_SCALE * self.scale:
            least = scale_for([self.values])
            raise InputError(f"the recording reaches {peak:g}, which clips at a scale of {self.scale:g}; try {least:g}")

    @property
    def length(self) -> int | None:
        return None if self.loop else len(self.values)

    def can_run_at(self, rate_hz: float) -> bool:
        return math.isclose(rate_hz, self.rate_hz, abs_tol=_RATE_TOLERANCE_HZ)

    def codes(self, first: int, end: int, rate_hz: float, gain: int, started_s: float) -> np.ndarray:
        indices = np.arange(first, end) % len(self.values)
        return digitise(self.values[indices] * gain / self.scale)


def scale_for(recordings: Sequence[np.ndarray]) -> float:
    """Finds the smallest round size of a code (1, 2 or 5 times a power of ten) at which no recording clips."""
    least_scale = max(map(_peak, recordings)) / FULL_SCALE
    if least_scale == 0:  # silence fits any scale
        return 1.0
    power = math.floor(math.log10(least_scale))
    round_scales = [float(f"{digit}e{power}") for digit in (1, 2, 5, 10)]
    return min(scale for scale in round_scales if scale >= least_scale)


def _peak(values: np.ndarray) -> float:
    return float(np.abs(values).max())
