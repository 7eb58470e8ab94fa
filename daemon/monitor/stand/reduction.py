"""What is kept of a program's frames, however long it lasts, and the results that this gives."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ....analysis.signals.tribology import Contact, fit_contact, fit_wear, friction_coefficient
from .frames import Bins

_LEVELS_PER_E = 20
_STILL_LOADING = 0.95
_SAME_LOAD = 0.05
_EXTRAPOLATED = 1.25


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
    """`levels` are the count, Σ load and Σ approach of the loading before any sliding, by the load's logarithm.

    `unworn` is the load and the approach as sliding began, and `loads` the lowest and highest load since.
    """

    levels: dict[int, tuple[int, float, float]] = field(default_factory=dict)
    top_n: float = 0.0
    has_slid: bool = False
    contact: Contact | None = None
    unworn: tuple[float, float] | None = None
    loads: tuple[float, float] | None = None
    depths: Bins = field(default_factory=Bins)
    sums: dict[str, tuple[int, float]] = field(default_factory=dict)
    distance_mm: float = 0.0
    first_c: float | None = None
    highest_c: float | None = None

    def add(self, frames: Readings, free_n: float) -> None:
        self.distance_mm = float(frames.distance[-1])
        if len(known := frames.temperature[np.isfinite(frames.temperature)].tolist()):
            self.first_c = known[0] if self.first_c is None else self.first_c
            self.highest_c = max(known if self.highest_c is None else [self.highest_c, *known])
        if not self.has_slid:
            self._add_loading(frames.where(np.cumsum(frames.moving) == 0), free_n)
            if frames.moving.any():
                self.has_slid, self.contact = True, self._contact()
        sliding = frames.where(frames.moving & ~(frames.load <= free_n))
        self._add_wear(sliding.where(np.isfinite(sliding.approach)))
        for name, taken in (("speed", frames), ("load", sliding), ("friction", sliding)):
            values = np.abs(getattr(taken, name)[taken.steady])
            if len(values := values[np.isfinite(values)]):
                count, total = self.sums.get(name, (0, 0.0))
                self.sums[name] = count + len(values), total + float(values.sum())

    def results(self) -> dict[str, float | None]:
        means = {name: total / count for name, (count, total) in self.sums.items()}
        found = {
            "mean_load_n": means.get("load"),
            "mean_speed_mm_s": means.get("speed"),
            "sliding_distance_mm": self.distance_mm,
        }
        if "friction" in means and "load" in means:
            found["friction_coefficient"] = friction_coefficient(means["friction"], means["load"])
        if contact := self.contact if self.has_slid else self._contact():
            found |= {"contact_coefficient": contact.law.coefficient, "contact_exponent": contact.law.exponent}
            found["contact_stiffness_n_um"] = contact.stiffness_n_um
        if self.first_c is not None and self.highest_c is not None:
            found |= {"max_temperature_c": self.highest_c, "temperature_rise_c": self.highest_c - self.first_c}
        return found | self._wear()

    def _add_loading(self, frames: Readings, free_n: float) -> None:
        for load, approach in zip(frames.load.tolist(), frames.approach.tolist(), strict=True):
            if math.isnan(approach) or load <= free_n:
                continue
            self.unworn = (0.0 if math.isnan(load) else load), approach
            if load >= _STILL_LOADING * self.top_n:
                level, self.top_n = math.floor(_LEVELS_PER_E * math.log(load)), max(self.top_n, load)
                count, loads, approaches = self.levels.get(level, (0, 0.0, 0.0))
                self.levels[level] = count + 1, loads + load, approaches + approach

    def _contact(self) -> Contact | None:
        counts, loads, approaches = np.array([self.levels[each] for each in sorted(self.levels)]).reshape(-1, 3).T
        return fit_contact(loads / counts, approaches / counts, self.top_n)

    def _add_wear(self, frames: Readings) -> None:
        if loads := np.nan_to_num(frames.load).tolist():
            self.unworn = self.unworn or (loads[0], float(frames.approach[0]))
            loads += self.loads or self.unworn[:1]
            self.loads = min(loads), max(loads)
            self.depths.add(frames.distance, frames.approach - self._elastic_um(frames.load))

    def _elastic_um(self, load_n: np.ndarray | float) -> np.ndarray | float:
        return self.contact.law.rise(load_n) if self.contact else 0.0

    def _wear(self) -> dict[str, float | None]:
        if not self.unworn or not self.loads:
            return {}
        (lowest, highest), (load, approach) = self.loads, self.unworn
        is_elastic_known = self.contact and highest <= _EXTRAPOLATED * self.contact.law.highest
        if not is_elastic_known and highest - lowest > _SAME_LOAD * highest:
            return {}
        distances, depths = self.depths.means()
        wear = fit_wear([0, *distances], [approach - float(self._elastic_um(load)), *depths], self.distance_mm)
        law = wear and wear.law
        return {
            "wear_um": wear and wear.total_um,
            "wear_coefficient": law and law.coefficient,
            "wear_exponent": law and law.exponent,
        }
