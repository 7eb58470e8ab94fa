"""The two ways of taking the load off: to a place that is known to be free, and under the load sensor's watch."""

import math

from ...core.errors import OperationError
from ...core.translation import _
from ...drivers.tmcl.axis import Axis
from ...drivers.tmcl.driver import TmclDriver
from ..config.stand import StandSettings
from .motions import come_to_rest, go_to, is_at
from .sensors import Sensors

_STEP_SHARE = 0.1
"""One step back is worth at most this share of `max_load_n`, which bounds the harm of a press that is reversed."""

_MOST_IDLE_STEPS = 3
"""Backlash may swallow a step or two. If the load has not fallen after this many, it does not come from the press."""


async def return_to(driver: TmclDriver, press: Axis, free_mm: float) -> None:
    """Takes the press back to where it stood free. It needs no sensor."""
    for _attempt in range(2):  # a press that is still braking may pass the place only after the first look
        if await press.locate() > free_mm and not is_at(press, free_mm):
            await driver.arm()
            await go_to(press, free_mm, past_travel=True)
        await come_to_rest(press)


async def back_off(driver: TmclDriver, press: Axis, senses: Sensors, stand: StandSettings, lowest_mm: float) -> None:
    """Takes the press back step by step, for as long as the load falls, until it is off."""
    assert stand.max_load_n
    assert stand.stiffness_n_mm
    await come_to_rest(press)
    least_n = math.inf
    idle_steps = 0
    await driver.arm()
    while (load_n := await _weigh(senses)) >= stand.off_n:
        idle_steps = 0 if load_n < least_n - stand.free_n else idle_steps + 1
        least_n = min(least_n, load_n)
        is_growing = load_n > least_n + stand.touch_n
        if is_growing or idle_steps >= _MOST_IDLE_STEPS or press.position_mm < lowest_mm or is_at(press, lowest_mm):
            raise OperationError(
                _(
                    "The load is {load:.4g} N and does not come off as the press goes back; check the sample, the "
                    "channel's tare, and the press's reverse and travel_mm",
                    load=load_n,
                )
            )
        step_n = min(load_n + stand.touch_n, _STEP_SHARE * stand.max_load_n)
        await go_to(press, max(press.position_mm - step_n / stand.stiffness_n_mm, lowest_mm), past_travel=True)


async def _weigh(senses: Sensors) -> float:
    load_n = await senses.next_load()
    if load_n is None:
        raise OperationError(_("The load cannot be read, so the press cannot go back under its watch"))
    return abs(load_n)
