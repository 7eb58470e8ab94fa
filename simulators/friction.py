"""The friction pair, the two bodies that the simulated stand rubs together, and the box that measures them."""

import math
from dataclasses import dataclass

import numpy as np

from ..protocols.box.messages import Kind
from .box import SimulatedBox
from .signals import Sensor
from .stand import CONTACT_MM, PRESS_STEPS_PER_MM, SLIDE_STEPS_PER_MM, SPRING_N_MM, SimulatedStand

# The conditions to which the formulas for wear and sound refer.
_REFERENCE_LOAD_N = 100
_REFERENCE_SPEED_MM_S = 50
_REFERENCE_DISTANCE_MM = 100

_UM_PER_MM = 1000
_MM_PER_M = 1000
_TONE_HZ = 1100
"""The pitch of the pair's sound, well under half the microphone's rate."""
_KEPT_STEPS = 16_384
"""At least this many of the stand's steps are kept for the box to sample. That is some 30 s, more than its queue."""
_MOST_NEWTON_STEPS = 50
_NEWTON_TOLERANCE = 1e-7
"""The relative error at which the search for a load ends. It is far below what a converter resolves."""


@dataclass(frozen=True)
class _Channel:
    """One sensor on the pair."""

    kind: Kind
    scale: float
    """The size of one code."""
    noise: float
    """The standard deviation of its noise."""
    unit: str
    rate_hz: float
    """A rate that suits it."""


_CHANNELS = {
    "load": _Channel(Kind.STRAIN, scale=0.05, noise=0.3, unit="N", rate_hz=1000),
    "friction": _Channel(Kind.STRAIN, scale=0.02, noise=0.1, unit="N", rate_hz=1000),
    "approach": _Channel(Kind.INDUCTIVE, scale=0.05, noise=0.05, unit="µm", rate_hz=500),
    "temperature": _Channel(Kind.THERMOCOUPLE, scale=0.02, noise=0.05, unit="°C", rate_hz=50),
    "sound": _Channel(Kind.MICROPHONE, scale=0.001, noise=0.01, unit="Pa", rate_hz=8000),
}
"""In the order of the box's inputs."""


@dataclass(frozen=True)
class Pair:
    """The true properties of a friction pair, which an experiment on the stand should find.

    At a load N in newtons, a speed v in mm/s and a distance s in mm:

        friction coefficient = mu0 + mu_per_n × N + mu_per_mm_s × |v|, and never under 0
        elastic approach in µm = approach_um × N ^ approach_power
        wear in µm = wear_um × (N / 100) ^ wear_load_power × (|v| / 50) ^ wear_speed_power × (s / 100) ^ run_in_power
        amplitude of sound in Pa = sound_pa × √(N / 100 × |v| / 50)
    """

    mu0: float = 0.15
    mu_per_n: float = 2e-4
    mu_per_mm_s: float = -4e-4
    mu_scatter: float = 0.003
    """The standard deviation of a normal term in the friction coefficient, which is drawn once for each track."""
    approach_um: float = 0.8
    approach_power: float = 0.5
    wear_um: float = 4
    wear_load_power: float = 0.8
    wear_speed_power: float = 0.3
    run_in_power: float = 0.6
    run_in_mm: float = 250
    """The distance up to which wear follows its formula. After that it keeps the rate that it has reached."""
    wear_scatter: float = 0.05
    """The standard deviation of the logarithm of a factor on the wear, which is drawn once for each track."""
    ambient_c: float = 20
    heat_k_w: float = 5
    """The warming at which the pair settles, for each watt of friction."""
    heat_s: float = 2
    """The time constant of that warming."""
    sound_pa: float = 0.5

    def elastic_um(self, load_n: float) -> float:
        """How far the contact gives way under a load."""
        return self.approach_um * load_n**self.approach_power

    def load_n(self, squeeze_mm: float) -> float:
        """Finds the load under which the spring and the contact together give way by this much."""
        if squeeze_mm <= 0:
            return 0.0
        # Newton's method on the logarithms, where the sum of two powers is convex and so cannot mislead it.
        load_n = squeeze_mm * SPRING_N_MM
        for _ in range(_MOST_NEWTON_STEPS):
            spring_mm = load_n / SPRING_N_MM
            contact_mm = self.elastic_um(load_n) / _UM_PER_MM
            total_mm = spring_mm + contact_mm
            ratio = total_mm / squeeze_mm
            if ratio < 1 + _NEWTON_TOLERANCE:
                break
            inverse_slope = total_mm / (spring_mm + self.approach_power * contact_mm)
            load_n /= ratio**inverse_slope
        return load_n

    def usual_wear_um(self, distance_mm: float) -> float:
        """The wear after a distance at the reference load and speed, with no scatter."""
        run_in_distance_mm = min(distance_mm, self.run_in_mm)
        run_in_wear_um = self.wear_um * (run_in_distance_mm / _REFERENCE_DISTANCE_MM) ** self.run_in_power
        run_ins_beyond = max(distance_mm / self.run_in_mm - 1, 0)
        return run_in_wear_um * (1 + self.run_in_power * run_ins_beyond)


