"""Checks a program against the stand's limits without moving anything, and works out how long it will take."""

import math
from dataclasses import dataclass

import numpy as np

from ...core.errors import InputError, suggest
from ...drivers.tmcl.settings import AxisSettings
from ..config.model import Config
from ..config.stand import StandSettings
from .programs import Program, Step

_SETTLING_S = 0.25
"""What the load's loop is taken to need after each change of the load, besides the press's own move."""

_SHORTEST_LOAD_PERIOD_S = 0.5
"""The loop needs several turns to follow a change, so it cannot follow a shorter period or level."""

_QUICKEST_STROKE_S = 0.02
"""The slide is reversed at most once in a tick, so no stroke is quicker than about this."""

_SHORTEST_STROKE_STEPS = 10
"""The two ends of a stroke must lie well apart, since positions a few microsteps apart count as the same."""

_LOAD_HEADROOM_SHARE = 0.95
"""A program keeps under this share of `max_load_n`, since one noisy sample over that limit is a fault."""

_CYCLE_POINTS = 4001
"""The points at which one cycle of the speed is followed. More are more exact, and take longer."""

_ROUNDING_SHARE = 1e-9
"""A cycle that ends nearer to its start than this share of its length has come back, but for rounding."""

_ANY_DURATION_S = 1
"""Stands in for a duration where any will do, as for the cycle of a constant speed."""


@dataclass(frozen=True)
class DryRun:
    """The most that a program can take. A figure is None if only a measured condition ends some step of it."""

    duration_s: float | None
    """The whole time, with the loading between the steps and the return at the end."""

    distance_mm: float | None
    """How far the slide slides, in both directions together."""

    steps_s: tuple[float | None, ...]
    """The time of each step."""


@dataclass(frozen=True)
class _Cycle:
    """One cycle of the slide's speed, at a series of times from its start."""

    times_s: np.ndarray
    positions_mm: np.ndarray
    distances_mm: np.ndarray
    """How far the slide has slid by each time, in both directions together."""

    @property
    def duration_s(self) -> float:
        return self.times_s[-1]

    @property
    def length_mm(self) -> float:
        return self.distances_mm[-1]

    @property
    def drift_mm(self) -> float:
        """How far from its start the cycle ends."""
        end_mm = float(self.positions_mm[-1])
        return 0 if abs(end_mm) < _ROUNDING_SHARE * self.length_mm else end_mm


@dataclass(frozen=True)
class _Path:
    """What the slide does in one step. Positions are counted from where the step begins."""

    duration_s: float
    distance_mm: float = 0
    lowest_mm: float = 0
    highest_mm: float = 0
    end_mm: float = 0


def move_s(distance_mm: float, speed_mm_s: float, axis: AxisSettings) -> float:
    """How long an axis takes over a move from rest to rest, with a constant acceleration at both ends."""
    reachable_mm_s = math.sqrt(abs(distance_mm) * axis.acceleration_mm_s2)
    peak_mm_s = min(speed_mm_s, axis.max_speed_mm_s, reachable_mm_s)
    if not peak_mm_s:
        return 0
    return abs(distance_mm) / peak_mm_s + peak_mm_s / axis.acceleration_mm_s2


def dry_run(program: Program, config: Config, start_mm: float = 0) -> DryRun:
    """Times a program for a slide that stands at `start_mm`. Raises `InputError` for a step that cannot be done."""
    _, controller = config.controller()
    slide = controller.slide
    press = controller.press
    stand = config.stand or StandSettings()

    paths = []
    position_mm = start_mm
    load_n = 0.0
    between_steps_s = 0.0
    for number, step in enumerate(program.steps, 1):
        path = _path_of(step, slide)
        flaw = (
            _flaw_of_condition(step, config)
            or _flaw_of_speed(step, slide)
            or _flaw_of_travel(step, slide, position_mm, path)
            or _flaw_of_load(step, press, stand)
        )
        if flaw:
            raise InputError(f"step {number}: {flaw}")
        end_s = path.duration_s if path.duration_s < math.inf else 0
        first_n, last_n = step.load_n.at([0, end_s], _ramp_s(step))
        between_steps_s += _loading_s(first_n - load_n, press, stand)
        paths.append(path)
        position_mm += path.end_mm
        load_n = last_n

    return_s = move_s(position_mm - start_mm, math.inf, slide) if slide.lead_mm else 0
    between_steps_s += _loading_s(load_n, press, stand) + return_s
    return DryRun(
        duration_s=_finite(between_steps_s + sum(path.duration_s for path in paths)),
        distance_mm=_finite(sum(path.distance_mm for path in paths)),
        steps_s=tuple(_finite(path.duration_s) for path in paths),
    )


