"""The two bodies that the simulated stand rubs together, and the box that measures them."""

import math
from dataclasses import dataclass

import numpy as np

from ..protocols.box.messages import Kind
from .box import SimulatedBox
from .signals import Sensor
from .stand import CONTACT_MM, PRESS_STEPS_PER_MM, SLIDE_STEPS_PER_MM, SPRING_N_MM, SimulatedStand

_USUAL_N, _USUAL_MM_S, _USUAL_MM = 100, 50, 100
_TONE_HZ = 1100
_KEPT_STEPS = 16_384

_CHANNELS = {  # kind, size of a code, noise, unit, rate in hertz
    "load": (Kind.STRAIN, 0.05, 0.3, "N", 1000),
    "friction": (Kind.STRAIN, 0.02, 0.1, "N", 1000),
    "approach": (Kind.INDUCTIVE, 0.05, 0.05, "µm", 500),
    "temperature": (Kind.THERMOCOUPLE, 0.02, 0.05, "°C", 50),
    "sound": (Kind.MICROPHONE, 0.001, 0.01, "Pa", 8000),
}


@dataclass(frozen=True)
class Pair:
    """The truth that an experiment should find, at a load N in newtons, a speed v in mm/s and a distance s in mm.

    friction coefficient = mu0 + mu_per_n × N + mu_per_mm_s × |v| + normal(0, mu_scatter), and never under 0
    elastic approach in µm = approach_um × N ^ approach_power
    wear in µm = wear_um × (N / 100) ^ wear_load_power × (|v| / 50) ^ wear_speed_power × (s / 100) ^ run_in_power
        × exp(normal(0, wear_scatter)) up to `run_in_mm`, after which it keeps the rate that it has reached
    warming tends to heat_k_w × the power of friction in watts, with the time constant `heat_s`
    amplitude of sound in Pa = sound_pa × √(N / 100 × |v| / 50)

    Both scatters are drawn once for each track.
    """

    mu0: float = 0.15
    mu_per_n: float = 2e-4
    mu_per_mm_s: float = -4e-4
    mu_scatter: float = 0.003
    approach_um: float = 0.8
    approach_power: float = 0.5
    wear_um: float = 4
    wear_load_power: float = 0.8
    wear_speed_power: float = 0.3
    run_in_power: float = 0.6
    run_in_mm: float = 250
    wear_scatter: float = 0.05
    ambient_c: float = 20
    heat_k_w: float = 5
    heat_s: float = 2
    sound_pa: float = 0.5

    def elastic_um(self, load_n: float) -> float:
        return self.approach_um * load_n**self.approach_power

    def load_n(self, squeeze_mm: float) -> float:
        """The force at which the spring and the contact together give way by this much."""
        if squeeze_mm <= 0:
            return 0.0
        # Newton's method on the logarithms, where the sum of two powers is convex and so cannot mislead it.
        load_n = squeeze_mm * SPRING_N_MM
        for _ in range(50):
            spring_mm, contact_mm = load_n / SPRING_N_MM, self.elastic_um(load_n) / 1000
            excess = (spring_mm + contact_mm) / squeeze_mm
            if excess < 1 + 1e-7:
                break
            load_n /= excess ** ((spring_mm + contact_mm) / (spring_mm + self.approach_power * contact_mm))
        return load_n

    def usual_wear_um(self, distance_mm: float) -> float:
        """At 100 N and 50 mm/s."""
        run_in_um = self.wear_um * (min(distance_mm, self.run_in_mm) / _USUAL_MM) ** self.run_in_power
        return run_in_um * (1 + self.run_in_power * max(distance_mm / self.run_in_mm - 1, 0))


