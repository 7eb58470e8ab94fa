"""The watch over a motion. A guard runs beside the work, and ends it by raising."""

import asyncio
import math
import time
from collections.abc import Callable, Mapping

from ...core.errors import OperationError
from ...core.translation import Text, _
from ...drivers.tmcl.axis import Axis
from ...drivers.tmcl.driver import TmclDriver
from ..config.stand import StandSettings
from .sensors import Sensors

_GUARD_S = 0.01
_OVERSPEED = 1.1
_OVERTRAVEL = 0.01


async def guard_motion(
    driver: TmclDriver, axes: Mapping[str, Axis], knows_travel: bool, find_problem: Callable[[], Text | None]
) -> None:
    """Watches the link, the axes' limits, the daemon's own pace, and whatever `find_problem` looks at."""
    inside = [axis for axis in axes.values() if knows_travel and not _is_outside(axis)]
    while True:
        if driver.axes is not axes:
            raise OperationError(_("The link to the controller was lost"))
        for axis in axes.values():
            _check_limits(axis, axis in inside)
        if problem := find_problem():
            raise OperationError(problem)
        looked_s = time.monotonic()
        await asyncio.sleep(_GUARD_S)
        if time.monotonic() - looked_s > driver.settings.heartbeat_ms / 1000:
            raise OperationError(_("The daemon was held up for longer than heartbeat_ms"))


async def guard_release(senses: Sensors, stand: StandSettings) -> None:
    """Watches a jog that draws the press back, which only a growing load may end."""
    most_n = max(stand.max_load_n or 0, abs(senses.load_n) + stand.free_n)
    while True:
        if (load_n := abs(senses.load_n)) > most_n:
            raise OperationError(
                _("The load grows to {load:.4g} N as the press goes back; check its reverse", load=load_n)
            )
        await asyncio.sleep(_GUARD_S)


def _check_limits(axis: Axis, was_inside: bool) -> None:
    if abs(axis.speed_mm_s) > _OVERSPEED * axis.settings.max_speed_mm_s:
        raise OperationError(
            _("The {axis} runs at {speed:.4g} mm/s, over its limit", axis=axis.name, speed=axis.speed_mm_s)
        )
    if was_inside and _is_outside(axis):
        raise OperationError(
            _("The {axis} is at {position:.4g} mm, out of its travel", axis=axis.name, position=axis.position_mm)
        )


def _is_outside(axis: Axis) -> bool:
    lowest, highest = axis.settings.travel_mm or (-math.inf, math.inf)
    return max(lowest - axis.position_mm, axis.position_mm - highest) > _OVERTRAVEL * (highest - lowest)