def _finite(value: float) -> float | None:
    return float(value) if value < math.inf else None


def _ramp_s(step: Step) -> float:
    """The duration of the step's ramps. A step that has any must have a time."""
    return step.until.time_s or _ANY_DURATION_S


def _loading_s(change_n: float, press: AxisSettings | None, stand: StandSettings) -> float:
    """How long it takes to change the load by so much."""
    if not (press and stand.stiffness_n_mm and change_n):
        return 0
    return _SETTLING_S + move_s(change_n / stand.stiffness_n_mm, math.inf, press)


def _path_of(step: Step, slide: AxisSettings) -> _Path:
    """The slide's path in a step. One cycle of the speed is followed closely, and then repeated."""
    if not step.speed_mm_s.highest:
        return _Path(step.longest_s)
    cycle = _cycle_of(step, slide)
    duration_s = step.longest_s
    if step.farthest_mm < math.inf:
        duration_s = min(duration_s, _time_to_slide_s(step.farthest_mm, cycle))
    if duration_s == math.inf:
        return _endless_path(cycle)
    return _timed_path(cycle, duration_s)


def _cycle_of(step: Step, slide: AxisSettings) -> _Cycle:
    """One cycle of a step's speed: two strokes, one period, the whole ramp, or any time of a constant."""
    speed = step.speed_mm_s
    if speed.stroke_mm:
        stroke_s = max(move_s(speed.stroke_mm, speed.highest, slide), _QUICKEST_STROKE_S)
        strokes = np.array([0, 1, 2])
        return _Cycle(strokes * stroke_s, np.array([0, speed.stroke_mm, 0]), strokes * speed.stroke_mm)
    cycle_s = _ramp_s(step) if speed.ramp else (speed.period_s or _ANY_DURATION_S)
    times_s = np.linspace(0, cycle_s, _CYCLE_POINTS)
    midpoints_s = (times_s[1:] + times_s[:-1]) / 2
    moves_mm = speed.at(midpoints_s, cycle_s) * np.diff(times_s)
    positions_mm = np.append(0, np.cumsum(moves_mm))
    distances_mm = np.append(0, np.cumsum(np.abs(moves_mm)))
    return _Cycle(times_s, positions_mm, distances_mm)


def _time_to_slide_s(distance_mm: float, cycle: _Cycle) -> float:
    whole_cycles, rest_mm = divmod(distance_mm, cycle.length_mm)
    return whole_cycles * cycle.duration_s + float(np.interp(rest_mm, cycle.distances_mm, cycle.times_s))


def _endless_path(cycle: _Cycle) -> _Path:
    """The path of a step that only a measured condition ends. A cycle that drifts may then go arbitrarily far."""
    lowest_mm = -math.inf if cycle.drift_mm < 0 else cycle.positions_mm.min()
    highest_mm = math.inf if cycle.drift_mm > 0 else cycle.positions_mm.max()
    return _Path(math.inf, math.inf, lowest_mm, highest_mm)


def _timed_path(cycle: _Cycle, duration_s: float) -> _Path:
    """The path of a cycle that is repeated for this long."""
    whole_cycles, rest_s = divmod(duration_s, cycle.duration_s)
    before_end_mm = cycle.positions_mm[cycle.times_s < rest_s]
    at_end_mm = np.interp(rest_s, cycle.times_s, cycle.positions_mm)
    unfinished_cycle_mm = whole_cycles * cycle.drift_mm + np.append(before_end_mm, at_end_mm)

    # The drift is steady, so the extremes lie in the first cycle, the last whole one, or the unfinished one.
    visited_mm = unfinished_cycle_mm
    if whole_cycles:
        last_whole_cycle_mm = cycle.positions_mm + (whole_cycles - 1) * cycle.drift_mm
        visited_mm = np.concatenate([cycle.positions_mm, last_whole_cycle_mm, unfinished_cycle_mm])

    distance_mm = whole_cycles * cycle.length_mm + float(np.interp(rest_s, cycle.times_s, cycle.distances_mm))
    return _Path(duration_s, distance_mm, visited_mm.min(), visited_mm.max(), unfinished_cycle_mm[-1])