class RunningPair:
    """A pair on a stand. Whenever the load falls to nothing the track ends: the approach reads 0, and the next
    contact is on a fresh track, where wear and run-in start again. Heat stays, and fades.

    `extra_load_n` and `extra_heat_k` are added at once. The channels in `frozen` repeat their last code.
    """

    def __init__(self, stand: SimulatedStand, truth: Pair | None = None, seed: int = 0) -> None:
        self.stand, self.truth, self.seed = stand, truth or Pair(), seed
        self.extra_load_n = self.extra_heat_k = 0.0
        self.frozen: set[str] = set()
        self.tracks = 0
        self.load_n = self.wear_um = self.distance_mm = 0.0
        self._random = np.random.default_rng(seed)
        self._touching, self._surface_mm = False, CONTACT_MM
        self._mu_offset, self._wear_factor, self._warming_k = 0.0, 1.0, 0.0
        self._then_s, self._slide_mm = stand.now_s, stand.motors[0].position / SLIDE_STEPS_PER_MM
        self._history, self._steps = np.empty((1 + len(_CHANNELS), 2 * _KEPT_STEPS)), 0
        self._step(stand.now_s)
        stand.on_step = self._step

    def values(self, channel: str, at_s: np.ndarray) -> np.ndarray:
        """Without noise. Before and after the steps that are kept, it is the first or the last of them."""
        with self.stand.lock:
            history = self._history[:, : self._steps]
            values = np.interp(at_s, history[0], history[1 + list(_CHANNELS).index(channel)])
        return values * np.sin(2 * np.pi * _TONE_HZ * at_s) if channel == "sound" else values

    def _step(self, now_s: float) -> None:
        truth, (slide, *others) = self.truth, self.stand.motors
        slide_mm, speed_mm_s = slide.position / SLIDE_STEPS_PER_MM, slide.speed / SLIDE_STEPS_PER_MM
        seconds, slid_mm = now_s - self._then_s, abs(slide_mm - self._slide_mm)
        self._then_s, self._slide_mm = now_s, slide_mm
        self.load_n = self._press(others[0].position / PRESS_STEPS_PER_MM if others else 0) + self.extra_load_n
        load_n = max(self.load_n, 0) * self._touching
        mu = truth.mu0 + truth.mu_per_n * load_n + truth.mu_per_mm_s * abs(speed_mm_s) + self._mu_offset
        friction_n = max(mu, 0) * load_n
        if seconds > 0:
            self._rub(load_n, slid_mm, slid_mm / seconds)
            settled_k = truth.heat_k_w * friction_n * slid_mm / 1000 / seconds
            self._warming_k -= (settled_k - self._warming_k) * math.expm1(-seconds / truth.heat_s)
        self._keep(
            now_s,
            self.load_n,
            math.copysign(friction_n, speed_mm_s) if speed_mm_s else 0,
            truth.elastic_um(load_n) + self.wear_um,
            truth.ambient_c + self._warming_k + self.extra_heat_k,
            truth.sound_pa * math.sqrt(load_n / _USUAL_N * abs(speed_mm_s) / _USUAL_MM_S),
        )

    def _press(self, press_mm: float) -> float:
        squeeze_mm = press_mm - self._surface_mm - self.wear_um / 1000
        if squeeze_mm <= 0:
            # The fresh surface rises only as the press leaves room for it, or it would load the press by itself.
            self._surface_mm = max(press_mm, CONTACT_MM)
            self.wear_um = self.distance_mm = 0.0
        elif not self._touching:
            self.tracks += 1
            self._mu_offset = self._random.normal(0, self.truth.mu_scatter)
            self._wear_factor = math.exp(self._random.normal(0, self.truth.wear_scatter))
        self._touching = squeeze_mm > 0
        return self.truth.load_n(squeeze_mm)

    def _rub(self, load_n: float, slid_mm: float, speed_mm_s: float) -> None:
        if load_n and slid_mm:
            truth = self.truth
            factor = (load_n / _USUAL_N) ** truth.wear_load_power * (speed_mm_s / _USUAL_MM_S) ** truth.wear_speed_power
            usual_um = truth.usual_wear_um(self.distance_mm + slid_mm) - truth.usual_wear_um(self.distance_mm)
            self.wear_um += self._wear_factor * factor * usual_um
            self.distance_mm += slid_mm

    def _keep(self, *state: float) -> None:
        if self._steps == 2 * _KEPT_STEPS:
            self._history[:, :_KEPT_STEPS], self._steps = self._history[:, _KEPT_STEPS:], _KEPT_STEPS
        self._history[:, self._steps] = state
        self._steps += 1


class _Input:
    """A sensor on the pair, whose converter can hang."""

    length = None

    def __init__(self, pair: RunningPair, name: str, number: int) -> None:
        self.kind, self.scale, noise, self.unit, self.rate_hz = _CHANNELS[name]
        self._sensor = Sensor(self.kind, lambda at_s: pair.values(name, at_s), self.scale, noise, (pair.seed, number))
        self.name, self._pair, self._last = name, pair, None

    def can_run_at(self, rate_hz: float) -> bool:
        return True

    def codes(self, first: int, end: int, rate_hz: float, gain: int, started_s: float) -> np.ndarray:
        codes = self._sensor.codes(first, end, rate_hz, gain, started_s)
        if self.name not in self._pair.frozen or self._last is None:
            self._last = codes[-1]
        return np.full_like(codes, self._last) if self.name in self._pair.frozen else codes


class PairBox(SimulatedBox):
    """An АПИ-1 on the pair. It keeps the stand's time, so the two Ports must have the same speed and drift."""

    def __init__(self, pair: RunningPair, serial_number: str | None = None, speed: float = 1) -> None:
        self.inputs = [_Input(pair, name, number) for number, name in enumerate(_CHANNELS)]
        super().__init__(1, self.inputs, serial_number or "SIM-STAND-0001", speed=speed)
        self._stand, self.epoch = pair.stand, pair.stand.epoch

    def transmit(self, now_s: float) -> bytes:
        self._stand.advance(now_s)
        return super().transmit(now_s)
