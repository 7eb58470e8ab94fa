"""Holding the load in closed loop."""

import math
import time
from collections import deque

import numpy as np

from ...core.errors import OperationError
from ...core.translation import _
from ...drivers.tmcl.axis import Axis
from ..config.stand import StandSettings
from .sensors import Sense

_GAIN = 0.6
_LEAD_S = 0.02
_NEAR = 0.02
_SOFTEST = 0.25


class LoadLoop:
    """The press is sent from where it was when the load was sampled, so a late reading does not make it overshoot:

    target = position then + (gain·error then + change of the wanted load since) / stiffness
    """

    def __init__(self, axis: Axis, load: Sense, stand: StandSettings) -> None:
        assert stand.stiffness_n_mm
        self._axis, self._load, self._stand, self._stiffness = axis, load, stand, stand.stiffness_n_mm
        self._free_mm = axis.position_mm
        self._trail: deque[tuple[float, float]] = deque(maxlen=50)
        self._touch_mm: float | None = None

    async def hold(self, wanted_n: float, slope_n_s: float = 0) -> bool:
        """One turn of the loop. Gives whether the load is there."""
        axis, stand = self._axis, self._stand
        self._trail.append((time.monotonic(), await axis.locate()))
        load_n, age_s = self._load.value, time.monotonic() - self._load.taken_s
        if wanted_n < stand.touch_n:
            wanted_n, slope_n_s = stand.touch_n, 0
        then_mm = float(np.interp(self._load.taken_s, *np.array(self._trail).T))
        self._check_reach(then_mm, load_n, wanted_n)
        change_n = _GAIN * (wanted_n - slope_n_s * age_s - load_n) + slope_n_s * (age_s + _LEAD_S)
        await axis.move_to(then_mm + change_n / self._stiffness)
        return abs(wanted_n - load_n) <= max(_NEAR * wanted_n, stand.free_n / 2)

    async def release(self) -> bool:
        await self._axis.move_to(self._free_mm)
        self._trail.clear()
        return self._load.value < self._stand.free_n

    def _check_reach(self, then_mm: float, load_n: float, wanted_n: float) -> None:
        """A load cell that is slack or stuck may still be noisy, and so look alive."""
        stand, travel = self._stand, self._axis.settings.travel_mm or (-math.inf, math.inf)
        if load_n < 0.9 * wanted_n and math.isclose(then_mm, travel[1], abs_tol=1e-3):
            raise OperationError(
                _(
                    "The press is at the end of its travel with only {load:.3g} of {wanted:.3g} N",
                    load=load_n,
                    wanted=wanted_n,
                )
            )
        if self._touch_mm is None and load_n > stand.free_n:
            self._touch_mm = then_mm - load_n / self._stiffness
        expected_n = 0 if self._touch_mm is None else (then_mm - self._touch_mm) * self._stiffness
        if expected_n > (stand.max_load_n or 0) and load_n < _SOFTEST * expected_n:
            raise OperationError(
                _(
                    "The load does not follow the press: it reads {load:.3g} N, not {expected:.3g}",
                    load=load_n,
                    expected=expected_n,
                )
            )