def _flaw_of_condition(step: Step, config: Config) -> str | None:
    channel = step.until.channel
    if channel and channel not in config.channels:
        return f'there is no channel "{channel}"; {suggest(channel, config.channels)}'
    return None


def _flaw_of_speed(step: Step, slide: AxisSettings) -> str | None:
    """Why the slide cannot follow the step's speed, if it cannot."""
    speed = step.speed_mm_s
    step_mm = abs(slide.mm_per_step)
    if speed.highest > slide.max_speed_mm_s:
        return f"the speed reaches {speed.highest:g} mm/s, over the slide's max_speed_mm_s of {slide.max_speed_mm_s:g}"
    if 0 < speed.highest < step_mm:
        return f"the slide cannot go slower than a microstep a second, {step_mm:.3g} mm/s"
    shortest_stroke_mm = _SHORTEST_STROKE_STEPS * step_mm
    if speed.stroke_mm and speed.stroke_mm < shortest_stroke_mm:
        return f"a stroke needs at least {_SHORTEST_STROKE_STEPS} microsteps, {shortest_stroke_mm:.3g} mm"
    acceleration_mm_s2 = abs(speed.slope(0, _ramp_s(step)))  # every profile is steepest at its start
    if acceleration_mm_s2 > slide.acceleration_mm_s2:
        return f"the speed changes by {acceleration_mm_s2:.4g} mm/s², over the slide's acceleration_mm_s2"
    return None


def _flaw_of_travel(step: Step, slide: AxisSettings, start_mm: float, path: _Path) -> str | None:
    """Says so if the slide would leave its travel, with the distance that it needs to brake."""
    speed = step.speed_mm_s
    lowest, highest = slide.limits_mm
    # The controller ends each stroke at rest, so only the other profiles run on.
    braking_mm = 0 if speed.stroke_mm else speed.highest**2 / (2 * slide.acceleration_mm_s2)
    for reach_mm in (path.lowest_mm, path.highest_mm):
        end_mm = start_mm + reach_mm + math.copysign(braking_mm, reach_mm)
        if reach_mm and not lowest <= end_mm <= highest:
            return (
                f"the slide would go from {start_mm:.4g} to {end_mm:.4g} mm; its travel_mm is {lowest:g} to {highest:g}"
            )
    return None


def _flaw_of_load(step: Step, press: AxisSettings | None, stand: StandSettings) -> str | None:
    """Why the press cannot follow the step's load, if it cannot."""
    load = step.load_n
    if not load.highest:
        return None
    if not (press and stand.max_load_n and stand.stiffness_n_mm):
        return "there is a load, but the config has no press"
    if load.highest > _LOAD_HEADROOM_SHARE * stand.max_load_n:
        return (
            f"the load reaches {load.highest:g} N; "
            f"keep it under {_LOAD_HEADROOM_SHARE:.0%} of max_load_n, {stand.max_load_n:g}"
        )
    if load.highest < stand.touch_n:
        return f"the load stays under {stand.touch_n:g} N, the least that is held; lower unloaded_n"
    period_s = load.period_s or load.each_s
    if period_s and period_s < _SHORTEST_LOAD_PERIOD_S:
        return f"the load cannot follow a period or a level of under {_SHORTEST_LOAD_PERIOD_S} s"
    press_speed_mm_s = abs(load.slope(0, _ramp_s(step))) / stand.stiffness_n_mm
    if press_speed_mm_s > press.max_speed_mm_s:
        return f"the load needs the press to make {press_speed_mm_s:.3g} mm/s, over its max_speed_mm_s"
    return None
