"""Running a program, step by step. A run may be cancelled at any moment, and whoever does so must stop the axes."""

import asyncio
import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from ...core.errors import OperationError
from ...core.translation import _
from ...drivers.tmcl.axis import Axis
from ..config.stand import StandSettings
from .load_loop import LoadLoop
from .moves import TICK_S, come_to_rest, go_to, is_at
from .programs import Program, Step
from .sensors import Sensors

Announce = Callable[..., object]
"""Records an event of the stand, given its name and, as keywords, its details."""

_LOADING_S = 60
"""A step's first load that has not been reached in this time is taken never to settle."""

_BLOCKED_S = 1.0
"""A slide that ought to move, and has stood still for this long, is blocked."""

_FEWEST_VISIBLE_STEPS = 10
"""A slide that is meant to make fewer microsteps in that time may well stand still, as about a reversal."""

_ROUNDING = 1e-12
"""Finished strokes count for this share more, so that rounding cannot add a stroke to a whole number of cycles."""


@dataclass
class Progress:
    """How far a program has come. The status shows each field under its name."""

    steps: int
    duration_s: float | None
    """The longest that the program can take, or None if only a measured condition ends some step."""
    step: int = 0
    """The present step, counted from 1."""
    elapsed_s: float = 0
    distance_mm: float = 0
    """How far the slide has slid, in both directions together."""


class ProgramRun:
    """One run of a program, which steers the slide and the press once in every tick."""

    def __init__(self, axes: Mapping[str, Axis], sensors: Sensors, stand: StandSettings, progress: Progress) -> None:
        self._slide = axes["slide"]
        self._press = axes.get("press")
        self._sensors = sensors
        self._progress = progress
        self._load_loop: LoadLoop | None = None
        if self._press and stand.load:
            self._load_loop = LoadLoop(self._press, sensors.latest[stand.load], stand)
        self._began_s = time.monotonic()

    async def run(self, program: Program, announce: Announce) -> None:
        """Runs every step, and then returns each screw to where it began, the press first."""
        screws = [axis for axis in (self._press, self._slide) if axis and axis.settings.lead_mm]
        starts_mm = {axis: await axis.locate() for axis in screws}
        for number, step in enumerate(program.steps, 1):
            self._progress.step = number
            await self._reach_load(step)
            announce("step", step=number)
            await self._follow(step)
        await self._slide.rest()
        announce("done")
        await come_to_rest(self._slide)
        for axis, start_mm in starts_mm.items():
            await go_to(axis, start_mm)

    async def _reach_load(self, step: Step) -> None:
        """Brings the load to the step's first value. The slide rests meanwhile, unless the load is there already."""
        deadline_s = time.monotonic() + _LOADING_S
        while not await self._steer_load(step, time_s=0):
            if time.monotonic() > deadline_s:
                raise OperationError(
                    _("The load does not settle in {seconds} s; check stiffness_n_mm", seconds=_LOADING_S)
                )
            await self._slide.rest()
            await self._tick()

    async def _follow(self, step: Step) -> None:
        """Follows the step's speed and load until one of its ends is met."""
        began_s = time.monotonic()
        path = _SlidePath(self._slide, await self._slide.locate(), step.speed_mm_s.stroke_mm, began_s)
        while True:
            time_s = time.monotonic() - began_s
            if self._has_ended(step, time_s, path):
                return
            speed_mm_s = await self._steer_slide(step, time_s, path)
            await self._steer_load(step, time_s)
            await self._tick()
            await self._slide.locate()
            self._progress.distance_mm += path.advance()
            path.check_not_blocked(speed_mm_s)

    def _has_ended(self, step: Step, time_s: float, path: "_SlidePath") -> bool:
        if time_s >= step.longest_s or path.distance_mm >= step.farthest_mm:
            return True
        channel = step.until.channel
        return channel is not None and step.until.is_met_by(self._sensors.latest[channel].value)

    async def _steer_slide(self, step: Step, time_s: float, path: "_SlidePath") -> float:
        """Gives the slide its order for the next tick, and returns the speed that was asked of it."""
        speed = step.speed_mm_s
        if speed.reciprocate:
            await self._slide.move_to(path.stroke_end_mm, speed.reciprocate)
            return speed.reciprocate
        middle_of_tick_s = time_s + TICK_S / 2
        speed_mm_s = float(speed.at(middle_of_tick_s, step.until.time_s or math.inf))
        await self._slide.run(speed_mm_s)
        return speed_mm_s

    async def _steer_load(self, step: Step, time_s: float) -> bool:
        """Makes one turn of the load's loop, and returns whether the load is as the step wants it at this time.

        At a time of 0 the step has not begun, so its first load is held without a slope.
        """
        if not self._load_loop:
            return True
        load = step.load_n
        if not load.highest:
            return await self._load_loop.release()
        ramp_s = step.until.time_s or math.inf
        wanted_n = float(load.at(time_s, ramp_s))
        slope_n_s = load.slope(time_s, ramp_s) if time_s else 0
        return await self._load_loop.hold(wanted_n, slope_n_s)

    async def _tick(self) -> None:
        await asyncio.sleep(TICK_S)
        self._progress.elapsed_s = time.monotonic() - self._began_s


class _SlidePath:
    """Keeps count of the distance and the strokes that the slide makes in one step."""

    def __init__(self, slide: Axis, origin_mm: float, stroke_mm: float | None, began_s: float) -> None:
        self._slide = slide
        self._origin_mm = origin_mm
        self._stroke_mm = stroke_mm or 0
        self._strokes = 0
        self._position_mm = origin_mm
        self._seen_mm = 0.0
        """The sum of the moves between two looks."""
        self._unseen_mm = 0.0
        """What the finished strokes are longer than that sum, since each turns just short of its end."""
        self._last_move_mm = 0.0
        self._moved_s = began_s

    @property
    def distance_mm(self) -> float:
        return self._seen_mm + self._unseen_mm

    @property
    def stroke_end_mm(self) -> float:
        """Where the present stroke of a reciprocation ends. The first goes out, and the second comes back."""
        is_outward = self._strokes % 2 == 0
        return self._origin_mm + self._stroke_mm if is_outward else self._origin_mm

    def advance(self) -> float:
        """Takes the slide's latest position, and returns how far it has moved since the last call."""
        self._last_move_mm = abs(self._slide.position_mm - self._position_mm)
        self._position_mm = self._slide.position_mm
        self._seen_mm += self._last_move_mm
        if self._stroke_mm and is_at(self._slide, self.stroke_end_mm):
            self._strokes += 1
            self._unseen_mm = self._strokes * self._stroke_mm * (1 + _ROUNDING) - self._seen_mm
        return self._last_move_mm

    def check_not_blocked(self, wanted_mm_s: float) -> None:
        """Raises if the slide has stood still for too long, although it ought to move."""
        step_mm = abs(self._slide.settings.mm_per_step)
        may_stand_still = abs(wanted_mm_s) * _BLOCKED_S < _FEWEST_VISIBLE_STEPS * step_mm
        if self._last_move_mm or may_stand_still:
            self._moved_s = time.monotonic()
        elif time.monotonic() - self._moved_s > _BLOCKED_S:
            raise OperationError(
                _(
                    "The slide stands at {position:.4g} mm: it is blocked, or at the end of its travel",
                    position=self._position_mm,
                )
            )
