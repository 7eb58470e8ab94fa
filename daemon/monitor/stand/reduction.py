"""What is kept of a program's frames, however long it lasts, and the results that this gives."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ....analysis.signals.tribology import Contact, fit_contact, fit_wear, friction_coefficient
from .frames import Bins

_LEVELS_PER_E = 20
"""The loading is gathered in levels that are 5 % of the load apart."""

_STILL_LOADING = 0.95
"""A load under this fraction of the highest so far is one of unloading, which follows another curve."""

_SAME_LOAD = 0.05
"""If the load has varied by less than this fraction, its elastic approach is constant, and need not be known."""

_EXTRAPOLATED = 1.25
"""The contact's curve is trusted up to so many times the highest load that it was fitted to."""


class Readings(NamedTuple):
    """A value for each frame. One that no sensor gave is NaN."""

    distance: np.ndarray
    speed: np.ndarray
    moving: np.ndarray
    steady: np.ndarray
    load: np.ndarray
    friction: np.ndarray
    approach: np.ndarray
    temperature: np.ndarray

    def where(self, chosen: np.ndarray) -> "Readings":
        return Readings(*(each[chosen] for each in self))


@dataclass
class Reduction:
    """The sums from which a program's results are worked out."""

    levels: dict[int, tuple[int, float, float]] = field(default_factory=dict)
    """The count, Σ load and Σ approach of the loading before any sliding, by the load's logarithm."""
    top_n: float = 0.0
    """The highest load of that loading."""
    has_slid: bool = False
    contact: Contact | None = None
    unworn: tuple[float, float] | None = None
    """The load and the approach as sliding began."""
    loads: tuple[float, float] | None = None
    """The lowest and the highest load since then."""
    depths: Bins = field(default_factory=Bins)
    """The approach less its elastic part, against the distance."""
    sums: dict[str, tuple[int, float]] = field(default_factory=dict)
    """The count and the sum of the steady speeds, loads and friction forces."""
    distance_mm: float = 0.0
    first_c: float | None = None
    highest_c: float | None = None

    def add(self, frames: Readings, free_n: float) -> None:
        """Takes the next frames. Under a load of `free_n`, the bodies are apart."""
        self.distance_mm = float(frames.distance[-1])
        self._add_temperatures(frames.temperature[np.isfinite(frames.temperature)].tolist())
        if not self.has_slid:
            is_before_sliding = np.cumsum(frames.moving) == 0
            self._add_loading(frames.where(is_before_sliding), free_n)
            if frames.moving.any():
                self.has_slid = True
                self.contact = self._contact()
        is_apart = frames.load <= free_n  # with no load sensor, the bodies are taken to touch
        sliding = frames.where(frames.moving & ~is_apart)
        self._add_wear(sliding.where(np.isfinite(sliding.approach)))
        self._add_to_mean("speed", frames.speed[frames.steady])
        self._add_to_mean("load", sliding.load[sliding.steady])
        self._add_to_mean("friction", sliding.friction[sliding.steady])

    def results(self) -> dict[str, float | None]:
        """The figures that the sensors allow, by the fields of `TrialResult`."""
        means = {name: total / count for name, (count, total) in self.sums.items()}
        found = {
            "mean_load_n": means.get("load"),
            "mean_speed_mm_s": means.get("speed"),
            "sliding_distance_mm": self.distance_mm,
        }
        if "friction" in means and "load" in means:
            found["friction_coefficient"] = friction_coefficient(means["friction"], means["load"])
        contact = self.contact if self.has_slid else self._contact()
        if contact:
            found["contact_coefficient"] = contact.law.coefficient
            found["contact_exponent"] = contact.law.exponent
            found["contact_stiffness_n_um"] = contact.stiffness_n_um
        if self.first_c is not None and self.highest_c is not None:
            found["max_temperature_c"] = self.highest_c
            found["temperature_rise_c"] = self.highest_c - self.first_c
        return found | self._wear()

    def _add_temperatures(self, temperatures_c: list[float]) -> None:
        if not temperatures_c:
            return
        if self.first_c is None:
            self.first_c = temperatures_c[0]
        if self.highest_c is None or max(temperatures_c) > self.highest_c:
            self.highest_c = max(temperatures_c)

    def _add_to_mean(self, name: str, values: np.ndarray) -> None:
        magnitudes = np.abs(values[np.isfinite(values)])
        if len(magnitudes):
            count, total = self.sums.get(name, (0, 0.0))
            self.sums[name] = count + len(magnitudes), total + float(magnitudes.sum())

    def _add_loading(self, frames: Readings, free_n: float) -> None:
        for load, approach in zip(frames.load.tolist(), frames.approach.tolist(), strict=True):
            if math.isnan(approach) or load <= free_n:
                continue
            self.unworn = (0.0 if math.isnan(load) else load), approach
            if load >= _STILL_LOADING * self.top_n:
                self.top_n = max(self.top_n, load)
                level = math.floor(_LEVELS_PER_E * math.log(load))
                count, loads, approaches = self.levels.get(level, (0, 0.0, 0.0))
                self.levels[level] = count + 1, loads + load, approaches + approach

    def _contact(self) -> Contact | None:
        counts, loads, approaches = np.array([self.levels[each] for each in sorted(self.levels)]).reshape(-1, 3).T
        return fit_contact(loads / counts, approaches / counts, self.top_n)

    def _add_wear(self, frames: Readings) -> None:
        loads = np.nan_to_num(frames.load).tolist()
        if loads:
            self.unworn = self.unworn or (loads[0], float(frames.approach[0]))
            loads += self.loads or self.unworn[:1]
            self.loads = min(loads), max(loads)
            self.depths.add(frames.distance, frames.approach - self._elastic_um(frames.load))

    def _elastic_um(self, load_n: np.ndarray | float) -> np.ndarray | float:
        return self.contact.law.rise(load_n) if self.contact else 0.0

    def _wear(self) -> dict[str, float | None]:
        """The figures of wear, unless it cannot be told from the elastic approach under a changing load."""
        if not self.unworn or not self.loads:
            return {}
        lowest, highest = self.loads
        load, approach = self.unworn
        is_elastic_known = self.contact and highest <= _EXTRAPOLATED * self.contact.law.highest
        if not is_elastic_known and highest - lowest > _SAME_LOAD * highest:
            return {}
        distances, depths = self.depths.means()
        unworn_um = approach - float(self._elastic_um(load))
        wear = fit_wear([0, *distances], [unworn_um, *depths], self.distance_mm)
        if not wear:
            return {}
        if not wear.law:
            return {"wear_um": wear.total_um}
        return {"wear_um": wear.total_um, "wear_coefficient": wear.law.coefficient, "wear_exponent": wear.law.exponent}
