"""A simulated lathe that turns a Ø20 shaft: its tool wears, its spindle warms up, and its operator changes the tool.

The figures are made up, to give signals of a plausible size and shape.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from threading import Lock
from typing import NamedTuple

import numpy as np

from ..protocols.box.messages import Kind
from .signals import Sensor

# The tolerance limits of the shaft's diameter.
LOWER_MM = 19.98
UPPER_MM = 20.02

# When the turning tool is in the cut, as fractions of the cycle.
CUT_BEGINS = 0.15
CUT_ENDS = 0.75
_CUT_RAMP = 0.03
"""How long the forces take to rise at the start of the cut, and to fall at its end."""

_UM_PER_MM = 1000
_GAUGE_DECIMALS = 4
"""The gauge resolves 0.1 µm."""
_AMBIENT_C = 20

_TONE_HZ = 1250
"""The pitch of the cut's sound, well under half the microphone's rate."""
_SHARP_SOUND_PA = 0.5
_SOUND_PA_PER_WEAR_MM = 60

# The standard deviations of what varies in a trace of the surface.
_MARK_DEPTH_SCATTER = 0.03  # from part to part, as a fraction of a sharp tool's marks
_TEARING_UM = 0.05  # from point to point
_TILT_UM_PER_MM = 1  # of the part under the stylus


class TurnedPart(NamedTuple):
    """One finished shaft."""

    tool: int
    """Counts the cutting edges, from 1."""
    part: int
    """Counts the parts that this edge has made, from 1."""
    wear_mm: float
    """The edge's true radial wear."""
    diameter_mm: float
    """As the gauge reads it."""
    feed_mm: float
    """The feed in one turn."""


class LatheSensor(NamedTuple):
    """A sensor on the lathe, with what a config needs to know of it."""

    sensor: Sensor
    unit: str
    rate_hz: float
    """A rate that suits it."""


@dataclass(frozen=True)
class Process:
    """The true properties of the turning process.

    diameter = set size + 2 × radial wear + thermal growth + spring × (feed − usual feed) + scatter
    """

    cycle_s: float = 10
    set_size_mm: float = 19.988
    """The diameter that a sharp tool makes on a cold machine."""
    scatter_mm: float = 0.0012
    """The standard deviation of the diameter from part to part."""
    wear_mm_per_part: float = 0.0002
    """The median rate of radial wear."""
    wear_rate_spread: float = 0.1
    """Each tool has a log-normal rate of its own, and this is the standard deviation of its logarithm."""
    growth_mm_per_k: float = 0.0002
    """How much the diameter grows as the spindle warms."""
    warm_up_k: float = 12
    """The warming at which the spindle settles."""
    warm_up_parts: float = 40
    """The time constant of that warming, in cycles."""
    tool_life: int | None = None
    """After how many parts a tool is changed. With None, only after a bad part, as in a shop with no warning."""
    feed_mm: float = 0.12
    """The usual feed in one turn."""
    feeds_mm: Mapping[int, float] = field(default_factory=dict)
    """Changes of the feed: for a count of finished parts, the feed from then on."""
    spring_per_feed: float = 0.15
    """How much the diameter grows with the feed, as the tool is pushed away."""
    nose_radius_mm: float = 0.8
    roughening_per_mm: float = 40
    """How much the tool's marks deepen for each mm of wear, as a multiple of a sharp tool's."""


