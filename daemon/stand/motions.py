"""Jogs and programs, as tasks that may be cancelled at any moment. Whoever cancels one must stop the axes."""

import asyncio
import contextlib
import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from ...core.errors import OperationError
from ...core.translation import _
from ...drivers.tmcl.axis import Axis
from ..config.stand import StandSettings
from .dry_run import move_s
from .press import LoadLoop
from .programs import Program, Step
from .sensors import Sensors

_TICK_S = 0.015
_LOADING_S = 60
_SPARE_S = 1.0
NEAR_STEPS = 2
"""Two positions that are no more microsteps apart than this are the same."""


@dataclass
class Progress:
    steps: int
    duration_s: float | None
    step: int = 0
    elapsed_s: float = 0
    distance_mm: float = 0


def is_at(axis: Axis, position_mm: float) -> bool:
    return abs(axis.position_mm - position_mm) <= NEAR_STEPS * abs(axis.settings.mm_per_step)


async def go_to(axis: Axis, position_mm: float, speed_mm_s: float = math.inf, past_travel: bool = False) -> None:
    settings = axis.settings
    allowed_s = 2 * (move_s(position_mm - await axis.locate(), speed_mm_s, settings) + settings.braking_s) + _SPARE_S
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
        await asyncio.sleep(_TICK_S)
        await axis.locate()


async def halt(axes: Mapping[str, Axis]) -> None:
    """Tells each axis to stop, the press first. If the link is gone, the heartbeat does it."""
    for name in sorted(axes):
        with contextlib.suppress(OperationError):
            await axes[name].stop()


async def come_to_rest(axis: Axis) -> None:
    deadline_s = time.monotonic() + 2 * axis.settings.braking_s + _SPARE_S
    while True:
        before_mm = await axis.locate()
        await asyncio.sleep(_TICK_S)
        await axis.locate()
        if is_at(axis, before_mm) and not axis.speed_mm_s:
            return
        if time.monotonic() > deadline_s:
            raise OperationError(_("The {axis} does not stop. Use the emergency stop", axis=axis.name))


class ProgramRun:
    def __init__(self, axes: Mapping[str, Axis], senses: Sensors, stand: StandSettings, progress: Progress) -> None:
        self._slide, self._press, self._senses, self._progress = axes["slide"], axes.get("press"), senses, progress
        self._loop = LoadLoop(self._press, senses.latest[stand.load], stand) if self._press and stand.load else None
        self._began_s = time.monotonic()

    async def run(self, program: Program, announce: Callable[..., object]) -> None:
        slide, press = self._slide, self._press
        starts_mm = {axis: await axis.locate() for axis in (press, slide) if axis and axis.settings.lead_mm}
        for self._progress.step, step in enumerate(program.steps, 1):
            await self._reach_load(step)
            announce("step", step=self._progress.step)
            await self._follow(step)
        await slide.rest()
        announce("done")
        await come_to_rest(slide)
        for axis, start_mm in starts_mm.items():
            await go_to(axis, start_mm)

    async def _reach_load(self, step: Step) -> None:
        deadline_s = time.monotonic() + _LOADING_S
        while not await self._hold_load(step, None):
            if time.monotonic() > deadline_s:
                raise OperationError(
                    _("The load does not settle in {seconds} s; check stiffness_n_mm", seconds=_LOADING_S)
                )
            await self._slide.rest()
            await self._tick()

    async def _hold_load(self, step: Step, time_s: float | None) -> bool:
        load, ramp_s = step.load_n, step.until.time_s or math.inf
        if not self._loop:
            return True
        if not load.extremes[1]:
            return await self._loop.release()
        return await self._loop.hold(float(load.at(time_s or 0, ramp_s)), load.slope(time_s, ramp_s) if time_s else 0)

    async def _follow(self, step: Step) -> None:
        slide, speed, until = self._slide, step.speed_mm_s, step.until
        began_s = moved_s = time.monotonic()
        at_mm = origin_mm = await slide.locate()
        way_mm, strokes, slack_mm = 0.0, 0, 0.0
        while (time_s := time.monotonic() - began_s) < step.longest_s and way_mm + slack_mm < step.farthest_mm:
            if until.channel and until.is_met_by(self._senses.latest[until.channel].value):
                return
            wanted_mm_s = speed.reciprocate or float(speed.at(time_s + _TICK_S / 2, until.time_s or math.inf))
            if speed.stroke_mm:
                await slide.move_to(origin_mm + speed.stroke_mm * (strokes % 2 == 0), wanted_mm_s)
            else:
                await slide.run(wanted_mm_s)
            await self._hold_load(step, time_s)
            await self._tick()
            made_mm = abs(await slide.locate() - at_mm)
            at_mm, way_mm = slide.position_mm, way_mm + made_mm
            self._progress.distance_mm += made_mm
            if speed.stroke_mm and is_at(slide, origin_mm + speed.stroke_mm * (strokes % 2 == 0)):
                strokes += 1
                slack_mm = strokes * speed.stroke_mm * (1 + 1e-12) - way_mm
            if made_mm or abs(wanted_mm_s) * _SPARE_S < 10 * abs(slide.settings.mm_per_step):
                moved_s = time.monotonic()
            elif time.monotonic() - moved_s > _SPARE_S:
                raise OperationError(
                    _(
                        "The slide stands at {position:.4g} mm: it is blocked, or at the end of its travel",
                        position=at_mm,
                    )
                )

    async def _tick(self) -> None:
        await asyncio.sleep(_TICK_S)
        self._progress.elapsed_s = time.monotonic() - self._began_s
