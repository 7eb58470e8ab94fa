"""The config keys of a channel, and how they turn its codes into values (docs/sensors.md)."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from ..analysis.signals.sensors import Bridge, Thermocouple, microstrain, thermocouple_celsius, thermocouple_mv
from ..core.records import Samples
from ..core.settings import Name, Number, Positive, Settings, wrong

_SENSOR_KEYS = ("bridge", "rated_mv_v", "points", "polynomial", "thermocouple", "sensitivity_mv_pa")
"""Each of these keys chooses a calibration curve, so a channel may have only one of them."""

_PAIRED_KEYS = (("bridge", "gauge_factor"), ("rated_mv_v", "capacity"), ("thermocouple", "cold_junction"))
"""Neither key of a pair means anything without the other."""


class ChannelSettings(Settings):
    """The calibration of one channel, and the limits by which its sensor is judged to work.

    signal = code × scale + offset
    value = the sensor's calibration curve at that signal − tare
    """

    scale: Number = 1
    offset: Number = 0
    unit: str = ""

    bridge: Bridge | None = None
    """The wiring of a bridge of strain gauges. The values are then in microstrain."""
    gauge_factor: Positive | None = None

    rated_mv_v: Positive | None = None
    """The output of a load cell at its `capacity`."""
    capacity: Number | None = None

    points: Annotated[tuple[tuple[Number, Number], ...], Field(min_length=2)] | None = None
    """Pairs of a signal and its value, which are joined by straight lines."""

    polynomial: Annotated[tuple[Number, ...], Field(min_length=2)] | None = None
    """The coefficients of the value as a polynomial of the signal, beginning with the constant."""

    thermocouple: Thermocouple | None = None
    """The type of a thermocouple, whose signal is in mV."""
    cold_junction: float | Name | None = None
    """The temperature of the cold junction in °C, or the channel that measures it."""

    sensitivity_mv_pa: Positive | None = None
    """The sensitivity of a microphone."""

    tare: Number = 0

    valid: tuple[Number, Number] | None = None
    """The lowest and the highest value that a working sensor gives."""

    stuck_after_s: Annotated[Number, Field(ge=0)] | None = None
    """How long a working sensor may give the same code. With 0, it may do so for any time."""

    @model_validator(mode="after")
    def _check_sensor(self) -> Self:
        self._check_combination_of_keys()
        if self.points:
            signals = {signal for signal, _ in self.points}
            if len(signals) < len(self.points):
                raise wrong("each point is [signal, value], with a signal of its own", "points")
        if self.valid:
            lowest, highest = self.valid
            if lowest >= highest:
                raise wrong("should be [lowest, highest]", "valid")
        if self.thermocouple and isinstance(self.cold_junction, float):
            junction_mv = thermocouple_mv(self.thermocouple, self.cold_junction)
            if np.isnan(junction_mv):
                raise wrong(f"is outside the range of type {self.thermocouple}, in °C", "cold_junction")
        return self

    def _check_combination_of_keys(self) -> None:
        sensors = [key for key in _SENSOR_KEYS if getattr(self, key) is not None]
        if len(sensors) > 1:
            raise wrong(f"a channel has one sensor, and this one has {sensors[0]} too", sensors[1])
        for pair in _PAIRED_KEYS:
            for key, partner in (pair, reversed(pair)):
                if getattr(self, key) is not None and getattr(self, partner) is None:
                    raise wrong(f"needs {partner}", key)

    def stuck_limit_s(self) -> float:
        """How long the code may stay the same, or 0 for any time."""
        return self.stuck_after_s or 0

    def calibrate(self, codes: np.ndarray, junction_c: float = math.nan) -> np.ndarray:
        """Turns codes into values. Only a thermocouple needs `junction_c`, the temperature of its cold junction."""
        signal = codes.astype(float)
        signal *= self.scale
        signal += self.offset
        values = self._apply_curve(signal, junction_c)
        return values - self.tare if self.tare else values

    def is_invalid(self, values: np.ndarray) -> np.ndarray:
        """Whether each value is outside the `valid` range, or is no finite number."""
        lowest, highest = self.valid or (-math.inf, math.inf)
        return ~((lowest <= values) & (values <= highest) & np.isfinite(values))

    def _apply_curve(self, signal: np.ndarray, junction_c: float) -> np.ndarray:
        if self.bridge and self.gauge_factor:
            return microstrain(self.bridge, signal, self.gauge_factor)
        if self.rated_mv_v and self.capacity is not None:
            return signal * (self.capacity / self.rated_mv_v)
        if self.points:
            return _interpolate(self.points, signal)
        if self.polynomial:
            return np.polynomial.polynomial.polyval(signal, self.polynomial)
        if self.thermocouple:
            return thermocouple_celsius(self.thermocouple, signal, junction_c)
        if self.sensitivity_mv_pa:
            return signal / self.sensitivity_mv_pa
        return signal


def _interpolate(points: Sequence[tuple[float, float]], signal: np.ndarray) -> np.ndarray:
    """The values on the straight segments between the points. The first and last segments go on past the ends."""
    known_signals, known_values = np.array(sorted(points), float).T
    slopes = np.diff(known_values) / np.diff(known_signals)
    segment = np.clip(np.searchsorted(known_signals, signal), 1, len(known_signals) - 1) - 1
    return known_values[segment] + (signal - known_signals[segment]) * slopes[segment]


_UNCALIBRATED = ChannelSettings()
"""Stands in for a channel that the config does not have. Its values are its codes."""


def values_of(block: Samples, channels: Mapping[str, ChannelSettings]) -> np.ndarray:
    """The calibrated values of a block.

    They are NaN where the calibration curve gives none, as for a thermocouple whose cold junction is not known.
    """
    settings = channels.get(block.channel, _UNCALIBRATED)
    return settings.calibrate(block.codes, cold_junction_c(block, channels))


def cold_junction_c(block: Samples, channels: Mapping[str, ChannelSettings]) -> float:
    """The temperature of a block's cold junction. It is NaN if the channel that measures it had no good value."""
    source = channels.get(block.channel, _UNCALIBRATED).cold_junction
    if not isinstance(source, str):
        return source or 0
    settings = channels.get(source, _UNCALIBRATED)
    celsius = settings.calibrate(np.array([block.cold_junction], float))
    return math.nan if settings.is_invalid(celsius)[0] else float(celsius[0])


def is_at_rail(codes: np.ndarray, bits: int) -> np.ndarray:
    """Whether each code is the highest or lowest of a converter of this width. None is, if `bits` is 0 (unknown)."""
    if not bits:
        return np.zeros(len(codes), bool)
    half_range = 1 << (bits - 1)
    return (codes == half_range - 1) | (codes == -half_range)