class Lathe:
    """Makes parts, and the signals that go with them.

    The parts follow from the seed alone, so the gauge and the box agree however fast each is read.
    """

    def __init__(self, process: Process | None = None, seed: int = 0) -> None:
        self.process = process or Process()
        self._seed = seed
        self._random = np.random.default_rng(seed)
        self._lock = Lock()
        """Each device that reads the lathe does so from a thread of its own."""
        self._parts: list[TurnedPart] = []
        self._wear_mm_per_part = 0.0
        """That of the present tool."""
        self._is_told_to_change = False

    def part(self, index: int) -> TurnedPart:
        """Returns a part by its index, counted from 0 over all tools. It is made now if it has not been yet."""
        with self._lock:
            while len(self._parts) <= index:
                self._parts.append(self._turn_part())
            return self._parts[index]

    def change_tool(self) -> None:
        """Has the tool changed after the part that is being turned."""
        self._is_told_to_change = True

    def sensors(self) -> dict[str, LatheSensor]:
        """Lists the lathe's sensors by their names, in the order of its box's inputs."""
        seed = self._seed
        growth = Sensor(Kind.INDUCTIVE, self._growth_um, scale=0.01, noise=0.05, seed=(seed, 3))
        spindle = Sensor(Kind.THERMOCOUPLE, self._spindle_c, scale=0.01, noise=0.05, seed=(seed, 4))
        sound = Sensor(Kind.MICROPHONE, self._sound_pa, scale=0.001, noise=0.03, seed=(seed, 5))
        return {
            "fx": self._force_sensor(input_number=0, sharp_n=250, n_per_wear_mm=4000),
            "fy": self._force_sensor(input_number=1, sharp_n=290, n_per_wear_mm=6000),
            "fz": self._force_sensor(input_number=2, sharp_n=720, n_per_wear_mm=3000),
            "growth": LatheSensor(growth, "µm", rate_hz=100),
            "spindle": LatheSensor(spindle, "°C", rate_hz=10),
            "sound": LatheSensor(sound, "Pa", rate_hz=8000),
        }

    def surface(self, at_mm: np.ndarray, now_s: float) -> np.ndarray:
        """The heights in µm along the last finished part.

        They are the arcs that the tool's nose leaves, which deepen as it wears, with some tearing and a tilt.
        """
        process = self.process
        index = max(int(now_s / process.cycle_s) - 1, 0)
        part = self.part(index)
        random = np.random.default_rng([self._seed, index])
        start_mm = random.uniform(0, 1)
        from_arc_centre_mm = (at_mm + start_mm) % part.feed_mm - part.feed_mm / 2
        depth_factor = 1 + process.roughening_per_mm * part.wear_mm + random.normal(0, _MARK_DEPTH_SCATTER)
        marks_um = _UM_PER_MM * depth_factor * from_arc_centre_mm**2 / (2 * process.nose_radius_mm)
        tearing_um = random.normal(0, _TEARING_UM, len(at_mm))
        tilt_um = random.normal(0, _TILT_UM_PER_MM) * at_mm
        return marks_um + tearing_um + tilt_um

    def _turn_part(self) -> TurnedPart:
        """Makes the next part, with a new tool if that is due."""
        process = self.process
        index = len(self._parts)
        last = self._parts[-1] if self._parts else None
        if last is None or self._is_change_due(last):
            self._mount_new_tool()
            tool = last.tool + 1 if last else 1
            part = 1
        else:
            tool = last.tool
            part = last.part + 1
        last_feed_mm = last.feed_mm if last else process.feed_mm
        feed_mm = process.feeds_mm.get(index, last_feed_mm)

        wear_mm = self._wear_mm_per_part * part
        growth_mm = float(self._growth_mm(np.array(index * process.cycle_s)))
        scatter_mm = self._random.normal(0, process.scatter_mm)
        spring_mm = process.spring_per_feed * (feed_mm - process.feed_mm)
        diameter_mm = process.set_size_mm + 2 * wear_mm + growth_mm + scatter_mm + spring_mm
        return TurnedPart(tool, part, wear_mm, round(diameter_mm, _GAUGE_DECIMALS), feed_mm)

    def _is_change_due(self, last: TurnedPart) -> bool:
        if self._is_told_to_change:
            return True
        if self.process.tool_life:
            return last.part >= self.process.tool_life
        return not LOWER_MM <= last.diameter_mm <= UPPER_MM

    def _mount_new_tool(self) -> None:
        self._is_told_to_change = False
        factor = math.exp(self._random.normal(0, self.process.wear_rate_spread))
        self._wear_mm_per_part = self.process.wear_mm_per_part * factor

    # What the sensors measure, each at an array of times.

    def _warming_k(self, at_s: np.ndarray) -> np.ndarray:
        time_constant_s = self.process.warm_up_parts * self.process.cycle_s
        return self.process.warm_up_k * -np.expm1(-at_s / time_constant_s)

    def _spindle_c(self, at_s: np.ndarray) -> np.ndarray:
        return _AMBIENT_C + self._warming_k(at_s)

    def _growth_mm(self, at_s: np.ndarray) -> np.ndarray:
        return self.process.growth_mm_per_k * self._warming_k(at_s)

    def _growth_um(self, at_s: np.ndarray) -> np.ndarray:
        return _UM_PER_MM * self._growth_mm(at_s)

    def _force_sensor(self, input_number: int, sharp_n: float, n_per_wear_mm: float) -> LatheSensor:
        """Makes the sensor of one component of the cutting force, which grows in line with the wear."""

        def force_n(at_s: np.ndarray) -> np.ndarray:
            return self._while_cutting(at_s, sharp_n, n_per_wear_mm)

        sensor = Sensor(Kind.STRAIN, force_n, scale=0.05, noise=4, seed=(self._seed, input_number))
        return LatheSensor(sensor, "N", rate_hz=1000)

    def _sound_pa(self, at_s: np.ndarray) -> np.ndarray:
        amplitude_pa = self._while_cutting(at_s, _SHARP_SOUND_PA, _SOUND_PA_PER_WEAR_MM)
        return amplitude_pa * np.sin(2 * np.pi * _TONE_HZ * at_s)

    def _while_cutting(self, at_s: np.ndarray, when_sharp: float, per_wear_mm: float) -> np.ndarray:
        """A quantity that is 0 outside the cut, and inside it grows in line with the wear. The times must rise."""
        cycles, phases = np.divmod(at_s / self.process.cycle_s, 1)
        indices = cycles.astype(int)
        first = int(indices[0])
        last = int(indices[-1])
        wear_of_parts_mm = np.array([self.part(index).wear_mm for index in range(first, last + 1)])
        wear_mm = wear_of_parts_mm[indices - first]
        corners = [CUT_BEGINS, CUT_BEGINS + _CUT_RAMP, CUT_ENDS - _CUT_RAMP, CUT_ENDS]
        engagement = np.interp(phases, corners, [0, 1, 1, 0])
        return engagement * (when_sharp + per_wear_mm * wear_mm)


