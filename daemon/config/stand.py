"""The config's `[stand]`: which channels are its sensors, and its limits."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from ...core.settings import Name, Number, Positive, Settings, wrong

SENSORS = "load", "friction", "approach", "temperature"


class StandSettings(Settings):
    """Load and friction are in N, the approach of the rubbing bodies in µm, and the temperature in °C."""

    load: Name | None = None
    friction: Name | None = None
    approach: Name | None = None
    temperature: Name | None = None
    max_load_n: Positive | None = None
    max_friction_n: Positive | None = None
    max_temperature_c: Number | None = None
    stiffness_n_mm: Positive | None = None
    unloaded_n: Positive | None = None
    stale_after_s: Annotated[Number, Field(ge=0.05, le=5)] = 0.3
    remote_start: Annotated[bool, Field(strict=True)] = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        needs = [
            ("load", "max_load_n"),
            ("temperature", "max_temperature_c"),
            ("max_load_n", "load"),
            ("max_friction_n", "friction"),
            ("max_temperature_c", "temperature"),
        ]
        for key, needed in needs:
            if getattr(self, key) is not None and getattr(self, needed) is None:
                raise wrong(f"needs {needed}", key)
        if self.unloaded_n and self.unloaded_n >= (self.max_load_n or 0):
            raise wrong("must be under max_load_n", "unloaded_n")
        return self

    @property
    def sensors(self) -> dict[str, str]:
        """The channel of each that there is."""
        return {role: channel for role in SENSORS if (channel := getattr(self, role))}

    @property
    def free_n(self) -> float:
        """Under this load the bodies count as apart."""
        return self.unloaded_n or 0.01 * (self.max_load_n or 0)

    @property
    def off_n(self) -> float:
        """A reported load must fall under this, so that noise about `free_n` raises no train of alerts."""
        return 0.8 * self.free_n

    @property
    def touch_n(self) -> float:
        """The least load that is held."""
        return 2 * self.free_n
