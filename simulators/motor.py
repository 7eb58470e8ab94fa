"""A simulated motor and its ramp generator. All quantities are in microsteps and seconds."""

import math
from dataclasses import dataclass
from threading import RLock

from ..protocols.tmcl import STALL

# Rounding leaves a ramp a little short of its target, or with a little speed. These say what counts as none.
_BRAKING_SLACK = 0.01
"""Braking begins when the way that it needs is within this many microsteps of the way that is left."""
_ARRIVAL_DISTANCE = 2 * _BRAKING_SLACK
_REST_SPEED_SQUARED_PER_ACCELERATION = 1e-9
"""The square of a speed over the acceleration is twice the way to a stop, so this is in microsteps too."""


@dataclass(slots=True)
class _Phase:
    """A piece of a ramp with a constant acceleration. The motor does not change direction within one."""

    end_speed: float
    duration_s: float


class Motor:
    """A motor that turns at a given speed or moves to a target, on a trapezoidal ramp."""

    def __init__(
        self, lock: RLock, ends: tuple[float, float] = (-math.inf, math.inf), blocked_at: float = math.inf
    ) -> None:
        self._lock = lock
        self.ends = ends
        """The positions of the lower and the upper limit switch, each of which stops it dead."""
        self.blocked_at = blocked_at
        """The position at which it stalls on its way up."""
        self.position = 0.0
        """Where the shaft truly is, whatever the controller counts."""
        self.speed = 0.0
        self.target: float | None = None
        """Where a positioning move ends. While this is None, the motor ramps to `target_speed`."""
        self.target_speed = 0.0
        self.max_speed = 0.0
        """The top speed of a positioning move."""
        self.acceleration = 1.0
        self.deceleration: float | None = None
        """How a positioning move brakes, where that is not by `acceleration`."""
        self.lost_steps = 0
        """How many steps the controller has counted that the shaft has not made."""
        self.stop_cause = 0
        """The bits of `Parameter.STOP_CAUSE`."""
        self.driver_faults = 0
        """The bits of `Parameter.DRIVER_FAULTS`."""

    @property
    def arrived(self) -> bool:
        return self.position == self.target and not self.speed

    def rotate(self, speed: float) -> None:
        self.target = None
        self.target_speed = speed

    def move_to(self, target: float) -> None:
        self.target = target
        self.target_speed = 0.0

    def halt(self) -> None:
        """Stops dead, with no ramp."""
        self.rotate(0.0)
        self.speed = 0.0

    def stall(self, lost_steps: int = 1024) -> None:
        """Stops the shaft dead. The controller counts `lost_steps` more before it notices."""
        with self._lock:
            self.lost_steps += lost_steps if self.speed >= 0 else -lost_steps
            self.stop_cause |= STALL
            self.halt()

    def run(self, seconds: float) -> None:
        """Lets time pass. The result is exact for any length of time, since it goes from one phase to the next."""
        while seconds > 0:
            phase = self._next_phase()
            if phase is None:
                break
            acceleration = (phase.end_speed - self.speed) / phase.duration_s
            taken_s = min(seconds, phase.duration_s)
            travel = (self.speed + acceleration * taken_s / 2) * taken_s
            direction = math.copysign(1, self.speed + phase.end_speed)
            obstacle = self._obstacle(direction)
            room = direction * (obstacle - self.position)
            if abs(travel) <= room:
                self.position += travel
                self.speed = phase.end_speed if taken_s == phase.duration_s else self.speed + acceleration * taken_s
                seconds -= taken_s
                continue

            # The motor runs into the obstacle during this phase, or already stands at it.
            if room > 0:
                impact_speed = math.sqrt(max(self.speed**2 + 2 * direction * acceleration * room, 0))
                seconds -= 2 * room / (abs(self.speed) + impact_speed)
                self.position = obstacle
            if obstacle == self.blocked_at:
                self.stall()
            if room <= 0 and not self.speed:
                return
            self.speed = 0.0
        if self.target is not None and self._is_at_rest_near(self.target):
            self.position = self.target
            self.speed = 0.0

    def _obstacle(self, direction: float) -> float:
        """The position beyond which the motor cannot go in this direction."""
        lower_end, upper_end = self.ends
        return min(upper_end, self.blocked_at) if direction > 0 else lower_end

    def _is_at_rest_near(self, target: float) -> bool:
        is_near = abs(target - self.position) <= _ARRIVAL_DISTANCE
        return is_near and self.speed**2 <= _REST_SPEED_SQUARED_PER_ACCELERATION * self.acceleration

    def _next_phase(self) -> _Phase | None:
        """The phase that begins now, or None if the motor is at rest and stays so."""
        if self.target is None:
            return self._rotation_phase()
        return self._positioning_phase(self.target)

    def _rotation_phase(self) -> _Phase | None:
        if self.speed == self.target_speed:
            return _Phase(self.speed, math.inf) if self.speed else None
        is_reversing = self.speed * self.target_speed < 0
        return self._ramp_to(0.0 if is_reversing else self.target_speed, self.acceleration)

    def _positioning_phase(self, target: float) -> _Phase | None:
        if self._is_at_rest_near(target):
            return None
        direction = math.copysign(1, target - self.position)
        distance = abs(target - self.position)
        deceleration = self.deceleration or self.acceleration
        approach_speed = direction * self.speed
        braking_distance = self.speed**2 / (2 * deceleration)
        if approach_speed < 0 or braking_distance >= distance - _BRAKING_SLACK:
            return self._ramp_to(0.0, deceleration)

        # The highest speed is where the ramp up from here meets the ramp down to the target.
        distance_from_rest = distance + self.speed**2 / (2 * self.acceleration)
        meeting_speed = math.sqrt(2 * distance_from_rest / (1 / self.acceleration + 1 / deceleration))
        peak_speed = min(self.max_speed, meeting_speed)
        if approach_speed < peak_speed:
            return self._ramp_to(direction * peak_speed, self.acceleration)
        if approach_speed > peak_speed:
            return self._ramp_to(direction * peak_speed, deceleration)
        if not approach_speed:
            return None
        cruise_s = (distance - braking_distance) / approach_speed
        return _Phase(self.speed, cruise_s)

    def _ramp_to(self, speed: float, rate: float) -> _Phase:
        return _Phase(speed, abs(speed - self.speed) / rate)
