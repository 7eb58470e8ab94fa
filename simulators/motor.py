"""A motor and its ramp generator, in microsteps and seconds."""

import math
from threading import RLock

from ..protocols.tmcl import STALL

_NEAR = 0.01


class Motor:
    """`position` is where the shaft truly is, whatever the controller counts.

    A limit switch at each of `ends` stops it dead, and it stalls on reaching `blocked_at`.
    """

    def __init__(
        self, lock: RLock, ends: tuple[float, float] = (-math.inf, math.inf), blocked_at: float = math.inf
    ) -> None:
        self.ends, self.blocked_at, self._lock = ends, blocked_at, lock
        self.position = self.speed = self.target_speed = self.max_speed = 0.0
        self.acceleration = 1.0
        self.deceleration: float | None = None
        """How a positioning move brakes, where that is not by `acceleration`."""
        self.target: float | None = None
        self.lost_steps = self.stop_cause = self.driver_faults = 0

    @property
    def arrived(self) -> bool:
        return self.position == self.target and not self.speed

    def rotate(self, speed: float) -> None:
        self.target, self.target_speed = None, speed

    def move_to(self, target: float) -> None:
        self.target, self.target_speed = target, 0.0

    def halt(self) -> None:
        """With no ramp."""
        self.rotate(0.0)
        self.speed = 0.0

    def stall(self, lost_steps: int = 1024) -> None:
        """The shaft stops dead, and the controller counts `lost_steps` more before it notices."""
        with self._lock:
            self.lost_steps += lost_steps if self.speed >= 0 else -lost_steps
            self.stop_cause |= STALL
            self.halt()

    def run(self, seconds: float) -> None:
        """Exact for any length of time: it goes from one corner of the ramp to the next."""
        while seconds > 0 and (phase := self._phase()):
            end_speed, lasts_s = phase
            acceleration = (end_speed - self.speed) / lasts_s
            taken_s = min(seconds, lasts_s)
            travel = (self.speed + acceleration * taken_s / 2) * taken_s
            way = math.copysign(1, self.speed + end_speed)
            wall = min(self.ends[1], self.blocked_at) if way > 0 else self.ends[0]
            room = way * (wall - self.position)
            if abs(travel) <= room:
                self.position += travel
                self.speed = end_speed if taken_s == lasts_s else self.speed + acceleration * taken_s
                seconds -= taken_s
                continue
            if room > 0:
                impact = math.sqrt(max(self.speed**2 + 2 * way * acceleration * room, 0))
                seconds -= 2 * room / (abs(self.speed) + impact)
                self.position = wall
            if wall == self.blocked_at:
                self.stall()
            if room <= 0 and not self.speed:
                return
            self.speed = 0.0
        if self.target is not None and self._is_at_rest_near(self.target):
            self.position, self.speed = self.target, 0.0

    def _is_at_rest_near(self, target: float) -> bool:
        return abs(target - self.position) <= 2 * _NEAR and self.speed**2 <= 1e-9 * self.acceleration

    def _phase(self) -> tuple[float, float] | None:
        """The speed at the next corner and the time until then, or None at rest. No phase changes direction."""
        if self.target is None:
            if self.speed == self.target_speed:
                return (self.speed, math.inf) if self.speed else None
            is_reversing = self.speed * self.target_speed < 0
            return self._ramp_to(0.0 if is_reversing else self.target_speed, self.acceleration)
        if self._is_at_rest_near(self.target):
            return None
        way, distance = math.copysign(1, self.target - self.position), abs(self.target - self.position)
        deceleration = self.deceleration or self.acceleration
        towards = way * self.speed
        braking = self.speed**2 / (2 * deceleration)
        if towards < 0 or braking >= distance - _NEAR:
            return self._ramp_to(0.0, deceleration)
        # The highest speed is where the ramp up from here meets the ramp down to the target.
        from_rest = distance + self.speed**2 / (2 * self.acceleration)
        peak = min(self.max_speed, math.sqrt(2 * from_rest / (1 / self.acceleration + 1 / deceleration)))
        if towards != peak:
            return self._ramp_to(way * peak, self.acceleration if peak > towards else deceleration)
        return (self.speed, (distance - braking) / towards) if towards else None

    def _ramp_to(self, speed: float, rate: float) -> tuple[float, float]:
        return speed, abs(speed - self.speed) / rate