class _History:
    """The true value of each channel at the stand's latest steps."""

    def __init__(self) -> None:
        # There is room for twice what is kept, so that old steps have to be moved out only now and then.
        self._times_s = np.empty(2 * _KEPT_STEPS)
        self._values = {channel: np.empty(2 * _KEPT_STEPS) for channel in _CHANNELS}
        self._count = 0

    def add(self, time_s: float, **values: float) -> None:
        if self._count == len(self._times_s):
            for series in self._times_s, *self._values.values():
                series[:_KEPT_STEPS] = series[_KEPT_STEPS:]
            self._count = _KEPT_STEPS
        self._times_s[self._count] = time_s
        for channel, value in values.items():
            self._values[channel][self._count] = value
        self._count += 1

    def interpolate(self, channel: str, at_s: np.ndarray) -> np.ndarray:
        return np.interp(at_s, self._times_s[: self._count], self._values[channel][: self._count])


class RunningPair:
    """A pair on a stand, which follows the stand's motors step by step.

    Whenever the load falls to nothing, the track ends and the approach reads 0. The next contact is on a fresh track,
    where wear and run-in start again. Heat stays, and fades.
    """

    def __init__(self, stand: SimulatedStand, truth: Pair | None = None, seed: int = 0) -> None:
        self.stand = stand
        self.truth = truth or Pair()
        self.seed = seed

        # Faults that a test may set at any time.
        self.extra_load_n = 0.0
        self.extra_heat_k = 0.0
        self.frozen: set[str] = set()
        """The channels that repeat their last code."""

        self.load_n = 0.0
        self.tracks = 0
        """How many tracks have been begun."""
        self.wear_um = 0.0
        """On the present track."""
        self.distance_mm = 0.0
        """Slid under load on the present track."""

        self._random = np.random.default_rng(seed)
        self._is_touching = False
        self._surface_mm = CONTACT_MM
        """Where the press touches the present track before that has worn."""
        self._track_mu_offset = 0.0
        self._track_wear_factor = 1.0
        self._warming_k = 0.0
        self._last_step_s = stand.now_s
        self._last_slide_mm = self._slide_mm()
        self._history = _History()
        self._step(stand.now_s)
        stand.on_step = self._step

    def values(self, channel: str, at_s: np.ndarray) -> np.ndarray:
        """A channel's true values at these times. Outside the steps that are kept, they are those of the nearest."""
        with self.stand.lock:
            values = self._history.interpolate(channel, at_s)
        if channel == "sound":  # the history has only its amplitude
            return values * np.sin(2 * np.pi * _TONE_HZ * at_s)
        return values

    def _slide_mm(self) -> float:
        return self.stand.motors[0].position / SLIDE_STEPS_PER_MM

    def _slide_speed_mm_s(self) -> float:
        return self.stand.motors[0].speed / SLIDE_STEPS_PER_MM

    def _press_mm(self) -> float:
        has_press = len(self.stand.motors) > 1
        return self.stand.motors[1].position / PRESS_STEPS_PER_MM if has_press else 0

    def _step(self, now_s: float) -> None:
        """Brings the pair up to the motors' present state, and records what its sensors feel."""
        truth = self.truth
        step_s = now_s - self._last_step_s
        slide_mm = self._slide_mm()
        slid_mm = abs(slide_mm - self._last_slide_mm)
        speed_mm_s = self._slide_speed_mm_s()
        self._last_step_s = now_s
        self._last_slide_mm = slide_mm

        self.load_n = self._follow_press(self._press_mm()) + self.extra_load_n
        contact_load_n = max(self.load_n, 0) if self._is_touching else 0
        mu = truth.mu0 + truth.mu_per_n * contact_load_n + truth.mu_per_mm_s * abs(speed_mm_s) + self._track_mu_offset
        friction_n = max(mu, 0) * contact_load_n
        if step_s > 0:
            self._wear(contact_load_n, slid_mm, slid_mm / step_s)
            self._warm(friction_n, slid_mm, step_s)

        relative_power = contact_load_n / _REFERENCE_LOAD_N * abs(speed_mm_s) / _REFERENCE_SPEED_MM_S
        self._history.add(
            now_s,
            load=self.load_n,
            friction=math.copysign(friction_n, speed_mm_s) if speed_mm_s else 0,
            approach=truth.elastic_um(contact_load_n) + self.wear_um,
            temperature=truth.ambient_c + self._warming_k + self.extra_heat_k,
            sound=truth.sound_pa * math.sqrt(relative_power),
        )

    def _follow_press(self, press_mm: float) -> float:
        """Ends a track if the press has left it, or begins one if it has touched. Returns the load that it causes."""
        squeeze_mm = press_mm - self._surface_mm - self.wear_um / _UM_PER_MM
        if squeeze_mm <= 0:
            # The fresh surface rises only as the press leaves room for it, or it would load the press by itself.
            self._surface_mm = max(press_mm, CONTACT_MM)
            self.wear_um = 0.0
            self.distance_mm = 0.0
        elif not self._is_touching:
            self.tracks += 1
            self._track_mu_offset = self._random.normal(0, self.truth.mu_scatter)
            self._track_wear_factor = math.exp(self._random.normal(0, self.truth.wear_scatter))
        self._is_touching = squeeze_mm > 0
        return self.truth.load_n(squeeze_mm)

    def _wear(self, load_n: float, slid_mm: float, speed_mm_s: float) -> None:
        """Adds the wear of one step."""
        if not load_n or not slid_mm:
            return
        truth = self.truth
        load_factor = (load_n / _REFERENCE_LOAD_N) ** truth.wear_load_power
        speed_factor = (speed_mm_s / _REFERENCE_SPEED_MM_S) ** truth.wear_speed_power
        usual_um = truth.usual_wear_um(self.distance_mm + slid_mm) - truth.usual_wear_um(self.distance_mm)
        self.wear_um += self._track_wear_factor * (load_factor * speed_factor) * usual_um
        self.distance_mm += slid_mm

    def _warm(self, friction_n: float, slid_mm: float, step_s: float) -> None:
        """Moves the warming towards that at which this step's power of friction would make it settle."""
        settled_k = self.truth.heat_k_w * friction_n * slid_mm / _MM_PER_M / step_s
        fraction = -math.expm1(-step_s / self.truth.heat_s)
        self._warming_k += (settled_k - self._warming_k) * fraction