class Gauge:
    """A `Device` that prints `tool,part,diameter` as each part is finished, and the feed too if that ever changes."""

    def __init__(self, lathe: Lathe) -> None:
        self._lathe = lathe
        self._printed_count = 0
        self.columns = ["tool", "part", "diameter"]
        if lathe.process.feeds_mm:
            self.columns.append("feed")

    def receive(self, data: bytes, now_s: float) -> None:
        pass

    def transmit(self, now_s: float) -> bytes:
        if now_s < (self._printed_count + 1) * self._lathe.process.cycle_s:
            return b""
        part = self._lathe.part(self._printed_count)
        self._printed_count += 1
        line = f"{part.tool},{part.part},{part.diameter_mm:.{_GAUGE_DECIMALS}f}"
        if "feed" in self.columns:
            line += f",{part.feed_mm:g}"
        return f"{line}\r\n".encode()


class LateGauge:
    """A `Device` further down the line. It prints a part's `number,diameter` once `behind` more have been finished."""

    columns = "number", "diameter"

    def __init__(self, lathe: Lathe, behind: int) -> None:
        self._lathe = lathe
        self._behind = behind
        self._printed_count = 0

    def receive(self, data: bytes, now_s: float) -> None:
        pass

    def transmit(self, now_s: float) -> bytes:
        number = self._printed_count + 1
        if now_s < (number + self._behind) * self._lathe.process.cycle_s:
            return b""
        part = self._lathe.part(self._printed_count)
        self._printed_count += 1
        return f"{number},{part.diameter_mm:.{_GAUGE_DECIMALS}f}\r\n".encode()
