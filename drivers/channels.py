"""The config keys of a channel, and how they turn its codes into values (docs/sensors.md)."""

import math
from collections.abc import Mapping
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from ..analysis.signals.sensors import Bridge, Thermocouple, microstrain, thermocouple_celsius, thermocouple_mv
from ..core.records import Samples
from ..core.settings import Name, Number, Positive, Settings, wrong

_LAWS = "bridge", "rated_mv_v", "points", "polynomial", "thermocouple", "sensitivity_mv_pa"
_PAIRS = ("bridge", "gauge_factor"), ("rated_mv_v", "capacity"), ("thermocouple", "cold_junction")


class ChannelSettings(Settings):
    """signal = code × scale + offset, and value = the sensor's law of the signal, less the tare."""

    scale: Number = 1
    offset: Number = 0
    unit: str = ""
    bridge: Bridge | None = None
    gauge_factor: Positive | None = None
    rated_mv_v: Positive | None = None
    capacity: Number | None = None
    points: Annotated[tuple[tuple[Number, Number], ...], Field(min_length=2)] | None = None
    polynomial: Annotated[tuple[Number, ...], Field(min_length=2)] | None = None
    thermocouple: Thermocouple | None = None
    cold_junction: float | Name | None = None
    sensitivity_mv_pa: Positive | None = None
    tare: Number = 0
    valid: tuple[Number, Number] | None = None
    stuck_after_s: Annotated[Number, Field(ge=0)] | None = None

    @model_validator(mode="after")
    def _check_sensor(self) -> Self:
        if len(laws := [key for key in _LAWS if getattr(self, key) is not None]) > 1:
            raise wrong(f"a channel has one sensor, and this one has {laws[0]} too", laws[1])
        for pair in _PAIRS:
            for key, partner in (pair, reversed(pair)):
                if getattr(self, key) is not None and getattr(self, partner) is None:
                    raise wrong(f"needs {partner}", key)
        if self.points and len({signal for signal, _ in self.points}) < len(self.points):
            raise wrong("each point is [signal, value], with a signal of its own", "points")
        if self.valid and self.valid[0] >= self.valid[1]:
            raise wrong("should be [lowest, highest]", "valid")
        if (
            self.thermocouple
            and isinstance(self.cold_junction, float)
            and np.isnan(thermocouple_mv(self.thermocouple, self.cold_junction))
        ):
            raise wrong(f"is outside the range of type {self.thermocouple}, in °C", "cold_junction")
        return self

    def stuck_limit_s(self) -> float:
        """How long the code may stay the same, or 0 for any time."""
        return self.stuck_after_s or 0

    def calibrate(self, codes: np.ndarray, junction_c: float = math.nan) -> np.ndarray:
        signal = codes.astype(float)
        signal *= self.scale
        signal += self.offset
        if self.bridge and self.gauge_factor:
            signal = microstrain(self.bridge, signal, self.gauge_factor)
        elif self.rated_mv_v and self.capacity is not None:
            signal = signal * (self.capacity / self.rated_mv_v)
        elif self.points:
            known, values = np.array(sorted(self.points), float).T
            leg = np.clip(np.searchsorted(known, signal), 1, len(known) - 1) - 1  # the end legs go on past the ends
            signal = values[leg] + (signal - known[leg]) * (np.diff(values) / np.diff(known))[leg]
        elif self.polynomial:
            signal = np.polynomial.polynomial.polyval(signal, self.polynomial)
        elif self.thermocouple:
            signal = thermocouple_celsius(self.thermocouple, signal, junction_c)
        elif self.sensitivity_mv_pa:
            signal = signal / self.sensitivity_mv_pa
        return signal - self.tare if self.tare else signal

    def is_invalid(self, values: np.ndarray) -> np.ndarray:
        lowest, highest = self.valid or (-math.inf, math.inf)
        return ~((lowest <= values) & (values <= highest) & np.isfinite(values))


_RAW = ChannelSettings()


def values_of(block: Samples, channels: Mapping[str, ChannelSettings]) -> np.ndarray:
    """NaN where the law gives no value, as for a thermocouple whose cold junction is not known."""
    settings = channels.get(block.channel, _RAW)
    return settings.calibrate(block.codes, cold_junction_c(block, channels))


def cold_junction_c(block: Samples, channels: Mapping[str, ChannelSettings]) -> float:
    """NaN if the channel that measures it had given no good value."""
    source = channels.get(block.channel, _RAW).cold_junction
    if not isinstance(source, str):
        return source or 0
    settings = channels.get(source, _RAW)
    celsius = settings.calibrate(np.array([block.cold_junction], float))
    return math.nan if settings.is_invalid(celsius)[0] else float(celsius[0])


def is_at_rail(codes: np.ndarray, bits: int) -> np.ndarray:
    """Whether a converter of this width gave its highest or lowest code. With 0 bits, nobody knows."""
    if not bits:
        return np.zeros(len(codes), bool)
    return (codes == (1 << bits - 1) - 1) | (codes == -(1 << bits - 1))
