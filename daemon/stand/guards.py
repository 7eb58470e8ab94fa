"""The guards that watch a motion. A guard runs beside the work, and ends it by raising."""

import asyncio
import time
from collections.abc import Callable, Mapping

from ...core.errors import OperationError
from ...core.translation import Text, _
from ...drivers.tmcl.axis import Axis
from ...drivers.tmcl.driver import TmclDriver
from ..config.stand import StandSettings
from .sensors import Sensors

_GUARD_S = 0.01
"""The pause between two looks. A look reads only what is in memory, so it can be frequent."""

_OVERSPEED_FACTOR = 1.1
"""A speed is a fault from this many times the axis's highest, so that running just at that limit is none."""

_OVERTRAVEL_SHARE = 0.01
"""A position is a fault from this share of the travel beyond an end, so that stopping just at that end is none."""


async def guard_motion(
    driver: TmclDriver, axes: Mapping[str, Axis], knows_travel: bool, find_problem: Callable[[], Text | None]
) -> None:
    """Watches the link, the axes' limits, delays of the daemon itself, and whatever `find_problem` looks at.

    The travel is not watched without `knows_travel`, as in homing, nor for an axis that begins outside it.
    """
    kept_in_travel = [axis for axis in axes.values() if knows_travel and not _is_outside_travel(axis)]
    heartbeat_s = driver.settings.heartbeat_ms / 1000
    while True:
        if driver.axes is not axes:
            raise OperationError(_("The link to the controller was lost"))
        for axis in axes.values():
            _check_speed(axis)
            if axis in kept_in_travel:
                _check_travel(axis)
        if problem := find_problem():
            raise OperationError(problem)
        looked_s = time.monotonic()
        await asyncio.sleep(_GUARD_S)
        if time.monotonic() - looked_s > heartbeat_s:
            raise OperationError(_("The daemon was held up for longer than heartbeat_ms"))


async def guard_release(sensors: Sensors, stand: StandSettings) -> None:
    """Watches a jog that draws the press back, which only a growing load may end."""
    first_load_n = abs(sensors.load_n)
    most_n = max(stand.max_load_n or 0, first_load_n + stand.free_n)
    while True:
        load_n = abs(sensors.load_n)
        if load_n > most_n:
            raise OperationError(
                _("The load grows to {load:.4g} N as the press goes back; check its reverse", load=load_n)
            )
        await asyncio.sleep(_GUARD_S)


def _check_speed(axis: Axis) -> None:
    if abs(axis.speed_mm_s) > _OVERSPEED_FACTOR * axis.settings.max_speed_mm_s:
        raise OperationError(
            _("The {axis} runs at {speed:.4g} mm/s, over its limit", axis=axis.name, speed=axis.speed_mm_s)
        )


def _check_travel(axis: Axis) -> None:
    if _is_outside_travel(axis):
        raise OperationError(
            _("The {axis} is at {position:.4g} mm, out of its travel", axis=axis.name, position=axis.position_mm)
        )


def _is_outside_travel(axis: Axis) -> bool:
    lowest_mm, highest_mm = axis.settings.limits_mm
    beyond_mm = max(lowest_mm - axis.position_mm, axis.position_mm - highest_mm)
    return beyond_mm > _OVERTRAVEL_SHARE * (highest_mm - lowest_mm)
