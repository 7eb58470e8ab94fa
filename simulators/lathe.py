"""A lathe that turns a Ø20 shaft: its tool wears, its spindle warms up, and its operator changes the tool."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from threading import Lock
from typing import NamedTuple

import numpy as np

from ..protocols.box.messages import Kind
from .signals import Sensor

LOWER_MM, UPPER_MM = 19.98, 20.02

CUT_BEGINS, CUT_ENDS = 0.15, 0.75  # as shares of the cycle


class TurnedPart(NamedTuple):
    tool: int
    part: int
    wear_mm: float
    diameter_mm: float
    feed_mm: float


@dataclass(frozen=True)
class Process:
    """Diameter = set size + 2 × radial wear + thermal growth + spring × (feed − usual feed) + scatter.

    Each tool has a wear rate of its own, log-normal around `wear_mm_per_part`. It is changed after `tool_life` parts
    or, with none given, only when it has made a bad part, as in a shop with no warning. `feeds_mm` maps a count of
    parts to the feed from then on.
    """

    cycle_s: float = 10
    set_size_mm: float = 19.988
    scatter_mm: float = 0.0012
    wear_mm_per_part: float = 0.0002
    wear_rate_spread: float = 0.1
    growth_mm_per_k: float = 0.0002
    warm_up_k: float = 12
    warm_up_parts: float = 40
    tool_life: int | None = None
    feed_mm: float = 0.12
    feeds_mm: Mapping[int, float] = field(default_factory=dict)
    spring_per_feed: float = 0.15
    nose_radius_mm: float = 0.8
    roughening_per_mm: float = 40


class Lathe:
    """Parts follow from the seed alone, so the gauge and the box agree however fast each is read."""

    def __init__(self, process: Process | None = None, seed: int = 0) -> None:
        self.process, self._seed = process or Process(), seed
        self._random = np.random.default_rng(seed)
        self._parts: list[TurnedPart] = []
        self._wear_rate = 0.0
        self._lock, self._is_told_to_change = Lock(), False

    def part(self, index: int) -> TurnedPart:
        with self._lock:
            while len(self._parts) <= index:
                self._parts.append(self._turn())
            return self._parts[index]

    def change_tool(self) -> None:
        """After the part that is being turned."""
        self._is_told_to_change = True

    def sensors(self) -> dict[str, tuple[Sensor, str, float]]:
        """The inputs of its box, in order, each with a name, a unit and a fitting rate in hertz."""
        inputs = {
            "fx": (Kind.STRAIN, lambda at: self._force(at, 250, 4000), 0.05, 4, "N", 1000),
            "fy": (Kind.STRAIN, lambda at: self._force(at, 290, 6000), 0.05, 4, "N", 1000),
            "fz": (Kind.STRAIN, lambda at: self._force(at, 720, 3000), 0.05, 4, "N", 1000),
            "growth": (Kind.INDUCTIVE, lambda at: 1000 * self._growth_mm(at), 0.01, 0.05, "µm", 100),
            "spindle": (Kind.THERMOCOUPLE, lambda at: 20 + self._warming_k(at), 0.01, 0.05, "°C", 10),
            "sound": (Kind.MICROPHONE, self._sound, 0.001, 0.03, "Pa", 8000),
        }
        return {
            name: (Sensor(kind, value, scale, noise, (self._seed, number)), unit, rate_hz)
            for number, (name, (kind, value, scale, noise, unit, rate_hz)) in enumerate(inputs.items())
        }

    def surface(self, at_mm: np.ndarray, now_s: float) -> np.ndarray:
        """Heights in µm of the last finished part: the arcs of the tool's nose, deeper as it wears, and tearing."""
        process, index = self.process, max(int(now_s / self.process.cycle_s) - 1, 0)
        random = np.random.default_rng([self._seed, index])
        part = self.part(index)
        from_centre_mm = (at_mm + random.uniform(0, 1)) % part.feed_mm - part.feed_mm / 2
        worn = 1 + process.roughening_per_mm * part.wear_mm + random.normal(0, 0.03)
        marks_um = 1000 * worn * from_centre_mm**2 / (2 * process.nose_radius_mm)
        return marks_um + random.normal(0, 0.05, len(at_mm)) + random.normal(0, 1) * at_mm

    def _turn(self) -> TurnedPart:
        process, last = self.process, self._parts[-1] if self._parts else None
        if last is None or self._is_told_to_change or self._is_changed_after(last):
            self._is_told_to_change = False
            tool, part = last.tool + 1 if last else 1, 1
            self._wear_rate = process.wear_mm_per_part * math.exp(self._random.normal(0, process.wear_rate_spread))
        else:
            tool, part = last.tool, last.part + 1
        wear_mm = self._wear_rate * part
        growth_mm = float(self._growth_mm(np.array(len(self._parts) * process.cycle_s)))
        diameter_mm = process.set_size_mm + 2 * wear_mm + growth_mm + self._random.normal(0, process.scatter_mm)
        feed_mm = process.feeds_mm.get(len(self._parts), last.feed_mm if last else process.feed_mm)
        diameter_mm += process.spring_per_feed * (feed_mm - process.feed_mm)
        return TurnedPart(tool, part, wear_mm, round(diameter_mm, 4), feed_mm)

    def _is_changed_after(self, last: TurnedPart) -> bool:
        life = self.process.tool_life
        return last.part >= life if life else not LOWER_MM <= last.diameter_mm <= UPPER_MM

    def _warming_k(self, at_s: np.ndarray) -> np.ndarray:
        return self.process.warm_up_k * -np.expm1(-at_s / (self.process.warm_up_parts * self.process.cycle_s))

    def _growth_mm(self, at_s: np.ndarray) -> np.ndarray:
        return self.process.growth_mm_per_k * self._warming_k(at_s)

    def _cut(self, at_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far the tool is in the cut, from 0 to 1, and its wear."""
        cycle, phase = np.divmod(at_s / self.process.cycle_s, 1)
        first = int(cycle[0])
        wear_mm = np.array([self.part(index).wear_mm for index in range(first, int(cycle[-1]) + 1)])
        engaged = np.interp(phase, [CUT_BEGINS, CUT_BEGINS + 0.03, CUT_ENDS - 0.03, CUT_ENDS], [0, 1, 1, 0])
        return engaged, wear_mm[cycle.astype(int) - first]

    def _force(self, at_s: np.ndarray, sharp_n: float, n_per_mm: float) -> np.ndarray:
        engaged, wear_mm = self._cut(at_s)
        return engaged * (sharp_n + n_per_mm * wear_mm)

    def _sound(self, at_s: np.ndarray) -> np.ndarray:
        engaged, wear_mm = self._cut(at_s)
        return engaged * (0.5 + 60 * wear_mm) * np.sin(2 * np.pi * 1250 * at_s)


class Gauge:
    """Prints `tool,part,diameter` as each part is finished, and the feed too where that changes."""

    def __init__(self, lathe: Lathe) -> None:
        self._lathe = lathe
        self.columns = ["tool", "part", "diameter", *["feed"] * bool(lathe.process.feeds_mm)]
        self._printed = 0

    def receive(self, data: bytes, now_s: float) -> None:
        pass

    def transmit(self, now_s: float) -> bytes:
        if now_s < (self._printed + 1) * self._lathe.process.cycle_s:
            return b""
        part = self._lathe.part(self._printed)
        self._printed += 1
        cells = [str(part.tool), str(part.part), f"{part.diameter_mm:.4f}", f"{part.feed_mm:g}"]
        return f"{','.join(cells[: len(self.columns)])}\r\n".encode()


class LateGauge:
    """Stands down the line: it prints `number,diameter` when `behind` more parts have been finished."""

    columns = "number", "diameter"

    def __init__(self, lathe: Lathe, behind: int) -> None:
        self._lathe, self._behind, self._printed = lathe, behind, 0

    def receive(self, data: bytes, now_s: float) -> None:
        pass

    def transmit(self, now_s: float) -> bytes:
        if now_s < (self._printed + 1 + self._behind) * self._lathe.process.cycle_s:
            return b""
        self._printed += 1
        return f"{self._printed},{self._lathe.part(self._printed - 1).diameter_mm:.4f}\r\n".encode()
