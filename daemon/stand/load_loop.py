"""Holding the load in closed loop."""

import math
import time
from collections import deque

import numpy as np

from ...core.errors import OperationError
from ...core.translation import _
from ...drivers.tmcl.axis import Axis
from ..config.stand import StandSettings
from .sensors import Reading

_GAIN = 0.6
"""The share of the error that one turn corrects. More is faster, and rings sooner if the stiffness is set too low."""

_LEAD_S = 0.02
"""A changing load is aimed at this far ahead, which is about the time until the next turn."""

_REACHED_SHARE = 0.02
"""A load that is within this share of the wanted one counts as reached."""

_KEPT_POSITIONS = 50
"""The press's positions of about the last second are kept, among which that at the time of a reading is found."""

_SHORTFALL_SHARE = 0.9
"""At the end of the press's travel, a load under this share of the wanted one cannot be reached."""

_AT_END_MM = 1e-3
"""A press that is this near the end of its travel is at it."""

_SOFTEST_SHARE = 0.25
"""A load under this share of what the stiffness predicts does not follow the press."""


class LoadLoop:
    """Moves the press so that the load follows a wanted value.

    The press is sent from where it was when the load was sampled, so a late reading does not make it overshoot:

        target = position then + (gain·error then + change of the wanted load since) / stiffness
    """

    def __init__(self, press: Axis, load: Reading, stand: StandSettings) -> None:
        assert stand.stiffness_n_mm
        self._press = press
        self._load = load
        self._stand = stand
        self._stiffness_n_mm = stand.stiffness_n_mm
        self._free_mm = press.position_mm
        """Where the press stood before the program, and so with no load."""
        self._times_s: deque[float] = deque(maxlen=_KEPT_POSITIONS)
        self._positions_mm: deque[float] = deque(maxlen=_KEPT_POSITIONS)
        self._contact_mm: float | None = None
        """Where the press first touched the sample, once it has."""

    async def hold(self, wanted_n: float, slope_n_s: float = 0) -> bool:
        """Makes one turn of the loop, and returns whether the load is as wanted."""
        asked_s = time.monotonic()
        position_mm = await self._press.locate()
        self._times_s.append(asked_s)
        self._positions_mm.append(position_mm)
        if wanted_n < self._stand.touch_n:  # the bodies must not come apart
            wanted_n = self._stand.touch_n
            slope_n_s = 0

        load_n = self._load.value
        age_s = time.monotonic() - self._load.taken_s
        then_mm = float(np.interp(self._load.taken_s, self._times_s, self._positions_mm))
        self._check_within_reach(then_mm, load_n, wanted_n)
        self._check_load_follows(then_mm, load_n)

        error_then_n = wanted_n - slope_n_s * age_s - load_n
        change_n = _GAIN * error_then_n + slope_n_s * (age_s + _LEAD_S)
        await self._press.move_to(then_mm + change_n / self._stiffness_n_mm)
        tolerance_n = max(_REACHED_SHARE * wanted_n, self._stand.free_n / 2)
        return abs(wanted_n - load_n) <= tolerance_n

    async def release(self) -> bool:
        """Sends the press back to where it stood free, and returns whether the load is off."""
        await self._press.move_to(self._free_mm)
        self._times_s.clear()
        self._positions_mm.clear()
        return self._load.value < self._stand.free_n

    def _check_within_reach(self, position_mm: float, load_n: float, wanted_n: float) -> None:
        """Raises if the press has run out of travel, well short of the wanted load."""
        is_at_end = math.isclose(position_mm, self._press.settings.limits_mm.highest, abs_tol=_AT_END_MM)
        if is_at_end and load_n < _SHORTFALL_SHARE * wanted_n:
            raise OperationError(
                _(
                    "The press is at the end of its travel with only {load:.3g} of {wanted:.3g} N",
                    load=load_n,
                    wanted=wanted_n,
                )
            )

    def _check_load_follows(self, position_mm: float, load_n: float) -> None:
        """Raises if the press has gone far enough for an overload, and the sensor shows only a little of that.

        A load cell that is slack or stuck may still be noisy, and so look alive.
        """
        if self._contact_mm is None and load_n > self._stand.free_n:
            self._contact_mm = position_mm - load_n / self._stiffness_n_mm
        if self._contact_mm is None:
            return
        expected_n = (position_mm - self._contact_mm) * self._stiffness_n_mm
        if expected_n > (self._stand.max_load_n or 0) and load_n < _SOFTEST_SHARE * expected_n:
            raise OperationError(
                _(
                    "The load does not follow the press: it reads {load:.3g} N, not {expected:.3g}",
                    load=load_n,
                    expected=expected_n,
                )
            )
