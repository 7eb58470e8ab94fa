"""Checks a request to jog, home or run against the stand as it is, and turns it into a plan. Nothing here moves yet."""

import asyncio
from collections.abc import Mapping

from ...core.errors import InputError, OperationError
from ...core.translation import _
from ...drivers.tmcl.axis import Axis
from ...drivers.tmcl.settings import Limits
from ..config.model import Config
from ..config.stand import StandSettings
from .dry_run import dry_run
from .motion import MotionPlan
from .moves import go_to, is_at
from .program_run import Announce, ProgramRun, Progress
from .requests import StandRequest
from .sensors import Sensors

_HOMING_S = 300
"""An axis that searches for longer is taken never to find its home. It is long, since homing may be slow."""

_FIRST_READING_S = 5
"""How long a program waits for the first reading of a channel that one of its conditions is on."""

_JOG_SPEED_SHARE = 0.25
"""A jog with no speed of its own goes at this share of the axis's highest."""

_LONGEST_TURN_STEPS = 2**30
"""The farthest jog of an axis with no ends. It is a quarter of the controller's counter, so its direction is clear."""


def plan_jog(request: StandRequest, axes: Mapping[str, Axis]) -> MotionPlan:
    """Plans the move of one axis, by a distance or to a position."""
    axis = axes[request.axis or "slide"]
    target_mm = _jog_target_mm(request, axis)
    lowest, highest = _reach_mm(axis)
    if not lowest <= target_mm <= highest:
        raise InputError(f"{target_mm:g} mm is out of the {axis.name}'s travel, {lowest:g} to {highest:g}")
    max_speed_mm_s = axis.settings.max_speed_mm_s
    speed_mm_s = request.speed_mm_s or _JOG_SPEED_SHARE * max_speed_mm_s
    if speed_mm_s > max_speed_mm_s:
        raise InputError(f"{speed_mm_s:g} mm/s is over the {axis.name}'s limit of {max_speed_mm_s:g}")

    async def jog() -> None:
        await go_to(axis, target_mm, speed_mm_s)

    is_press = axis.name == "press"
    return MotionPlan(jog, moves_press=is_press, is_release=is_press and target_mm < axis.position_mm)


def _jog_target_mm(request: StandRequest, axis: Axis) -> float:
    if request.to_mm is not None and request.by_mm is None:
        return request.to_mm
    if request.by_mm is not None and request.to_mm is None:
        return axis.position_mm + request.by_mm
    raise InputError("a jog needs either a distance or a position")


def _reach_mm(axis: Axis) -> Limits:
    """The positions that one jog can go to."""
    if axis.settings.travel_mm:
        return axis.settings.limits_mm
    farthest_mm = _LONGEST_TURN_STEPS * abs(axis.settings.mm_per_step)
    return Limits(axis.position_mm - farthest_mm, axis.position_mm + farthest_mm)


def plan_homing(request: StandRequest, axes: Mapping[str, Axis]) -> MotionPlan:
    """Plans the homing of the axis that the request names, or else of every axis, the press first."""
    names = [request.axis] if request.axis else sorted(axes)  # "press" sorts before "slide"

    async def home() -> None:
        for name in names:
            try:
                async with asyncio.timeout(_HOMING_S):
                    await axes[name].home()
            except TimeoutError:
                raise OperationError(
                    _("The {name} has not found its home in {seconds} s", name=name, seconds=_HOMING_S)
                ) from None

    return MotionPlan(home, moves_press=request.axis != "slide")


def plan_run(
    request: StandRequest, axes: Mapping[str, Axis], config: Config, sensors: Sensors, announce: Announce
) -> MotionPlan:
    """Plans the run of a program, once a dry run from the slide's present position has passed."""
    program = request.program
    if not program:
        raise InputError("a run needs a program")
    if "press" in axes:
        _check_within_travel(axes["press"])
    estimate = dry_run(program, config, axes["slide"].position_mm)
    progress = Progress(len(program.steps), estimate.duration_s)
    condition_channels = {step.until.channel for step in program.steps if step.until.channel}

    async def run() -> None:
        async with sensors.watching(condition_channels, _FIRST_READING_S):
            await ProgramRun(axes, sensors, config.stand or StandSettings(), progress).run(program, announce)

    return MotionPlan(run, moves_press=True, progress=progress)


def _check_within_travel(press: Axis) -> None:
    """Raises if the press stands under its travel, since a program could not bring it back to such a start."""
    lowest_mm = press.settings.limits_mm.lowest
    if press.position_mm < lowest_mm and not is_at(press, lowest_mm):
        raise OperationError(f"the press is at {press.position_mm:.4g} mm, out of its travel; home it first")
