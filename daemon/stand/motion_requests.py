"""A request to move, checked against the stand as it is and turned into work. Nothing moves until that is called."""

import asyncio
import math
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass

from ...core.errors import InputError, OperationError
from ...core.translation import _
from ...drivers.tmcl.axis import Axis
from ..config.model import Config
from ..config.stand import StandSettings
from .dry_run import dry_run
from .motions import ProgramRun, Progress, go_to, is_at
from .requests import StandRequest
from .sensors import Sensors

_HOMING_S = 300
_FIRST_READING_S = 5
_JOG_SHARE = 0.25


@dataclass(frozen=True)
class Order:
    """The work of one motion."""

    work: Callable[[], Awaitable[None]]
    moves_press: bool
    release: bool = False
    """Whether it only draws the press back, which no fault may prevent."""
    progress: Progress | None = None


def jog_order(request: StandRequest, axes: Mapping[str, Axis]) -> Order:
    axis = axes[request.axis or "slide"]
    if (request.by_mm is None) == (request.to_mm is None):
        raise InputError("a jog needs either a distance or a position")
    target_mm = axis.position_mm + (request.by_mm or 0) if request.to_mm is None else request.to_mm
    reach_mm = 2**30 * abs(axis.settings.mm_per_step)
    lowest, highest = axis.settings.travel_mm or (axis.position_mm - reach_mm, axis.position_mm + reach_mm)
    if not lowest <= target_mm <= highest:
        raise InputError(f"{target_mm:g} mm is out of the {axis.name}'s travel, {lowest:g} to {highest:g}")
    if (speed := request.speed_mm_s or _JOG_SHARE * axis.settings.max_speed_mm_s) > axis.settings.max_speed_mm_s:
        raise InputError(f"{speed:g} mm/s is over the {axis.name}'s limit of {axis.settings.max_speed_mm_s:g}")
    is_press = axis.name == "press"
    return Order(lambda: go_to(axis, target_mm, speed), is_press, release=is_press and target_mm < axis.position_mm)


def home_order(request: StandRequest, axes: Mapping[str, Axis]) -> Order:
    async def home() -> None:
        for name in [request.axis] if request.axis else sorted(axes):  # the press goes first
            try:
                async with asyncio.timeout(_HOMING_S):
                    await axes[name].home()
            except TimeoutError:
                raise OperationError(
                    _("The {name} has not found its home in {seconds} s", name=name, seconds=_HOMING_S)
                ) from None

    return Order(home, moves_press=request.axis != "slide")


def run_order(
    request: StandRequest, axes: Mapping[str, Axis], config: Config, senses: Sensors, announce: Callable[..., object]
) -> Order:
    if not (program := request.program):
        raise InputError("a run needs a program")
    if "press" in axes:
        _check_within_travel(axes["press"])
    progress = Progress(len(program.steps), dry_run(program, config, axes["slide"].position_mm).duration_s)
    conditions = {step.until.channel for step in program.steps if step.until.channel}

    async def run() -> None:
        async with senses.watching(conditions, _FIRST_READING_S):
            await ProgramRun(axes, senses, config.stand or StandSettings(), progress).run(program, announce)

    return Order(run, moves_press=True, progress=progress)


def _check_within_travel(press: Axis) -> None:
    """A program could not bring the press back to a start that lies under its travel."""
    lowest_mm = (press.settings.travel_mm or (-math.inf, math.inf))[0]
    if press.position_mm < lowest_mm and not is_at(press, lowest_mm):
        raise OperationError(f"the press is at {press.position_mm:.4g} mm, out of its travel; home it first")
