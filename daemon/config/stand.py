"""The config's `[stand]`: which channels are its sensors, and its limits."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from ...core.settings import Name, Number, Positive, Settings, wrong
from .values import Flag

SENSORS = "load", "friction", "approach", "temperature"
"""The keys that name a sensor's channel."""

_NEEDED_KEYS = (
    ("load", "max_load_n"),
    ("temperature", "max_temperature_c"),
    ("max_load_n", "load"),
    ("max_friction_n", "friction"),
    ("max_temperature_c", "temperature"),
)
"""Each key that may be given only together with another, and that other key."""

_FREE_FRACTION_OF_MAX_LOAD = 0.01
"""The default of `unloaded_n`. A smaller one would be lost in the sensor's noise, and a larger would hide a load."""

_OFF_FRACTION_OF_FREE = 0.8
"""The hysteresis of the alert about a load, so that noise about `free_n` raises no train of alerts."""

_TOUCH_MULTIPLE_OF_FREE = 2
"""This keeps the least load that is held clear of the load at which the bodies count as apart."""


class StandSettings(Settings):
    """The section `[stand]` (docs/stand.md)."""

    load: Name | None = None
    """The channel of the normal load, in N."""
    friction: Name | None = None
    """The channel of the friction force, in N."""
    approach: Name | None = None
    """The channel of the approach of the rubbing bodies, in µm."""
    temperature: Name | None = None
    """The channel of the temperature, in °C."""
    max_load_n: Positive | None = None
    max_friction_n: Positive | None = None
    max_temperature_c: Number | None = None
    stiffness_n_mm: Positive | None = None
    """How much the load rises for each millimetre that the press travels."""
    unloaded_n: Positive | None = None
    """The load under which the bodies count as apart. `free_n` gives it with its default."""
    stale_after_s: Annotated[Number, Field(ge=0.05, le=5)] = 0.3
    """How long a sensor may be silent before the stand is stopped."""
    remote_start: Flag = False
    """Whether a request that comes over the network may start a motion."""

    @model_validator(mode="after")
    def _keys_fit_together(self) -> Self:
        for key, needed in _NEEDED_KEYS:
            if getattr(self, key) is not None and getattr(self, needed) is None:
                raise wrong(f"needs {needed}", key)
        if self.unloaded_n and self.unloaded_n >= (self.max_load_n or 0):
            raise wrong("must be under max_load_n", "unloaded_n")
        return self

    @property
    def sensors(self) -> dict[str, str]:
        """The channel of each sensor that the stand has."""
        return {role: getattr(self, role) for role in SENSORS if getattr(self, role)}

    @property
    def free_n(self) -> float:
        """The load under which the bodies count as apart."""
        return self.unloaded_n or _FREE_FRACTION_OF_MAX_LOAD * (self.max_load_n or 0)

    @property
    def off_n(self) -> float:
        """The load under which a reported load counts as taken off."""
        return _OFF_FRACTION_OF_FREE * self.free_n

    @property
    def touch_n(self) -> float:
        """The least load that is held."""
        return _TOUCH_MULTIPLE_OF_FREE * self.free_n
