"""The two ways of taking the load off: to a place that is known to be free, and under the load sensor's watch."""

import math
from collections.abc import Mapping

from ...core.errors import InputError, OperationError
from ...core.translation import _
from ...drivers.tmcl.axis import Axis
from ...drivers.tmcl.driver import TmclDriver
from ..config.stand import StandSettings
from ..monitor.stand.memory import StandMemory
from .motion import MotionPlan
from .moves import come_to_rest, go_to, is_at
from .sensors import Sensors
from .supervision import LoadState, LoadSupervisor

_STEP_FRACTION = 0.1
"""One step back is worth at most this fraction of `max_load_n`, which bounds the harm of a press that is reversed."""

_MOST_IDLE_STEPS = 3
"""Backlash may swallow a step or two. If the load has not fallen after this many, it does not come from the press."""

_AIMED_FRACTION_OF_FREE = 0.5
"""Unloading aims well under the load at which the alert clears, or the sensor's noise might keep that open."""

_LOOKS_AT_FREE_PLACE = 2
"""A press that is still braking may pass the free place only after the first look, so there is a second."""


class Unloader:
    """Takes the load off, for the command `unload` and after a fault or a stopped program."""

    def __init__(
        self,
        driver: TmclDriver,
        sensors: Sensors,
        supervisor: LoadSupervisor,
        stand: StandSettings,
        memory: StandMemory,
    ) -> None:
        self._driver = driver
        self._sensors = sensors
        self._supervisor = supervisor
        self._stand = stand
        self._memory = memory

    def plan(self, axes: Mapping[str, Axis]) -> MotionPlan:
        """Plans the command `unload`. It raises if neither way of taking the load off is open."""
        if "press" not in axes:
            raise InputError("the stand has no press")
        if self._supervisor.load is LoadState.UNKNOWN and self._memory.free_steps is None:
            raise OperationError(
                "the load cannot be read, and it is not known where the press stands free; "
                "mend the load sensor, or watch the stand and use `dopusk stand jog press --by -MM`"
            )

        async def unload() -> None:
            await self.unload(axes["press"], until_seen_off=True)

        return MotionPlan(unload, moves_press=self._supervisor.load is not LoadState.OFF, is_release=True)

    async def unload(self, press: Axis, until_seen_off: bool) -> None:
        """Takes the press to its free place, or back by the sensor if no such place is known.

        With `until_seen_off`, it goes on past that place, within its travel, while the sensor still shows a load.
        """
        if self._supervisor.load is LoadState.OFF:
            return
        self._supervisor.press_moves()
        free_steps = self._memory.free_steps
        if free_steps is None:
            await self._back_off(press, lowest_mm=-math.inf)
            return
        await self._return_to(press, free_steps * press.settings.mm_per_step)
        if until_seen_off and self._sensors.load_since() is not None:
            await self._back_off(press, press.settings.limits_mm.lowest)

    async def _return_to(self, press: Axis, free_mm: float) -> None:
        """Takes the press back to where it stood free. It needs no sensor."""
        for _look in range(_LOOKS_AT_FREE_PLACE):
            position_mm = await press.locate()
            if position_mm > free_mm and not is_at(press, free_mm):
                await self._driver.arm()
                await go_to(press, free_mm, past_travel=True)
            await come_to_rest(press)

    async def _back_off(self, press: Axis, lowest_mm: float) -> None:
        """Takes the press back step by step until the load is off. It raises if the load grows or does not fall."""
        stand = self._stand
        assert stand.max_load_n
        assert stand.stiffness_n_mm
        await come_to_rest(press)
        least_n = math.inf
        idle_steps = 0
        await self._driver.arm()
        while (load_n := await self._weigh()) >= _AIMED_FRACTION_OF_FREE * stand.free_n:
            has_fallen = load_n < least_n - stand.free_n
            idle_steps = 0 if has_fallen else idle_steps + 1
            least_n = min(least_n, load_n)
            is_growing = load_n > least_n + stand.touch_n
            is_at_end = press.position_mm < lowest_mm or is_at(press, lowest_mm)
            if is_growing or idle_steps >= _MOST_IDLE_STEPS or is_at_end:
                if load_n < stand.off_n:
                    return  # what is left is the sensor's zero
                raise OperationError(
                    _(
                        "The load is {load:.4g} N and does not come off as the press goes back; "
                        "check the sample, the channel's tare, and the press's reverse and travel_mm",
                        load=load_n,
                    )
                )
            step_n = min(load_n + stand.touch_n, _STEP_FRACTION * stand.max_load_n)
            target_mm = max(press.position_mm - step_n / stand.stiffness_n_mm, lowest_mm)
            await go_to(press, target_mm, past_travel=True)

    async def _weigh(self) -> float:
        """The size of the load, from a reading that is taken after this call."""
        load_n = await self._sensors.next_load()
        if load_n is None:
            raise OperationError(_("The load cannot be read, so the press cannot go back under its watch"))
        return abs(load_n)
