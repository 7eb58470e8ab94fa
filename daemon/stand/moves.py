"""Moving an axis to a position, and stopping it.

A move may be cancelled at any moment. Whoever cancels one must stop the axes.
"""

import asyncio
import contextlib
import math
import time
from collections.abc import Mapping

from ...core.errors import OperationError
from ...core.translation import _
from ...drivers.tmcl.axis import Axis
from .dry_run import move_s

TICK_S = 0.015
"""The pause between two looks at a moving axis. It trades the delay of a reaction against traffic on the line."""

NEAR_STEPS = 2
"""Two positions that are no more microsteps apart than this are the same."""

_TIME_FACTOR = 2
"""An axis may take this many times as long as its settings say, before that is a fault."""

_SPARE_S = 1.0
"""It may take this long besides, so that a delay of the link or the daemon does not fail a short move."""


def is_at(axis: Axis, position_mm: float) -> bool:
    """Whether the axis was at this position when it was last read."""
    return abs(axis.position_mm - position_mm) <= NEAR_STEPS * abs(axis.settings.mm_per_step)


async def go_to(axis: Axis, position_mm: float, speed_mm_s: float = math.inf, past_travel: bool = False) -> None:
    """Moves an axis, and waits until it has arrived. Raises if that takes far longer than it should."""
    distance_mm = position_mm - await axis.locate()
    expected_s = move_s(distance_mm, speed_mm_s, axis.settings) + axis.settings.braking_s
    allowed_s = _TIME_FACTOR * expected_s + _SPARE_S
    await axis.move_to(position_mm, speed_mm_s, past_travel)
    deadline_s = time.monotonic() + allowed_s
    while not is_at(axis, position_mm):
        if time.monotonic() > deadline_s:
            raise OperationError(
                _(
                    "The {axis} is at {position:.4g} mm and has not reached {target:.4g}",
                    axis=axis.name,
                    position=axis.position_mm,
                    target=position_mm,
                )
            )
        await asyncio.sleep(TICK_S)
        await axis.locate()


async def halt(axes: Mapping[str, Axis]) -> None:
    """Tells each axis to stop, the press first. If the link is gone, the heartbeat does it."""
    for name in sorted(axes):  # "press" sorts before "slide"
        with contextlib.suppress(OperationError):
            await axes[name].stop()


async def come_to_rest(axis: Axis) -> None:
    """Waits until an axis stands still. Raises if that takes far longer than its braking should."""
    deadline_s = time.monotonic() + _TIME_FACTOR * axis.settings.braking_s + _SPARE_S
    while True:
        before_mm = await axis.locate()
        await asyncio.sleep(TICK_S)
        await axis.locate()
        if is_at(axis, before_mm) and not axis.speed_mm_s:
            return
        if time.monotonic() > deadline_s:
            raise OperationError(_("The {axis} does not stop. Use the emergency stop", axis=axis.name))