class _PairSignal:
    """The `Signal` of one sensor on the pair. Its converter hangs while the pair has it among its `frozen` ones."""

    length = None

    def __init__(self, pair: RunningPair, name: str, input_number: int) -> None:
        channel = _CHANNELS[name]
        self.name = name
        self.kind = channel.kind
        self.scale = channel.scale
        self.unit = channel.unit
        self.rate_hz = channel.rate_hz
        self._pair = pair
        self._sensor = Sensor(
            channel.kind, lambda at_s: pair.values(name, at_s), channel.scale, channel.noise, (pair.seed, input_number)
        )
        self._last_code: int | None = None

    def can_run_at(self, rate_hz: float) -> bool:
        return True

    def codes(self, first: int, end: int, rate_hz: float, gain: int, started_s: float) -> np.ndarray:
        codes = self._sensor.codes(first, end, rate_hz, gain, started_s)
        is_frozen = self.name in self._pair.frozen
        if not is_frozen or self._last_code is None:
            self._last_code = codes[-1]
        return np.full_like(codes, self._last_code) if is_frozen else codes


class PairBox(SimulatedBox):
    """An АПИ-1 that measures the pair. It keeps the stand's time, so the two ports need the same speed and drift."""

    def __init__(self, pair: RunningPair, serial_number: str | None = None, speed: float = 1) -> None:
        self.inputs = [_PairSignal(pair, name, number) for number, name in enumerate(_CHANNELS)]
        super().__init__(model=1, signals=self.inputs, serial_number=serial_number or "SIM-STAND-0001", speed=speed)
        self.epoch = pair.stand.epoch
        self._stand = pair.stand

    def transmit(self, now_s: float) -> bytes:
        self._stand.advance(now_s)
        return super().transmit(now_s)
